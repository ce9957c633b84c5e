//! Tokenized records in; the rows of a batch, good and bad, out.

use table2graph_text::{Record, Stray, Tokens};
use table2graph_udfs::BadValue;

use super::Delimited;
use super::header::{Repeat, Repeats};
use crate::common::failure::{Failure, FailureKind, Result};
use crate::source::input::charset::{self, Charset, ENCODING_HELP, escaped};
use crate::source::input::frame::Frame;
use crate::source::input::text_column::TextColumn;

/// Fewer are not worth taking a column at a time.
pub(super) const MIN_FULL_RECORDS: usize = 8;
const QUOTE_HELP: &str =
    "correct the quotes or, if they are plain text in this file, give the source quote=\"none\"";

/// A record as it is written.
#[derive(Clone, Copy)]
pub(super) struct Written<'a> {
    pub tokens: &'a Tokens,
    pub bytes: &'a [u8],
    pub record: &'a Record,
}

/// The batch that is being built.
pub(super) struct BatchBuilder {
    pub layout: Delimited,
    targets: Vec<Option<usize>>,
    pub columns: Vec<TextColumn>,
    repeats: Repeats,
    scratch: Vec<u8>,
}

impl BatchBuilder {
    pub fn new(layout: &Delimited, targets: Vec<Option<usize>>, columns: usize) -> Self {
        Self {
            layout: layout.clone(),
            targets,
            columns: (0..columns).map(|_| TextColumn::default()).collect(),
            repeats: Repeats::new(&layout.header, layout.dialect.quote),
            scratch: Vec::new(),
        }
    }

    /// Warns if a value in use loses quotes that may well be its own.
    pub fn check_quotes(
        &mut self,
        frame: &mut Frame,
        tokens: &Tokens,
        bytes: &[u8],
        records: &[Record],
    ) {
        let Some(quote) = self.layout.dialect.quote.filter(|_| self.layout.doubts_quotes) else {
            return;
        };
        if memchr::memchr(quote, bytes).is_none() {
            return;
        }
        let mut used = (records.iter().flat_map(|record| tokens.cells(record)))
            .filter(|cell| self.targets.get(cell.column as usize).is_some_and(Option::is_some));
        if used.any(|cell| tokens.is_needlessly_quoted(bytes, cell)) {
            self.layout.doubts_quotes = false;
            let remedy =
                "give the source quote='\"' to confirm that, or quote=\"none\" to keep them";
            let name = &frame.split.file.name;
            frame.note(format!("the quotes around some values in {name} are removed; {remedy}"));
        }
    }

    /// Adds, a column at a time, the first of some UTF-8 records that have every value. Returns how many.
    pub fn add_full(
        &mut self,
        frame: &mut Frame,
        Written { tokens, bytes, .. }: Written<'_>,
        records: &[Record],
        first_line: u64,
    ) -> usize {
        let fields = self.targets.len();
        if !self.layout.keeps_values() || fields != self.layout.fields {
            return 0;
        }
        let (count, cells) = tokens.full_records(records, fields);
        let is_repeat = |record| self.repeats.find(tokens, bytes, record).is_some();
        let count = records[..count].iter().position(is_repeat).unwrap_or(count);
        let cells = &cells[..count * fields];
        if count < MIN_FULL_RECORDS {
            return 0;
        }
        let row = frame
            .begin_rows(records[..count].iter().map(|record| first_line + u64::from(record.line)));
        let quote = self.layout.dialect.quote;
        let room = (records[count - 1].end - records[0].start) as usize;
        for (column, target) in self.targets.iter().enumerate() {
            let Some(target) = *target else { continue };
            let values = cells.chunks_exact(fields).map(|cells| {
                let (start, end) = (cells[column].start as usize, cells[column].end as usize);
                let quotes = usize::from(Some(bytes[start]) == quote);
                start + quotes..end - quotes
            });
            // SAFETY: the records are UTF-8, and are cut at ASCII.
            unsafe { self.columns[target].set_many(row, bytes, room, values) };
        }
        count
    }

