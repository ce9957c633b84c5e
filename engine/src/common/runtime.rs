//! Runs asynchronous work for a blocking call, on threads of its own.
//!
//! The caller's thread only relays progress, so a call also works from inside another runtime, and
//! the callback always runs where the call was made.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use datafusion::common::runtime::SpawnedTask;
use tokio::sync::{Notify, Semaphore};

use super::failure::{Failure, Result};

/// Plans are walked recursively. The stack is only reserved, not used.
pub(crate) const STACK_BYTES: usize = 64 << 20;
const TICK: Duration = Duration::from_millis(50);

/// How far a call has come.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, such as `reading orders`. Empty while it gives its result.
    pub step: String,
    /// The share of that step that is done, from 0 to 1.
    pub fraction: f64,
}

/// Where work posts its progress.
#[derive(Clone, Default)]
pub(crate) struct ProgressReporter {
    progress: Arc<Mutex<Progress>>,
    is_stopped: Arc<AtomicBool>,
}

impl ProgressReporter {
    fn change<T>(&self, change: impl FnOnce(&mut Progress) -> T) -> T {
        change(&mut locked(&self.progress))
    }

    pub fn begin(&self, step: impl Into<String>) {
        self.change(|progress| *progress = Progress { step: step.into(), fraction: 0.0 });
    }

    /// For long work that never awaits, and so cannot be dropped.
    pub fn check(&self) -> Result<()> {
        if self.is_stopped.load(Ordering::Relaxed) { Err(Failure::interrupted()) } else { Ok(()) }
    }

    /// Makes every later [`check`](Self::check) fail.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    pub fn advance(&self, share: f64) {
        self.change(|progress| progress.fraction = (progress.fraction + share).min(1.0));
    }
}

/// Locks a mutex even if a thread has panicked with it, so that one failure is not made many.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets as many tasks run as there are threads, first come first served.
#[derive(Clone)]
pub(crate) struct Workers {
    turns: Arc<Semaphore>,
    count: usize,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self { turns: Arc::new(Semaphore::new(count)), count }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Waits for a turn, and then runs the task. Dropping this stops it.
    pub async fn run<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let turn = Arc::clone(&self.turns).acquire_owned().await.map_err(Failure::internal)?;
        let task = SpawnedTask::spawn(async move {
            let _turn = turn;
            task.await
        });
        task.join().await.map_err(Failure::internal)
    }
}

pub(crate) type ProgressCallback<'a> = &'a (dyn Fn(&Progress) -> ControlFlow<()> + 'a);

/// Runs `work` to its end, or until `callback` breaks. All its tasks have stopped on return.
pub(crate) fn run<T: Send>(
    threads: usize,
    callback: Option<ProgressCallback<'_>>,
    work: impl AsyncFnOnce(ProgressReporter) -> Result<T> + Send,
) -> Result<T> {
    let reporter = ProgressReporter::default();
    let stop = Notify::new();
    let (alive, ended) = mpsc::channel::<()>();
    let drive = || {
        let _alive = alive;
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime =
            builder.worker_threads(threads).thread_stack_size(STACK_BYTES).enable_all().build();
        runtime.map_err(Failure::io("start", "threads"))?.block_on(async {
            tokio::select! {
                result = work(reporter.clone()) => result,
                () = stop.notified() => Err(Failure::interrupted()),
            }
        })
    };
    std::thread::scope(|scope| {
        let driver = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, drive)
            .map_err(Failure::io("start", "a thread"))?;
        while let Some(callback) = callback
            && ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout)
        {
            if callback(&reporter.change(|progress| progress.clone())).is_break() {
                reporter.stop();
                stop.notify_one();
            }
        }
        driver.join().unwrap_or_else(|_| Err(Failure::internal("a thread panicked")))
    })
}

/// Runs `work` on each item at once, the first on this thread. Returns the results in order.
pub(crate) fn in_parallel<Item: Send, T: Send>(
    items: impl IntoIterator<Item = Item>,
    work: impl Fn(Item) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut items = items.into_iter();
    let first = items.next();
    let work = &work;
    std::thread::scope(|scope| {
        let spawn = |item| std::thread::Builder::new().spawn_scoped(scope, move || work(item));
        let others: Vec<_> = items.map(spawn).collect();
        let own = first.map(work);
        let others = others.into_iter().map(|thread| {
            let outcome = thread.map_err(Failure::io("start", "a thread"))?.join();
            outcome.unwrap_or_else(|_| Err(Failure::internal("a thread panicked")))
        });
        Vec::from_iter(own.into_iter().chain(others)).into_iter().collect()
    })
}
