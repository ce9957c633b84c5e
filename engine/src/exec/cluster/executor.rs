//! The executor process.

use std::net::{IpAddr, Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};

use super::codec::Codec;
use super::directory::Directory;
use super::tasks::Tasks;
use super::{MAX_MESSAGE_BYTES, Notice, config, functions, process_id, url_host, warn_if_exposed};
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime;
use crate::common::storage::{ScratchFolder, SpillFolder};
use crate::exec::resources::Resources;

/// How long to wait for the scheduler, which may have been started at the same moment.
const SCHEDULER_WAIT: Duration = Duration::from_secs(8);
const POLL: Duration = Duration::from_millis(50);
/// These only talk. Ballista runs the tasks on threads of its own.
const NETWORK_THREADS: usize = 2;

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
}

impl Executor {
    /// An executor for the scheduler at `df://HOST:PORT`.
    pub fn new(scheduler: impl Into<String>) -> Self {
        let Resources { threads: cores, memory_bytes, spill } = Resources::default();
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
        }
    }

    /// Serves until the process gets SIGINT or SIGTERM.
    pub fn serve(&self, notify: &(dyn Fn(Notice) + Sync)) -> Result<(), Error> {
        let directory = Directory::new(&self.scheduler)?;
        let work = ScratchFolder::new(&self.work_folder)?;
        let resources = Resources {
            threads: self.cores,
            memory_bytes: self.memory_bytes,
            spill: SpillFolder(work.path.clone()),
        };
        resources.check()?;
        warn_if_exposed(self.bind, notify);
        Ok(runtime::run(NETWORK_THREADS, None, async |_| {
            let started = Instant::now();
            let scheduler_id = loop {
                match directory.scheduler_id().await {
                    Err(_) if started.elapsed() < SCHEDULER_WAIT => tokio::time::sleep(POLL).await,
                    found => break found?,
                }
            };
            directory.check_scheduler(&scheduler_id)?;
            let config = Arc::new(self.config(&directory, resources)?);
            let announce =
                async {
                    while !directory.executors().await.is_ok_and(|all| {
                        all.iter().any(|executor| executor.id == config.executor_id)
                    }) {
                        tokio::time::sleep(POLL).await;
                    }
                    notify(Notice::Ready(format!("{}:{}", config.bind_host, config.port)));
                    std::future::pending().await
                };
            tokio::select! {
                result = start_executor_process(Arc::clone(&config)) => result.map_err(|error| {
                    let help = "the scheduler must reach this executor too; on another machine, give --bind and perhaps --host";
                    Failure::cluster(format!("the executor stopped: {error}")).help(help)
                }),
                never = announce => never,
            }
        })?)
    }

    fn config(&self, directory: &Directory, resources: Resources) -> Result<ExecutorProcessConfig> {
        // Ballista announces the ports that it is given, so free ones are found first.
        let listen = |port| {
            TcpListener::bind((self.bind, port))
                .and_then(|open| Ok((open.local_addr()?.port(), open)))
        };
        let listen = |port| {
            listen(port).map_err(Failure::io("listen on", format!("port {port} of {}", self.bind)))
        };
        let (port, _data) = listen(self.port)?;
        let (grpc_port, _tasks) = listen(self.task_port)?;
        let runtime = resources.runtime()?;
        let resources = Arc::new(resources);
        Ok(ExecutorProcessConfig {
            executor_id: process_id(),
            bind_host: url_host(self.bind),
            external_host: self
                .host
                .clone()
                .or_else(|| (!self.bind.is_unspecified()).then(|| url_host(self.bind))),
            port,
            grpc_port,
            scheduler_host: directory.host.clone(),
            scheduler_port: directory.port,
            vcores: self.cores,
            work_dir: Some(resources.spill.0.to_string_lossy().into_owned()),
            memory_pool_size: Some(resources.executor_pool_bytes() as u64),
            executor_heartbeat_interval_seconds: 1,
            grpc_max_decoding_message_size: MAX_MESSAGE_BYTES as u32,
            grpc_max_encoding_message_size: MAX_MESSAGE_BYTES as u32,
            override_function_registry: Some(Arc::new((&functions()).into())),
            override_runtime_producer: Some(Arc::new(move |_| Ok(Arc::clone(&runtime)))),
            override_config_producer: Some(Arc::new(move || {
                config().with_extension(Arc::clone(&resources))
            })),
            override_execution_engine: Some(Arc::new(Tasks::new())),
            override_physical_codec: Some(Arc::new(Codec::default())),
            ..Default::default()
        })
    }
}
