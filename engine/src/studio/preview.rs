//! A preview as the page shows it: tables, counts, a diagram, a sample, rejects and mistakes.

use datafusion::arrow::array::{Array, RecordBatch};
use serde_json::{Value, json};
use table2graph_layout::{Memory, Point};
use table2graph_mappings::document::Node;
use table2graph_mappings::{MappingSpec, without_passwords};
use table2graph_planner::types;

use super::mistakes::Mistake;
use crate::common::failure::Result;
use crate::common::output::texts;
use crate::common::runtime::ProgressReporter;
use crate::convert::mapping::Mapping;
use crate::convert::preview::live::{LivePreview, PREVIEW_ROWS, Previewed};
use crate::graph::lookup::Lookup;
use crate::graph::manifest::LabelEntry;
use crate::graph::stored::Graph;
use crate::query::visualization::drawing::drawing;
use crate::query::visualization::markup::short;
use crate::query::visualization::sample::Sample;
use crate::query::visualization::schema::{Diagram, EdgeKind, NodeKind};
use crate::query::visualization::shapes::colour;

const TABLE_ROWS: usize = 30;
const CELL_CHARACTERS: usize = 200;
const REJECTS_PER_FILE: usize = 20;
const MAX_REJECTS: usize = 100;
const SAMPLE_NODES: usize = 9;
/// About the pixels that the page has for them.
const DIAGRAM_ASPECT: f64 = 1.9;
const SAMPLE_VIEW: Point = [520.0, 210.0];

pub(super) struct Previews {
    pub live: LivePreview,
    /// That of the last preview, unless it failed.
    graph: Option<Graph>,
    diagram: Memory,
}

impl Previews {
    pub fn new(live: LivePreview) -> Self {
        Self { live, graph: None, diagram: Memory::default() }
    }

    pub fn run(&mut self, mapping: &Mapping) -> Result<Value> {
        self.graph = None;
        let Previewed { spec, tables, unchecked_labels, graph } = self.live.run(mapping)?;
        let root = Node::parse(mapping.text());
        let tables = spec.sources.iter().zip(tables).filter_map(|(source, table)| {
            let table = table?;
            let columns = table.schema.fields().iter();
            let columns = columns.map(|field| json!({"name": field.name(), "type": types::name(field.data_type())}));
            Some(json!({"name": source.name.as_str(), "isCut": table.is_cut, "columns": Vec::from_iter(columns)}))
        });
        let diagram = graph
            .as_ref()
            .map_or_else(|_| written_diagram(&spec), |graph| Diagram::of_graph(&graph.manifest));
        let colours =
            diagram.nodes.iter().enumerate().map(|(at, node)| json!([node.label, colour(at)]));
        let mut view = json!({
            "rows": PREVIEW_ROWS,
            "tables": Vec::from_iter(tables),
            "colours": Vec::from_iter(colours),
            "diagram": diagram.svg(DIAGRAM_ASPECT, &mut self.diagram).0,
            "graph": null,
        });
        let graph = match graph {
            Ok(graph) => self.graph.insert(graph),
            Err(failure) => {
                view["mistakes"] = json!(Mistake::all_in(&failure, root.as_ref()));
                return Ok(view);
            }
        };
        let rejects = rejects(graph)?;
        view["mistakes"] =
            json!(root.map_or_else(Vec::new, |root| bad_rows(&rejects, &spec, &root)));
        let label = |entry: &LabelEntry, is_edge: bool| {
            let names = entry.key.iter().chain(&entry.properties).map(|column| &column.name);
            json!({
                "name": entry.label,
                "isEdge": is_edge,
                "count": entry.count,
                "properties": Vec::from_iter(names),
                "isUnchecked": unchecked_labels.contains(&entry.label),
                "report": graph.manifest.report.labels.get(&entry.label),
            })
        };
        let labels = graph.manifest.nodes.iter().map(|entry| label(entry, false));
        let labels = labels.chain(graph.manifest.edges.iter().map(|entry| label(entry, true)));
        let warnings = graph.manifest.report.warnings.iter().cloned().map(without_passwords);
        view["graph"] = json!({
            "labels": Vec::from_iter(labels),
            "rejectCount": graph.stats().rejects,
            "rejects": rejects[..rejects.len().min(MAX_REJECTS)],
            "warnings": Vec::from_iter(warnings),
        });
        Ok(view)
    }

