//! Decides how a plan runs on a cluster: in stages, as one task, or not at all.
//!
//! A task runs one partition of a stage, in a process that sees no other. That is right only for
//! some operators in some modes, and Ballista plans the stages anew as it cuts them. So the stages are
//! cut here first, as the scheduler will, and checked. A plan that fails the check runs as one task,
//! which is what it does on one machine.

use std::fmt;
use std::sync::Arc;

use ballista_core::execution_plans::UnresolvedShuffleExec;
use ballista_scheduler::planner::{DefaultDistributedPlanner, DistributedPlanner};
use datafusion::common::Result as PlanResult;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_optimizer::sanity_checker::check_plan_sanity;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode,
};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PhysicalExpr,
    PlanProperties, displayable, execute_stream, replace_children_if_necessary,
};

use crate::common::failure::{Failure, Result};
use crate::exec::operators::properties;
use crate::exec::spilling::{SpillingExec, is_probe_driven};
use crate::source::scan::FileScan;

type Plan = Arc<dyn ExecutionPlan>;

/// Operators that give each partition's result from that partition of their inputs alone, given
/// the distribution and order that they ask for.
const PARTITIONED: [&str; 20] = [
    "AggregateExec",
    "BoundedWindowAggExec",
    "CoalescePartitionsExec",
    "CooperativeExec",
    "EmptyExec",
    "FilterExec",
    "GlobalLimitExec",
    "InterleaveExec",
    "LocalLimitExec",
    "PlaceholderRowExec",
    "ProjectionExec",
    "SortExec",
    "SortPreservingMergeExec",
    "UnionExec",
    "UnnestExec",
    "ConstructExec",
    "LookupExec",
    "MergeExec",
    "StagedExec",
    "WriteExec",
];

/// A plan as it is sent, and the stages that the scheduler will cut it into, each after those that it reads.
pub(crate) struct Stages {
    pub plan: Plan,
    pub stages: Vec<Plan>,
}

impl Stages {
    pub fn of(plan: Plan, options: &ConfigOptions) -> Result<Self> {
        let cut = |plan: Plan| {
            let job = "plan".to_owned().into();
            let stages =
                DefaultDistributedPlanner::new().plan_query_stages(&job, plan.clone(), options);
            let stages = stages.map_err(|error| error.to_string())?;
            Ok(Self { plan, stages: stages.into_iter().map(|stage| stage as Plan).collect() })
        };
        let checked = cut(with_shared_sides_stored(Arc::clone(&plan))?)
            .and_then(|stages| stages.check(options).map(|()| stages));
        checked.or_else(|reason: String| {
            tracing::info!("a plan runs as one task: {reason}");
            cut(Arc::new(OneTaskExec::new(plan))).map_err(Failure::internal)
        })
    }

    /// The error says why the stages might not give the plan's result.
    fn check(&self, options: &ConfigOptions) -> Result<(), String> {
        let mut planned = operators(&self.plan);
        let mut staged = Vec::new();
        for input in self.stages.iter().flat_map(|stage| stage.children()) {
            for operator in operators(input) {
                self.check_operator(&operator, options)?;
                staged.push(operator);
            }
        }
        planned.retain(|operator| operator.name() != "RepartitionExec");
        match settings(&planned) == settings(&staged) {
            true => Ok(()),
            false => Err("cutting it into stages changes its operators".into()),
        }
    }

    fn check_operator(&self, operator: &Plan, options: &ConfigOptions) -> Result<(), String> {
        if !is_right_when_partitioned(operator.as_ref()) {
            return Err(format!("it has {}", line(operator)));
        }
        // A task gets no partition of some inputs of a union, and a sort asserts that it has one.
        if operator.is::<UnionExec>()
            && operators(operator).iter().any(|part| part.is::<SortExec>())
        {
            return Err("it sorts within a union".into());
        }
        // A shuffle keeps the order of a partition that one task wrote, though it does not say so.
        let mut operator = Arc::clone(operator);
        if operator.is::<SortPreservingMergeExec>()
            && let Some(shuffle) = operator.children()[0].downcast_ref::<UnresolvedShuffleExec>()
        {
            let written = Arc::clone(self.stages[shuffle.stage_id - 1].children()[0]);
            let direct = replace_children_if_necessary(operator, vec![written]);
            operator = direct.map_err(|error| error.to_string())?;
        }
        check_plan_sanity(&operator, &options.optimizer).map(drop).map_err(|_| {
            format!("a shuffle loses the order or distribution that {} needs", operator.name())
        })
    }
}

