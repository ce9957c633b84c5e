//! Runs a build's plans in order: read the sources, merge the nodes, check and merge the edges.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, TryStreamExt, stream};
use table2graph_mappings::Dangling;
use table2graph_planner::names::column;
use table2graph_planner::{
    Check, ComponentSet, Place, Tally, Write, bad_row_schema, reject_schema,
};

use super::Prepared;
use super::read::{Copies, SourceRead, table_scan};
use super::runner::Runner;
use crate::exec::{StagedTable, Written, WrittenFile, parquet_table};
use crate::output::printable;
use crate::runtime::Meter;
use crate::storage::Location;
use crate::{Error, Result};

/// A set with fewer components than this for each thread is written to fewer files.
const MIN_ROWS_PER_WRITER: usize = 64 << 10;

/// All that a build made. Its files are written but not published.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    /// In the order of the plan's scans.
    pub sources: Vec<SourceRead>,
    /// In the order of the plan's sets.
    pub sets: Vec<Merged>,
    pub bad_rows: Vec<Rejects>,
}

#[derive(Debug, Default)]
pub(crate) struct Merged {
    pub files: Vec<WrittenFile>,
    pub tallies: Vec<(Tally, u64)>,
    /// In the order of the set's checks.
    pub dangling: Vec<Rejects>,
    pub time: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Rejects {
    pub files: Vec<WrittenFile>,
    /// The place and reason of the first.
    pub example: String,
    pub time: Duration,
}

pub(crate) fn rows_in(files: &[WrittenFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}

/// One run of a prepared build.
pub(crate) struct Run<'a> {
    pub(super) prepared: &'a Prepared,
    pub(super) runner: Runner,
    pub(super) meter: &'a Meter,
    /// Takes the files.
    folder: Location,
}

impl<'a> Run<'a> {
    pub fn new(prepared: &'a Prepared, folder: Location, meter: &'a Meter) -> Self {
        Self { prepared, runner: Runner::new(prepared.resources.threads, meter), meter, folder }
    }

    pub async fn all(&self) -> Result<Outcome> {
        let (plan, threads) = (&self.prepared.plan, self.prepared.resources.threads);
        let mut outcome = Outcome::default();
        let mut places = vec![Vec::new(); plan.tables.len()];
        let mut copies = Copies::new();
        for scan in &plan.scans {
            let read;
            (read, places[scan.table]) = self.read(scan, &copies).await?;
            if let Some((set, schema)) = &scan.copy {
                copies.insert(scan.table, Arc::new(self.staged(*set, schema, Some(threads))));
            }
            if let Some(set) = scan.bad_rows.filter(|_| read.bad_rows > 0) {
                let rows =
                    table_scan("bad_rows", Arc::new(self.staged(set, &bad_row_schema(), Some(1))))?;
                outcome
                    .bad_rows
                    .push(self.rejects(plan.bad_rows(scan.table, rows, &places)?, 1).await?);
            }
            outcome.sources.push(read);
        }
        drop(copies);

        self.meter.begin("merging");
        let staged: Vec<_> = plan
            .sets
            .iter()
            .enumerate()
            .map(|(index, set)| (index, self.staged(index, &set.schema, None)))
            .collect();
        let total_rows = staged.iter().map(|(_, table)| table.rows()).sum::<usize>().max(1);
        let (mut unchecked, checked): (Vec<_>, Vec<_>) =
            staged.into_iter().partition(|(index, _)| plan.sets[*index].checks.is_empty());
        // The largest go first, so that the threads end together.
        unchecked.sort_by_key(|(_, table)| std::cmp::Reverse(table.rows()));
        outcome.sets.resize_with(plan.sets.len(), Merged::default);
        for wave in [unchecked, checked] {
            let merges = stream::iter(wave).map(async |(index, table)| {
                let share = table.rows() as f64 / total_rows as f64;
                Ok::<_, Error>((
                    index,
                    self.merge(&plan.sets[index], table, &outcome.sets, &places, share).await?,
                ))
            });
            let merged: Vec<_> = merges.buffered(2 * threads).try_collect().await?;
            merged.into_iter().for_each(|(index, merged)| outcome.sets[index] = merged);
        }
        Ok(outcome)
    }

    /// Takes a set from the staging, in the given number of partitions or else in pieces to merge.
    pub fn staged(&self, set: usize, schema: &SchemaRef, partitions: Option<usize>) -> StagedTable {
        let (rows, schema) = (self.prepared.sessions.staging.take(set), Arc::clone(schema));
        match partitions {
            Some(partitions) => StagedTable::new(rows, schema, partitions),
            None => StagedTable::in_pieces(rows, schema, self.prepared.resources.threads),
        }
    }

