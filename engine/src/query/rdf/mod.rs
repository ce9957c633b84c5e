//! SPARQL over RDF files, kept triples or a graph: one query, or many rules in one plan.

mod closure;
mod explain;
mod literals;
mod load;
mod query;
mod results;
mod steps;

use std::collections::HashSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::TryStreamExt;
use table2graph_planner::sparql::RulePlan;

use crate::common::certificates::Tls;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::output::RowFormat;
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::{AtomicFile, Location, WorkFolder};
use crate::exec::resources::Resources;
use crate::graph::stored::Graph;
use steps::Steps;

pub(crate) use literals::Literals;
pub use query::Sparql;

/// RDF data, and the settings to query it with.
#[must_use]
pub struct Rdf<'a> {
    data: Vec<PathBuf>,
    resources: Resources,
    cluster: Option<String>,
    work_folder: Option<PathBuf>,
    overwrite: bool,
    callback: Option<ProgressCallback<'a>>,
}

/// What [`Rdf::check`] found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked {
    /// Each rule's name, and how many rows it selected.
    pub violations: Vec<(String, u64)>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

/// The answer to a query.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Solutions {
    /// A column for each variable, or for an `ASK` one named `(ask)`. It has the type of its terms if they
    /// are all numbers, booleans, dates or times of one kind, and otherwise their values as text.
    pub schema: SchemaRef,
    /// The rows.
    pub batches: Vec<RecordBatch>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

impl<'a> Rdf<'a> {
    /// Files, folders, globs or URLs of RDF; or one folder of [kept](Self::keep) triples; or one graph,
    /// which is seen as its N-Triples export.
    pub fn new(data: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        let data = data.into_iter().map(Into::into).collect();
        Self {
            data,
            resources: Default::default(),
            cluster: Default::default(),
            work_folder: Default::default(),
            overwrite: false,
            callback: None,
        }
    }

    resource_setters!();

    /// Runs the plans on the cluster whose scheduler is at `df://HOST:PORT`.
    pub fn cluster(mut self, scheduler: impl Into<String>) -> Self {
        self.cluster = Some(scheduler.into());
        self
    }

    /// The certificates for a [cluster](Self::cluster) that is closed.
    pub fn tls(mut self, tls: Option<Tls>) -> Self {
        self.resources.tls = tls;
        self
    }

