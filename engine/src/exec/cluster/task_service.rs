//! An executor's task port: takes tasks from the scheduler, runs them, and reports how they ended.
//!
//! Ballista has such a service, but it opens the port itself, without TLS.

use std::path::{Component, Path};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use ballista_core::error::BallistaError;
use ballista_core::serde::BallistaCodec;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpc;
use ballista_core::serde::protobuf::{
    CancelTasksParams, CancelTasksResult, LaunchMultiTaskParams, LaunchMultiTaskResult,
    LaunchTaskParams, LaunchTaskResult, OperatorMetricsSet, RemoveJobDataParams,
    RemoveJobDataResult, StopExecutorParams, StopExecutorResult, SuccessfulTask, TaskStatus,
    task_status,
};
use ballista_core::serde::scheduler::from_proto::get_task_definition_vec;
use ballista_core::serde::scheduler::{TaskDefinition, TaskKey};
use ballista_executor::execution_engine::ExecutionEngine;
use ballista_executor::executor::Executor;
use datafusion::execution::TaskContext;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;
use tonic::{Request, Response, Status};

use super::tasks::Tasks;

type Answer<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct TaskService {
    pub executor: Arc<Executor>,
    pub engine: Arc<Tasks>,
    pub codec: BallistaCodec,
    /// Those that run the tasks, so that a busy executor still answers.
    pub threads: Handle,
    pub statuses: UnboundedSender<TaskStatus>,
    /// Is notified when the scheduler wants this executor to stop.
    pub dismissed: Arc<Notify>,
}

fn now_milliseconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

impl TaskService {
    async fn run_and_report(self, task: TaskDefinition) {
        let mut status = TaskStatus {
            task_id: task.task_id as u32,
            job_id: task.job_id.clone().into(),
            stage_id: task.stage_id as u32,
            stage_attempt_num: task.stage_attempt_num as u32,
            launch_time: task.launch_time,
            start_exec_time: now_milliseconds(),
            ..TaskStatus::default()
        };
        status.status = Some(match self.run(task, &mut status.metrics).await {
            Ok(result) => task_status::Status::Successful(result),
            Err(error) => task_status::Status::Failed(error.into()),
        });
        status.end_exec_time = now_milliseconds();
        let _ = self.statuses.send(status);
    }

    async fn run(
        &self,
        task: TaskDefinition,
        metrics: &mut Vec<OperatorMetricsSet>,
    ) -> Result<SuccessfulTask, BallistaError> {
        let TaskDefinition {
            job_id,
            stage_id,
            task_id,
            session_id,
            session_config,
            function_registry: functions,
            ..
        } = task;
        let stage = self.engine.create_query_stage_exec(
            job_id.clone(),
            stage_id,
            task_id,
            task.global_output_partition_ids,
            task.plan,
            &self.executor.work_dir,
            &session_config,
        )?;
        let runtime = self.executor.produce_runtime(&session_config)?;
        let context = TaskContext::new(
            Some(format!("{job_id}/{stage_id}/{task_id}")),
            session_id,
            session_config,
            functions.scalar_functions.clone(),
            functions.higher_order_functions.clone(),
            functions.aggregate_functions.clone(),
            functions.window_functions.clone(),
            runtime,
        );
        let key = TaskKey { job_id, stage_id, task_id };
        let partitions =
            self.executor.execute_query_stage(key, Arc::clone(&stage), Arc::new(context)).await;
        let encoded = stage.collect_plan_metrics().into_iter().map(TryInto::try_into);
        *metrics = encoded.collect::<Result<_, BallistaError>>().unwrap_or_default();
        Ok(SuccessfulTask {
            executor_id: self.executor.metadata.id.clone(),
            partitions: partitions?,
            runtime_stats: stage.collect_runtime_stats_reports(),
            task_column_stats: stage.collect_column_stats(),
            window_state: stage.collect_window_state_reports()?,
        })
    }
}

#[async_trait::async_trait]
impl ExecutorGrpc for TaskService {
    async fn launch_task(&self, _: Request<LaunchTaskParams>) -> Answer<LaunchTaskResult> {
        Err(Status::unimplemented("the scheduler launches tasks only in groups"))
    }

    async fn launch_multi_task(
        &self,
        request: Request<LaunchMultiTaskParams>,
    ) -> Answer<LaunchMultiTaskResult> {
        let functions = &self.executor.function_registry;
        let mut failed_jobs = Vec::new();
        for group in request.into_inner().multi_tasks {
            let job = group.job_id.clone();
            let tasks = get_task_definition_vec(
                group,
                Arc::clone(&self.executor.runtime_producer),
                self.executor.produce_config(),
                functions.scalar_functions.clone(),
                functions.aggregate_functions.clone(),
                functions.window_functions.clone(),
                functions.higher_order_functions.clone(),
                self.codec.clone(),
            );
            match tasks {
                Ok(tasks) => tasks
                    .into_iter()
                    .for_each(|task| drop(self.threads.spawn(self.clone().run_and_report(task)))),
                Err(error) => {
                    tracing::error!("the tasks of job {job} cannot be decoded: {error}");
                    failed_jobs.extend((!failed_jobs.contains(&job)).then_some(job));
                }
            }
        }
        Ok(Response::new(LaunchMultiTaskResult { failed_jobs }))
    }

    async fn stop_executor(
        &self,
        request: Request<StopExecutorParams>,
    ) -> Answer<StopExecutorResult> {
        if request.into_inner().executor_id == self.executor.metadata.id {
            self.dismissed.notify_one();
        }
        Ok(Response::new(StopExecutorResult {}))
    }

    async fn cancel_tasks(&self, request: Request<CancelTasksParams>) -> Answer<CancelTasksResult> {
        let mut cancelled = true;
        for task in request.into_inner().task_infos {
            let outcome = self.executor.cancel_task(
                task.job_id.into(),
                task.stage_id as usize,
                task.task_id as usize,
            );
            cancelled &= outcome.await.is_ok();
        }
        Ok(Response::new(CancelTasksResult { cancelled }))
    }

    async fn remove_job_data(
        &self,
        request: Request<RemoveJobDataParams>,
    ) -> Answer<RemoveJobDataResult> {
        let RemoveJobDataParams { job_id, remove_stage_ids: stages, .. } = request.into_inner();
        if !matches!(
            Path::new(&job_id).components().collect::<Vec<_>>()[..],
            [Component::Normal(_)]
        ) {
            return Err(Status::invalid_argument("that is not the id of a job"));
        }
        let job = Path::new(&self.executor.work_dir).join(job_id);
        let folders = stages.iter().map(|stage| job.join(stage.to_string()));
        for folder in folders.chain(stages.is_empty().then(|| job.clone())) {
            match tokio::fs::remove_dir_all(folder).await {
                Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                    return Err(error.into());
                }
                _ => {}
            }
        }
        Ok(Response::new(RemoveJobDataResult {}))
    }
}
