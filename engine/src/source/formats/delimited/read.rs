//! One split of delimited text in; batches of the text columns in use out.

use std::io::{self, Read, Seek, SeekFrom};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use table2graph_text::{Record, Records, Simd, Tokens, first_record_from, late_record_start};
use table2graph_udfs::BadValue;

use super::Delimited;
use crate::common::failure::Result;
use crate::source::input::blocks::cut_text;
use crate::source::input::charset::{self, Charset, ENCODING_HELP, escaped};
use crate::source::input::feed::Blocks;
use crate::source::input::frame::{
    self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame, MAX_RECORD_BYTES, describe,
};
use crate::source::input::split::Split;
use crate::source::input::text_column::TextColumn;

/// Small enough that a chunk and its tokens stay in the processor's cache.
const CHUNK_BYTES: usize = 128 << 10;
/// Fewer are not worth taking a column at a time.
const MIN_FULL_RECORDS: usize = 8;

type Input = Box<dyn Read + Send>;

/// Reads the records that start within a split. `targets` says, for each of the file's columns,
/// which column of `schema` takes it.
pub(crate) fn read_delimited(
    split: &Split,
    layout: &Delimited,
    targets: Vec<Option<usize>>,
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let file = &split.file;
    let streamed = || {
        let mut text = layout.charset.text(file)?;
        let skipped = io::copy(&mut (&mut text).take(layout.first_record), &mut io::sink());
        skipped.map(|_| text).map_err(file.failed())
    };
    let mut blocks = None;
    let (input, length, chunk_bytes): (Input, _, _) = match layout.start(file) {
        Some(first) => {
            let mut input = file.file()?;
            let start = first_record_from(
                &mut input,
                layout.dialect(),
                first..file.bytes,
                split.range.start,
                MAX_RECORD_BYTES,
            );
            let start = start
                .and_then(|start| input.seek(SeekFrom::Start(start)))
                .map_err(file.failed())?;
            // A split in which no record starts has nothing to read.
            let length = split.range.end.saturating_sub(start);
            let input = input.take(if length == 0 { 0 } else { file.bytes - start });
            (Box::new(input), length, CHUNK_BYTES.min(file.bytes as usize + 1))
        }
        None if split.feed.is_some() => {
            blocks = Some(Blocks::new(split.feed.as_ref(), || {
                let dialect = layout.dialect();
                Ok(cut_text(streamed()?, file, move |bytes| late_record_start(bytes, dialect)))
            })?);
            (Box::new(io::empty()), u64::MAX, CHUNK_BYTES)
        }
        None => (Box::new(streamed()?), u64::MAX, CHUNK_BYTES),
    };
    let tokens = Tokens::new(layout.dialect(), layout.options.quoted_empty_is_text, Simd::best());
    let columns = schema.fields().iter().map(|_| TextColumn::default()).collect();
    let reader = Reader {
        records: Records::new(input, tokens, chunk_bytes, MAX_RECORD_BYTES),
        rows: BatchBuilder { layout: layout.clone(), targets, columns, scratch: Vec::new() },
        blocks,
        length,
        at_header: layout.options.header
            && layout.start(file).is_none_or(|first| split.range.start == first),
    };
    Ok(frame::batches(reader, Frame::new(split, schema)))
}

struct Reader {
    records: Records<Input>,
    /// Where more text comes from, if the file is shared with other readers.
    blocks: Option<Blocks>,
    rows: BatchBuilder,
    /// Records that start this far after the first belong to the next split.
    length: u64,
    at_header: bool,
}

impl Fill for Reader {
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>> {
        let mut bytes_read = 0;
        while frame.rows() < BATCH_ROWS && bytes_read < BATCH_BYTES {
            match self.records.advance() {
                Ok(true) => {}
                Ok(false) => match self.blocks.as_mut().map(Blocks::next).transpose()?.flatten() {
                    Some(block) => {
                        self.at_header &= block.line == 0;
                        self.records.restart(Box::new(io::Cursor::new(block.bytes)), block.line);
                        continue;
                    }
                    None => return Ok(Some((self.records.line(), None))),
                },
                Err(error) => {
                    return describe(error, &frame.split.file)
                        .map(|(line, problem)| Some((line, Some(problem))));
                }
            }
            let tokens = self.records.tokens();
            let bytes = self.records.bytes();
            let all_utf8 = simdutf8::basic::from_utf8(bytes).is_ok();
            bytes_read += bytes.len();
            let first_line = self.records.line();
            let is_own =
                |record: &Record| self.records.offset() + u64::from(record.start) < self.length;
            let (mut own, later) =
                tokens.records().split_at(tokens.records().partition_point(is_own));
            if self.at_header && own.split_off_first().is_some() {
                self.at_header = false;
            }
            while let Some(record) = own.first() {
                let written = Written { tokens, bytes, record };
                let full =
                    if all_utf8 { self.rows.add_full(frame, written, own, first_line) } else { 0 };
                // After a short run, look for the next only a few records on.
                let others = if full == 0 { own.len().min(MIN_FULL_RECORDS) } else { 0 };
                for record in &own[..others] {
                    let line = first_line + u64::from(record.line);
                    self.rows.add(frame, Written { record, ..written }, line, all_utf8)?;
                }
                own = &own[full + others..];
            }
            if let Some(record) = later.first() {
                return Ok(Some((first_line + u64::from(record.line), None)));
            }
        }
        Ok(None)
    }