    /// The URIs of the merged nodes at each end of an edge set.
    pub fn end_nodes(&self, set: &ComponentSet, merged: &[Merged]) -> Result<[LogicalPlan; 2]> {
        let plan = &self.prepared.plan;
        let nodes = |end: usize| {
            let label = set.ends.map_or(set.label, |ends| ends[end]);
            let files = plan
                .sets
                .iter()
                .zip(merged)
                .filter(|(nodes, _)| nodes.label == label)
                .flat_map(|(_, merged)| &merged.files);
            table_scan(
                &plan.labels[label].name,
                parquet_table(
                    files.map(|file| &file.location),
                    Arc::new(set.stored.project(&[0])?),
                )?,
            )
        };
        Ok([nodes(0)?, nodes(1)?])
    }

    pub fn writing(&self, rows: LogicalPlan, schema: &SchemaRef, writers: usize) -> LogicalPlan {
        Write { schema: Arc::clone(schema), folder: self.folder.as_str().to_owned(), writers }
            .over(rows)
    }

    async fn merge(
        &self,
        set: &ComponentSet,
        table: StagedTable,
        done: &[Merged],
        places: &[Vec<Place>],
        share: f64,
    ) -> Result<Merged> {
        let plan = &self.prepared.plan;
        let writers =
            (table.rows() / MIN_ROWS_PER_WRITER).clamp(1, self.prepared.resources.threads);
        let mut components = table_scan("components", Arc::new(table))?;
        let mut dangling = Vec::new();
        let mut dropping: Option<&Check> = None;
        for check in &set.checks {
            let found =
                plan.dangling(set, check, components.clone(), &self.end_nodes(set, done)?, places)?;
            let found = self.rejects(found, writers).await?;
            match (check.policy, rows_in(&found.files)) {
                (Dangling::Fail, count @ 1..) => {
                    let label = &plan.labels[set.label].name;
                    let help = "add the nodes, or choose dangling=\"drop\", \"create\" or \"keep\"";
                    return Err(Error::Data(format!(
                        "{}\n  note: edge `{label}` has dangling=\"fail\", and {count} of its rows dangle\n  help: {help}",
                        found.example
                    )));
                }
                (Dangling::Drop, 1..) => dropping = Some(check),
                _ => {}
            }
            dangling.push(found);
        }
        // Most edges have both ends, and then the merge need not look again.
        if let Some(check) = dropping {
            components = check.without_dangling(components, &self.end_nodes(set, done)?)?;
        }

        let started = Instant::now();
        let (merge, tallies) = plan.merge(set, components)?;
        let (mut files, counts) =
            self.write(self.writing(merge, &set.stored, writers), share).await?;
        if files.is_empty() {
            files.push(WrittenFile::empty(&self.folder, &set.stored)?);
        }
        Ok(Merged {
            files,
            tallies: tallies.into_iter().zip(counts).collect(),
            dangling,
            time: started.elapsed(),
        })
    }

    async fn write(&self, plan: LogicalPlan, share: f64) -> Result<(Vec<WrittenFile>, Vec<u64>)> {
        let mut reports =
            self.runner.reports::<Written>(plan, &self.prepared.sessions.in_place, share).await?;
        let (mut files, mut tallies) = (Vec::new(), Vec::new());
        while let Some(written) = reports.try_next().await? {
            files.extend(written.file);
            tallies.resize(written.tallies.len(), 0);
            tallies.iter_mut().zip(written.tallies).for_each(|(total, count)| *total += count);
        }
        Ok((files, tallies))
    }

    async fn rejects(&self, rows: LogicalPlan, writers: usize) -> Result<Rejects> {
        let started = Instant::now();
        let (files, _) = self.write(self.writing(rows, &reject_schema(), writers), 0.0).await?;
        if files.is_empty() {
            return Ok(Rejects { time: started.elapsed(), ..Rejects::default() });
        }
        let written = table_scan(
            "rejects",
            parquet_table(files.iter().map(|file| &file.location), reject_schema())?,
        )?;
        let order = ["source", "file", "line", "reason"].map(|name| column(name).sort(true, true));
        let first = DataFrame::new(self.prepared.sessions.queries.clone(), written)
            .sort(order.to_vec())?
            .limit(0, Some(1))?
            .collect()
            .await?;
        let example = first.iter().find(|batch| batch.num_rows() > 0).map(|row| {
            let text = |index: usize| row.column(index).as_string::<i32>().value(0);
            let (source, line, reason) =
                (text(0), row.column(2).as_primitive::<Int64Type>().value(0), text(4));
            let reason = printable(&reason[..reason.floor_char_boundary(400)]);
            match row.column(1).is_valid(0) {
                true => format!("{}, line {line} (source `{source}`): {reason}", text(1)),
                false => format!("row {line} of the query `{source}`: {reason}"),
            }
        });
        Ok(Rejects { files, example: example.unwrap_or_default(), time: started.elapsed() })
    }
}
