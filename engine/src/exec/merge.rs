//! The physical form of "group by URI": one pass over each partition, with no partial step.
//!
//! It differs from DataFusion's aggregate in using what is known here. A URI is already a hash, so
//! it is not hashed again. And the columns that a URI decides are taken from each group's first row
//! with one filter, which copies nothing when no URI repeats.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::FilterBuilder;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PhysicalExpr,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};
use table2graph_udfs::Merge;

use super::{operator_basics, properties};

#[derive(Debug)]
pub(super) struct MergeExec {
    merger: Arc<Merger>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

#[derive(Debug)]
struct Merger {
    uri: Arc<dyn PhysicalExpr>,
    aggregates: Vec<Arc<AggregateFunctionExpr>>,
    schema: SchemaRef,
}

/// Replaces the partial and final aggregate of a merge plan. Its input must keep each URI in one partition.
pub(super) fn plan_merges(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    plan.transform_down(|node| {
        let partial = node
            .downcast_ref::<AggregateExec>()
            .and_then(|last| last.input().downcast_ref::<AggregateExec>());
        let Some(partial) = partial else { return Ok(Transformed::no(node)) };
        let merger = Merger {
            uri: Arc::clone(&partial.group_expr().expr()[0].0),
            aggregates: partial.aggr_expr().to_vec(),
            schema: node.schema(),
        };
        Ok(Transformed::yes(Arc::new(MergeExec::new(
            Arc::new(merger),
            Arc::clone(partial.input()),
        ))))
    })
    .data()
}

impl MergeExec {
    fn new(merger: Arc<Merger>, input: Arc<dyn ExecutionPlan>) -> Self {
        Self {
            properties: properties(
                Arc::clone(&merger.schema),
                input.output_partitioning().partition_count(),
            ),
            merger,
            input,
        }
    }

    fn over(&self, input: Arc<dyn ExecutionPlan>) -> Self {
        Self::new(Arc::clone(&self.merger), input)
    }
}

impl DisplayAs for MergeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let aggregates: Vec<_> =
            self.merger.aggregates.iter().map(|aggregate| aggregate.fun().name()).collect();
        write!(f, "MergeExec: by={}, aggregates=[{}]", self.merger.uri, aggregates.join(", "))
    }
}

impl ExecutionPlan for MergeExec {
    operator_basics!("MergeExec", input);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let memory = MemoryConsumer::new("merging").register(context.memory_pool());
        let (mut groups, mut input) = (
            Groups::new(Arc::clone(&self.merger), memory)?,
            self.input.execute(partition, context)?,
        );
        let merged = stream::once(async move {
            while let Some(batch) = input.next().await {
                groups.add(&batch?)?;
                tokio::task::consume_budget().await;
            }
            groups.finish().map(|batches| stream::iter(batches.into_iter().map(Ok)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), merged.try_flatten())))
    }
}

/// The groups of one partition.
struct Groups {
    merger: Arc<Merger>,
    table: UriTable,
    /// `None` for a column that the URI decides.
    accumulators: Vec<Option<Box<dyn GroupsAccumulator>>>,
    /// For each batch, the URI and those columns of the groups that it began.
    firsts: Vec<Vec<ArrayRef>>,
    first_bytes: usize,
    memory: MemoryReservation,
}

