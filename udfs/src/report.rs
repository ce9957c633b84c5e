//! Functions that put places, keys and values into errors and rejects.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::logical_expr::ColumnarValue;

use super::function::{Arguments, BadValue, Function};
use super::key::key_text;
use super::text::{canonical_text, has_canonical_text};

/// `fail_if(condition, value, part, …)`: the value, unless the condition holds in some row.
/// The error joins the parts: literals as they are, and that row's values quoted.
pub const FAIL_IF: Function = Function {
    name: "fail_if",
    arguments: 3,
    returns: |types| Ok(types[1].clone()),
    kernel: fail_if,
};

/// `show_key(value, …)`: the key text of one value, or a JSON array of those of several.
pub const SHOW_KEY: Function =
    Function { name: "show_key", arguments: 1, returns: |_| Ok(DataType::Utf8), kernel: show_key };

/// `step(number, starts, values)`: the value that goes with the last start not above the number.
/// Both lists are literals, and the starts ascend.
pub const STEP: Function = Function {
    name: "step",
    arguments: 3,
    returns: |types| match &types[2] {
        DataType::List(item) => Ok(item.data_type().clone()),
        other => plan_err!("step takes a list of values, not {other}"),
    },
    kernel: step,
};

fn fail_if(arguments: &Arguments) -> Result<ArrayRef> {
    let condition = arguments.array(0)?;
    let Some(row) = condition.as_boolean().iter().position(|holds| holds == Some(true)) else {
        return arguments.array(1);
    };
    let mut reason = String::new();
    for part in &arguments.values()[2..] {
        reason += &match part {
            ColumnarValue::Scalar(literal) => literal.to_string(),
            ColumnarValue::Array(values) if values.is_null(row) => "null".to_owned(),
            ColumnarValue::Array(values) if has_canonical_text(values.data_type()) => {
                BadValue::quote(canonical_text(&values.slice(row, 1))?.value(0))
            }
            ColumnarValue::Array(values) => BadValue::quote(&array_value_to_string(values, row)?),
        };
    }
    Err(BadValue { reason, value: None }.into())
}

fn show_key(arguments: &Arguments) -> Result<ArrayRef> {
    let mut columns = arguments.arrays_from(0)?.iter().map(key_text).collect::<Result<Vec<_>>>()?;
    if columns.len() == 1 {
        return Ok(Arc::new(columns.remove(0)));
    }
    let shown = |row| {
        let part = |column: &StringArray| {
            serde_json::Value::from(column.is_valid(row).then(|| column.value(row)))
        };
        columns.iter().map(part).collect::<serde_json::Value>().to_string()
    };
    Ok(Arc::new(StringArray::from_iter_values((0..arguments.rows()).map(shown))))
}

fn step(arguments: &Arguments) -> Result<ArrayRef> {
    let [
        _,
        ColumnarValue::Scalar(ScalarValue::List(starts)),
        ColumnarValue::Scalar(ScalarValue::List(values)),
    ] = arguments.values()
    else {
        return exec_err!("step takes two literal lists");
    };
    let numbers = arguments.array(0)?;
    let starts = starts.value(0);
    let starts = starts.as_primitive::<Int64Type>().values();
    let index =
        |number: i64| (starts.partition_point(|&start| start <= number) as u32).checked_sub(1);
    let indices: UInt32Array =
        numbers.as_primitive::<Int64Type>().iter().map(|number| index(number?)).collect();
    Ok(take(&values.value(0), &indices, None)?)
}
