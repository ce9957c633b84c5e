//! A graph's values as Bolt's, and fingerprints that are the same for a value here and on the server.

use std::fmt::{self, Write};

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::arrow::temporal_conversions::{as_date, as_datetime, as_time};
use neo4rs::{BoltList, BoltNull, BoltType};
use xxhash_rust::xxh3::xxh3_128;

use crate::common::failure::{Failure, Result};
use crate::common::output::texts;
use crate::export::delimited::Typed;

pub(super) const NULL: BoltType = BoltType::Null(BoltNull);

/// A column's values, as the importer would read them from an export.
pub(super) fn bolt_values(values: &ArrayRef, typed: &Typed) -> Result<Vec<BoltType>> {
    if !typed.is_array {
        return scalars(values, typed.type_name);
    }
    let lists = values.as_list::<i32>();
    let list = |items: Option<ArrayRef>| match items.filter(|items| !items.is_empty()) {
        Some(items) => Ok(BoltType::List(BoltList { value: scalars(&items, typed.type_name)? })),
        None => Ok(NULL),
    };
    lists.iter().map(list).collect()
}

fn scalars(values: &ArrayRef, type_name: &str) -> Result<Vec<BoltType>> {
    fn each<T: Into<BoltType>>(values: impl IntoIterator<Item = Option<T>>) -> Vec<BoltType> {
        values.into_iter().map(|value| value.map_or(NULL, Into::into)).collect()
    }
    match (type_name, values.data_type()) {
        ("string", DataType::Utf8) => Ok(each(values.as_string::<i32>())),
        ("string", _) => Ok(each(&texts(values)?)),
        ("long", _) => Ok(each(cast(values, &DataType::Int64)?.as_primitive::<Int64Type>())),
        (_, DataType::Boolean) => Ok(each(values.as_boolean())),
        (_, DataType::Float64) => Ok(each(values.as_primitive::<Float64Type>())),
        (_, DataType::Float32) => {
            let widened = |value: f32| value.to_string().parse().unwrap_or(f64::from(value));
            Ok(each(values.as_primitive::<Float32Type>().iter().map(|value| value.map(widened))))
        }
        (_, data_type) => {
            let ticks = cast(values, &DataType::Int64)?;
            let out_of_range = || Failure::data("a date or time is beyond the year 262,000");
            let value = |ticks: Option<i64>| match ticks {
                Some(ticks) => temporal(data_type, ticks).ok_or_else(out_of_range),
                None => Ok(NULL),
            };
            ticks.as_primitive::<Int64Type>().iter().map(value).collect()
        }
    }
}

fn temporal(data_type: &DataType, ticks: i64) -> Option<BoltType> {
    use TimeUnit::*;
    Some(match data_type {
        DataType::Date32 => as_date::<Date32Type>(ticks)?.into(),
        DataType::Time32(Second) => as_time::<Time32SecondType>(ticks)?.into(),
        DataType::Time32(_) => as_time::<Time32MillisecondType>(ticks)?.into(),
        DataType::Time64(Microsecond) => as_time::<Time64MicrosecondType>(ticks)?.into(),
        DataType::Time64(_) => as_time::<Time64NanosecondType>(ticks)?.into(),
        DataType::Timestamp(unit, zone) => {
            let local = match unit {
                Second => as_datetime::<TimestampSecondType>(ticks),
                Millisecond => as_datetime::<TimestampMillisecondType>(ticks),
                Microsecond => as_datetime::<TimestampMicrosecondType>(ticks),
                Nanosecond => as_datetime::<TimestampNanosecondType>(ticks),
            }?;
            if zone.is_some() { local.and_utc().fixed_offset().into() } else { local.into() }
        }
        _ => return None,
    })
}

/// Hashes parts of an element, in any order.
#[derive(Default)]
pub(super) struct Fingerprint {
    sum: u128,
    text: String,
}

impl Fingerprint {
    /// Of what identifies a relationship.
    pub fn of_edge<'a>(
        &mut self,
        label: &str,
        [from, to]: [&str; 2],
        key: impl Iterator<Item = (&'a str, &'a BoltType)>,
    ) -> [u8; 16] {
        self.add(format_args!("ends {from}{to}"));
        self.of_content([label].into_iter(), key)
    }

    /// A null property is none.
    pub fn of_content<'a, 'b>(
        &mut self,
        labels: impl Iterator<Item = &'a str>,
        properties: impl Iterator<Item = (&'b str, &'b BoltType)>,
    ) -> [u8; 16] {
        labels.for_each(|label| self.add(format_args!("label {label}")));
        for (name, value) in properties {
            match value {
                BoltType::Null(_) => {}
                BoltType::String(text) => {
                    self.add(format_args!("{}:{name}'{}", name.len(), text.value))
                }
                // The debug form shows a value's type and all its digits.
                other => self.add(format_args!("{}:{name}{other:?}", name.len())),
            }
        }
        std::mem::take(&mut self.sum).to_be_bytes()
    }

    fn add(&mut self, part: fmt::Arguments<'_>) {
        self.text.clear();
        // Writing to a string cannot fail.
        let _ = self.text.write_fmt(part);
        self.sum = self.sum.wrapping_add(xxh3_128(self.text.as_bytes()));
    }
}

pub(super) fn uri_text(uri: [u8; 16]) -> String {
    format!("{:032x}", u128::from_be_bytes(uri))
}

/// The URI that a text is, if it is one as we write them.
pub(super) fn parse_uri(text: &str) -> Option<[u8; 16]> {
    let is_ours =
        text.len() == 32 && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
    u128::from_str_radix(text, 16).ok().filter(|_| is_ours).map(u128::to_be_bytes)
}
