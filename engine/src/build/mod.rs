//! The calls that take a mapping: validate, explain and build.

mod copy_out;
mod merge;
mod near_misses;
mod prepare;
mod read;
mod report;
mod run;
mod runner;
mod sizing;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

pub(crate) use merge::rows_in;
pub(crate) use prepare::Prepared;
pub(crate) use read::{Copies, table_scan};
pub(crate) use run::{Outcome, Run};
use sizing::Sizing;

use crate::exec::Resources;
use crate::graph::Draft;
use crate::runtime::{self, Meter, Watcher};
use crate::storage::{Location, SpillFolder};
use crate::{Error, Explain, Graph, Progress, Result, explain};

/// Mapping files, and the settings to run them with.
///
/// Every call blocks until it is done, and runs its work on threads of its own.
#[must_use]
pub struct Build<'a> {
    mappings: Vec<PathBuf>,
    sources: Vec<(String, PathBuf)>,
    resources: Resources,
    cluster: Option<String>,
    overwrite: bool,
    watcher: Option<Watcher<'a>>,
}

impl<'a> Build<'a> {
    /// Several mapping files act as one, in order.
    pub fn new(mappings: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        let mappings = mappings.into_iter().map(Into::into).collect();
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

    /// How many threads to use. The default is one for each core. The graph is the same for any.
    pub fn threads(mut self, threads: usize) -> Self {
        self.resources.threads = threads;
        self
    }

    /// The most memory to use, in bytes. Rows that do not fit spill to disk. The default is three
    /// quarters of the machine's memory, or of its control group's.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.resources.memory_bytes = bytes;
        self
    }

    /// Where rows spill to. The default is the system's temporary folder.
    pub fn spill_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.resources.spill = SpillFolder(folder.into());
        self
    }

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

    /// Calls `watcher` about 20 times a second, on the calling thread. If it breaks, the work stops
    /// with [`Error::Interrupted`].
    pub fn on_progress(mut self, watcher: &'a dyn Fn(&Progress) -> ControlFlow<()>) -> Self {
        self.watcher = Some(watcher);
        self
    }

    /// Checks the mapping against its sources' schemas, reading no rows. Returns the warnings.
    pub fn validate(&self) -> Result<Vec<String>> {
        self.with_plan(async |prepared, _| Ok(prepared.warnings))
    }

    /// Describes the plans.
    pub fn explain(&self, options: &Explain) -> Result<String> {
        self.with_plan(async |prepared, meter| explain::explain(&prepared, options, &meter).await)
    }

    /// Builds the graph in `out`, a folder or an object store's URL. It appears whole or not at all.
    pub fn run(&self, out: impl AsRef<Path>) -> Result<Graph> {
        let (out, overwrite) = (Location::new(out.as_ref())?.writable()?, self.overwrite);
        // The draft outlives the tasks that write into it, so that nothing is left behind.
        let mut draft = None;
        let staged = self.with_plan(async |prepared, meter| {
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
        let Self { mappings, sources, resources, cluster, .. } = self;
        resources.check()?;
        runtime::run(resources.threads, self.watcher, async move |meter| {
            meter.begin("planning");
            let mut prepared = Prepared::new(mappings, sources, resources, &meter).await?;
            if let Some(address) = cluster {
                prepared.connect(address).await?;
            }
            work(prepared, meter).await
        })
    }
}
