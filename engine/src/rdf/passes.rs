//! A hash join cannot spill. One that does not fit runs in passes, each over the rows whose key's
//! digest starts with certain digits.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::functions::crypto::expr_fn::md5;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder, Operator, lit};
use table2graph_planner::names::column;

use crate::build::table_scan;
use crate::exec::{Venue, parquet_table};
use crate::storage::Location;
use crate::{Error, Result};

/// With more, it is the rows of one key that do not fit.
const MAX_DIGITS: usize = 3;

/// The plan with each join that has a key replaced by its stored result.
pub(super) async fn without_joins(
    mut plan: LogicalPlan,
    venue: Venue<'_>,
    folder: &Location,
) -> Result<LogicalPlan> {
    let mut joins = Vec::new();
    plan.apply(|node| {
        if let LogicalPlan::Join(join) = node {
            joins.extend(key(join).map(|key| (join.clone(), key)));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    for (join, key) in joins {
        let stored = in_passes(&join, &key, venue, folder).await?;
        let replace = |node| match &node {
            LogicalPlan::Join(other) if *other == join => Ok(Transformed::yes(stored.clone())),
            _ => Ok(Transformed::no(node)),
        };
        plan = plan.transform_down(replace).data()?;
    }
    Ok(plan)
}

/// A column of the left side and one of the right that must be equal. A plan's conditions name them so.
fn key(join: &Join) -> Option<[Expr; 2]> {
    split_conjunction(join.filter.as_ref()?).into_iter().find_map(|condition| {
        let Expr::BinaryExpr(both) = condition else { return None };
        let is_in = |side: &LogicalPlan, key: &Expr| {
            key.try_as_col().is_some_and(|key| side.schema().has_column(key))
        };
        (both.op == Operator::Eq
            && is_in(&join.left, &both.left)
            && is_in(&join.right, &both.right))
        .then(|| [*both.left.clone(), *both.right.clone()])
    })
}

async fn in_passes(
    join: &Join,
    key: &[Expr; 2],
    venue: Venue<'_>,
    folder: &Location,
) -> Result<LogicalPlan> {
    let fields =
        join.schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let longer =
        |start: &str| -> Vec<_> { (0..16).map(|digit| format!("{start}{digit:x}")).collect() };
    let (mut starts, mut files) = (longer(""), Vec::new());
    while let Some(start) = starts.pop() {
        let part = |side: &Arc<LogicalPlan>, key: &Expr| {
            let rows = LogicalPlanBuilder::from(Arc::clone(side));
            rows.filter(md5(key.clone()).like(lit(format!("{start}%"))))?.build().map(Arc::new)
        };
        let pass = Join {
            left: part(&join.left, &key[0])?,
            right: part(&join.right, &key[1])?,
            ..join.clone()
        };
        match venue.store(LogicalPlan::Join(pass), &schema, folder).await {
            Err(Error::Memory(_)) if start.len() < MAX_DIGITS => starts.extend(longer(&start)),
            written => files.extend(written?),
        }
    }
    let columns: Vec<_> =
        schema.fields().iter().map(|field| column(field.name()).alias(field.name())).collect();
    let table = parquet_table(files.iter().map(|file| &file.location), schema)?;
    Ok(LogicalPlanBuilder::new(table_scan("joined", table)?).project(columns)?.build()?)
}
