//! A connection to PostgreSQL that blocks its thread.
//!
//! The `postgres` crate is such a wrapper too, but it enters its runtime once for every row.

use std::error::Error as _;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{Fuse, LocalBoxFuture};
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::source::database::driver::DriverMessage;

pub(super) struct Session {
    client: Client,
    /// It is dropped after the client.
    connection: Connection,
}

struct Connection {
    traffic: Fuse<LocalBoxFuture<'static, Result<(), Error>>>,
    runtime: Runtime,
}

/// With its client gone, it says goodbye to the server, unless a reply is still on its way.
impl Drop for Connection {
    fn drop(&mut self) {
        let _inside = self.runtime.enter();
        (&mut self.traffic).now_or_never();
    }
}

pub(super) fn failure(error: Error) -> DriverMessage {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Session {
    /// `None` if the log-in takes longer than the limit.
    pub fn open(
        config: &Config,
        tls: MakeRustlsConnect,
        limit: Duration,
    ) -> Result<Option<Self>, DriverMessage> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| error.to_string())?;
        let Ok(outcome) =
            runtime.block_on(async { tokio::time::timeout(limit, config.connect(tls)).await })
        else {
            // A look-up of the host's name may still be under way.
            runtime.shutdown_background();
            return Ok(None);
        };
        let (client, connection) = outcome.map_err(failure)?;
        Ok(Some(Self {
            client,
            connection: Connection { traffic: connection.boxed_local().fuse(), runtime },
        }))
    }

    /// Runs some requests. If the connection fails meanwhile, its error says more than theirs.
    pub fn run<T>(
        &mut self,
        requests: impl AsyncFnOnce(&Client) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Self { client, connection: Connection { traffic, runtime } } = self;
        runtime.block_on(async {
            tokio::select! {
                biased;
                Err(error) = traffic => Err(error),
                result = requests(client) => result,
            }
        })
    }

    pub fn execute(&mut self, statements: &str) -> Result<(), DriverMessage> {
        self.run(async |client| client.batch_execute(statements).await).map_err(failure)
    }
}
