//! The second half of a build: check each set's edges, merge it, and write it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use table2graph_mappings::Dangling;
use table2graph_planner::names::column;
use table2graph_planner::{Check, ComponentSet, Place, Tally, Write, reject_schema};

use super::near_misses;
use super::run::Run;
use super::sizing::Sizing;
use crate::common::failure::{Failure, Result};
use crate::common::output::printable;
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::exec::operators::{Written, lower};
use crate::exec::staging::{AheadFile, Rows, SortKey};
use crate::exec::tables::{table_scan, written_scan};

#[derive(Debug, Default)]
pub(crate) struct Merged {
    pub files: Vec<WrittenFile>,
    pub tallies: Vec<(Tally, u64)>,
    /// In the order of the set's checks.
    pub dangling: Vec<Rejects>,
    /// Those that were merged into its files, or dropped as dangling.
    pub components: u64,
    pub staged_bytes: usize,
    pub time: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Rejects {
    pub files: Vec<WrittenFile>,
    /// The place and reason of the first.
    pub example: String,
    /// Warnings that their keys nearly match.
    pub near_misses: Vec<String>,
    pub time: Duration,
}

pub(crate) fn rows_in(files: &[WrittenFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}

/// A staged set that is ready to be checked and merged.
pub(crate) struct Work<'a> {
    pub set: &'a ComponentSet,
    pub components: LogicalPlan,
    /// The URIs of the merged nodes at each end.
    pub nodes: [LogicalPlan; 2],
    node_files: [Vec<WrittenFile>; 2],
    pub sizing: Sizing,
    /// The files that hold all its elements already, unless an edge is to be dropped.
    ahead: Vec<Arc<AheadFile>>,
}

impl Run<'_> {
    /// `done` has the sets that are merged so far, which include all of nodes if this one is checked.
    pub fn work<'a>(
        &self,
        set: &'a ComponentSet,
        rows: Arc<Rows>,
        done: &[Merged],
    ) -> Result<Work<'a>> {
        let plan = &self.prepared.plan;
        let end = |end: usize| {
            let label = set
                .ends
                .filter(|_| set.checks.iter().any(|check| check.ends[end]))
                .map(|ends| ends[end]);
            let files: Vec<WrittenFile> = (plan.sets.iter().zip(done))
                .filter(|(nodes, _)| Some(nodes.label) == label)
                .flat_map(|(_, merged)| merged.files.clone())
                .collect();
            let uris = written_scan(&files, &Arc::new(set.stored.project(&[0])?))?;
            Ok::<_, Failure>((uris, label.map(|_| rows_in(&files) as usize), files))
        };
        let (from, to) = (end(0)?, end(1)?);
        let sizing = self.prepared.sizing(&rows, [from.1, to.1]);
        let (key, ahead) = ((!rows.are_distinct).then_some(SortKey::FIRST), rows.ahead.clone());
        let components =
            table_scan("components", self.table(rows, &set.schema, key, sizing.partitions))?;
        Ok(Work {
            set,
            components,
            nodes: [from.0, to.0],
            node_files: [from.2, to.2],
            sizing,
            ahead,
        })
    }

    /// The physical plan that writes `rows`.
    pub async fn writing(
        &self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        sizing: Sizing,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let write = Write {
            schema: Arc::clone(schema),
            folder: self.folder.as_str().to_owned(),
            writers: sizing.writers,
        };
        let (plan, session) = (write.over(rows), &self.prepared.sessions.in_place);
        // Optimizing prunes the columns that a list of rejects does not need. A merge needs them all,
        // and optimizing it would take seconds if they are thousands.
        let plan = if *schema == reject_schema() { session.optimize(&plan)? } else { plan };
        Ok(lower(
            session.query_planner().create_physical_plan(&plan, session).await?,
            sizing.tactics,
        )?)
    }

    pub(super) async fn merge(
        &self,
        work: Work<'_>,
        places: &[Vec<Place>],
        share: f64,
    ) -> Result<Merged> {
        let (plan, Work { set, mut components, nodes, node_files, sizing, ahead }) =
            (&self.prepared.plan, work);
        let mut dangling = Vec::new();
        let (mut dropping, mut dropped): (Option<&Check>, _) = (None, 0);
        for check in &set.checks {
            let mut found = self
                .rejects(plan.dangling(set, check, components.clone(), &nodes, places)?, sizing)
                .await?;
            for (end, label) in
                set.ends.into_iter().flatten().enumerate().filter(|_| !found.files.is_empty())
            {
                let (edge, label) = (&plan.labels[set.label].name, &plan.labels[label]);
                found.near_misses.extend(near_misses::warning(
                    edge,
                    end,
                    label,
                    &found.files,
                    &node_files[end],
                )?);
            }
            match (check.policy, rows_in(&found.files)) {
                (Dangling::Fail, count @ 1..) => {
                    let note = format!(
                        "edge `{}` has dangling=\"fail\", and {count} of its rows dangle",
                        plan.labels[set.label].name
                    );
                    let help = "add the nodes, or choose dangling=\"drop\", \"create\" or \"keep\"";
                    let mut failure = Failure::data(found.example).note(note).help(help);
                    failure.notes.extend(found.near_misses);
                    return Err(failure);
                }
                (Dangling::Drop, count @ 1..) => (dropping, dropped) = (Some(check), count),
                _ => {}
            }
            dangling.push(found);
        }
        // Most edges have both ends, and then the merge need not look again.
        if let Some(check) = dropping {
            components = check.without_dangling(components, &nodes)?;
        } else if !ahead.is_empty() {
            self.meter.advance(share);
            let files: Vec<_> = ahead.iter().map(|ahead| ahead.file.clone()).collect();
            return Ok(Merged {
                components: rows_in(&files),
                files,
                dangling,
                ..Merged::default()
            });
        }

        let started = Instant::now();
        let (merge, tallies) = plan.merge(set, components)?;
        let Written { mut files, tallies: counts, components: merged } =
            self.write(self.writing(merge, &set.stored, sizing).await?, share).await?;
        ahead.iter().for_each(|ahead| ahead.discard());
        if files.is_empty() {
            // A file with no rows tells readers the label's columns.
            files.push(ParquetWriter::create(&self.folder, Arc::clone(&set.stored))?.finish()?);
        }
        Ok(Merged {
            files,
            tallies: tallies.into_iter().zip(counts).collect(),
            dangling,
            components: merged + dropped,
            staged_bytes: 0,
            time: started.elapsed(),
        })
    }

    async fn write(&self, plan: Arc<dyn ExecutionPlan>, share: f64) -> Result<Written> {
        let (mut reports, mut all) =
            (self.runner.reports::<Written>(plan, share).await?, Written::default());
        while let Some(written) = reports.try_next().await? {
            all.files.extend(written.files);
            all.components += written.components;
            all.tallies.resize(written.tallies.len(), 0);
            all.tallies.iter_mut().zip(written.tallies).for_each(|(total, count)| *total += count);
        }
        Ok(all)
    }

    pub(super) async fn rejects(&self, rows: LogicalPlan, sizing: Sizing) -> Result<Rejects> {
        let started = Instant::now();
        let files =
            self.write(self.writing(rows, &reject_schema(), sizing).await?, 0.0).await?.files;
        let example =
            if files.is_empty() { String::new() } else { self.first_reject(&files).await? };
        Ok(Rejects { files, example, near_misses: Vec::new(), time: started.elapsed() })
    }

    async fn first_reject(&self, files: &[WrittenFile]) -> Result<String> {
        let written = written_scan(files, &reject_schema())?;
        let order = ["source", "file", "line", "reason"].map(|name| column(name).sort(true, true));
        let first = LogicalPlanBuilder::new(written).sort(order)?.limit(0, Some(1))?.build()?;
        let first = self
            .runner
            .batches(self.prepared.sessions.queries.create_physical_plan(&first).await?, 0.0)
            .await?;
        let first: Vec<RecordBatch> = first.try_collect().await?;
        let row = first
            .iter()
            .find(|batch| batch.num_rows() > 0)
            .ok_or_else(|| Failure::internal("rejects without a row"))?;
        let text = |index: usize| row.column(index).as_string::<i32>().value(0);
        let (source, line, reason) =
            (text(0), row.column(2).as_primitive::<Int64Type>().value(0), text(4));
        let reason = printable(&reason[..reason.floor_char_boundary(400)]);
        Ok(match row.column(1).is_valid(0) {
            true => format!("{}, line {line} (source `{source}`): {reason}", text(1)),
            false => format!("row {line} of source `{source}`: {reason}"),
        })
    }
}