    /// Returns why reading cannot go on, if it cannot.
    #[inline]
    pub fn add(
        &mut self,
        frame: &mut Frame,
        written: Written<'_>,
        line: u64,
        all_utf8: bool,
    ) -> Result<Option<Failure>> {
        let Written { tokens, bytes, record } = written;
        let Some(last) = tokens.cells(record).last() else { return Ok(None) };
        let stray =
            record.is_doubtful.then(|| tokens.stray(bytes, record, self.layout.fields)).flatten();
        if let Some(failure) = stray.and_then(|stray| self.report_stray(frame, stray)) {
            return Ok(Some(failure));
        }
        if let Some(repeat) = self.repeats.find(tokens, bytes, record) {
            let name = &frame.split.file.name;
            match (repeat, self.repeats.could_be_values()) {
                (Repeat::Same, true) => frame.note(format!("a row of {name} has the header's names as its values, and is kept; remove it if it repeats the header")),
                (Repeat::Reordered, true) => {}
                (Repeat::Same, false) => {
                    frame.note(format!("{name} repeats its header, as files that were joined do; the repeats are skipped"));
                    return Ok(None);
                }
                (Repeat::Reordered, false) => {
                    let help = "read the files that were joined as a folder, whose columns are matched by name";
                    return Ok(Some(Failure::data("the header is repeated here, with its columns in another order").help(help)));
                }
            }
        }
        let fields = record.fields as usize;
        let extent = last.column as usize + 1;
        // A record may lack the file's trailing delimiter, if its last value shows that it lacks no field.
        let fits = extent <= self.targets.len()
            && (fields == self.layout.fields
                || fields == extent && extent == self.targets.len()
                || fields < self.layout.fields
                    && self.layout.pads_short_rows()
                    && !is_blank(written));
        if !fits || stray >= Some(Stray::AroundLinesBeforeText) {
            self.add_misfit(frame, written, line, stray)?;
        } else {
            self.add_values(frame, written, line, all_utf8)?;
        }
        Ok(None)
    }

    /// Warns of a record's stray quotes, or returns the failure if rows may be lost to them.
    #[cold]
    fn report_stray(&self, frame: &mut Frame, stray: Stray) -> Option<Failure> {
        let Delimited { is_guess, dialect, options, .. } = &self.layout;
        let name = &frame.split.file.name;
        let is_usual = stray == Stray::AroundRows && !dialect.delimiter.is_tab();
        let warning = match stray {
            _ if *is_guess && !is_usual => {
                return Some(
                    Failure::new(FailureKind::StrayQuote, "a quote here encloses no field")
                        .help(QUOTE_HELP),
                );
            }
            Stray::Swallowing if !options.quote.is_given() => {
                return Some(
                    Failure::data("a quote opens here, and takes in the rows below it")
                        .help(QUOTE_HELP),
                );
            }
            Stray::AroundRows if !options.quote.is_given() => format!(
                "a quoted value in {name} holds lines that look like rows; give the source quote='\"' to confirm that it is one value, or quote=\"none\""
            ),
            Stray::BeforeText => format!(
                "text follows the closing quote of some values in {name}, so they are kept as they are written; double the quotes within a quoted value, or give the source its `escape` or quote=\"none\""
            ),
            Stray::AroundRows | Stray::AroundLinesBeforeText | Stray::Swallowing => return None,
        };
        frame.note(warning);
        None
    }

    #[inline]
    fn add_values(
        &mut self,
        frame: &mut Frame,
        written: Written<'_>,
        line: u64,
        all_utf8: bool,
    ) -> Result<()> {
        let Written { tokens, bytes, record } = written;
        let row = frame.begin_row(line);
        if !all_utf8 && std::str::from_utf8(record.written(bytes)).is_err() {
            return self.add_repaired(frame, written, row);
        }
        let plain = self.layout.keeps_values();
        for cell in tokens.cells(record) {
            let Some(target) = self.targets[cell.column as usize] else { continue };
            if plain && let Some(value) = tokens.place(bytes, record, cell) {
                // SAFETY: the chunk or else this record was found to be UTF-8, and it is cut at ASCII.
                unsafe { self.columns[target].set_first(row, &bytes[value.start..], value.len()) };
                continue;
            }
            let value = tokens.value(bytes, record, cell, &mut self.scratch);
            let value =
                if plain { Some(value) } else { self.layout.value(value, cell.written(bytes)) };
            if let Some(value) = value {
                // SAFETY: the chunk or else this record was found to be UTF-8, and only ASCII was removed.
                unsafe { self.columns[target].set(row, value) };
            }
        }
        Ok(())
    }

