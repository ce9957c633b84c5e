//! Key values: which rows have one, and how they are stored. NaN counts as null, and -0 as 0.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StringArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::Result;

use super::function::Function;
use super::text::{canonical_text, has_canonical_text};

/// `has_key(value, …)`: whether any value is not null.
pub const HAS_KEY: Function = Function {
    name: "has_key",
    arguments: 1,
    returns: |_| Ok(DataType::Boolean),
    kernel: |arguments| {
        let present = has_key(&arguments.arrays_from(0)?)?;
        let present = present
            .map_or_else(|| BooleanBuffer::new_set(arguments.rows()), NullBuffer::into_inner);
        Ok(Arc::new(BooleanArray::new(present, None)))
    },
};

/// `key_value(value)`: the value that stands for all those that give the same key.
pub const KEY_VALUE: Function = Function {
    name: "key_value",
    arguments: 1,
    returns: |types| Ok(types[0].clone()),
    kernel: |arguments| {
        let array = arguments.array(0)?;
        Ok(cast(&key_value(&array)?, array.data_type())?)
    },
};

/// `key_text(value)`: the text that the URI hashes.
pub const KEY_TEXT: Function = Function {
    name: "key_text",
    arguments: 1,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| Ok(Arc::new(key_text(&arguments.array(0)?)?)),
};

/// `qualified_key(qualifier, value, …)`: the qualifier and each value's key text, with `:` between
/// them, or null if every value is. `\` escapes, and `\N` is a null value, so no two keys give one text.
pub const QUALIFIED_KEY: Function = Function {
    name: "qualified_key",
    arguments: 2,
    returns: |types| match types.iter().all(has_canonical_text) {
        true => Ok(DataType::Utf8),
        false => datafusion::common::plan_err!("a list or a struct cannot be a key"),
    },
    kernel: |arguments| {
        let parts = arguments.arrays_from(0)?.iter().map(key_text).collect::<Result<Vec<_>>>()?;
        let text = |row: usize| {
            let part = |part: &StringArray| match part.is_valid(row) {
                true => part.value(row).replace('\\', "\\\\").replace(':', "\\:"),
                false => "\\N".into(),
            };
            let has_key = parts[1..].iter().any(|part| part.is_valid(row));
            has_key.then(|| parts.iter().map(part).collect::<Vec<_>>().join(":"))
        };
        Ok(Arc::new((0..arguments.rows()).map(text).collect::<StringArray>()))
    },
};

/// The rows in which some column is not null; `None` means all.
pub fn has_key(columns: &[ArrayRef]) -> Result<Option<NullBuffer>> {
    let mut any: Option<BooleanBuffer> = None;
    for column in columns {
        let nulls = match column.data_type() {
            DataType::Dictionary(_, values) if !values.is_floating() => column.logical_nulls(),
            _ => key_value(column)?.logical_nulls(),
        };
        match nulls.filter(|nulls| nulls.null_count() > 0) {
            Some(nulls) => {
                any = Some(any.map_or_else(|| nulls.inner().clone(), |any| &any | nulls.inner()))
            }
            None => return Ok(None),
        }
    }
    Ok(any.map(NullBuffer::new))
}

/// The text that a URI hashes.
pub fn key_text(array: &ArrayRef) -> Result<StringArray> {
    canonical_text(&key_value(array)?)
}

fn key_value(array: &ArrayRef) -> Result<ArrayRef> {
    // Adding zero turns -0 into 0.
    Ok(match array.data_type() {
        DataType::Float64 => Arc::new(
            array
                .as_primitive::<Float64Type>()
                .unary_opt::<_, Float64Type>(|x| (!x.is_nan()).then_some(x + 0.0)),
        ),
        DataType::Float32 => Arc::new(
            array
                .as_primitive::<Float32Type>()
                .unary_opt::<_, Float32Type>(|x| (!x.is_nan()).then_some(x + 0.0)),
        ),
        DataType::Float16 => key_value(&cast(array, &DataType::Float32)?)?,
        DataType::Dictionary(_, values) => key_value(&cast(array, values)?)?,
        _ => Arc::clone(array),
    })
}
