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
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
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
use table2graph_udfs::Merge;

use super::groups::Groups;
use super::{measured, operator_basics, properties};
use crate::exec::resources::{Resources, reserve};
use crate::exec::staging::{SortKey, StagedLayout};

const COMPONENTS: &str = "components";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Merger {
    /// The column to group by.
    pub(super) uri: usize,
    /// Each aggregate's function, and the columns that are its arguments.
    pub(super) aggregates: Vec<(String, Vec<usize>)>,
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
    /// `None` for a column that the URI decides.
    functions: Arc<[Option<AggregateFunctionExpr>]>,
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
            ordering,
        })
    }
}

impl MergeExec {
    pub fn new(merger: Merger, schema: SchemaRef, input: Arc<dyn ExecutionPlan>) -> Result<Self> {
        let mut known = table2graph_udfs::aggregate_functions();
        known.push(datafusion::functions_aggregate::count::count_udaf());
        let input_schema = input.schema();
        let function = |(name, columns): &(String, Vec<usize>)| {
            let udaf = known
                .iter()
                .find(|udaf| udaf.name() == name)
                .ok_or_else(|| internal_datafusion_err!("no aggregate {name}"))?;
            let arguments = columns
                .iter()
                .map(|&index| Arc::new(Column::new(input_schema.field(index).name(), index)) as _)
                .collect();
            let builder = AggregateExprBuilder::new(Arc::clone(udaf), arguments)
                .schema(Arc::clone(&input_schema))
                .alias(name);
            (name != Merge::Key.name()).then(|| builder.build()).transpose()
        };
        let functions = merger.aggregates.iter().map(function).collect::<Result<_>>()?;
        Ok(Self {
            merger: Arc::new(merger),
            functions,
            properties: properties(schema, input.output_partitioning().partition_count()),
            input,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// How many components some partitions have merged.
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
            "MergeExec: input={:?}, aggregates=[{}]",
            self.merger.ordering,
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
            &self.functions,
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
