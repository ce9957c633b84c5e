//! One value as JSON or as plain text.
//!
//! Decimals keep all their digits, and floats the shortest that read back as themselves. Dates,
//! times, binary and floats that are not finite are written as canonical text.

use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Float32Type, Float64Type};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use serde::Serialize;
use table2graph_planner::types::plain;
use table2graph_udfs::{canonical_writer, has_canonical_text};

use crate::common::failure::{Failure, Result};

/// Appends the value in a row.
pub(crate) type ValueWriter = Box<dyn Fn(usize, &mut Vec<u8>)>;

pub(crate) fn json_string(text: &str, out: &mut Vec<u8>) {
    // Writing text to a vector cannot fail.
    let _ = serde_json::to_writer(out, text);
}

/// Writes values as JSON, nulls too.
pub(crate) fn json_writer(array: &ArrayRef) -> Result<ValueWriter> {
    let nulls = array.logical_nulls();
    let array = in_plain_layout(array)?;
    let write: ValueWriter = match array.data_type() {
        DataType::Utf8 => {
            Box::new(move |row, out| json_string(array.as_string::<i32>().value(row), out))
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            sequence(*b"[]", list.offsets().to_vec(), json_writer(list.values())?)
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let key = text_writer(map.keys())?;
            let value = json_writer(map.values())?;
            let entry = move |row: usize, out: &mut Vec<u8>| {
                quoted(&key, row, out);
                out.push(b':');
                value(row, out);
            };
            sequence(*b"{}", map.offsets().to_vec(), Box::new(entry))
        }
        DataType::Struct(fields) => {
            let fields = fields.clone();
            let columns =
                array.as_struct().columns().iter().map(json_writer).collect::<Result<Vec<_>>>()?;
            Box::new(move |row, out| {
                json_object(
                    fields.iter().map(|field| field.name().as_str()).zip(&columns),
                    row,
                    out,
                )
            })
        }
        DataType::Float32 | DataType::Float64 => {
            let text = text_writer(&array)?;
            let wide = cast(&array, &DataType::Float64)?;
            let wide = wide.as_primitive::<Float64Type>().values().clone();
            Box::new(
                move |row, out| {
                    if wide[row].is_finite() { text(row, out) } else { quoted(&text, row, out) }
                },
            )
        }
        other if other.is_numeric() || other == &DataType::Boolean => text_writer(&array)?,
        other => {
            let text = text_writer(&array)?;
            let needs_no_escape = has_canonical_text(other);
            Box::new(move |row, out| {
                if !needs_no_escape {
                    return quoted(&text, row, out);
                }
                out.push(b'"');
                text(row, out);
                out.push(b'"');
            })
        }
    };
    Ok(match nulls {
        Some(nulls) => Box::new(move |row, out| {
            if nulls.is_null(row) { out.extend_from_slice(b"null") } else { write(row, out) }
        }),
        None => write,
    })
}

/// Writes values that are not null as plain text. Nested ones are JSON.
pub(crate) fn text_writer(array: &ArrayRef) -> Result<ValueWriter> {
    let array = in_plain_layout(array)?;
    Ok(match array.data_type() {
        DataType::List(_) | DataType::Map(..) | DataType::Struct(_) => json_writer(&array)?,
        DataType::Float64 => floats::<Float64Type>(&array)?,
        DataType::Float32 => floats::<Float32Type>(&array)?,
        other if has_canonical_text(other) && !other.is_decimal() => canonical_writer(&array)?,
        _ => {
            let formatter = ArrayFormatter::try_new(&array, &FormatOptions::new())?;
            let mut bytes = Vec::new();
            let mut ends = vec![0];
            for row in 0..array.len() {
                write!(bytes, "{}", formatter.value(row)).map_err(Failure::internal)?;
                ends.push(bytes.len());
            }
            Box::new(move |row, out| out.extend_from_slice(&bytes[ends[row]..ends[row + 1]]))
        }
    })
}

/// The plain text of each value.
pub(crate) fn texts(column: &ArrayRef) -> Result<StringArray> {
    let write = text_writer(column)?;
    let nulls = column.logical_nulls();
    let mut bytes = Vec::new();
    let text = |row: usize| {
        nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| {
            bytes.clear();
            write(row, &mut bytes);
            String::from_utf8_lossy(&bytes).into_owned()
        })
    };
    Ok((0..column.len()).map(text).collect())
}

pub(super) fn json_object<'a>(
    members: impl Iterator<Item = (&'a str, &'a ValueWriter)>,
    row: usize,
    out: &mut Vec<u8>,
) {
    out.push(b'{');
    for (index, (name, value)) in members.enumerate() {
        out.extend_from_slice(if index > 0 { b"," } else { b"" });
        json_string(name, out);
        out.push(b':');
        value(row, out);
    }
    out.push(b'}');
}

fn floats<T: ArrowPrimitiveType<Native: Serialize + Into<f64>>>(
    array: &ArrayRef,
) -> Result<ValueWriter> {
    let values = array.as_primitive::<T>().values().clone();
    let canonical_text = canonical_writer(array)?;
    Ok(Box::new(move |row, out| match values[row].into().is_finite() {
        true => drop(serde_json::to_writer(out, &values[row])),
        false => canonical_text(row, out),
    }))
}

fn in_plain_layout(array: &ArrayRef) -> Result<ArrayRef> {
    let wanted = plain(array.data_type());
    Ok(if &wanted == array.data_type() { Arc::clone(array) } else { cast(array, &wanted)? })
}

fn quoted(text: &ValueWriter, row: usize, out: &mut Vec<u8>) {
    let mut bytes = Vec::new();
    text(row, &mut bytes);
    json_string(&String::from_utf8_lossy(&bytes), out);
}

fn sequence(brackets: [u8; 2], offsets: Vec<i32>, item: ValueWriter) -> ValueWriter {
    Box::new(move |row, out| {
        out.push(brackets[0]);
        for index in offsets[row]..offsets[row + 1] {
            out.extend_from_slice(if index > offsets[row] { b"," } else { b"" });
            item(index as usize, out);
        }
        out.push(brackets[1]);
    })
}
