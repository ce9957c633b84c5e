//! SQLite, PostgreSQL and MySQL as sources.
//!
//! A call opens one connection for each database, in one read-only snapshot. A cluster gets a copy
//! in Parquet of the columns in use, so that executors never see a connection or a password.

mod address;
mod catalog;
mod driver;
mod extract;
mod mysql;
mod postgres;
mod relation;
mod rows;
mod sqlite;
mod table;

use std::io;
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use crate::common::failure::{Failure, Result};
use crate::common::fingerprint::fingerprint;
use crate::common::storage::lasting_version;
use catalog::Constraints;
use driver::{Driver, DriverMessage};

pub(crate) use address::{Address, is_database_url};
pub(crate) use catalog::{ForeignKey, Listed};
pub(crate) use extract::{Extract, inspect_all};
pub(crate) use relation::{Dialect, Relation, RowOrder};

type Job = Box<dyn FnOnce(&mut dyn Driver) + Send>;

/// A connection, on a thread of its own. Drivers block, and a call must stay free to be interrupted.
#[derive(Clone)]
pub(crate) struct Database {
    pub address: Arc<Address>,
    pub tables: Arc<[Listed]>,
    /// For SQLite, the versions of its file and its write-ahead log from before the snapshot began.
    pub stamp: Option<String>,
    jobs: mpsc::Sender<Job>,
}

impl Database {
    pub async fn open(address: Address) -> Result<Self> {
        let address = Arc::new(address);
        let stamp = (address.dialect == Dialect::Sqlite).then(|| {
            let file = address.file.canonicalize().unwrap_or_else(|_| address.file.clone());
            let mut log = file.clone().into_os_string();
            log.push("-wal");
            fingerprint((&file, lasting_version(&file), lasting_version(log.as_ref())))
        });
        let (jobs, queue) = mpsc::channel::<Job>();
        let (opened, outcome) = oneshot::channel();
        let own = Arc::clone(&address);
        let serve =
            move || match connect(&own).and_then(|mut driver| Ok((driver.tables()?, driver))) {
                Ok((tables, mut driver)) => {
                    drop(opened.send(Ok(tables)));
                    queue.into_iter().for_each(|job| job(driver.as_mut()));
                }
                Err(failure) => drop(opened.send(Err(failure))),
            };
        std::thread::Builder::new().spawn(serve).map_err(Failure::io("start", "a thread"))?;
        let tables = outcome.await.map_err(Failure::internal)?.map_err(|failure| {
            Failure::io("open", &address)(io::Error::other(address.hide(&failure)))
                .help(address.remedy())
        })?;
        Ok(Self { address, tables: tables.into(), stamp, jobs })
    }

    pub fn dialect(&self) -> Dialect {
        self.address.dialect
    }

    /// Starts a job at once. Its failure has no secret in it.
    fn call<T: Send + 'static, F>(
        &self,
        job: F,
    ) -> impl Future<Output = Result<T, DriverMessage>> + use<T, F>
    where
        F: FnOnce(&mut dyn Driver) -> Result<T, DriverMessage> + Send + 'static,
    {
        let (done, outcome) = oneshot::channel();
        let address = Arc::clone(&self.address);
        let _ = self.jobs.send(Box::new(move |driver| drop(done.send(job(driver)))));
        async move {
            let outcome = outcome.await.unwrap_or_else(|_| Err("the driver has stopped".into()));
            outcome.map_err(|failure| address.hide(&failure))
        }
    }

    /// Makes the error of a failed read.
    fn failed(&self, what: &str) -> impl FnOnce(DriverMessage) -> Failure + use<> {
        let place = format!("{what} from {}", self.address);
        |failure| {
            let help =
                "check the connection, the server's log and the user's rights, and run again";
            Failure::io("read", place)(io::Error::other(failure)).help(help)
        }
    }

    pub async fn foreign_keys(&self) -> Result<Vec<ForeignKey>> {
        let tables = Arc::clone(&self.tables);
        self.call(move |driver| driver.foreign_keys(&tables)).await.map_err(self.failed("the keys"))
    }

    /// What the database says, if it will not read a table.
    pub async fn refusal(&self, table: &Listed) -> Result<Option<String>> {
        let relation = Relation::table(table, self.dialect());
        let failed = self.failed(&relation.title);
        self.call(move |driver| driver.refusal(&relation)).await.map_err(failed)
    }

    pub async fn constraints(&self) -> Result<Constraints> {
        self.call(|driver| driver.constraints())
            .await
            .map(Constraints)
            .map_err(self.failed("the constraints"))
    }

    /// The results of some aggregates over a relation. A null is 0.
    pub async fn totals<const N: usize>(
        &self,
        relation: Relation,
        aggregates: [String; N],
    ) -> Result<[u64; N]> {
        let failed = self.failed(&relation.title);
        let totals = self.call(move |driver| driver.totals(&relation, &aggregates)).await;
        totals.map_err(failed)?.try_into().map_err(|_| Failure::internal("a count is missing"))
    }
}

fn connect(address: &Address) -> Result<Box<dyn Driver>, DriverMessage> {
    Ok(match address.dialect {
        Dialect::Sqlite => Box::new(sqlite::Sqlite::open(address)?),
        Dialect::Postgres => Box::new(postgres::Postgres::open(address)?),
        Dialect::Mysql => Box::new(mysql::Mysql::open(address)?),
    })
}
