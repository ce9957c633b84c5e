//! File formats, and the attributes and elements that say how to read each.

use std::fmt;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use super::diagnostic::Diagnostic;
use super::text::Text;
use super::xml::Element;

/// A file format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    /// Delimited text, most likely with commas.
    Csv,
    /// Delimited text, most likely with tabs.
    Tsv,
    /// Parquet.
    Parquet,
    /// Arrow's file or stream format.
    Arrow,
    /// A JSON array of objects, or one object after another.
    Json,
    /// One JSON object on each line.
    Jsonl,
    /// One element for each row.
    Xml,
    /// A sheet of a workbook.
    Excel,
    /// Lines that regular expressions take apart.
    Text,
    /// RDF with one triple on each line.
    NTriples,
    /// The same, with each triple's graph.
    NQuads,
    /// RDF as Turtle.
    Turtle,
    /// RDF as XML.
    RdfXml,
}

pub(crate) const FORMATS: [(&str, Format); 13] = [
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("parquet", Format::Parquet),
    ("arrow", Format::Arrow),
    ("json", Format::Json),
    ("jsonl", Format::Jsonl),
    ("xml", Format::Xml),
    ("excel", Format::Excel),
    ("text", Format::Text),
    ("ntriples", Format::NTriples),
    ("nquads", Format::NQuads),
    ("turtle", Format::Turtle),
    ("rdfxml", Format::RdfXml),
];
pub(crate) const ATTRIBUTES: [&str; 17] = [
    "delimiter",
    "quote",
    "escape",
    "comment",
    "short_rows",
    "row_names",
    "header_file",
    "encoding",
    "header",
    "skip_rows",
    "nulls",
    "trim",
    "quoted_empty",
    "member",
    "sheet",
    "record",
    "predicates",
];
pub(crate) const ELEMENTS: [&str; 6] = ["Pattern", "Heading", "Ignore", "Start", "Stop", "Carry"];
const BOOLEANS: [(&str, bool); 2] = [("true", true), ("false", false)];

impl Format {
    /// Whether an attribute or element of a source applies to it.
    pub fn takes(self, option: &str) -> bool {
        use Format::*;
        match option {
            "delimiter" | "quote" | "escape" | "comment" | "short_rows" | "row_names"
            | "header_file" => matches!(self, Csv | Tsv),
            "quoted_empty" => matches!(self, Csv | Tsv | Xml),
            "header" => matches!(self, Csv | Tsv | Excel),
            "skip_rows" => matches!(self, Csv | Tsv | Excel | Text),
            "nulls" | "trim" => matches!(self, Csv | Tsv | Excel | Text | Xml),
            "encoding" | "member" => !matches!(self, Parquet | Arrow | Excel),
            "sheet" => self == Excel,
            "record" => matches!(self, Xml | Json | Jsonl),
            "predicates" => self.is_rdf(),
            _ => self == Text,
        }
    }

    /// Whether it holds triples.
    pub fn is_rdf(self) -> bool {
        matches!(self, Self::NTriples | Self::NQuads | Self::Turtle | Self::RdfXml)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Format::Csv | Format::Tsv => "delimited text",
            Format::Parquet => "Parquet",
            Format::Arrow => "Arrow",
            Format::Json | Format::Jsonl => "JSON",
            Format::Xml => "XML",
            Format::Excel => "Excel",
            Format::Text => "text by pattern",
            Format::NTriples | Format::NQuads | Format::Turtle | Format::RdfXml => "RDF",
        })
    }
}

