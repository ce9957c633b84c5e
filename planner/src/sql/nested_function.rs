//! `nested_expression('upper("$1")', name)`: the value of some SQL over numbered inputs.
//!
//! It is how [one part](super::syntax::nested) of a deep expression is planned apart from the rest.
//! The text is a literal argument, so an executor needs nothing but the plan to evaluate it.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::sql::planner::PlannerContext;
use datafusion::sql::sqlparser::ast;

use super::context::Context;
use super::parse::Sql;
use super::{SqlError, standard, syntax, users_functions};

pub(super) const NAME: &str = "nested_expression";
/// The cache starts again when it has this many parts.
const MAX_CACHED: usize = 4096;

/// The function that evaluates one part of a deep expression, to register where plans are decoded.
pub fn nested_expression() -> Arc<ScalarUDF> {
    Arc::new(ScalarUDF::new_from_impl(Nested(Signature::variadic_any(Volatility::Immutable))))
}

pub(super) fn input_name(index: usize) -> String {
    format!("${}", index + 1)
}

pub(super) fn parse(text: &str) -> Result<ast::Expr, SqlError> {
    let sql = Sql::new(text)?;
    sql.parse(sql.tokens.clone(), |parser| parser.parse_expr())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Nested(Signature);

impl ScalarUDFImpl for Nested {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        plan_err!("the type of {NAME} depends on its text")
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        let text = arguments.scalar_arguments.first().copied().flatten();
        let part = Part::of(text, arguments.arg_fields)?;
        Ok(Arc::new(Field::new(NAME, part.data_type, true)))
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let Some((ColumnarValue::Scalar(text), inputs)) = arguments.args.split_first() else {
            return plan_err!("{NAME} takes a text literal first");
        };
        let part = Part::of(Some(text), &arguments.arg_fields)?;
        let rows = arguments.number_rows;
        let batch = RecordBatch::try_new_with_options(
            part.inputs,
            inputs.iter().map(|input| input.to_array(rows)).collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?;
        part.expr.evaluate(&batch)?.cast_to(arguments.return_field.data_type(), None)
    }
}

#[derive(Clone)]
struct Part {
    inputs: SchemaRef,
    expr: Arc<dyn PhysicalExpr>,
    data_type: DataType,
}

impl Part {
    /// The first of `arguments` is that of the text.
    fn of(text: Option<&ScalarValue>, arguments: &[FieldRef]) -> Result<Self> {
        type Cache = HashMap<(String, Vec<DataType>), Part>;
        static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);
        let cache = || CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(Some(text)) = text.and_then(ScalarValue::try_as_str) else {
            return plan_err!("{NAME} takes a text literal first");
        };
        let types = arguments[1..].iter().map(|field| field.data_type().clone()).collect();
        let key: (_, Vec<_>) = (text.to_owned(), types);
        if let Some(known) = cache().get(&key) {
            return Ok(known.clone());
        }
        // The lock is free meanwhile, as planning a part looks its own parts up.
        let part = Self::plan(text, &key.1)?;
        let mut cache = cache();
        if cache.len() >= MAX_CACHED {
            cache.clear();
        }
        cache.insert(key, part.clone());
        Ok(part)
    }

    fn plan(text: &str, types: &[DataType]) -> Result<Self> {
        static STATE: LazyLock<SessionState> = LazyLock::new(|| {
            let mut builder = SessionStateBuilder::new_with_default_features();
            builder.scalar_functions().get_or_insert_default().extend(users_functions());
            builder.build()
        });
        let field = |(index, data_type): (usize, &DataType)| {
            Field::new(input_name(index), data_type.clone(), true)
        };
        let inputs = Arc::new(Schema::new(types.iter().enumerate().map(field).collect::<Vec<_>>()));
        let schema = Arc::new(DFSchema::try_from(Arc::clone(&inputs))?);
        let mut parsed = parse(text).map_err(|error| plan_datafusion_err!("{}", error.message))?;
        syntax::nested::cut(&mut parsed, &STATE);
        let context = Context { state: &STATE, tables: &[] };
        let expr = context.planner().sql_to_expr(parsed, &schema, &mut PlannerContext::new())?;
        let expr = standard::compile(standard::expression(expr, &schema)?, &schema, &STATE)?;
        Ok(Self { data_type: expr.data_type(&inputs)?, inputs, expr })
    }
}
