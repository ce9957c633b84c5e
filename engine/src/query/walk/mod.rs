//! Answers a Cypher `MATCH`, or a path pattern alone, on a stored graph.
//!
//! The text is parsed (`syntax`) and bound to the graph's labels (`bind`). A `search` finds the
//! matches, `columns` reads their properties, and `result` does what `WHERE` and `RETURN` add.

mod bind;
mod columns;
mod distinct;
mod prepared;
mod result;
mod search;
mod syntax;

use std::io::Write;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;

use crate::common::error::Error;
use crate::common::failure::Result;
use crate::common::output::{RowFormat, RowWriter};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, width_setter};
use crate::common::storage::SpillFolder;
use crate::exec::resources::Resources;
use crate::graph::stored::Graph;
use prepared::Prepared;

/// A Cypher query over a graph, ready to run. Without a `RETURN`, each match is a row, with the
/// properties of its named nodes and edges in columns such as `m.title`.
#[must_use]
pub struct Walk<'a> {
    graph: &'a Graph,
    pattern: &'a str,
    distinct: bool,
    limit: usize,
    width: Option<usize>,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

impl Graph {
    /// A query such as `MATCH (:Person {name: 'Ada'})-[:DIRECTED]->(m) RETURN m.title`, or its pattern
    /// alone. The rows are the same with an [`index`](Self::index) and without.
    pub fn walk<'a>(&'a self, pattern: &'a str) -> Walk<'a> {
        let resources = Resources { threads: 1, ..Resources::default() };
        Walk {
            graph: self,
            pattern,
            distinct: false,
            limit: usize::MAX,
            width: None,
            resources,
            callback: None,
        }
    }
}

impl<'a> Walk<'a> {
    /// Whether to leave out a row that equals an earlier one.
    pub fn distinct(mut self, distinct: bool) -> Self {
        self.distinct = distinct;
        self
    }

    /// Stops after so many rows.
    pub fn limit(mut self, rows: usize) -> Self {
        self.limit = rows;
        self
    }

    /// As [`Build::memory_limit`](crate::Build::memory_limit).
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.resources.memory_bytes = bytes;
        self
    }

    /// Where sorted, grouped and distinct rows spill to. The default is the system's temporary folder.
    pub fn spill_folder(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
        self.resources.spill = SpillFolder(folder.into());
        self
    }

    width_setter!();

    progress_setter!('a);

    /// What is probably a slip in the query, such as an arrow that points the wrong way. Nothing is run.
    pub fn warnings(&self) -> Result<Vec<String>, Error> {
        Ok(self.run(async |query| Ok(query.warnings()))?)
    }

    /// How many rows there are.
    pub fn count(&self) -> Result<u64, Error> {
        Ok(self.run(async |query| query.count().await)?)
    }

    /// The rows' schema, and all the rows.
    pub fn collect(&self) -> Result<(SchemaRef, Vec<RecordBatch>), Error> {
        let start = |schema: &SchemaRef| (schema.clone(), Vec::new());
        let add = |all: &mut (SchemaRef, Vec<RecordBatch>), batch| {
            all.1.push(batch);
            Ok(())
        };
        Ok(self.run(async move |query| query.fold(start, add).await)?)
    }

    /// Writes the rows as they come.
    pub fn write(&self, format: RowFormat, out: &mut (dyn Write + Send)) -> Result<(), Error> {
        let width = self.width;
        Ok(self.run(async move |query| {
            let start = move |schema: &SchemaRef| {
                let out = out;
                RowWriter::new(format, schema, out).within(width)
            };
            query.fold(start, |writer, batch| writer.write(&batch)).await?.finish()
        })?)
    }

    fn run<T: Send>(
        &self,
        work: impl AsyncFnOnce(Prepared<'_, '_>) -> Result<T> + Send,
    ) -> Result<T> {
        let Self { graph, pattern, distinct, limit, ref resources, callback, .. } = *self;
        resources.check()?;
        std::thread::scope(|threads| {
            runtime::run(1, callback, async move |reporter| {
                let options = prepared::Options { distinct, limit, resources, threads };
                work(Prepared::new(pattern, graph, options, reporter)?).await
            })
        })
    }
}
