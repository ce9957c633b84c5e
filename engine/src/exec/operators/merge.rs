//! The physical form of "group by URI", for input that keeps each URI in one partition.
//!
//! Rows come sorted by bucket, or are sorted here. So groups are finished a few buckets at a time,
//! within the processor's cache and in little memory, where DataFusion's aggregate would hold all.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::metrics::BaselineMetrics;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, Metric, MetricBuilder};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PhysicalExpr,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use table2graph_planner::AggregateCall;

use super::aggregates::Aggregates;
use super::groups::Groups;
use super::{measured, operator_basics, properties};
use crate::exec::resources::{Resources, reserve};
use crate::exec::staging::{SortKey, StagedLayout};

const COMPONENTS: &str = "components";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Merger {
    /// The column to group by.
    pub(super) uri: usize,
    pub(super) aggregates: Vec<AggregateCall>,
    /// Whether the input has the aggregates' states, and not components.
    pub(super) takes_states: bool,
    pub(super) ordering: InputOrdering,
}

/// What is known of the order in which components come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum InputOrdering {
    /// No URI repeats, so their order does not matter.
    Distinct,
    /// By the first byte of their URI.
    Sorted,
    /// The merge sorts them itself, by the second byte.
    Unsorted,
}

#[derive(Debug, Clone)]
pub(crate) struct MergeExec {
    pub merger: Arc<Merger>,
    pub aggregates: Arc<Aggregates>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl Merger {
    /// What the partial step of a planned aggregate computes.
    pub fn of(partial: &AggregateExec, ordering: InputOrdering) -> Result<Self> {
        let index = |expr: &Arc<dyn PhysicalExpr>| {
            expr.downcast_ref::<Column>()
                .map(Column::index)
                .ok_or_else(|| internal_datafusion_err!("{expr} is not a column"))
        };
        let aggregate = |each: &Arc<AggregateFunctionExpr>| {
            Ok((
                each.fun().name().to_owned(),
                each.expressions().iter().map(index).collect::<Result<_>>()?,
            ))
        };
        Ok(Self {
            uri: index(&partial.group_expr().expr()[0].0)?,
            aggregates: partial.aggr_expr().iter().map(aggregate).collect::<Result<_>>()?,
            takes_states: false,
            ordering,
        })
    }
}

impl MergeExec {
    /// `components` is the schema of the input or, if that has states, of what they stand for.
    pub fn new(
        merger: Merger,
        components: SchemaRef,
        schema: SchemaRef,
        input: Arc<dyn ExecutionPlan>,
    ) -> Result<Self> {
        Ok(Self {
            aggregates: Arc::new(Aggregates::new(merger.aggregates.clone(), components)?),
            merger: Arc::new(merger),
            properties: properties(schema, input.output_partitioning().partition_count()),
            input,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// How many staged rows some partitions have merged.
    pub fn components(&self, partitions: Range<usize>) -> u64 {
        let is_wanted = |metric: &Metric| {
            metric.value().name() == COMPONENTS
                && metric.partition().is_some_and(|own| partitions.contains(&own))
        };
        self.metrics.clone_inner().sum(is_wanted).map_or(0, |sum| sum.as_usize() as u64)
    }

    fn over(&self, input: Arc<dyn ExecutionPlan>) -> Self {
        Self {
            properties: properties(self.schema(), input.output_partitioning().partition_count()),
            input,
            ..self.clone()
        }
    }
}

impl DisplayAs for MergeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let aggregates: Vec<_> =
            self.merger.aggregates.iter().map(|aggregate| aggregate.0.as_str()).collect();
        write!(
            f,
            "MergeExec: input={:?}{}, aggregates=[{}]",
            self.merger.ordering,
            if self.merger.takes_states { " states" } else { "" },
            aggregates.join(", ")
        )
    }
}

impl ExecutionPlan for MergeExec {
    operator_basics!("MergeExec", input);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let key = SortKey {
            column: self.merger.uri,
            byte: usize::from(self.merger.ordering == InputOrdering::Unsorted),
        };
        let mut groups = Groups::new(
            &self.merger,
            &self.aggregates,
            self.schema(),
            key,
            reserve(&context, "merging"),
        )?;
        let resources = Resources::of(&context)?;
        let input = self.input.execute(partition, context)?;
        let sorted = if self.merger.ordering != InputOrdering::Unsorted {
            input.boxed()
        } else {
            let shape = StagedLayout { schema: input.schema(), key: Some(key) };
            stream::once(async move {
                resources.sort(input, &shape).await.map(|rows| stream::iter(rows.read_all(&shape)))
            })
            .try_flatten()
            .boxed()
        };
        let components = MetricBuilder::new(&self.metrics).counter(COMPONENTS, partition);
        let sorted = sorted.inspect_ok(move |batch| components.add(batch.num_rows()));
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let compute_time = baseline.elapsed_compute().clone();
        let merged = sorted.map_ok(Some).chain(stream::iter([Ok(None)])).map(move |batch| {
            let _timer = compute_time.timer();
            let finished = match batch? {
                Some(batch) => groups.take(&batch),
                None => groups.finish(),
            };
            finished.map(|batches| stream::iter(batches.into_iter().map(Ok)))
        });
        Ok(measured(self.schema(), merged.try_flatten(), baseline))
    }
}
