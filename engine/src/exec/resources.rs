//! What a process may use of its machine, and how its memory is divided.
//!
//! Half of the limit is for staged rows, and a quarter for the pool that merges, look-ups and
//! queries reserve from. The rest is for what is not counted: buffers of a fixed size for each
//! thread, and the allocator's slack.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::memory_pool::{FairSpillPool, MemoryConsumer};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;

use super::staging::{Overflow, StagedLayout, StagedRows, Stager, Staging};
use crate::common::certificates::Tls;
use crate::common::failure::Failure;
use crate::common::storage::SpillFolder;

const MAX_THREADS: usize = 1024;
/// A merge cannot work in less, so a smaller limit only makes rows spill sooner.
const MIN_POOL_BYTES: usize = 64 << 20;

#[derive(Debug, Clone)]
pub(crate) struct Resources {
    pub threads: usize,
    pub memory_bytes: usize,
    pub spill: SpillFolder,
    /// For a cluster that is closed.
    pub tls: Option<Tls>,
}

impl Default for Resources {
    fn default() -> Self {
        Self {
            threads: std::thread::available_parallelism().map_or(1, NonZeroUsize::get),
            memory_bytes: machine_bytes() / 4 * 3,
            spill: SpillFolder(std::env::temp_dir()),
            tls: None,
        }
    }
}

impl Resources {
    pub fn check(&self) -> crate::common::failure::Result<()> {
        if !(1..=MAX_THREADS).contains(&self.threads) {
            Err(Failure::usage(format!("the number of threads must be from 1 to {MAX_THREADS}")))
        } else if self.spill.0 != std::env::temp_dir() {
            std::fs::create_dir_all(&self.spill.0).map_err(self.spill.failed())
        } else {
            Ok(())
        }
    }

    pub fn staging_bytes(&self) -> usize {
        self.memory_bytes / 2
    }

    pub fn pool_bytes(&self) -> usize {
        MIN_POOL_BYTES.max(self.memory_bytes / 4)
    }

    /// Nothing stays staged in an executor's memory, so its pool is that much larger.
    pub fn executor_pool_bytes(&self) -> usize {
        (self.pool_bytes() + self.staging_bytes() / 2).max(self.threads * MIN_POOL_BYTES)
    }

    /// What one thread's combiner may take of the staging's share.
    pub fn combiner_bytes(&self) -> usize {
        self.staging_bytes() / 8 * 7 / self.threads
    }

    /// What one task may keep in one buffer of its own.
    pub fn task_bytes(&self) -> usize {
        self.memory_bytes / 16 / self.threads
    }

    pub fn runtime(&self) -> Result<Arc<RuntimeEnv>> {
        // Merging too many spills at once runs out of memory, since that step cannot spill again.
        let disk = DiskManagerBuilder::default()
            .with_temp_file_factory(Arc::new(self.spill.clone()))
            .with_max_spill_merge_fan_in(16);
        RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(FairSpillPool::new(self.pool_bytes())))
            .with_disk_manager_builder(disk)
            .build_arc()
    }

    /// Those of the process that runs a task.
    pub fn of(context: &TaskContext) -> Result<Arc<Self>> {
        Ok(context
            .session_config()
            .get_extension()
            .ok_or_else(|| Failure::internal("the session has no resources"))?)
    }

    /// Sorts a stream into buckets, spilling what one task may not keep.
    pub async fn sort(
        &self,
        mut input: SendableRecordBatchStream,
        shape: &StagedLayout,
    ) -> Result<Arc<StagedRows>> {
        let staging =
            Arc::new(Staging::new(self.task_bytes(), Overflow::Spill(self.spill.clone())));
        let mut stager = Stager::new(Arc::clone(&staging), [(0, shape.clone())], self.task_bytes());
        while let Some(batch) = input.try_next().await? {
            stager.add(0, batch)?;
            tokio::task::consume_budget().await;
        }
        stager.finish()?;
        Ok(Arc::new(staging.take(0)))
    }
}

/// A reservation from a task's pool. `purpose` completes "out of memory while".
pub(crate) fn reserve(
    context: &TaskContext,
    purpose: &str,
) -> datafusion::execution::memory_pool::MemoryReservation {
    MemoryConsumer::new(purpose).register(context.memory_pool())
}

/// The machine's memory, or the least limit of this process's control group and those above it.
fn machine_bytes() -> usize {
    // SAFETY: `sysconf` only reads settings.
    let (pages, page_bytes) =
        unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    let physical = usize::try_from(pages.saturating_mul(page_bytes))
        .ok()
        .filter(|_| pages > 0)
        .unwrap_or(4 << 30);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    group_limits(&groups, Path::new("/sys/fs/cgroup")).fold(physical, usize::min)
}

fn group_limits(groups: &str, root: &Path) -> impl Iterator<Item = usize> {
    let files =
        groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => Some((group, "", "memory.max")),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                Some((group, "memory", "memory.limit_in_bytes"))
            }
            _ => None,
        });
    let files = files.flat_map(move |(group, tree, file)| {
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .map(move |group| root.join(tree).join(group).join(file))
    });
    files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())
}

#[cfg(test)]
mod tests {
    #[test]
    fn limits_come_from_the_group_and_those_above_it_in_both_versions() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/b/memory.max", "max"),
            ("a/memory.max", "2000\n"),
            ("c/memory.max", "1"),
            ("memory/memory.limit_in_bytes", "3000"),
        ] {
            let file = root.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, limit).unwrap();
        }
        let found: Vec<_> =
            super::group_limits("0::/a/b\n4:cpu,memory:/outside\n5:pids:/c\n", root.path())
                .collect();
        assert_eq!(found, [2000, 3000]);
    }
}
