//! The second half of a build: check each set's edges, merge it, and write it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::internal_err;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use table2graph_mappings::Dangling;
use table2graph_planner::names::ENDS;
use table2graph_planner::{
    Check, ComponentSet, PlanInput, SplitStart, Tally, Write, bind, reject_schema,
    without_endpoint_check,
};

use super::near_misses;
use super::rejects::Rejects;
use super::run::Run;
use super::sizing::Sizing;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::exec::operators::{LookupExec, lower};
use crate::exec::staging::{SortKey, SpeculativeFile, StagedLayout, StagedRows, uris};
use crate::exec::tables::written_table;
use crate::exec::trace::Subject;
use crate::source::input::guess::{Guesses, wrong_guess};

/// A set with more components is worth a plan that checks them on every thread.
const MAX_DIRECT_ROWS: usize = 1 << 20;

#[derive(Debug, Default)]
pub(crate) struct MergedSet {
    pub files: Vec<WrittenFile>,
    pub tallies: Vec<(Tally, u64)>,
    /// In an incremental build, the elements that the tallies count.
    pub flagged: Vec<WrittenFile>,
    /// Whether its files are exactly those of the previous graph.
    pub is_unchanged: bool,
    /// In the order of the set's checks.
    pub dangling: Vec<Rejects>,
    /// Those that were merged into its files, or dropped as dangling.
    pub components: u64,
    /// Whether its files were written during the scan, and no merge ran.
    pub is_skipped: bool,
    pub staged_bytes: usize,
    pub time: Duration,
}

pub(crate) fn rows_in(files: &[WrittenFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}

/// A staged set that is ready to be checked and merged.
pub(crate) struct ReadySet<'a> {
    index: usize,
    set: &'a ComponentSet,
    rows: Arc<StagedRows>,
    components: Arc<dyn TableProvider>,
    /// The merged nodes at each end that is checked.
    node_files: [Vec<WrittenFile>; 2],
    pub sizing: Sizing,
    /// The files that hold all its elements already, unless an edge is to be dropped.
    speculative: Vec<Arc<SpeculativeFile>>,
}

impl ReadySet<'_> {
    /// Has its checks use the run's hash tables of nodes, and build none of their own.
    pub fn share_node_tables(&mut self) {
        self.sizing.options.shared = [0, 1].map(|end| checked_label(self.set, end));
        self.sizing.table_bytes = 0;
    }

    /// One of the set's plans, over its staged components and the nodes at its ends.
    pub fn bind(&self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        let end_of = |label| (0..2).find(|&end| checked_label(self.set, end) == Some(label));
        Ok(bind(plan, |input, schema| {
            Ok(provider_as_source(match input {
                PlanInput::Components => Arc::clone(&self.components),
                PlanInput::Nodes(label) if let Some(end) = end_of(label) => {
                    written_table(&self.node_files[end], schema)
                }
                other => return internal_err!("a merge cannot read {other:?}"),
            }))
        })?)
    }
}

/// The node label at an end of a set's edges, if that end is looked up.
fn checked_label(set: &ComponentSet, end: usize) -> Option<usize> {
    set.ends.filter(|_| set.checks.iter().any(|check| check.ends[end])).map(|ends| ends[end])
}

