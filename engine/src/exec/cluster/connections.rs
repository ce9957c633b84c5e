//! Open connections from one executor to the others, which a shuffle reuses for each of its pieces.
//!
//! Ballista's own pool is private to its default execution engine, which `Tasks` replaces.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::client::BallistaClient;
use ballista_core::client_pool::{BallistaClientPool, PooledClient};
use ballista_core::error::Result;
use ballista_core::extension::{BallistaConfigGrpcEndpoint, EndpointOverrideFn};
use ballista_core::utils::GrpcClientConfig;

use crate::common::runtime::locked;

const MAX_IDLE: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) struct Connections {
    idle: Arc<Mutex<Vec<Idle>>>,
    /// What makes a connection use TLS.
    endpoints: Option<Arc<BallistaConfigGrpcEndpoint>>,
}

struct Idle {
    executor: (String, u16),
    client: BallistaClient,
    since: Instant,
}

impl Connections {
    pub fn new(endpoints: Option<EndpointOverrideFn>) -> Self {
        let endpoints = endpoints.map(|secure| Arc::new(BallistaConfigGrpcEndpoint::new(secure)));
        Self { idle: Arc::default(), endpoints }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Idle>> {
        let mut idle = locked(&self.idle);
        idle.retain(|connection| connection.since.elapsed() < MAX_IDLE);
        idle
    }

    fn take(&self, executor: &(String, u16)) -> Option<BallistaClient> {
        let mut idle = self.idle();
        let latest = idle.iter().rposition(|connection| connection.executor == *executor)?;
        Some(idle.remove(latest).client)
    }
}

#[async_trait]
impl BallistaClientPool for Connections {
    async fn acquire(
        &self,
        host: &str,
        port: u16,
        config: &GrpcClientConfig,
        _: Option<Arc<BallistaConfigGrpcEndpoint>>,
    ) -> Result<PooledClient> {
        let executor = (host.to_owned(), port);
        let client = match self.take(&executor) {
            Some(client) => client,
            None => {
                BallistaClient::try_new(
                    host,
                    port,
                    config.max_message_size,
                    config.use_tls,
                    self.endpoints.clone(),
                    config.io_retries_times,
                    config.io_retry_wait_time_ms,
                    config.initial_connection_window_size,
                    config.initial_stream_window_size,
                )
                .await?
            }
        };
        let pool = self.clone();
        let keep = move |client| pool.idle().push(Idle { executor, client, since: Instant::now() });
        Ok(PooledClient::new(client, Box::new(keep)))
    }

    async fn evict_idle(&self) {
        drop(self.idle());
    }
}

impl std::fmt::Debug for Connections {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Connections")
    }
}
