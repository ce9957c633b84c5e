//! Rewrites users' expressions and plans, so that they mean what the SQL standard says where
//! DataFusion would give another result. What cannot be rewritten is refused.
//!
//! The result uses only DataFusion's own nodes and our stateless functions, so it means the same
//! when it is optimized, folded to a constant or sent to a cluster.

mod aggregates;
mod comparisons;
mod correlation;
mod operators;
mod set_operations;
mod subqueries;
mod timestamps;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::PhysicalExpr;

pub use operators::as_written;
pub(super) use timestamps::Timestamps;

/// An expression over one row, with its implicit casts.
pub(super) fn expression(expr: Expr, schema: &DFSchemaRef) -> Result<Expr> {
    let coerced = simplifier(schema).coerce(before_coercion(expr, schema)?.data, schema)?;
    operators::rewrite(coerced, schema).data()
}

/// Such an expression, ready to be evaluated.
pub(super) fn compile(
    expr: Expr,
    schema: &DFSchemaRef,
    state: &SessionState,
) -> Result<Arc<dyn PhysicalExpr>> {
    state.create_physical_expr(simplifier(schema).simplify(expr)?, schema)
}

/// A condition that was not planned from SQL, ready to be evaluated.
pub fn condition(
    expr: Expr,
    schema: &DFSchemaRef,
    state: &SessionState,
) -> Result<Arc<dyn PhysicalExpr>> {
    compile(expression(expr, schema)?, schema, state)
}

/// A query's plan, with its implicit casts.
pub fn plan(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let plan = plan.transform_up_with_subqueries(|node| {
        map_expressions(node, before_coercion)?.map_data(LogicalPlan::recompute_schema)
    })?;
    let plan = state.analyzer().execute_and_check(plan.data, state.config_options(), |_, _| {})?;
    plan.transform_up_with_subqueries(|node| {
        correlation::check(&node)?;
        let only_truth = matches!(node, LogicalPlan::Filter(_));
        map_expressions(node, operators::rewrite)?
            .transform_data(|node| {
                map_expressions(node, |expr, schema| subqueries::rewrite(expr, schema, only_truth))
            })?
            .transform_data(aggregates::rewrite)?
            .transform_data(set_operations::rewrite)
    })
    .data()
}

fn before_coercion(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    expr.transform_up(|part| {
        subqueries::from_list(part)
            .transform_data(|part| timestamps::from_number(part, schema))?
            .transform_data(|part| comparisons::rewrite(part, schema))?
            .transform_data(|part| operators::signed_difference(part, schema))
    })
}

fn simplifier(schema: &DFSchemaRef) -> ExprSimplifier {
    let context = SimplifyContext::builder().with_schema(Arc::clone(schema)).with_current_time();
    ExprSimplifier::new(context.build())
}

/// Rewrites a node's expressions, and keeps the names of its columns.
fn map_expressions(
    node: LogicalPlan,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let mut schema = merge_schema(&node.inputs());
    schema.merge(node.schema());
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(rewrite(expr, &schema)?.update_data(|expr| name.restore(expr)))
    })
}
