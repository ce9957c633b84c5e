//! The calls that take a mapping: validate, explain and build.

use std::path::{Path, PathBuf};

use table2graph_mappings::{Diagnostic, MappingSpec, Origin, Source};

use super::explain::{self, Explain};
use super::incremental::{Attempts, Increment, Treatment, listing_fingerprint};
use super::mapping::Mapping;
use super::pipeline::{Run, staged_graph};
use super::prepare::{MappingFile, Prepared, Publishing, read_mappings};
use super::preview::Preview;
use crate::common::certificates::Tls;
use crate::common::error::Error;
use crate::common::failure::{Failure, FailureKind, Result};
use crate::common::parquet::ParallelScan;
use crate::common::runtime::{self, ProgressCallback, ProgressReporter};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::Location;
use crate::exec::resources::Resources;
use crate::graph::publish::Draft;
use crate::graph::stored::Graph;
use crate::source::input::guess::{Guesses, QuoteCheck};

/// Mapping files, and the settings to run them with.
///
/// Every call blocks until it is done, and runs its work on threads of its own.
#[must_use]
pub struct Build<'a> {
    mappings: Vec<MappingFile>,
    sources: Vec<(String, PathBuf)>,
    pub(crate) resources: Resources,
    cluster: Option<String>,
    overwrite: bool,
    keep: Option<usize>,
    is_incremental: bool,
    /// Whether the engine wrote the mapping, so that messages should not speak of it.
    pub(crate) is_generated: bool,
    pub(crate) callback: Option<ProgressCallback<'a>>,
}

impl<'a> Build<'a> {
    /// Several mapping files act as one, in order.
    pub fn new(mappings: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self::over(mappings.into_iter().map(|path| MappingFile::At(path.into())).collect())
    }

    /// The same for mappings that are in memory.
    pub fn of(mappings: impl IntoIterator<Item = Mapping>) -> Self {
        Self::over(mappings.into_iter().map(MappingFile::Held).collect())
    }

    fn over(mappings: Vec<MappingFile>) -> Self {
        Self {
            mappings,
            sources: Vec::new(),
            resources: Resources::default(),
            cluster: None,
            overwrite: false,
            keep: None,
            is_incremental: false,
            is_generated: false,
            callback: None,
        }
    }

    /// Reads the source `name` from `path`, or from a database's URL, instead. A relative path starts at the working folder.
    pub fn source(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.sources.push((name.into(), path.into()));
        self
    }

    resource_setters!();

    /// Runs the plans on the cluster whose scheduler is at `df://HOST:PORT`. Its executors have
    /// their own threads and memory, and must see the sources and the graph at the same paths.
    pub fn cluster(mut self, scheduler: impl Into<String>) -> Self {
        self.cluster = Some(scheduler.into());
        self
    }

    /// The certificates for a [cluster](Self::cluster) that is closed.
    pub fn tls(mut self, tls: Option<Tls>) -> Self {
        self.resources.tls = tls;
        self
    }

    /// Whether [`run`](Self::run) may replace a graph. It never replaces other files.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Keeps so many earlier [versions](Graph::history) beside the new graph. Later builds in that place
    /// keep as many, until one is given another number. Unless it is 0, the build may replace a graph.
    pub fn keep(mut self, versions: usize) -> Self {
        self.keep = Some(versions);
        self
    }

    /// Whether [`run`](Self::run) updates the graph that is there, reading only what has changed since the
    /// last incremental build. The result is that of a full build. [`Stats`](crate::Stats) says what was
    /// done with each label.
    pub fn incremental(mut self, incremental: bool) -> Self {
        self.is_incremental = incremental;
        self
    }

