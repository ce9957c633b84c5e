//! Submits physical plans to a scheduler, follows them, and fetches their results.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::client::BallistaClient;
use ballista_core::extension::SessionConfigHelperExt;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, ExecuteQueryParams, PartitionLocation, execute_query_params, job_status,
};
use ballista_core::version::insert_version_header;
use ballista_scheduler::planner::{DefaultDistributedPlanner, DistributedPlanner};
use datafusion::arrow::array::RecordBatch;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::Mutex;
use tonic::transport::{Channel, Endpoint};

use super::codec::Codec;
use super::directory::Directory;
use super::wire::job_error;
use super::{MAX_MESSAGE_BYTES, config};
use crate::storage::{network, unique_id};
use crate::{Error, Result};

/// How long to wait for a first executor, which may have been started a moment ago.
const EXECUTOR_WAIT: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(10);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);
/// A result is lost if its executor dies between the end of the job and the fetch.
const ATTEMPTS: usize = 3;

pub(crate) struct Cluster {
    directory: Directory,
    scheduler: SchedulerGrpcClient<Channel>,
    session: String,
    /// Connections to executors, by id.
    executors: Arc<Mutex<HashMap<String, BallistaClient>>>,
    /// Those of all executors together.
    pub cores: usize,
}

impl Cluster {
    pub async fn connect(address: &str) -> Result<Self> {
        let directory = Directory::new(address)?;
        directory.check_scheduler(&directory.scheduler_id().await?)?;
        let started = Instant::now();
        let executors = loop {
            match directory.executors().await? {
                found if !found.is_empty() => break found,
                _ if started.elapsed() < EXECUTOR_WAIT => {
                    tokio::time::sleep(Duration::from_millis(100)).await
                }
                _ => {
                    let help =
                        format!("start some with `table2graph executor --scheduler {directory}`");
                    return Err(Error::Cluster(format!(
                        "the scheduler at {directory} has no executors\n  help: {help}"
                    )));
                }
            }
        };
        executors.iter().try_for_each(|executor| executor.check())?;

        // The connection lives on the network threads, so that jobs can be cancelled after a call's
        // own threads have stopped. Its pings notice a scheduler that has vanished without closing it.
        let endpoint = Endpoint::from_shared(directory.http_url())
            .map_err(|error| directory.unreachable(&error))?;
        let endpoint = endpoint
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE / 2)
            .keep_alive_timeout(PATIENCE);
        let channel =
            network(async move { endpoint.connect().await.map_err(std::io::Error::other) }).wait();
        let scheduler =
            SchedulerGrpcClient::new(channel.map_err(|error| directory.unreachable(&error))?);
        Ok(Self {
            scheduler: scheduler
                .max_encoding_message_size(MAX_MESSAGE_BYTES)
                .max_decoding_message_size(MAX_MESSAGE_BYTES),
            session: unique_id(),
            executors: Arc::default(),
            cores: executors
                .iter()
                .map(|executor| executor.specification.vcores)
                .sum::<usize>()
                .max(1),
            directory,
        })
    }

    /// How to plan for this cluster.
    pub fn config(&self) -> SessionConfig {
        config().with_target_partitions(2 * self.cores)
    }

    /// The stages that the scheduler will cut a plan into, each after those that it reads.
    pub fn stages(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Vec<Arc<dyn ExecutionPlan>>> {
        let stages = DefaultDistributedPlanner::new().plan_query_stages(
            &"plan".to_owned().into(),
            plan,
            self.config().options(),
        );
        let stages = stages.map_err(|error| local_only(&error.to_string()))?;
        Ok(stages.into_iter().map(|stage| stage as _).collect())
    }

    /// Runs a plan with a small result, again if that is lost. `advance` is given the shares done.
    pub async fn collect(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        advance: &dyn Fn(f64),
    ) -> Result<Vec<RecordBatch>> {
        let mut attempts = 1..=ATTEMPTS;
        loop {
            match self.run(Arc::clone(&plan), advance).await?.try_collect().await {
                Err(error) if attempts.next() < Some(ATTEMPTS) => {
                    tracing::info!("running a job again: {error}")
                }
                result => return result,
            }
        }
    }

    /// Runs a plan to its end, and then streams its result.
    pub async fn run(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        advance: &dyn Fn(f64),
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let task_count = |stage: &Arc<dyn ExecutionPlan>| {
            stage
                .children()
                .first()
                .map_or(1, |input| input.properties().partitioning.partition_count())
        };
        let tasks: usize = self.stages(Arc::clone(&plan))?.iter().map(task_count).sum();
        let bytes = physical_plan_to_bytes_with_extension_codec(plan, &Codec::default())
            .map_err(|error| local_only(&error.message()))?;
        let mut request = tonic::Request::new(ExecuteQueryParams {
            query: Some(execute_query_params::Query::PhysicalPlan(bytes.into())),
            settings: self.config().to_key_value_pairs(),
            session_id: self.session.clone(),
            operation_id: unique_id(),
        });
        insert_version_header(request.metadata_mut());
        let lost = |cause: String| {
            let help = "its jobs are lost with it; start it again, and repeat the command";
            Error::Cluster(format!(
                "lost the scheduler at {}: {cause}\n  help: {help}",
                self.directory
            ))
        };
        let refused = |status: tonic::Status| match status.code() {
            tonic::Code::Unknown | tonic::Code::Unavailable | tonic::Code::Cancelled => {
                lost(status.message().to_owned())
            }
            _ => job_error(status.message()),
        };
        let mut updates =
            self.scheduler.clone().execute_query_push(request).await.map_err(refused)?.into_inner();

        let (mut job, mut done) = (Job { id: None, scheduler: self.scheduler.clone() }, 0.0);
        let mut locations = loop {
            let Ok(update) = tokio::time::timeout(PROGRESS_INTERVAL, updates.message()).await
            else {
                if let Some(id) = &job.id {
                    let share = (self.directory.partitions_done(id).await.unwrap_or(0) as f64
                        / tasks as f64)
                        .clamp(done, 1.0);
                    advance(share - std::mem::replace(&mut done, share));
                }
                continue;
            };
            let update = update
                .map_err(|status| lost(status.message().to_owned()))?
                .ok_or_else(|| lost("it closed the connection".into()))?;
            let Some(status) = update.status else { continue };
            job.id = Some(status.job_id);
            match status.status {
                Some(job_status::Status::Successful(success)) => break success.partition_location,
                Some(job_status::Status::Failed(failure)) => return Err(job_error(&failure.error)),
                _ => {}
            }
        };
        job.id = None;
        advance(1.0 - done);
        locations.sort_by_key(|location| location.partition_id.as_ref().map(|id| id.partition_id));
        let executors = Arc::clone(&self.executors);
        Ok(stream::iter(locations)
            .then(move |location| fetch(Arc::clone(&executors), location))
            .try_flatten()
            .boxed())
    }
}

