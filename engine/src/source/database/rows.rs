//! A driver's rows in; typed batches out.
//!
//! Values travel as text, which every type has and which loses nothing. Each column's type was
//! chosen to hold all its values, so reading that text never rounds.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, ListArray, NullBufferBuilder, RecordBatch,
    RecordBatchOptions,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::arrow::error::ArrowError;

use super::driver::DriverMessage;

const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub(super) enum Cell<'a> {
    Null,
    /// Text, or the bytes of a binary column.
    Text(&'a [u8]),
    List(Vec<Option<&'a [u8]>>),
    /// Only SQLite, where each value has its own type, gives the rest.
    Integer(i64),
    Real(f64),
    Blob(&'a [u8]),
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Cell::Null | Cell::List(_) => Ok(()),
            Cell::Text(bytes) => f.write_str(&String::from_utf8_lossy(bytes)),
            Cell::Integer(number) => number.fmt(f),
            Cell::Real(number) if number.is_infinite() => {
                f.write_str(if number > 0.0 { "Infinity" } else { "-Infinity" })
            }
            Cell::Real(number) => number.fmt(f),
            Cell::Blob(bytes) => bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
        }
    }
}

/// The rows of one batch, not yet typed.
pub(super) struct Gathered {
    schema: SchemaRef,
    columns: Vec<Values>,
    rows: usize,
    bytes: usize,
}

struct Values {
    values: BinaryBuilder,
    /// In a column of lists: each row's length, and whether it has a list.
    lengths: Vec<usize>,
    nulls: NullBufferBuilder,
}

impl Gathered {
    pub fn new(schema: SchemaRef) -> Self {
        let values = |_| Values {
            values: BinaryBuilder::with_capacity(0, 0),
            lengths: Vec::new(),
            nulls: NullBufferBuilder::new(0),
        };
        Self { columns: schema.fields().iter().map(values).collect(), schema, rows: 0, bytes: 0 }
    }

    /// Adds a row, and returns the batch if that fills it.
    pub fn add(&mut self, cells: &[Cell<'_>]) -> Option<Self> {
        for ((column, cell), field) in self.columns.iter_mut().zip(cells).zip(self.schema.fields())
        {
            let before = column.values.values_slice().len();
            match (cell, field.data_type()) {
                (Cell::List(items), _) => {
                    column.values.extend(items.iter().copied());
                    column.lengths.push(items.len());
                    column.nulls.append_non_null();
                }
                (_, DataType::List(_)) => {
                    column.lengths.push(0);
                    column.nulls.append_null();
                }
                (Cell::Null, _) => column.values.append_null(),
                (Cell::Text(bytes), _) | (Cell::Blob(bytes), DataType::Binary) => {
                    column.values.append_value(bytes)
                }
                (other, _) => column.values.append_value(other.to_string()),
            }
            self.bytes += column.values.values_slice().len() - before + size_of::<i128>();
        }
        self.rows += 1;
        (self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES)
            .then(|| std::mem::replace(self, Self::new(Arc::clone(&self.schema))))
    }

    pub fn typed(self) -> Result<RecordBatch, DriverMessage> {
        let column = |(mut column, field): (Values, &Arc<Field>)| {
            let values: ArrayRef = Arc::new(column.values.finish());
            let typed = match field.data_type() {
                DataType::List(item) => typed(&values, item.data_type()).and_then(|values| {
                    let offsets = OffsetBuffer::from_lengths(column.lengths);
                    let list = ListArray::try_new(
                        Arc::clone(item),
                        offsets,
                        values,
                        column.nulls.finish(),
                    );
                    Ok(Arc::new(list?) as ArrayRef)
                }),
                other => typed(&values, other),
            };
            typed.map_err(|error| {
                format!(
                    "column `{}` cannot be read ({error}); convert it in a <Query>",
                    field.name()
                )
            })
        };
        let columns = self.columns.into_iter().zip(self.schema.fields()).map(column);
        let columns = columns.collect::<Result<_, _>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(self.rows));
        RecordBatch::try_new_with_options(self.schema, columns, &rows)
            .map_err(|error| error.to_string())
    }
}

fn typed(bytes: &ArrayRef, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    if *data_type == DataType::Binary {
        return Ok(Arc::clone(bytes));
    }
    let strictly = CastOptions { safe: false, ..Default::default() };
    let text = cast_with_options(bytes, &DataType::Utf8, &strictly)?;
    match data_type {
        // The text is in UTC. Reading it as local time spares a look-up of the zone for each value.
        DataType::Timestamp(unit, Some(zone)) => {
            let local = cast_with_options(&text, &DataType::Timestamp(*unit, None), &strictly)?;
            let instants =
                local.as_primitive::<datafusion::arrow::datatypes::TimestampMicrosecondType>();
            Ok(Arc::new(instants.clone().with_timezone(Arc::clone(zone))))
        }
        _ if text.data_type() == data_type => Ok(text),
        _ => cast_with_options(&text, data_type, &strictly),
    }
}
