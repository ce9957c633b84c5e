//! SQLite, PostgreSQL and MySQL as sources.
//!
//! A call opens one connection for each database, in one read-only snapshot. A build first copies
//! the columns in use to Parquet, so that plans and executors never see a connection or a password.

mod address;
mod catalog;
mod extract;
mod mysql;
mod postgres;
mod relation;
mod rows;
mod sqlite;

use std::io;
use std::sync::{Arc, mpsc};

pub(crate) use address::{Address, is_database_url, is_sqlite_file};
pub(crate) use catalog::{Constraints, ForeignKey, Listed};
pub(crate) use extract::{Extract, inspect_all};
pub(crate) use relation::{Column, Dialect, Relation};
use rows::Cell;
use tokio::sync::oneshot;

use crate::{Error, Result};

/// What a database or its driver said. It may hold a secret.
type Failure = String;
type Visit<'a> = &'a mut dyn FnMut(&[Cell<'_>]) -> Result<(), Failure>;

/// One open connection, within its snapshot.
trait Driver {
    /// Runs a query, and streams its rows.
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), Failure>;

    /// The names of a query's columns.
    fn names(&mut self, sql: &str) -> Result<Vec<String>, Failure>;

    /// Every table and view that can be read.
    fn tables(&mut self) -> Result<Vec<Listed>, Failure>;

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, Failure>;

    /// A row for each column of each constraint, in their order: the table's schema and name, the
    /// name of a unique index or else nothing for `NOT NULL`, and the column.
    fn constraints(&mut self) -> Result<Vec<Vec<String>>, Failure>;

    /// How to read each column. Where that depends on its values, they are looked at only if the
    /// column is `wanted`, and otherwise it is text.
    fn columns(&mut self, relation: &Relation, wanted: &[bool]) -> Result<Vec<Column>, Failure>;

    /// What the database says, if row-level security may keep some of a relation's rows from this user.
    fn hidden_rows(&mut self, _: &Relation) -> Result<Option<String>, Failure> {
        Ok(None)
    }

    /// The rows of a query that gives few, as text. A null is empty.
    fn texts(&mut self, sql: &str) -> Result<Vec<Vec<String>>, Failure> {
        let mut rows = Vec::new();
        self.rows(sql, &mut |cells| {
            rows.push(cells.iter().map(Cell::to_string).collect());
            Ok(())
        })?;
        Ok(rows)
    }

    /// The results of some aggregates over a relation. A null is 0.
    fn totals(&mut self, relation: &Relation, aggregates: &[String]) -> Result<Vec<u64>, Failure> {
        // A select list has a limited length.
        const AT_ONCE: usize = 1000;
        let mut totals = Vec::new();
        for some in aggregates.chunks(AT_ONCE) {
            let row = self.texts(&relation.select(some))?.concat();
            totals.extend(row.iter().map(|total| total.parse().unwrap_or(0)));
        }
        Ok(totals)
    }
}

type Job = Box<dyn FnOnce(&mut dyn Driver) + Send>;

/// A connection, on a thread of its own. Drivers block, and a call must stay free to be interrupted.
#[derive(Clone)]
pub(crate) struct Database {
    pub address: Arc<Address>,
    pub tables: Arc<[Listed]>,
    jobs: mpsc::Sender<Job>,
}

impl Database {
    pub async fn open(address: Address) -> Result<Self> {
        let (address, (jobs, queue), (opened, outcome)) =
            (Arc::new(address), mpsc::channel::<Job>(), oneshot::channel());
        let own = Arc::clone(&address);
        let serve =
            move || match connect(&own).and_then(|mut driver| Ok((driver.tables()?, driver))) {
                Ok((tables, mut driver)) => {
                    drop(opened.send(Ok(tables)));
                    queue.into_iter().for_each(|job| job(driver.as_mut()));
                }
                Err(failure) => drop(opened.send(Err(failure))),
            };
        std::thread::Builder::new().spawn(serve).map_err(Error::io("start", "a thread"))?;
        let tables = outcome.await.map_err(Error::internal)?.map_err(|failure| {
            let cause = format!("{}\n  help: {}", address.hide(&failure), address.remedy());
            Error::io("open", &address)(io::Error::other(cause))
        })?;
        Ok(Self { address, tables: tables.into(), jobs })
    }

    pub fn dialect(&self) -> Dialect {
        self.address.dialect
    }

    /// Starts a job at once. Its failure has no secret in it.
    fn call<T: Send + 'static, F>(
        &self,
        job: F,
    ) -> impl Future<Output = Result<T, Failure>> + use<T, F>
    where
        F: FnOnce(&mut dyn Driver) -> Result<T, Failure> + Send + 'static,
    {
        let ((done, outcome), address) = (oneshot::channel(), Arc::clone(&self.address));
        let _ = self.jobs.send(Box::new(move |driver| drop(done.send(job(driver)))));
        async move {
            let outcome = outcome.await.unwrap_or_else(|_| Err("the driver has stopped".into()));
            outcome.map_err(|failure| address.hide(&failure))
        }
    }

    /// Makes the error of a failed read.
    fn failed(&self, what: &str) -> impl FnOnce(Failure) -> Error + use<> {
        let place = format!("{what} from {}", self.address);
        |failure| {
            let help =
                "check the connection, the server's log and the user's rights, and run again";
            Error::io("read", place)(io::Error::other(format!("{failure}\n  help: {help}")))
        }
    }

    pub async fn foreign_keys(&self) -> Result<Vec<ForeignKey>> {
        let tables = Arc::clone(&self.tables);
        self.call(move |driver| driver.foreign_keys(&tables)).await.map_err(self.failed("the keys"))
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
        totals.map_err(failed)?.try_into().map_err(|_| Error::internal("a count is missing"))
    }
}

fn connect(address: &Address) -> Result<Box<dyn Driver>, Failure> {
    Ok(match address.dialect {
        Dialect::Sqlite => Box::new(sqlite::Sqlite::open(address)?),
        Dialect::Postgres => Box::new(postgres::Postgres::open(address)?),
        Dialect::Mysql => Box::new(mysql::Mysql::open(address)?),
    })
}
