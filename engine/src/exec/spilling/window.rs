//! Window functions that need a whole partition, one partition at a time.
//!
//! The input is sorted by partition. One that does not fit is spilled while it is aggregated, and then
//! read back. That serves aggregates over the whole partition; any other function must fit.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::kernels::partition::partition as runs_of;
use datafusion::arrow::compute::{concat, concat_batches};
use datafusion::common::utils::get_row_at_idx;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err, resources_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr::window::PlainAggregateWindowExpr;
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, WindowExpr};
use futures::TryStreamExt;

use super::{HeldBatches, Out};
use crate::exec::batches::pieces;
use crate::exec::resources::Resources;
use crate::exec::staging::{Overflow, StagedLayout, Stager, Staging, bytes_of};

pub(super) async fn run(
    operator: Arc<dyn ExecutionPlan>,
    partition: usize,
    context: Arc<TaskContext>,
    out: Out,
) -> Result<()> {
    let window: &WindowAggExec =
        operator.downcast_ref().ok_or_else(|| internal_datafusion_err!("not a window"))?;
    let held = HeldBatches::new(&context, "computing a window");
    let resources = Resources::of(&context)?;
    let batch_rows = context.session_config().batch_size();
    let mut open = OpenPartition { window, held, spilled: None, resources, batch_rows, out: &out };
    let mut input = window.input().execute(partition, context)?;
    let mut last_key = None;
    while let Some(batch) = input.try_next().await? {
        let Some(last_row) = batch.num_rows().checked_sub(1) else { continue };
        let keys = window.window_expr()[0].partition_by().iter();
        let keys = keys.map(|key| key.evaluate(&batch)?.into_array(batch.num_rows()));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        if last_key.replace(get_row_at_idx(&keys, last_row)?) != Some(get_row_at_idx(&keys, 0)?) {
            open.end().await?;
        }
        let runs = if keys.is_empty() { Vec::new() } else { runs_of(&keys)?.ranges() };
        let [first, whole @ .., last] = &runs[..] else {
            open.add(batch)?;
            continue;
        };
        open.add(batch.slice(0, first.end))?;
        open.end().await?;
        if !whole.is_empty() {
            let partitions: Vec<_> =
                whole.iter().map(|run| batch.slice(run.start, run.len())).collect();
            out.send(evaluate(
                window,
                &batch.slice(first.end, last.start - first.end),
                &partitions,
            )?)
            .await?;
        }
        open.add(batch.slice(last.start, last.len()))?;
    }
    open.end().await
}

/// Some rows, which are those of some whole partitions, with the functions' values after them.
fn evaluate(
    window: &WindowAggExec,
    rows: &RecordBatch,
    partitions: &[RecordBatch],
) -> Result<RecordBatch> {
    let values = window.window_expr().iter().map(|function| {
        let parts = partitions.iter().map(|partition| function.evaluate(partition));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    });
    with_values(window, rows, values)
}

fn with_values(
    window: &WindowAggExec,
    rows: &RecordBatch,
    values: impl Iterator<Item = Result<ArrayRef>>,
) -> Result<RecordBatch> {
    let columns = rows.columns().iter().cloned().map(Ok).chain(values).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(window.schema(), columns)?)
}

/// The partition whose end has not come yet.
struct OpenPartition<'a> {
    window: &'a WindowAggExec,
    held: HeldBatches,
    spilled: Option<Spilled>,
    resources: Arc<Resources>,
    batch_rows: usize,
    out: &'a Out,
}

struct Spilled {
    staging: Arc<Staging>,
    stager: Stager,
    /// One for each function.
    accumulators: Vec<Box<dyn Accumulator>>,
}

impl OpenPartition<'_> {
    /// Staged rows that have no key keep their order.
    fn shape(&self) -> StagedLayout {
        StagedLayout { schema: self.window.input().schema(), key: None }
    }

    fn add(&mut self, rows: RecordBatch) -> Result<()> {
        // They will be copied into one batch, and each function adds a column.
        let bytes =
            2 * bytes_of(rows.columns()) + 16 * rows.num_rows() * self.window.window_expr().len();
        if self.held.add(rows, bytes) && self.spilled.is_none() {
            return Ok(());
        }
        let functions = self.window.window_expr();
        let shape = self.shape();
        let spilled = match &mut self.spilled {
            Some(spilled) => spilled,
            None => {
                let staging =
                    Arc::new(Staging::new(0, Overflow::Spill(self.resources.spill.clone())));
                self.spilled.insert(Spilled {
                    accumulators: functions.iter().map(accumulator).collect::<Result<_>>()?,
                    stager: Stager::new(
                        Arc::clone(&staging),
                        [(0, shape)],
                        self.resources.task_bytes(),
                    ),
                    staging,
                })
            }
        };
        for rows in self.held.take() {
            for (accumulator, function) in spilled.accumulators.iter_mut().zip(functions) {
                accumulator.update_batch(&function.evaluate_args(&rows)?)?;
            }
            spilled.stager.add(0, rows)?;
        }
        Ok(())
    }

    async fn end(&mut self) -> Result<()> {
        if let Some(Spilled { staging, mut stager, mut accumulators }) = self.spilled.take() {
            stager.finish()?;
            let totals = accumulators.iter_mut().map(|accumulator| accumulator.evaluate());
            let totals = totals.collect::<Result<Vec<ScalarValue>>>()?;
            for rows in staging.take(0).read_all(&self.shape()) {
                let rows = rows?;
                let values = totals.iter().map(|total| total.to_array_of_size(rows.num_rows()));
                self.out.send(with_values(self.window, &rows, values)?).await?;
            }
        } else if !self.held.batches.is_empty() {
            let rows =
                concat_batches(&self.shape().schema, &std::mem::take(&mut self.held.batches))?;
            let all = evaluate(self.window, &rows, std::slice::from_ref(&rows))?;
            for piece in pieces(all, self.batch_rows) {
                self.out.send(piece?).await?;
            }
            self.held.take();
        }
        Ok(())
    }
}

/// That of an aggregate over the whole partition.
fn accumulator(function: &Arc<dyn WindowExpr>) -> Result<Box<dyn Accumulator>> {
    let frame = function.get_window_frame();
    let aggregate = function.as_any().downcast_ref::<PlainAggregateWindowExpr>();
    // Only its debug text shows whether it has a filter.
    let is_plain = frame.start_bound.is_unbounded()
        && frame.end_bound.is_unbounded()
        && format!("{function:?}").ends_with("filter: None }");
    let too_large = || {
        resources_datafusion_err!(
            "a window's partition is too large, and only an aggregate over all of it can spill"
        )
    };
    aggregate.filter(|_| is_plain).ok_or_else(too_large)?.get_aggregate_expr().create_accumulator()
}
