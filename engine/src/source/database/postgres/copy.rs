//! The bytes of a binary `COPY` in; typed batches out.
//!
//! After a header, each row is its number of fields and then each field behind its length, which is -1
//! for null. A row of -1 fields ends the data. Numbers are big-endian, and times count from the year 2000.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, NullBufferBuilder, PrimitiveArray, RecordBatch,
};
use datafusion::arrow::datatypes::*;
use tokio_postgres::types::{FromSql, Type};

use crate::source::database::driver::{Fault, batch_of};
use crate::source::database::rows::{BATCH_BYTES, BATCH_ROWS, Cell, Values, unreadable};

const SIGNATURE: &[u8; 11] = b"PGCOPY\n\xff\r\n\0";
const DAYS_TO_2000: i64 = 10_957;
/// The years 1 to 9999, in days since 1970.
const CALENDAR: RangeInclusive<i64> = -719_162..=2_932_896;
const MICROSECONDS_IN_DAY: i64 = 86_400_000_000;

/// Whether values of the type travel in the server's binary form. Others are cast to text first.
pub(super) fn is_binary(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Utf8 | DataType::Decimal256(..) | DataType::List(_))
}

pub(super) struct CopyDecoder {
    schema: SchemaRef,
    bytes: Vec<u8>,
    /// Where the first row that is not yet whole starts. `None` before the header.
    next: Option<usize>,
    /// The fields of the whole rows, row after row.
    fields: Vec<Option<Range<u32>>>,
    rows: usize,
    pub has_ended: bool,
}

impl CopyDecoder {
    pub fn new(schema: SchemaRef) -> Self {
        Self {
            schema,
            bytes: Vec::new(),
            next: None,
            fields: Vec::new(),
            rows: 0,
            has_ended: false,
        }
    }

    /// Takes more bytes, and returns whether a batch is full.
    pub fn add(&mut self, bytes: &[u8]) -> Result<bool, Fault> {
        self.bytes.extend_from_slice(bytes);
        if self.bytes.len() > i32::MAX as usize {
            return Err(Fault::Driver("a row is larger than 2 GiB".into()));
        }
        if self.next.is_none() {
            let extension = self.word::<4>(SIGNATURE.len() + 4).map(u32::from_be_bytes);
            self.next = extension.map(|bytes| SIGNATURE.len() + 8 + bytes as usize);
            if self.next.is_some() && !self.bytes.starts_with(SIGNATURE) {
                return Err(Fault::Driver("the server's COPY is not in the binary format".into()));
            }
        }
        while let Some(end) = self.next.and_then(|start| self.row(start)) {
            self.next = Some(end);
            self.rows += 1;
        }
        self.fields.truncate(self.rows * self.schema.fields().len());
        Ok(self.rows >= BATCH_ROWS || self.rows > 0 && self.bytes.len() >= BATCH_BYTES)
    }

    #[inline(always)]
    fn word<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.bytes.get(at..)?.first_chunk().copied()
    }

    /// Notes the fields of the row at `at`, and returns its end if it is whole.
    #[inline(always)]
    fn row(&mut self, mut at: usize) -> Option<usize> {
        let count = i16::from_be_bytes(self.word(at)?);
        self.has_ended = count < 0;
        at += 2;
        // With no column in use, the query gives one that is not.
        for column in 0..usize::try_from(count).ok()? {
            let length = u32::try_from(i32::from_be_bytes(self.word(at)?)).ok();
            let start = at as u32 + 4;
            at = (start + length.unwrap_or(0)) as usize;
            if column < self.schema.fields().len() {
                self.fields.push(length.map(|length| start..start + length));
            }
        }
        (at <= self.bytes.len()).then_some(at)
    }

    /// The whole rows so far.
    pub fn batch(&mut self) -> Result<RecordBatch, Fault> {
        let width = self.schema.fields().len();
        let column = |(index, field): (usize, &FieldRef)| {
            let places = self.fields.iter().skip(index).step_by(width);
            let cells = places.map(|place| {
                place.as_ref().map(|place| &self.bytes[place.start as usize..place.end as usize])
            });
            column(cells, field)
        };
        let columns =
            self.schema.fields().iter().enumerate().map(column).collect::<Result<_, _>>()?;
        self.bytes.drain(..self.next.replace(0).unwrap_or(0));
        self.fields.clear();
        batch_of(&self.schema, columns, std::mem::take(&mut self.rows))
    }
}

