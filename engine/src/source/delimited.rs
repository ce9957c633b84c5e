//! Delimited text in; batches of the text columns in use out.
//!
//! A bad record becomes a row with a `$reason` and no data. The last row of a split holds no data
//! either: its `$lines` says how many lines the split spans, from which the build works out the
//! line of any row. If reading cannot go on, that row has a `$reason` too, and `$lines` is the line.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use encoding_rs::{Encoding, UTF_8};
use table2graph_csv::{Dialect, ReadError, Record, Records, Simd, Tokens, first_record_from};
use table2graph_mappings::{Format, TextOptions};
use table2graph_planner::names::{CULPRIT, LINES, REASON, ROW, ROW_ID};
use table2graph_udfs::BadValue;

use super::decode::Decoded;
use super::text_column::TextColumn;
use super::{Layout, Split};
use crate::storage::Location;
use crate::{Error, Result};

const MAX_RECORD_BYTES: usize = 32 << 20;
const MAX_COLUMNS: u32 = 20_000;
/// Small enough that a chunk and its tokens stay in the processor's cache.
const CHUNK_BYTES: usize = 128 << 10;
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 16 << 20;
const NOT_UTF8_HELP: &str = "give the source its encoding, as in encoding=\"windows-1252\"";

type Input = Box<dyn Read + Send>;

/// A file's columns and where its records start; `None` if it has no record.
pub(super) fn inspect(
    location: &Location,
    name: &str,
    format: Format,
    options: &TextOptions,
) -> Result<Option<super::Inspected>> {
    let mut file = BufReader::new(location.open()?);
    let mark = Encoding::for_bom(file.fill_buf().map_err(Error::io("read", name))?);
    let encoding = mark.map(|mark| mark.0.name().to_owned()).or(options.encoding.clone());
    let options = TextOptions {
        delimiter: options.delimiter.or(Some(if format == Format::Tsv { b'\t' } else { b',' })),
        encoding: encoding.filter(|name| name != UTF_8.name()),
        ..options.clone()
    };
    let mut input = BufReader::new(decoded(file, &options));
    let mark_bytes = if mark.is_some() && options.encoding.is_none() { 3 } else { 0 };
    let skipped =
        skip(&mut input, mark_bytes, options.skip_rows).map_err(Error::io("read", name))?;

    let mut records = Records::new(
        input,
        Tokens::new(dialect(&options), true, Simd::best()),
        4096,
        MAX_RECORD_BYTES,
    );
    let failed = |line: u64, problem: &str| {
        Error::Data(format!("{name}, line {}: {problem}", options.skip_rows + line + 1))
    };
    let first = loop {
        match records.advance().map_err(|error| describe(error, name)) {
            Ok(false) => return Ok(None),
            Ok(true) if records.tokens().records().is_empty() => {}
            Ok(true) => break records.tokens().records()[0],
            Err(stop) => {
                return Err(stop
                    .map(|(line, problem)| failed(line, &problem))
                    .unwrap_or_else(|error| error));
            }
        }
    };
    let line = records.line() + u64::from(first.line);
    if first.fields > MAX_COLUMNS {
        return Err(failed(
            line,
            &format!(
                "more columns than the limit of {MAX_COLUMNS}\n  help: check the delimiter and the line endings"
            ),
        ));
    }
    let mut columns = vec![(String::new(), DataType::Utf8); first.fields as usize];
    for cell in records.tokens().cells(&first).iter().filter(|_| options.header) {
        let bytes = records.tokens().value(records.bytes(), &first, cell, &mut Vec::new()).to_vec();
        let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or_else(|| {
            failed(line, &format!("the header is not UTF-8 text\n  help: {NOT_UTF8_HELP}"))
        })?;
        columns[cell.column as usize].0 = if options.trim { text.trim().to_owned() } else { text };
    }
    let (first_record, first_line) =
        (skipped + records.offset() + u64::from(first.start), options.skip_rows + line + 1);
    Ok(Some((columns, Layout::Text { options, first_record, first_line })))
}

fn dialect(options: &TextOptions) -> Dialect {
    Dialect { delimiter: options.delimiter.unwrap_or(b','), quote: options.quote }
}

fn decoded(file: impl BufRead + Send + 'static, options: &TextOptions) -> Input {
    match options.encoding.as_ref().and_then(|name| Encoding::for_label(name.as_bytes())) {
        Some(encoding) => Box::new(Decoded::new(file, encoding)),
        None => Box::new(file),
    }
}

/// Passes over some bytes and then some lines, whose quotes mean nothing. Returns the bytes passed.
fn skip(input: &mut impl BufRead, bytes: u64, mut lines: u64) -> io::Result<u64> {
    let mut passed = io::copy(&mut input.take(bytes), &mut io::sink())?;
    let mut after_cr = false;
    while let Some(&byte) = input.fill_buf()?.first() {
        let ends_crlf = after_cr && byte == b'\n';
        if lines == 0 && !ends_crlf {
            break;
        }
        input.consume(1);
        (passed, after_cr) = (passed + 1, byte == b'\r');
        lines -= u64::from(!ends_crlf && b"\r\n".contains(&byte));
    }
    Ok(passed)
}

