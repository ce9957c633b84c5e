//! The executor process.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::serve::Listener;
use ballista_core::serde::protobuf::ExecutorRegistration;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpcServer;
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec};
use ballista_core::utils::{GrpcServerConfig, create_grpc_server};
use ballista_executor::executor::{Executor as TaskRunner, TasksDrainedFuture};
use ballista_executor::executor_process::{ExecutorProcessConfig, structure_executor_metadata};
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::metrics::LoggingMetricsCollector;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;

use super::codec::Codec;
use super::directory::Directory;
use super::membership::Membership;
use super::task_service::TaskService;
use super::tasks::Tasks;
use super::tls::Credentials;
use super::{
    MAX_MESSAGE_BYTES, Notice, config, functions, process_id, stop_signal, url_host,
    warn_if_exposed,
};
use crate::common::certificates::Tls;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, STACK_BYTES};
use crate::common::storage::{ScratchFolder, SpillFolder};
use crate::exec::resources::Resources;

/// How long to wait for the scheduler, which may have been started at the same moment.
const SCHEDULER_WAIT: Duration = Duration::from_secs(8);
const POLL: Duration = Duration::from_millis(50);
/// These only talk. The tasks have threads of their own.
const NETWORK_THREADS: usize = 2;
/// The tasks' threads yield to those, so that heartbeats are on time.
const TASK_NICENESS: i32 = 10;

/// A Ballista executor that has Table2Graph's operators. A process can hold only one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Executor {
    /// The scheduler's address, as `df://HOST:PORT`.
    pub scheduler: String,
    /// The address to listen on. The default is loopback.
    pub bind: IpAddr,
    /// The name by which the others reach it. The default is its address or, if it listens on all
    /// addresses, the one that the scheduler sees.
    pub host: Option<String>,
    /// The port that serves results to executors and clients. The default, 0, takes a free one.
    pub port: u16,
    /// The port that takes tasks from the scheduler. The default, 0, takes a free one.
    pub task_port: u16,
    /// How many tasks to run at once. The default is one for each core.
    pub cores: usize,
    /// The most memory to use, in bytes. The default is three quarters of the machine's or its control group's.
    pub memory_bytes: usize,
    /// Where shuffle and spill files go. The default is the system's temporary folder.
    pub work_folder: PathBuf,
    /// Closes its ports to all but the members of its cluster.
    pub tls: Option<Tls>,
}

impl Executor {
    /// An executor for the scheduler at `df://HOST:PORT`.
    pub fn new(scheduler: impl Into<String>) -> Self {
        let Resources { threads: cores, memory_bytes, spill, tls } = Resources::default();
        let bind = Ipv4Addr::LOCALHOST.into();
        Self {
            scheduler: scheduler.into(),
            bind,
            host: None,
            port: 0,
            task_port: 0,
            cores,
            memory_bytes,
            work_folder: spill.0,
            tls,
        }
    }

    /// Serves until the process gets SIGINT or SIGTERM.
    pub fn serve(&self, notify: &(dyn Fn(Notice) + Sync)) -> Result<(), Error> {
        let directory = Directory::new(&self.scheduler, self.tls.as_ref())?;
        let work = ScratchFolder::new(&self.work_folder)?;
        let resources = Resources {
            threads: self.cores,
            memory_bytes: self.memory_bytes,
            spill: SpillFolder(work.path.clone()),
            tls: None,
        };
        resources.check()?;
        warn_if_exposed(self.bind, self.tls.as_ref(), notify);
        let threads = task_threads(self.cores)?;
        let handle = threads.handle().clone();
        let outcome = runtime::run(NETWORK_THREADS, None, async |_| {
            self.run(&directory, resources, handle, notify).await
        });
        threads.shutdown_background();
        Ok(outcome?)
    }

