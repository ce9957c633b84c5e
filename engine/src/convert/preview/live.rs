//! Previews of a mapping that is being edited, each in a fraction of a second however large its sources are.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use table2graph_mappings::{Dangling, Diagnostic, MappingKind, MappingSpec, Origin, Text, edit};

use super::create_ends;
use super::samples::{AllSampled, Sampled, Samples};
use crate::common::failure::Result;
use crate::common::runtime::{self, ProgressReporter};
use crate::common::storage::{Location, unique_id};
use crate::convert::explain::{Explain, explain};
use crate::convert::mapping::Mapping;
use crate::convert::pipeline::{Run, staged_graph};
use crate::convert::prepare::{
    MappingFile, OpenedSources, Prepared, check_overrides, read_mappings,
};
use crate::exec::resources::Resources;
use crate::graph::lookup::Lookup;
use crate::graph::publish::Draft;
use crate::graph::stored::Graph;

/// How many rows of each source a preview reads.
pub(crate) const PREVIEW_ROWS: usize = 1000;

pub(crate) struct LivePreview {
    samples: Samples,
    overrides: Vec<(String, PathBuf)>,
    /// Where the whole graph goes.
    out: Location,
    resources: Resources,
    /// The folder of the last preview's graph.
    last: Option<PathBuf>,
}

pub(crate) struct Previewed {
    /// What the mapping says, as far as that can be read.
    pub spec: MappingSpec,
    /// By source, if it can be opened.
    pub tables: Vec<Option<SampledTable>>,
    /// The edge labels whose missing ends were created, since those may lie in rows that were not read.
    pub unchecked_labels: Vec<String>,
    /// It lasts until the next preview. Bad rows are among its rejects, whatever their source says.
    pub graph: Result<Graph>,
}

pub(crate) struct SampledTable {
    /// Before any declared types.
    pub schema: SchemaRef,
    pub is_cut: bool,
}

impl LivePreview {
    pub fn new(
        overrides: Vec<(String, PathBuf)>,
        out: Location,
        resources: Resources,
    ) -> Result<Self> {
        let samples = Samples::new(PREVIEW_ROWS, &resources)?;
        Ok(Self { samples, overrides, out, resources, last: None })
    }

    /// Has the sources opened again, as a database does not tell when it has changed.
    pub fn refresh(&mut self) {
        self.samples.forget();
    }

    pub fn run(&mut self, mapping: &Mapping) -> Result<Previewed> {
        runtime::run(self.resources.threads, None, async move |reporter| {
            let (mut spec, diagnostics, sampled) = self.read(mapping, &reporter).await?;
            let written = spec.clone();
            let is_cut = cut_sources(&spec, &sampled);
            let unchecked_labels = relax(&mut spec, &is_cut);
            let prepared = self.prepare(spec, diagnostics, &sampled);
            let tables = self.tables(&written, &sampled, prepared.as_ref().ok(), &is_cut);
            let graph = match prepared {
                Ok(prepared) => self.build(prepared, &reporter).await,
                Err(failure) => Err(failure),
            };
            Ok(Previewed { spec: written, tables, unchecked_labels, graph })
        })
    }

    /// The plan of a whole build. Computed labels are those of the first rows.
    pub fn explain(&mut self, mapping: &Mapping, options: &Explain) -> Result<String> {
        runtime::run(self.resources.threads, None, async move |reporter| {
            let (spec, diagnostics, sampled) = self.read(mapping, &reporter).await?;
            explain(self.prepare(spec, diagnostics, &sampled)?, options, &reporter).await
        })
    }

    /// A source's first rows, as they are before any declared types.
    pub fn first_rows(
        &mut self,
        mapping: &Mapping,
        name: &str,
        rows: usize,
    ) -> Result<Vec<RecordBatch>> {
        runtime::run(1, None, async move |reporter| {
            let (spec, _, sampled) = self.read(mapping, &reporter).await?;
            let position = spec.sources.iter().position(|source| source.name.as_str() == name);
            let Some(sampled) = position.and_then(|position| sampled[position].clone()) else {
                return self.query_rows(mapping, name, rows, reporter).await;
            };
            let files = &sampled?.files;
            let mut scan =
                files.scan(&Vec::from_iter(0..files.schema.schema.fields().len()), false, 1, true);
            scan.keep_first(rows)?;
            scan.data_batches()
        })
    }

    /// A query's rows exist only within a build, so this builds a node of each.
    async fn query_rows(
        &mut self,
        mapping: &Mapping,
        name: &str,
        rows: usize,
        reporter: ProgressReporter,
    ) -> Result<Vec<RecordBatch>> {
        let map = |name: &str, text: &str| edit::NewElement {
            name: "Map".into(),
            attributes: vec![("name".into(), name.into())],
            text: text.into(),
            children: Vec::new(),
        };
        let all_rows = edit::NewElement {
            name: "Mapping".into(),
            attributes: vec![("source".into(), name.into())],
            text: String::new(),
            children: vec![map("node_type_label", "Row"), map("properties", "*")],
        };
        let text = edit::append(mapping.text(), &all_rows).unwrap_or_default();
        let (mut spec, _, sampled) =
            self.read(&Mapping::new(mapping.path(), text), &reporter).await?;
        let added = spec.mappings.pop();
        spec = MappingSpec { mappings: added.into_iter().collect(), ..only_sources(&spec) };
        relax(&mut spec, &[]);
        let graph = self.build(self.prepare(spec, Vec::new(), &sampled)?, &reporter).await?;
        let lookup = Lookup::new(&graph, reporter)?;
        let mut first = Vec::new();
        for part in lookup.node_parts() {
            lookup.scan(part, &lookup.parts[part].columns(), &mut |batch| {
                first.push(batch.slice(0, rows.min(batch.num_rows())));
                Ok(false)
            })?;
        }
        Ok(first)
    }

