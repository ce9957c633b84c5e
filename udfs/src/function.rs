//! The glue between a plain kernel and DataFusion's scalar function interface.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// The one function that gives another value on each call.
pub(crate) const VOLATILE: &str = "sparql_anew";

/// A fault in the data, as opposed to one in a plan or in storage.
#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
pub struct BadValue {
    /// The cause and the remedy.
    pub reason: String,
    /// The offending value, where there is just one.
    pub value: Option<String>,
}

impl BadValue {
    /// `value` is quoted, shortened, before `problem`.
    pub(crate) fn of(value: &str, problem: &str) -> DataFusionError {
        BadValue {
            reason: format!("{} {problem}", Self::quote(value)),
            value: Some(value.to_owned()),
        }
        .into()
    }

    /// A value as messages show it: in backticks, on one line, and short.
    pub fn quote(value: &str) -> String {
        let mut shown = String::from("`");
        for character in value.chars().take(200) {
            match character.is_control() {
                true => shown.extend(character.escape_default()),
                false => shown.push(character),
            }
        }
        shown + if value.chars().nth(200).is_some() { "…`" } else { "`" }
    }

    /// The bad value behind an error, if that is its cause.
    pub fn behind(error: &DataFusionError) -> Option<&BadValue> {
        match error.find_root() {
            DataFusionError::External(cause) => cause.downcast_ref(),
            _ => None,
        }
    }
}

impl From<BadValue> for DataFusionError {
    fn from(bad: BadValue) -> Self {
        DataFusionError::External(Box::new(bad))
    }
}

/// A scalar function: its name, its typing rule and its kernel.
#[derive(Debug, Clone, Copy)]
pub struct Function {
    /// The name in plans.
    pub name: &'static str,
    /// How many arguments it needs at least.
    pub(crate) arguments: usize,
    pub(crate) returns: fn(&[DataType]) -> Result<DataType>,
    pub(crate) kernel: fn(&Arguments) -> Result<ArrayRef>,
}

impl Function {
    /// The function, for a registry.
    pub fn udf(&self) -> Arc<ScalarUDF> {
        let is_volatile = self.name == VOLATILE;
        let signature = Signature::variadic_any(if is_volatile {
            Volatility::Volatile
        } else {
            Volatility::Immutable
        });
        Arc::new(ScalarUDF::new_from_impl(Udf { function: *self, signature }))
    }

    /// A call to it.
    pub fn call(&self, arguments: impl IntoIterator<Item = Expr>) -> Expr {
        self.udf().call(arguments.into_iter().collect())
    }
}

/// The arguments of one call, on one batch.
pub(crate) struct Arguments(ScalarFunctionArgs);

impl Arguments {
    pub fn rows(&self) -> usize {
        self.0.number_rows
    }

    pub fn values(&self) -> &[ColumnarValue] {
        &self.0.args
    }

    pub fn array(&self, index: usize) -> Result<ArrayRef> {
        self.0.args[index].to_array(self.rows())
    }

    pub fn arrays_from(&self, first: usize) -> Result<Vec<ArrayRef>> {
        (first..self.0.args.len()).map(|index| self.array(index)).collect()
    }

    /// A literal text argument; `None` if it is null.
    pub fn setting(&self, index: usize) -> Result<Option<&str>> {
        match &self.0.args[index] {
            ColumnarValue::Scalar(scalar) => scalar.try_as_str(),
            ColumnarValue::Array(_) => None,
        }
        .ok_or_else(|| exec_datafusion_err!("argument {} must be a text literal", index + 1))
    }
}

/// Any of Arrow's text layouts, as the plain one.
pub(crate) fn plain_text(array: &dyn Array) -> Result<StringArray> {
    Ok(cast(array, &DataType::Utf8)?.as_string().clone())
}

#[derive(Debug)]
struct Udf {
    function: Function,
    signature: Signature,
}

impl PartialEq for Udf {
    fn eq(&self, other: &Self) -> bool {
        self.function.name == other.function.name
    }
}

impl Eq for Udf {}

impl Hash for Udf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.function.name.hash(state);
    }
}

impl ScalarUDFImpl for Udf {
    fn name(&self) -> &str {
        self.function.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let Function { name, arguments, returns, .. } = self.function;
        if types.len() < arguments {
            return datafusion::common::plan_err!("{name} needs at least {arguments} arguments");
        }
        returns(types)
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        (self.function.kernel)(&Arguments(arguments)).map(ColumnarValue::Array)
    }
}
