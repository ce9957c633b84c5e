//! The connection to a Neo4j server: transactions, retries and errors.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use neo4rs::{ConfigBuilder, Neo4jClientErrorKind, Neo4jErrorKind, Query, Row, Txn};
use tokio::runtime::Handle;
use url::Url;

use crate::common::environment::variable;
use crate::common::failure::{Failure, Result};
use crate::common::output::printable;
use crate::common::runtime::ProgressReporter;
use crate::common::storage::unique_id;

const SCHEMES: [&str; 6] = ["neo4j", "neo4j+s", "neo4j+ssc", "bolt", "bolt+s", "bolt+ssc"];
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// Making a constraint over many nodes takes long.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3600);
/// A cluster elects a new leader, and a server restarts, within this time.
const RETRY_PERIOD: Duration = Duration::from_secs(90);
const FIRST_DELAY: Duration = Duration::from_millis(20);
const LONGEST_DELAY: Duration = Duration::from_secs(5);
const FETCH_ROWS: usize = 10_000;
const STOP_CHECK: Duration = Duration::from_millis(50);
const MAX_MESSAGE_CHARACTERS: usize = 500;

pub(super) const REPEAT_HELP: &str = "repeat the load, which goes on where this one stopped";

/// What a user gives to name a database.
pub(super) struct Address<'a> {
    pub url: &'a str,
    pub database: Option<&'a str>,
    pub tls_ca: Option<&'a Path>,
}

#[derive(Clone)]
pub(super) struct Server {
    pool: neo4rs::Graph,
    /// Its URL, for messages.
    pub name: Arc<str>,
    runtime: Handle,
    pub reporter: ProgressReporter,
}

impl Server {
    /// Call it on a thread that may block, within a runtime.
    pub fn connect(
        address: &Address<'_>,
        connections: usize,
        reporter: ProgressReporter,
    ) -> Result<Self> {
        let url = checked_url(address)?;
        let user = variable("NEO4J_USERNAME").or_else(|| variable("NEO4J_USER"));
        let mut config = ConfigBuilder::new()
            .uri(url.as_str())
            .user(user.unwrap_or_else(|| "neo4j".into()))
            .password(variable("NEO4J_PASSWORD").unwrap_or_default())
            .max_connections(connections + 1)
            .fetch_size(FETCH_ROWS)
            .connection_timeout(ANSWER_TIMEOUT);
        if let Some(database) =
            address.database.map(str::to_owned).or_else(|| variable("NEO4J_DATABASE"))
        {
            config = config.db(database);
        }
        if let Some(file) = address.tls_ca {
            std::fs::File::open(file).map_err(Failure::io("read", file.display()))?;
            config = config.with_client_certificate(file);
        }
        let pool = config.build().and_then(neo4rs::Graph::connect).map_err(|error| {
            Failure::usage(format!("cannot connect to {url}: {error}")).help(URL_HELP)
        })?;
        let server = Self { pool, name: url.as_str().into(), runtime: Handle::current(), reporter };
        // A wrong address or password is not worth a retry.
        server.wait(async {
            let answer = server.attempt(&[Query::from("RETURN 1")]).await;
            answer.map_err(|error| server.refusal(&error))
        })?;
        Ok(server)
    }

    /// Blocks until some work is done, or the call is interrupted.
    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let interruption = async {
            loop {
                tokio::time::sleep(STOP_CHECK).await;
                self.reporter.check()?;
            }
        };
        self.runtime.block_on(async {
            tokio::select! {
                outcome = work => outcome,
                stopped = interruption => stopped,
            }
        })
    }

    pub async fn begin(&self) -> neo4rs::Result<Txn> {
        let begun = tokio::time::timeout(CONNECT_TIMEOUT, self.pool.start_txn()).await;
        begun.unwrap_or(Err(neo4rs::Error::ConnectionTimedOut))
    }

    /// Runs some statements in one transaction, and returns the rows of the last.
    async fn attempt(&self, statements: &[Query]) -> neo4rs::Result<Vec<Row>> {
        let mut transaction = self.begin().await?;
        let mut rows = Vec::new();
        for statement in statements {
            rows = all_rows(&mut transaction, statement.clone()).await?;
        }
        transaction.commit().await.map(|()| rows)
    }

    /// The same with retries, so the statements must be idempotent. The inner error is the server's refusal.
    pub fn try_run(&self, statements: &[Query]) -> Result<neo4rs::Result<Vec<Row>>> {
        self.wait(async {
            let mut backoff = Backoff::default();
            loop {
                match self.attempt(statements).await {
                    Err(error) if backoff.wait_after(&error).await => {}
                    outcome => return Ok(outcome),
                }
            }
        })
    }

    pub fn run(&self, statement: impl Into<Query>) -> Result<Vec<Row>> {
        self.try_run(&[statement.into()])?.map_err(|error| self.failure(&error))
    }

    /// The number that a statement returns as `count`.
    pub fn count(&self, statement: impl Into<Query>) -> Result<u64> {
        self.run(statement)?.first().map_or(Ok(0), |row| field(row, "count"))
    }

    /// Gives `visit` each row of a result as it comes. After a transient error it starts again from a new state.
    pub fn fold<State>(
        &self,
        statement: &Query,
        start: impl Fn() -> State,
        visit: impl Fn(&mut State, &Row) -> Result<()>,
    ) -> Result<State> {
        let attempt = async || {
            let mut state = start();
            let mut transaction = self.begin().await?;
            let mut rows = transaction.execute(statement.clone()).await?;
            while let Some(row) = rows.next(&mut transaction).await? {
                if let Err(failure) = visit(&mut state, &row) {
                    return Ok(Err(failure));
                }
            }
            transaction.commit().await.map(|()| Ok(state))
        };
        self.wait(async {
            let mut backoff = Backoff::default();
            loop {
                match attempt().await {
                    Err(error) if backoff.wait_after(&error).await => {}
                    outcome => return outcome.map_err(|error| self.failure(&error))?,
                }
            }
        })
    }

    /// The failure of a first contact.
    fn refusal(&self, error: &neo4rs::Error) -> Failure {
        use neo4rs::Error::*;
        let help = match error {
            AuthenticationError(_) => "set NEO4J_USERNAME and NEO4J_PASSWORD in the environment",
            Neo4j(error) if error.code().contains(".Security.") => {
                "set NEO4J_USERNAME and NEO4J_PASSWORD in the environment"
            }
            Neo4j(_) => "check --database, and that the database is started",
            IOError { detail } if detail.kind() == io::ErrorKind::InvalidData => {
                "give --tls-ca the authority that signed the server's certificate; for a server without TLS, use neo4j://"
            }
            _ => {
                "check the host and the Bolt port, which is 7687 by default; a server that needs TLS takes neo4j+s://"
            }
        };
        Failure::io("connect to", &self.name)(io::Error::other(described(error))).help(help)
    }

    pub fn failure(&self, error: &neo4rs::Error) -> Failure {
        match code(error) {
            Some(code) if code.contains(".Schema.") => {
                Failure::data(format!("{} refuses the graph: {}", self.name, described(error)))
                    .help(format!(
                        "correct the data, or drop that constraint or index; then {REPEAT_HELP}"
                    ))
            }
            Some(code) if code.contains(".Security.") => {
                Failure::io("write to", &self.name)(io::Error::other(described(error)))
                    .help("use an account that may write, and create constraints and indexes")
            }
            _ => Failure::io("write to", &self.name)(io::Error::other(described(error)))
                .help(format!("check the server and its log; then {REPEAT_HELP}")),
        }
    }
}

