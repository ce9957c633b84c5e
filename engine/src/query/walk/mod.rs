//! Matches a path pattern, in the notation of Cypher and GQL, against a stored graph.

mod bind;
mod columns;
mod condition;
mod distinct;
mod nodes;
mod pattern;
mod search;

use std::cell::Cell;
use std::io::Write;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;

use crate::common::error::Error;
use crate::common::failure::Result;
use crate::common::output::{RowFormat, RowWriter};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::progress_setter;
use crate::common::storage::SpillFolder;
use crate::exec::resources::Resources;
use crate::graph::lookup::Lookup;
use crate::graph::stored::Graph;
use bind::Path;
use columns::Columns;
use distinct::Distinct;
use pattern::Pattern;
use search::Search;

/// A path pattern over a graph, ready to run. Each match is a row, with the properties of its named
/// nodes and edges in columns such as `m.title`.
#[must_use]
pub struct Walk<'a> {
    graph: &'a Graph,
    pattern: &'a str,
    distinct: bool,
    limit: usize,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

impl Graph {
    /// The matches of a pattern such as `(:Person {name: 'Ada'})-[:DIRECTED]->(m:Movie)`. They are the
    /// same with an [`index`](Self::index) and without.
    pub fn walk<'a>(&'a self, pattern: &'a str) -> Walk<'a> {
        let resources = Resources { threads: 1, ..Resources::default() };
        Walk { graph: self, pattern, distinct: false, limit: usize::MAX, resources, callback: None }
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

    /// Where distinct rows spill to. The default is the system's temporary folder.
    pub fn spill_folder(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
        self.resources.spill = SpillFolder(folder.into());
        self
    }

    progress_setter!('a);

    /// How many rows there are.
    pub fn count(&self) -> Result<u64, Error> {
        Ok(self.run(|matches| {
            let mut count = 0;
            if matches.distinct {
                matches.each(&matches.columns()?, |batch| {
                    count += batch.num_rows();
                    Ok(())
                })?;
            } else {
                Search::new(matches.lookup, matches.path, None, matches.search_bytes()).run(
                    &mut |frame| {
                        count += frame.rows.len();
                        Ok(count < matches.limit)
                    },
                )?;
            }
            Ok(count.min(matches.limit) as u64)
        })?)
    }

    /// The rows' schema, and all the rows.
    pub fn collect(&self) -> Result<(SchemaRef, Vec<RecordBatch>), Error> {
        Ok(self.run(|matches| {
            let columns = matches.columns()?;
            let mut batches = Vec::new();
            matches.each(&columns, |batch| {
                batches.push(batch);
                Ok(())
            })?;
            Ok((columns.schema, batches))
        })?)
    }

    /// Writes the rows as they come.
    pub fn write(&self, format: RowFormat, out: &mut (dyn Write + Send)) -> Result<(), Error> {
        Ok(self.run(|matches| {
            let columns = matches.columns()?;
            let mut writer = RowWriter::new(format, &columns.schema, out);
            matches.each(&columns, |batch| writer.write(&batch))?;
            writer.finish()
        })?)
    }

    fn run<T: Send>(&self, work: impl FnOnce(Matches<'_>) -> Result<T> + Send) -> Result<T> {
        let Self { graph, pattern, distinct, limit, ref resources, callback } = *self;
        resources.check()?;
        runtime::run(1, callback, async move |reporter| {
            let pattern = Pattern::parse(pattern)?;
            let lookup = Lookup::new(graph, reporter)?;
            let path = Path::bind(&pattern, &lookup)?;
            work(Matches { lookup: &lookup, path: &path, distinct, limit, resources })
        })
    }
}

struct Matches<'a> {
    lookup: &'a Lookup<'a>,
    path: &'a Path,
    distinct: bool,
    limit: usize,
    resources: &'a Resources,
}

impl<'a> Matches<'a> {
    fn columns(&self) -> Result<Columns<'a>> {
        Columns::new(self.lookup, self.path)
    }

    fn each(
        &self,
        columns: &Columns<'_>,
        mut take: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let search =
            Search::new(self.lookup, self.path, Some(columns.row_bytes), self.search_bytes());
        let mut distinct = self.distinct.then(|| Distinct::new(&columns.schema, self.resources));
        let room = Cell::new(self.limit);
        let mut take_some = |batch: RecordBatch| {
            let rows = batch.num_rows().min(room.get());
            room.set(room.get() - rows);
            take(batch.slice(0, rows)).map(|()| room.get() > 0)
        };
        search.run(&mut |frame| {
            let count =
                if self.distinct { frame.rows.len() } else { frame.rows.len().min(room.get()) };
            let goes_on =
                columns.rows(frame, count, search.start, &mut |batch| match &mut distinct {
                    Some(distinct) => take_some(distinct.add(&batch)?),
                    None => take_some(batch),
                });
            Ok(goes_on? && room.get() > 0)
        })?;
        distinct
            .filter(|_| room.get() > 0)
            .map_or(Ok(()), |distinct| distinct.finish(&mut take_some))
    }

    fn search_bytes(&self) -> usize {
        self.resources.memory_bytes / 2
    }
}
