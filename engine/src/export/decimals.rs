//! Turns decimals into floats, for loaders that cannot compute with them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, ListArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType;
use table2graph_udfs::canonical_text;

use crate::common::failure::{Failure, Result};

/// A float holds any decimal of so many digits.
const SAFE_DIGITS: usize = 15;

/// How decimals are written where the format has none that can be compared and summed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimals {
    /// With all their digits, even if only text can hold those.
    #[default]
    Exact,
    /// As the nearest 64-bit floats. Keys stay exact.
    Float,
}

/// The type that decimals, or lists of them, have as floats.
pub(super) fn float_type(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::List(item) if item.data_type().is_decimal() => {
            Some(DataType::List(Arc::new(item.as_ref().clone().with_data_type(DataType::Float64))))
        }
        other => other.is_decimal().then_some(DataType::Float64),
    }
}

/// The nearest floats, and how many of them differ from their decimals when they are printed.
pub(super) fn as_floats(values: &ArrayRef) -> Result<(ArrayRef, usize)> {
    if let Some(list) = values.as_list_opt::<i32>() {
        let (field, offsets, items, nulls) = list.clone().into_parts();
        let first = offsets[0];
        let used = items.slice(first as usize, (offsets[list.len()] - first) as usize);
        let (floats, rounded) = as_floats(&used)?;
        let field = Arc::new(field.as_ref().clone().with_data_type(DataType::Float64));
        let offsets = OffsetBuffer::from_lengths(offsets.lengths());
        return Ok((Arc::new(ListArray::try_new(field, offsets, floats, nulls)?), rounded));
    }
    let mut rounded = 0;
    // Parsing the digits rounds once. Dividing by a power of ten would round twice.
    let mut float = |text: &str| {
        let float: f64 = text.parse().map_err(Failure::internal)?;
        rounded += usize::from(text.len() > SAFE_DIGITS && float.to_string() != text);
        Result::<f64>::Ok(float)
    };
    let texts = canonical_text(values)?;
    let floats = texts.iter().map(|text| text.map(&mut float).transpose());
    let floats: Float64Array = floats.collect::<Result<_>>()?;
    Ok((Arc::new(floats), rounded))
}
