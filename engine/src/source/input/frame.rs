//! The columns that follow the data in each batch of a format that can have bad rows.
//!
//! A bad record becomes a row with a `$reason` and no data. The last row of a split holds no data
//! either: its `$lines` says how many lines the split spans, from which the build works out the
//! line of any row. If reading cannot go on, that row's `$reason` is a [`Failure`] as JSON, and
//! `$lines` is the line.
//! Its `$offending` holds warnings, one on each line.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use table2graph_planner::names::{LINES, OFFENDING_VALUE, REASON, ROW, ROW_ID};
use table2graph_text::ReadError;

use super::split::Split;
use super::stream::ListedFile;
use crate::common::failure::{Failure, Result};

pub(crate) const MAX_RECORD_BYTES: usize = 32 << 20;
pub(crate) const MAX_COLUMNS: usize = 20_000;
pub(crate) const BATCH_ROWS: usize = 8192;
pub(crate) const BATCH_BYTES: usize = 16 << 20;

/// The lines that a split spans, or a line and why reading stopped there.
pub(crate) type End = (u64, Option<Failure>);

pub(crate) struct Frame {
    pub split: Split,
    pub schema: SchemaRef,
    positions: Vec<i64>,
    /// Each bad row's index, reason and offending value.
    faults: Vec<(usize, String, String)>,
    notes: Vec<String>,
    emitted: i64,
}

impl Frame {
    pub fn new(split: &Split, schema: SchemaRef) -> Self {
        Self {
            split: split.clone(),
            schema,
            positions: Default::default(),
            faults: Default::default(),
            notes: Default::default(),
            emitted: 0,
        }
    }

    pub fn rows(&self) -> usize {
        self.positions.len()
    }

    /// Starts a row, on a line counted from the split's first. Returns its index in the batch.
    #[inline]
    pub fn begin_row(&mut self, line: u64) -> usize {
        self.positions.push(self.split.row + line as i64);
        self.positions.len() - 1
    }

    /// The same for several rows. Returns the index of the first.
    pub fn begin_rows(&mut self, lines: impl Iterator<Item = u64>) -> usize {
        let (first, row) = (self.positions.len(), self.split.row);
        self.positions.extend(lines.map(|line| row + line as i64));
        first
    }

    /// Marks the latest row as bad.
    pub fn blame(&mut self, reason: String, offending_value: String) {
        self.faults.push((self.positions.len() - 1, reason, offending_value));
    }

    pub fn note(&mut self, warning: String) {
        if !self.notes.contains(&warning) {
            self.notes.push(warning);
        }
    }

    /// The rows so far. `data` gives each column of the source's, or `None` if it is all null.
    pub fn finish(
        &mut self,
        mut data: impl FnMut(usize, &Field, usize) -> Result<Option<ArrayRef>>,
    ) -> Result<RecordBatch> {
        if self
            .positions
            .last()
            .is_some_and(|last| (last - self.split.row) as u64 >= self.split.room)
        {
            let help = "decompress it, and give the plain file";
            return Err(Failure::data(format!(
                "{} has too many lines for its size",
                self.split.file.name
            ))
            .help(help));
        }
        let rows = self.rows();
        let first_id = self.split.first_row_id + self.emitted;
        let faults = std::mem::take(&mut self.faults);
        let no_text = new_null_array(&DataType::Utf8, rows);
        let sparse = |text: fn(&(usize, String, String)) -> &String| -> ArrayRef {
            let mut texts = vec![None; rows];
            faults.iter().for_each(|fault| texts[fault.0] = Some(text(fault).as_str()));
            Arc::new(StringArray::from(texts))
        };
        let column = |(index, field): (usize, &Arc<Field>)| -> Result<ArrayRef> {
            let column: Option<ArrayRef> = match field.name().as_str() {
                ROW => Some(Arc::new(Int64Array::from(std::mem::take(&mut self.positions)))),
                ROW_ID => {
                    Some(Arc::new(Int64Array::from_iter_values(first_id..first_id + rows as i64)))
                }
                REASON if !faults.is_empty() => Some(sparse(|fault| &fault.1)),
                OFFENDING_VALUE if !faults.is_empty() => Some(sparse(|fault| &fault.2)),
                LINES | REASON | OFFENDING_VALUE => None,
                _ => data(index, field, rows)?,
            };
            Ok(column.unwrap_or_else(|| match field.data_type() {
                DataType::Utf8 => Arc::clone(&no_text),
                other => new_null_array(other, rows),
            }))
        };
        let columns = self.schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
        self.emitted += rows as i64;
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }

