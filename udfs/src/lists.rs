//! Functions that give lists: the positions that `unnest` walks, and a node's extra labels.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, ListBuilder, StringBuilder, UInt32Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, plan_err};

use super::function::{Arguments, BadValue, Function, plain_text};

/// `positions(list, …)`: the list 0, 1, … of the lists' one length. A null list has length 0.
pub const POSITIONS: Function = Function {
    name: "positions",
    arguments: 1,
    returns: |types| match types.iter().all(|data_type| matches!(data_type, DataType::List(_))) {
        true => Ok(DataType::new_list(DataType::UInt32, true)),
        false => plan_err!("only a list can be unnested"),
    },
    kernel: positions,
};

/// `labels(own, text_or_list, …)`: all the texts but null, the empty text and the node's own label.
pub const LABELS: Function = Function {
    name: "labels",
    arguments: 2,
    returns: |_| Ok(DataType::new_list(DataType::Utf8, true)),
    kernel: labels,
};

fn positions(arguments: &Arguments) -> Result<ArrayRef> {
    let lists = arguments.arrays_from(0)?;
    let lists: Vec<&ListArray> = lists.iter().map(AsArray::as_list).collect();
    let length = |list: &ListArray, row| {
        if list.is_valid(row) { list.value_length(row) as usize } else { 0 }
    };
    let mut lengths = Vec::with_capacity(arguments.rows());
    for row in 0..arguments.rows() {
        let first = length(lists[0], row);
        if let Some(other) =
            lists[1..].iter().map(|list| length(list, row)).find(|&other| other != first)
        {
            let reason = format!(
                "lists that are unnested together have {first} and {other} elements; \
                 make them equally long, or unnest them in separate mappings"
            );
            return Err(BadValue { reason, value: None }.into());
        }
        lengths.push(first);
    }
    let values = UInt32Array::from_iter_values(lengths.iter().flat_map(|&length| 0..length as u32));
    let field = Arc::new(Field::new_list_field(DataType::UInt32, true));
    Ok(Arc::new(ListArray::try_new(
        field,
        OffsetBuffer::from_lengths(lengths),
        Arc::new(values),
        None,
    )?))
}

fn labels(arguments: &Arguments) -> Result<ArrayRef> {
    let own = arguments.setting(0)?;
    let arrays = arguments.arrays_from(1)?;
    let mut columns = Vec::new();
    for array in &arrays {
        let list = array.as_list_opt::<i32>();
        columns.push((list, plain_text(list.map_or(array, ListArray::values).as_ref())?));
    }
    let mut out = ListBuilder::new(StringBuilder::new());
    for row in 0..arguments.rows() {
        for (list, text) in &columns {
            let items = match list {
                None => row..row + 1,
                Some(list) if list.is_null(row) => 0..0,
                Some(list) => list.offsets()[row] as usize..list.offsets()[row + 1] as usize,
            };
            let labels = items.filter(|&item| text.is_valid(item)).map(|item| text.value(item));
            out.values()
                .extend(labels.filter(|&label| !label.is_empty() && Some(label) != own).map(Some));
        }
        out.append(true);
    }
    Ok(Arc::new(out.finish()))
}