    fn column(&mut self, index: usize, _: &Field, rows: usize) -> Result<Option<ArrayRef>> {
        Ok(self.rows.columns[index].finish(rows))
    }
}

/// A record as it is written.
#[derive(Clone, Copy)]
struct Written<'a> {
    tokens: &'a Tokens,
    bytes: &'a [u8],
    record: &'a Record,
}

/// The batch that is being built.
struct BatchBuilder {
    layout: Delimited,
    targets: Vec<Option<usize>>,
    columns: Vec<TextColumn>,
    scratch: Vec<u8>,
}

impl BatchBuilder {
    /// Adds, a column at a time, the first of some UTF-8 records that have every value. Returns how many.
    fn add_full(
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
        if count < MIN_FULL_RECORDS {
            return 0;
        }
        let row = frame
            .begin_rows(records[..count].iter().map(|record| first_line + u64::from(record.line)));
        let quote = self.layout.options.quote;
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

    #[inline]
    fn add(
        &mut self,
        frame: &mut Frame,
        written: Written<'_>,
        line: u64,
        all_utf8: bool,
    ) -> Result<()> {
        let Written { tokens, bytes, record } = written;
        let Some(last) = tokens.cells(record).last() else { return Ok(()) };
        let fields = record.fields as usize;
        let extent = last.column as usize + 1;
        // A record may lack the file's trailing delimiter, if its last value shows that it lacks no field.
        let fits = extent <= self.targets.len()
            && (fields == self.layout.fields || fields == extent && extent == self.targets.len());
        if !fits {
            return self.add_misfit(frame, written, line);
        }
        let row = frame.begin_row(line);
        if !all_utf8
            && std::str::from_utf8(&bytes[record.start as usize..record.end as usize]).is_err()
        {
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
            let value = if plain {
                Some(value)
            } else {
                self.layout.value(value, bytes[cell.start as usize])
            };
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
        Written { tokens, bytes, record }: Written<'_>,
        line: u64,
    ) -> Result<()> {
        if tokens
            .cells(record)
            .iter()
            .all(|cell| bytes[cell.start as usize..cell.end as usize].trim_ascii().is_empty())
        {
            return Ok(());
        }
        let written = &bytes[record.start as usize..record.end as usize];
        let written = self
            .layout
            .charset
            .repair(&frame.split.file, written)?
            .map_or_else(|| escaped(written), String::from);
        let found = record.fields as usize;
        let expected =
            if found == self.layout.fields { self.targets.len() } else { self.layout.fields };
        let remedy = if found > expected {
            "quote the values that hold the delimiter"
        } else {
            "add the missing fields"
        };
        let fields = if found == 1 { "field" } else { "fields" };
        frame.begin_row(line);
        frame.blame(
            format!(
                "{found} {fields} where {expected} are expected, in {}; {remedy}",
                BadValue::quote(&written)
            ),
            written,
        );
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
            values.push((target, text.into_owned(), bytes[cell.start as usize]));
        }
        for (target, text, first) in values {
            if let Some(value) = self.layout.value(text.as_bytes(), first) {
                // SAFETY: it is a string, from which only ASCII is removed.
                unsafe { self.columns[target].set(row, value) };
            }
        }
        Ok(())
    }
}

impl Delimited {
    /// Whether the options leave every value as it is.
    fn keeps_values(&self) -> bool {
        !self.options.trim && self.options.nulls.is_empty()
    }

    /// A field's value as the options leave it, or `None` for null. `first` is its first byte as written.
    fn value<'a>(&self, value: &'a [u8], first: u8) -> Option<&'a [u8]> {
        let options = &self.options;
        let value = if options.trim { value.trim_ascii() } else { value };
        let is_kept =
            !value.is_empty() || options.quoted_empty_is_text && Some(first) == options.quote;
        (is_kept && !options.nulls.iter().any(|marker| marker.as_bytes() == value)).then_some(value)
    }
}
