//! Runs DataFusion's joins and windows within the memory limit, and as they were planned.
//!
//! Its hash join cannot spill, and its window over whole partitions holds all its input. Each is
//! wrapped in a [`SpillingExec`], which runs it on as many rows at a time as fit. The wrapper also
//! hides a join from Ballista's scheduler, which would swap its sides or change its mode, and
//! hides from the optimizer what it wrongly infers about grouping sets.

mod join;
mod rules;
mod window;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, OrderingRequirements, Partitioning};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, InputDistributionRequirements,
    PhysicalExpr, PlanProperties, replace_children_if_necessary,
};
use futures::{StreamExt, stream};
use tokio::sync::mpsc::Sender;

use crate::exec::operators::measured;

pub(crate) use rules::{is_probe_driven, optimizer_rules};

/// An operator may hold this much whatever the pool says, as it could not go on with less.
const MIN_HELD_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct SpillingExec {
    pub operator: Arc<dyn ExecutionPlan>,
    /// Whether each input must be one partition.
    pub is_one_task: bool,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl SpillingExec {
    pub fn new(operator: Arc<dyn ExecutionPlan>, is_one_task: bool) -> Self {
        let mut properties = Arc::clone(operator.properties());
        if operator.is::<AggregateExec>() {
            // Grouping sets put nulls in columns that DataFusion still takes for constant or sorted.
            let partitions =
                Partitioning::UnknownPartitioning(properties.partitioning.partition_count());
            let unknown = EquivalenceProperties::new(operator.schema());
            properties = Arc::new(
                properties
                    .as_ref()
                    .clone()
                    .with_eq_properties(unknown)
                    .with_partitioning(partitions),
            );
        } else if !operator.is::<WindowAggExec>() {
            // A join that spills gives its rows in another order.
            let mut unordered = properties.eq_properties.clone();
            unordered.clear_orderings();
            properties = Arc::new(properties.as_ref().clone().with_eq_properties(unordered));
        }
        Self { operator, is_one_task, properties, metrics: ExecutionPlanMetricsSet::new() }
    }
}

impl DisplayAs for SpillingExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("SpillingExec: ")?;
        self.operator.fmt_as(format, f)
    }
}

impl ExecutionPlan for SpillingExec {
    fn name(&self) -> &str {
        "SpillingExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.operator.children()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        match self.is_one_task {
            true => {
                let each = vec![Distribution::SinglePartition; self.children().len()];
                InputDistributionRequirements::new(each)
            }
            false => self.operator.input_distribution_requirements(),
        }
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.operator.required_input_ordering()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![self.operator.is::<WindowAggExec>(); self.children().len()]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.operator.apply_expressions(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let operator = replace_children_if_necessary(Arc::clone(&self.operator), children)?;
        Ok(Arc::new(Self::new(operator, self.is_one_task)))
    }

    /// A recursive query runs its operators again.
    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(Arc::clone(&self.operator).reset_state()?, self.is_one_task)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let operator = Arc::clone(&self.operator);
        let batches = if operator.downcast_ref::<HashJoinExec>().is_some_and(join::has_own_inputs) {
            produce(self.schema(), move |out| join::run(operator, partition, context, out))
        } else if operator.is::<WindowAggExec>() {
            produce(self.schema(), move |out| window::run(operator, partition, context, out))
        } else {
            operator.execute(partition, context)?
        };
        Ok(measured(self.schema(), batches, BaselineMetrics::new(&self.metrics, partition)))
    }
}

/// Takes an operator's rows.
struct Out(Sender<Result<RecordBatch>>);

impl Out {
    async fn send(&self, batch: RecordBatch) -> Result<()> {
        self.0.send(Ok(batch)).await.map_err(|_| exec_datafusion_err!("no more rows are wanted"))
    }
}

/// The rows that `work` sends. It starts when the first is asked for, and stops when they are dropped.
fn produce<F: Future<Output = Result<()>> + Send + 'static>(
    schema: SchemaRef,
    work: impl FnOnce(Out) -> F + Send + 'static,
) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(Arc::clone(&schema), 1);
    let started = async move {
        builder.spawn(work(Out(builder.tx())));
        builder.build()
    };
    Box::pin(RecordBatchStreamAdapter::new(schema, stream::once(started).flatten()))
}

/// Batches that are held in memory, while they fit.
struct HeldBatches {
    batches: Vec<RecordBatch>,
    bytes: usize,
    memory: MemoryReservation,
}

impl HeldBatches {
    /// `purpose` completes "out of memory while".
    fn new(context: &TaskContext, purpose: &str) -> Self {
        let memory =
            MemoryConsumer::new(purpose).with_can_spill(true).register(context.memory_pool());
        Self { batches: Vec::new(), bytes: 0, memory }
    }

    /// Holds one more, which will take `bytes`. Returns whether they all still fit.
    fn add(&mut self, batch: RecordBatch, bytes: usize) -> bool {
        self.batches.push(batch);
        self.bytes += bytes;
        self.memory.try_resize(self.bytes).is_ok() || self.bytes <= MIN_HELD_BYTES
    }

    fn take(&mut self) -> Vec<RecordBatch> {
        self.bytes = 0;
        self.memory.free();
        std::mem::take(&mut self.batches)
    }
}
