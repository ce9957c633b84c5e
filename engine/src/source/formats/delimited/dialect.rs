//! The start of a file in; its dialect and outline out.

use std::io::{self, BufRead, Read};

use table2graph_mappings::{Format, TextOptions};
use table2graph_text::{
    Delimiter, Dialect, Evidence, Hints, Outline, Records, Simd, Tokens, choose_quoting, outline,
};

use super::Finding;
use crate::common::failure::Result;
use crate::common::runtime::ProgressReporter;
use crate::source::input::charset::Charset;
use crate::source::input::frame::MAX_RECORD_BYTES;
use crate::source::input::guess::QuoteCheck;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::{ListedFile, Stream};

const SAMPLE_BYTES: u64 = 64 << 10;
/// A sample grows until it has so many lines.
const SAMPLE_LINES: usize = 8;

/// The start of a file's text, after the lines that the source skips.
pub(super) struct Sample<'a> {
    file: &'a ListedFile,
    charset: &'a Charset,
    /// Where it starts in the text.
    pub offset: u64,
    pub bytes: Vec<u8>,
    pub is_whole: bool,
}

impl<'a> Sample<'a> {
    /// Also returns the text that follows.
    pub fn read(file: &'a ListedFile, charset: &'a Charset, lines: u64) -> Result<(Self, Stream)> {
        let mut text = charset.text(file)?;
        let offset = skip(&mut text, lines).map_err(file.failed())?;
        let mut bytes = Vec::new();
        loop {
            let wanted = SAMPLE_BYTES.max(bytes.len() as u64);
            let count = (&mut text).take(wanted).read_to_end(&mut bytes).map_err(file.failed())?;
            let is_whole = (count as u64) < wanted;
            let has_lines =
                bytes.iter().filter(|byte| b"\r\n".contains(byte)).nth(2 * SAMPLE_LINES).is_some();
            if is_whole || has_lines || bytes.len() >= MAX_RECORD_BYTES / 4 {
                return Ok((Self { file, charset, offset, bytes, is_whole }, text));
            }
        }
    }

    /// Finds what the source leaves open.
    pub fn outline(
        &self,
        format: Format,
        inspector: &Inspector<'_>,
    ) -> Result<Outline, InspectError> {
        let options = &inspector.source.text;
        let usual = if format == Format::Tsv { "\t" } else { "," };
        let given = Dialect {
            delimiter: Delimiter::named(options.delimiter.as_deref().unwrap_or(usual)),
            quote: options.quote.or(Some(b'"')),
            escape: options.escape.or(None),
            comment: options.comment.or(None),
            skips_spaces: options.trim,
        };
        let with_quoting = |Dialect { quote, escape, .. }: &Dialect| {
            self.outline_in(Dialect { quote: *quote, escape: *escape, ..given.clone() }, inspector)
        };
        let first = with_quoting(&given)?;
        let surveys = inspector.quote_check == QuoteCheck::Survey && !self.is_whole;
        let settled = [options.quote.is_given(), options.escape.is_given()];
        let has_quotes = given.quote.is_some_and(|quote| surveys || self.bytes.contains(&quote));
        if !has_quotes || settled == [true; 2] {
            return Ok(first);
        }
        let chosen = choose_quoting(first.dialect.clone(), settled, |dialect| {
            let own = with_quoting(dialect)?;
            Ok::<_, InspectError>(self.evidence(&own, surveys, inspector.reporter)?)
        })?;
        if chosen == first.dialect { Ok(first) } else { with_quoting(&chosen) }
    }

    fn outline_in(
        &self,
        dialect: Dialect,
        inspector: &Inspector<'_>,
    ) -> Result<Outline, InspectError> {
        let options = &inspector.source.text;
        let has_header_file = inspector.source.header_file.is_some();
        let hints = Hints {
            dialect,
            is_given: options.delimiter.is_some(),
            header: options.header,
            may_have_titles: options.skip_rows.is_none(),
            may_have_comments: !options.comment.is_given(),
            row_names: options.row_names,
            is_named: &|name| {
                inspector.mentions.names(name) || has_header_file && name == "column_2"
            },
        };
        outline(&self.bytes, self.is_whole, &hints).map_err(|[a, b]| {
            let help = format!("give the source delimiter=\"{a}\" or delimiter=\"{b}\"");
            inspector
                .diagnostic(format!("both `{a}` and `{b}` split {} evenly", self.file.name), help)
        })
    }