    #[cold]
    fn add_misfit(
        &mut self,
        frame: &mut Frame,
        written: Written<'_>,
        line: u64,
        stray: Option<Stray>,
    ) -> Result<()> {
        if is_blank(written) {
            return Ok(());
        }
        let bytes = written.record.written(written.bytes);
        let text = self.layout.charset.repair(&frame.split.file, bytes)?;
        let text = text.map_or_else(|| escaped(bytes), String::from);
        let shown = BadValue::quote(&text);
        let found = written.record.fields as usize;
        let expected =
            if found == self.layout.fields { self.targets.len() } else { self.layout.fields };
        let fields = if found == 1 { "field" } else { "fields" };
        let reason = match stray {
            Some(_)
                if stray == Some(Stray::AroundLinesBeforeText) || found == self.layout.fields =>
            {
                format!("text follows a closing quote, in the lines {shown}; {QUOTE_HELP}")
            }
            _ => {
                let remedy = stray.map_or_else(
                    || self.layout.remedy(&text, found, expected),
                    |_| QUOTE_HELP.into(),
                );
                format!("{found} {fields} where {expected} are expected, in {shown}; {remedy}")
            }
        };
        frame.begin_row(line);
        frame.blame(reason, text);
        Ok(())
    }

    /// Adds a record that is not UTF-8. Only the columns in use matter.
    #[cold]
    fn add_repaired(
        &mut self,
        frame: &mut Frame,
        Written { tokens, bytes, record }: Written<'_>,
        row: usize,
    ) -> Result<()> {
        let mut values = Vec::new();
        for cell in tokens.cells(record) {
            let Some(target) = self.targets[cell.column as usize] else { continue };
            let value = tokens.value(bytes, record, cell, &mut self.scratch);
            let Some(text) = self.layout.charset.repair(&frame.split.file, value)? else {
                let name = frame.schema.field(target).name();
                let value = escaped(value);
                let charset = &self.layout.charset;
                let remedy = match charset {
                    Charset::Unmarked(_) => {
                        format!("correct it or, if the file is not UTF-8, {ENCODING_HELP}")
                    }
                    _ => format!("correct it, or {ENCODING_HELP}"),
                };
                let reason = format!(
                    "column `{name}`: {} is not {} text; {remedy}",
                    BadValue::quote(&value),
                    charset.name()
                );
                frame.blame(reason, value);
                return Ok(());
            };
            if text.as_bytes() != value {
                frame.note(charset::note(&frame.split.file));
            }
            values.push((target, text.into_owned(), cell.written(bytes)));
        }
        for (target, text, field) in values {
            if let Some(value) = self.layout.value(text.as_bytes(), field) {
                // SAFETY: it is a string, from which only ASCII is removed.
                unsafe { self.columns[target].set(row, value) };
            }
        }
        Ok(())
    }
}

fn is_blank(Written { tokens, bytes, record }: Written<'_>) -> bool {
    tokens.cells(record).iter().all(|cell| cell.written(bytes).trim_ascii().is_empty())
}

impl Delimited {
    /// What to do about a record with the wrong number of fields.
    fn remedy(&self, record: &str, found: usize, expected: usize) -> String {
        let marker = ["#", "%", "//", "--"].into_iter().find(|marker| record.starts_with(marker));
        let delimiter = self.dialect.delimiter.to_string().replace("\\t", "\t");
        let quote = self.dialect.quote.map(char::from);
        let has = |after: &str| record.contains(&format!("{delimiter}{after}"));
        let remedy = match marker {
            Some(marker) => {
                return format!("if it is a comment, give the source comment=\"{marker}\"");
            }
            None if found < expected => {
                "add the missing fields, or give the source short_rows=\"pad\" to read them as null"
            }
            None if !self.options.trim && quote.is_some_and(|quote| has(&format!(" {quote}"))) => {
                "give the source trim=\"true\" to let a quote open a field after spaces"
            }
            None if self.dialect.escape.is_none() && record.contains(&format!("\\{delimiter}")) => {
                "if a backslash escapes the delimiter, give the source quote=\"none\" and escape=\"\\\""
            }
            None if found == expected + 1 && self.options.header => {
                "quote the values that hold the delimiter or, if the header lacks the first name, give the source row_names=\"true\""
            }
            None => "quote the values that hold the delimiter",
        };
        remedy.to_owned()
    }

    /// Whether the options leave every value as it is.
    fn keeps_values(&self) -> bool {
        !self.options.trim && self.options.nulls.is_empty()
    }

    /// The value of a written field as the options leave it, or `None` for null.
    fn value<'a>(&self, value: &'a [u8], field: &[u8]) -> Option<&'a [u8]> {
        let options = &self.options;
        let value = if options.trim { value.trim_ascii() } else { value };
        let is_kept = !value.is_empty()
            || options.quoted_empty_is_text
                && field.trim_ascii_start().first() == self.dialect.quote.as_ref();
        (is_kept && !options.nulls.iter().any(|marker| marker.as_bytes() == value)).then_some(value)
    }
}
