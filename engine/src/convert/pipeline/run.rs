//! Runs a build's plans in order: read the sources, merge the nodes, check and merge the edges.

use std::sync::{Arc, Mutex};

use datafusion::arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt, stream};
use table2graph_planner::{Scan, SplitStart};
use tokio::sync::Semaphore;

use super::cardinality::Violation;
use super::extract::Extracted;
use super::links::Linked;
use super::merge::MergedSet;
use super::read::{Copies, SourceRead};
use super::rejects::Rejects;
use super::resolved::Resolved;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;
use crate::convert::incremental::Increment;
use crate::convert::prepare::Prepared;
use crate::exec::operators::{NodeTables, StagedTable};
use crate::exec::runner::Runner;
use crate::exec::staging::{SortKey, StagedLayout, StagedRows};
use crate::exec::trace::TracedPlan;
use crate::source::input::guess::Guesses;

/// All that a build made. Its files are written but not published.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    /// In the order of the plan's scans.
    pub sources: Vec<SourceRead>,
    /// In the order of the plan's sets.
    pub sets: Vec<MergedSet>,
    /// In the order of the plan's scans.
    pub bad_rows: Vec<Rejects>,
    /// In the order of the plan's links.
    pub links: Vec<Linked>,
    /// In the order of the plan's resolutions.
    pub resolutions: Vec<Resolved>,
    pub violations: Vec<Violation>,
}

/// One run of a prepared build.
pub(crate) struct Run<'a> {
    pub(super) prepared: &'a Prepared,
    pub(super) runner: Runner<'a>,
    pub(super) reporter: &'a ProgressReporter,
    /// Takes the files.
    pub(super) folder: Location,
    pub(super) node_tables: NodeTables,
    /// What it keeps of the previous graph, if it is incremental.
    pub(super) increment: Option<&'a Increment<'a>>,
}

impl<'a> Run<'a> {
    pub fn new(prepared: &'a Prepared, folder: Location, reporter: &'a ProgressReporter) -> Self {
        let Prepared { sessions, cluster, resources, .. } = prepared;
        let runner = Runner::new(&sessions.queries, cluster.as_ref(), resources.threads, reporter);
        Self {
            prepared,
            runner,
            reporter,
            folder,
            node_tables: NodeTables::default(),
            increment: None,
        }
    }

    pub fn incremental(self, increment: Option<&'a Increment<'a>>) -> Self {
        Self { increment, ..self }
    }

    /// Keeps a record of each physical plan that runs.
    pub fn traced(mut self, trace: &'a Mutex<Vec<TracedPlan>>) -> Self {
        self.runner.trace = Some(trace);
        self
    }

    pub async fn all(&self) -> Result<Outcome> {
        let plan = &self.prepared.plan;
        let mut outcome = Outcome {
            sources: plan.scans.iter().map(SourceRead::empty).collect(),
            bad_rows: plan.scans.iter().map(|_| Rejects::default()).collect(),
            ..Outcome::default()
        };
        let mut staged = vec![0; plan.sets.len()];
        let mut split_starts = [(); 2].map(|()| vec![Vec::new(); plan.tables.len()]);
        let mut copies = Copies::new();
        let Extracted { rows: mut databases, unsorted, scratch } = self.extract_databases().await?;
        for pass in self.passes() {
            let scan = &*pass.scan;
            let split_starts = &mut split_starts[usize::from(pass.new_files.is_none())];
            let read;
            (read, split_starts[scan.table]) =
                self.stage(&pass, databases.remove(&scan.table), &copies).await?;
            self.count_staged(&pass, &read, &mut staged);
            copies.extend(self.copy(scan).filter(|_| pass.new_files.is_none()));
            if pass.is_counted {
                outcome.bad_rows[pass.index] =
                    self.skipped_rows(&pass, &read, split_starts).await?;
                outcome.sources[pass.index] = read;
            }
        }
        drop((copies, scratch));
        let confirm = || self.prepared.guesses.iter().for_each(Guesses::confirm_all);
        if unsorted.is_empty() {
            confirm();
        }
        outcome.sets = self.merge_all(&split_starts).await?;
        self.check_all_merged(&staged, &outcome.sets)?;
        self.check_order_unused(&unsorted, &outcome)?;
        confirm();
        self.add_unread(&mut outcome);
        for index in 0..plan.links.len() {
            outcome.links.push(self.link(index, &outcome.sets).await?);
        }
        for index in 0..plan.resolutions.len() {
            outcome.resolutions.push(self.resolve(index, &outcome.sets).await?);
        }
        // A preview lacks edges by design.
        if self.prepared.row_limit.is_none() {
            outcome.violations = self.check_cardinalities(&outcome.sets).await?;
        }
        Ok(outcome)
    }

