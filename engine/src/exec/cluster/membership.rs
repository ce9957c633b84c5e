//! What an executor tells its scheduler: that it has come, that it lives, how its tasks ended, and that it goes.

use std::time::Duration;

use ballista_core::serde::protobuf::executor_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    ExecutorRegistration, ExecutorStatus, ExecutorStoppedParams, HeartBeatParams,
    RegisterExecutorParams, TaskStatus, UpdateTaskStatusParams,
};
use tokio::sync::mpsc::UnboundedReceiver;
use tonic::transport::Channel;

use crate::common::failure::{Failure, Result};

const HEARTBEAT: Duration = Duration::from_secs(1);
/// After so many failed messages in a row, the scheduler is taken to be gone.
const ATTEMPTS: usize = 5;
const REPORTS_AT_ONCE: usize = 256;

pub(super) struct Membership {
    pub scheduler: SchedulerGrpcClient<Channel>,
    pub executor: ExecutorRegistration,
}

fn lost(status: &tonic::Status) -> Failure {
    Failure::cluster(format!("the executor has lost its scheduler: {}", status.message()))
        .help("start it again when the scheduler runs")
}

impl Membership {
    pub async fn join(&self) -> Result<()> {
        let registration = RegisterExecutorParams { metadata: Some(self.executor.clone()) };
        let cause = match self.scheduler.clone().register_executor(registration).await {
            Ok(answer) if answer.get_ref().success => return Ok(()),
            Ok(_) => "the scheduler refused it".to_owned(),
            Err(status) => status.message().to_owned(),
        };
        let help = "the scheduler must reach this executor too; on another machine, give --bind and perhaps --host";
        Err(Failure::cluster(format!("the executor stopped: {cause}")).help(help))
    }

    async fn beat(&self, status: Status) -> Result<(), tonic::Status> {
        let heartbeat = HeartBeatParams {
            executor_id: self.executor.id.clone(),
            metrics: Vec::new(),
            status: Some(ExecutorStatus { status: Some(status) }),
            metadata: Some(self.executor.clone()),
        };
        self.scheduler.clone().heart_beat_from_executor(heartbeat).await.map(drop)
    }

    /// Ends only when the scheduler is gone.
    pub async fn stay(&self) -> Result<()> {
        loop {
            patiently(async || self.beat(Status::Active(String::new())).await).await?;
            tokio::time::sleep(HEARTBEAT).await;
        }
    }

    /// Passes on each status. A job would wait for ever for one that was lost, so that is a failure.
    pub async fn report(&self, mut statuses: UnboundedReceiver<TaskStatus>) -> Result<()> {
        let mut task_status = Vec::new();
        while statuses.recv_many(&mut task_status, REPORTS_AT_ONCE).await > 0 {
            let update = UpdateTaskStatusParams {
                executor_id: self.executor.id.clone(),
                task_status: std::mem::take(&mut task_status),
            };
            patiently(async || {
                self.scheduler.clone().update_task_status(update.clone()).await.map(drop)
            })
            .await?;
        }
        Ok(())
    }

    /// Lets the scheduler give its tasks to others at once, and not after a timeout.
    pub async fn leave(&self) {
        let _ = self.beat(Status::Terminating(String::new())).await;
        let stopped = ExecutorStoppedParams {
            executor_id: self.executor.id.clone(),
            reason: "it was stopped".into(),
        };
        let _ = self.scheduler.clone().executor_stopped(stopped).await;
    }
}

async fn patiently(send: impl AsyncFn() -> Result<(), tonic::Status>) -> Result<()> {
    for _ in 1..ATTEMPTS {
        if send().await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(HEARTBEAT).await;
    }
    send().await.map_err(|status| lost(&status))
}
