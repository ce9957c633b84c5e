//! Runs a plan's partitions on the threads of this process.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::common::collect;
use futures::stream::FuturesOrdered;
use futures::{Stream, StreamExt};
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use crate::runtime::Meter;
use crate::{Error, Result};

/// Lets as many partitions run as there are threads, over all plans, first come first served.
pub(super) struct Runner {
    turns: Arc<Semaphore>,
    meter: Meter,
}

impl Runner {
    pub fn new(threads: usize, meter: &Meter) -> Self {
        Self { turns: Arc::new(Semaphore::new(threads)), meter: meter.clone() }
    }

    /// Each partition's report, in order. Dropping the stream stops the rest. The plan as a whole
    /// advances the meter by `share`.
    pub async fn reports<T: DeserializeOwned>(
        &self,
        plan: LogicalPlan,
        session: &SessionState,
        share: f64,
    ) -> Result<impl Stream<Item = Result<T>> + Unpin + use<T>> {
        let plan = session.create_physical_plan(&plan).await?;
        let (partitions, context) =
            (plan.output_partitioning().partition_count(), session.task_ctx());
        let partition = |partition: usize| {
            let (plan, context, turns, meter) = (
                Arc::clone(&plan),
                Arc::clone(&context),
                Arc::clone(&self.turns),
                self.meter.clone(),
            );
            // Waiting for a turn here, not in the task, keeps the partitions in order.
            async move {
                let turn = turns.acquire_owned().await.map_err(Error::internal)?;
                let task = SpawnedTask::spawn(async move {
                    let _turn = turn;
                    collect(plan.execute(partition, context)?).await
                });
                let batches = task.join().await.map_err(Error::internal)??;
                meter.advance(share / partitions as f64);
                Ok(batches)
            }
        };
        let running: FuturesOrdered<_> = (0..partitions).map(partition).collect();
        Ok(running.map(|batches: Result<Vec<RecordBatch>>| {
            let batches = batches?;
            let report =
                batches.first().ok_or_else(|| Error::internal("a partition gave no report"))?;
            serde_json::from_str(report.column(0).as_string::<i32>().value(0))
                .map_err(Error::internal)
        }))
    }
}