/// How to read a format that holds text.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TextOptions {
    /// Some text, or the word `spaces`; `None` leaves it to be found.
    pub delimiter: Option<String>,
    /// What encloses fields.
    pub quote: Setting<u8>,
    /// What makes text of the next character.
    pub escape: Setting<u8>,
    /// What a line to skip starts with.
    pub comment: Setting<String>,
    /// Whether the fields that a row leaves off are null; `None` if the source does not say.
    pub pads_short_rows: Option<bool>,
    /// Whether each row starts with a field that the header does not name; `None` leaves it to be found.
    pub row_names: Option<bool>,
    /// The canonical name of an encoding; `None` leaves it to be found.
    pub encoding: Option<String>,
    /// Whether the first record names the columns.
    pub header: bool,
    /// Lines to pass over before the first record; `None` leaves the header to be found.
    pub skip_rows: Option<u64>,
    /// Values that mean null.
    pub nulls: Vec<String>,
    /// Whether to remove white space around values.
    pub trim: bool,
    /// Whether `""` is empty text rather than null.
    pub quoted_empty_is_text: bool,
}

/// An attribute that may also be `none`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Setting<T> {
    /// It is left to be found.
    Unset,
    /// The file has no such thing.
    Off,
    /// Its value.
    Is(T),
}

impl<T: Clone> Setting<T> {
    /// Whether the source says.
    pub fn is_given(&self) -> bool {
        !matches!(self, Self::Unset)
    }

    /// What the source says, or else the default.
    pub fn or(&self, default: Option<T>) -> Option<T> {
        match self {
            Self::Unset => default,
            Self::Off => None,
            Self::Is(value) => Some(value.clone()),
        }
    }
}

impl Default for TextOptions {
    fn default() -> Self {
        Self {
            delimiter: Default::default(),
            quote: Setting::Unset,
            escape: Setting::Unset,
            comment: Setting::Unset,
            pads_short_rows: None,
            row_names: None,
            encoding: Default::default(),
            header: true,
            skip_rows: Default::default(),
            nulls: Default::default(),
            trim: false,
            quoted_empty_is_text: false,
        }
    }
}

impl TextOptions {
    /// A value as it is read, or `None` for null.
    pub fn value<'a>(&self, text: &'a str) -> Option<&'a str> {
        let text = if self.trim { text.trim_ascii() } else { text };
        Some(text).filter(|text| {
            (self.quoted_empty_is_text || !text.is_empty())
                && !self.nulls.iter().any(|null| null == text)
        })
    }
}

/// The regular expressions of `format="text"`. Each must match a whole line.
#[derive(Debug, Clone, Default, PartialEq, Hash)]
pub struct Patterns {
    /// Each kind of line, in the order in which they are tried.
    pub lines: Vec<(LineKind, Text)>,
    /// The lines, one after another, that the data follows.
    pub start: Vec<Text>,
    /// Lines that end the data.
    pub stop: Vec<Text>,
    /// Each column that carries down, and the line at which it stops.
    pub carried: Vec<(Text, Option<Text>)>,
}

/// What a line that matches is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LineKind {
    /// A row.
    Row,
    /// Values for the rows below it.
    Heading,
    /// Nothing.
    Ignored,
}

impl Patterns {
    pub(crate) fn read(source: &Element, diagnostics: &mut Vec<Diagnostic>) -> Self {
        let mut patterns = Self::default();
        for child in source.children.iter().filter(|child| ELEMENTS.contains(&child.name.as_str()))
        {
            if child.name.as_str() == "Carry" {
                child.allow_attributes(&["column", "until"], diagnostics);
                child.allow_children(&[], diagnostics);
                let column = child.require("column", diagnostics);
                patterns
                    .carried
                    .extend(column.map(|column| (column.clone(), child.get("until").cloned())));
                continue;
            }
            child.allow_attributes(&[], diagnostics);
            let text = child.only_text(diagnostics);
            match child.name.as_str() {
                "Start" => patterns.start.push(text),
                "Stop" => patterns.stop.push(text),
                "Heading" => patterns.lines.push((LineKind::Heading, text)),
                "Ignore" => patterns.lines.push((LineKind::Ignored, text)),
                _ => patterns.lines.push((LineKind::Row, text)),
            }
        }
        patterns
    }
}

