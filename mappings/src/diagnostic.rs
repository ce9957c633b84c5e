//! Mistakes in mapping files: where they are, and how they are shown.

use std::collections::HashSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use codespan_reporting::diagnostic as codespan;
use codespan_reporting::files::{Files, SimpleFiles};
use codespan_reporting::term::{self, Chars, Config};

use super::secrets::password_start;

const MAX_SHOWN: usize = 50;
/// A line longer than this is named, not quoted.
const MAX_QUOTED_BYTES: usize = 400;

/// A range of bytes in one of the [`MappingFiles`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub(crate) file: usize,
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    /// Its first byte in its file, as that is read: decoded, and with LF for every line ending.
    pub fn start(self) -> usize {
        self.start
    }

    /// A mistake at this place.
    pub fn diagnostic(self, message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
        Diagnostic { span: self, message: message.into(), help: help.into() }
    }
}

/// Something wrong in a mapping: its place, its cause and a remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic {
    /// The place.
    pub span: Span,
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: String,
}

impl Diagnostic {
    /// In file order. A `ForEach` repeats a mistake at one place with other names in it, and only the
    /// first of those is kept.
    pub fn distinct(all: &[Self]) -> Vec<&Self> {
        let mut seen = HashSet::new();
        let is_new = |each: &&Self| seen.insert((each.span, each.before_names().to_owned()));
        let mut distinct: Vec<_> = all.iter().filter(is_new).collect();
        distinct.sort_by_key(|each| each.span);
        distinct
    }

    fn before_names(&self) -> &str {
        self.message.split('`').next().unwrap_or_default()
    }
}

/// The text of the mapping files, which spans point into.
#[derive(Debug, Default, Clone)]
pub struct MappingFiles {
    texts: SimpleFiles<String, String>,
    paths: Vec<PathBuf>,
}

impl MappingFiles {
    pub(crate) fn add(&mut self, path: &Path, text: String) -> usize {
        self.paths.push(path.to_owned());
        self.texts.add(path.display().to_string(), without_passwords(text))
    }

    /// Each file's path, and its text without passwords.
    pub fn contents(&self) -> impl Iterator<Item = (&Path, &str)> {
        let text = |file| self.texts.get(file).map_or("", |file| file.source().as_str());
        self.paths.iter().enumerate().map(move |(file, path)| (path.as_path(), text(file)))
    }

    /// The folder of the file that holds `span`, where its relative paths start.
    pub fn folder(&self, span: Span) -> &Path {
        self.paths[span.file].parent().unwrap_or(Path::new(""))
    }

    /// `file:line`, for a message.
    pub fn place(&self, span: Span) -> String {
        format!("{}:{}", self.paths[span.file].display(), self.positions(span)[0].0)
    }

    /// The file that holds `span`.
    pub fn path(&self, span: Span) -> &Path {
        &self.paths[span.file]
    }

    /// The line and column at which a span starts, and those just after its end. Both count from 1.
    pub fn positions(&self, span: Span) -> [(usize, usize); 2] {
        [span.start, span.end].map(|offset| {
            let location = self.texts.location(span.file, offset);
            location.map_or((1, 1), |location| (location.line_number, location.column_number))
        })
    }

    /// Shows the [distinct](Diagnostic::distinct) ones of some diagnostics.
    pub fn render(&self, diagnostics: &[Diagnostic]) -> String {
        let distinct = Diagnostic::distinct(diagnostics);
        let mut out = String::new();
        for diagnostic in distinct.iter().take(MAX_SHOWN) {
            match self.quote(diagnostic) {
                Some(quoted) => out.push_str(&quoted),
                None => {
                    let place = self.place(diagnostic.span);
                    let column = self.positions(diagnostic.span)[0].1;
                    let Diagnostic { message, help, .. } = diagnostic;
                    let _ = write!(
                        out,
                        "error: {message}\n  --> {place}:{column}\n  = help: {help}\n\n"
                    );
                }
            }
        }
        match distinct.len() {
            0 | 1 => out.trim_end().to_owned(),
            count if count <= MAX_SHOWN => format!("{out}{count} mistakes in the mapping"),
            count => {
                format!("{out}{count} mistakes in the mapping; the first {MAX_SHOWN} are shown")
            }
        }
    }

