//! RDF in; its triples, grouped by subject, out. That is a build, with each subject as a node.

use std::path::{Path, PathBuf};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use quick_xml::escape::escape;
use table2graph_mappings::draft::quoted;
use table2graph_mappings::{Mentions, Source};
use table2graph_planner::sparql::{PAIRS, RulePlan, SUBJECT};

use super::Rdf;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;
use crate::convert::builder::Build;
use crate::convert::mapping::Mapping;
use crate::export::ExportFormat;
use crate::graph::manifest::TripleCounts;
use crate::graph::publish::Draft;
use crate::graph::stored::Graph;
use crate::source::detect::format_of;
use crate::source::files::inspect;
use crate::source::input::inspector::Inspector;

/// The one label of grouped triples, by which they are told from other graphs.
const LABEL: &str = "RDF subjects";
const MAPPING_NAME: &str = "<triples>";

pub(super) struct Loaded {
    pub graph: Graph,
    /// Whether it has only pairs, and not the plan's lists.
    pub is_kept: bool,
    pub warnings: Vec<String>,
}

enum Data {
    Kept(Box<Graph>),
    /// With the warnings of exporting a graph to them.
    Files(Vec<PathBuf>, Vec<String>),
}

pub(super) fn load(rdf: &Rdf<'_>, plan: &RulePlan, work: &Location) -> Result<Loaded> {
    match data(rdf, work)? {
        Data::Kept(graph) => Ok(Loaded { graph: *graph, is_kept: true, warnings: Vec::new() }),
        Data::Files(files, mut warnings) => {
            let graph =
                group(rdf, &files, &plan.lists, work.join("subjects").as_str().as_ref(), false)?;
            warnings.extend(graph.manifest.report.warnings.clone());
            Ok(Loaded { graph, is_kept: false, warnings })
        }
    }
}

pub(super) fn keep(rdf: &Rdf<'_>, out: &Path, overwrite: bool) -> Result<Graph> {
    let work = rdf.work()?;
    let Data::Files(files, warnings) = data(rdf, &work.location)? else {
        return Err(Failure::usage("these triples are kept already").help("copy their folder"));
    };
    let folder = group(rdf, &files, &[(PAIRS.into(), None)], out, overwrite)?.folder;
    let draft = Draft::begin(&folder, true)?;
    let graph = Graph::open(folder.as_str())?;
    let counting = format!(
        "SELECT count(*), count(DISTINCT split_part(pair, ' ', 1)), count(DISTINCT substr(pair, strpos(pair, ' ')))
         FROM (SELECT unnest({PAIRS}) AS pair FROM \"{LABEL}\")"
    );
    let mut query = graph.sql(&counting);
    if let Some(scheduler) = &rdf.cluster {
        query = query.cluster(scheduler);
    }
    query.resources = rdf.resources.clone();
    query.callback = rdf.callback;
    let batches = query.collect()?.1;
    let row = batches
        .iter()
        .find(|batch| batch.num_rows() > 0)
        .ok_or_else(|| Failure::internal("no count"))?;
    let [triples, predicates, objects] =
        [0, 1, 2].map(|at| row.column(at).as_primitive::<Int64Type>().value(0) as u64);
    let subjects = graph.stats().nodes;
    let mut manifest = graph.manifest.clone();
    manifest.triples = Some(TripleCounts { triples, subjects, predicates, objects });
    manifest.report.warnings.splice(0..0, warnings);
    draft.commit(Vec::new(), manifest)
}

fn data(rdf: &Rdf<'_>, work: &Location) -> Result<Data> {
    let graphs: Vec<Graph> =
        rdf.data.iter().filter_map(|path| graph_at(path)).collect::<Result<_>>()?;
    match (graphs.into_iter().next(), &rdf.data[..]) {
        (None, [_, ..]) => Ok(Data::Files(rdf.data.clone(), Vec::new())),
        (Some(graph), [_]) if graph.manifest.labels().map(|entry| &entry.label).eq([LABEL]) => {
            Ok(Data::Kept(Box::new(graph)))
        }
        (Some(graph), [_]) => {
            let file = PathBuf::from(work.join("graph.nt").as_str());
            let mut export = graph.export(ExportFormat::Ntriples).threads(rdf.resources.threads);
            if let Some(callback) = rdf.callback {
                export = export.on_progress(callback);
            }
            let warnings = export.save(&file)?;
            Ok(Data::Files(vec![file], warnings))
        }
        _ => Err(Failure::usage("the data must be RDF files, or one graph")
            .help("export graphs as ntriples to read several")),
    }
}

/// A name with the extension of a data file is not asked for a manifest, which a web server may refuse.
fn graph_at(path: &Path) -> Option<Result<Graph>> {
    let text = path.to_string_lossy();
    let may_be =
        path.is_dir() || !path.exists() && format_of(&text).is_none() && !text.contains('*');
    match may_be {
        true => Graph::find(path).transpose(),
        false => Location::new(path).err().map(Err),
    }
}

/// Builds a node for each subject, with a set of objects for each list's predicate.
fn group(
    rdf: &Rdf<'_>,
    files: &[PathBuf],
    lists: &[(String, Option<String>)],
    out: &Path,
    overwrite: bool,
) -> Result<Graph> {
    let wanted: Option<Vec<&str>> = lists.iter().map(|list| list.1.as_deref()).collect();
    let wanted = wanted.map_or("*".into(), |iris| iris.join(" "));
    let mut xml = String::new();
    for (number, path) in (1..).zip(files) {
        let source = Source { predicates: Some("*".into()), ..Source::unwritten("data") };
        inspect(
            Inspector::new(&source, Mentions::default(), &ProgressReporter::default()),
            Path::new(""),
            path,
        )?;
        xml += &format!(
            r#"<Source name="data{number}" path="data" predicates="{}"/>"#,
            escape(&wanted)
        );
        let mut add = |maps: String| {
            xml += &format!(
                r#"<Mapping source="data{number}"><Map name="node_type_label">{LABEL}</Map>
                <Map name="key_properties">{SUBJECT}</Map>{maps}</Mapping>"#
            );
        };
        for (name, predicate) in lists {
            add(match predicate {
                Some(predicate) => format!(
                    r#"<Map name="properties">term AS {name}</Map><Map name="condition">predicate = {}</Map>"#,
                    escape(quoted(predicate, '\''))
                ),
                None => {
                    format!(r#"<Map name="properties">predicate || ' ' || term AS {name}</Map>"#)
                }
            });
        }
        if lists.is_empty() {
            add(String::new());
        }
    }
    let rule = if lists.is_empty() { "" } else { r#"<Merge rule="set"/>"# };
    let mut build = Build::of([Mapping::new(
        MAPPING_NAME,
        format!(r#"<Mappings version="1">{rule}{xml}</Mappings>"#),
    )]);
    for (number, path) in (1..).zip(files) {
        build = build.source(format!("data{number}"), path);
    }
    if let Some(scheduler) = &rdf.cluster {
        build = build.cluster(scheduler);
    }
    build = build.overwrite(overwrite);
    build.resources = rdf.resources.clone();
    build.callback = rdf.callback;
    build.is_generated = true;
    build.publish_at(out)
}
