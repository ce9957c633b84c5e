//! The commands `history`, `diff` and `load`.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::Instant;

use indicatif::HumanCount;
use table2graph_engine::{self as engine, ChangeCounts, DiffCounts, Graph};

use crate::arguments::{Diff, DiffFormat, Load};
use crate::commands::{Failure, print, print_json, warn, with_limits};
use crate::progress;
use crate::summary::{aligned, counted};

pub fn history(graph: &Path, json: bool) -> Result<(), Failure> {
    let versions = Graph::open(graph)?.history()?;
    if json {
        return print_json(serde_json::to_string_pretty(&versions));
    }
    let mut rows = vec![["Version", "built", "nodes", "edges"].map(str::to_owned)];
    rows.extend(versions.into_iter().map(|version| {
        let [nodes, edges] =
            [version.nodes, version.edges].map(|count| HumanCount(count).to_string());
        [version.number.to_string(), version.time, nodes, edges]
    }));
    print(&aligned(&rows))
}

pub fn diff(arguments: Diff) -> Result<(), Failure> {
    let Diff { old, new, json, list, format, out, overwrite, limits } = arguments;
    let given = Graph::open(old)?;
    let (old, new) = match new {
        Some(new) => (given, Graph::open(new)?),
        None => (given.previous()?, given),
    };
    let is_listed = list || format.is_some() || out.is_some();
    let out = out.filter(|out| out.as_os_str() != "-");
    let extension = out.as_ref().and_then(|out| out.extension()?.to_str());
    let format = match (format, extension) {
        (Some(DiffFormat::Parquet), _) | (None, Some("parquet")) => engine::DiffFormat::Parquet,
        (Some(DiffFormat::Jsonl), _) | (None, Some("jsonl" | "ndjson" | "json")) => {
            engine::DiffFormat::Jsonl
        }
        (Some(DiffFormat::Csv), _) | (None, Some("csv")) => engine::DiffFormat::Csv,
        _ => engine::DiffFormat::Table,
    };
    if format == engine::DiffFormat::Parquet && out.is_none() && io::stdout().is_terminal() {
        let message = "Parquet cannot be shown in a terminal\n  help: give --out a file";
        return Err(engine::Error::Usage(message.to_owned()).into());
    }
    let counts = progress::show(|callback| {
        let diff = with_limits!(old.diff(&new), limits).overwrite(overwrite).on_progress(callback);
        match &out {
            Some(out) => diff.save(format, out).map(Some),
            None if is_listed => diff.write(format, &mut io::stdout()).map(|_| None),
            None => diff.counts().map(Some),
        }
    })?;
    match counts {
        Some(counts) if json => print_json(serde_json::to_string_pretty(&counts)),
        Some(counts) => print(&count_table(&counts)),
        None => Ok(()),
    }
}

/// Each label that has changes, and under it each property of its changed elements.
fn count_table(counts: &DiffCounts) -> String {
    let row = |name: String, counts: &ChangeCounts| {
        let [added, removed, changed] = [counts.added, counts.removed, counts.changed]
            .map(|count| HumanCount(count).to_string());
        [name, added, removed, changed]
    };
    let mut rows = Vec::new();
    for (heading, labels) in [("Nodes", &counts.nodes), ("Edges", &counts.edges)] {
        rows.extend(
            (!labels.is_empty())
                .then(|| [heading, "added", "removed", "changed"].map(str::to_owned)),
        );
        for (label, changes) in labels {
            rows.push(row(format!("  {label}"), &changes.elements));
            let properties = changes.properties.iter();
            rows.extend(
                properties
                    .map(|(name, counts)| row(format!("    .{}", name.escape_debug()), counts)),
            );
        }
    }
    if rows.is_empty() {
        "The graphs have the same nodes and edges.\n".to_owned()
    } else {
        aligned(&rows)
    }
}

pub fn load(arguments: Load) -> Result<(), Failure> {
    let Load { graph, to, database, since, decimals, overwrite, tls_ca, connections, memory } =
        arguments;
    let started = Instant::now();
    let graph = Graph::open(graph)?;
    let old = since
        .as_ref()
        .and_then(Option::as_deref)
        .map(|since| version_or_graph(&graph, since))
        .transpose()?;
    let mut load = graph.load(to).decimals(decimals.into()).overwrite(overwrite);
    load = match (&old, since) {
        (Some(old), _) => load.since(old),
        (None, Some(_)) => load.since_loaded(),
        (None, None) => load,
    };
    load = database.into_iter().fold(load, engine::Load::database);
    load = tls_ca.into_iter().fold(load, engine::Load::tls_ca);
    load = connections.into_iter().fold(load, engine::Load::connections);
    load = memory.memory_limit.into_iter().fold(load, engine::Load::memory_limit);
    load = memory.spill_dir.into_iter().fold(load, engine::Load::spill_folder);
    let loaded = progress::show(|callback| load.on_progress(callback).run())?;
    warn(&loaded.warnings);
    let elements =
        |nodes, edges| format!("{} and {}", counted(nodes, "node"), counted(edges, "relationship"));
    print(&format!(
        "Wrote {}, and removed {}\nLoaded version {} in {:.2} s\n",
        elements(loaded.nodes_written, loaded.edges_written),
        elements(loaded.nodes_removed, loaded.edges_removed),
        loaded.version,
        started.elapsed().as_secs_f64()
    ))
}

/// A version of `graph`, or else another graph. A folder may be named like a date, and then it wins.
fn version_or_graph(graph: &Graph, text: &str) -> engine::Result<Graph> {
    let is_like_version = text.starts_with(|first: char| first.is_ascii_digit() || first == '-')
        && !text.contains(['/', '@']);
    if is_like_version && !Path::new(text).exists() { graph.at(text) } else { Graph::open(text) }
}
