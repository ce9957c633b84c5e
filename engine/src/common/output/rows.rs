//! A query's rows as a table, CSV or JSON.

use std::io::{BufWriter, Write};

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::Schema;
use table2graph_planner::names;

use super::csv::{Field, Quoting, header, records};
use super::table::TextTable;
use super::values::{json_object, json_writer, texts};
use crate::common::failure::{Failure, Result};

/// How rows are printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RowFormat {
    /// Aligned, for reading. In a long result, a column widens where a longer value first comes.
    Table,
    /// With a header. Null is an empty field, and empty text is `""`.
    Csv,
    /// An array with one object for each row.
    Json,
}

pub(crate) struct RowWriter<'a> {
    format: RowFormat,
    names: Vec<String>,
    out: &'a mut (dyn Write + Send),
    /// Output that is not yet written. Holding the header back keeps it from a query that fails at once.
    pending: Vec<u8>,
    rows: usize,
    table: TextTable,
}

impl<'a> RowWriter<'a> {
    pub fn new(format: RowFormat, schema: &Schema, out: &'a mut (dyn Write + Send)) -> Self {
        let names = names::distinct(schema.fields().iter().map(|field| field.name().clone()));
        let pending = match format {
            RowFormat::Csv => header(&names, Quoting::Minimal),
            RowFormat::Json => b"[".to_vec(),
            RowFormat::Table => Vec::new(),
        };
        Self { table: TextTable::new(&names), format, names, out, pending, rows: 0 }
    }

    /// Fits a table in so many columns of text.
    pub fn within(mut self, width: Option<usize>) -> Self {
        self.table.most_width = width;
        self
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if self.format == RowFormat::Json {
            let columns = batch.columns().iter().map(json_writer).collect::<Result<Vec<_>>>()?;
            for row in 0..batch.num_rows() {
                self.pending.extend_from_slice(if self.rows + row > 0 { b",\n" } else { b"\n" });
                json_object(
                    self.names.iter().map(String::as_str).zip(&columns),
                    row,
                    &mut self.pending,
                );
            }
        } else if self.format == RowFormat::Csv {
            let fields = batch.columns().iter().map(|values| Field::of(values, Quoting::Minimal));
            records(&fields.collect::<Result<Vec<_>>>()?, batch.num_rows(), &mut self.pending);
        } else {
            let columns = batch.columns().iter().map(texts).collect::<Result<Vec<_>>>()?;
            for row in 0..batch.num_rows() {
                let fields =
                    columns.iter().map(|column| column.is_valid(row).then(|| column.value(row)));
                self.table.add(fields);
                if self.table.is_full() {
                    self.print_table()?;
                }
            }
        }
        self.rows += batch.num_rows();
        self.flush()
    }

    pub fn finish(mut self) -> Result<()> {
        match self.format {
            RowFormat::Json => {
                self.pending.extend_from_slice(if self.rows > 0 { b"\n]\n" } else { b"]\n" })
            }
            RowFormat::Csv => {}
            RowFormat::Table => {
                self.print_table()?;
                self.pending = self.table.end();
            }
        }
        self.flush()
    }

    fn print_table(&mut self) -> Result<()> {
        let mut out = BufWriter::with_capacity(64 << 10, &mut *self.out);
        let printed = self.table.print(&mut |line| out.write_all(line));
        printed.and_then(|()| out.flush()).map_err(Failure::io("write", "the result"))
    }

    fn flush(&mut self) -> Result<()> {
        let pending = std::mem::take(&mut self.pending);
        self.out
            .write_all(&pending)
            .and_then(|()| self.out.flush())
            .map_err(Failure::io("write", "the result"))
    }
}

/// Text with its control characters escaped, so that data cannot drive a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    text.chars().for_each(|c| {
        if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) }
    });
    shown
}