    /// The row that ends the split.
    pub fn end(&self, (lines, problem): End) -> Result<RecordBatch> {
        let problem =
            problem.as_ref().map(serde_json::to_string).transpose().map_err(Failure::internal)?;
        let column = |field: &Arc<Field>| -> ArrayRef {
            match field.name().as_str() {
                ROW | ROW_ID => Arc::new(Int64Array::from(vec![self.split.row])),
                LINES => Arc::new(Int64Array::from(vec![lines as i64])),
                REASON => Arc::new(StringArray::from(vec![problem.as_deref()])),
                OFFENDING_VALUE => Arc::new(StringArray::from(vec![self.notes.join("\n")])),
                _ => new_null_array(field.data_type(), 1),
            }
        };
        Ok(RecordBatch::try_new(
            Arc::clone(&self.schema),
            self.schema.fields().iter().map(column).collect(),
        )?)
    }
}

/// The failure in the `$reason` of the row that ends a split.
pub(crate) fn end_failure(reason: &str) -> Failure {
    serde_json::from_str(reason).unwrap_or_else(Failure::internal)
}

/// A reader that fills a [`Frame`].
pub(crate) trait Fill {
    /// Reads until a batch is full, or until the split ends.
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>>;

    fn column(&mut self, index: usize, field: &Field, rows: usize) -> Result<Option<ArrayRef>>;
}

/// A split's batches, and then the row that ends it.
pub(crate) fn batches(
    mut reader: impl Fill,
    mut frame: Frame,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let mut end = None;
    let mut done = false;
    std::iter::from_fn(move || {
        let mut next = || {
            while end.is_none() && frame.rows() == 0 {
                end = reader.fill(&mut frame)?;
            }
            match end.take_if(|_| frame.rows() == 0) {
                Some(end) => Ok((frame.end(end)?, true)),
                None => Ok((
                    frame.finish(|index, field, rows| reader.column(index, field, rows))?,
                    false,
                )),
            }
        };
        let next: Result<_> = (!done).then(&mut next)?;
        done = !matches!(next, Ok((_, false)));
        Some(next.map(|next| next.0))
    })
}

/// The line and the problem, or the error of a failed read.
pub(crate) fn describe(error: ReadError, file: &ListedFile) -> Result<(u64, Failure)> {
    let quoting = "close the quote, or set quote=\"none\" if quotes are plain text in this file";
    let limit = MAX_RECORD_BYTES >> 20;
    Ok(match error {
        ReadError::Io(cause) => return Err(file.failed()(cause)),
        ReadError::UnclosedQuote { line } => {
            (line, Failure::data("a quote opens here and never closes").help(quoting))
        }
        ReadError::LastEscape { line } => (
            line,
            Failure::data("the file ends with an escape character")
                .help("check that the file is whole, or set escape=\"none\""),
        ),
        ReadError::TooLong { line, in_quotes: true } => (
            line,
            Failure::data(format!(
                "a quote opens here and does not close within the record limit of {limit} MiB"
            ))
            .help(quoting),
        ),
        ReadError::TooLong { line, .. } => (
            line,
            Failure::data(format!("the record is longer than the limit of {limit} MiB"))
                .help("check the format and the line endings"),
        ),
    })
}