    /// The folder or URL for the rows that pass between steps, which a cluster's executors must see.
    /// The default is the spill folder.
    pub fn work_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.work_folder = Some(folder.into());
        self
    }

    /// Whether [`check`](Self::check) may replace any file. It always replaces a rule's earlier violations.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    progress_setter!('a);

    /// Writes the answer to a query, in which JSON is the W3C's format. Returns the warnings.
    pub fn write(
        &self,
        query: &Sparql,
        format: RowFormat,
        out: &mut (dyn Write + Send),
    ) -> Result<Vec<String>, Error> {
        Ok(self.run(std::slice::from_ref(query), false, async move |steps| {
            results::write(steps.answer(0).await?, steps.shape(0), format, out).await?;
            Ok(steps.warnings.clone())
        })?)
    }

    /// Writes the triples of a `CONSTRUCT` as N-Triples. Returns the warnings.
    pub fn write_triples(
        &self,
        query: &Sparql,
        out: &mut (dyn Write + Send),
    ) -> Result<Vec<String>, Error> {
        if !query.is_construct() {
            let cause = format!("{}: only a CONSTRUCT gives triples", query.path.display());
            return Err(Failure::usage(cause).help("choose the format table, csv or json").into());
        }
        Ok(self.run(std::slice::from_ref(query), false, async move |steps| {
            results::write_triples(steps.answer(0).await?, out).await?;
            Ok(steps.warnings.clone())
        })?)
    }

    /// The answer to a query.
    pub fn collect(&self, query: &Sparql) -> Result<Solutions, Error> {
        Ok(self.run(std::slice::from_ref(query), false, async |steps| {
            let terms: Vec<_> = steps.answer(0).await?.try_collect().await?;
            let (schema, batches) = results::typed(&terms, steps.shape(0))?;
            Ok(Solutions { schema, batches, warnings: steps.warnings.clone() })
        })?)
    }

    /// Runs rules, each of which selects violations, in one plan. Writes each one's rows to a file of
    /// its name in the folder or URL `out`, as CSV or JSON.
    pub fn check(
        &self,
        rules: &[Sparql],
        format: RowFormat,
        out: impl AsRef<Path>,
    ) -> Result<Checked, Error> {
        let out = out.as_ref();
        let mut names = HashSet::new();
        let refuse = |problem: String, help: &str| Err(Failure::usage(problem).help(help).into());
        let extension = match format {
            RowFormat::Csv => "csv",
            RowFormat::Json => "json",
            _ => {
                return refuse(
                    "violations cannot be stored as a table".into(),
                    "choose csv or json",
                );
            }
        };
        if let Some(rule) = rules.iter().find(|rule| !names.insert(rule.name().to_lowercase())) {
            return refuse(
                format!("two rules are named `{}`", rule.name()),
                "rename one; each names its file",
            );
        } else if let Some(rule) = rules.iter().find(|rule| rule.parsed.is_ask) {
            return refuse(
                format!("{}: ASK is not supported as a rule", rule.path.display()),
                "SELECT the violations",
            );
        } else if rules.is_empty() {
            return refuse(
                "no rule is given".into(),
                "give files of SPARQL that end in .rq, or a folder of them",
            );
        } else if Location::new(out)?.writable()?.path().is_some() {
            std::fs::create_dir_all(out).map_err(Failure::io("write", out.display()))?;
        }
        let file_of = |rule: &Sparql| out.join(format!("{}.{extension}", rule.name()));
        let overwrite = self.overwrite;
        Ok(self.run(rules, true, async move |steps| {
            for (index, rule) in rules.iter().enumerate().filter(|_| !overwrite) {
                results::check_replaceable(&file_of(rule), steps.shape(index), format).await?;
            }
            let mut violations = Vec::new();
            for (index, rule) in rules.iter().enumerate() {
                let mut file = AtomicFile::begin(&file_of(rule))?.marked()?;
                let rows = steps.answer(index).await?;
                violations.push((
                    rule.name(),
                    results::write(rows, steps.shape(index), format, &mut file).await?,
                ));
                file.commit()?;
            }
            Ok(Checked { violations, warnings: steps.warnings.clone() })
        })?)
    }

    /// Describes the plan of some queries, and what they share. It reads no data.
    pub fn explain(queries: &[Sparql]) -> Result<String, Error> {
        Ok(runtime::run(1, None, async |_| {
            explain::explain(queries, &query::plan(queries, true)?)
        })?)
    }

    /// Stores the triples in `out`, grouped by subject, as a graph whose [`Stats`](crate::Stats) count
    /// them. As data, that is read faster than the files.
    pub fn keep(&self, out: impl AsRef<Path>, overwrite: bool) -> Result<Graph, Error> {
        Ok(load::keep(self, out.as_ref(), overwrite)?)
    }

    fn work(&self) -> Result<WorkFolder> {
        self.resources.check()?;
        WorkFolder::new(self.work_folder.as_ref().unwrap_or(&self.resources.spill.0))
    }

    fn run<T: Send>(
        &self,
        queries: &[Sparql],
        sorts_all: bool,
        finish: impl AsyncFnOnce(&Steps<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let plan: RulePlan = runtime::run(1, None, async |_| query::plan(queries, sorts_all))?;
        let work = self.work()?;
        let loaded = load::load(self, &plan, &work.location)?;
        let Self { resources, cluster, .. } = self;
        let folder = work.location.clone();
        runtime::run(resources.threads, self.callback, async move |reporter| {
            let mut steps =
                Steps::new(queries, &plan, folder, resources, cluster.as_deref(), reporter).await?;
            steps.run(loaded).await?;
            finish(&steps).await
        })
    }
}
