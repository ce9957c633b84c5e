//! SQL over a graph, in which each label is a table and so is `rejects`.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableSource, lit};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;
use table2graph_mappings::did_you_mean;
use table2graph_planner::names::{self, END_LABELS, REJECTS, column};
use table2graph_planner::{Request, SqlError, plan_query, reject_schema, tables_read};
use table2graph_udfs::URI_TYPE;

use super::describe;
use super::manifest::{FileEntry, LabelEntry};
use super::stored::Graph;
use crate::common::certificates::Tls;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::output::{RowFormat, RowWriter};
use crate::common::parquet::row_bytes;
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters, width_setter};
use crate::exec::resources::Resources;
use crate::exec::runner::Runner;
use crate::exec::session::Sessions;
use crate::exec::tables::table_scan;
use crate::source::stored::stored_table;

/// A read-only query over a graph, ready to run.
#[must_use]
pub struct Query<'a> {
    graph: &'a Graph,
    text: &'a str,
    cluster: Option<String>,
    width: Option<usize>,
    pub(crate) resources: Resources,
    pub(crate) callback: Option<ProgressCallback<'a>>,
}

impl Graph {
    /// A `SELECT` over the graph, or a `SHOW TABLES`, `DESCRIBE` or `EXPLAIN`. Each label is a table, and
    /// so is `rejects`.
    pub fn sql<'a>(&'a self, query: &'a str) -> Query<'a> {
        Query {
            graph: self,
            text: query,
            cluster: None,
            width: None,
            resources: Resources::default(),
            callback: None,
        }
    }

    /// A table's position among the labels, which `rejects` follows.
    fn table_position(&self, name: &str) -> Result<usize> {
        let all = || self.manifest.labels().map(|entry| entry.label.as_str()).chain([REJECTS]);
        names::find(all(), name).map_err(|_| {
            let help = did_you_mean(name, all(), "the tables are");
            Failure::usage(format!("unknown table `{name}`")).help(help)
        })
    }

    fn table_at(&self, position: usize) -> Result<(String, Arc<dyn TableSource>)> {
        let (name, table) = match self.manifest.labels().nth(position) {
            Some(entry) => (entry.label.as_str(), self.label_table(entry)?),
            None => (REJECTS, self.table(&self.manifest.rejects, reject_schema())?),
        };
        Ok((name.to_owned(), provider_as_source(table)))
    }

    /// The tables that a query reads.
    fn tables(&self, query: &str) -> Result<Vec<(String, Arc<dyn TableSource>)>> {
        let wanted = tables_read(query)?.into_iter().map(|name| self.table_position(&name));
        let wanted: BTreeSet<usize> = wanted.collect::<Result<_>>()?;
        wanted.into_iter().map(|position| self.table_at(position)).collect()
    }

    pub(crate) fn table<'a>(
        &self,
        files: impl IntoIterator<Item = &'a FileEntry>,
        otherwise: SchemaRef,
    ) -> Result<Arc<dyn TableProvider>> {
        let files: Vec<_> = files.into_iter().map(|entry| self.file(entry)).collect();
        let schema = match files.first() {
            Some(first) => first.schema()?,
            None => otherwise,
        };
        // Counting rows reads no file, and should not pass over one that is missing.
        files.iter().skip(1).try_for_each(|file| file.open_unchecked().map(drop))?;
        Ok(stored_table(files, schema))
    }

    /// About how many bytes a row of some files takes once it is read, where the rows are longest.
    pub(crate) fn row_bytes(&self, files: &[FileEntry]) -> Result<usize> {
        let longest = files
            .iter()
            .max_by_key(|file| file.bytes / file.rows.max(1) * u64::from(file.rows > 0));
        let Some(file) = longest else { return Ok(0) };
        let reader = self.file(file).reader()?;
        Ok(reader.metadata().row_groups().iter().map(row_bytes).max().unwrap_or(0) as usize)
    }

    /// A label's files as one table. Edges also show the labels of their ends.
    fn label_table(&self, entry: &LabelEntry) -> Result<Arc<dyn TableProvider>> {
        let mut union: Option<LogicalPlanBuilder> = None;
        for files in entry.files.chunk_by(|a, b| a.ends == b.ends) {
            let table = self.table(files, Arc::new(Schema::empty()))?;
            let Some(ends) = &files[0].ends else { return Ok(table) };
            let mut columns: Vec<_> =
                table.schema().fields().iter().map(|field| column(field.name())).collect();
            columns.splice(
                columns.len().min(3)..columns.len().min(3),
                ends.iter().zip(END_LABELS).map(|(label, name)| lit(label).alias(name)),
            );
            let pair =
                LogicalPlanBuilder::new(table_scan(&entry.label, table)?).project(columns)?;
            union = Some(match union {
                Some(earlier) => earlier.union(pair.build()?)?,
                None => pair,
            });
        }
        let plan: LogicalPlan =
            union.ok_or_else(|| Failure::internal("a label without files"))?.build()?;
        Ok(Arc::new(ViewTable::new(plan, None)))
    }
}

