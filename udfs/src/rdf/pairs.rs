//! A pair is what a triple says of its subject: the predicate, a space, and the object.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListBuilder, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use crate::function::{Arguments, Function, plain_text};

/// `pair_predicate(pair)`.
pub const PAIR_PREDICATE: Function = Function {
    name: "pair_predicate",
    arguments: 1,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| halves(arguments, 0),
};

/// `pair_object(pair)`.
pub const PAIR_OBJECT: Function =
    Function { name: "pair_object", kernel: |arguments| halves(arguments, 1), ..PAIR_PREDICATE };

/// `pair_objects(predicate, pairs)`: the objects of those with the predicate, or null if there are none.
pub const OBJECTS: Function = Function {
    name: "pair_objects",
    arguments: 2,
    returns: |_| Ok(DataType::new_list(DataType::Utf8, true)),
    kernel: objects,
};

fn halves(arguments: &Arguments, half: usize) -> Result<ArrayRef> {
    let pairs = plain_text(&arguments.array(0)?)?;
    Ok(Arc::new(pairs.iter().map(|pair| pair?.splitn(2, ' ').nth(half)).collect::<StringArray>()))
}

fn objects(arguments: &Arguments) -> Result<ArrayRef> {
    let start = format!("{} ", arguments.setting(0)?.unwrap_or_default());
    let lists = arguments.array(1)?;
    let lists = lists.as_list::<i32>();
    let mut out = ListBuilder::new(StringBuilder::new());
    let pairs = plain_text(lists.values())?;
    for range in lists.offsets().windows(2) {
        let objects =
            (range[0]..range[1]).map(|item| pairs.value(item as usize).strip_prefix(&start));
        let count = objects.flatten().map(|object| out.values().append_value(object)).count();
        out.append(count > 0);
    }
    Ok(Arc::new(out.finish()))
}
