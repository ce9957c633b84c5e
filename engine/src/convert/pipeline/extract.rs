//! Gets the rows of a build's databases before anything else is read, so that their snapshots are held
//! no longer than they must be.
//!
//! A local build reads its first sources straight from their databases. Those that follow another kind of
//! source, and all on a cluster, are copied to Parquet.

use std::collections::{BTreeSet, HashMap};

use table2graph_planner::{OrderUse, Scan, Tally};

use super::run::{Outcome, Run};
use crate::common::failure::Result;
use crate::common::runtime::locked;
use crate::common::storage::{Location, ScratchFolder};
use crate::source::database::{Extract, RowOrder};
use crate::source::files::SourceFiles;
use crate::source::input::guess::wrong_guess;

pub(super) enum DatabaseRows {
    Copied(SourceFiles),
    Unread(Box<Extract>, RowOrder),
}

pub(super) struct Extracted {
    /// By source.
    pub rows: HashMap<usize, DatabaseRows>,
    /// The scans that are read in no order, on the guess that none will show in the graph.
    pub unsorted: BTreeSet<usize>,
    pub scratch: Option<ScratchFolder>,
}

impl Run<'_> {
    pub(super) async fn extract_databases(&self) -> Result<Extracted> {
        let prepared = self.prepared;
        let mut databases = std::mem::take(&mut *locked(&prepared.databases));
        let mut all = Extracted { rows: HashMap::new(), unsorted: BTreeSet::new(), scratch: None };
        let mut can_stream = prepared.cluster.is_none() && prepared.row_limit.is_none();
        for (index, scan) in prepared.plan.scans.iter().enumerate() {
            let extract = databases[scan.table].take();
            if self.increment.is_some_and(|increment| !increment.reads_all_rows(index)) {
                continue;
            }
            let Some(extract) = extract else {
                can_stream = false;
                continue;
            };
            let order = self.order_for(scan, &extract);
            all.unsorted.extend((order == RowOrder::Any && !prepared.is_survey).then_some(index));
            if can_stream {
                all.rows.insert(scan.table, DatabaseRows::Unread(Box::new(extract), order));
                continue;
            }
            // They go beside the graph, where executors find them, unless that is a needless upload.
            if prepared.cluster.is_none() && self.folder.path().is_none() && all.scratch.is_none() {
                all.scratch = Some(ScratchFolder::new(&prepared.resources.spill.0)?);
            }
            let scratch = all.scratch.as_ref().map(|scratch| Location::new(&scratch.path));
            let folder = scratch.unwrap_or_else(|| Ok(self.folder.clone()))?;
            self.reporter.begin(format!("copying {}", prepared.plan.tables[scan.table].name));
            let files = extract.copy(&scan.columns, order, prepared.row_limit, &folder).await?;
            all.rows.insert(scan.table, DatabaseRows::Copied(files));
        }
        Ok(all)
    }

    /// Reading by a primary key costs little, so it is not worth the risk of a second build.
    fn order_for(&self, scan: &Scan, extract: &Extract) -> RowOrder {
        // A preview's survey must read the same first rows as the preview.
        if self.prepared.is_survey && !scan.needs_row_ids && self.prepared.row_limit.is_none() {
            return RowOrder::Any;
        }
        let Some(guesses) = &self.prepared.guesses else { return RowOrder::Sorted };
        match self.prepared.plan.order_use(scan) {
            OrderUse::Always => RowOrder::Sorted,
            OrderUse::InConflicts if extract.has_sure_key() => RowOrder::Sorted,
            OrderUse::InConflicts | OrderUse::InErrors => {
                guesses.note_one();
                RowOrder::Any
            }
        }
    }

    /// Fails if the order of some scans' rows has decided a value, or the position of a reject.
    pub(super) fn check_order_unused(
        &self,
        scans: &BTreeSet<usize>,
        outcome: &Outcome,
    ) -> Result<()> {
        let plan = &self.prepared.plan;
        let shows_order = |set: usize| {
            let merged = &outcome.sets[set];
            merged.dangling.iter().any(|rejects| rejects.count > 0)
                || merged.tallies.iter().any(|tally| matches!(tally, (Tally::Disagreed(_), 1..)))
        };
        let wrong = scans.iter().find(|&&scan| {
            outcome.sources[scan].bad_rows > 0
                || plan.scans[scan].branches.iter().any(|branch| shows_order(branch.set))
        });
        wrong.map_or(Ok(()), |&scan| Err(wrong_guess(&plan.tables[plan.scans[scan].table].name)))
    }
}
