//! `INTERSECT ALL` and `EXCEPT ALL`.
//!
//! DataFusion plans them as joins that keep or drop every copy of a row. Here the copies on each side
//! are numbered, and the join takes that number as a further column, so each copy meets one other.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder,
};

use crate::names::column;

const COPIES: [&str; 2] = ["$left_copy", "$right_copy"];

pub(super) fn rewrite(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    // Only a set operation is planned as a join in which nulls are equal.
    let join = match &node {
        LogicalPlan::Join(join)
            if join.null_equality == NullEquality::NullEqualsNull
                && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_))) =>
        {
            join
        }
        _ => return Ok(Transformed::no(node)),
    };
    let numbered = |side: &Arc<LogicalPlan>, values: Vec<Expr>, name: &str| {
        let copy = row_number().partition_by(values).build()?.alias(name);
        LogicalPlanBuilder::from(Arc::clone(side)).window([copy])?.build().map(Arc::new)
    };
    let (left_values, right_values) = join.on.iter().cloned().unzip();
    let by_copy = Join::try_new(
        numbered(&join.left, left_values, COPIES[0])?,
        numbered(&join.right, right_values, COPIES[1])?,
        join.on.iter().cloned().chain([COPIES.map(column).into()]).collect(),
        None,
        join.join_type,
        join.join_constraint,
        join.null_equality,
        false,
    )?;
    let columns = join.schema.columns().into_iter().map(Expr::Column);
    LogicalPlanBuilder::new(LogicalPlan::Join(by_copy))
        .project(columns)?
        .build()
        .map(Transformed::yes)
}
