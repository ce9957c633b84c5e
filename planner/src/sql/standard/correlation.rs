//! Which correlated subqueries DataFusion can turn into joins without changing their meaning.
//!
//! It moves a condition on the outer row up to the top of the subquery. That is wrong past any
//! operator whose result depends on which rows it is given, unless that operator is mended to match.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::expr::{InSubquery, SetComparison};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, Subquery};

use crate::sql::error::SqlError;

/// Refuses the subqueries of one node that would give a wrong result, or fail with no clear cause.
pub(super) fn check(node: &LogicalPlan) -> Result<()> {
    if let LogicalPlan::Join(join) = node
        && let LogicalPlan::Subquery(lateral) = without_alias(&join.right)
    {
        check_path(&lateral.subquery, true)?;
    }
    node.apply_expressions(|expr| {
        expr.apply(|part| {
            let (subquery, is_exists) = match part {
                Expr::ScalarSubquery(subquery) => {
                    check_path(&subquery.subquery, true)?;
                    return Ok(TreeNodeRecursion::Continue);
                }
                Expr::Exists(test) => (&test.subquery, true),
                Expr::InSubquery(InSubquery { subquery, .. })
                | Expr::SetComparison(SetComparison { subquery, .. }) => (subquery, false),
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            if !matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_))
                && !is_one_aggregate(subquery)?
            {
                let help = "compare a count instead, as in (SELECT count(*) FROM t WHERE …) > 0";
                return Err(SqlError::refusal(
                    "EXISTS, IN, ANY and ALL with a subquery can stand only in a condition",
                    help,
                ));
            }
            match &*subquery.subquery {
                LogicalPlan::Limit(limit) if is_exists && limit.skip.is_none() => {
                    check_path(&limit.input, false)?
                }
                rows => check_path(rows, is_one_aggregate(subquery)?)?,
            };
            Ok(TreeNodeRecursion::Continue)
        })
    })
    .map(drop)
}

/// Whether it is correlated, and gives exactly one row of aggregates for each outer row.
pub(super) fn is_one_aggregate(subquery: &Subquery) -> Result<bool> {
    let mut rows = &*subquery.subquery;
    while let LogicalPlan::Projection(projection) = rows {
        rows = &projection.input;
    }
    Ok(!subquery.outer_ref_columns.is_empty()
        && matches!(rows, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty()))
}

fn without_alias(plan: &LogicalPlan) -> &LogicalPlan {
    if let LogicalPlan::SubqueryAlias(alias) = plan { &alias.input } else { plan }
}

/// Returns whether the plan refers to the outer row. `may_total` allows one aggregate with no
/// groups, whose result for no rows DataFusion supplies only in a scalar or lateral subquery.
fn check_path(plan: &LogicalPlan, may_total: bool) -> Result<bool> {
    // The references in a lateral subquery are to its own neighbours.
    if let LogicalPlan::Subquery(_) = plan {
        return Ok(false);
    }
    let passes_on = matches!(
        plan,
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_)
    );
    let inputs = plan.inputs().into_iter().map(|input| check_path(input, may_total && passes_on));
    let inputs = inputs.collect::<Result<Vec<bool>>>()?;
    let is_own = plan.contains_outer_reference();
    if !is_own && !inputs.contains(&true) {
        return Ok(false);
    }
    let operator = match plan {
        LogicalPlan::Limit(_) => "LIMIT or OFFSET",
        LogicalPlan::Window(_) => "a window function",
        LogicalPlan::Union(_) => "UNION",
        LogicalPlan::Distinct(Distinct::On(_)) => "DISTINCT ON",
        LogicalPlan::Aggregate(aggregate) => match aggregate.group_expr[..] {
            [] if !may_total => "such an aggregate",
            [Expr::GroupingSet(_), ..] => "grouping sets",
            _ => return Ok(true),
        },
        LogicalPlan::Join(join) => match join.join_type {
            JoinType::Inner => return Ok(true),
            JoinType::Left if !is_own && !inputs[1] => return Ok(true),
            JoinType::Right if !is_own && !inputs[0] => return Ok(true),
            _ => "an outer join or a set operation",
        },
        _ => return Ok(true),
    };
    Err(SqlError::refusal(
        format!("a subquery that refers to the outer query cannot have {operator}"),
        "write it as a join",
    ))
}
