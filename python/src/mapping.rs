//! The calls that take or give a mapping.

use std::collections::HashMap;
use std::path::PathBuf;

use pyo3::prelude::*;
use table2graph_engine::{
    self as engine, Build, DefaultMatcher, Explain, Infer, Merge, Model, Result,
};
use table2graph_mappings::edit::{self, NewElement};

use crate::call::{
    InternalError, MappingError, Options, ProgressCallback, choice, exception, json, limited,
};
use crate::graph::Graph;

/// A mapping's text.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Mapping(pub engine::Mapping);

/// The attributes of the package's `Element`.
#[derive(FromPyObject)]
struct Element {
    name: String,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
}

impl From<Element> for NewElement {
    fn from(Element { name, attributes, text, children }: Element) -> Self {
        Self { name, attributes, text, children: children.into_iter().map(Into::into).collect() }
    }
}

/// What messages call a mapping that has no file.
pub const UNSAVED: &str = "<mapping>";

#[pymethods]
impl Mapping {
    #[new]
    fn new() -> Self {
        Self(engine::Mapping::new(UNSAVED, edit::empty()))
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        engine::Mapping::load(path).map(Self).map_err(exception)
    }

    fn text(&self) -> &str {
        self.0.text()
    }

    fn save(&self, out: PathBuf) -> PyResult<()> {
        self.0.save(out).map_err(exception)
    }

    fn append(&self, element: Element) -> PyResult<Self> {
        let text = edit::append(self.0.text(), &element.into()).ok_or_else(|| {
            let error = Build::of([self.0.clone()]).validate().err();
            error.map_or_else(|| MappingError::new_err("the mapping has no </Mappings>"), exception)
        });
        Ok(Self(engine::Mapping::new(self.0.path(), text?)))
    }

    /// The same, with the sources that read each of some paths reading another.
    fn moved(&self, paths: HashMap<String, String>) -> Self {
        let text = edit::with_paths(self.0.text(), |path| paths.get(path).cloned());
        Self(engine::Mapping::new(self.0.path(), text))
    }

    fn columns(&self, py: Python<'_>, source: &str, options: Options) -> PyResult<Vec<String>> {
        options
            .run(py, |callback| Build::of([self.0.clone()]).on_progress(callback).columns(source))
    }

    fn diagram(&self, py: Python<'_>, options: Options) -> PyResult<String> {
        options.run(py, |callback| Build::of([self.0.clone()]).on_progress(callback).diagram())
    }
}

/// Mappings that act as one, and the paths that replace some of their sources'.
#[derive(FromPyObject)]
pub struct Input(Vec<Mapping>, Vec<(String, PathBuf)>);

impl Input {
    fn build<'a>(self, options: &Options, callback: ProgressCallback<'a>) -> Result<Build<'a>> {
        let build = Build::of(self.0.into_iter().map(|mapping| mapping.0)).on_progress(callback);
        let mut build = limited!(build, options);
        for (name, path) in self.1 {
            build = build.source(name, path);
        }
        if let Some(scheduler) = &options.cluster {
            build = build.cluster(scheduler).tls(options.tls());
        }
        Ok(build)
    }
}

/// `overwrite`, `incremental`, and how many versions to keep.
#[derive(FromPyObject)]
pub struct Replacing(bool, bool, Option<usize>);

/// Builds in `out`, from only the first `rows` of each source if that is given.
#[pyfunction]
pub fn build(
    py: Python<'_>,
    input: Input,
    out: PathBuf,
    replacing: Replacing,
    rows: Option<usize>,
    options: Options,
) -> PyResult<Graph> {
    options.run(py, |callback| {
        let Replacing(overwrite, incremental, keep) = replacing;
        let build = input.build(&options, callback)?.overwrite(overwrite).incremental(incremental);
        let build = keep.into_iter().fold(build, Build::keep);
        rows.map_or_else(|| build.run(&out), |rows| build.preview(rows, &out)).map(Graph)
    })
}

#[pyfunction]
pub fn validate(py: Python<'_>, input: Input, options: Options) -> PyResult<Vec<String>> {
    options.run(py, |callback| input.build(&options, callback)?.validate())
}

