//! The calls that take a mapping: validate, explain and build.

mod after;
mod copy_out;
mod merge;
mod near_misses;
mod prepare;
mod preview;
mod read;
mod report;
mod run;
mod runner;
mod sizing;

use std::path::{Path, PathBuf};

pub(crate) use merge::rows_in;
use prepare::MappingFile;
pub(crate) use prepare::Prepared;
use preview::Preview;
pub(crate) use read::{Copies, SKIP_HELP, table_scan, written_scan};
pub(crate) use run::{Outcome, Run};
use sizing::Sizing;
use table2graph_mappings::{MappingSpec, Mistake, Origin, Source};

use crate::exec::Resources;
use crate::graph::Draft;
use crate::runtime::{self, Meter, Watcher};
use crate::settings::{progress_setter, resource_setters};
use crate::storage::Location;
use crate::{Error, Explain, Graph, Mapping, Result, explain, picture};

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
    pub(crate) watcher: Option<Watcher<'a>>,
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
            watcher: None,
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

    /// Whether [`run`](Self::run) may replace a graph. It never replaces other files.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    progress_setter!('a);

    /// Checks the mapping against its sources' schemas, reading no rows. Returns the warnings.
    pub fn validate(&self) -> Result<Vec<String>> {
        self.with_plan(async |prepared, _| Ok(prepared.warnings))
    }

    /// The names of a source's columns, whatever mistakes the rest of the mapping has. There are none
    /// if it has no such source.
    pub fn columns(&self, source: &str) -> Result<Vec<String>> {
        let only_sources = |spec: &mut MappingSpec, mistakes: &mut Vec<Mistake>| {
            let is_query = |each: &Source| matches!(each.origin, Some(Origin::Query(_)));
            if !spec.sources.iter().any(|each| each.name.as_str() == source && is_query(each)) {
                spec.sources.retain(|each| each.name.as_str() == source);
            }
            (spec.mappings, spec.merges, spec.links) = Default::default();
            mistakes.retain(|_| spec.sources.iter().any(|each| each.origin.is_none()));
        };
        self.with_changed_plan(None, only_sources, async |prepared, _| {
            let tables = prepared.plan.tables.iter().filter(|table| table.name == source);
            Ok(tables
                .flat_map(|table| table.typed.fields())
                .map(|field| field.name().clone())
                .collect())
        })
    }

    /// The labels that it makes, and how they are joined, as SVG.
    pub fn diagram(&self) -> Result<String> {
        self.with_plan(async |prepared, _| Ok(picture::plan_diagram(&prepared.plan)))
    }

    /// Describes the plans.
    pub fn explain(&self, options: &Explain) -> Result<String> {
        self.with_plan(async |prepared, meter| explain::explain(&prepared, options, &meter).await)
    }

    /// Builds the graph in `out`, a folder or an object store's URL. It appears whole or not at all.
    pub fn run(&self, out: impl AsRef<Path>) -> Result<Graph> {
        self.publish(out.as_ref(), self.overwrite, None)
    }

    fn publish(&self, out: &Path, overwrite: bool, preview: Option<Preview>) -> Result<Graph> {
        let out = Location::new(out)?.writable()?;
        // The draft outlives the tasks that write into it, so that nothing is left behind.
        let mut draft = None;
        let change = |spec: &mut MappingSpec, _: &mut Vec<Mistake>| {
            preview.iter().for_each(|preview| preview.change(spec))
        };
        let staged = self.with_changed_plan(Some(&out), change, async |mut prepared, meter| {
            prepared.row_limit = preview.map(|preview| preview.rows);
            let folder = draft.insert(Draft::begin(&out, overwrite)?).folder();
            let outcome = Run::new(&prepared, folder, &meter).all().await?;
            Ok(report::staged_graph(&prepared, outcome))
        })?;
        draft.ok_or_else(|| Error::internal("a build without a draft"))?.publish(staged)
    }

    fn with_plan<T: Send>(
        &self,
        work: impl AsyncFnOnce(Prepared, Meter) -> Result<T> + Send,
    ) -> Result<T> {
        self.with_changed_plan(None, |_, _| {}, work)
    }

    /// `out` is where a graph is to be published, if one is.
    pub(crate) fn with_changed_plan<T: Send>(
        &self,
        out: Option<&Location>,
        change: impl FnOnce(&mut MappingSpec, &mut Vec<Mistake>) + Send,
        work: impl AsyncFnOnce(Prepared, Meter) -> Result<T> + Send,
    ) -> Result<T> {
        let Self { mappings, sources, resources, cluster, .. } = self;
        resources.check()?;
        runtime::run(resources.threads, self.watcher, async move |meter| {
            meter.begin("planning");
            let (mut spec, mut mistakes) = prepare::read(mappings)?;
            change(&mut spec, &mut mistakes);
            let mut prepared =
                Prepared::new(spec, mistakes, sources, out, resources, &meter).await?;
            if let Some(address) = cluster {
                prepared.connect(address).await?;
            }
            work(prepared, meter).await
        })
    }
}