/// The line and the problem, or the error of a failed read.
fn describe(error: ReadError, name: &str) -> Result<(u64, String)> {
    let quoting = "close the quote, or set quote=\"none\" if quotes are plain text in this file";
    let limit = MAX_RECORD_BYTES >> 20;
    match error {
        ReadError::Io(cause) => Err(Error::io("read", name)(cause)),
        ReadError::UnclosedQuote { line } => {
            Ok((line, format!("a quote opens here and never closes\n  help: {quoting}")))
        }
        ReadError::TooLong { line, in_quotes: true } => Ok((
            line,
            format!(
                "a quote opens here and does not close within the record limit of {limit} MiB\n  help: {quoting}"
            ),
        )),
        ReadError::TooLong { line, .. } => Ok((
            line,
            format!(
                "the record is longer than the limit of {limit} MiB\n  help: check the format and the line endings"
            ),
        )),
    }
}

/// Reads the records that start within one split.
pub(super) struct Reader {
    records: Records<Input>,
    rows: Rows,
    /// Records that start this far after the first belong to the next split.
    length: u64,
    at_header: bool,
    /// The lines that the split spans, or a line and why reading stopped there.
    end: Option<(u64, Option<String>)>,
    done: bool,
}

impl Reader {
    /// `targets` says, for each of the file's columns, which column of `schema` takes it.
    pub fn open(
        split: &Split,
        options: &TextOptions,
        first_record: u64,
        targets: Vec<Option<usize>>,
        schema: SchemaRef,
    ) -> Result<Self> {
        let mut file = split.file.location.open()?;
        let open = move || -> io::Result<(Input, u64)> {
            if options.encoding.is_some() {
                let mut input = decoded(BufReader::new(file), options);
                io::copy(&mut (&mut input).take(first_record), &mut io::sink())?;
                return Ok((input, u64::MAX));
            }
            if file.seek(SeekFrom::End(0))? != split.file.bytes {
                return Err(io::Error::other("it changed during the build"));
            }
            let start = first_record_from(
                &mut file,
                dialect(options),
                first_record..split.file.bytes,
                split.range.start,
                MAX_RECORD_BYTES,
            )?;
            file.seek(SeekFrom::Start(start))?;
            // A split in which no record starts has nothing to read.
            let length = split.range.end.saturating_sub(start);
            Ok((
                Box::new(file.take(if length == 0 { 0 } else { split.file.bytes - start })),
                length,
            ))
        };
        let (input, length) = open().map_err(Error::io("read", &split.file.name))?;
        let tokens = Tokens::new(dialect(options), options.quoted_empty_is_text, Simd::best());
        let columns = schema.fields().iter().map(|_| TextColumn::default()).collect();
        let (positions, faults, scratch) = Default::default();
        Ok(Self {
            records: Records::new(
                input,
                tokens,
                CHUNK_BYTES.min(split.file.bytes as usize + 1),
                MAX_RECORD_BYTES,
            ),
            rows: Rows {
                split: split.clone(),
                options: options.clone(),
                targets,
                schema,
                columns,
                positions,
                faults,
                scratch,
                emitted: 0,
            },
            length,
            at_header: options.header && split.range.start == first_record,
            end: None,
            done: false,
        })
    }

    /// Reads until a batch is full or the split ends.
    fn fill(&mut self) -> Result<()> {
        let mut bytes_read = 0;
        while self.end.is_none()
            && self.rows.positions.len() < BATCH_ROWS
            && bytes_read < BATCH_BYTES
        {
            match self.records.advance() {
                Ok(true) => {}
                Ok(false) => self.end = Some((self.records.line(), None)),
                Err(error) => {
                    self.end = describe(error, &self.rows.split.file.name)
                        .map(|(line, problem)| Some((line, Some(problem))))?
                }
            }
            let (tokens, bytes) = (self.records.tokens(), self.records.bytes());
            let all_utf8 = simdutf8::basic::from_utf8(bytes).is_ok();
            bytes_read += bytes.len();
            for record in
                tokens.records().iter().take(if self.end.is_none() { usize::MAX } else { 0 })
            {
                let line = self.records.line() + u64::from(record.line);
                if self.records.offset() + u64::from(record.start) >= self.length {
                    self.end = Some((line, None));
                    break;
                } else if !std::mem::take(&mut self.at_header) {
                    self.rows.add(tokens, bytes, record, line, all_utf8);
                }
            }
        }
        Ok(())
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.done {
            return None;
        }
        if let Err(error) = self.fill() {
            self.done = true;
            return Some(Err(error));
        }
        if !self.rows.positions.is_empty() {
            return Some(self.rows.finish(None));
        }
        self.done = true;
        let (lines, problem) = self.end.take()?;
        self.rows.faults.extend(problem.map(|problem| (0, problem, String::new())));
        self.rows.positions.push(self.rows.split.row);
        Some(self.rows.finish(Some(lines as i64)))
    }
}

