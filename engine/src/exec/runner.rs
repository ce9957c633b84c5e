//! Runs plans: on the threads of this process, or on a cluster.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::common::collect;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, displayable, execute_stream,
};
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use super::cluster::Cluster;
use super::operators::{Written, writing};
use super::trace::{OperatorTree, Subject, TracedPlan};
use crate::common::failure::{Failure, Result};
use crate::common::parquet::WrittenFile;
use crate::common::runtime::{ProgressReporter, Workers, locked};
use crate::common::storage::Location;

#[derive(Clone)]
pub(crate) struct Runner<'a> {
    pub session: &'a SessionState,
    pub cluster: Option<&'a Cluster>,
    pub workers: Workers,
    reporter: ProgressReporter,
    /// Takes each plan that has a `label`, once it has run.
    pub trace: Option<&'a Mutex<Vec<TracedPlan>>>,
    label: Option<(Subject, String)>,
}

impl<'a> Runner<'a> {
    pub fn new(
        session: &'a SessionState,
        cluster: Option<&'a Cluster>,
        threads: usize,
        reporter: &ProgressReporter,
    ) -> Self {
        Self {
            session,
            cluster,
            workers: Workers::new(threads),
            reporter: reporter.clone(),
            trace: None,
            label: None,
        }
    }

    /// The same runner, with its plans traced under a heading.
    pub fn labelled(&self, subject: Subject, purpose: impl Into<String>) -> Self {
        Self { label: Some((subject, purpose.into())), ..self.clone() }
    }

    /// The result of a plan that gives few rows. No batch is empty.
    pub async fn collect(&self, plan: &LogicalPlan) -> Result<Vec<RecordBatch>> {
        let plan = self.session.create_physical_plan(plan).await?;
        self.batches(plan, 0.0).await?.try_collect().await
    }

    /// The result of a plan that may give many rows, as they come.
    pub async fn stream(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        match self.cluster {
            Some(cluster) => cluster.run(plan, &|done| self.reporter.advance(share * done)).await,
            None => {
                Ok(execute_stream(plan, self.session.task_ctx())?.map_err(Failure::from).boxed())
            }
        }
    }

    /// Gives `take` each batch of a plan that may give many rows, as it comes.
    pub async fn each(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        mut take: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let started = Instant::now();
        let mut batches = self.stream(Arc::clone(&plan), 0.0).await?;
        while let Some(batch) = batches.try_next().await? {
            take(batch)?;
        }
        self.clone().record(plan, started)
    }

    /// Writes rows as Parquet, one writer for each partition. There are no files if there are no rows.
    pub async fn store(
        &self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        folder: &Location,
    ) -> Result<Vec<WrittenFile>> {
        let plan = self.session.create_physical_plan(&writing(rows, schema, folder)).await?;
        Ok(self.write(plan, 0.0).await?.files)
    }

    /// Runs a plan that ends in a `WriteExec`, and returns what all its partitions wrote.
    pub async fn write(&self, plan: Arc<dyn ExecutionPlan>, share: f64) -> Result<Written> {
        let mut reports = self.reports(plan, share).await?;
        let mut all = Written::default();
        while let Some(written) = reports.try_next().await? {
            all.add(written);
        }
        Ok(all)
    }

    /// Each partition's report, in order. Dropping the stream stops the rest. The plan as a whole
    /// advances the progress by `share`.
    pub async fn reports<T: DeserializeOwned + 'a>(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'a, Result<T>>> {
        let report = |batch: Result<RecordBatch>| {
            serde_json::from_str(batch?.column(0).as_string::<i32>().value(0))
                .map_err(Failure::internal)
        };
        Ok(self.batches(plan, share).await?.map(report).boxed())
    }

    async fn batches(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'a, Result<RecordBatch>>> {
        let started = Instant::now();
        let batches = match self.cluster {
            Some(cluster) => {
                let advance = |done| self.reporter.advance(share * done);
                stream::iter(cluster.collect(Arc::clone(&plan), &advance).await?).map(Ok).boxed()
            }
            None => self.local_batches(&plan, share)?,
        };
        let runner = self.clone();
        let end = stream::once(async move { runner.record(plan, started).err().map(Err) });
        let batches = batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0));
        Ok(batches.chain(end.filter_map(std::future::ready)).boxed())
    }

    fn local_batches(
        &self,
        plan: &Arc<dyn ExecutionPlan>,
        share: f64,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let partitions = plan.output_partitioning().partition_count();
        // The partitions after a shuffle wait for one another, so they cannot take turns.
        let workers = match plan.exists(|operator| Ok(operator.is::<RepartitionExec>()))? {
            true => Workers::new(partitions),
            false => self.workers.clone(),
        };
        let context = self.session.task_ctx();
        let partition = |partition: usize| {
            let plan = Arc::clone(plan);
            let context = Arc::clone(&context);
            let workers = workers.clone();
            let reporter = self.reporter.clone();
            async move {
                let batches = workers
                    .run(async move { collect(plan.execute(partition, context)?).await })
                    .await??;
                reporter.advance(share / partitions as f64);
                Ok::<_, Failure>(stream::iter(batches).map(Ok))
            }
        };
        Ok((0..partitions).map(partition).collect::<FuturesOrdered<_>>().try_flatten().boxed())
    }

    fn record(self, plan: Arc<dyn ExecutionPlan>, started: Instant) -> Result<()> {
        tracing::debug!(
            "a plan took {:.3?}\n{}",
            started.elapsed(),
            displayable(plan.as_ref()).indent(false)
        );
        if let Some((trace, (subject, purpose))) = self.trace.zip(self.label) {
            let root = OperatorTree::of(plan, self.cluster)?;
            locked(trace).push(TracedPlan { subject, purpose, root });
        }
        Ok(())
    }
}
