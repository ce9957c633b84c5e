//! A line or two for each label: what it is, what it is made of, and how it merges.

use std::collections::BTreeSet;

use table2graph_planner::{GraphPlan, Label, LabelKind, Resolution};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::view::View;
use crate::common::output::{counted, printable};
use crate::convert::pipeline::rows_in;
use crate::exec::sql_text::name_text;

/// No line is wider than `width` columns of a terminal.
pub(super) fn summary(view: &View<'_>, width: usize) -> String {
    let plan = &view.prepared.plan;
    let mut labels: Vec<_> =
        plan.labels.iter().enumerate().filter(|(index, _)| view.is_shown(*index)).collect();
    labels.sort_by_key(|(_, label)| label.kind != LabelKind::Node);
    let mut out = String::new();
    for (index, label) in labels {
        out += &fitted(&heading(view, index, label), width);
        out += &fitted(&format!("  {}", details(plan, index, label).join("; ")), width);
    }
    out
}

/// As `Node Customer (id)` or `Edge PLACED: Customer → Order`, with the count if the build has run.
fn heading(view: &View<'_>, index: usize, label: &Label) -> String {
    let plan = &view.prepared.plan;
    let is_node = label.kind == LabelKind::Node;
    let mut line = format!("{} {}", if is_node { "Node" } else { "Edge" }, name_text(&label.name));
    if let Some(outcome) = view.outcome {
        let merged = plan.sets.iter().zip(&outcome.sets).filter(|(set, _)| set.label == index);
        let linked = plan.links.iter().zip(&outcome.links).filter(|(set, _)| set.label == index);
        let resolved = outcome
            .resolutions
            .iter()
            .flat_map(|resolved| &resolved.files)
            .filter(|(part, _)| part.0 == index);
        let files =
            merged.map(|(_, merged)| &merged.files).chain(linked.map(|(_, linked)| &linked.edges));
        let files = files.chain(resolved.map(|(_, files)| files));
        let count = files.map(|files| rows_in(files)).sum();
        line += &format!(" ▸ {}", counted(count, if is_node { "node" } else { "edge" }));
    }
    let pairs =
        BTreeSet::from_iter(plan.edge_ends().filter(|each| each.0 == index).map(|each| each.1));
    let pair = |ends: [usize; 2]| ends.map(|end| name_text(&plan.labels[end].name)).join(" → ");
    let mut parts: Vec<String> = pairs.into_iter().map(pair).collect();
    if !label.key.is_empty() {
        let key: Vec<_> = label.key.iter().map(|(name, _)| name_text(name)).collect();
        parts.push(format!("key ({})", key.join(", ")));
    }
    if parts.is_empty() { line } else { format!("{line}: {}", parts.join(", ")) }
}

fn details(plan: &GraphPlan, index: usize, label: &Label) -> Vec<String> {
    if label.is_resolved {
        let makers =
            plan.resolutions.iter().filter(|own| own.parts().iter().any(|part| part.0 == index));
        let columns =
            |own: &Resolution| Vec::from_iter(own.layout.columns().map(name_text)).join(", ");
        return makers.map(|own| format!("SameAs by {}", columns(own))).collect();
    }
    let mut details = Vec::new();
    let constructors =
        || plan.constructors.iter().filter(|each| plan.sets[each.set].label == index);
    let (created, written): (Vec<_>, Vec<_>) =
        constructors().partition(|each| each.creates.is_some());
    if !written.is_empty() {
        let sources: BTreeSet<_> =
            written.iter().map(|each| name_text(&plan.tables[each.table].name)).collect();
        let mappings = counted(written.len() as u64, "mapping");
        details.push(format!("{mappings} of {}", Vec::from_iter(sources).join(", ")));
    }
    if !created.is_empty() {
        details.push("created by edges".into());
    }
    let links: usize =
        plan.links.iter().filter(|set| set.label == index).map(|set| set.links.len()).sum();
    if links > 0 {
        details.push(counted(links as u64, "link"));
    }
    let checks = plan.sets.iter().filter(|set| set.label == index).flat_map(|set| &set.checks);
    let policies: BTreeSet<_> = checks.map(|check| check.policy.to_string()).collect();
    if !policies.is_empty() {
        details.push(format!("dangling={}", Vec::from_iter(policies).join(",")));
    }
    let rules: BTreeSet<_> = label.properties.iter().map(|property| property.rule).collect();
    for rule in rules {
        let own = label.properties.iter().filter(|property| property.rule == rule);
        details.push(format!(
            "{rule}: {}",
            own.map(|property| name_text(&property.name)).collect::<Vec<_>>().join(", ")
        ));
    }
    details
}

/// A line, cut to end in `…` if it is too wide.
fn fitted(line: &str, width: usize) -> String {
    let line = printable(line.trim_end());
    if line.width() <= width {
        return if line.is_empty() { line } else { line + "\n" };
    }
    let mut used = 0;
    let fits = |character: &char| {
        // An emoji's variation selector has no width of its own, but widens the character before it.
        used += if *character == '\u{fe0f}' { 1 } else { character.width().unwrap_or(0) };
        used < width
    };
    line.chars().take_while(fits).chain("…\n".chars()).collect()
}
