//! Which sources, sets, links and resolutions to show, and the heading of each.

use std::time::Duration;

use table2graph_mappings::Dangling;
use table2graph_planner::{ComponentSet, Constructor, LabelKind, LinkSet, Scan, types};

use super::tree::Tree;
use crate::common::output::counted;
use crate::convert::pipeline::{Outcome, rows_in};
use crate::convert::prepare::Prepared;
use crate::exec::sql_text::name_text;

const SKIPPED_MERGE: &str = "▸ merge skipped: no URI repeated, so the scan wrote the files";

/// The part of a build to show, and what running it found.
pub(super) struct View<'a> {
    pub prepared: &'a Prepared,
    pub chosen: Option<usize>,
    pub outcome: Option<&'a Outcome>,
}

impl View<'_> {
    pub fn is_shown(&self, label: usize) -> bool {
        self.chosen.is_none_or(|chosen| chosen == label)
    }

    pub fn links(&self) -> impl Iterator<Item = (usize, &LinkSet)> {
        self.prepared.plan.links.iter().enumerate().filter(|(_, set)| self.is_shown(set.label))
    }

    /// The heading of a set of links.
    pub fn link(&self, index: usize, set: &LinkSet) -> Tree {
        let [label, from, to] = [set.label, set.ends[0], set.ends[1]]
            .map(|label| name_text(&self.prepared.plan.labels[label].name));
        let made =
            self.outcome.map(|outcome| format!("▸ {} edges", rows_in(&outcome.links[index].edges)));
        Tree::new(format!("Link {label}: {from} → {to}")).with(made)
    }

    pub fn resolutions(&self) -> impl Iterator<Item = usize> {
        let all = &self.prepared.plan.resolutions;
        (0..all.len()).filter(|&index| all[index].parts().iter().any(|part| self.is_shown(part.0)))
    }

    /// The heading of a `<SameAs>`.
    pub fn resolution(&self, index: usize) -> Tree {
        let plan = &self.prepared.plan;
        let own = &plan.resolutions[index];
        let name = |label: usize| name_text(&plan.labels[label].name);
        let sides = Vec::from_iter(own.sides.iter().map(|side| name(side.label)));
        let found = self.outcome.map(|outcome| {
            let report = &outcome.resolutions[index].report;
            format!(
                "▸ {} records, {} pairs compared, {} entities",
                report.records, report.compared_pairs, report.entities
            )
        });
        Tree::new(format!("SameAs {}: {}", name(own.entity), sides.join(", "))).with(found)
    }

    pub fn sets(&self) -> impl Iterator<Item = (usize, &ComponentSet)> {
        let shown =
            self.prepared.plan.sets.iter().enumerate().filter(|(_, set)| self.is_shown(set.label));
        let (nodes, edges): (Vec<_>, Vec<_>) = shown.partition(|(_, set)| set.ends.is_none());
        nodes.into_iter().chain(edges)
    }

    pub fn scans(&self) -> impl Iterator<Item = (usize, &Scan)> {
        let plan = &self.prepared.plan;
        let shown =
            |&index: &usize| self.chosen == Some(plan.sets[plan.constructors[index].set].label);
        plan.scans
            .iter()
            .enumerate()
            .filter(move |(_, scan)| self.chosen.is_none() || scan.constructors.iter().any(shown))
    }

    /// The heading of a source.
    pub fn source(&self, index: usize, scan: &Scan) -> Tree {
        let table = &self.prepared.plan.tables[scan.table];
        let origin = match self.prepared.files[scan.table].as_ref().map(|source| &source.files[..])
        {
            Some([]) => self.prepared.titles[scan.table].clone().unwrap_or_default(),
            Some([file]) => file.name.clone(),
            Some(files) => format!("{} and {} more files", files[0].name, files.len() - 1),
            None => "a query, ordered by its values".to_owned(),
        };
        let used = scan.columns.len();
        let all = table.typed.fields().len();
        let readers = format!(
            "{}{}",
            counted(scan.constructors.len() as u64, "mapping"),
            if scan.copy.is_some() { " and for queries" } else { "" }
        );
        let mut details = vec![format!("read once for {readers}: {used} of {all} columns")];
        let typed =
            scan.columns.iter().map(|&column| (table.raw.field(column), table.typed.field(column)));
        details.extend(typed.filter(|(raw, typed)| raw != typed).map(|(_, typed)| {
            format!("{} is read as {}", name_text(typed.name()), types::name(typed.data_type()))
        }));
        details.push(
            if table.skip_bad_rows {
                "a bad row goes to the rejects"
            } else {
                "a bad row fails the build"
            }
            .to_owned(),
        );
        let read = self.outcome.map(|outcome| &outcome.sources[index]);
        details.extend(read.map(|read| {
            format!("▸ {} rows, {} bad, {}", read.rows, read.bad_rows, time(read.time))
        }));
        Tree::new(format!("Source {}: {origin}", name_text(&table.name))).with(details)
    }

    /// The heading of a set: its key, merge rules and endpoint checks.
    pub fn set(&self, index: usize, set: &ComponentSet) -> Tree {
        let plan = &self.prepared.plan;
        let label = &plan.labels[set.label];
        let title = match set.ends.map(|ends| ends.map(|end| name_text(&plan.labels[end].name))) {
            Some([from, to]) => format!("Edge {}: {from} → {to}", name_text(&label.name)),
            None => format!("Node {}", name_text(&label.name)),
        };
        let key: Vec<_> = label
            .key
            .iter()
            .map(|(name, data_type)| format!("{} {}", name_text(name), types::name(data_type)))
            .collect();
        let mut details =
            Vec::from_iter((!key.is_empty()).then(|| format!("key: {}", key.join(", "))));
        let mut rules: Vec<_> = label.properties.iter().map(|property| property.rule).collect();
        rules.sort();
        rules.dedup();
        for rule in rules {
            let names: Vec<_> = label
                .properties
                .iter()
                .filter(|each| each.rule == rule)
                .map(|each| name_text(&each.name))
                .collect();
            details.push(format!("merge rule {rule}: {}", names.join(", ")));
        }
        for (end, word) in ["from", "to"].into_iter().enumerate().filter(|_| set.ends.is_some()) {
            let mut treatments: Vec<_> = self
                .constructors(index)
                .filter_map(|each| each.dangling)
                .map(|(policy, unproved)| unproved[end].then_some(policy))
                .collect();
            treatments.sort();
            treatments.dedup();
            let treatments: Vec<_> = treatments.into_iter().map(treatment).collect();
            details.push(format!(
                "endpoint check, {word}: {}",
                treatments.join("; in other mappings, ")
            ));
            let stated =
                Some(set.cardinalities[end]).filter(|stated| *stated != Default::default());
            details.extend(stated.map(|stated| format!("cardinality check, {word}: {stated}")));
        }
        if let Some(merged) = self.outcome.map(|outcome| &outcome.sets[index]) {
            let elements = rows_in(&merged.files);
            let bytes = merged.files.iter().map(|file| file.bytes).sum::<u64>();
            let kind = if label.kind == LabelKind::Node { "nodes" } else { "edges" };
            details.push(format!(
                "▸ {elements} {kind}, {} bytes staged, {bytes} written, {}",
                merged.staged_bytes,
                time(merged.time)
            ));
            details.extend(merged.is_skipped.then(|| SKIPPED_MERGE.to_owned()));
        }
        Tree::new(title).with(details)
    }

    pub fn constructors(&self, set: usize) -> impl Iterator<Item = &Constructor> {
        self.prepared.plan.constructors.iter().filter(move |constructor| constructor.set == set)
    }
}

fn treatment(policy: Option<Dangling>) -> &'static str {
    match policy {
        None => "none needed, as the same row makes the node",
        Some(Dangling::Drop) => "looked up, and a dangling edge is dropped to the rejects (drop)",
        Some(Dangling::Keep) => "looked up, and a dangling edge is counted and stays (keep)",
        Some(Dangling::Fail) => "looked up, and a dangling edge fails the build (fail)",
        Some(Dangling::Create) => "none needed, as a missing node is created (create)",
    }
}

pub(super) fn time(duration: Duration) -> String {
    format!("{:.1} ms", duration.as_secs_f64() * 1000.0)
}
