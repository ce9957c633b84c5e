//! Rows that are staged as they came, with their sort deferred until a URI repeats.
//!
//! Sorting rows into buckets copies them twice, and is needed only to bring equal URIs together. So
//! until a set shows a repeat, only a 64-bit fingerprint of each URI is sorted. If all the fingerprints
//! are distinct, the rows go to the writer untouched. If not, they are sorted then, at the same cost.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;
use futures::future::try_join_all;

use super::run::{BUCKETS, SortKey, starts, uris};
use crate::common::runtime::Workers;

/// Batches smaller than this on average are joined, as each would become a page.
const MIN_BATCH_ROWS: usize = 2048;

pub(crate) struct UnsortedBatches {
    pub(super) batches: Vec<RecordBatch>,
    pub(super) fingerprints: Fingerprints,
    pub(super) bytes: usize,
}

/// The fingerprints of some rows, by bucket.
pub(super) struct Fingerprints {
    fingerprints: Vec<u64>,
    starts: Arc<[u32]>,
}

impl Fingerprints {
    pub fn of(&self, bucket: usize) -> &[u64] {
        &self.fingerprints[self.starts[bucket] as usize..self.starts[bucket + 1] as usize]
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.fingerprints[..])
    }

    /// Whether no fingerprint repeats in all these.
    pub async fn are_distinct(
        all: Vec<Fingerprints>,
        workers: &Workers,
    ) -> crate::common::failure::Result<bool> {
        let parts = if all.len() > 1 { workers.count() } else { 0 };
        let all = Arc::new(all);
        let check = |part: usize| {
            let all = Arc::clone(&all);
            let mut slots = Vec::new();
            workers.run(async move {
                (part * BUCKETS / parts..(part + 1) * BUCKETS / parts)
                    .all(|bucket| distinct(all.iter().map(|each| each.of(bucket)), &mut slots))
            })
        };
        Ok(!try_join_all((0..parts).map(check)).await?.contains(&false))
    }
}

impl UnsortedBatches {
    /// `None` if a URI repeats within the batches.
    pub(super) fn new(batches: &[RecordBatch]) -> Result<Option<Self>> {
        let starts = starts(batches, SortKey::FIRST);
        let mut next = starts.to_vec();
        let mut fingerprints = vec![0; starts[BUCKETS] as usize];
        for uri in batches.iter().flat_map(|batch| uris(batch, 0)) {
            let next = &mut next[usize::from(uri[0])];
            fingerprints[*next as usize] = u128::from_be_bytes(*uri) as u64;
            *next += 1;
        }
        if !distinct(std::iter::once(&fingerprints[..]), &mut Vec::new()) {
            return Ok(None);
        }
        let batches = match fingerprints.len() / batches.len() {
            ..MIN_BATCH_ROWS => vec![concat_batches(batches[0].schema_ref(), batches)?],
            _ => batches.to_vec(),
        };
        let fingerprints = Fingerprints { fingerprints, starts };
        let bytes = batches.iter().map(RecordBatch::get_array_memory_size).sum::<usize>()
            + fingerprints.bytes();
        Ok(Some(Self { batches, fingerprints, bytes }))
    }

    pub(super) fn rows(&self) -> usize {
        self.fingerprints.fingerprints.len()
    }
}

/// Two URIs with one fingerprint only cost a sort that was not needed.
fn distinct<'a>(parts: impl Iterator<Item = &'a [u64]> + Clone, slots: &mut Vec<u64>) -> bool {
    slots.clear();
    slots.resize((3 * parts.clone().map(<[u64]>::len).sum::<usize>()).next_power_of_two(), 0);
    let mask = slots.len() - 1;
    parts.flatten().all(|&fingerprint| {
        // The lowest bit is set, so that 0 can mean free.
        let mut slot = (fingerprint >> 1) as usize & mask;
        let fingerprint = fingerprint | 1;
        while slots[slot] != 0 && slots[slot] != fingerprint {
            slot = (slot + 1) & mask;
        }
        std::mem::replace(&mut slots[slot], fingerprint) == 0
    })
}
