//! Sends batches of rows to a server, several at once, each in a transaction of its own.

use std::ops::Range;
use std::sync::Arc;

use neo4rs::{BoltList, BoltType, Query};
use tokio::sync::RwLock;
use tokio::task::JoinSet;

use super::server::{Backoff, Server, all_rows, code, field};
use super::state::Lease;
use crate::common::failure::{Failure, Result};

/// A batch that has met so many deadlocks runs alone, so that it is sure to end.
const MAX_SHARED_RETRIES: u32 = 2;

/// Makes the parameters for a range of a batch's rows.
pub(super) type MakeRows = Box<dyn Fn(Range<usize>) -> Result<Vec<BoltType>> + Send + Sync>;

pub(super) struct Statement {
    pub text: String,
    /// Takes its place once the server may have some of the rows already.
    pub idempotent: Option<String>,
    /// The parameter `$labels`.
    pub labels: Vec<String>,
    /// Whether its rows may have been written twice, if a connection is lost at the commit.
    pub can_duplicate: bool,
}

impl Statement {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), idempotent: None, labels: Vec::new(), can_duplicate: false }
    }
}

/// What some batches did.
#[derive(Default)]
pub(super) struct Sent {
    /// The rows that were acted on.
    pub count: u64,
    /// The relationships that went with deleted nodes.
    pub detached: u64,
    /// Whether the server may now lack a row, or have one twice.
    pub is_in_doubt: bool,
    /// The element ids of created nodes, each run with the position of its first row among all that were sent.
    pub ids: Vec<(usize, Vec<String>)>,
}

impl Sent {
    fn add(&mut self, other: Self) {
        self.count += other.count;
        self.detached += other.detached;
        self.is_in_doubt |= other.is_in_doubt;
        self.ids.extend(other.ids);
    }
}

pub(super) struct Sender {
    shared: Arc<Shared>,
    tasks: JoinSet<Result<Sent>>,
    connections: usize,
    /// How many rows it has been given since it last finished.
    rows: usize,
    sent: Sent,
}

struct Shared {
    server: Server,
    lease: Lease,
    /// A batch holds it for writing to run alone.
    turn: RwLock<()>,
}

impl Sender {
    pub fn new(server: Server, lease: Lease, connections: usize) -> Self {
        let shared = Arc::new(Shared { server, lease, turn: RwLock::default() });
        Self { shared, tasks: JoinSet::new(), connections, rows: 0, sent: Sent::default() }
    }

    /// Starts a batch, once a connection is free. When it is done, it advances the progress by `share`.
    pub fn send(
        &mut self,
        statement: &Arc<Statement>,
        rows: usize,
        make: MakeRows,
        share: f64,
    ) -> Result<()> {
        self.wait_until(self.connections - 1)?;
        let batch = Batch {
            shared: Arc::clone(&self.shared),
            statement: Arc::clone(statement),
            make,
            first: self.rows,
        };
        self.rows += rows;
        self.tasks.spawn(async move {
            let sent = batch.run(rows).await?;
            batch.shared.server.reporter.advance(share);
            Ok(sent)
        });
        Ok(())
    }

    /// Waits for all batches, and returns what they did.
    pub fn finish(&mut self) -> Result<Sent> {
        self.wait_until(0)?;
        self.rows = 0;
        Ok(std::mem::take(&mut self.sent))
    }

    fn wait_until(&mut self, running: usize) -> Result<()> {
        self.shared.server.wait(async {
            while self.tasks.len() > running
                && let Some(done) = self.tasks.join_next().await
            {
                self.sent.add(done.map_err(Failure::internal)??);
            }
            Ok(())
        })
    }
}

struct Batch {
    shared: Arc<Shared>,
    statement: Arc<Statement>,
    make: MakeRows,
    /// The position of its first row among all that were sent.
    first: usize,
}

impl Batch {
    async fn run(&self, rows: usize) -> Result<Sent> {
        let Shared { server, turn, .. } = &*self.shared;
        let mut all = Sent::default();
        let mut text = &self.statement.text;
        let mut backoff = Backoff::default();
        let mut unsent = Vec::from_iter(std::iter::once(0..rows));
        while let Some(range) = unsent.pop() {
            let turn = match backoff.retries < MAX_SHARED_RETRIES {
                true => (Some(turn.read().await), None),
                false => (None, Some(turn.write().await)),
            };
            let error = match self.attempt(text, range.clone()).await? {
                Ok(sent) => {
                    all.add(sent);
                    continue;
                }
                Err(error) => error,
            };
            drop(turn);
            let idempotent = self.statement.idempotent.as_ref().filter(|&other| other != text);
            match code(&error) {
                Some(code) if code.contains("Memory") && range.len() > 1 => {
                    let middle = range.start + range.len() / 2;
                    unsent.extend([middle..range.end, range.start..middle]);
                    continue;
                }
                // A load that was killed may have committed these rows a moment ago.
                Some(code)
                    if code.ends_with(".ConstraintValidationFailed") && idempotent.is_some() => {}
                _ if !backoff.wait_after(&error).await => return Err(server.failure(&error)),
                Some(code) if code.ends_with(".DeadlockDetected") => {
                    unsent.push(range);
                    continue;
                }
                // The commit may have happened.
                _ => all.is_in_doubt |= self.statement.can_duplicate,
            }
            text = idempotent.unwrap_or(text);
            unsent.push(range);
        }
        Ok(all)
    }

    /// The inner error is the server's or the connection's.
    async fn attempt(&self, text: &str, range: Range<usize>) -> Result<neo4rs::Result<Sent>> {
        let Shared { server, lease, .. } = &*self.shared;
        let rows = BoltType::List(BoltList { value: (self.make)(range.clone())? });
        let query =
            Query::from(text).param("rows", rows).param("labels", self.statement.labels.clone());
        let commit = async {
            let mut transaction = server.begin().await?;
            let result = all_rows(&mut transaction, query).await?.pop();
            if all_rows(&mut transaction, lease.check()).await?.is_empty() {
                return Ok(None);
            }
            transaction.commit().await.map(|()| result)
        };
        let result = match commit.await {
            Ok(result) => result.ok_or_else(|| lease.lost(server))?,
            Err(error) => return Ok(Err(error)),
        };
        let count = field(&result, "count")?;
        Ok(Ok(Sent {
            count,
            detached: result.get("detached").unwrap_or(0),
            is_in_doubt: count != range.len() as u64,
            ids: Vec::from_iter(result.get("ids").ok().map(|ids| (self.first + range.start, ids))),
        }))
    }
}
