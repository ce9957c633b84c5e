//! The sections of a graph's report.

use datafusion::arrow::array::Array;
use datafusion::execution::SessionState;
use table2graph_layout::Memory;

use super::drawing::swatch;
use super::elements::read_nodes;
use super::entities::entities;
use super::markup::{Markup, markup, short, table};
use super::measures::{Degrees, HUBS, degrees, fills};
use super::schema::{Diagram, PAGE_ASPECT};
use super::shapes::colour;
use crate::common::failure::Result;
use crate::common::output::{counted, grouped, texts};
use crate::graph::lookup::Lookup;
use crate::graph::manifest::{LabelEntry, Manifest};

const MAX_PROPERTIES: usize = 5000;
const MAX_WARNINGS: usize = 100;
const REJECTS_PER_FILE: usize = 10;
const MAX_REJECTS: usize = 100;

/// `sample` is the drawing to show. Without `has_values`, nothing else quotes the data.
pub(crate) async fn report(
    lookup: &Lookup<'_>,
    name: &str,
    sample: Markup,
    has_values: bool,
    session: &SessionState,
) -> Result<Markup> {
    let manifest = &lookup.graph.manifest;
    let stats = lookup.graph.stats();
    let mut body = markup!(
        "<main><h1>{}</h1>\n<p class=\"lead\">{} and {}, with {} and {}.</p>\n",
        name,
        counted(stats.nodes, "node"),
        counted(stats.edges, "edge"),
        counted(stats.properties, "property value"),
        counted(stats.rejects, "reject")
    );
    let diagram = Diagram::of_graph(manifest);
    let class = if diagram.is_large() { "canvas" } else { "" };
    let svg = diagram.svg(PAGE_ASPECT, &mut Memory::default());
    body += section("Schema", markup!("<figure class=\"{}\">{}</figure>", class, svg));
    body += section("Sample", sample);
    lookup.reporter.begin("counting values");
    body += section("Properties", properties(lookup)?);

    lookup.reporter.begin("counting edges");
    let mut all = Vec::new();
    for part in lookup.node_parts() {
        all.push(degrees(lookup, part, session).await?);
        lookup.reporter.advance(1.0 / lookup.node_parts().len() as f64);
    }
    let charts: Markup =
        all.iter().enumerate().map(|(part, degrees)| histogram(lookup, part, degrees)).collect();
    body += section(
        "Degrees",
        markup!(
            "<p>How many nodes have so many edges, in and out.</p><div class=\"cards\">{}</div>",
            charts
        ),
    );
    body += section("Hubs", hubs(lookup, &all, has_values)?);

    if !manifest.report.entities.is_empty() {
        body += section("Entities", entities(&manifest.report.entities));
    }

    let disagreements = manifest.report.labels.iter().flat_map(|(label, report)| {
        report
            .disagreements
            .iter()
            .map(move |(property, count)| [text(label), text(property), number(*count)])
    });
    let headings = ["Label", "Property", "#Elements whose values disagreed"];
    body += section("Disagreements", table(headings, disagreements.take(MAX_PROPERTIES)));
    let mut rejects = reject_counts(manifest);
    if has_values {
        rejects += first_rejects(lookup, stats.rejects)?;
    }
    body += section("Rejects", rejects);
    body += section("Warnings", warnings(&manifest.report.warnings, has_values));
    Ok(markup!("{}</main>\n", body))
}

fn section(title: &str, content: Markup) -> Markup {
    let content = if content.0.is_empty() { markup!("<p>None.</p>") } else { content };
    markup!("<section id=\"{}\"><h2>{}</h2>\n{}</section>\n", title.to_lowercase(), title, content)
}

/// A warning may quote a value.
fn warnings(warnings: &[String], has_values: bool) -> Markup {
    if !has_values && !warnings.is_empty() {
        return markup!(
            "<p>{}, which <code>stats</code> prints.</p>",
            counted(warnings.len() as u64, "warning")
        );
    }
    warnings
        .iter()
        .take(MAX_WARNINGS)
        .map(|warning| markup!("<p>{}</p>", short(warning, 1000)))
        .collect()
}

fn text(text: &str) -> Markup {
    markup!("{}", short(text, 300))
}

fn number(count: u64) -> Markup {
    text(&grouped(count))
}

fn properties(lookup: &Lookup<'_>) -> Result<Markup> {
    let labels = || lookup.graph.manifest.labels().enumerate();
    let mut cards = Markup::default();
    let most = (MAX_PROPERTIES / labels().count().max(1)).max(10);
    for (position, entry @ LabelEntry { key, properties, .. }) in labels() {
        let mut filled = vec![0; key.len() + properties.len()];
        for part in
            (0..lookup.parts.len()).filter(|&part| lookup.parts[part].label() == entry.label)
        {
            filled.iter_mut().zip(fills(lookup, part)?).for_each(|(total, fill)| *total += fill);
        }
        let columns = key.iter().chain(properties).zip(&filled).enumerate();
        let rows = columns.take(most).map(|(index, (column, &fill))| {
            let share = fill as f64 / entry.count.max(1) as f64;
            // Rounding must not make a gap look full, or a value look like none.
            let percent = if fill == 0 || fill == entry.count {
                100.0 * share
            } else {
                (100.0 * share).clamp(0.1, 99.9)
            };
            [
                markup!(
                    "{}{}",
                    short(&column.name, 80),
                    if index < key.len() {
                        markup!(" <small>key</small>")
                    } else {
                        Markup::default()
                    }
                ),
                text(&column.type_name),
                markup!(
                    "{0}%<meter value=\"{0}\" max=\"100\" title=\"{1}\"></meter>",
                    percent,
                    counted(fill, "value")
                ),
            ]
        });
        let is_node = lookup.node_parts().contains(&position);
        if !filled.is_empty() {
            cards += markup!(
                "<div class=\"card\"><h3>{} <small>{}</small></h3>{}{}</div>\n",
                if is_node { swatch(position, &entry.label) } else { text(&entry.label) },
                counted(entry.count, if is_node { "node" } else { "edge" }),
                table(["Property", "Type", "#Filled"], rows),
                if filled.len() > most {
                    markup!("<p>And {} more.</p>", filled.len() - most)
                } else {
                    Markup::default()
                }
            );
        }
        lookup.reporter.advance(1.0 / labels().count() as f64);
    }
    Ok(if cards.0.is_empty() { cards } else { markup!("<div class=\"cards\">{}</div>", cards) })
}

