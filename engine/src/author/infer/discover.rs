//! Tables in; their types, keys, foreign keys and shared values, found in the rows, out.
//!
//! A first pass over each table settles its types and sketches its values. The sketches rule out most
//! keys and foreign keys, and a second pass, over the columns that remain, counts exactly.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, is_null};
use datafusion::arrow::datatypes::SchemaRef;
use futures::future::try_join_all;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use table2graph_mappings::draft::{Schema, TableOrigin};
use table2graph_planner::names::{LINES, REASON};

use super::counts::Counts;
use super::profile::Profile;
use super::{keys, references, shared};
use crate::common::failure::{Failure, Result};
use crate::common::output::counted;
use crate::common::runtime::{ProgressReporter, Workers};
use crate::exec::resources::Resources;
use crate::source::database::Extract;
use crate::source::files::SourceFiles;
use crate::source::input::frame::end_failure;
use crate::source::scan::SourceSplit;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Everything,
    /// The tables have their types, and whatever keys they should.
    References,
}

pub(super) enum TableRows {
    Files(SourceFiles),
    Database(Extract),
}

pub(super) async fn discover(
    schema: &mut Schema,
    rows: &[TableRows],
    wanted: Wanted,
    reader: &Reader<'_>,
) -> Result<()> {
    let mut profiles = Vec::new();
    for (table, rows) in schema.tables.iter_mut().zip(rows) {
        reader.reporter.begin(format!("reading {}", table.name));
        let fields = rows.schema();
        let all: Vec<_> = (0..table.columns.len()).collect();
        let has_no_types = &|column| match rows {
            TableRows::Files(files) => files.is_untyped(column),
            TableRows::Database(_) => wanted == Wanted::Everything,
        };
        let (parts, skipped) =
            reader.fold(rows, &all, || Profile::new(&fields, has_no_types), Profile::add).await?;
        let mut profile = parts
            .into_iter()
            .reduce(Profile::merge)
            .unwrap_or_else(|| Profile::new(&fields, has_no_types));
        if let (Some(first), TableOrigin::Files(attributes)) = (skipped.first, &mut table.place) {
            attributes.push(("on_error", "skip".into()));
            table.notes.push(format!(
                "{} will go to the rejects. The first has {first}.",
                counted(skipped.rows, "bad row")
            ));
        }
        profile.declare_types(table);
        profiles.push(profile);
    }

    let mut counts = Counts::default();
    let mut possible_keys = Vec::new();
    for (index, (table, profile)) in schema.tables.iter().zip(&profiles).enumerate() {
        let keys = if wanted == Wanted::Everything {
            keys::candidates(table, profile)
        } else {
            vec![table.key.clone()]
        };
        keys.iter().filter(|key| !key.is_empty()).for_each(|key| counts.ask((index, key.clone())));
        possible_keys.push(keys);
    }
    let guesses = references::candidates(schema, &profiles, &possible_keys);
    guesses.iter().for_each(|guess| counts.ask_overlap(guess.own(), guess.target()));
    let alike = shared::candidates(schema, &profiles, &mut counts);
    counts.count(schema, rows, reader).await?;

    for (index, keys) in possible_keys.iter().enumerate().filter(|_| wanted == Wanted::Everything) {
        keys::choose(&mut schema.tables[index], profiles[index].rows, keys, |key| {
            counts.of((index, key.to_vec()))
        });
    }
    references::choose(schema, &profiles, &guesses, &counts);
    schema.shared = shared::describe(schema, alike, &counts);
    let found =
        if wanted == Wanted::Everything { "Types, keys and foreign keys" } else { "Foreign keys" };
    schema.notes.push(format!("{found} were found from names and values, and checked on every row. Doubtful ones are commented out."));
    Ok(())
}

/// The bad rows of a table.
#[derive(Default)]
pub(super) struct Skipped {
    rows: u64,
    first: Option<String>,
}

pub(super) struct Reader<'a> {
    pub resources: &'a Resources,
    pub reporter: &'a ProgressReporter,
    pub workers: Workers,
}

impl TableRows {
    fn schema(&self) -> SchemaRef {
        match self {
            TableRows::Files(files) => files.schema.schema.clone(),
            TableRows::Database(extract) => extract.schema.clone(),
        }
    }
}

impl<'a> Reader<'a> {
    pub fn new(resources: &'a Resources, reporter: &'a ProgressReporter) -> Self {
        Self { resources, reporter, workers: Workers::new(resources.threads) }
    }

    /// Reads the parts of a table side by side, and adds each part's good rows to a state of its own.
    /// A batch starts with the `columns`, which are ascending. An empty one ends each part.
    pub async fn fold<T: Send + 'static>(
        &self,
        rows: &TableRows,
        columns: &[usize],
        start: impl Fn() -> T,
        add: fn(&mut T, &RecordBatch) -> Result<()>,
    ) -> Result<(Vec<T>, Skipped)> {
        let parts: Vec<(String, BoxStream<'static, Result<RecordBatch>>)> = match rows {
            TableRows::Database(extract) => {
                vec![(extract.title(), extract.batches(columns)?.boxed())]
            }
            TableRows::Files(files) => {
                let scan = files.scan(columns, false, self.resources.threads, false);
                let batches = |split: &SourceSplit| {
                    let scan = scan.without_splits();
                    let split = split.clone();
                    let name = split.file.name.clone();
                    (
                        name,
                        stream::once(async move { scan.read(&split).map(stream::iter) })
                            .try_flatten()
                            .boxed(),
                    )
                };
                scan.splits().map(batches).collect()
            }
        };
        let share = 1.0 / parts.len() as f64;
        let empty = Arc::new(rows.schema().project(columns)?);
        let fold = |(name, mut batches): (String, BoxStream<'static, Result<RecordBatch>>)| {
            let mut state = start();
            let mut skipped = Skipped::default();
            let reporter = self.reporter.clone();
            let empty = Arc::clone(&empty);
            self.workers.run(async move {
                while let Some(batch) = batches.try_next().await? {
                    add(&mut state, &skipped.remove_from(batch, &name)?)?;
                    tokio::task::yield_now().await;
                }
                add(&mut state, &RecordBatch::new_empty(Arc::clone(&empty)))?;
                reporter.advance(share);
                Ok::<_, Failure>((state, skipped))
            })
        };
        let mut states = Vec::new();
        let mut all = Skipped::default();
        for part in try_join_all(parts.into_iter().map(fold)).await? {
            let (state, skipped) = part?;
            states.push(state);
            all = Skipped { rows: all.rows + skipped.rows, first: all.first.or(skipped.first) };
        }
        Ok((states, all))
    }
}

impl Skipped {
    fn remove_from(&mut self, batch: RecordBatch, file: &str) -> Result<RecordBatch> {
        let (Some(reasons), Some(lines)) =
            (batch.column_by_name(REASON), batch.column_by_name(LINES))
        else {
            return Ok(batch);
        };
        let first = reasons.as_string::<i32>().iter().flatten().next();
        if lines.null_count() < lines.len() {
            // This is the row that ends a split.
            return first
                .map_or(Ok(batch.slice(0, 0)), |problem| Err(end_failure(problem).context(file)));
        }
        self.rows += (reasons.len() - reasons.null_count()) as u64;
        self.first = self.first.take().or(first.map(str::to_owned));
        Ok(if first.is_some() { filter_record_batch(&batch, &is_null(reasons)?)? } else { batch })
    }
}
