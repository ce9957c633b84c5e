//! Subqueries in expressions.
//!
//! DataFusion makes `IN` a join that says whether a match was found, so it never gives unknown. Its
//! one join that minds nulls takes only some `NOT IN`s, cannot spill and cannot be partitioned. Here
//! a second, small subquery says whether a miss is unknown.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{bool_or, count, first_value};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, case, lit,
};
use table2graph_udfs::FAIL_IF;

use super::correlation;
use crate::names::column;
use crate::sql::error::SqlError;

/// A subquery is read again to look for nulls, so nested ones double. They may grow to this.
const MAX_REPEATED_NODES: usize = 500;

/// With `only_truth`, as in `WHERE`, it does not matter whether the expression is false or unknown.
pub(super) fn rewrite(
    expr: Expr,
    schema: &DFSchema,
    only_truth: bool,
) -> Result<Transformed<Expr>> {
    let passes_on = matches!(
        expr,
        Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }) | Expr::Alias(_)
    );
    let operands =
        expr.map_children(|operand| rewrite(operand, schema, only_truth && passes_on))?;
    operands.transform_data(|expr| {
        Ok(Transformed::yes(match expr {
            Expr::InSubquery(test) if correlation::is_one_aggregate(&test.subquery)? => {
                let equals = (*test.expr).eq(Expr::ScalarSubquery(test.subquery));
                if test.negated { !equals } else { equals }
            }
            Expr::Exists(test) if correlation::is_one_aggregate(&test.subquery)? => {
                lit(!test.negated)
            }
            Expr::SetComparison(test) if correlation::is_one_aggregate(&test.subquery)? => {
                let value = Box::new(Expr::ScalarSubquery(test.subquery));
                Expr::BinaryExpr(BinaryExpr::new(test.expr, test.op, value))
            }
            Expr::InSubquery(test) if test.negated || !only_truth => three_valued(test, schema)?,
            Expr::ScalarSubquery(subquery)
                if subquery.outer_ref_columns.is_empty()
                    && subquery.subquery.max_rows().is_none_or(|rows| rows > 1) =>
            {
                at_most_one_row(&subquery)?
            }
            other => return Ok(Transformed::no(other)),
        }))
    })
}

/// `a IN ((SELECT …))` is no list. DataFusion would find that out only later.
pub(super) fn from_list(expr: Expr) -> Transformed<Expr> {
    match &expr {
        Expr::InList(list) if let [Expr::ScalarSubquery(rows)] = &list.list[..] => {
            let test = InSubquery::new(list.expr.clone(), rows.clone(), list.negated);
            Transformed::yes(Expr::InSubquery(test))
        }
        _ => Transformed::no(expr),
    }
}

fn three_valued(test: InSubquery, schema: &DFSchema) -> Result<Expr> {
    let InSubquery { expr: subject, subquery, negated } = test;
    let found = Expr::InSubquery(InSubquery::new(subject.clone(), subquery.clone(), false));
    let mut value = found.is_true();
    if subject.nullable(schema)? || subquery.subquery.schema().field(0).is_nullable() {
        check_repeatable(&subject, &subquery.subquery)?;
        value =
            value.or(miss_is_unknown(*subject, &subquery)?.and(lit(ScalarValue::Boolean(None))));
    }
    Ok(if negated { !value } else { value })
}

/// Whether the subquery has a null, or has any row while the subject is null. It is never unknown.
fn miss_is_unknown(subject: Expr, subquery: &Subquery) -> Result<Expr> {
    let is_null = only_column(subquery).is_null();
    if subquery.outer_ref_columns.is_empty() {
        // Over no rows this is null.
        let has_null = changed(subquery, |rows| rows.aggregate(NO_GROUPS, [bool_or(is_null)]))?;
        return case(Expr::ScalarSubquery(has_null))
            .when(lit(true), lit(true))
            .when(lit(false), subject.is_null())
            .otherwise(lit(false));
    }
    let exists = |subquery| Expr::Exists(Exists::new(subquery, false));
    let nulls = changed(subquery, |rows| rows.filter(is_null))?;
    Ok(exists(nulls).or(subject.is_null().and(exists(subquery.clone()))))
}

fn check_repeatable(subject: &Expr, subquery: &LogicalPlan) -> Result<()> {
    let mut nodes = 0;
    let mut is_volatile = subject.is_volatile();
    subquery.apply_with_subqueries(|node| {
        nodes += 1;
        is_volatile |= node.expressions().iter().any(Expr::is_volatile);
        Ok(if nodes > MAX_REPEATED_NODES {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    })?;
    let help = "write NOT EXISTS, or make the subquery a <Query> source of its own";
    if is_volatile {
        Err(SqlError::refusal("NOT IN with a volatile function is not supported", help))
    } else if nodes > MAX_REPEATED_NODES {
        Err(SqlError::refusal("NOT IN with so many nested subqueries is not supported", help))
    } else {
        Ok(())
    }
}

/// On a cluster a scalar subquery is a join, which would repeat the outer row for each of its own.
fn at_most_one_row(subquery: &Subquery) -> Result<Expr> {
    let value = first_value(only_column(subquery), Vec::new()).alias("value");
    let problem = lit("a subquery that stands for one value gives more than one row");
    let checked = FAIL_IF.call([column("rows").gt(lit(1i64)), column("value"), problem]);
    let aggregates = [count(lit(1i64)).alias("rows"), value];
    changed(subquery, |rows| {
        rows.aggregate(NO_GROUPS, aggregates)?.project([checked.alias("value")])
    })
    .map(Expr::ScalarSubquery)
}

const NO_GROUPS: [Expr; 0] = [];

fn only_column(subquery: &Subquery) -> Expr {
    Expr::from(subquery.subquery.schema().qualified_field(0))
}

fn changed(
    subquery: &Subquery,
    change: impl FnOnce(LogicalPlanBuilder) -> Result<LogicalPlanBuilder>,
) -> Result<Subquery> {
    let rows = change(LogicalPlanBuilder::from(Arc::clone(&subquery.subquery)))?;
    Ok(subquery.with_plan(Arc::new(rows.build()?)))
}