/// An attribute whose text `read` understands, or else `none`.
fn setting<T>(
    element: &Element,
    name: &str,
    (read, help): (fn(&str) -> Option<T>, &str),
    diagnostics: &mut Vec<Diagnostic>,
) -> Setting<T> {
    let Some(text) = element.get(name) else { return Setting::Unset };
    if name != "delimiter" && ["", "none"].contains(&text.as_str()) {
        return Setting::Off;
    }
    let meant = if text.as_str() == "tab" { "\t".into() } else { text.replace("\\t", "\t") };
    match read(&meant).filter(|_| !meant.is_empty() && !meant.contains(['\r', '\n'])) {
        Some(value) => Setting::Is(value),
        None => {
            diagnostics
                .push(text.span().diagnostic(format!("`{text}` cannot be the {name}"), help));
            Setting::Unset
        }
    }
}

/// The values in an element's `nulls`.
pub(crate) fn null_markers(element: &Element) -> Vec<String> {
    let markers = element.get("nulls").map_or("", Text::as_str).split(',').map(str::trim);
    markers.filter(|marker| !marker.is_empty()).map(str::to_owned).collect()
}

pub(crate) fn text_options(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> TextOptions {
    let character: (fn(&str) -> _, _) = (
        |text| text.bytes().next().filter(|_| text.len() == 1),
        "use one ASCII character, or `none`",
    );
    let separator: (fn(&str) -> _, _) = (
        |text| {
            let is_word = text.len() > 1 && text.chars().all(|c| c.is_ascii_alphabetic());
            (!is_word || text == "spaces").then(|| text.to_owned())
        },
        "write it as it is, such as `;` or `::`; `\\t` is a tab, and `spaces` any run of spaces and tabs",
    );
    let marker: (fn(&str) -> _, _) =
        (|text| Some(text.to_owned()), "write what a comment starts with, such as `#`, or `none`");
    let delimiter = setting(element, "delimiter", separator, diagnostics).or(None);
    let quote = setting(element, "quote", character, diagnostics);
    let mut escape = setting(element, "escape", character, diagnostics);
    let comment = setting(element, "comment", marker, diagnostics);
    let own_quote = quote.or(Some(b'"'));
    // Other tools say so that a quote is escaped by doubling it.
    if escape.is_given() && escape.or(None) == own_quote {
        escape = Setting::Off;
    }
    for (name, character) in [("quote", own_quote), ("escape", escape.or(None))] {
        if character
            .is_some_and(|own| delimiter.as_deref().unwrap_or(",").as_bytes().contains(&own))
        {
            let message = format!("the delimiter and the {name} are the same");
            diagnostics.push(element.span().diagnostic(message, "change one of them"));
        }
    }
    let encoding = element.get("encoding").and_then(|name| {
        let find = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
        let found = find(name).or_else(|| find(&name.replace(['-', '_'], "")));
        if found.is_none() {
            let help = "use a name such as `utf-8`, `utf-16le`, `windows-1252` or `shift_jis`";
            diagnostics.push(name.span().diagnostic(format!("unknown encoding `{name}`"), help));
        }
        found.map(|encoding| encoding.name().to_owned())
    });
    let skip_rows = element.get("skip_rows").map(|count| {
        count.trim().parse().unwrap_or_else(|_| {
            let help = "give the number of lines above the header, such as 2";
            diagnostics
                .push(count.span().diagnostic(format!("`{count}` is not a number of lines"), help));
            0
        })
    });
    TextOptions {
        delimiter,
        quote,
        escape,
        comment,
        pads_short_rows: element.choice(
            "short_rows",
            &[("bad", false), ("pad", true)],
            diagnostics,
        ),
        row_names: element.choice("row_names", &BOOLEANS, diagnostics),
        encoding,
        header: (element.choice("header", &BOOLEANS, diagnostics))
            .unwrap_or(element.get("header_file").is_none()),
        skip_rows,
        nulls: null_markers(element),
        trim: element.choice("trim", &BOOLEANS, diagnostics).unwrap_or(false),
        quoted_empty_is_text: element.choice(
            "quoted_empty",
            &[("null", false), ("text", true)],
            diagnostics,
        ) == Some(true),
    }
}
