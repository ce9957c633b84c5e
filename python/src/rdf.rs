//! The calls that take RDF.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use table2graph_engine::{Rdf, Result, RowFormat, Sparql};

use crate::call::{Options, ProgressCallback, choice, limited};
use crate::graph::Graph;
use crate::stream::BatchStream;

/// The data's paths, and the work folder.
#[derive(FromPyObject)]
pub struct Data(Vec<PathBuf>, Option<PathBuf>);

impl Data {
    fn rdf<'a>(self, options: &Options, callback: ProgressCallback<'a>) -> Result<Rdf<'a>> {
        let mut rdf = limited!(Rdf::new(self.0).on_progress(callback), options);
        if let Some(folder) = self.1 {
            rdf = rdf.work_folder(folder);
        }
        if let Some(scheduler) = &options.cluster {
            rdf = rdf.cluster(scheduler).tls(options.tls());
        }
        Ok(rdf)
    }
}

/// A path, and the text that stands for it, if any.
#[derive(FromPyObject)]
pub struct Query(PathBuf, Option<String>);

impl Query {
    fn one(self) -> Result<Sparql> {
        self.1.map_or_else(|| Sparql::load(&self.0), |text| Sparql::new(&self.0, &text))
    }

    fn all(queries: Vec<Self>) -> Result<Vec<Sparql>> {
        let some = |query: Self| match query.1 {
            None => Sparql::load_all(query.0),
            Some(_) => Ok(vec![query.one()?]),
        };
        Ok(queries.into_iter().map(some).collect::<Result<Vec<_>>>()?.concat())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Table,
    Json,
    Triples,
}

/// The answer as an Arrow stream or as encoded text, and the warnings.
#[pyfunction]
pub fn sparql<'py>(
    py: Python<'py>,
    data: Data,
    query: Query,
    format: &str,
    options: Options,
) -> PyResult<(Bound<'py, PyAny>, Vec<String>)> {
    let formats = [("table", Format::Table), ("json", Format::Json), ("ntriples", Format::Triples)];
    let format = choice("a format of answers", format, &formats)?;
    if format != Format::Table {
        let mut text = Vec::new();
        let warnings = options.run(py, |callback| {
            let rdf = data.rdf(&options, callback)?;
            match format {
                Format::Json => rdf.write(&query.one()?, RowFormat::Json, &mut text),
                _ => rdf.write_triples(&query.one()?, &mut text),
            }
        })?;
        return Ok((PyBytes::new(py, &text).into_any(), warnings));
    }
    let found = options.run(py, |callback| data.rdf(&options, callback)?.collect(&query.one()?))?;
    let rows = Bound::new(py, BatchStream::new((found.schema, found.batches)))?;
    Ok((rows.into_any(), found.warnings))
}

type Counts = Vec<(String, u64)>;

#[pyfunction]
pub fn check(
    py: Python<'_>,
    data: Data,
    rules: Vec<Query>,
    out: PathBuf,
    format: &str,
    overwrite: bool,
    options: Options,
) -> PyResult<(Counts, Vec<String>)> {
    let format = choice(
        "a format of violations",
        format,
        &[("csv", RowFormat::Csv), ("json", RowFormat::Json)],
    )?;
    let checked = options.run(py, |callback| {
        data.rdf(&options, callback)?.overwrite(overwrite).check(&Query::all(rules)?, format, out)
    })?;
    Ok((checked.violations, checked.warnings))
}

#[pyfunction]
pub fn explain_rules(py: Python<'_>, rules: Vec<Query>, options: Options) -> PyResult<String> {
    options.run(py, |_| Rdf::explain(&Query::all(rules)?))
}

#[pyfunction]
pub fn triples(
    py: Python<'_>,
    data: Data,
    out: PathBuf,
    overwrite: bool,
    options: Options,
) -> PyResult<Graph> {
    options.run(py, |callback| data.rdf(&options, callback)?.keep(out, overwrite).map(Graph))
}
