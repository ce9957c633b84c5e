//! The build that runs behind the page, and the graph that it leaves to explore and to export.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Instant;

use serde_json::{Value, json};
use table2graph_layout::Memory;
use table2graph_mappings::without_passwords;

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, Progress, ProgressCallback, STACK_BYTES, locked};
use crate::exec::resources::Resources;
use crate::exec::session::Sessions;
use crate::graph::lookup::Lookup;
use crate::graph::stored::Graph;
use crate::query::visualization::drawing::{PAGE_VIEW, drawing};
use crate::query::visualization::report::report;
use crate::query::visualization::sample::{Sample, Selection};
use crate::query::visualization::{REPORT_NODES, title};

/// A drawing with more could not be read.
const MAX_EXPLORED_NODES: usize = 300;

/// Runs one piece of work at a time.
#[derive(Default)]
pub(super) struct Job {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct Shared {
    status: Mutex<Value>,
    is_cancelled: AtomicBool,
}

impl Job {
    /// Null before any work. Its `state` is `running`, `done`, `cancelled` or `failed`.
    pub fn status(&self) -> Value {
        locked(&self.shared.status).clone()
    }

    pub fn start(
        &self,
        work: impl FnOnce(ProgressCallback<'_>) -> Result<Value, Error> + Send + 'static,
    ) -> Result<()> {
        let mut thread = locked(&self.thread);
        if self.status()["state"] == "running" {
            return Err(
                Failure::usage("a build or an export is running").help("wait for it, or cancel it")
            );
        }
        let running = |progress: &Progress| json!({"state": "running", "step": progress.step, "fraction": progress.fraction});
        let shared = Arc::clone(&self.shared);
        shared.is_cancelled.store(false, Ordering::Relaxed);
        let mut status = locked(&self.shared.status);
        let run = move || {
            let started = Instant::now();
            let callback = |progress: &Progress| {
                *locked(&shared.status) = running(progress);
                match shared.is_cancelled.load(Ordering::Relaxed) {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                }
            };
            let outcome =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&callback)));
            *locked(&shared.status) = match outcome
                .unwrap_or_else(|_| Err(Failure::internal("a thread panicked").into()))
            {
                Ok(result) => {
                    json!({"state": "done", "result": result, "seconds": started.elapsed().as_secs_f64()})
                }
                Err(Error::Interrupted) => json!({"state": "cancelled"}),
                Err(error) => {
                    json!({"state": "failed", "error": without_passwords(error.to_string())})
                }
            };
        };
        let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(run);
        *thread = Some(spawned.map_err(Failure::io("start", "a thread"))?);
        *status = running(&Progress::default());
        Ok(())
    }

    pub fn cancel(&self) {
        self.shared.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// Waits until cancelled work has removed its files.
    pub fn stop(&self) {
        self.cancel();
        if let Some(thread) = locked(&self.thread).take() {
            let _ = thread.join();
        }
    }
}

/// A graph that was built, with its report and the nodes that the report's drawing shows.
pub(super) struct Built {
    pub graph: Arc<Graph>,
    report: String,
    first: Selection,
    shown: Selection,
    memory: Memory,
}

impl Built {
    pub fn new(
        graph: Graph,
        resources: &Resources,
        callback: ProgressCallback<'_>,
    ) -> Result<Self> {
        let mut memory = Memory::default();
        let (report, first) = runtime::run(resources.threads, Some(callback), async |reporter| {
            reporter.begin("sampling");
            let lookup = Lookup::new(&graph, reporter)?;
            let sample = Sample::of_graph(&lookup, REPORT_NODES, None)?;
            let drawing = drawing(&lookup, &sample, PAGE_VIEW, &mut memory);
            let session = Sessions::local(resources)?.queries;
            Ok((report(&lookup, title(&graph), drawing, true, &session).await?.0, sample.selection))
        })?;
        Ok(Self { graph: Arc::new(graph), report, shown: first.clone(), first, memory })
    }

    /// The report, whose drawing has no node expanded.
    pub fn fresh_report(&mut self) -> &str {
        self.shown = self.first.clone();
        &self.report
    }

    /// The drawing with more of one node's neighbours, and how many nodes it has gained.
    pub fn expand(&mut self, node: usize) -> Result<Value> {
        let before = self.shown.nodes.len();
        if before >= MAX_EXPLORED_NODES {
            let cause = format!("the drawing is full, at {before} nodes");
            return Err(Failure::usage(cause).help("open the report again to start over"));
        }
        runtime::run(1, None, async |reporter| {
            let lookup = Lookup::new(&self.graph, reporter)?;
            let sample = Sample::expanded(&lookup, self.shown.clone(), node)?;
            let drawing = drawing(&lookup, &sample, PAGE_VIEW, &mut self.memory);
            self.shown = sample.selection;
            Ok(json!({"drawing": drawing.0, "added": self.shown.nodes.len() - before}))
        })
    }
}