    /// Each component that the scans made must have been combined, merged or rejected, once. Whatever has lost
    /// or repeated one, such as a fault of a cluster, that is an error and not a wrong graph.
    fn check_all_merged(&self, staged: &[u64], merged: &[MergedSet]) -> Result<()> {
        let plan = &self.prepared.plan;
        let mut sets = plan.sets.iter().zip(merged).zip(staged.iter().copied());
        match sets.find(|((_, merged), staged)| merged.components != *staged) {
            None => Ok(()),
            Some(((set, merged), staged)) => Err(Failure::internal(format!(
                "{staged} rows of `{}` were staged and {} merged, so the graph is not published",
                plan.labels[set.label].name, merged.components
            ))),
        }
    }

    /// Reading files back from an object store would cost more than a speculative write saves.
    pub fn may_write_speculatively(&self, set: usize) -> bool {
        self.prepared.plan.sets[set].is_plain
            && self.prepared.cluster.is_none()
            && self.folder.path().is_some()
    }

    /// `split_starts` has those of the passes over new files, and those of the passes over all rows.
    async fn merge_all(&self, split_starts: &[Vec<Vec<SplitStart>>; 2]) -> Result<Vec<MergedSet>> {
        let plan = &self.prepared.plan;
        self.reporter.begin("merging");
        let mut staged: Vec<_> = (0..plan.sets.len())
            .map(|index| {
                let states = plan.states_of(index);
                (index, self.prepared.sessions.staging.take_with_states(index, states))
            })
            .collect();
        let total_rows = staged.iter().map(|(_, rows)| rows.count()).sum::<usize>().max(1);
        // The largest go first, so that the threads end together.
        staged.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.bytes()));
        let (unchecked, checked): (Vec<_>, Vec<_>) =
            staged.into_iter().partition(|(index, _)| plan.sets[*index].checks.is_empty());

        let mebibytes = |bytes: usize| (bytes >> 20).min(u32::MAX as usize >> 4);
        let lookup_memory = Semaphore::new(mebibytes(self.prepared.lookup_bytes()));
        let mut done: Vec<MergedSet> = plan.sets.iter().map(|_| MergedSet::default()).collect();
        for wave in [unchecked, checked] {
            for &(index, _) in &wave {
                self.prove_ends(index, &done)?;
            }
            let (reused, wave): (Vec<_>, Vec<_>) =
                wave.into_iter().partition(|each| self.is_reused(each.0));
            for (index, _) in reused {
                done[index] = self.previous_set(index)?;
            }
            let shares_tables = self.can_share_node_tables(&done);
            let merges = stream::iter(wave).map(async |(index, rows)| {
                let share = rows.count() as f64 / total_rows as f64;
                let staged_bytes = rows.bytes();
                let split_starts = &split_starts[usize::from(self.is_rebuilt(index))];
                let rows = Arc::new(rows.settled(&self.runner.workers).await?);
                let mut ready = self.ready(index, rows, &done);
                if shares_tables {
                    ready.share_node_tables();
                }
                let _memory = lookup_memory
                    .acquire_many(mebibytes(ready.sizing.table_bytes) as u32)
                    .await
                    .map_err(Failure::internal)?;
                Ok::<_, Failure>((
                    index,
                    MergedSet { staged_bytes, ..self.merge(ready, split_starts, share).await? },
                ))
            });
            let merged: Vec<_> = merges
                .buffer_unordered(self.prepared.parallelism().clamp(2, 16) + 1)
                .try_collect()
                .await?;
            self.extend_all(merged)?.into_iter().for_each(|(index, whole)| done[index] = whole);
        }
        self.node_tables.clear();
        Ok(done)
    }

    /// The staged columns of a source that queries read.
    pub fn copy(&self, scan: &Scan) -> Option<(usize, Arc<StagedTable>)> {
        let (set, schema) = scan.copy.as_ref()?;
        Some((
            scan.table,
            self.table(
                Arc::new(self.prepared.sessions.staging.take(*set)),
                schema,
                None,
                self.prepared.parallelism(),
            ),
        ))
    }

    pub(super) fn table(
        &self,
        rows: Arc<StagedRows>,
        schema: &SchemaRef,
        key: Option<SortKey>,
        partitions: usize,
    ) -> Arc<StagedTable> {
        Arc::new(StagedTable {
            rows,
            shape: StagedLayout { schema: Arc::clone(schema), key },
            partitions,
            shared: self.prepared.cluster.is_some(),
        })
    }
}