impl<'a> Query<'a> {
    /// Runs it on the cluster whose scheduler is at `df://HOST:PORT`.
    pub fn cluster(mut self, scheduler: impl Into<String>) -> Self {
        self.cluster = Some(scheduler.into());
        self
    }

    /// The certificates for a [cluster](Self::cluster) that is closed.
    pub fn tls(mut self, tls: Option<Tls>) -> Self {
        self.resources.tls = tls;
        self
    }

    resource_setters!();

    width_setter!();

    progress_setter!('a);

    /// The result's schema and all its rows.
    pub fn collect(&self) -> Result<(SchemaRef, Vec<RecordBatch>), Error> {
        Ok(self.run(async |rows| Ok((rows.schema(), rows.try_collect().await?)))?)
    }

    /// Writes the result as it comes.
    pub fn write(&self, format: RowFormat, out: &mut (dyn Write + Send)) -> Result<(), Error> {
        let width = self.width;
        Ok(self.run(async move |mut rows| {
            let mut writer = RowWriter::new(format, &rows.schema(), out).within(width);
            while let Some(batch) = rows.try_next().await? {
                writer.write(&batch)?;
            }
            writer.finish()
        })?)
    }

    pub(crate) fn each(&self, mut take: impl FnMut(RecordBatch) + Send) -> Result<()> {
        self.run(async move |mut rows| {
            while let Some(batch) = rows.try_next().await? {
                take(batch);
            }
            Ok(())
        })
    }

    fn run<T: Send>(
        &self,
        consume: impl AsyncFnOnce(SendableRecordBatchStream) -> Result<T> + Send,
    ) -> Result<T> {
        let Self { graph, text, cluster, resources, callback, .. } = self;
        resources.check()?;
        runtime::run(resources.threads, *callback, async move |reporter| {
            let request = Request::parse(text)?;
            let text = match request {
                Request::Tables => return consume(only(describe::tables(&graph.manifest)?)).await,
                Request::TableColumns(name) => {
                    let position = graph.table_position(&name)?;
                    let schema = graph.table_at(position)?.1.schema();
                    let label = graph.manifest.labels().nth(position);
                    return consume(only(describe::columns(&schema, label)?)).await;
                }
                Request::Rows(text) | Request::QueryColumns(text) | Request::Plan(text) => text,
            };
            let tables = graph.tables(text)?;
            let (cluster, sessions) = Sessions::anywhere(resources, cluster.as_deref()).await?;
            let is_read = |entry: &&LabelEntry| tables.iter().any(|table| table.0 == entry.label);
            let row_bytes =
                graph.manifest.labels().filter(is_read).map(|entry| graph.row_bytes(&entry.files));
            let session = sessions.for_rows_of(row_bytes.sum::<Result<_>>()?, resources);
            let plan = plan_query(text, &tables, &session).map_err(with_help_for_uris)?;
            if let Request::QueryColumns(_) = request {
                return consume(only(describe::columns(plan.schema().as_arrow(), None)?)).await;
            } else if let Request::Plan(_) = request {
                let plan = session.optimize(&plan)?.display_indent().to_string();
                let lines =
                    RecordBatch::try_from_iter([("plan", describe::text_column(plan.lines()))]);
                return consume(only(lines?)).await;
            }
            let plan = session.create_physical_plan(&plan).await?;
            let schema = plan.schema();
            if cluster.is_some() {
                reporter.begin("querying");
            }
            let runner = Runner::new(&session, cluster.as_ref(), resources.threads, &reporter);
            let rows = runner.stream(plan, 1.0).await?;
            reporter.begin("");
            consume(Box::pin(RecordBatchStreamAdapter::new(schema, rows.map_err(Into::into)))).await
        })
    }
}

fn only(batch: RecordBatch) -> SendableRecordBatchStream {
    Box::pin(RecordBatchStreamAdapter::new(batch.schema(), futures::stream::iter([Ok(batch)])))
}

/// Joining an edge's end to a key is the first thing that people try.
fn with_help_for_uris(error: SqlError) -> SqlError {
    let message = error.message.to_lowercase();
    let is_mismatch =
        ["common", "coerce", "compare", "subquery"].iter().any(|word| message.contains(word));
    if !is_mismatch || !error.message.contains(&URI_TYPE.to_string()) {
        return error;
    }
    SqlError {
        message: "`_from`, `_to` and `_uri` hold URIs, which cannot be compared with a key".into(),
        help: "join `_from` or `_to` to a node's `_uri`, as in `ON e._from = n._uri`; \
            or compare it with the URI of a key, as in `e._from = uri('Label', 7)`"
            .into(),
        ..error
    }
}