impl Groups {
    fn new(merger: Arc<Merger>, memory: MemoryReservation) -> Result<Self> {
        let accumulator = |aggregate: &Arc<AggregateFunctionExpr>| {
            (aggregate.fun().name() != Merge::Key.name())
                .then(|| aggregate.create_groups_accumulator())
                .transpose()
        };
        let accumulators = merger.aggregates.iter().map(accumulator).collect::<Result<_>>()?;
        Ok(Self {
            merger,
            table: UriTable::default(),
            accumulators,
            firsts: Vec::new(),
            first_bytes: 0,
            memory,
        })
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let value =
            |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
        let uris = value(&self.merger.uri)?;
        let (groups, is_first) =
            self.table.number(uris.as_fixed_size_binary().value_data().as_chunks().0);
        let only_firsts = FilterBuilder::new(&BooleanArray::from(is_first)).optimize().build();
        let mut firsts = vec![only_firsts.filter(&uris)?];
        for (aggregate, accumulator) in self.merger.aggregates.iter().zip(&mut self.accumulators) {
            let arguments =
                aggregate.expressions().iter().map(value).collect::<Result<Vec<_>>>()?;
            match accumulator {
                Some(accumulator) => {
                    accumulator.update_batch(&arguments, &groups, None, self.table.uris.len())?
                }
                None => firsts.push(only_firsts.filter(&arguments[0])?),
            }
        }
        if only_firsts.count() > 0 {
            self.first_bytes +=
                firsts.iter().map(|column| column.get_array_memory_size()).sum::<usize>();
            self.firsts.push(firsts);
        }
        let accumulated: usize =
            self.accumulators.iter().flatten().map(|accumulator| accumulator.size()).sum();
        self.memory.try_resize(self.table.bytes() + self.first_bytes + accumulated)
    }

    fn finish(mut self) -> Result<Vec<RecordBatch>> {
        let merged = self.accumulators.iter_mut().map(|accumulator| {
            accumulator.as_mut().map(|each| each.evaluate(EmitTo::All)).transpose()
        });
        let merged: Vec<Option<ArrayRef>> = merged.collect::<Result<_>>()?;
        let mut done = 0;
        let batch = |firsts: Vec<ArrayRef>| {
            let (start, rows) = (done, firsts[0].len());
            done += rows;
            let mut firsts = firsts.into_iter();
            let slices = [&None]
                .into_iter()
                .chain(&merged)
                .map(|merged| merged.as_ref().map(|merged| merged.slice(start, rows)));
            let columns = slices.filter_map(|slice| slice.or_else(|| firsts.next())).collect();
            Ok(RecordBatch::try_new(Arc::clone(&self.merger.schema), columns)?)
        };
        self.firsts.into_iter().map(batch).collect()
    }
}

/// Numbers URIs in the order in which they first appear.
#[derive(Default)]
struct UriTable {
    uris: Vec<u128>,
    /// An open-addressed table of numbers plus one; 0 is free. At most half full.
    slots: Vec<u32>,
}

impl UriTable {
    /// Each URI's number, and whether this is its first appearance.
    fn number(&mut self, uris: &[[u8; 16]]) -> (Vec<usize>, BooleanBuffer) {
        self.reserve(uris.len());
        let (mut numbers, mask) = (vec![0; uris.len()], self.slots.len() - 1);
        let is_first = BooleanBuffer::collect_bool(uris.len(), |row| {
            let uri = u128::from_be_bytes(uris[row]);
            let mut slot = uri as usize & mask;
            loop {
                match self.slots[slot] as usize {
                    0 => {
                        numbers[row] = self.uris.len();
                        self.uris.push(uri);
                        self.slots[slot] = self.uris.len() as u32;
                        return true;
                    }
                    taken if self.uris[taken - 1] == uri => {
                        numbers[row] = taken - 1;
                        return false;
                    }
                    _ => slot = (slot + 1) & mask,
                }
            }
        });
        (numbers, is_first)
    }

    fn reserve(&mut self, more: usize) {
        let needed = self.uris.len() + more;
        if self.slots.len() > 2 * needed {
            return;
        }
        self.slots = vec![0; (8 * needed).next_power_of_two()];
        let mask = self.slots.len() - 1;
        for (number, uri) in (1..).zip(&self.uris) {
            let mut slot = *uri as usize & mask;
            while self.slots[slot] != 0 {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = number;
        }
    }

    fn bytes(&self) -> usize {
        self.uris.capacity() * size_of::<u128>() + self.slots.capacity() * size_of::<u32>()
    }
}
