//! Puts our merge and look-up in the place of DataFusion's aggregate and join, in a build's plans.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, Partitioning, PhysicalExpr,
};
use table2graph_planner::names::ENDS;

use super::lookup::{JoinStrategy, LookupExec, LookupOptions};
use super::merge::{InputOrdering, MergeExec, Merger};
use super::node_tables::NodeTables;
use super::staged::StagedExec;

/// How one set's plans run. It follows from sizes that are known only once the set is staged.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PhysicalOptions {
    /// For each end: the join strategy, and the number of nodes.
    pub ends: [(JoinStrategy, usize); 2],
    /// For each end, the node label whose shared hash table it uses, if any.
    pub shared: [Option<usize>; 2],
    /// How the components leave the staging.
    pub ordering: InputOrdering,
    /// Whether some of them were combined.
    pub has_states: bool,
}

pub(crate) fn lower(
    plan: Arc<dyn ExecutionPlan>,
    options: PhysicalOptions,
    tables: &NodeTables,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut strategies = Vec::new();
    plan.transform_up(|node| {
        if let Some(join) = node.downcast_ref::<HashJoinExec>() {
            let (node_uri, end_uri) = &join.on()[0];
            let end = end_uri
                .downcast_ref::<Column>()
                .ok_or_else(|| internal_datafusion_err!("{end_uri} is not a column"))?;
            let side = usize::from(end.name() == ENDS[1]);
            let (strategy, nodes) = options.ends[side];
            let (left, right) = (Arc::clone(join.left()), Arc::clone(join.right()));
            let partitions = right.output_partitioning().partition_count();
            let (left, right) = match strategy {
                JoinStrategy::Shuffle => {
                    (shuffled(left, node_uri, partitions)?, shuffled(right, end_uri, partitions)?)
                }
                _ => (Arc::new(CoalescePartitionsExec::new(left)) as _, right),
            };
            strategies.push(strategy);
            let settings = LookupOptions { strategy, end: end.index(), nodes };
            let mut lookup = LookupExec::new(settings, node.schema(), left, right);
            if let Some(label) = options.shared[side] {
                lookup = lookup.sharing(tables, label);
            }
            return Ok(Transformed::yes(Arc::new(lookup)));
        }
        let last = node
            .downcast_ref::<AggregateExec>()
            .filter(|last| last.mode() != &AggregateMode::Partial);
        let Some(partial) = last.and_then(|last| last.input().downcast_ref::<AggregateExec>())
        else {
            return Ok(Transformed::no(node));
        };
        let mut input = Arc::clone(partial.input());
        if strategies.contains(&JoinStrategy::Shuffle) {
            input = shuffled(
                Arc::clone(&input),
                &partial.group_expr().expr()[0].0,
                input.output_partitioning().partition_count(),
            )?;
        }
        let reordered = options.ordering == InputOrdering::Sorted
            && strategies.iter().any(|strategy| *strategy != JoinStrategy::Table);
        let ordering = if reordered { InputOrdering::Unsorted } else { options.ordering };
        let merger = Merger { takes_states: options.has_states, ..Merger::of(partial, ordering)? };
        let components = input.schema();
        if merger.takes_states {
            let staged = input.downcast_ref::<StagedExec>();
            let staged = staged.ok_or_else(|| internal_datafusion_err!("states are not staged"))?;
            input = Arc::new(staged.of_states(merger.aggregates.clone())?);
        }
        Ok(Transformed::yes(Arc::new(MergeExec::new(merger, components, node.schema(), input)?)))
    })
    .data()
}

/// Puts our merge in the place of each aggregate, in an optimized plan whose aggregates all group by a URI and
/// have only merge rules. DataFusion's would hold all its groups, and sort them once they did not fit.
pub(crate) fn lower_groups(
    plan: Arc<dyn ExecutionPlan>,
    partitions: usize,
) -> Result<Arc<dyn ExecutionPlan>> {
    plan.transform_down(|node| {
        if !node.is::<AggregateExec>() {
            return Ok(Transformed::no(node));
        }
        let takes_rows = |step: &&AggregateExec| {
            !matches!(step.mode(), AggregateMode::Final | AggregateMode::FinalPartitioned)
        };
        let steps = std::iter::successors(Some(&node), |step| step.children().pop());
        let first = steps.filter_map(|step| step.downcast_ref()).find(takes_rows);
        let first =
            first.ok_or_else(|| internal_datafusion_err!("an aggregate has no first step"))?;
        let key = &first.group_expr().expr()[0].0;
        // A parent that joins on the key counts on this very partitioning.
        let input = match node.output_partitioning().partition_count().min(partitions) {
            1 => Arc::new(CoalescePartitionsExec::new(Arc::clone(first.input()))),
            _ => shuffled(
                Arc::clone(first.input()),
                key,
                node.output_partitioning().partition_count(),
            )?,
        };
        let merger = Merger::of(first, InputOrdering::Unsorted)?;
        Ok(Transformed::yes(
            Arc::new(MergeExec::new(merger, input.schema(), node.schema(), input)?) as _,
        ))
    })
    .data()
}

fn shuffled(
    input: Arc<dyn ExecutionPlan>,
    by: &Arc<dyn PhysicalExpr>,
    partitions: usize,
) -> Result<Arc<dyn ExecutionPlan>> {
    Ok(Arc::new(RepartitionExec::try_new(
        input,
        Partitioning::Hash(vec![Arc::clone(by)], partitions),
    )?))
}
