//! Matches a path pattern, in the notation of Cypher and GQL, against a stored graph.

mod bind;
mod columns;
mod condition;
mod nodes;
mod pattern;
mod search;

use std::collections::HashSet;
use std::io::Write;

use bind::Path;
use columns::Columns;
use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use pattern::Pattern;
use search::Search;
use xxhash_rust::xxh3::xxh3_128;

use crate::lookup::Lookup;
use crate::output::{RowWriter, json_writer};
use crate::runtime::{self, Watcher};
use crate::settings::progress_setter;
use crate::{Graph, Result, RowFormat};

/// A path pattern over a graph, ready to run. Each match is a row, with the properties of its named
/// nodes and edges in columns such as `m.title`.
#[must_use]
pub struct Walk<'a> {
    graph: &'a Graph,
    pattern: &'a str,
    distinct: bool,
    limit: usize,
    watcher: Option<Watcher<'a>>,
}

impl Graph {
    /// The matches of a pattern such as `(:Person {name: 'Ada'})-[:DIRECTED]->(m:Movie)`. They are the
    /// same with an [`index`](Self::index) and without.
    pub fn walk<'a>(&'a self, pattern: &'a str) -> Walk<'a> {
        Walk { graph: self, pattern, distinct: false, limit: usize::MAX, watcher: None }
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

    progress_setter!('a);

    /// How many rows there are.
    pub fn count(&self) -> Result<u64> {
        self.run(|matches| {
            let mut count = 0;
            if matches.distinct {
                matches.each(&matches.columns()?, |batch| {
                    count += batch.num_rows();
                    Ok(())
                })?;
            } else {
                Search::new(matches.lookup, matches.path, false).run(&mut |frame| {
                    count += frame.rows.len();
                    Ok(count < matches.limit)
                })?;
            }
            Ok(count.min(matches.limit) as u64)
        })
    }

    /// The rows' schema, and all the rows.
    pub fn collect(&self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        self.run(|matches| {
            let (columns, mut batches) = (matches.columns()?, Vec::new());
            matches.each(&columns, |batch| {
                batches.push(batch);
                Ok(())
            })?;
            Ok((columns.schema, batches))
        })
    }

    /// Writes the rows as they come.
    pub fn write(&self, format: RowFormat, out: &mut (dyn Write + Send)) -> Result<()> {
        self.run(|matches| {
            let columns = matches.columns()?;
            let mut writer = RowWriter::new(format, &columns.schema, out);
            matches.each(&columns, |batch| writer.write(&batch))?;
            writer.finish()
        })
    }

    fn run<T: Send>(&self, work: impl FnOnce(Matches<'_>) -> Result<T> + Send) -> Result<T> {
        let Self { graph, pattern, distinct, limit, watcher } = *self;
        runtime::run(1, watcher, async move |meter| {
            let (pattern, lookup) = (Pattern::parse(pattern)?, Lookup::new(graph, meter)?);
            let path = Path::bind(&pattern, &lookup)?;
            work(Matches { lookup: &lookup, path: &path, distinct, limit })
        })
    }
}

struct Matches<'a> {
    lookup: &'a Lookup<'a>,
    path: &'a Path,
    distinct: bool,
    limit: usize,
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
        let (search, mut seen, mut room) =
            (Search::new(self.lookup, self.path, true), HashSet::new(), self.limit);
        search.run(&mut |frame| {
            let count = if self.distinct { frame.rows.len() } else { frame.rows.len().min(room) };
            let goes_on = columns.rows(frame, count, search.start, &mut |mut batch| {
                if self.distinct {
                    batch = filter_record_batch(&batch, &are_new(&batch, &mut seen)?)?;
                }
                let rows = batch.num_rows().min(room);
                room -= rows;
                take(batch.slice(0, rows)).map(|()| room > 0)
            });
            Ok(goes_on? && room > 0)
        })
    }
}

/// Remembers each row by a hash of its text, and says which it had not seen.
fn are_new(batch: &RecordBatch, seen: &mut HashSet<u128>) -> Result<BooleanArray> {
    let (columns, mut text) =
        (batch.columns().iter().map(json_writer).collect::<Result<Vec<_>>>()?, Vec::new());
    let is_new = |row: usize| {
        text.clear();
        for column in &columns {
            column(row, &mut text);
            text.push(b',');
        }
        Some(seen.insert(xxh3_128(&text)))
    };
    Ok((0..batch.num_rows()).map(is_new).collect())
}
