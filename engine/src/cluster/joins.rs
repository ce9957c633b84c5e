//! Keeps joins right when each of their partitions runs in a process of its own.
//!
//! A join that shares one left side among its partitions emits the left rows that matched, or did
//! not, when its last partition ends. On a cluster no task sees that end or the others' matches, and
//! those rows would be lost. So such a join gets its right side as one partition.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

#[derive(Debug)]
pub(crate) struct JoinsInOneTask;

fn emits_shared_rows_at_end(plan: &dyn ExecutionPlan) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    let hashed = plan
        .downcast_ref::<HashJoinExec>()
        .filter(|join| *join.partition_mode() == PartitionMode::CollectLeft)
        .map(HashJoinExec::join_type);
    let looped = plan.downcast_ref::<NestedLoopJoinExec>().map(NestedLoopJoinExec::join_type);
    matches!(hashed.or(looped), Some(Full | Left | LeftAnti | LeftMark | LeftSemi))
}

impl PhysicalOptimizerRule for JoinsInOneTask {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.children()[..] {
            [_, right]
                if emits_shared_rows_at_end(node.as_ref())
                    && right.output_partitioning().partition_count() > 1 =>
            {
                let mut side = 0;
                Arc::clone(&node).map_children(|child| {
                    side += 1;
                    Ok(match side {
                        1 => Transformed::no(child),
                        _ => Transformed::yes(Arc::new(CoalescePartitionsExec::new(child)) as _),
                    })
                })
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }

    fn name(&self) -> &str {
        "joins_in_one_task"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