    fn quote(&self, diagnostic: &Diagnostic) -> Option<String> {
        let Span { file, start, end } = diagnostic.span;
        let text = self.texts.source(file).ok()?;
        let line = self.texts.line_range(file, self.texts.line_index(file, start).ok()?).ok()?;
        if line.len() > MAX_QUOTED_BYTES {
            return None;
        }
        let line_end = line.start + text[line].trim_end().len();
        let marked =
            text.floor_char_boundary(start)..text.floor_char_boundary(end.min(line_end).max(start));
        let diagnostic = codespan::Diagnostic::error()
            .with_message(&diagnostic.message)
            .with_label(codespan::Label::primary(file, marked))
            .with_note(format!("help: {}", diagnostic.help));
        let config = Config { chars: Chars::ascii(), ..Config::default() };
        term::emit_into_string(&config, &self.texts, &diagnostic).ok()
    }
}

/// Stars out the user, password and query of each URL, since a message quotes the line of its mistake.
pub fn without_passwords(mut text: String) -> String {
    let mut secrets = Vec::new();
    let mut done = 0;
    // A value may hold the other kind of quote, so it ends at the kind that follows `=`.
    let end_of_value = |start: usize| {
        let before = &text[text.floor_char_boundary(start.saturating_sub(200))..start];
        let opened = before
            .rmatch_indices(['"', '\''])
            .find(|(at, _)| before[..*at].trim_end().ends_with('='));
        let quote = opened.and_then(|(_, quote)| quote.chars().next()).unwrap_or('"');
        let length = text[start..].find([quote, '\n']).unwrap_or(text.len() - start);
        start + length
    };
    while let Some(start) = text[done..].find("://").map(|at| done + at + 3) {
        done = end_of_value(start);
        let url = &text[start..done];
        secrets.push(start..start + url.rfind('@').unwrap_or(0));
        secrets.push(url.find('?').map_or(done, |at| start + at + 1)..done);
    }
    // People also try the `name=value` strings of other drivers.
    let lower = text.to_ascii_lowercase();
    for word in ["password=", "pwd="] {
        done = 0;
        while let Some(start) = lower[done..].find(word).map(|at| done + at + word.len()) {
            let skip = usize::from(text[start..].starts_with(['"', '\'']));
            done = end_of_value(start + skip);
            secrets.push(start + skip..done);
        }
    }
    for attribute in ["url=", "path="] {
        for (at, _) in lower.match_indices(attribute) {
            let start = at + attribute.len() + 1;
            if text[start - 1..].starts_with(['"', '\'']) {
                let end = end_of_value(start);
                secrets.extend(password_start(&text[start..end]).map(|secret| start + secret..end));
            }
        }
    }
    for secret in secrets {
        text.replace_range(secret.clone(), &"*".repeat(secret.len()));
    }
    text
}

/// A remedy for an unknown name: the nearest known one, else a list introduced by `known_are`.
pub fn did_you_mean<S: AsRef<str>>(
    name: &str,
    known: impl IntoIterator<Item = S>,
    known_are: &str,
) -> String {
    let known: Vec<S> = known.into_iter().collect();
    let wanted: String = name.to_lowercase().chars().take(200).collect();
    let likeness = |candidate: &S| {
        let candidate: String = candidate.as_ref().to_lowercase().chars().take(200).collect();
        let part = wanted.len().min(candidate.len()) >= 3
            && (candidate.contains(&wanted) || wanted.contains(&candidate));
        strsim::normalized_damerau_levenshtein(&wanted, &candidate) + if part { 0.3 } else { 0.0 }
    };
    let best =
        known.iter().rev().map(|each| (likeness(each), each)).max_by(|a, b| a.0.total_cmp(&b.0));
    match best {
        Some((likeness, best)) if likeness >= 0.6 => format!("did you mean `{}`?", best.as_ref()),
        _ => format!("{known_are} {}", listing(&known)),
    }
}

/// The first few names, quoted and separated by commas.
pub fn listing<S: AsRef<str>>(names: &[S]) -> String {
    const SHOWN: usize = 14;
    let shown: Vec<_> =
        names.iter().take(SHOWN).map(|name| format!("`{}`", name.as_ref())).collect();
    match names.len() {
        0 => "none".to_owned(),
        1..=SHOWN => shown.join(", "),
        count => format!("{} and {} more", shown.join(", "), count - SHOWN),
    }
}
