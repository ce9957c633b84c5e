//! JSON values, as they are written, in; an array of the type that was found to hold them out.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, StringArray, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::DataType;
use table2graph_udfs::parse_text;

use super::json_shape::{OWN_TEXT, items, members};
use crate::common::failure::{Failure, Result};

pub(super) fn column(mut values: Vec<Option<&str>>, data_type: &DataType) -> Result<ArrayRef> {
    values.iter_mut().for_each(|value| *value = value.filter(|text| *text != "null"));
    let nulls = Some(NullBuffer::from_iter(values.iter().map(Option::is_some)));
    let changed = |error: serde_json::Error| {
        Failure::data(format!("a file changed during the build: {error}"))
    };
    Ok(match data_type {
        DataType::List(item) => {
            let mut all = Vec::new();
            let mut lengths = Vec::new();
            for value in values {
                let before = all.len();
                match value {
                    Some(list) if list.starts_with('[') => {
                        all.extend(items(list).map_err(changed)?.map(Some))
                    }
                    one => all.extend(one.map(Some)),
                }
                lengths.push(all.len() - before);
            }
            Arc::new(ListArray::try_new(
                Arc::clone(item),
                OffsetBuffer::from_lengths(lengths),
                column(all, item.data_type())?,
                nulls,
            )?)
        }
        DataType::Struct(fields) => {
            let places: HashMap<&str, usize> =
                fields.iter().enumerate().map(|(at, field)| (field.name().as_str(), at)).collect();
            let mut columns = vec![vec![None; values.len()]; fields.len()];
            for (row, value) in values.into_iter().enumerate() {
                let members = match value {
                    Some(object) if object.starts_with('{') => members(object).map_err(changed)?,
                    text => text.map(|text| (OWN_TEXT.into(), text)).into_iter().collect(),
                };
                for (name, value) in members {
                    places
                        .get(name.as_ref())
                        .into_iter()
                        .for_each(|&at| columns[at][row] = Some(value));
                }
            }
            let columns = columns
                .into_iter()
                .zip(fields)
                .map(|(values, field)| column(values, field.data_type()));
            Arc::new(StructArray::try_new(fields.clone(), columns.collect::<Result<_>>()?, nulls)?)
        }
        DataType::Utf8 => {
            let texts = values.into_iter().map(|value| value.map(text).transpose());
            Arc::new(texts.collect::<Result<StringArray, _>>().map_err(changed)?)
        }
        other => parse_text(&StringArray::from(values), other, None)?,
    })
}

/// A string's own text, or any other value's JSON.
fn text(value: &str) -> serde_json::Result<Cow<'_, str>> {
    Ok(match value.strip_prefix('"') {
        Some(_) if value.contains('\\') => serde_json::from_str::<String>(value)?.into(),
        Some(rest) => rest[..rest.len() - 1].into(),
        None => value.into(),
    })
}
