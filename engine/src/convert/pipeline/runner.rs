//! Runs a plan's partitions: on the threads of this process, or on a cluster.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::common::collect;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use crate::common::failure::{Failure, Result};
use crate::common::runtime::{Meter, Workers};
use crate::convert::prepare::Prepared;

#[derive(Clone)]
pub(super) struct Runner<'a> {
    prepared: &'a Prepared,
    pub workers: Workers,
    meter: Meter,
    context: Arc<TaskContext>,
}

impl<'a> Runner<'a> {
    pub fn new(prepared: &'a Prepared, meter: &Meter) -> Self {
        let (workers, context) =
            (Workers::new(prepared.resources.threads), prepared.sessions.queries.task_ctx());
        Self { prepared, workers, meter: meter.clone(), context }
    }

    /// The same for a query whose rows may take so many bytes each.
    pub fn for_rows_of(&self, row_bytes: usize) -> Self {
        let session = self.prepared.sessions.for_rows_of(row_bytes, &self.prepared.resources);
        Self { context: session.task_ctx(), ..self.clone() }
    }

    /// Each partition's report, in order. Dropping the stream stops the rest. The plan as a whole
    /// advances the meter by `share`.
    pub async fn reports<T: DeserializeOwned + Send + 'static>(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'static, Result<T>>> {
        let batches = self
            .batches(plan, share)
            .await?
            .try_filter(|batch| std::future::ready(batch.num_rows() > 0));
        Ok(batches
            .map(|batch| {
                serde_json::from_str(batch?.column(0).as_string::<i32>().value(0))
                    .map_err(Failure::internal)
            })
            .boxed())
    }

    /// The result of a plan that gives few rows.
    pub async fn batches(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        match &self.prepared.cluster {
            Some(cluster) => Ok(stream::iter(
                cluster.collect(plan, &|done| self.meter.advance(share * done)).await?,
            )
            .map(Ok)
            .boxed()),
            None => Ok(self.here(plan, share)),
        }
    }

    fn here(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let partitions = plan.output_partitioning().partition_count();
        let partition = |partition: usize| {
            let (plan, context, workers, meter) = (
                Arc::clone(&plan),
                Arc::clone(&self.context),
                self.workers.clone(),
                self.meter.clone(),
            );
            async move {
                let batches = workers
                    .run(async move { collect(plan.execute(partition, context)?).await })
                    .await??;
                meter.advance(share / partitions as f64);
                Ok::<_, Failure>(stream::iter(batches).map(Ok))
            }
        };
        (0..partitions).map(partition).collect::<FuturesOrdered<_>>().try_flatten().boxed()
    }
}
