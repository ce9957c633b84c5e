//! What a build's plans returned in; the manifest's labels and report, and the files to publish, out.

use std::collections::{BTreeMap, HashSet};

use table2graph_mappings::Dangling;
use table2graph_planner::{Constructor, GraphPlan, LabelKind, Tally, types};

use super::merge::rows_in;
use super::run::Outcome;
use crate::common::failure::Result;
use crate::common::output::{counted, printable};
use crate::convert::incremental::Increment;
use crate::convert::incremental::record::tags;
use crate::convert::prepare::Prepared;
use crate::exec::operators::BranchCounts;
use crate::graph::manifest::{
    ColumnEntry, LabelEntry, LabelReport, Manifest, Report, SourceReport,
};
use crate::graph::publish::{Content, StagedFile, StagedGraph};

impl Outcome {
    /// Each constructor with what it did, in the order of the plan's scans.
    pub fn constructors<'a>(
        &'a self,
        prepared: &'a Prepared,
    ) -> impl Iterator<Item = (&'a Constructor, &'a BranchCounts)> {
        let scans = prepared.plan.scans.iter().zip(&self.sources);
        scans.flat_map(|(scan, read)| {
            scan.constructors
                .iter()
                .map(|&index| &prepared.plan.constructors[index])
                .zip(&read.branches)
        })
    }
}

pub(crate) fn staged_graph(
    prepared: &Prepared,
    outcome: Outcome,
    increment: Option<&Increment<'_>>,
    warns_of_empty_mappings: bool,
) -> Result<StagedGraph> {
    let plan = &prepared.plan;
    let (mut incremental, recorded_files) =
        increment.map(|increment| outcome.recorded(increment)).transpose()?.unzip();
    let mut warnings = prepared.warnings.clone();
    for (scan, read) in plan.scans.iter().zip(&outcome.sources) {
        warnings.extend(read.warnings.iter().cloned());
        warnings.extend(read.quality.warnings(&plan.tables[scan.table].name));
    }
    let mut seen = HashSet::new();
    warnings.retain(|warning| seen.insert(warning.clone()));
    if warns_of_empty_mappings {
        warnings.extend(empty_mappings(prepared, &outcome));
    }
    let mut reports = vec![LabelReport::default(); plan.labels.len()];
    for (constructor, counts) in
        outcome.constructors(prepared).filter(|(constructor, _)| constructor.creates.is_none())
    {
        let report = &mut reports[plan.sets[constructor.set].label];
        report.components += counts.components;
        report.rows_filtered += counts.filtered;
        report.null_keys += counts.null_keys;
    }

    let mut files = recorded_files.unwrap_or_default();
    for (scan, skipped) in plan.scans.iter().zip(outcome.bad_rows).filter(|each| each.1.count > 0) {
        let rows = counted(skipped.count, "bad row");
        warnings.push(format!(
            "skipped {rows}, listed in the rejects; the first is at {}",
            skipped.example()
        ));
        let tag = increment.map(|_| tags::bad_rows(&plan.tables[scan.table].name));
        files.extend(StagedFile::all(&skipped.files, Content::Rejects(tag)));
    }
    for (index, (set, merged)) in plan.sets.iter().zip(outcome.sets).enumerate() {
        let report = &mut reports[set.label];
        let name = &plan.labels[set.label].name;
        for (tally, count) in merged.tallies.into_iter().filter(|tally| tally.1 > 0) {
            match tally {
                Tally::Disagreed(property) => {
                    *report.disagreements.entry(property).or_default() += count
                }
                Tally::Created => report.created += count,
            }
        }
        let checks = set.checks.iter().zip(merged.dangling).enumerate();
        for (position, (check, found)) in checks.filter(|(_, (_, found))| found.count > 0) {
            let count = found.count;
            warnings.extend(found.near_misses.iter().cloned());
            if check.policy == Dangling::Keep {
                report.dangling_kept += count;
                continue;
            }
            report.dangling_dropped += count;
            let edges = counted(count, &format!("dangling `{name}` edge"));
            warnings.push(format!(
                "dropped {edges}, listed in the rejects; the first is at {}",
                found.example()
            ));
            let tag = increment.map(|each| tags::dangling(&each.inputs.sets[index].key, position));
            files.extend(StagedFile::all(&found.files, Content::Rejects(tag)));
        }
        let ends = set.ends.map(|ends| ends.map(|label| plan.labels[label].name.clone()));
        files.extend(StagedFile::all(
            &merged.files,
            Content::Elements { label: name.clone(), ends },
        ));
    }

    for (index, (set, linked)) in plan.links.iter().zip(outcome.links).enumerate() {
        let name = &plan.labels[set.label].name;
        let ends = set.ends.map(|end| plan.labels[end].name.clone());
        reports[set.label].components += rows_in(&linked.edges);
        warnings.extend(linked.warning);
        let content = Content::Elements { label: name.clone(), ends: Some(ends) };
        files.extend(StagedFile::all(&linked.edges, content));
        let tag = increment.map(|each| tags::unlinked(&each.inputs.links[index].key));
        files.extend(StagedFile::all(&linked.rejects, Content::Rejects(tag)));
    }
    let mut entities = BTreeMap::new();
    for (resolution, resolved) in plan.resolutions.iter().zip(outcome.resolutions) {
        for ((label, ends), own) in resolved.files {
            reports[label].components += rows_in(&own);
            let ends = ends.map(|ends| ends.map(|end| plan.labels[end].name.clone()));
            files.extend(StagedFile::all(
                &own,
                Content::Elements { label: plan.labels[label].name.clone(), ends },
            ));
        }
        let entity = &plan.labels[resolution.entity].name;
        warnings.extend(
            resolved
                .report
                .doubts
                .iter()
                .map(|doubt| printable(&format!("resolving `{entity}`: {doubt}"))),
        );
        entities.insert(entity.clone(), resolved.report);
    }
    for violation in outcome.violations {
        reports[plan.sets[violation.set].label].cardinality_violations += violation.nodes;
        warnings.push(violation.warning);
    }

    let kept = remove_empty_labels(plan, &mut files);
    let entries = |kind: LabelKind| -> Vec<LabelEntry> {
        let entry = |label: &table2graph_planner::Label| LabelEntry {
            label: label.name.clone(),
            count: 0,
            values: 0,
            key: label
                .key
                .iter()
                .map(|(name, data_type)| ColumnEntry {
                    name: name.clone(),
                    type_name: types::name(data_type),
                    rule: None,
                })
                .collect(),
            properties: (label.properties.iter())
                .map(|each| ColumnEntry {
                    name: each.name.clone(),
                    type_name: types::name(&each.stored_type()),
                    rule: (!label.is_resolved).then(|| each.rule.to_string()),
                })
                .collect(),
            extra_labels: label.has_extra_labels,
            files: Vec::new(),
        };
        let labels = plan.labels.iter().filter(|label| kept.contains(&label.name));
        labels.filter(|label| label.kind == kind).map(entry).collect()
    };
    let sources = plan.scans.iter().zip(&outcome.sources);
    let report = Report {
        sources: sources
            .map(|(scan, read)| {
                (
                    plan.tables[scan.table].name.clone(),
                    SourceReport {
                        rows: read.rows,
                        bad_rows: read.bad_rows,
                        unused_rows: read.unused_rows,
                    },
                )
            })
            .collect(),
        labels: (plan.labels.iter().map(|label| label.name.clone()).zip(reports))
            .filter(|(label, report)| kept.contains(label) || report.components > 0)
            .collect(),
        entities,
        warnings,
    };
    if let Some(incremental) = &mut incremental {
        incremental.labels.retain(|label, _| kept.contains(label));
    }
    let mut manifest = Manifest::new(entries(LabelKind::Node), entries(LabelKind::Edge), report);
    manifest.incremental = incremental;
    Ok(StagedGraph { manifest, files })
}