    /// A drawing of a few nodes of the last preview, around some of one label's.
    pub fn sample(&self, label: Option<&str>) -> Result<Value> {
        let Some(graph) = &self.graph else { return Ok(Value::Null) };
        let lookup = Lookup::new(graph, ProgressReporter::default())?;
        let focus =
            lookup.parts.iter().position(|part| Some(part.label()) == label && part.rows() > 0);
        let sample = Sample::of_graph(&lookup, SAMPLE_NODES, focus)?;
        Ok(drawing(&lookup, &sample, SAMPLE_VIEW, &mut Memory::default()).0.into())
    }

    pub fn table(&mut self, mapping: &Mapping, source: &str) -> Result<Value> {
        let batches = self.live.first_rows(mapping, source, TABLE_ROWS)?;
        let columns = batches.iter().take(1).flat_map(|batch| batch.schema_ref().fields());
        let rows = batches.iter().map(cells).collect::<Result<Vec<_>>>()?.concat();
        Ok(json!({"columns": Vec::from_iter(columns.map(|field| field.name())), "rows": rows}))
    }
}

type Row = Vec<Option<String>>;

fn cells(batch: &RecordBatch) -> Result<Vec<Row>> {
    let columns = batch.columns().iter().map(texts).collect::<Result<Vec<_>>>()?;
    let row = |row: usize| {
        let cells = columns.iter().map(|texts| texts.is_valid(row).then(|| texts.value(row)));
        cells.map(|cell| cell.map(|text| short(text, CELL_CHARACTERS))).collect()
    };
    Ok((0..batch.num_rows()).map(row).collect())
}

/// The first few of each file: their source, line, label, reason and value.
fn rejects(graph: &Graph) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for file in &graph.manifest.rejects {
        let failed = graph.file(file).unreadable();
        for batch in
            graph.file(file).reader()?.with_limit(REJECTS_PER_FILE).build().map_err(&failed)?
        {
            rows.extend(cells(
                &batch.map_err(|error| failed(error.into()))?.project(&[0, 2, 3, 4, 5])?,
            )?);
        }
    }
    Ok(rows)
}

/// A preview skips every bad row. Where the build would not, the first at each place is a mistake.
fn bad_rows(rejects: &[Row], spec: &MappingSpec, root: &Node) -> Vec<Mistake> {
    let mut mistakes: Vec<Mistake> = Vec::new();
    for reject in rejects {
        let [Some(name), line, None, Some(reason), _] = &reject[..] else { continue };
        let mistake = Mistake::bad_row(name, line.as_deref().unwrap_or("?"), reason, root);
        let is_skipped =
            spec.sources.iter().any(|source| source.name.as_str() == name && source.skip_bad_rows);
        if !is_skipped && !mistakes.iter().any(|known| known.has_place_of(&mistake)) {
            mistakes.push(mistake);
        }
    }
    mistakes
}

/// The labels as they are written, for a mapping that cannot be built.
fn written_diagram(spec: &MappingSpec) -> Diagram {
    let mut diagram = Diagram { nodes: Vec::new(), edges: Vec::new() };
    let mut position = |label: &str| {
        diagram.nodes.iter().position(|node| node.label == label).unwrap_or_else(|| {
            let (key, properties) = Default::default();
            diagram.nodes.push(NodeKind { label: label.to_owned(), count: None, key, properties });
            diagram.nodes.len() - 1
        })
    };
    let mut edges: Vec<(&str, [usize; 2])> = Vec::new();
    for mapping in &spec.mappings {
        match mapping.ends() {
            [from, to] => {
                edges.push((&mapping.label, [position(&from.label), position(&to.label)]))
            }
            _ => _ = position(&mapping.label),
        }
    }
    for link in &spec.links {
        edges.push((&link.label, [position(&link.sides[0].label), position(&link.sides[1].label)]));
    }
    for same_as in &spec.same_as {
        for records in &same_as.records {
            edges.push((&same_as.label, [position(&records.label), position(&same_as.entity)]));
        }
    }
    edges.sort_unstable();
    edges.dedup();
    let edge = |(label, ends): (&str, _)| EdgeKind { label: label.to_owned(), ends, count: None };
    Diagram { edges: edges.into_iter().map(edge).collect(), ..diagram }
}