fn is_right_when_partitioned(plan: &dyn ExecutionPlan) -> bool {
    if let Some(SpillingExec { operator, .. }) = plan.downcast_ref() {
        let is_one_task = plan.output_partitioning().partition_count() == 1;
        return match (operator.downcast_ref::<HashJoinExec>(), operator.downcast_ref()) {
            (Some(join), _) if *join.partition_mode() == PartitionMode::Partitioned => true,
            (Some(join), _) => is_one_task || is_probe_driven(*join.join_type()),
            (_, Some(join)) => is_one_task || is_probe_driven(*NestedLoopJoinExec::join_type(join)),
            _ => ["AggregateExec", "CrossJoinExec", "WindowAggExec"].contains(&operator.name()),
        };
    }
    // Ballista hands out the partitions of these scans, but forgets a memory scan's limit.
    let is_in_memory = |scan: &DataSourceExec| {
        scan.data_source().is::<MemorySourceConfig>() && scan.fetch().is_none()
    };
    // A sort with a limit calls itself `SortExec(TopK)`.
    PARTITIONED.contains(&plan.name().split('(').next().unwrap_or(""))
        || plan.is::<UnresolvedShuffleExec>()
        || plan.downcast_ref().is_some_and(is_in_memory)
        || FileScan::of(plan).is_some()
}

/// Each task computes the side of a join that all share, and `LIMIT` or `random()` would give each
/// other rows. So that side becomes a stage of its own.
fn with_shared_sides_stored(plan: Plan) -> PlanResult<Plan> {
    let shares_left = |operator: &Plan| match operator.downcast_ref::<HashJoinExec>() {
        Some(join) => *join.partition_mode() == PartitionMode::CollectLeft,
        None => operator.is::<NestedLoopJoinExec>() || operator.is::<CrossJoinExec>(),
    };
    let rewritten = plan.transform_up(|node| match node.children()[..] {
        [left, right]
            if node
                .downcast_ref::<SpillingExec>()
                .is_some_and(|join| shares_left(&join.operator))
                && right.output_partitioning().partition_count() > 1
                && !only_moves_rows(left) =>
        {
            let stored = Arc::new(CoalescePartitionsExec::new(Arc::clone(left)));
            let sides = vec![stored as Plan, Arc::clone(right)];
            replace_children_if_necessary(node, sides).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(rewritten?.data)
}

fn only_moves_rows(operator: &Plan) -> bool {
    operator.is::<CoalescePartitionsExec>() && operator.fetch().is_none()
        || operator.is::<UnresolvedShuffleExec>()
}

fn operators(plan: &Plan) -> Vec<Plan> {
    plan.children().into_iter().flat_map(operators).chain([Arc::clone(plan)]).collect()
}

/// What some operators do, in an order of its own. Ballista replaces an empty input by another.
fn settings(operators: &[Plan]) -> Vec<String> {
    let matters = |operator: &&Plan| !only_moves_rows(operator) && !operator.children().is_empty();
    let mut lines: Vec<String> = operators.iter().filter(matters).map(line).collect();
    lines.sort();
    lines
}

pub(super) fn line(operator: &Plan) -> String {
    displayable(operator.as_ref()).one_line().to_string().trim_end().to_owned()
}

/// A whole plan as a leaf, so that Ballista cannot cut it.
#[derive(Debug)]
pub(crate) struct OneTaskExec {
    pub plan: Plan,
    properties: Arc<PlanProperties>,
}

impl OneTaskExec {
    pub fn new(plan: Plan) -> Self {
        Self { properties: properties(plan.schema(), 1), plan }
    }
}

impl DisplayAs for OneTaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("OneTaskExec")
    }
}

impl ExecutionPlan for OneTaskExec {
    fn name(&self) -> &str {
        "OneTaskExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> PlanResult<Plan> {
        Ok(self)
    }

    fn execute(
        &self,
        _: usize,
        context: Arc<TaskContext>,
    ) -> PlanResult<SendableRecordBatchStream> {
        execute_stream(Arc::clone(&self.plan), context)
    }
}
