//! One split of delimited text in; batches of the text columns in use out.

use std::io::{self, Read, Seek, SeekFrom};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use table2graph_text::{
    ReadError, Record, Records, Simd, Tokens, first_record_from, late_record_start,
};

use super::Delimited;
use super::rows::{BatchBuilder, MIN_FULL_RECORDS, Written};
use crate::common::failure::{FailureKind, Result};
use crate::source::input::blocks::cut_text;
use crate::source::input::feed::Blocks;
use crate::source::input::frame::{
    self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame, MAX_RECORD_BYTES, describe,
};
use crate::source::input::split::Split;

/// Small enough that a chunk and its tokens stay in the processor's cache.
const CHUNK_BYTES: usize = 128 << 10;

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
                &layout.dialect,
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
                let dialect = layout.dialect.clone();
                Ok(cut_text(streamed()?, file, move |bytes| late_record_start(bytes, &dialect)))
            })?);
            (Box::new(io::empty()), u64::MAX, CHUNK_BYTES)
        }
        None => (Box::new(streamed()?), u64::MAX, CHUNK_BYTES),
    };
    let tokens =
        Tokens::new(layout.dialect.clone(), layout.options.quoted_empty_is_text, Simd::best());
    let reader = Reader {
        records: Records::new(input, tokens, chunk_bytes, MAX_RECORD_BYTES),
        rows: BatchBuilder::new(layout, targets, schema.fields().len()),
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
                    let is_quote = matches!(
                        error,
                        ReadError::UnclosedQuote { .. }
                            | ReadError::TooLong { in_quotes: true, .. }
                    );
                    let (line, mut problem) = describe(error, &frame.split.file)?;
                    if is_quote && self.rows.layout.is_guess {
                        problem.kind = FailureKind::StrayQuote;
                    }
                    return Ok(Some((line, Some(problem))));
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
            self.rows.check_quotes(frame, tokens, bytes, own);
            while let Some(record) = own.first() {
                let written = Written { tokens, bytes, record };
                let full =
                    if all_utf8 { self.rows.add_full(frame, written, own, first_line) } else { 0 };
                // After a short run, look for the next only a few records on.
                let others = if full == 0 { own.len().min(MIN_FULL_RECORDS) } else { 0 };
                for record in &own[..others] {
                    let line = first_line + u64::from(record.line);
                    let problem =
                        self.rows.add(frame, Written { record, ..written }, line, all_utf8)?;
                    if problem.is_some() {
                        return Ok(Some((line, problem)));
                    }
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
