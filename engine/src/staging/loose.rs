//! Rows that are staged as they came, in the hope that no URI repeats.
//!
//! Sorting rows into buckets copies them twice, and is needed only to bring equal URIs together. So
//! until a set shows a repeat, only a 64-bit print of each URI is sorted. If all the prints turn out
//! distinct, the rows go to the writer untouched. If not, they are sorted then, at the same cost.

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;

use super::run::{BUCKETS, Run, SortKey, starts, uris};

/// Batches smaller than this on average are joined, as each would become a page.
const MIN_BATCH_ROWS: usize = 2048;

pub(crate) struct Loose {
    batches: Vec<RecordBatch>,
    /// By bucket.
    prints: Vec<u64>,
    starts: std::sync::Arc<[u32]>,
    pub(super) bytes: usize,
}

impl Loose {
    /// `None` if a URI repeats within the batches.
    pub(super) fn new(batches: &[RecordBatch]) -> Result<Option<Self>> {
        let starts = starts(batches, SortKey::FIRST);
        let (mut next, mut prints) = (starts.to_vec(), vec![0; starts[BUCKETS] as usize]);
        for uri in batches.iter().flat_map(|batch| uris(batch, 0)) {
            let next = &mut next[usize::from(uri[0])];
            prints[*next as usize] = u128::from_be_bytes(*uri) as u64;
            *next += 1;
        }
        if !distinct(std::iter::once(&prints[..]), &mut Vec::new()) {
            return Ok(None);
        }
        let batches = match prints.len() / batches.len() {
            ..MIN_BATCH_ROWS => vec![concat_batches(batches[0].schema_ref(), batches)?],
            _ => batches.to_vec(),
        };
        let bytes = batches.iter().map(RecordBatch::get_array_memory_size).sum::<usize>()
            + size_of_val(&prints[..]);
        Ok(Some(Self { batches, prints, starts, bytes }))
    }

    pub(super) fn rows(&self) -> usize {
        self.prints.len()
    }

    /// Whether no print repeats in some buckets of all these.
    pub fn are_distinct(all: &[Loose], mut buckets: Range<usize>) -> bool {
        let mut slots = Vec::new();
        buckets.all(|bucket| {
            distinct(
                all.iter().map(|each| {
                    &each.prints[each.starts[bucket] as usize..each.starts[bucket + 1] as usize]
                }),
                &mut slots,
            )
        })
    }

    pub(super) fn sorted(self) -> Result<Run> {
        Run::new(&self.batches, Some(SortKey::FIRST))
    }

    /// One run for each batch, in no order of buckets.
    pub(super) fn unsorted(self) -> impl Iterator<Item = Run> {
        self.batches.into_iter().map(|batch| {
            let bytes = batch.get_array_memory_size();
            Run::sorted(batch, bytes, None)
        })
    }
}

/// Two URIs with one print only cost a sort that was not needed.
fn distinct<'a>(parts: impl Iterator<Item = &'a [u64]> + Clone, slots: &mut Vec<u64>) -> bool {
    slots.clear();
    slots.resize((3 * parts.clone().map(<[u64]>::len).sum::<usize>()).next_power_of_two(), 0);
    let mask = slots.len() - 1;
    parts.flatten().all(|&print| {
        // The lowest bit is set, so that 0 can mean free.
        let (print, mut slot) = (print | 1, (print >> 1) as usize & mask);
        while slots[slot] != 0 && slots[slot] != print {
            slot = (slot + 1) & mask;
        }
        std::mem::replace(&mut slots[slot], print) == 0
    })
}
