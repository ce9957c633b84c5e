//! A driver's rows in; typed batches out.
//!
//! Most values travel as text, which every type has and which loses nothing. Each column's type was
//! chosen to hold all its values, so reading that text never rounds.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, Int64Builder, ListArray, NullBufferBuilder,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::arrow::error::ArrowError;

use super::driver::{Deliver, DriverMessage, Fault, Selection, Visit, batch_of};

pub(super) const BATCH_ROWS: usize = 8192;
pub(super) const BATCH_BYTES: usize = 8 << 20;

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

/// Makes batches of the rows that `read` visits.
pub(super) fn gather(
    selection: &Selection,
    deliver: Deliver<'_>,
    read: impl FnOnce(Visit<'_>) -> Result<(), DriverMessage>,
) -> Result<(), Fault> {
    let schema = &selection.schema;
    let mut columns: Vec<_> =
        schema.fields().iter().map(|field| Values::new(field.data_type())).collect();
    let mut finish = |columns: &mut [Values], rows: usize| {
        let arrays =
            columns.iter_mut().zip(schema.fields()).map(|(column, field)| column.finish(field));
        Ok(deliver(batch_of(schema, arrays.collect::<Result<_, _>>()?, rows)?)?)
    };
    let (mut rows, mut bytes) = (0, 0);
    let mut fault = None;
    let ended = read(&mut |cells| {
        bytes +=
            columns.iter_mut().zip(cells).map(|(column, cell)| column.add(cell)).sum::<usize>();
        rows += 1;
        if rows >= BATCH_ROWS || bytes >= BATCH_BYTES {
            bytes = 0;
            fault = finish(&mut columns, std::mem::take(&mut rows)).err();
        }
        if fault.is_some() { Err(DriverMessage::new()) } else { Ok(()) }
    });
    fault.map_or(Ok(()), Err)?;
    ended?;
    finish(&mut columns, rows)
}

/// One column of a batch, not yet typed.
pub(super) struct Values {
    data_type: DataType,
    values: BinaryBuilder,
    /// The values instead, while all are SQLite's numbers of the column's type. A float is its bits.
    numbers: Option<Int64Builder>,
    /// In a column of lists: each row's length, and whether it has a list.
    lengths: Vec<usize>,
    nulls: NullBufferBuilder,
}

impl Values {
    pub fn new(data_type: &DataType) -> Self {
        Self {
            data_type: data_type.clone(),
            values: BinaryBuilder::with_capacity(0, 0),
            numbers: matches!(data_type, DataType::Int64 | DataType::Float64)
                .then(|| Int64Builder::with_capacity(0)),
            lengths: Vec::new(),
            nulls: NullBufferBuilder::new(0),
        }
    }

    /// Returns about how many bytes it takes.
    #[inline]
    pub fn add(&mut self, cell: &Cell<'_>) -> usize {
        let before = self.values.values_slice().len();
        match (cell, &self.data_type, &mut self.numbers) {
            (Cell::Null, _, Some(numbers)) => numbers.append_null(),
            (&Cell::Integer(number), DataType::Int64, Some(numbers)) => {
                numbers.append_value(number)
            }
            (&Cell::Real(number), DataType::Float64, Some(numbers)) => {
                numbers.append_value(number.to_bits() as i64)
            }
            (_, _, Some(_)) => {
                self.spell_numbers();
                return self.add(cell);
            }
            (Cell::List(items), ..) => {
                self.values.extend(items.iter().copied());
                self.lengths.push(items.len());
                self.nulls.append_non_null();
            }
            (_, DataType::List(_), _) => {
                self.lengths.push(0);
                self.nulls.append_null();
            }
            (Cell::Null, ..) => self.values.append_null(),
            (Cell::Text(bytes), ..) | (Cell::Blob(bytes), DataType::Binary, _) => {
                self.values.append_value(bytes)
            }
            (other, ..) => self.values.append_value(other.to_string()),
        }
        self.values.values_slice().len() - before + size_of::<i128>()
    }

    /// Holds the column as text from now on.
    #[cold]
    fn spell_numbers(&mut self) {
        let numbers = self.numbers.take().map(|mut numbers| numbers.finish());
        for number in numbers.iter().flatten() {
            self.add(&match (number, &self.data_type) {
                (None, _) => Cell::Null,
                (Some(bits), DataType::Float64) => Cell::Real(f64::from_bits(bits as u64)),
                (Some(number), _) => Cell::Integer(number),
            });
        }
    }

    /// The values so far. It is ready for the next batch.
    pub fn finish(&mut self, field: &Field) -> Result<ArrayRef, Fault> {
        let values: ArrayRef = Arc::new(self.values.finish());
        let array = match (&self.data_type, self.numbers.as_mut().map(Int64Builder::finish)) {
            (DataType::Float64, Some(bits)) => {
                Ok(Arc::new(bits.unary::<_, Float64Type>(|bits| f64::from_bits(bits as u64)))
                    as ArrayRef)
            }
            (_, Some(numbers)) => Ok(Arc::new(numbers) as ArrayRef),
            (DataType::List(item), _) => typed(&values, item.data_type()).and_then(|values| {
                let offsets = OffsetBuffer::from_lengths(self.lengths.drain(..));
                let list =
                    ListArray::try_new(Arc::clone(item), offsets, values, self.nulls.finish());
                Ok(Arc::new(list?) as ArrayRef)
            }),
            (other, _) => typed(&values, other),
        };
        array.map_err(|error| unreadable(field, error))
    }
}

pub(super) fn unreadable(field: &Field, cause: impl fmt::Display) -> Fault {
    Fault::Value(format!(
        "column `{}` cannot be read ({cause}); convert it in a <Query>",
        field.name()
    ))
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
