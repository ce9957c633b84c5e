//! The steps of an incremental build that take the previous graph's results in place of new ones.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use table2graph_planner::{EdgeSet, Tally};

use super::cardinality::Violation;
use super::links::Linked;
use super::merge::{MergedSet, rows_in};
use super::passes::Pass;
use super::rejects::Rejects;
use super::resolved::Resolved;
use super::run::{Outcome, Run};
use crate::common::failure::{Failure, Result};
use crate::common::parquet::{ParallelScan, ParquetWriter, WrittenFile};
use crate::common::runtime::{in_parallel, locked};
use crate::convert::incremental::ends::CheckedEnd;
use crate::convert::incremental::extend::{Elements, Extension};
use crate::convert::incremental::record::{RejectsRecord, SourceRecord, tags};
use crate::convert::incremental::{Reading, Treatment};

/// Text offsets have 31 bits, and new elements are merged as one batch.
const MAX_EXTENSION_BYTES: usize = 1 << 30;

/// An extension reads and writes on all threads, but merges on one. A second fills those gaps.
const EXTENSIONS_AT_ONCE: usize = 2;

impl Rejects {
    fn recorded(record: &RejectsRecord, files: Vec<WrittenFile>) -> Self {
        let RejectsRecord { count, first, near_misses } = record;
        let (first, near_misses) = (first.clone(), near_misses.clone());
        Self { count: *count, files, first, near_misses, ..Self::default() }
    }

    /// Adds those of an earlier build. Its warning of near misses stands for all.
    fn add_earlier(&mut self, earlier: Self) {
        self.count += earlier.count;
        self.files.splice(..0, earlier.files);
        self.ends.splice(..0, earlier.ends);
        let firsts = earlier.first.into_iter().chain(self.first.take());
        self.first = firsts.min_by_key(|(place, reason)| {
            (place.source.clone(), place.file.clone(), place.number, reason.clone())
        });
        if !earlier.near_misses.is_empty() {
            self.near_misses = earlier.near_misses;
        }
    }
}

impl MergedSet {
    fn elements(&self) -> Elements {
        let tallies = self.tallies.iter().map(|tally| tally.1).collect();
        Elements { files: self.files.clone(), flagged: self.flagged.clone(), tallies }
    }
}