    progress_setter!('a);

    /// Checks the mapping against its sources' schemas, reading no rows. Returns the warnings.
    pub fn validate(&self) -> Result<Vec<String>, Error> {
        Ok(self.with_plan(async |prepared, _| Ok(prepared.warnings))?)
    }

    /// The names of a source's columns, whatever mistakes the rest of the mapping has. There are none
    /// if it has no such source.
    pub fn columns(&self, source: &str) -> Result<Vec<String>, Error> {
        let only_sources = |spec: &mut MappingSpec, diagnostics: &mut Vec<Diagnostic>| {
            let is_query = |each: &Source| matches!(each.origin, Some(Origin::Query(_)));
            if !spec.sources.iter().any(|each| each.name.as_str() == source && is_query(each)) {
                spec.sources.retain(|each| each.name.as_str() == source);
            }
            spec.mappings.clear();
            spec.merges.clear();
            spec.links.clear();
            spec.same_as.clear();
            diagnostics.retain(|_| spec.sources.iter().any(|each| each.origin.is_none()));
        };
        Ok(self.with_changed_plan(Publishing::default(), only_sources, async |prepared, _| {
            let tables = prepared.plan.tables.iter().filter(|table| table.name == source);
            Ok(tables
                .flat_map(|table| table.typed.fields())
                .map(|field| field.name().clone())
                .collect())
        })?)
    }

    /// Describes the plans.
    pub fn explain(&self, options: &Explain) -> Result<String, Error> {
        Ok(self.with_plan(async |prepared, reporter| {
            explain::explain(prepared, options, &reporter).await
        })?)
    }

    /// Builds the graph in `out`, a folder or an object store's URL. It appears whole or not at all.
    pub fn run(&self, out: impl AsRef<Path>) -> Result<Graph, Error> {
        Ok(self.publish_at(out.as_ref())?)
    }

    pub(crate) fn publish_at(&self, out: &Path) -> Result<Graph> {
        let keeps_versions = self.keep.is_some_and(|versions| versions > 0);
        self.publish(out, self.overwrite || self.is_incremental || keeps_versions, None)
    }

    /// Builds in `out` the graph of the first `rows` rows of each file source and database source,
    /// on this machine. If that leaves rows out, an edge's end may be among them, so a missing end
    /// becomes a node with only its key.
    pub fn preview(&self, rows: usize, out: impl AsRef<Path>) -> Result<Graph, Error> {
        if rows == 0 || self.cluster.is_some() {
            let help = "give it at least one row, and no cluster";
            return Err(Failure::usage("this cannot be previewed").help(help).into());
        }
        let build = |creates_ends, overwrite| {
            self.publish(out.as_ref(), overwrite, Some(Preview { rows, creates_ends }))
        };
        let is_cut = |graph: &Graph| {
            graph.manifest.report.sources.values().any(|source| source.rows >= rows as u64)
        };
        let drops_edges = |graph: &Graph| {
            graph.manifest.report.labels.values().any(|label| label.dangling_dropped > 0)
        };
        match build(false, self.overwrite) {
            Ok(graph) if is_cut(&graph) && drops_edges(&graph) => Ok(build(true, true)?),
            Err(error) if error.is_data() => {
                Some(build(true, self.overwrite)?).filter(is_cut).ok_or(error.into())
            }
            other => Ok(other?),
        }
    }

    fn publish(&self, out: &Path, overwrite: bool, preview: Option<Preview>) -> Result<Graph> {
        let out = Location::new(out)?.writable()?;
        let mut attempts = None;
        if self.is_incremental && preview.is_none() {
            let attempts = attempts.insert(Attempts::new(self.listing_fingerprint(&out)?));
            if let Some(graph) = self.graph_if_up_to_date(&out, attempts)? {
                return Ok(graph);
            }
        }
        let attempts = attempts.as_ref();
        let guesses = Guesses::default();
        let mut publishing = Publishing {
            out: Some(&out),
            // A preview reads too few rows to confirm a guess.
            guesses: preview.is_none().then_some(&guesses),
            quote_check: QuoteCheck::Guess,
            is_incremental: attempts.is_some(),
        };
        loop {
            let failure = match self.attempt(&out, overwrite, preview, publishing, attempts) {
                Ok(graph) => return Ok(graph),
                Err(failure) => failure,
            };
            let is_retried = attempts.is_some_and(Attempts::has_failed_proof)
                || publishing.quote_check.learn_from(&failure)
                || publishing.guesses.take_if(|all| all.may_have_caused(&failure)).is_some()
                || attempts.is_some_and(|attempts| attempts.gives_up_after(&failure));
            if !is_retried {
                return Err(failure);
            }
            tracing::debug!("building again with fewer assumptions, after: {failure}");
        }
    }

    fn listing_fingerprint(&self, out: &Location) -> Result<Option<String>> {
        let Self { mappings, sources, resources, .. } = self;
        resources.check()?;
        runtime::run(1, self.callback, async move |reporter| {
            reporter.begin("planning");
            let (spec, diagnostics) = read_mappings(mappings)?;
            Ok(diagnostics
                .is_empty()
                .then(|| listing_fingerprint(&spec, sources, out, &reporter))
                .flatten())
        })
    }

    /// The graph at `out`, if nothing has changed since it was built.
    fn graph_if_up_to_date(&self, out: &Location, attempts: &Attempts) -> Result<Option<Graph>> {
        let draft = Draft::begin(out, true)?.keeping(self.keep);
        if !draft.previous.as_ref().is_some_and(|graph| attempts.is_up_to_date(graph)) {
            return Ok(None);
        }
        let mut graph = draft.leave_unchanged()?;
        let updates =
            graph.manifest.incremental.iter_mut().flat_map(|entry| entry.labels.values_mut());
        updates.for_each(|update| *update = Treatment::Reuse.into());
        Ok(Some(graph))
    }

    fn attempt(
        &self,
        out: &Location,
        overwrite: bool,
        preview: Option<Preview>,
        publishing: Publishing<'_>,
        attempts: Option<&Attempts>,
    ) -> Result<Graph> {
        // The draft outlives the tasks that write into it, so that nothing is left behind.
        let mut draft = None;
        let Self { is_generated, keep, .. } = *self;
        let change = |spec: &mut MappingSpec, _: &mut Vec<Diagnostic>| {
            if let Some(preview) = &preview {
                preview.change(spec);
            }
        };
        let staged = self.with_changed_plan(publishing, change, async |mut prepared, reporter| {
            prepared.row_limit = preview.map(|preview| preview.rows);
            let draft = draft.insert(Draft::begin(out, overwrite)?.keeping(keep));
            prepared.find_labels(&draft.folder(), &reporter).await?;
            let previous = draft.previous.as_ref();
            let increment = attempts.map(|attempts| Increment::new(&prepared, previous, attempts));
            let run =
                Run::new(&prepared, draft.folder(), &reporter).incremental(increment.as_ref());
            let outcome = run.all().await?;
            let mut staged = staged_graph(&prepared, outcome, increment.as_ref(), !is_generated)?;
            let labels = prepared.plan.labels.iter();
            let schemas =
                labels.map(|label| (label.name.as_str(), label.stored_schema())).collect();
            let scan = ParallelScan { threads: prepared.resources.threads, reporter: &reporter };
            draft.settle_time_units(&mut staged, &schemas, scan)?;
            draft.share_unchanged(&mut staged, &prepared.resources, &reporter)?;
            Ok(staged)
        });
        let staged = staged
            .map_err(|failure| if is_generated { without_mapping(failure) } else { failure })?;
        draft.ok_or_else(|| Failure::internal("a build without a draft"))?.publish(staged)
    }

    pub(crate) fn with_plan<T: Send>(
        &self,
        work: impl AsyncFnOnce(Prepared, ProgressReporter) -> Result<T> + Send,
    ) -> Result<T> {
        self.with_changed_plan(Publishing::default(), |_, _| {}, work)
    }

    pub(crate) fn with_changed_plan<T: Send>(
        &self,
        publishing: Publishing<'_>,
        change: impl FnOnce(&mut MappingSpec, &mut Vec<Diagnostic>) + Send,
        work: impl AsyncFnOnce(Prepared, ProgressReporter) -> Result<T> + Send,
    ) -> Result<T> {
        let Self { mappings, sources, resources, cluster, .. } = self;
        resources.check()?;
        runtime::run(resources.threads, self.callback, async move |reporter| {
            reporter.begin("planning");
            let (mut spec, mut diagnostics) = read_mappings(mappings)?;
            change(&mut spec, &mut diagnostics);
            let mut prepared =
                Prepared::new(spec, diagnostics, sources, publishing, resources, &reporter).await?;
            if let Some(address) = cluster {
                prepared.connect(address).await?;
            }
            work(prepared, reporter).await
        })
    }
}

/// A failure with no mention of a source's name or options, for a user who wrote no mapping.
fn without_mapping(mut failure: Failure) -> Failure {
    if let Some(place) = &mut failure.place {
        place.source = None;
    }
    if matches!(failure.kind, FailureKind::BadRow) {
        failure.help = None;
    }
    failure
}
