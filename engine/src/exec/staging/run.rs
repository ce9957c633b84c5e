//! Runs: batches whose rows are sorted into buckets by one byte of a URI.
//!
//! URIs are hashes, so any range of buckets is an even part of a set that can be merged on its own,
//! and one bucket is small enough to be merged within the processor's cache.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::copy::scatter;

pub(crate) const BUCKETS: usize = 256;

/// The byte that is a row's bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SortKey {
    pub column: usize,
    pub byte: usize,
}

impl SortKey {
    /// That of a build's components.
    pub const FIRST: SortKey = SortKey { column: 0, byte: 0 };

    pub fn buckets(
        self,
        batch: &RecordBatch,
    ) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + Clone {
        uris(batch, self.column).iter().map(move |uri| usize::from(uri[self.byte]))
    }
}

pub(crate) fn uris(batch: &RecordBatch, column: usize) -> &[[u8; 16]] {
    batch.column(column).as_fixed_size_binary().value_data().as_chunks().0
}

#[derive(Debug, Clone)]
pub(crate) struct SortedRun {
    pub batch: RecordBatch,
    /// Where each bucket starts, and where the last one ends. Empty if the rows have no key.
    starts: Arc<[u32]>,
    pub bytes: usize,
}

impl SortedRun {
    /// Rows of one bucket keep their order.
    pub fn new(batches: &[RecordBatch], key: Option<SortKey>) -> Result<Self> {
        let schema = batches[0].schema();
        let Some(key) = key else {
            return Ok(Self::unsorted(concat_batches(&schema, batches)?));
        };
        let starts = starts(batches, key);
        let mut next = starts.to_vec();
        let mut places = Vec::with_capacity(starts[BUCKETS] as usize);
        for batch in batches {
            places.extend(key.buckets(batch).map(|bucket| {
                next[bucket] += 1;
                next[bucket] - 1
            }));
        }
        let column = |index| {
            scatter(
                &batches.iter().map(|batch| batch.column(index).as_ref()).collect::<Vec<_>>(),
                &places,
            )
        };
        let columns = (0..schema.fields().len()).map(column).collect::<Result<_>>()?;
        let batch = RecordBatch::try_new(schema, columns)?;
        Ok(Self { bytes: batch.get_array_memory_size(), batch, starts })
    }

    /// A batch of `bytes` that is sorted already.
    pub fn sorted(batch: RecordBatch, bytes: usize, key: Option<SortKey>) -> Self {
        Self {
            starts: key.map_or_else(Arc::default, |key| starts(std::slice::from_ref(&batch), key)),
            batch,
            bytes,
        }
    }

    /// A batch in no order of buckets.
    pub fn unsorted(batch: RecordBatch) -> Self {
        Self { bytes: batch.get_array_memory_size(), batch, starts: Arc::default() }
    }

    pub fn project(mut self, columns: &[usize]) -> Result<Self> {
        self.batch = self.batch.project(columns)?;
        Ok(self)
    }

    pub fn rows_of(&self, bucket: usize) -> Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }
}

pub(super) fn starts(batches: &[RecordBatch], key: SortKey) -> Arc<[u32]> {
    let mut starts = [0u32; BUCKETS + 1];
    batches.iter().flat_map(|batch| key.buckets(batch)).for_each(|bucket| starts[bucket + 1] += 1);
    (1..=BUCKETS).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
    starts.into()
}

/// The bytes of some columns' own rows, where they may be slices of larger ones.
pub(crate) fn bytes_of(columns: &[ArrayRef]) -> usize {
    columns
        .iter()
        .map(|column| {
            column
                .to_data()
                .get_slice_memory_size()
                .unwrap_or_else(|_| column.get_array_memory_size())
        })
        .sum()
}