    async fn read(
        &mut self,
        mapping: &Mapping,
        reporter: &ProgressReporter,
    ) -> Result<(MappingSpec, Vec<Diagnostic>, AllSampled)> {
        let (spec, diagnostics) = read_mappings(&[MappingFile::Held(mapping.clone())])?;
        let sampled =
            self.samples.of(&spec, (&self.overrides, &self.out), &self.resources, reporter).await;
        Ok((spec, diagnostics, sampled))
    }

    fn prepare(
        &self,
        spec: MappingSpec,
        diagnostics: Vec<Diagnostic>,
        sampled: &AllSampled,
    ) -> Result<Prepared> {
        if diagnostics.is_empty() {
            check_overrides(&spec, &self.overrides)?;
        }
        let files =
            sampled.iter().map(|each| Some(each.clone()?.map(|sampled| sampled.files.clone())));
        let sources =
            OpenedSources { files: files.collect(), databases: vec![None; sampled.len()] };
        let mut prepared =
            Prepared::over(spec, diagnostics, sources, Default::default(), &self.resources)?;
        prepared.row_limit = Some(self.samples.rows);
        Ok(prepared)
    }

    /// The columns of a query are known only once it is planned, which mistakes elsewhere must not prevent.
    fn tables(
        &self,
        spec: &MappingSpec,
        sampled: &AllSampled,
        prepared: Option<&Prepared>,
        is_cut: &[bool],
    ) -> Vec<Option<SampledTable>> {
        let needs_plan = prepared.is_none() && sampled.iter().any(Option::is_none);
        let sources_alone =
            needs_plan.then(|| self.prepare(only_sources(spec), Vec::new(), sampled).ok());
        let plan = prepared
            .or(sources_alone.as_ref().and_then(Option::as_ref))
            .map(|prepared| &prepared.plan);
        let table = |index: usize| {
            let schema = match &sampled[index] {
                Some(sampled) => &sampled.as_ref().ok()?.files.schema.schema,
                None => &plan?.tables.get(index)?.raw,
            };
            Some(SampledTable { schema: Arc::clone(schema), is_cut: is_cut[index] })
        };
        (0..sampled.len()).map(table).collect()
    }

    async fn build(
        &mut self,
        mut prepared: Prepared,
        reporter: &ProgressReporter,
    ) -> Result<Graph> {
        let folder = self.samples.folder.path.join(unique_id());
        if let Some(last) = self.last.replace(folder.clone()) {
            // What is left goes with the scratch folder.
            let _ = std::fs::remove_dir_all(last);
        }
        let draft = Draft::begin(&Location::new(&folder)?, false)?;
        prepared.find_labels(&draft.folder(), reporter).await?;
        let outcome = Run::new(&prepared, draft.folder(), reporter).all().await?;
        draft.publish(staged_graph(&prepared, outcome, None, true)?)
    }
}

fn only_sources(spec: &MappingSpec) -> MappingSpec {
    MappingSpec {
        files: spec.files.clone(),
        sources: spec.sources.clone(),
        ..MappingSpec::default()
    }
}

/// A query counts as cut if any source is.
fn cut_sources(spec: &MappingSpec, sampled: &AllSampled) -> Vec<bool> {
    let is_cut = |each: &Option<Result<Arc<Sampled>, _>>| matches!(each, Some(Ok(sampled)) if sampled.is_cut);
    let is_any_cut = sampled.iter().any(is_cut);
    let sources = spec.sources.iter().zip(sampled);
    sources
        .map(|(source, own)| {
            is_cut(own) || (is_any_cut && matches!(source.origin, Some(Origin::Query(_))))
        })
        .collect()
}

/// Lets the build go on past bad rows, and past ends that may lie in rows that are not read. Returns the
/// labels of the edges that have such ends.
fn relax(spec: &mut MappingSpec, is_cut: &[bool]) -> Vec<String> {
    spec.sources.iter_mut().for_each(|source| source.skip_bad_rows = true);
    let cut: Vec<_> =
        spec.sources.iter().zip(is_cut).filter(|each| *each.1).map(|each| &each.0.name).collect();
    let mut partial = Vec::new();
    for mapping in spec.mappings.iter().filter(|mapping| cut.contains(&&mapping.source)) {
        match &mapping.kind {
            MappingKind::Node { id_space, .. } => {
                partial.extend([mapping.label.clone()].into_iter().chain(id_space.clone()))
            }
            MappingKind::Edge { ends, dangling: Dangling::Create } => {
                partial.extend(ends.iter().map(|end| end.label.clone()))
            }
            MappingKind::Edge { .. } => {}
        }
    }
    let may_be_partial = |label: &Text| {
        let is_computed = label.label_expression().is_some();
        partial
            .iter()
            .any(|other| is_computed || other == label || other.label_expression().is_some())
    };
    let mut unchecked = Vec::new();
    for mapping in &mut spec.mappings {
        if !mapping.ends().iter().any(|end| may_be_partial(&end.label)) {
            continue;
        }
        // A kept edge would count as dangling, though its end may only be unread.
        if let MappingKind::Edge { dangling: policy @ Dangling::Keep, ends } = &mut mapping.kind
            && !ends.iter().any(|end| end.is_id_space)
        {
            *policy = Dangling::Drop;
        }
        if create_ends(mapping) {
            unchecked.push(mapping.label.to_string());
        }
    }
    unchecked
}