/// The cause can go on to print the whole plan.
fn local_only(cause: &str) -> Error {
    let cause = match cause.split_once("Unsupported plan node, name: [") {
        Some((_, rest)) => format!("it needs {}", rest.split(']').next().unwrap_or(rest)),
        None => cause.lines().next().unwrap_or(cause).to_owned(),
    };
    Error::Usage(format!("this cannot run on a cluster: {cause}\n  help: run it without --cluster"))
}

async fn fetch(
    executors: Arc<Mutex<HashMap<String, BallistaClient>>>,
    location: PartitionLocation,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let layout = location.layout();
    let (Some(executor), Some(partition)) = (location.executor_meta, location.partition_id) else {
        return Err(Error::internal("a result has no place"));
    };
    let place = format!("{}:{}", executor.host, executor.port);
    let failed = move |cause: String| {
        Error::Cluster(format!(
            "cannot fetch a result from the executor at {place}: {cause}\n  help: the client must reach each executor's --port"
        ))
    };
    let mut client = match executors.lock().await.entry(executor.id.clone()) {
        Entry::Occupied(known) => known.get().clone(),
        Entry::Vacant(unknown) => {
            let client = BallistaClient::try_new(
                &executor.host,
                executor.port as u16,
                MAX_MESSAGE_BYTES,
                false,
                None,
                2,
                200,
                0,
                0,
            )
            .await;
            unknown.insert(client.map_err(|error| failed(error.to_string()))?).clone()
        }
    };
    let batches = client
        .fetch_partition(&executor.id, &partition.into(), location.file_id, layout, true)
        .await;
    Ok(batches
        .map_err(|error| failed(error.to_string()))?
        .map_err(move |error| failed(error.to_string()))
        .boxed())
}

/// Cancels a job that is abandoned before its end, as on an interrupt or the failure of another.
struct Job {
    id: Option<String>,
    scheduler: SchedulerGrpcClient<Channel>,
}

impl Drop for Job {
    fn drop(&mut self) {
        let Some(job_id) = self.id.take() else { return };
        let mut scheduler = self.scheduler.clone();
        let cancel = async move {
            Ok(tokio::time::timeout(
                Duration::from_secs(1),
                scheduler.cancel_job(CancelJobParams { job_id }),
            )
            .await
            .is_ok())
        };
        let _ = network(cancel).wait();
    }
}