/// Removes the empty files of labels that only the data names, as a bad row or a dangling edge may. Returns
/// the labels that stay.
fn remove_empty_labels(plan: &GraphPlan, files: &mut Vec<StagedFile>) -> HashSet<String> {
    fn labels(file: &StagedFile) -> impl Iterator<Item = &String> {
        let own = match &file.content {
            Content::Elements { label, ends } => Some((label, ends)),
            _ => None,
        };
        own.into_iter().flat_map(|(label, ends)| [label].into_iter().chain(ends.iter().flatten()))
    }
    let written = plan.labels.iter().filter(|label| !label.is_computed).map(|label| &label.name);
    let in_use = files.iter().filter(|staged| staged.file.rows > 0).flat_map(labels);
    let mut kept: HashSet<String> = written.chain(in_use).cloned().collect();
    // A written label of edges keeps a file, and so the labels of that file's ends.
    let mut has_file: HashSet<&String> = (files.iter())
        .filter(|staged| labels(staged).all(|label| kept.contains(label)))
        .filter_map(|staged| labels(staged).next())
        .collect();
    for staged in files.iter() {
        if labels(staged).next().is_some_and(|own| kept.contains(own) && has_file.insert(own)) {
            kept.extend(labels(staged).cloned());
        }
    }
    files.retain(|staged| labels(staged).all(|label| kept.contains(label)));
    files.iter().filter_map(|staged| labels(staged).next().cloned()).collect()
}

/// One warning for each `<Mapping>` that yields nothing for some label. Where a `ForEach` repeats
/// it, some empty repetitions are to be expected, as in the last of many numbered columns.
fn empty_mappings(prepared: &Prepared, outcome: &Outcome) -> Vec<String> {
    let mut totals = BTreeMap::new();
    for (constructor, counts) in
        outcome.constructors(prepared).filter(|(constructor, _)| constructor.creates.is_none())
    {
        let label = match constructor.expands {
            Some(mapping) => prepared.spec.mappings[mapping].label.as_str(),
            None => &prepared.plan.labels[prepared.plan.sets[constructor.set].label].name,
        };
        *totals.entry((constructor.span, label)).or_insert(BranchCounts::default()) += *counts;
    }
    let warning = |((span, label), counts): ((_, &str), BranchCounts)| {
        let cause = match (counts.filtered, counts.null_keys) {
            (0, 0) => "its source has no rows",
            (_, 0) => "its condition holds for no row",
            (0, _) => "a key is null in every row",
            _ => "a key is null in every row that meets its condition",
        };
        let place = prepared.spec.files.place(span);
        format!("the `{label}` mapping at {place} yields nothing: {cause}")
    };
    totals.into_iter().filter(|(_, counts)| counts.components == 0).map(warning).collect()
}
