//! `TIMESTAMP` with no precision has microseconds, as in standard SQL. DataFusion gives it nanoseconds, which
//! reach only the year 2262.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, TryCast, cast, try_cast};
use datafusion::sql::sqlparser::ast::{DataType as SqlType, TimezoneInfo};

/// The name of a cast's field tells this type from `TIMESTAMP(6)`.
const NO_PRECISION: &str = "timestamp with no precision";

#[derive(Debug)]
pub(crate) struct Timestamps {
    /// That of `TIMESTAMP WITH TIME ZONE`.
    pub zone: Option<Arc<str>>,
}

impl TypePlanner for Timestamps {
    fn plan_type_field(&self, sql_type: &SqlType) -> Result<Option<FieldRef>> {
        let SqlType::Timestamp(None, zone) = sql_type else { return Ok(None) };
        let has_zone = matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
        let data_type =
            DataType::Timestamp(TimeUnit::Microsecond, self.zone.clone().filter(|_| has_zone));
        Ok(Some(Arc::new(Field::new(NO_PRECISION, data_type, true))))
    }
}

/// A number that is cast to that type counts the units that it does in DataFusion: seconds in a `CAST` of a
/// 64-bit integer, and otherwise nanoseconds.
pub(super) fn from_number(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let (Expr::Cast(Cast { expr: operand, field })
    | Expr::TryCast(TryCast { expr: operand, field })) = &expr
    else {
        return Ok(Transformed::no(expr));
    };
    let (DataType::Timestamp(_, zone), NO_PRECISION) = (field.data_type(), field.name().as_str())
    else {
        return Ok(Transformed::no(expr));
    };
    let is_strict = matches!(expr, Expr::Cast(_));
    let convert = if is_strict { cast } else { try_cast };
    let counting = |unit| convert(*operand.clone(), DataType::Timestamp(unit, zone.clone()));
    let operand = match operand.get_type(schema)? {
        DataType::Int64 if is_strict => counting(TimeUnit::Second),
        number if number.is_numeric() => counting(TimeUnit::Nanosecond),
        _ => *operand.clone(),
    };
    // The new cast has no name, which a plan would lose on its way to a cluster.
    Ok(Transformed::yes(convert(operand, field.data_type().clone())))
}
