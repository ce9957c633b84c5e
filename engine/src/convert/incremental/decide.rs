//! Compares a build's inputs with the last build's, and decides what to read and what to keep.

use std::collections::{BTreeMap, HashSet};

use table2graph_planner::{GraphPlan, Scan};

use super::inputs::{Inputs, SourceInputs};
use super::record::Record;
use crate::convert::prepare::Prepared;
use crate::graph::manifest::LabelUpdate;

/// Which of a source's rows all its mappings are run on.
#[derive(Debug, Clone)]
pub(crate) enum Reading {
    Nothing,
    /// The files at these positions, which are new.
    NewFiles {
        positions: Vec<usize>,
        are_last: bool,
    },
    All,
}

/// What becomes of a set.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Treatment {
    Reuse,
    /// The components of new files are merged into it.
    Extend,
    /// With the reason.
    Rebuild(String),
}

pub(crate) struct Decisions {
    /// In the order of the plan's scans.
    pub readings: Vec<Reading>,
    /// In the same order: whether a source that is not [read in full](Reading::All) has a scan of all its rows
    /// for only the sets that are rebuilt, and for queries.
    pub rescans: Vec<bool>,
    /// In the order of the plan's sets.
    pub treatments: Vec<Treatment>,
}

impl From<Treatment> for LabelUpdate {
    fn from(treatment: Treatment) -> Self {
        let (action, reason) = match treatment {
            Treatment::Reuse => ("reused", None),
            Treatment::Extend => ("extended", None),
            Treatment::Rebuild(reason) => ("rebuilt", Some(reason)),
        };
        Self { action: action.to_owned(), reason }
    }
}

/// `unproven` has, by key, the sets that an earlier attempt could not keep.
pub(super) fn decide(
    prepared: &Prepared,
    inputs: &Inputs,
    record: Result<&Record, &str>,
    unproven: &BTreeMap<String, String>,
) -> Decisions {
    let plan = &prepared.plan;
    let rescans = vec![false; plan.scans.len()];
    let record = match record {
        Ok(record) => record,
        Err(reason) => {
            let treatments = vec![Treatment::Rebuild(reason.to_owned()); plan.sets.len()];
            return Decisions {
                readings: vec![Reading::All; plan.scans.len()],
                rescans,
                treatments,
            };
        }
    };
    let mut treatments = Vec::from_iter(inputs.sets.iter().map(|set| {
        match (&set.definition, record.sets.get(&set.key), unproven.get(&set.key)) {
            (Err(reason), ..) | (.., Some(reason)) => Treatment::Rebuild(reason.clone()),
            (_, None, _) => Treatment::Rebuild("it is new".into()),
            (Ok(own), Some(recorded), _) if *own == recorded.definition => Treatment::Reuse,
            _ => Treatment::Rebuild("its mappings or the types of its columns changed".into()),
        }
    }));
    let mut readings = Vec::new();
    // For each source that is read in full, why a set cannot take only its new rows.
    let mut causes = Vec::new();
    for (scan, source) in plan.scans.iter().zip(&inputs.sources) {
        let change = change(scan, source, record);
        for branch in &scan.branches {
            let treatment = &mut treatments[branch.set];
            match (&change, &*treatment) {
                (_, Treatment::Rebuild(_)) | (Ok(Reading::Nothing | Reading::All), _) => {}
                (Ok(Reading::NewFiles { .. }), _) => *treatment = Treatment::Extend,
                (Err(reason), _) => *treatment = Treatment::Rebuild(reason.clone()),
            }
        }
        let recorded = record.sources.get(&source.name).and_then(|own| own.stamp.as_ref());
        let is_counted = source
            .stamp
            .as_ref()
            .ok()
            .zip(recorded)
            .is_some_and(|(own, recorded)| own.mappings == recorded.mappings);
        // The report counts a source's unused rows, which depend on all its mappings.
        readings.push(change.ok().filter(|_| is_counted).unwrap_or(Reading::All));
        causes.push(format!("the mappings of source `{}` changed", source.name));
    }
    let mut decisions = Decisions { readings, rescans, treatments };
    while decisions.spread_full_reads(&prepared.plan, inputs, &mut causes) {}
    decisions
}

