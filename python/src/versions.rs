//! The calls that compare two graphs, and load one into a server.

use std::path::PathBuf;

use pyo3::prelude::*;
use table2graph_engine::{DiffFormat, Load};

use crate::call::{Options, choice, json, limited};
use crate::graph::{Graph, decimals_named};
use crate::stream::BatchStream;

const FORMATS: [(&str, DiffFormat); 4] = [
    ("table", DiffFormat::Table),
    ("csv", DiffFormat::Csv),
    ("jsonl", DiffFormat::Jsonl),
    ("parquet", DiffFormat::Parquet),
];

/// The counts as JSON. `out` is a file for the list of changes, with its format and whether to overwrite.
#[pyfunction]
pub fn diff(
    py: Python<'_>,
    old: &Graph,
    new: &Graph,
    out: Option<(PathBuf, String, bool)>,
    options: Options,
) -> PyResult<String> {
    let format =
        out.as_ref().map(|out| choice("a format of changes", &out.1, &FORMATS)).transpose()?;
    let counts = options.run(py, |callback| {
        let diff = limited!(old.0.diff(&new.0), options).on_progress(callback);
        match out.zip(format) {
            Some(((out, _, overwrite), format)) => diff.overwrite(overwrite).save(format, out),
            None => diff.counts(),
        }
    })?;
    json(serde_json::to_string(&counts))
}

#[pyfunction]
pub fn changes(
    py: Python<'_>,
    old: &Graph,
    new: &Graph,
    options: Options,
) -> PyResult<BatchStream> {
    let rows = options
        .run(py, |callback| limited!(old.0.diff(&new.0), options).on_progress(callback).collect());
    rows.map(BatchStream::new)
}

/// The attributes of the package's `Target`.
#[derive(FromPyObject)]
pub struct Target {
    url: String,
    database: Option<String>,
    tls_ca: Option<PathBuf>,
    since_loaded: bool,
    decimals: String,
    overwrite: bool,
    connections: Option<usize>,
}

/// What it did, as JSON.
#[pyfunction]
pub fn load(
    py: Python<'_>,
    graph: &Graph,
    since: Option<&Graph>,
    target: Target,
    options: Options,
) -> PyResult<String> {
    let decimals = decimals_named(&target.decimals)?;
    let loaded = options.run(py, |callback| {
        let mut load = graph.0.load(target.url).decimals(decimals).overwrite(target.overwrite);
        load = match since {
            Some(old) => load.since(&old.0),
            None if target.since_loaded => load.since_loaded(),
            None => load,
        };
        load = target.database.into_iter().fold(load, Load::database);
        load = target.tls_ca.into_iter().fold(load, Load::tls_ca);
        load = target.connections.into_iter().fold(load, Load::connections);
        load = options.memory_bytes()?.into_iter().fold(load, Load::memory_limit);
        options.spill_dir.iter().fold(load, Load::spill_folder).on_progress(callback).run()
    })?;
    json(serde_json::to_string(&loaded))
}