    async fn run(
        &self,
        directory: &Directory,
        resources: Resources,
        threads: tokio::runtime::Handle,
        notify: &(dyn Fn(Notice) + Sync),
    ) -> Result<()> {
        let started = Instant::now();
        let scheduler_id = loop {
            match directory.scheduler_id().await {
                Err(_) if started.elapsed() < SCHEDULER_WAIT => tokio::time::sleep(POLL).await,
                found => break found?,
            }
        };
        directory.check_scheduler(&scheduler_id)?;
        let (results, port) = self.listen(self.port).await?;
        let (tasks, task_port) = self.listen(self.task_port).await?;
        let membership = Membership {
            scheduler: directory.connect()?,
            executor: self.registration(port, task_port),
        };
        let engine = Arc::new(Tasks::new(directory.endpoints()));
        let runner =
            Arc::new(task_runner(membership.executor.clone(), resources, Arc::clone(&engine))?);
        let (statuses, to_report) = tokio::sync::mpsc::unbounded_channel();
        let service = TaskService {
            executor: Arc::clone(&runner),
            engine,
            codec: BallistaCodec::new(
                Arc::new(BallistaLogicalExtensionCodec::default()),
                Arc::new(Codec::default()),
            ),
            threads,
            statuses,
            dismissed: Arc::default(),
        };
        let dismissed = Arc::clone(&service.dismissed);
        let task_service = ExecutorGrpcServer::new(service)
            .max_decoding_message_size(MAX_MESSAGE_BYTES)
            .max_encoding_message_size(MAX_MESSAGE_BYTES);
        let result_service =
            FlightServiceServer::new(BallistaFlightService::new(runner.work_dir.clone()))
                .max_decoding_message_size(MAX_MESSAGE_BYTES)
                .max_encoding_message_size(MAX_MESSAGE_BYTES);
        let stop = stop_signal()?;
        let take_part = async {
            membership.join().await?;
            while !directory
                .executors()
                .await?
                .iter()
                .any(|known| known.id == membership.executor.id)
            {
                tokio::time::sleep(POLL).await;
            }
            notify(Notice::Ready(format!("{}:{port}", url_host(self.bind))));
            membership.stay().await
        };
        let until_stopped = async {
            tokio::select! {
                result = take_part => return result,
                () = dismissed.notified() => return Ok(()),
                () = stop => {}
            }
            membership.leave().await;
            TasksDrainedFuture(runner).await;
            Ok(())
        };
        let credentials = directory.credentials.as_ref();
        tokio::select! {
            result = serve_port(tasks, Routes::new(task_service), credentials) => result,
            result = serve_port(results, Routes::new(result_service), credentials) => result,
            result = membership.report(to_report) => result,
            result = until_stopped => result,
        }
    }

    async fn listen(&self, port: u16) -> Result<(TcpListener, u16)> {
        let listener = TcpListener::bind((self.bind, port)).await;
        let with_port = listener.and_then(|open| open.local_addr().map(|own| (open, own.port())));
        with_port.map_err(Failure::io("listen on", format!("port {port} of {}", self.bind)))
    }

    fn registration(&self, port: u16, grpc_port: u16) -> ExecutorRegistration {
        let own_address = || (!self.bind.is_unspecified()).then(|| url_host(self.bind));
        let config = ExecutorProcessConfig {
            executor_id: process_id(),
            external_host: self.host.clone().or_else(own_address),
            port,
            grpc_port,
            ..Default::default()
        };
        structure_executor_metadata(&Arc::new(config), self.cores as u32)
    }
}

fn task_threads(count: usize) -> Result<tokio::runtime::Runtime> {
    let lower_priority = || {
        // SAFETY: the call takes only numbers. On Linux it applies to this thread alone.
        unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, TASK_NICENESS) };
    };
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(count).thread_stack_size(STACK_BYTES).on_thread_start(lower_priority);
    builder.enable_all().build().map_err(Failure::io("start", "threads"))
}

/// Each task gets an equal share of the memory.
fn task_runner(
    own: ExecutorRegistration,
    resources: Resources,
    engine: Arc<Tasks>,
) -> Result<TaskRunner> {
    let (cores, runtime) = (resources.threads, resources.runtime()?);
    let task_bytes = resources.executor_pool_bytes() / cores;
    let work_folder = resources.spill.0.to_string_lossy().into_owned();
    let resources = Arc::new(resources);
    Ok(TaskRunner::new(
        own,
        &work_folder,
        Arc::new(move |_| {
            let pool = Arc::new(FairSpillPool::new(task_bytes));
            RuntimeEnvBuilder::from_runtime_env(&runtime).with_memory_pool(pool).build_arc()
        }),
        Arc::new(move || config().with_extension(Arc::clone(&resources))),
        Arc::new((&functions()).into()),
        Arc::new(LoggingMetricsCollector::default()),
        cores,
        engine,
    ))
}

async fn serve_port(
    listener: TcpListener,
    routes: Routes,
    credentials: Option<&Credentials>,
) -> Result<()> {
    let server = create_grpc_server(&GrpcServerConfig::default()).add_routes(routes);
    let outcome = match credentials {
        None => {
            server.serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true))).await
        }
        Some(credentials) => {
            let members = futures::stream::unfold(credentials.guard(listener), async |mut port| {
                Some((Ok::<_, std::io::Error>(port.accept().await.0), port))
            });
            server.serve_with_incoming(members).await
        }
    };
    outcome.map_err(|error| Failure::cluster(format!("the executor stopped: {error}")))
}
