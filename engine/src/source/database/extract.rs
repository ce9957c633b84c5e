//! A mapping's database sources in; their columns, and later their rows, out.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use futures::{Stream, TryStreamExt, stream};
use table2graph_mappings::{DatabaseRows, MappingSpec, Origin};
use table2graph_planner::{FileSchema, Scan, types};
use tokio::sync::mpsc;

use super::Database;
use super::address::{Address, is_database_url};
use super::catalog::Listed;
use super::driver::{Fault, Selection};
use super::relation::{DatabaseColumn, Dialect, Relation, RowOrder};
use super::table::arriving_table;
use crate::common::failure::Result;
use crate::common::parquet::FileSeries;
use crate::common::storage::Location;
use crate::source::files::SourceFiles;
use crate::source::input::guess::{Guesses, wrong_guess};
use crate::source::input::inspector::InspectError;

/// The driver reads so many batches before any is taken.
const BATCHES_AHEAD: usize = 4;

/// A table or query that is ready to be read.
#[derive(Clone)]
pub(crate) struct Extract {
    database: Database,
    relation: Relation,
    columns: Vec<DatabaseColumn>,
    /// What the database says, if row-level security applies.
    hidden_rows: Option<String>,
    pub schema: SchemaRef,
}

/// By source; `None` for one that is not a database's, or is not `wanted`. `overrides` may replace URLs.
/// With `all_columns`, those that the mapping does not use are made ready too.
pub(crate) async fn inspect_all(
    spec: &MappingSpec,
    overrides: &[(String, PathBuf)],
    guesses: Option<&Guesses>,
    wanted: &(dyn Fn(usize) -> bool + Sync),
    all_columns: bool,
) -> Vec<Option<Result<Extract, InspectError>>> {
    let mut open = Vec::new();
    let mut all = Vec::new();
    for (index, source) in spec.sources.iter().enumerate() {
        let Some(Origin::Database { url, rows }) = source.origin.as_ref().filter(|_| wanted(index))
        else {
            all.push(None);
            continue;
        };
        let given = overrides.iter().rfind(|given| given.0 == source.name.as_str());
        let address = match given.map(|given| given.1.to_string_lossy()) {
            Some(url) if is_database_url(&url) || url.contains("://") => {
                Address::parse(&url, Path::new(""))
            }
            Some(file) => Address::parse(&format!("sqlite:{file}"), Path::new("")),
            None => Address::parse(url, spec.files.folder(url.span())),
        };
        let inspect = async {
            let address = address.map_err(|(cause, help)| {
                InspectError::Mapping(url.span().diagnostic(cause, help))
            })?;
            if address.dialect == Dialect::Sqlite && !address.file.exists() {
                let cause = format!("there is no file {address}");
                return Err(InspectError::Mapping(url.span().diagnostic(cause, address.remedy())));
            }
            let database = connection(&mut open, address).await?;
            let relation = relation(&database, rows).await?;
            // Which columns are in use is known only once they have types.
            let mentions = spec.mentions(source);
            let used =
                relation.columns.iter().map(|column| all_columns || mentions.may_use(&column.0));
            let used = used.collect();
            Ok(Extract::new(database, relation, used, guesses).await?)
        };
        all.push(Some(inspect.await));
    }
    all
}

/// The one connection to a database, or the one failure.
async fn connection(
    open: &mut Vec<(Address, Result<Database>)>,
    address: Address,
) -> Result<Database> {
    if let Some((_, known)) = open.iter().find(|known| known.0 == address) {
        return known.clone();
    }
    let database = Database::open(address.clone()).await;
    open.push((address, database.clone()));
    database
}

async fn relation(database: &Database, rows: &DatabaseRows) -> Result<Relation, InspectError> {
    match rows {
        DatabaseRows::Table(name) => match Listed::find(&database.tables, name) {
            Ok(table) => Ok(Relation::table(table, database.dialect())),
            Err(help) => {
                let cause = format!("{} has no table `{name}`", database.address);
                Err(InspectError::Mapping(name.span().diagnostic(cause, help)))
            }
        },
        DatabaseRows::Query(text) => {
            let sql = text.trim_end_matches(|c: char| c == ';' || c.is_whitespace()).to_owned();
            let describe = database.call(move |driver| {
                let relation = Relation::query(&sql, driver.names(&sql)?);
                // Only a query can stand where this puts it.
                driver.names(&relation.plain()).map(|_| relation)
            });
            describe.await.map_err(|failure| {
                let help = "write one SELECT, in the database's own SQL";
                InspectError::Mapping(
                    text.span()
                        .diagnostic(format!("the database refuses the query: {failure}"), help),
                )
            })
        }
    }
}

