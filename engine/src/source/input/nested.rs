//! Nested values whose fields a file names otherwise than its table does, or lacks.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, StructArray, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::error::ArrowError;

/// The names of the fields of each struct in a type, depth first.
pub(crate) fn field_names(data_type: &DataType) -> Vec<String> {
    match data_type {
        DataType::Struct(fields) => fields
            .iter()
            .flat_map(|field| {
                [field.name().clone()].into_iter().chain(field_names(field.data_type()))
            })
            .collect(),
        DataType::List(item) | DataType::Map(item, _) => field_names(item.data_type()),
        _ => Vec::new(),
    }
}

/// The values as a `target`, whose [`field_names`] in the file are `names`. A field that they lack is null.
pub(crate) fn conform(
    values: &ArrayRef,
    target: &DataType,
    names: &[String],
) -> Result<ArrayRef, ArrowError> {
    match (values.data_type(), target) {
        (DataType::Struct(_), DataType::Struct(_)) => {
            Ok(Arc::new(fields(values.as_struct(), target, names, false)?))
        }
        (DataType::List(_), DataType::List(item)) => {
            let (_, offsets, items, nulls) = values.as_list::<i32>().clone().into_parts();
            let items = conform(&items, item.data_type(), names)?;
            Ok(Arc::new(ListArray::try_new(Arc::clone(item), offsets, items, nulls)?))
        }
        (DataType::LargeList(item), DataType::List(_)) => {
            let list = cast_with_options(values, &DataType::List(Arc::clone(item)), &strictly())?;
            conform(&list, target, names)
        }
        (DataType::Map(..), DataType::Map(entry, is_sorted)) => {
            let (_, offsets, entries, nulls, _) = values.as_map().clone().into_parts();
            let entries = fields(&entries, entry.data_type(), names, true)?;
            Ok(Arc::new(MapArray::try_new(Arc::clone(entry), offsets, entries, nulls, *is_sorted)?))
        }
        _ => cast_with_options(values, target, &strictly()),
    }
}

pub(crate) fn strictly() -> CastOptions<'static> {
    CastOptions { safe: false, ..Default::default() }
}

/// Writers differ in what they call a map's key and value, so those go `by_position`.
fn fields(
    values: &StructArray,
    target: &DataType,
    mut names: &[String],
    by_position: bool,
) -> Result<StructArray, ArrowError> {
    let mismatch = || ArrowError::CastError(format!("its values are not of type {target}"));
    let DataType::Struct(fields) = target else { return Err(mismatch()) };
    let mut columns = Vec::new();
    for (position, field) in fields.iter().enumerate() {
        let own = names.split_off(..=field_names(field.data_type()).len()).ok_or_else(mismatch)?;
        let found = if by_position {
            values.columns().get(position)
        } else {
            values.column_by_name(&own[0])
        };
        columns.push(match found {
            Some(column) => conform(column, field.data_type(), &own[1..])?,
            None => new_null_array(field.data_type(), values.len()),
        });
    }
    StructArray::try_new(fields.clone(), columns, values.nulls().cloned())
}
