//! The types that a graph stores, their names, and the type that holds two others without loss.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use table2graph_mappings::ColumnType;

/// The one layout that stands for a type's values: plain text and lists, instants in UTC, and only
/// units that Parquet can name.
pub fn plain(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        LargeUtf8 | Utf8View => Utf8,
        LargeBinary | BinaryView => Binary,
        Float16 => Float32,
        Date64 => Date32,
        Time32(_) => Time32(TimeUnit::Millisecond),
        Timestamp(unit, zone) => {
            Timestamp((*unit).max(TimeUnit::Millisecond), zone.as_ref().map(|_| "UTC".into()))
        }
        &Decimal32(precision, scale) | &Decimal64(precision, scale) => {
            plain(&Decimal128(precision, scale))
        }
        &Decimal128(precision, scale) if scale < 0 => {
            decimal(precision + scale.unsigned_abs(), 0).unwrap_or(Utf8)
        }
        Dictionary(_, values) => plain(values),
        RunEndEncoded(_, values) => plain(values.data_type()),
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => DataType::new_list(plain(item.data_type()), true),
        Struct(fields) => Struct(
            fields
                .iter()
                .map(|field| Field::new(field.name(), plain(field.data_type()), true))
                .collect(),
        ),
        other => other.clone(),
    }
}

/// Whether Parquet and the merge rules take a [`plain`] type.
pub(crate) fn can_store(data_type: &DataType) -> bool {
    match data_type {
        DataType::Interval(_) | DataType::Union(..) => false,
        DataType::List(item) => can_store(item.data_type()),
        DataType::Struct(fields) => {
            !fields.is_empty() && fields.iter().all(|field| can_store(field.data_type()))
        }
        other => table2graph_udfs::can_merge(other),
    }
}

/// The [`plain`] type that holds every value of both, if there is one.
pub fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    widen_in_order(a, b).or_else(|| widen_in_order(b, a))
}

fn widen_in_order(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    match (a, b) {
        _ if a == b => Some(a.clone()),
        (Null, _) => Some(b.clone()),
        (Float32, Float64) => Some(Float64),
        (Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32, Float32 | Float64) => Some(Float64),
        (Date32, Timestamp(_, None)) | (Time32(_), Time64(_)) => Some(b.clone()),
        (Time64(x), Time64(y)) => Some(Time64(*x.max(y))),
        (Duration(x), Duration(y)) => Some(Duration(*x.max(y))),
        (Timestamp(x, zone), Timestamp(y, other)) if zone == other => {
            Some(Timestamp(*x.max(y), zone.clone()))
        }
        (FixedSizeBinary(_), FixedSizeBinary(_) | Binary) => Some(Binary),
        (List(x), List(y)) => Some(DataType::new_list(widen(x.data_type(), y.data_type())?, true)),
        _ if a.is_integer() && b.is_integer() => {
            let holds = |wide: &DataType, narrow: &DataType| match (
                wide.is_signed_integer(),
                narrow.is_signed_integer(),
            ) {
                (true, false) => wide.primitive_width() > narrow.primitive_width(),
                (false, true) => false,
                _ => wide.primitive_width() >= narrow.primitive_width(),
            };
            let integers = [a.clone(), b.clone(), Int16, Int32, Int64];
            Some(
                integers
                    .into_iter()
                    .find(|wide| holds(wide, a) && holds(wide, b))
                    .unwrap_or(Decimal128(20, 0)),
            )
        }
        _ => {
            let (a_whole, a_scale) = digits(a)?;
            let (b_whole, b_scale) = digits(b)?;
            let scale = a_scale.max(b_scale);
            decimal(a_whole.max(b_whole) + scale, scale)
        }
    }
}

/// The digits before and after the point that an exact type can need.
fn digits(data_type: &DataType) -> Option<(u8, u8)> {
    use DataType::*;
    Some(match *data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            let scale = u8::try_from(scale).ok()?;
            (precision.checked_sub(scale)?, scale)
        }
        _ => return None,
    })
}

fn decimal(precision: u8, scale: u8) -> Option<DataType> {
    match precision {
        ..=38 => Some(DataType::Decimal128(precision, scale as i8)),
        39..=76 => Some(DataType::Decimal256(precision, scale as i8)),
        _ => None,
    }
}

/// The type that a `<Column>` declares.
pub fn declared(column_type: ColumnType) -> DataType {
    match column_type {
        ColumnType::String => DataType::Utf8,
        ColumnType::Int => DataType::Int64,
        ColumnType::Float => DataType::Float64,
        ColumnType::Decimal(precision, scale) => DataType::Decimal128(precision, scale),
        ColumnType::Bool => DataType::Boolean,
        ColumnType::Date => DataType::Date32,
        ColumnType::Time => DataType::Time64(TimeUnit::Microsecond),
        ColumnType::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        ColumnType::TimestampTz => {
            DataType::Timestamp(TimeUnit::Microsecond, Some(Arc::from("UTC")))
        }
    }
}

/// A type in the mapping author's words.
pub fn name(data_type: &DataType) -> String {
    use DataType::*;
    match plain(data_type) {
        Utf8 => "string".into(),
        Int64 => "int".into(),
        Float64 => "float".into(),
        Boolean => "bool".into(),
        Date32 => "date".into(),
        Time32(_) | Time64(_) => "time".into(),
        Timestamp(_, None) => "timestamp".into(),
        Timestamp(..) => "timestamptz".into(),
        Duration(_) => "duration".into(),
        Interval(_) => "interval".into(),
        Binary | FixedSizeBinary(_) => "binary".into(),
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            format!("decimal({precision},{scale})")
        }
        List(item) => format!("list<{}>", name(item.data_type())),
        Struct(_) => "struct".into(),
        Map(..) => "map".into(),
        other => other.to_string().to_lowercase(),
    }
}