/// The batch that is being built.
struct Rows {
    split: Split,
    options: TextOptions,
    targets: Vec<Option<usize>>,
    schema: SchemaRef,
    columns: Vec<TextColumn>,
    positions: Vec<i64>,
    /// Each bad row's index, reason and culprit.
    faults: Vec<(usize, String, String)>,
    scratch: Vec<u8>,
    emitted: i64,
}

impl Rows {
    #[inline]
    fn add(&mut self, tokens: &Tokens, bytes: &[u8], record: &Record, line: u64, all_utf8: bool) {
        let row = self.positions.len();
        self.positions.push(self.split.row + line as i64);
        if (record.fields as usize != self.targets.len() || !all_utf8)
            && let Some((reason, culprit)) = self.fault(tokens, bytes, record)
        {
            return self.faults.push((row, reason, culprit));
        }
        let plain = !self.options.trim && self.options.nulls.is_empty();
        for cell in tokens.cells(record) {
            let Some(target) = self.targets[cell.column as usize] else { continue };
            let mut value = tokens.value(bytes, record, cell, &mut self.scratch);
            if !plain {
                let quoted = Some(bytes[cell.start as usize]) == self.options.quote;
                value = if self.options.trim { value.trim_ascii() } else { value };
                let kept_empty = quoted && self.options.quoted_empty_is_text;
                if value.is_empty() && !kept_empty
                    || self.options.nulls.iter().any(|marker| marker.as_bytes() == value)
                {
                    continue;
                }
            }
            // SAFETY: the chunk or else this field was found to be UTF-8, and only ASCII was removed.
            unsafe { self.columns[target].set(row, value) };
        }
    }

    #[cold]
    fn fault(
        &mut self,
        tokens: &Tokens,
        bytes: &[u8],
        record: &Record,
    ) -> Option<(String, String)> {
        let (found, expected) = (record.fields as usize, self.targets.len());
        if found != expected {
            let written = escaped(&bytes[record.start as usize..record.end as usize]);
            let remedy = if found > expected {
                "quote the values that hold the delimiter"
            } else {
                "add the missing fields"
            };
            let fields = if found == 1 { "field" } else { "fields" };
            return Some((
                format!(
                    "{found} {fields} where {expected} are expected, in {}; {remedy}",
                    BadValue::quote(&written)
                ),
                written,
            ));
        }
        tokens.cells(record).iter().find_map(|cell| {
            let name = self.schema.field(self.targets[cell.column as usize]?).name();
            std::str::from_utf8(&bytes[cell.start as usize..cell.end as usize]).err()?;
            let value = escaped(tokens.value(bytes, record, cell, &mut self.scratch));
            let encoding = self.options.encoding.as_deref().unwrap_or("UTF-8");
            Some((
                format!(
                    "column `{name}`: {} is not {encoding} text; {NOT_UTF8_HELP}",
                    BadValue::quote(&value)
                ),
                value,
            ))
        })
    }

    fn finish(&mut self, lines: Option<i64>) -> Result<RecordBatch> {
        let rows = self.positions.len();
        let (first_id, no_text) =
            (self.split.first_row_id + self.emitted, new_null_array(&DataType::Utf8, rows));
        let faults = std::mem::take(&mut self.faults);
        let sparse = |text: fn(&(usize, String, String)) -> &String| -> ArrayRef {
            let mut texts = vec![None; rows];
            faults.iter().for_each(|fault| texts[fault.0] = Some(text(fault).as_str()));
            Arc::new(StringArray::from(texts))
        };
        let columns =
            self.schema.fields().iter().zip(&mut self.columns).map(|(field, column)| -> ArrayRef {
                match field.name().as_str() {
                    ROW => Arc::new(Int64Array::from(std::mem::take(&mut self.positions))),
                    ROW_ID => {
                        Arc::new(Int64Array::from_iter_values(first_id..first_id + rows as i64))
                    }
                    LINES => lines.map_or_else(
                        || new_null_array(&DataType::Int64, rows),
                        |lines| Arc::new(Int64Array::from(vec![lines])),
                    ),
                    REASON if !faults.is_empty() => sparse(|fault| &fault.1),
                    CULPRIT if !faults.is_empty() => sparse(|fault| &fault.2),
                    _ => column.finish(rows).unwrap_or_else(|| Arc::clone(&no_text)),
                }
            });
        self.emitted += rows as i64;
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns.collect())?)
    }
}

/// Text with each byte that is not UTF-8 written as `\xNN`.
fn escaped(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
        .collect()
}