impl Run<'_> {
    /// Whether the hash tables of all the nodes that edges are checked against fit in memory at once.
    /// `done` has the merged nodes.
    pub fn can_share_node_tables(&self, done: &[MergedSet]) -> bool {
        let ends = self
            .prepared
            .plan
            .sets
            .iter()
            .flat_map(|set| [0, 1].map(|end| checked_label(set, end)));
        let labels: BTreeSet<usize> = ends.flatten().collect();
        let sets = self.prepared.plan.sets.iter().zip(done);
        let nodes = sets.filter(|(set, _)| labels.contains(&set.label));
        let bytes =
            nodes.map(|(_, merged)| LookupExec::table_bytes(rows_in(&merged.files) as usize));
        self.prepared.cluster.is_none() && bytes.sum::<usize>() <= self.prepared.lookup_bytes()
    }

    /// `done` has the sets that are merged so far, which include all of nodes if this one is checked.
    pub fn ready(&self, index: usize, rows: Arc<StagedRows>, done: &[MergedSet]) -> ReadySet<'_> {
        let sets = &self.prepared.plan.sets;
        let set = &sets[index];
        let files_of = |label| {
            let own = sets.iter().zip(done).filter(|(nodes, _)| nodes.label == label);
            own.flat_map(|(_, merged)| merged.files.clone()).collect::<Vec<_>>()
        };
        let node_files = [0, 1].map(|end| checked_label(set, end).map(files_of));
        let nodes =
            node_files.each_ref().map(|files| files.as_ref().map(|files| rows_in(files) as usize));
        let sizing = self.prepared.sizing(&rows, nodes);
        let key = (!rows.are_distinct).then_some(SortKey::FIRST);
        ReadySet {
            index,
            set,
            node_files: node_files.map(Option::unwrap_or_default),
            sizing,
            speculative: rows.speculative.clone(),
            rows: Arc::clone(&rows),
            components: self.table(rows, &set.schema, key, sizing.partitions),
        }
    }

    /// The physical plan that writes `rows`.
    pub async fn writing(
        &self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        sizing: Sizing,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.writing_flagged(rows, schema, sizing, false).await
    }

    /// The same, which may also list the rows that its tallies count.
    async fn writing_flagged(
        &self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        sizing: Sizing,
        lists_flagged: bool,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let write = Write {
            schema: Arc::clone(schema),
            folder: self.folder.to_string(),
            writers: sizing.writers,
            lists_flagged,
        };
        let session = &self.prepared.sessions.in_place;
        let mut plan = write.over(rows);
        // Optimizing prunes the columns that a list of rejects does not need. A merge needs them all,
        // and optimizing it would take seconds if they are thousands.
        if *schema == reject_schema() {
            plan = session.optimize(&plan)?;
        }
        let physical = session.query_planner().create_physical_plan(&plan, session).await?;
        Ok(lower(physical, sizing.options, &self.node_tables)?)
    }

    pub(super) async fn merge(
        &self,
        ready: ReadySet<'_>,
        split_starts: &[Vec<SplitStart>],
        share: f64,
    ) -> Result<MergedSet> {
        let set = ready.set;
        let mut dangling = Vec::new();
        let mut dropped = 0;
        // Combined edges have lost their rows, so they are merged on the guess that none dangles.
        let is_guessed = ready.sizing.options.has_states && !set.checks.is_empty();
        if is_guessed {
            self.prepared.guesses.iter().for_each(Guesses::note_one);
        }
        let is_clean = !is_guessed && self.is_small_and_has_all_ends(&ready).await?;
        dangling.extend(set.checks.iter().filter(|_| is_clean).map(|_| Rejects::default()));
        for check in set.checks.iter().filter(|_| !is_guessed && !is_clean) {
            let found = self.check_endpoints(&ready, check, split_starts).await?;
            if check.policy == Dangling::Drop {
                dropped = found.count;
            }
            dangling.push(found);
        }
        if dropped == 0 && !ready.speculative.is_empty() {
            self.reporter.advance(share);
            let files: Vec<_> =
                ready.speculative.iter().map(|speculative| speculative.file.clone()).collect();
            let components = rows_in(&files);
            return Ok(MergedSet {
                files,
                dangling,
                components,
                is_skipped: true,
                ..MergedSet::default()
            });
        }

        let started = Instant::now();
        // Most edges have both ends, and then the merge need not look again.
        let merge =
            if dropped == 0 { without_endpoint_check(&set.merge)? } else { set.merge.clone() };
        let lists_flagged = self.increment.is_some() && !self.is_all_created(ready.index);
        let physical = self
            .writing_flagged(ready.bind(&merge)?, &set.stored, ready.sizing, lists_flagged)
            .await?;
        let mut written =
            self.runner.labelled(Subject::Set(ready.index), "Merge").write(physical, share).await?;
        ready.speculative.iter().for_each(|speculative| speculative.discard());
        if is_guessed {
            self.confirm_endpoints(ready, &written.files).await?;
        } else if written.files.is_empty() {
            // A file with no rows tells readers the label's columns.
            written
                .files
                .push(ParquetWriter::create(&self.folder, Arc::clone(&set.stored))?.finish()?);
        }
        Ok(MergedSet {
            files: written.files,
            tallies: set.tallies.iter().cloned().zip(written.tallies).collect(),
            flagged: written.flagged,
            dangling,
            components: written.components + dropped,
            time: started.elapsed(),
            ..MergedSet::default()
        })
    }

    /// Looks up a small set's ends directly, since planning its checks would take longer than running them.
    async fn is_small_and_has_all_ends(&self, ready: &ReadySet<'_>) -> Result<bool> {
        let labels = ready.sizing.options.shared;
        if labels == [None; 2]
            || ready.rows.count() > MAX_DIRECT_ROWS
            || self.runner.trace.is_some()
        {
            return Ok(false);
        }
        let key = (!ready.rows.are_distinct).then_some(SortKey::FIRST);
        let layout = StagedLayout { schema: Arc::clone(&ready.set.schema), key };
        let rows = Arc::clone(&ready.rows);
        let files = ready.node_files.clone();
        let tables = self.node_tables.clone();
        let context = self.prepared.sessions.in_place.task_ctx();
        let look_up = self.runner.workers.run(async move {
            for (end, label) in labels.into_iter().enumerate() {
                let Some(label) = label else { continue };
                let nodes = tables.read(label, &files[end], &context).await?;
                let column = layout.schema.index_of(ENDS[end])?;
                for batch in rows.read_in_any_order(&layout, column) {
                    let batch = batch?;
                    if nodes.uris.contains_each(uris(&batch, 0)).count_set_bits() < batch.num_rows()
                    {
                        return Ok(false);
                    }
                }
            }
            Ok::<_, Failure>(true)
        });
        look_up.await?
    }

    /// Fails if one of a set's merged edges dangles.
    async fn confirm_endpoints(&self, ready: ReadySet<'_>, files: &[WrittenFile]) -> Result<()> {
        let ReadySet { index, set, sizing, .. } = ready;
        let Some(ends) = set.ends else { return Ok(()) };
        let labels = &self.prepared.plan.labels;
        let schema =
            Arc::new(set.stored.project(&ENDS.map(|end| set.stored.index_of(end).unwrap_or(0)))?);
        let ready = ReadySet { components: written_table(files, &schema), ..ready };
        for check in &set.checks {
            let dangling =
                check.of_ends(Arc::clone(&schema), ends.map(|end| (end, &labels[end])))?;
            let physical = self.writing(ready.bind(&dangling)?, &schema, sizing).await?;
            let runner =
                self.runner.labelled(Subject::Set(index), "Endpoint check of merged edges");
            if !runner.write(physical, 0.0).await?.files.is_empty() {
                return Err(wrong_guess(&labels[set.label].name));
            }
        }
        Ok(())
    }

    /// Lists the dangling edges of one policy, and fails if that is the policy.
    async fn check_endpoints(
        &self,
        ready: &ReadySet<'_>,
        check: &Check,
        split_starts: &[Vec<SplitStart>],
    ) -> Result<Rejects> {
        let plan = &self.prepared.plan;
        let edge = &plan.labels[ready.set.label].name;
        let rows = ready.bind(&plan.dangling(ready.set, check, split_starts)?)?;
        let purpose = format!("Endpoint check (dangling={})", check.policy);
        let (mut found, missing_keys) =
            self.rejects(rows, ready.sizing, Subject::Set(ready.index), purpose).await?;
        for (end, keys) in check.checked_ends().zip(&missing_keys) {
            let Some(ends) = ready.set.ends else { break };
            let warning =
                near_misses::warning(edge, &plan.labels[ends[end]], keys, &ready.node_files[end])?;
            found.near_misses.extend(warning);
        }
        match &found.first {
            Some((place, reason)) if check.policy == Dangling::Fail => {
                let count = found.count;
                let mut failure = Failure::data(reason)
                    .at(place.clone())
                    .note(format!(
                        "edge `{edge}` has dangling=\"fail\", and {count} of its rows dangle"
                    ))
                    .help("add the nodes, or choose dangling=\"drop\", \"create\" or \"keep\"");
                failure.notes.extend(found.near_misses);
                Err(failure)
            }
            Some(_) if self.increment.is_some() => {
                let ends = ready.bind(&check.dangling_ends()?)?;
                let schema = Arc::new(ends.schema().as_arrow().clone());
                let physical = self.writing(ends, &schema, ready.sizing).await?;
                let runner = self.runner.labelled(Subject::Set(ready.index), "Dangling ends");
                Ok(Rejects { ends: runner.write(physical, 0.0).await?.files, ..found })
            }
            _ => Ok(found),
        }
    }
}
