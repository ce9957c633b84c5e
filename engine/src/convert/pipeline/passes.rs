//! The passes that a build makes over its sources. A full build makes one over each.
//!
//! An incremental build first reads new files, for the sets that it extends. It then reads all rows of the
//! sources of the sets that it rebuilds.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::future::try_join_all;
use table2graph_planner::{Scan, SplitStart, bad_row_schema};

use super::extract::DatabaseRows;
use super::read::{Copies, SourceRead};
use super::rejects::Rejects;
use super::run::Run;
use crate::common::failure::Result;
use crate::convert::incremental::{Reading, Treatment};
use crate::exec::tables::table_scan;
use crate::exec::trace::Subject;
use crate::source::input::guess::wrong_guess;

pub(super) struct Pass<'a> {
    /// Its source's place among the plan's scans.
    pub index: usize,
    pub scan: Cow<'a, Scan>,
    /// The positions of the only files that it reads, if it reads just the new ones.
    pub new_files: Option<&'a [usize]>,
    /// Whether it runs all the source's mappings, so that its counts are the source's.
    pub is_counted: bool,
}

impl Run<'_> {
    pub(super) fn passes(&self) -> Vec<Pass<'_>> {
        let plan = &self.prepared.plan;
        let mut over_new = Vec::new();
        let mut over_all = Vec::new();
        for (index, scan) in plan.scans.iter().enumerate() {
            let whole =
                Pass { index, scan: Cow::Borrowed(scan), new_files: None, is_counted: true };
            match self.reading_of(index) {
                Reading::Nothing => {}
                Reading::NewFiles { positions, .. } => {
                    over_new.push(Pass { new_files: Some(positions), ..whole })
                }
                Reading::All => over_all.push(whole),
            }
            if self.increment.is_some_and(|increment| increment.rescans[index]) {
                let scan = Cow::Owned(plan.pruned(scan, |set| self.is_rebuilt(set)));
                over_all.push(Pass { index, scan, new_files: None, is_counted: false });
            }
        }
        over_new.into_iter().chain(over_all).collect()
    }

    pub(super) fn is_rebuilt(&self, set: usize) -> bool {
        self.increment
            .is_none_or(|increment| matches!(increment.treatments[set], Treatment::Rebuild(_)))
    }

    /// Whether a set is merged from the components that a pass makes. Any others are dropped.
    pub(super) fn feeds(&self, pass: &Pass<'_>, set: usize) -> bool {
        pass.new_files.is_some() != self.is_rebuilt(set) && !self.is_reused(set)
    }

    /// Makes a pass, and leaves the components of the sets that it feeds in the staging.
    pub(super) async fn stage(
        &self,
        pass: &Pass<'_>,
        database: Option<DatabaseRows>,
        copies: &Copies,
    ) -> Result<(SourceRead, Vec<SplitStart>)> {
        let plan = &self.prepared.plan;
        let staging = &self.prepared.sessions.staging;
        let sets = pass.scan.branches.iter().map(|branch| branch.set);
        let (fed, dropped): (BTreeSet<usize>, _) = sets.partition(|&set| self.feeds(pass, set));
        let speculative =
            Vec::from_iter(fed.into_iter().filter(|&set| self.may_write_speculatively(set)));
        for &set in &speculative {
            staging.allow_speculation(set, Arc::clone(&plan.sets[set].stored), self.folder.clone());
        }
        let (read, split_starts) = self.read(pass, database, copies).await?;
        if pass.is_counted {
            self.check_all_labelled(&pass.scan, &read)?;
        }
        let task_bytes = self.prepared.resources.task_bytes();
        let end = |set| staging.end_speculation(set, &self.runner.workers, task_bytes);
        try_join_all(speculative.into_iter().map(end)).await?;
        for set in dropped {
            drop(staging.take_with_states(set, plan.states_of(set)));
        }
        Ok((read, split_starts))
    }

    /// Adds, for each set that a pass feeds, how many components and states it has staged.
    pub(super) fn count_staged(&self, pass: &Pass<'_>, read: &SourceRead, staged: &mut [u64]) {
        let branches = pass.scan.branches.iter().zip(&read.branches);
        for (branch, counts) in branches.filter(|(branch, _)| self.feeds(pass, branch.set)) {
            staged[branch.set] += counts.components;
        }
        for (&set, combined) in read.combined.iter().filter(|(set, _)| self.feeds(pass, **set)) {
            staged[set] = (staged[set] + combined.states).saturating_sub(combined.components);
        }
    }

    /// Writes the rejects for the bad rows that a pass has skipped.
    pub(super) async fn skipped_rows(
        &self,
        pass: &Pass<'_>,
        read: &SourceRead,
        split_starts: &[Vec<SplitStart>],
    ) -> Result<Rejects> {
        let Some(set) = pass.scan.bad_rows.filter(|_| read.bad_rows > 0) else {
            return Ok(Rejects::default());
        };
        let rows = Arc::new(self.prepared.sessions.staging.take(set));
        let sizing = self.prepared.sizing(&rows, [None; 2]);
        let rows =
            table_scan("bad_rows", self.table(rows, &bad_row_schema(), None, sizing.partitions))?;
        let rows = self.prepared.plan.bad_rows(pass.scan.table, rows, split_starts)?;
        Ok(self.rejects(rows, sizing, Subject::Scan(pass.index), "Bad rows".into()).await?.0)
    }

    /// Each good row must have labels that the survey found, or else no expansion has taken it.
    fn check_all_labelled(&self, scan: &Scan, read: &SourceRead) -> Result<()> {
        let plan = &self.prepared.plan;
        let mut rows = BTreeMap::new();
        for (&index, counts) in scan.constructors.iter().zip(&read.branches) {
            let constructor = &plan.constructors[index];
            if let Some(mapping) = constructor.expands.filter(|_| constructor.creates.is_none()) {
                *rows.entry(mapping).or_insert(counts.filtered) += counts.chosen;
            }
        }
        match rows.into_values().all(|rows| rows == read.rows - read.bad_rows) {
            true => Ok(()),
            false => Err(wrong_guess(format!("source `{}`", plan.tables[scan.table].name))),
        }
    }
}