const URL_HELP: &str = "write neo4j://HOST:PORT, or neo4j+s://HOST for TLS";

/// These messages leave the URL out, as it may hold a password.
fn checked_url(address: &Address<'_>) -> Result<Url> {
    let url = Url::parse(address.url).ok();
    let url = url.filter(|url| {
        SCHEMES.contains(&url.scheme()) && url.host_str().is_some_and(|host| !host.is_empty())
    });
    let refuse = |cause: &str, help: &str| Err(Failure::usage(cause).help(help));
    match url {
        _ if address.url.contains('@') => refuse(
            "the server's URL cannot have a user or a password",
            "set NEO4J_USERNAME and NEO4J_PASSWORD in the environment",
        ),
        None => refuse("this is not the URL of a Neo4j server", URL_HELP),
        Some(url) if url.path().len() > 1 || url.query().is_some() || url.fragment().is_some() => {
            refuse(
                "the server's URL cannot have a path or a query",
                "name a database with --database",
            )
        }
        Some(url) if address.tls_ca.is_some() && !url.scheme().ends_with("+s") => refuse(
            "an authority is given, but this URL checks no certificate",
            "write neo4j+s://HOST",
        ),
        Some(url) => Ok(url),
    }
}

pub(super) async fn all_rows(transaction: &mut Txn, statement: Query) -> neo4rs::Result<Vec<Row>> {
    let mut stream = transaction.execute(statement).await?;
    let mut rows = Vec::new();
    while let Some(row) = stream.next(&mut *transaction).await? {
        rows.push(row);
    }
    Ok(rows)
}

pub(super) fn field<'a, T: serde::Deserialize<'a>>(row: &'a Row, name: &str) -> Result<T> {
    row.get(name).map_err(|error| {
        Failure::data(format!("the server's answer has a wrong `{name}`: {error}"))
    })
}

/// The status code of an error that the server sent.
pub(super) fn code(error: &neo4rs::Error) -> Option<&str> {
    if let neo4rs::Error::Neo4j(error) = error { Some(error.code()) } else { None }
}

/// A server's message may quote a long value.
pub(super) fn described(error: &neo4rs::Error) -> String {
    let text = match error {
        neo4rs::Error::Neo4j(error) => format!("{} ({})", error.message(), error.code()),
        neo4rs::Error::IOError { detail } => detail.to_string(),
        other => other.to_string(),
    };
    printable(&String::from_iter(text.chars().take(MAX_MESSAGE_CHARACTERS)))
}

/// Exponential backoff with jitter.
#[derive(Default)]
pub(super) struct Backoff {
    first_failure: Option<Instant>,
    pub retries: u32,
}

impl Backoff {
    /// If an error is worth another attempt, waits for that and returns true.
    pub async fn wait_after(&mut self, error: &neo4rs::Error) -> bool {
        let since = *self.first_failure.get_or_insert_with(Instant::now);
        if !is_transient(error) || since.elapsed() > RETRY_PERIOD {
            return false;
        }
        tracing::debug!("trying again after: {}", described(error));
        let delay = (FIRST_DELAY * (1 << self.retries.min(10))).min(LONGEST_DELAY);
        let jitter = u8::from_str_radix(&unique_id()[..2], 16).unwrap_or(0);
        tokio::time::sleep(delay.mul_f32(0.5 + f32::from(jitter) / 512.0)).await;
        self.retries += 1;
        true
    }
}

fn is_transient(error: &neo4rs::Error) -> bool {
    use neo4rs::Error::*;
    match error {
        Neo4j(error) => matches!(
            error.kind(),
            Neo4jErrorKind::Transient
                | Neo4jErrorKind::Client(Neo4jClientErrorKind::SessionExpired)
        ),
        IOError { .. } | ConnectionError | ConnectionTimedOut | IncompleteBoltExchange => true,
        _ => false,
    }
}