/// The diagnostics as JSON.
#[pyfunction]
pub fn diagnose(py: Python<'_>, input: Input, options: Options) -> PyResult<String> {
    let diagnostics = options.run(py, |callback| input.build(&options, callback)?.diagnose())?;
    json(serde_json::to_string(&diagnostics))
}

/// `physical`, `analyze`, the format, and the width if a summary is wanted.
#[derive(FromPyObject)]
pub struct PlanForm(bool, bool, String, Option<usize>);

#[pyfunction]
pub fn explain(
    py: Python<'_>,
    input: Input,
    label: Option<String>,
    form: PlanForm,
    options: Options,
) -> PyResult<String> {
    let PlanForm(physical, analyze, format, summary_width) = form;
    let mut explain = Explain::default();
    explain.dot = choice("a format of plans", &format, &[("text", false), ("dot", true)])?;
    explain.physical = physical;
    explain.analyze = analyze;
    explain.label = label;
    explain.summary = summary_width.is_some();
    explain.width = summary_width;
    options.run(py, |callback| input.build(&options, callback)?.explain(&explain))
}

/// The first source of a draft, and any others.
#[derive(FromPyObject)]
pub struct Sources(PathBuf, Vec<PathBuf>);

impl Sources {
    fn infer<'a>(self) -> Infer<'a> {
        Infer::new(self.0).and(self.1)
    }
}

/// If all the `sources` are data: their natural model's mapping, once it is saved beside the `graph`.
#[pyfunction]
pub fn draft_for(
    py: Python<'_>,
    sources: Sources,
    graph: PathBuf,
    overwrite: bool,
    options: Options,
) -> PyResult<Option<Mapping>> {
    if !Infer::is_data(&sources.0) || !sources.1.iter().all(Infer::is_data) {
        return Ok(None);
    }
    options.run(py, |callback| {
        let infer = limited!(sources.infer(), options).model(Model::Natural).overwrite(overwrite);
        infer.on_progress(callback).save_beside(graph).map(|draft| Some(Mapping(draft)))
    })
}

#[pyfunction]
pub fn infer(
    py: Python<'_>,
    sources: Sources,
    model: &str,
    schemas: Vec<String>,
    tables: Vec<String>,
    excluded: Vec<String>,
    options: Options,
) -> PyResult<Mapping> {
    let models = [
        ("full", Model::Full),
        ("node", Model::Node),
        ("zero", Model::Zero),
        ("natural", Model::Natural),
    ];
    let model = choice("a model", model, &models)?;
    let text = options.run(py, |callback| {
        let infer = sources.infer().schemas(schemas).tables(tables).exclude_tables(excluded);
        limited!(infer, options).model(model).on_progress(callback).text()
    });
    Ok(Mapping(engine::Mapping::new(UNSAVED, text?)))
}

/// The threshold, the synonyms, the forced and forbidden pairs, and what is said of keys.
#[derive(FromPyObject)]
pub struct MatchOverrides(f64, Vec<u8>, Vec<(String, String, bool)>, Vec<(String, bool)>);

/// The result, and its matches as JSON.
#[pyfunction]
pub fn merge(
    py: Python<'_>,
    mappings: Vec<Mapping>,
    overrides: MatchOverrides,
    options: Options,
) -> PyResult<(Mapping, String)> {
    let MatchOverrides(threshold, _, pairs, keys) = &overrides;
    let matcher = DefaultMatcher::with_synonyms(&overrides.1);
    let merged = options.run(py, |callback| {
        let mut merge =
            limited!(Merge::new(mappings.into_iter().map(|mapping| mapping.0)), options);
        for (one, other, must) in pairs {
            merge = merge.matching(one, other, *must);
        }
        for (label, are_same) in keys {
            merge = merge.same_keys(label, *are_same);
        }
        merge.threshold(*threshold).matcher(&matcher).on_progress(callback).run()
    })?;
    let matches = serde_json::to_string(&merged.matches)
        .map_err(|error| InternalError::new_err(error.to_string()))?;
    Ok((Mapping(merged.mapping), matches))
}