impl Run<'_> {
    /// How much of a scan's source is read.
    pub(super) fn reading_of(&self, scan: usize) -> &Reading {
        self.increment.map_or(&Reading::All, |increment| &increment.readings[scan])
    }

    /// What an earlier build found in the files that a pass leaves out.
    pub(super) fn unread(&self, pass: &Pass<'_>) -> Option<&SourceRecord> {
        self.increment.filter(|_| pass.new_files.is_some())?.unread(pass.index)
    }

    pub(super) fn is_reused(&self, set: usize) -> bool {
        self.increment.is_some_and(|increment| increment.treatments[set] == Treatment::Reuse)
    }

    /// Whether only `dangling="create"` makes a set's nodes. They need no list, as its tally counts them all.
    pub(super) fn is_all_created(&self, set: usize) -> bool {
        let plan = &self.prepared.plan;
        let mut own = plan.constructors.iter().filter(|constructor| constructor.set == set);
        plan.sets[set].tallies.contains(&Tally::Created) && own.all(|each| each.creates.is_some())
    }

    fn scan(&self) -> ParallelScan<'_> {
        ParallelScan { threads: self.prepared.resources.threads, reporter: self.reporter }
    }

    /// A set that is reused or extended, as the previous build left it.
    pub(super) fn previous_set(&self, index: usize) -> Result<MergedSet> {
        let kept = self.increment.and_then(|increment| Some((increment, increment.kept(index)?)));
        let (increment, record) = kept.ok_or_else(|| Failure::internal("a set has no record"))?;
        let (set, inputs) = (&self.prepared.plan.sets[index], &increment.inputs.sets[index]);
        let mut files = increment.elements(inputs);
        if files.is_empty() {
            // An empty label that only the data names is in no graph.
            files.push(ParquetWriter::create(&self.folder, Arc::clone(&set.stored))?.finish()?);
        }
        let dangling = record.dangling.iter().enumerate().map(|(check, record)| Rejects {
            ends: increment.tagged(&tags::dangling_ends(&inputs.key, check)),
            ..Rejects::recorded(record, increment.tagged(&tags::dangling(&inputs.key, check)))
        });
        Ok(MergedSet {
            files,
            tallies: set.tallies.iter().cloned().zip(record.tallies.iter().copied()).collect(),
            flagged: increment.tagged(&tags::flagged(&inputs.key)),
            is_unchanged: true,
            dangling: dangling.collect(),
            ..MergedSet::default()
        })
    }

    /// The whole of some sets, given what this build has `merged` of each.
    pub(super) fn extend_all(
        &self,
        merged: Vec<(usize, MergedSet)>,
    ) -> Result<Vec<(usize, MergedSet)>> {
        if self.increment.is_none() {
            return Ok(merged);
        }
        let waiting = Mutex::new(merged.into_iter());
        let workers = 0..self.prepared.resources.threads.min(EXTENSIONS_AT_ONCE);
        let done = in_parallel(workers, |_| {
            let sets = std::iter::from_fn(|| locked(&waiting).next());
            sets.map(|(index, merged)| Ok((index, self.extended(index, merged)?)))
                .collect::<Result<Vec<_>>>()
        })?;
        Ok(done.into_iter().flatten().collect())
    }

    fn extended(&self, index: usize, mut merged: MergedSet) -> Result<MergedSet> {
        let increment = self.increment.filter(|each| each.treatments[index] == Treatment::Extend);
        let Some(increment) = increment else { return Ok(merged) };
        let plan = &self.prepared.plan;
        let set = &plan.sets[index];
        let label = &plan.labels[set.label];
        let extension = Extension {
            set,
            label,
            givers: label.properties.iter().map(|each| self.givers(index, &each.name)).collect(),
            scan: self.scan(),
            folder: &self.folder,
            max_bytes: (self.prepared.resources.pool_bytes() / 4).min(MAX_EXTENSION_BYTES),
        };
        let previous = self.previous_set(index)?;
        let extended = extension.run(&previous.elements(), &merged.elements())?;
        let Elements { files, flagged, mut tallies } =
            extended.map_err(|reason| increment.unproven(index, reason))?;
        if self.is_all_created(index) {
            tallies.fill(rows_in(&files));
        }
        for (own, earlier) in merged.dangling.iter_mut().zip(previous.dangling) {
            own.add_earlier(earlier);
        }
        let [before, after] =
            [&previous.files, &files].map(|all| all.iter().map(|file| &file.location));
        let is_unchanged = before.eq(after);
        let tallies = set.tallies.iter().cloned().zip(tallies).collect();
        Ok(MergedSet { files, flagged, tallies, is_unchanged, ..merged })
    }

    /// What each mapping that gives a property of a set has read, in the order of the mappings.
    fn givers(&self, set: usize, property: &str) -> Vec<&Reading> {
        let plan = &self.prepared.plan;
        let givers =
            plan.constructors.iter().filter(|each| each.set == set && plan.gives(each, property));
        let scan_of = |table| plan.scans.iter().position(|scan| scan.table == table);
        givers.filter_map(|each| Some(self.reading_of(scan_of(each.table)?))).collect()
    }

    /// The set of a node label.
    fn node_set(&self, label: usize) -> Option<usize> {
        self.prepared.plan.sets.iter().position(|set| set.label == label)
    }

    pub(super) fn edge_set(&self, edges: EdgeSet) -> Option<usize> {
        self.prepared
            .plan
            .sets
            .iter()
            .position(|set| (set.label, set.ends) == (edges.label, Some(edges.ends)))
    }

    /// Fails unless the edges that are kept of a set dangle exactly as they did. `done` has the merged nodes.
    pub(super) fn prove_ends(&self, index: usize, done: &[MergedSet]) -> Result<()> {
        let plan = &self.prepared.plan;
        let set = &plan.sets[index];
        let increment = self.increment.filter(|increment| increment.kept(index).is_some());
        let (Some(increment), Some(ends)) = (increment, set.ends) else { return Ok(()) };
        for end in (0..2).filter(|&end| set.checks.iter().any(|check| check.ends[end])) {
            let Some(nodes) = self.node_set(ends[end]).filter(|&nodes| !done[nodes].is_unchanged)
            else {
                continue;
            };
            let previous = self.previous_set(index)?;
            let checks = set.checks.iter().zip(&previous.dangling);
            let dangling = checks.filter_map(|(check, found)| {
                Some((&found.ends[..], 2 * check.checked_ends().position(|own| own == end)?))
            });
            let may_have_lost_nodes = increment.kept(nodes).is_none();
            let edges = if may_have_lost_nodes { &previous.files[..] } else { &[] };
            let checked = CheckedEnd { end, edges, dangling: dangling.collect() };
            let nodes = (plan.labels[ends[end]].name.as_str(), &done[nodes].files[..]);
            if let Some(reason) =
                checked.doubt(nodes, self.scan(), self.prepared.resources.pool_bytes())?
            {
                return Err(increment.unproven(index, reason));
            }
        }
        Ok(())
    }

    /// Adds what earlier builds found in the files that this one has not read.
    pub(super) fn add_unread(&self, outcome: &mut Outcome) {
        let Some(increment) = self.increment else { return };
        for (index, (read, skipped)) in
            outcome.sources.iter_mut().zip(&mut outcome.bad_rows).enumerate()
        {
            let Some(unread) = increment.unread(index) else { continue };
            read.counts.add_earlier(&unread.counts);
            if matches!(increment.readings[index], Reading::Nothing) {
                read.counts.quality = unread.counts.quality.clone();
            }
            let files = increment.tagged(&tags::bad_rows(&increment.inputs.sources[index].name));
            skipped.add_earlier(Rejects::recorded(&unread.bad_rows, files));
        }
    }

    fn are_nodes_unchanged(&self, label: usize, merged: &[MergedSet]) -> bool {
        self.node_set(label).is_some_and(|set| merged[set].is_unchanged)
    }

    /// In an incremental build: the previous edges of a set of links, or why they must be made again.
    pub(super) fn reused_link(
        &self,
        index: usize,
        merged: &[MergedSet],
    ) -> Option<Result<Linked, String>> {
        let increment = self.increment?;
        let inputs = &increment.inputs.links[index];
        let reuse = || {
            let record = increment.record()?.links.get(&inputs.key).ok_or("it is new")?;
            let ends = self.prepared.plan.links[index].ends;
            let edges = increment.elements(inputs);
            if *inputs.definition.as_ref()? != record.definition {
                return Err("its links changed".to_owned());
            } else if edges.is_empty()
                || !ends.iter().all(|&end| self.are_nodes_unchanged(end, merged))
            {
                return Err("the nodes that it links changed".to_owned());
            }
            let rejects = increment.tagged(&tags::unlinked(&inputs.key));
            Ok(Linked { edges, rejects, warning: record.warning.clone(), rebuilt: None })
        };
        Some(reuse())
    }

    /// In an incremental build: what a `<SameAs>` made before, or why it must be made again.
    pub(super) fn reused_resolution(
        &self,
        index: usize,
        merged: &[MergedSet],
    ) -> Option<Result<Resolved, String>> {
        let increment = self.increment?;
        let (own, inputs) =
            (&self.prepared.plan.resolutions[index], &increment.inputs.resolutions[index]);
        let reuse = || {
            let entity = own.written.entity.as_str();
            let definition = increment.record()?.resolutions.get(entity).ok_or("it is new")?;
            let files = inputs.iter().map(|part| increment.elements(part));
            let files = BTreeMap::from_iter(own.parts().into_iter().zip(files));
            let are_edges_unchanged =
                |edges| self.edge_set(edges).is_some_and(|set| merged[set].is_unchanged);
            if inputs[0].definition.as_ref()? != definition {
                return Err("its <SameAs> changed".to_owned());
            } else if files.values().any(Vec::is_empty)
                || !own.sides.iter().all(|side| self.are_nodes_unchanged(side.label, merged))
                || !own.edge_inputs().all(are_edges_unchanged)
            {
                return Err("the records that it resolves changed".to_owned());
            }
            let report = increment.entity_report(entity).ok_or("it is new")?.clone();
            Ok(Resolved { files, report, rebuilt: None })
        };
        Some(reuse())
    }

    /// The previous result of a cardinality check, if neither the edges nor the nodes have changed.
    pub(super) fn recorded_violation(
        &self,
        set: usize,
        end: usize,
        merged: &[MergedSet],
    ) -> Option<Option<Violation>> {
        let label = self.prepared.plan.sets[set].ends?[end];
        let is_unchanged = merged[set].is_unchanged && self.are_nodes_unchanged(label, merged);
        let recorded = self.increment?.kept(set).filter(|_| is_unchanged)?.violations[end].clone();
        Some(recorded.map(|(nodes, warning)| Violation { set, end, nodes, warning }))
    }
}