fn column<'a>(
    cells: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
    field: &Field,
) -> Result<ArrayRef, Fault> {
    let data_type = field.data_type();
    let array = match *data_type {
        DataType::Boolean => {
            let flags: BooleanArray = cells.map(|cell| Some(cell? != [0])).collect();
            Some(Arc::new(flags) as ArrayRef)
        }
        DataType::Int64 => each::<Int64Type>(cells, data_type, integer),
        DataType::Float32 => each::<Float32Type>(cells, data_type, |bytes| {
            bytes.try_into().ok().map(f32::from_be_bytes)
        }),
        DataType::Float64 => each::<Float64Type>(cells, data_type, |bytes| {
            bytes.try_into().ok().map(f64::from_be_bytes)
        }),
        DataType::Date32 => each::<Date32Type>(cells, data_type, |bytes| {
            let days = integer(bytes)?.checked_add(DAYS_TO_2000)?;
            CALENDAR.contains(&days).then_some(days as i32)
        }),
        DataType::Time64(_) => each::<Time64MicrosecondType>(cells, data_type, |bytes| {
            integer(bytes).filter(|time| (0..MICROSECONDS_IN_DAY).contains(time))
        }),
        DataType::Timestamp(..) => each::<TimestampMicrosecondType>(cells, data_type, |bytes| {
            let time = integer(bytes)?.checked_add(DAYS_TO_2000 * MICROSECONDS_IN_DAY)?;
            CALENDAR.contains(&time.div_euclid(MICROSECONDS_IN_DAY)).then_some(time)
        }),
        DataType::Decimal128(precision, scale) => {
            each::<Decimal128Type>(cells, data_type, |bytes| {
                numeric(bytes, scale)
                    .filter(|&value| Decimal128Type::is_valid_decimal_precision(value, precision))
            })
        }
        _ => return from_text(cells, field),
    };
    array.ok_or_else(|| unreadable(field, format!("a value does not fit {data_type}")))
}

/// `None` if `read` refuses a value.
fn each<'a, T: ArrowPrimitiveType>(
    cells: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
    data_type: &DataType,
    read: impl Fn(&[u8]) -> Option<T::Native>,
) -> Option<ArrayRef> {
    let mut values = Vec::with_capacity(cells.len());
    let mut nulls = NullBufferBuilder::new(cells.len());
    for cell in cells {
        values.push(cell.map_or(Some(T::Native::default()), &read)?);
        nulls.append(cell.is_some());
    }
    let array = PrimitiveArray::<T>::new(values.into(), nulls.finish());
    Some(Arc::new(array.with_data_type(data_type.clone())))
}

#[inline(always)]
fn integer(bytes: &[u8]) -> Option<i64> {
    match bytes.len() {
        2 => bytes.try_into().ok().map(|bytes| i16::from_be_bytes(bytes).into()),
        4 => bytes.try_into().ok().map(|bytes| i32::from_be_bytes(bytes).into()),
        _ => bytes.try_into().ok().map(i64::from_be_bytes),
    }
}

/// A `numeric` times `10^scale`, if that is whole. It is its number of digits, the weight of the first, its
/// sign, its own scale, and then digits in base 10,000.
fn numeric(bytes: &[u8], scale: i8) -> Option<i128> {
    const POWERS_OF_TEN: [u16; 5] = [1, 10, 100, 1000, 10_000];
    let [_, weight, sign, _, digits @ ..] = bytes.as_chunks::<2>().0 else { return None };
    let is_negative = match u16::from_be_bytes(*sign) {
        0 => false,
        0x4000 => true,
        _ => return None,
    };
    // How many decimal digits of the result are still to come.
    let mut places = 4 * (i32::from(i16::from_be_bytes(*weight)) + 1) + i32::from(scale);
    let mut value = 0u128;
    for digit in digits.iter().copied().map(u16::from_be_bytes) {
        let kept = places.clamp(0, 4) as usize;
        let divisor = POWERS_OF_TEN[4 - kept];
        (digit % divisor == 0).then_some(())?;
        value =
            value.checked_mul(POWERS_OF_TEN[kept].into())?.checked_add((digit / divisor).into())?;
        places -= 4;
    }
    if places > 0 && value > 0 {
        value = value.checked_mul(10u128.checked_pow(places as u32)?)?;
    }
    i128::try_from(value).ok().map(|value| if is_negative { -value } else { value })
}

/// A column of text, of bytes, or of arrays of either.
fn from_text<'a>(
    cells: impl Iterator<Item = Option<&'a [u8]>>,
    field: &Field,
) -> Result<ArrayRef, Fault> {
    let mut values = Values::new(field.data_type());
    for cell in cells {
        values.add(&match (cell, field.data_type()) {
            (None, _) => Cell::Null,
            // Its items are taken as bytes, whatever their type.
            (Some(array), DataType::List(_)) => Cell::List(
                Vec::from_sql(&Type::BYTEA_ARRAY, array)
                    .map_err(|error| unreadable(field, error))?,
            ),
            (Some(text), _) => Cell::Text(text),
        });
    }
    values.finish(field)
}
