//! The scheduler process.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::serve::ListenerExt;
use ballista_core::error::BallistaError;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_scheduler::api::get_routes;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;
use tonic::service::Routes;

use super::codec::Codec;
use super::cores::with_counted_cores;
use super::directory::DEFAULT_PORT;
use super::tls::Credentials;
use super::{
    MAX_MESSAGE_BYTES, Notice, config, decoding_session, process_id, stop_signal, url_host,
    warn_if_exposed,
};
use crate::common::certificates::Tls;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime;
use crate::exec::resources::Resources;

/// A Ballista scheduler that knows Table2Graph's plans. It keeps its state in memory.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scheduler {
    /// The address to listen on. The default is loopback.
    pub bind: IpAddr,
    /// The port to listen on; 0 takes a free one. The default is 50050.
    pub port: u16,
    /// The name by which executors reach it. The default is its address or, if it listens on all
    /// addresses, the machine's name.
    pub host: Option<String>,
    /// After this many seconds of silence an executor is lost, and its tasks go to others. The
    /// default is 15.
    pub executor_timeout_seconds: u64,
    /// Closes its port to all but the members of its cluster.
    pub tls: Option<Tls>,
}

impl Default for Scheduler {
    fn default() -> Self {
        Self {
            bind: Ipv4Addr::LOCALHOST.into(),
            port: DEFAULT_PORT,
            host: None,
            executor_timeout_seconds: 15,
            tls: None,
        }
    }
}

impl Scheduler {
    /// Serves until the process gets SIGINT or SIGTERM.
    pub fn serve(&self, notify: &(dyn Fn(Notice) + Sync)) -> Result<(), Error> {
        if self.executor_timeout_seconds < 3 {
            return Err(Failure::usage(
                "the executor timeout must be at least 3 seconds, as executors report once a second",
            ).into());
        }
        let credentials = self.tls.as_ref().map(Credentials::load).transpose()?;
        warn_if_exposed(self.bind, self.tls.as_ref(), notify);
        Ok(runtime::run(Resources::default().threads, None, async |_| {
            let listen_failed =
                || Failure::io("listen on", format!("port {} of {}", self.port, self.bind));
            let listener =
                TcpListener::bind((self.bind, self.port)).await.map_err(listen_failed())?;
            let port = listener.local_addr().map_err(listen_failed())?.port();
            let host = self.host.clone().unwrap_or_else(|| match self.bind {
                all if all.is_unspecified() => machine_name(),
                address => url_host(address),
            });
            let config = Arc::new(SchedulerConfig {
                override_create_grpc_client_endpoint: credentials
                    .as_ref()
                    .map(Credentials::endpoints),
                ..self.config(host.clone(), port)
            });
            let failed =
                |error: BallistaError| Failure::cluster(format!("the scheduler stopped: {error}"));
            let cluster = BallistaCluster::new_from_config(&config).await.map_err(failed)?;
            let (cancel, mut unsound) = tokio::sync::mpsc::unbounded_channel();
            let server = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(
                with_counted_cores(&cluster, cancel),
                config,
            )
            .await
            .map_err(failed)?;
            let stop = stop_signal()?;
            let canceller = server.clone();
            let cancel_unsound = async {
                while let Some(job) = unsound.recv().await {
                    tracing::warn!(
                        "job {job} has lost results that its stages need, and starts again"
                    );
                    canceller.cancel_job(job).await?;
                }
                Ok(())
            };
            notify(Notice::Ready(format!("df://{host}:{port}")));
            tokio::select! {
                result = serve_port(listener, server, credentials) => result.map_err(failed),
                result = cancel_unsound => result.map_err(failed),
                () = stop => Ok(()),
            }
        })?)
    }

    fn config(&self, host: String, port: u16) -> SchedulerConfig {
        SchedulerConfig {
            scheduler_id: process_id(),
            external_host: host,
            bind_host: self.bind.to_string(),
            bind_port: port,
            executor_timeout_seconds: self.executor_timeout_seconds,
            no_executors_grace_period_seconds: self.executor_timeout_seconds,
            expire_dead_executor_interval_seconds: 1,
            grpc_server_max_decoding_message_size: MAX_MESSAGE_BYTES as u32,
            grpc_server_max_encoding_message_size: MAX_MESSAGE_BYTES as u32,
            grpc_client_max_message_size: MAX_MESSAGE_BYTES as u32,
            override_config_producer: Some(Arc::new(config)),
            override_session_builder: Some(Arc::new(|config| {
                let runtime = Resources::default().runtime()?;
                Ok(decoding_session(config).with_runtime_env(runtime).build())
            })),
            override_physical_codec: Some(Arc::new(Codec::default())),
            ..Default::default()
        }
    }
}

/// One port serves both gRPC and the REST interface.
async fn serve_port(
    listener: TcpListener,
    server: SchedulerServer<LogicalPlanNode, PhysicalPlanNode>,
    credentials: Option<Credentials>,
) -> Result<(), BallistaError> {
    let Some(credentials) = credentials else {
        return start_grpc_service_with_listener(listener, server).await;
    };
    let grpc = SchedulerGrpcServer::new(server.clone())
        .max_encoding_message_size(MAX_MESSAGE_BYTES)
        .max_decoding_message_size(MAX_MESSAGE_BYTES);
    let routes =
        Routes::new(grpc).into_axum_router().reset_fallback().merge(get_routes(Arc::new(server)));
    // Ballista wants each peer's address, which axum gives for a listener of ours only once it is tapped.
    let members = credentials.guard(listener).tap_io(|_| {});
    Ok(axum::serve(members, routes.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

fn machine_name() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the call writes at most the given length, which leaves the last byte zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    std::ffi::CStr::from_bytes_until_nul(&name)
        .map_or_else(|_| "localhost".into(), |name| name.to_string_lossy().into_owned())
}
