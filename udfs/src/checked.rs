//! Arithmetic that fails on overflow. DataFusion's operators wrap around, or exceed a decimal's precision.

use datafusion::arrow::array::{ArrayRef, AsArray, Datum, new_empty_array};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Decimal256Type};
use datafusion::arrow::error::ArrowError;
use datafusion::common::Result;
use datafusion::logical_expr::{ColumnarValue, Operator};

use super::function::{Arguments, Function};

type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError>;

macro_rules! checked {
    ($name:literal, $kernel:path) => {
        Function {
            name: $name,
            arguments: 2,
            returns: |types| result_type(types, $kernel),
            kernel: |arguments| compute(arguments, $kernel),
        }
    };
}

/// Each operator, and the function that stands for it. The operands must be coerced already.
pub const CHECKED_ARITHMETIC: [(Operator, Function); 3] = [
    (Operator::Plus, checked!("checked_add", numeric::add)),
    (Operator::Minus, checked!("checked_subtract", numeric::sub)),
    (Operator::Multiply, checked!("checked_multiply", numeric::mul)),
];

fn result_type(types: &[DataType], kernel: Kernel) -> Result<DataType> {
    Ok(kernel(&new_empty_array(&types[0]), &new_empty_array(&types[1]))?.data_type().clone())
}

fn compute(arguments: &Arguments, kernel: Kernel) -> Result<ArrayRef> {
    let left = arguments.array(0)?;
    let result = match &arguments.values()[1] {
        ColumnarValue::Scalar(right) => kernel(&left, &right.to_scalar()?),
        ColumnarValue::Array(right) => kernel(&left, right),
    }?;
    match *result.data_type() {
        DataType::Decimal128(precision, _) => {
            result.as_primitive::<Decimal128Type>().validate_decimal_precision(precision)?
        }
        DataType::Decimal256(precision, _) => {
            result.as_primitive::<Decimal256Type>().validate_decimal_precision(precision)?
        }
        _ => {}
    }
    Ok(result)
}
