//! The optimizer rules that wrap joins and windows.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode,
};
use datafusion::physical_plan::statistics::StatisticsContext;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs};

use super::SpillingExec;
use crate::exec::operators::StagedExec;

/// A side that all partitions share cannot spill, so it must be sure to fill no more batches
/// than this. A session's batches have fewer rows if its rows are long.
const MAX_SHARED_BATCHES: usize = 16;

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// DataFusion's rules and ours. Joins are wrapped before their inputs are partitioned and sorted,
/// so that nothing relies on an order that they may not keep.
pub(crate) fn optimizer_rules(is_for_cluster: bool) -> Vec<Rule> {
    let mut rules = PhysicalOptimizer::new().rules;
    // These move a filter to a join's side by its columns' names, which may be those of the other side.
    // The logical optimizer has moved filters already, and no scan of ours takes one.
    rules.retain(|rule| !rule.name().starts_with("FilterPushdown"));
    let partitioning = EnsureRequirements::new();
    let position = rules.iter().position(|rule| rule.name() == partitioning.name());
    rules.insert(position.unwrap_or(0), Arc::new(WrapJoins { is_for_cluster }));
    rules.push(Arc::new(WrapWindows));
    rules
}

/// Whether each row of the right side gives its results alone. Other joins also emit rows of the
/// left side, when every partition has ended; on a cluster no task sees that moment.
pub(crate) fn is_probe_driven(join_type: JoinType) -> bool {
    use JoinType::*;
    matches!(join_type, Inner | Right | RightSemi | RightAnti | RightMark)
}

#[derive(Debug)]
struct WrapJoins {
    is_for_cluster: bool,
}

impl PhysicalOptimizerRule for WrapJoins {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let max_shared_rows = MAX_SHARED_BATCHES * usize::from(options.execution.batch_size);
        plan.transform_up(|node| {
            let may_share =
                |join_type: &JoinType| !self.is_for_cluster || is_probe_driven(*join_type);
            let wrapped = if let Some(join) = node.downcast_ref::<HashJoinExec>() {
                let is_shared = *join.partition_mode() == PartitionMode::CollectLeft
                    && may_share(join.join_type())
                    && most_rows(join.left().as_ref()).is_some_and(|rows| rows <= max_shared_rows);
                match is_shared || join.null_aware {
                    true => SpillingExec::new(Arc::clone(&node), join.null_aware),
                    false => {
                        let builder =
                            join.builder().with_partition_mode(PartitionMode::Partitioned);
                        SpillingExec::new(builder.recompute_properties().build_exec()?, false)
                    }
                }
            } else if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
                SpillingExec::new(Arc::clone(&node), !may_share(join.join_type()))
            } else if node.is::<CrossJoinExec>()
                || node.downcast_ref().is_some_and(has_grouping_sets)
            {
                SpillingExec::new(node, false)
            } else {
                return Ok(Transformed::no(node));
            };
            Ok(Transformed::yes(Arc::new(wrapped) as _))
        })
        .data()
    }

    fn name(&self) -> &str {
        "wrap_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn has_grouping_sets(aggregate: &AggregateExec) -> bool {
    aggregate.group_expr().has_grouping_set()
}

/// A bound on a plan's rows, if it has one. An estimate will not do, as it may be far too low.
fn most_rows(plan: &dyn ExecutionPlan) -> Option<usize> {
    if plan.is::<SpillingExec>() || plan.is::<UnnestExec>() {
        None
    } else if plan.children().is_empty() || plan.is::<StagedExec>() {
        let statistics = StatisticsContext::new().compute(plan, &StatisticsArgs::new()).ok()?;
        statistics.num_rows.get_value().copied()
    } else {
        plan.children().iter().map(|input| most_rows(input.as_ref())).sum()
    }
}

#[derive(Debug)]
struct WrapWindows;

impl PhysicalOptimizerRule for WrapWindows {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            Ok(match node.is::<WindowAggExec>() {
                true => Transformed::yes(Arc::new(SpillingExec::new(node, false)) as _),
                false => Transformed::no(node),
            })
        })
        .data()
    }

    fn name(&self) -> &str {
        "wrap_windows"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