impl Extract {
    pub async fn new(
        database: Database,
        relation: Relation,
        wanted: Vec<bool>,
        guesses: Option<&Guesses>,
    ) -> Result<Self> {
        let may_guess = guesses.is_some();
        let own = relation.clone();
        let found = database
            .call(move |driver| {
                Ok((driver.columns(&own, &wanted, may_guess)?, driver.hidden_rows(&own)?))
            })
            .await;
        let (columns, hidden_rows) = found.map_err(database.failed(&relation.title))?;
        if columns.iter().any(|column| column.guess.is_some()) {
            guesses.into_iter().for_each(Guesses::note_one);
        }
        let fields = relation.columns.iter().zip(&columns);
        let fields =
            fields.map(|((name, _), column)| Field::new(name, column.data_type.clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Ok(Self { database, relation, columns, hidden_rows, schema })
    }

    /// What it is, with no secret.
    pub fn title(&self) -> String {
        format!("{} in {}", self.relation.title, self.database.address)
    }

    /// What changes whenever the `rows` of a source do, if anything shows that. A server does not say when a
    /// table has changed, and a view or a query may depend on the time.
    pub fn stamp(&self, rows: &DatabaseRows) -> Option<String> {
        let DatabaseRows::Table(name) = rows else { return None };
        let table = Listed::find(&self.database.tables, name).ok()?;
        self.database.stamp.clone().filter(|_| table.is_base)
    }

    /// The source as files, of which there are none until it is [copied](Self::copy).
    pub fn no_files(&self) -> SourceFiles {
        let schema = FileSchema { schema: Arc::clone(&self.schema), untyped: false };
        SourceFiles::new(Vec::new(), schema)
    }

    /// A warning for each of the `used` columns that is not read as its own type, and one if rows may be hidden.
    pub fn warnings(&self, source: &str, used: &[usize]) -> Vec<String> {
        let warning = |&at: &usize| {
            let field = self.schema.field(at);
            let anomaly = self.columns[at].anomaly?;
            let name = field.name();
            let read_as = types::name(field.data_type());
            Some(format!(
                "column `{name}` of source `{source}` is read as {read_as}, since it holds {anomaly}"
            ))
        };
        let hidden = self.hidden_rows.iter().map(|said| {
            format!(
                "row-level security may hide rows of source `{source}` from this user ({said}); \
                read it as a role with BYPASSRLS to get them all"
            )
        });
        used.iter().filter_map(warning).chain(hidden).collect()
    }

    /// Whether a primary key alone settles the order of its rows.
    pub fn has_sure_key(&self) -> bool {
        self.relation.has_sure_key()
    }

    /// The `used` columns of all the rows. The stream ends well only if the database says that it has sent them all.
    pub fn batches(
        &self,
        used: &[usize],
    ) -> Result<impl Stream<Item = Result<RecordBatch>> + Send + use<>> {
        self.query(
            used,
            self.relation.in_order(self.database.dialect(), &self.columns, used, RowOrder::Any),
        )
    }

    /// The same, with their positions, as a table that can be read once.
    pub fn table(
        &self,
        scan: &Scan,
        order: RowOrder,
        partitions: usize,
    ) -> Result<Arc<dyn TableProvider>> {
        let used = &scan.columns;
        let batches = self.query(
            used,
            self.relation.in_order(self.database.dialect(), &self.columns, used, order),
        )?;
        arriving_table(batches, &self.schema.project(used)?, scan.needs_row_ids, partitions)
    }

    fn query(
        &self,
        used: &[usize],
        sql: String,
    ) -> Result<impl Stream<Item = Result<RecordBatch>> + Send + use<>> {
        let columns: Vec<_> = used.iter().map(|&at| self.columns[at].clone()).collect();
        let is_guessed = columns.iter().any(|column| column.guess.is_some());
        let selection = Selection { sql, columns, schema: Arc::new(self.schema.project(used)?) };
        let (batches, received) = mpsc::channel(BATCHES_AHEAD);
        let ended = self.database.call(move |driver| {
            let mut deliver = |batch: RecordBatch| match batch.num_rows() {
                0 => Ok(()),
                _ => batches.blocking_send(batch).map_err(|_| "interrupted".to_owned()),
            };
            match driver.batches(&selection, &mut deliver) {
                Ok(()) => Ok(true),
                Err(Fault::Value(_)) if is_guessed => Ok(false),
                Err(Fault::Value(message) | Fault::Driver(message)) => Err(message),
            }
        });
        let title = self.relation.title.clone();
        let failed = self.database.failed(&title);
        let ended = async move {
            ended.await.map_err(failed)?.then_some(()).ok_or_else(|| wrong_guess(title))
        };
        Ok(stream::try_unfold((received, ended), async |(mut received, ended)| {
            match received.recv().await {
                Some(batch) => Ok(Some((batch, (received, ended)))),
                None => ended.await.map(|()| None),
            }
        }))
    }

    /// Writes the `used` columns of the rows, up to a `limit`, to Parquet files in `folder`.
    pub async fn copy(
        &self,
        used: &[usize],
        order: RowOrder,
        limit: Option<usize>,
        folder: &Location,
    ) -> Result<SourceFiles> {
        let limit =
            limit.map_or(String::new(), |rows| format!(" LIMIT {}", rows.min(i64::MAX as usize)));
        let mut batches = std::pin::pin!(self.query(
            used,
            self.relation.in_order(self.database.dialect(), &self.columns, used, order) + &limit
        )?);
        let mut series = FileSeries::new(folder.clone());
        while let Some(mut batch) = batches.try_next().await? {
            if used.is_empty() {
                // A Parquet file needs a column to have rows.
                let nothing =
                    datafusion::arrow::array::new_null_array(&DataType::Int64, batch.num_rows());
                batch = RecordBatch::try_from_iter_with_nullable([("nothing", nothing, true)])?;
            }
            series.write(&batch)?;
        }
        let mut files = self.no_files();
        for written in series.finish()? {
            files.add_written(written, used)?;
        }
        Ok(files)
    }
}