    /// What the sample's whole lines show of its quotes or, if it `surveys`, what the whole file does.
    fn evidence(
        &self,
        outline: &Outline,
        surveys: bool,
        reporter: &ProgressReporter,
    ) -> Result<Evidence> {
        let lines = match memchr::memrchr2(b'\r', b'\n', &self.bytes).filter(|_| !self.is_whole) {
            Some(end) => &self.bytes[outline.start.min(end)..end],
            None => &self.bytes[outline.start..],
        };
        let mut text: Box<dyn Read> = Box::new(lines);
        if surveys {
            text = Box::new(Interruptible(self.charset.text(self.file)?, reporter));
            let mut above = (&mut text).take(self.offset + outline.start as u64);
            io::copy(&mut above, &mut io::sink()).map_err(self.file.failed())?;
        }
        let tokens = Tokens::new(outline.dialect.clone(), false, Simd::best());
        let records = Records::new(text, tokens, self.bytes.len() + 1, MAX_RECORD_BYTES);
        let fields = outline.widths.map_or(0, |widths| widths.1);
        let evidence = Evidence::of(records, fields, surveys || self.is_whole);
        reporter.check()?;
        evidence.map_err(self.file.failed())
    }
}

struct Interruptible<'a>(Stream, &'a ProgressReporter);

impl Read for Interruptible<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.check().map_err(|failure| failure.into_io())?;
        self.0.read(buffer)
    }
}

/// What is unusual in a file, and not stated by its source.
pub(super) fn findings(
    outline: &Outline,
    options: &TextOptions,
    file: &ListedFile,
) -> Vec<Finding> {
    let Dialect { delimiter, quote, escape, comment, .. } = &outline.dialect;
    let name = &file.name;
    let mut all = Vec::new();
    let mut add = |attribute, value: &str, found: String, otherwise: &str| {
        let warning = format!(
            "{found}; give the source {attribute}=\"{value}\" to confirm that, or {otherwise}"
        );
        all.push(Finding { attribute, value: value.to_owned(), warning });
    };
    if options.delimiter.is_none() && *delimiter == Delimiter::Spaces {
        add(
            "delimiter",
            "spaces",
            format!("the fields of {name} are taken to be separated by spaces"),
            "another delimiter",
        );
    }
    if !options.quote.is_given() && quote.is_none() {
        let found =
            format!("the quotes in {name} are read as plain text, since some enclose no field");
        add("quote", "none", found, "quote='\"'");
    }
    if !options.escape.is_given() && escape.is_some() {
        add(
            "escape",
            "\\",
            format!("a backslash is taken to escape the quotes in {name}"),
            "escape=\"none\"",
        );
    }
    if let Some(marker) = comment.as_ref().filter(|_| !options.comment.is_given()) {
        let found =
            format!("the lines of {name} that start with `{marker}` are skipped as comments");
        add("comment", marker, found, "comment=\"none\"");
    }
    if options.row_names.is_none() && outline.has_row_names {
        let found =
            format!("the header of {name} is taken to lack the first column, which is `column_1`");
        add("row_names", "true", found, "row_names=\"false\"");
    }
    all
}

/// Passes over some lines, whose quotes mean nothing. Returns the bytes passed.
fn skip(input: &mut impl BufRead, mut lines: u64) -> io::Result<u64> {
    let mut passed = 0;
    let mut after_cr = false;
    while let Some(&byte) = input.fill_buf()?.first() {
        let ends_crlf = after_cr && byte == b'\n';
        if lines == 0 && !ends_crlf {
            break;
        }
        input.consume(1);
        passed += 1;
        after_cr = byte == b'\r';
        lines -= u64::from(!ends_crlf && b"\r\n".contains(&byte));
    }
    Ok(passed)
}