/// What must be read of a source for the sets that it fed before, or why they cannot be kept.
fn change(scan: &Scan, source: &SourceInputs, record: &Record) -> Result<Reading, String> {
    let name = &source.name;
    let now = source.stamp.as_ref().map_err(String::clone)?;
    let before = record.sources.get(name).and_then(|recorded| recorded.stamp.as_ref());
    let before = before.ok_or_else(|| format!("source `{name}` is new"))?;
    if now.declaration != before.declaration {
        return Err(format!("the declaration of source `{name}` changed"));
    } else if now.upstream != before.upstream {
        return Err(format!("the data behind source `{name}` changed"));
    }
    let present: HashSet<_> = now.files.iter().collect();
    if let Some((file, _)) = before.files.iter().find(|file| !present.contains(file)) {
        let is_listed = now.files.iter().any(|other| other.0 == *file);
        return Err(format!("{file} {}", if is_listed { "changed" } else { "is gone" }));
    }
    let known: HashSet<_> = before.files.iter().collect();
    let positions =
        Vec::from_iter((0..now.files.len()).filter(|&at| !known.contains(&now.files[at])));
    let Some(&first) = positions.first() else { return Ok(Reading::Nothing) };
    let are_last = first == before.files.len();
    if scan.needs_row_ids && !are_last {
        let file = &now.files[first].0;
        return Err(format!(
            "{file} is not the last file of source `{name}`, so its rows have new numbers"
        ));
    }
    Ok(Reading::NewFiles { positions, are_last })
}

impl Decisions {
    /// Whether some pass reads every row of a scan's source.
    pub fn reads_all_rows(&self, scan: usize) -> bool {
        self.rescans[scan] || matches!(self.readings[scan], Reading::All)
    }

    /// A rebuilt set needs all rows of its sources, and a query all rows of those that it reads. A set that
    /// gets all rows of a source is then rebuilt, and not extended. Returns whether anything changed.
    fn spread_full_reads(
        &mut self,
        plan: &GraphPlan,
        inputs: &Inputs,
        causes: &mut [String],
    ) -> bool {
        let mut has_changed = false;
        for (index, scan) in plan.scans.iter().enumerate() {
            let sets = || scan.branches.iter().map(|branch| branch.set);
            let is_rebuilt = |set: &usize| matches!(self.treatments[*set], Treatment::Rebuild(_));
            let reads_this = |&query: &usize| {
                plan.tables[plan.scans[query].table].reads.contains_key(&scan.table)
            };
            let query =
                (0..plan.scans.len()).filter(|&query| self.reads_all_rows(query)).find(reads_this);
            let reader = match (sets().find(is_rebuilt), query) {
                (Some(set), _) => Some(format!("`{}`", inputs.sets[set].label)),
                (_, Some(query)) => Some(format!("the query `{}`", inputs.sources[query].name)),
                (None, None) => None,
            };
            if let Some(reader) = reader.filter(|_| !matches!(self.readings[index], Reading::All)) {
                // All mappings decide which rows are skipped, and the counts of a volatile one do not last.
                let needs_all_mappings = scan.bad_rows.is_some()
                    || sets().all(|set| is_rebuilt(&set))
                    || sets().any(|set| inputs.sets[set].definition.is_err());
                has_changed |= needs_all_mappings || !self.rescans[index];
                self.rescans[index] = !needs_all_mappings;
                if needs_all_mappings {
                    self.readings[index] = Reading::All;
                    causes[index] = format!(
                        "all of source `{}` is read for {reader}",
                        inputs.sources[index].name
                    );
                }
            }
            for set in sets().filter(|_| matches!(self.readings[index], Reading::All)) {
                if self.treatments[set] == Treatment::Extend {
                    self.treatments[set] = Treatment::Rebuild(causes[index].clone());
                    has_changed = true;
                }
            }
        }
        has_changed
    }
}
