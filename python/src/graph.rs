//! The calls that take a stored graph.

use std::path::PathBuf;

use pyo3::prelude::*;
use table2graph_engine::{self as engine, Decimals, ExportFormat};

use crate::call::{Options, ProgressCallback, UsageError, choice, exception, json, limited};
use crate::stream::{BatchStream, first_batch};

pub fn decimals_named(word: &str) -> PyResult<Decimals> {
    choice(
        "a way to write decimals",
        word,
        &[("exact", Decimals::Exact), ("float", Decimals::Float)],
    )
}

/// The text that a URI hashes, of the one value in an Arrow table.
#[pyfunction]
pub fn key_text(table: &Bound<'_, PyAny>) -> PyResult<Option<String>> {
    let batch = first_batch(table)?;
    let text = batch.and_then(|batch| table2graph_udfs::key_text(batch.column(0)).ok());
    let text = text.ok_or_else(|| {
        UsageError::new_err("this cannot be a key\n  help: give text, a number, a date or a time")
    })?;
    Ok(text.iter().flatten().next().map(str::to_owned))
}

/// A published graph.
#[pyclass(frozen)]
pub struct Graph(pub engine::Graph);

#[pymethods]
impl Graph {
    #[new]
    fn open(py: Python<'_>, folder: PathBuf) -> PyResult<Self> {
        py.detach(|| engine::Graph::open(folder)).map(Self).map_err(exception)
    }

    /// As JSON.
    fn stats(&self) -> PyResult<String> {
        json(serde_json::to_string(&self.0.stats()))
    }

    /// As JSON.
    fn history(&self, py: Python<'_>) -> PyResult<String> {
        json(serde_json::to_string(&py.detach(|| self.0.history()).map_err(exception)?))
    }

    fn at(&self, py: Python<'_>, version: &str) -> PyResult<Self> {
        py.detach(|| self.0.at(version)).map(Self).map_err(exception)
    }

    fn previous(&self, py: Python<'_>) -> PyResult<Self> {
        py.detach(|| self.0.previous()).map(Self).map_err(exception)
    }

    fn diagram(&self) -> String {
        self.0.diagram()
    }

    fn sql(&self, py: Python<'_>, query: &str, options: Options) -> PyResult<BatchStream> {
        let query = |callback: ProgressCallback<'_>| {
            let mut query = limited!(self.0.sql(query), options);
            if let Some(scheduler) = &options.cluster {
                query = query.cluster(scheduler).tls(options.tls());
            }
            query.on_progress(callback).collect()
        };
        options.run(py, query).map(BatchStream::new)
    }

    fn export(
        &self,
        py: Python<'_>,
        what: (String, PathBuf, Vec<String>),
        how: (Option<String>, bool, String, bool),
        options: Options,
    ) -> PyResult<Vec<String>> {
        let (format, out, labels) = what;
        let (base_iri, formula_safe, decimals, overwrite) = how;
        let decimals = decimals_named(&decimals)?;
        let format = choice("a format of exports", &format, ExportFormat::NAMED)?;
        options.run(py, |callback| {
            let mut export = self.0.export(format).decimals(decimals);
            for label in labels {
                export = export.label(label);
            }
            if let Some(threads) = options.threads {
                export = export.threads(threads);
            }
            if let Some(bytes) = options.memory_bytes()? {
                export = export.memory_limit(bytes);
            }
            if let Some(iri) = base_iri {
                export = export.base_iri(iri);
            }
            export.formula_safe(formula_safe).overwrite(overwrite).on_progress(callback).save(out)
        })
    }

    /// Returns the page, unless it is written to `out`.
    fn report(
        &self,
        py: Python<'_>,
        out: Option<PathBuf>,
        values: bool,
        overwrite: bool,
        options: Options,
    ) -> PyResult<Option<String>> {
        options.run(py, |callback| {
            let report = limited!(self.0.report(), options)
                .values(values)
                .overwrite(overwrite)
                .on_progress(callback);
            out.map_or_else(|| report.html().map(Some), |out| report.save(out).map(|()| None))
        })
    }

    fn draw(
        &self,
        py: Python<'_>,
        around: Option<(String, Vec<Option<String>>, usize)>,
        nodes: usize,
        options: Options,
    ) -> PyResult<String> {
        options.run(py, |callback| {
            let picture = match &around {
                Some((label, key, hops)) => self.0.draw_around(
                    label,
                    &key.iter().map(Option::as_deref).collect::<Vec<_>>(),
                    *hops,
                ),
                None => self.0.draw(),
            };
            picture.nodes(nodes).on_progress(callback).html()
        })
    }

    fn index(&self, py: Python<'_>, options: Options) -> PyResult<Self> {
        options.run(py, |callback| {
            limited!(self.0.index(), options).on_progress(callback).run().map(Self)
        })
    }

    fn walk<'py>(
        &self,
        py: Python<'py>,
        pattern: &str,
        how: (bool, bool, Option<usize>),
        options: Options,
    ) -> PyResult<(Bound<'py, PyAny>, Vec<String>)> {
        let (count, distinct, limit) = how;
        let memory_bytes = options.memory_bytes().map_err(exception)?;
        let walk = || {
            let mut walk =
                self.0.walk(pattern).distinct(distinct).limit(limit.unwrap_or(usize::MAX));
            if let Some(bytes) = memory_bytes {
                walk = walk.memory_limit(bytes);
            }
            if let Some(folder) = &options.spill_dir {
                walk = walk.spill_folder(folder);
            }
            walk
        };
        let warnings = options.run(py, |callback| walk().on_progress(callback).warnings())?;
        let result = match count {
            true => options
                .run(py, |callback| walk().on_progress(callback).count())?
                .into_pyobject(py)?
                .into_any(),
            false => Bound::new(
                py,
                BatchStream::new(
                    options.run(py, |callback| walk().on_progress(callback).collect())?,
                ),
            )?
            .into_any(),
        };
        Ok((result, warnings))
    }
}
