//! Keeps the scheduler's count of free cores true.
//!
//! Ballista 55 gives a core back when its task reports, by looking the task up in its stage. When an
//! executor is lost, stages on the other executors roll back and forget their running tasks, so those
//! cores never come back, and with few cores the cluster hangs. Here nothing is given back on
//! report. Before each assignment, the cores in use are counted from the tasks that are running.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::error::Result;
use ballista_core::serde::protobuf::ExecutorHeartbeat;
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use ballista_scheduler::cluster::{
    BallistaCluster, BoundTask, ClusterState, ClusterStateEventStream, ExecutorSlot,
};
use ballista_scheduler::config::TaskDistributionPolicy;
use ballista_scheduler::state::task_manager::JobInfoCache;
use tokio::sync::Mutex;
use tokio::sync::mpsc::UnboundedSender;

use super::attempts::may_go_on;

/// `cancel` is sent each job that [may not go on](may_go_on), none of whose tasks is started.
pub(super) fn with_counted_cores(
    cluster: &BallistaCluster,
    cancel: UnboundedSender<JobId>,
) -> BallistaCluster {
    BallistaCluster::new(
        Arc::new(CountedCores { inner: cluster.cluster_state(), taken: Mutex::default(), cancel }),
        cluster.job_state(),
    )
}

struct CountedCores {
    inner: Arc<dyn ClusterState>,
    /// By executor, the cores that `inner` holds to be in use.
    taken: Mutex<HashMap<String, u32>>,
    cancel: UnboundedSender<JobId>,
}

#[async_trait]
impl ClusterState for CountedCores {
    async fn bind_schedulable_tasks(
        &self,
        distribution: TaskDistributionPolicy,
        jobs: Arc<HashMap<JobId, JobInfoCache>>,
        executors: Option<HashSet<String>>,
    ) -> Result<Vec<BoundTask>> {
        let mut taken = self.taken.lock().await;
        let mut running = HashMap::<String, u32>::new();
        let mut sound = HashMap::new();
        for (id, job) in jobs.iter() {
            let graph = job.execution_graph.read().await;
            if may_go_on(graph.stages()) {
                sound.insert(id.clone(), job.clone());
            } else {
                let _ = self.cancel.send(id.clone());
            }
            for task in graph.running_tasks() {
                *running.entry(task.executor_id).or_default() +=
                    graph.task_vcores(task.stage_id, task.task_id).unwrap_or(1);
            }
        }
        let freed = taken.iter_mut().map(|(executor, taken)| {
            let freed = taken.saturating_sub(running.get(executor).copied().unwrap_or(0));
            *taken -= freed;
            (executor.clone(), freed)
        });
        self.inner.unbind_tasks(freed.collect()).await?;
        let bound =
            self.inner.bind_schedulable_tasks(distribution, Arc::new(sound), executors).await?;
        bound.iter().for_each(|(executor, task)| {
            *taken.entry(executor.clone()).or_default() += task.vcores_consumed
        });
        Ok(bound)
    }

    async fn unbind_tasks(&self, _: Vec<ExecutorSlot>) -> Result<()> {
        Ok(())
    }

    async fn remove_executor(&self, executor: &str) -> Result<()> {
        let mut taken = self.taken.lock().await;
        taken.remove(executor);
        self.inner.remove_executor(executor).await
    }

    async fn init(&self) -> Result<()> {
        self.inner.init().await
    }

    async fn register_executor(
        &self,
        metadata: ExecutorMetadata,
        cores: ExecutorData,
    ) -> Result<()> {
        self.inner.register_executor(metadata, cores).await
    }

    async fn save_executor_metadata(&self, metadata: ExecutorMetadata) -> Result<()> {
        self.inner.save_executor_metadata(metadata).await
    }

    async fn get_executor_metadata(&self, executor: &str) -> Result<ExecutorMetadata> {
        self.inner.get_executor_metadata(executor).await
    }

    async fn registered_executor_metadata(&self) -> Vec<ExecutorMetadata> {
        self.inner.registered_executor_metadata().await
    }

    async fn save_executor_heartbeat(&self, heartbeat: ExecutorHeartbeat) -> Result<()> {
        self.inner.save_executor_heartbeat(heartbeat).await
    }

    fn executor_heartbeats(&self) -> HashMap<String, ExecutorHeartbeat> {
        self.inner.executor_heartbeats()
    }

    fn get_executor_heartbeat(&self, executor: &str) -> Option<ExecutorHeartbeat> {
        self.inner.get_executor_heartbeat(executor)
    }

    async fn cluster_state_events(&self) -> Result<ClusterStateEventStream> {
        self.inner.cluster_state_events().await
    }
}