fn histogram(lookup: &Lookup<'_>, part: usize, degrees: &Degrees) -> Markup {
    let nodes = lookup.parts[part].rows();
    let tallest = degrees.bins.iter().copied().max().unwrap_or(0);
    let bins = degrees.bins.iter().enumerate().filter(|(_, count)| **count > 0);
    let rows = bins.map(|(bin, &count)| {
        let range = match bin {
            0 | 1 => bin.to_string(),
            _ => format!("{}–{}", grouped(1 << (bin - 1)), grouped((1 << bin) - 1)),
        };
        let width = (110.0 * count as f64 / tallest as f64).max(1.0);
        [
            text(&range),
            markup!(
                "<i class=\"bar\" style=\"width: {}px; background: {}\"></i>{}",
                width,
                colour(part),
                grouped(count)
            ),
        ]
    });
    markup!(
        "<div class=\"card\"><h3>{} <small>mean {}, most {}</small></h3>{}</div>\n",
        swatch(part, lookup.parts[part].label()),
        degrees.total as f64 / nodes.max(1) as f64,
        grouped(degrees.hubs.first().map_or(0, |hub| hub.0)),
        table(["#Edges", "Nodes"], rows)
    )
}

fn hubs(lookup: &Lookup<'_>, all: &[Degrees], has_values: bool) -> Result<Markup> {
    let hubs = all
        .iter()
        .enumerate()
        .flat_map(|(part, degrees)| degrees.hubs.iter().map(move |hub| (hub.0, (part, hub.1))));
    let mut hubs: Vec<_> = hubs.collect();
    hubs.sort_unstable_by(|a, b| b.cmp(a));
    hubs.truncate(HUBS);
    if !has_values {
        let rows = hubs
            .iter()
            .map(|&(edges, (part, _))| [swatch(part, lookup.parts[part].label()), number(edges)]);
        return Ok(table(["Label", "#Edges"], rows));
    }
    let nodes = read_nodes(lookup, &hubs.iter().map(|hub| hub.1).collect::<Vec<_>>())?;
    let rows = nodes.iter().zip(&hubs).map(|(node, hub)| {
        let part = &lookup.parts[node.part];
        let key = node
            .properties
            .iter()
            .filter(|(name, _)| part.entry.key.iter().any(|key| &key.name == name));
        let key: Vec<_> = key.map(|(name, value)| format!("{name} = {value}")).collect();
        [swatch(node.part, part.label()), text(&node.caption), text(&key.join(", ")), number(hub.0)]
    });
    Ok(table(["Label", "Node", "Key", "#Edges"], rows))
}

fn reject_counts(Manifest { report, .. }: &Manifest) -> Markup {
    let bad_rows = report.sources.iter().map(|(name, source)| (name, "bad rows", source.bad_rows));
    let dropped =
        report.labels.iter().map(|(name, label)| (name, "dangling edges", label.dangling_dropped));
    let counts = bad_rows.chain(dropped).filter(|each| each.2 > 0);
    table(
        ["Source or label", "Left out", "#Count"],
        counts.map(|(name, kind, count)| [text(name), text(kind), number(count)]),
    )
}

/// The first few of each file.
fn first_rejects(lookup: &Lookup<'_>, total: u64) -> Result<Markup> {
    let graph = lookup.graph;
    let mut rows = Vec::new();
    for file in graph.manifest.rejects.iter().take(MAX_REJECTS) {
        let failed = graph.file(file).unreadable();
        let room = REJECTS_PER_FILE.min(MAX_REJECTS - rows.len());
        for batch in graph.file(file).reader()?.with_limit(room).build().map_err(&failed)? {
            let batch = batch.map_err(|error| failed(error.into()))?;
            let columns = batch.columns().iter().map(texts).collect::<Result<Vec<_>>>()?;
            let cell = |column: usize, row| {
                columns
                    .get(column)
                    .filter(|texts| texts.is_valid(row))
                    .map(|texts| text(texts.value(row)))
            };
            rows.extend(
                (0..batch.num_rows()).map(|row| {
                    [0, 1, 2, 3, 4, 5].map(|column| cell(column, row).unwrap_or_default())
                }),
            );
        }
    }
    let mut content = Markup::default();
    if (rows.len() as u64) < total {
        content += markup!(
            "<p>These are {} of them. <code>SELECT * FROM rejects</code> gives all.</p>",
            rows.len()
        );
    }
    content += table(["Source", "File", "#Line", "Label", "Reason", "Value"], rows);
    Ok(content)
}
