//! A graph's counts and report, for a person.

use std::collections::BTreeMap;

use indicatif::HumanCount;
use table2graph_engine::{EntityReport, LabelReport, Stats};

pub fn summary(stats: &Stats) -> String {
    if let Some(counts) = stats.rdf {
        let [triples, subjects, predicates, objects] =
            [counts.triples, counts.subjects, counts.predicates, counts.objects].map(HumanCount);
        return format!(
            "Triples {triples}, subjects {subjects}, predicates {predicates}, objects {objects}\n"
        );
    }
    let labels = &stats.report.labels;
    let mut rows = Vec::new();
    for (heading, ends, counts) in
        [("Nodes", "created", &stats.node_labels), ("Edges", "dangling", &stats.edge_labels)]
    {
        if !counts.is_empty() {
            rows.push(
                [heading, "count", "filtered", "null keys", "disagreeing", ends].map(str::to_owned),
            );
            rows.extend(counts.iter().map(|(label, count)| row(label, *count, labels)));
        }
    }
    let mut text = aligned(&rows);

    let disagreements = labels.iter().flat_map(|(label, report)| {
        report.disagreements.iter().map(move |(property, count)| {
            format!("{label}.{} {}", property.escape_debug(), HumanCount(*count))
        })
    });
    let disagreements: Vec<_> = disagreements.collect();
    text.push('\n');
    if !disagreements.is_empty() {
        text += &format!("Disagreeing values: {}\n", disagreements.join(", "));
    }
    let unused = stats.report.sources.iter().filter(|(_, source)| source.unused_rows > 0);
    let unused: Vec<_> = unused
        .map(|(name, source)| {
            let unused = HumanCount(source.unused_rows);
            let all = HumanCount(source.rows);
            format!("{} {unused} of {all}", name.escape_debug())
        })
        .collect();
    if !unused.is_empty() {
        text += &format!("Rows that gave no node or edge: {}\n", unused.join(", "));
    }
    text.extend(stats.report.entities.iter().map(|(label, report)| entities(label, report)));
    let read: u64 = stats.report.sources.values().map(|source| source.rows).sum();
    let [read, nodes, edges, rejects] =
        [(read, "row"), (stats.nodes, "node"), (stats.edges, "edge"), (stats.rejects, "reject")]
            .map(|(count, thing)| counted(count, thing));
    text + &format!("{nodes}, {edges} and {rejects} from {read}\n")
}

/// The sizes of a label's entities, and the weights that each model gives to equal and to unlike values.
fn entities(label: &str, report: &EntityReport) -> String {
    let sizes = report
        .size_ranges()
        .into_iter()
        .map(|(size, count)| format!("{} of {size}", HumanCount(count)));
    let (records, sizes) = (counted(report.records, "record"), Vec::from_iter(sizes));
    let mut text = format!(
        "{label} from {records}; entities by size: {}\n",
        if sizes.is_empty() { "none".into() } else { sizes.join(", ") }
    );
    for model in report.models.iter().filter(|_| report.entities < report.records) {
        let weights = model.columns.iter().filter_map(|column| {
            let (equal, unlike) = (column.levels.first()?, column.levels.last()?);
            Some(format!("{} {:+.1}/{:+.1}", column.name.escape_debug(), equal.bits, unlike.bits))
        });
        let place = model.place().replace(char::is_control, " ");
        text +=
            &format!("  Bits if equal/unlike, {place}: {}\n", Vec::from_iter(weights).join(", "));
    }
    text
}

/// What an incremental build did with each label. Labels that were rebuilt for one reason share a line.
pub fn updates(stats: &Stats) -> String {
    let mut groups: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for (label, update) in stats.incremental.iter().flatten() {
        groups.entry((update.reason.as_ref(), &update.action)).or_default().push(label);
    }
    let line = |((reason, action), labels): ((Option<&String>, &String), Vec<&str>)| {
        let reason = reason.map_or(String::new(), |reason| {
            format!(", because {}", reason.replace(char::is_control, " "))
        });
        format!("Labels {action}{reason}: {}\n", labels.join(", "))
    };
    groups.into_iter().map(line).collect()
}

/// Rows as lines. The first column is aligned to the left, and the others to the right.
pub fn aligned<const COLUMNS: usize>(rows: &[[String; COLUMNS]]) -> String {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    let mut text = String::new();
    for row in rows {
        text += &format!("{:<1$}", row[0], widths[0]);
        text.extend(
            row.iter().zip(widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}")),
        );
        text.push('\n');
    }
    text
}

pub fn counted(count: u64, thing: &str) -> String {
    format!("{} {thing}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

pub fn measures(stats: &Stats) -> String {
    let properties = HumanCount(stats.properties);
    let conciseness = HumanCount(stats.conciseness);
    format!(
        "Properties {properties}, conciseness {conciseness}, connectivity {:.2}\n",
        stats.connectivity
    )
}

fn row(label: &str, count: u64, reports: &BTreeMap<String, LabelReport>) -> [String; 6] {
    let report = reports.get(label).cloned().unwrap_or_default();
    let ends = report.created + report.dangling_dropped + report.dangling_kept;
    let [count, filtered, null_keys, disagreeing, ends] =
        [count, report.rows_filtered, report.null_keys, report.disagreements.values().sum(), ends]
            .map(|count| HumanCount(count).to_string());
    [format!("  {label}"), count, filtered, null_keys, disagreeing, ends]
}
