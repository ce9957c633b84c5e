//! Holds sets of rows between the plan that makes them and the plans that read them.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use table2graph_planner::StagedSet;

use super::runs::{BUCKETS, Run, bytes_of, coalesce};

/// A run is sorted while it fits the processor's cache.
const RUN_ROWS: usize = 32 << 10;
const RUN_BYTES: usize = 4 << 20;
/// The most that one task keeps waiting, over all its sets.
const PENDING_BYTES: usize = 48 << 20;

/// The staged sets of one build.
pub(crate) struct Staging {
    sets: Mutex<HashMap<usize, Rows>>,
    memory: MemoryReservation,
}

/// The rows of one set.
#[derive(Default)]
pub(crate) struct Rows {
    runs: Vec<Run>,
    pub rows: usize,
    pub bytes: usize,
    memory: Option<MemoryReservation>,
}

impl Staging {
    pub fn new(memory: MemoryReservation) -> Self {
        Self { sets: Mutex::default(), memory }
    }

    fn sets(&self) -> MutexGuard<'_, HashMap<usize, Rows>> {
        self.sets.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    fn add(&self, set: usize, run: Run) -> Result<()> {
        let mut sets = self.sets();
        let rows = sets.entry(set).or_default();
        rows.memory.get_or_insert_with(|| self.memory.new_empty()).try_grow(run.bytes)?;
        (rows.rows, rows.bytes) = (rows.rows + run.rows(), rows.bytes + run.bytes);
        rows.runs.push(run);
        Ok(())
    }

    /// Hands over a finished set. Its memory is freed when the last reader drops it.
    pub fn take(&self, set: usize) -> Arc<Rows> {
        Arc::new(self.sets().remove(&set).unwrap_or_default())
    }
}

impl Rows {
    /// The rows of the `share`th of `shares` equal ranges of buckets.
    pub fn read(
        self: Arc<Self>,
        share: usize,
        shares: usize,
    ) -> impl Iterator<Item = Result<RecordBatch>> {
        let buckets: Range<usize> = share * BUCKETS / shares..(share + 1) * BUCKETS / shares;
        coalesce((0..self.runs.len()).filter_map(move |run| self.runs[run].slice(&buckets)).map(Ok))
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} staged rows", self.rows)
    }
}

/// One task's way into the staging: gathers each set's small batches into runs.
pub(super) struct Stager {
    staging: Arc<Staging>,
    pending: BTreeMap<usize, Pending>,
    pending_bytes: usize,
    /// The bucket for rows that have no URI.
    next_bucket: usize,
}

#[derive(Default)]
struct Pending {
    by_uri: bool,
    batches: Vec<RecordBatch>,
    rows: usize,
    bytes: usize,
}

impl Stager {
    pub fn new(staging: Arc<Staging>, sets: &BTreeMap<usize, StagedSet>, partition: usize) -> Self {
        let pending = sets
            .iter()
            .map(|(&id, set)| (id, Pending { by_uri: set.by_uri, ..Pending::default() }))
            .collect();
        Self { staging, pending, pending_bytes: 0, next_bucket: partition }
    }

    pub fn add(&mut self, set: usize, batch: RecordBatch) -> Result<()> {
        let (pending, bytes) = (self.pending.entry(set).or_default(), bytes_of(&batch));
        (pending.rows, pending.bytes) = (pending.rows + batch.num_rows(), pending.bytes + bytes);
        pending.batches.push(batch);
        self.pending_bytes += bytes;
        if pending.rows >= RUN_ROWS || pending.bytes >= RUN_BYTES {
            self.flush(set)?;
        }
        if self.pending_bytes > PENDING_BYTES { self.finish() } else { Ok(()) }
    }

    pub fn finish(&mut self) -> Result<()> {
        self.pending
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .try_for_each(|set| self.flush(set))
    }

    fn flush(&mut self, set: usize) -> Result<()> {
        let Some(pending) = self.pending.get_mut(&set).filter(|pending| pending.rows > 0) else {
            return Ok(());
        };
        let Pending { by_uri, batches, bytes, .. } =
            std::mem::replace(pending, Pending { by_uri: pending.by_uri, ..Pending::default() });
        self.pending_bytes -= bytes;
        // Reversing the bits spreads successive runs over any number of shares.
        self.next_bucket += 1;
        let bucket = usize::from((self.next_bucket as u8).reverse_bits());
        self.staging.add(
            set,
            if by_uri { Run::by_uri(&batches, 0)? } else { Run::whole(&batches, bucket)? },
        )
    }
}
