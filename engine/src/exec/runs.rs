//! Runs: batches whose rows are sorted into buckets by one byte of their URI.
//!
//! URIs are hashes, so any range of buckets is a fair share of a set that can be merged on its own.
//! How many shares to make is decided later, when the set's size is known.

use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::common::Result;

pub(super) const BUCKETS: usize = 256;
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 8 << 20;

pub(super) struct Run {
    batch: RecordBatch,
    /// Where each bucket starts, and where the last one ends.
    starts: Vec<u32>,
    pub bytes: usize,
}

impl Run {
    /// Sorts by the `byte`th byte of the first column. Rows of one bucket keep their order.
    pub fn by_uri(batches: &[RecordBatch], byte: usize) -> Result<Self> {
        let all = concat_batches(batches[0].schema_ref(), batches)?;
        let uris: &[[u8; 16]] = all.column(0).as_fixed_size_binary().value_data().as_chunks().0;
        let mut starts = vec![0u32; BUCKETS + 1];
        uris.iter().for_each(|uri| starts[usize::from(uri[byte]) + 1] += 1);
        (1..=BUCKETS).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let (mut next, mut order) = (starts.clone(), vec![0; uris.len()]);
        for (row, uri) in uris.iter().enumerate() {
            let next = &mut next[usize::from(uri[byte])];
            order[*next as usize] = row as u32;
            *next += 1;
        }
        Ok(Self::new(take_record_batch(&all, &UInt32Array::from(order))?, starts))
    }

    /// Puts all rows in one bucket.
    pub fn whole(batches: &[RecordBatch], bucket: usize) -> Result<Self> {
        let all = concat_batches(batches[0].schema_ref(), batches)?;
        let starts = (0..=BUCKETS)
            .map(|each| if each > bucket { all.num_rows() as u32 } else { 0 })
            .collect();
        Ok(Self::new(all, starts))
    }

    fn new(batch: RecordBatch, starts: Vec<u32>) -> Self {
        Self { bytes: batch.get_array_memory_size(), batch, starts }
    }

    pub fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    /// The rows of some buckets, and about how many bytes they have.
    pub fn slice(&self, buckets: &Range<usize>) -> Option<(RecordBatch, usize)> {
        let (start, end) = (self.starts[buckets.start] as usize, self.starts[buckets.end] as usize);
        (end > start).then(|| {
            (self.batch.slice(start, end - start), self.bytes / self.rows() * (end - start))
        })
    }
}

/// The bytes of a batch's own rows, where it may be a slice of a larger one.
pub(super) fn bytes_of(batch: &RecordBatch) -> usize {
    batch
        .columns()
        .iter()
        .map(|column| {
            column
                .to_data()
                .get_slice_memory_size()
                .unwrap_or_else(|_| column.get_array_memory_size())
        })
        .sum()
}

/// Joins small batches, each given with its bytes, into ones of a useful size.
pub(super) fn coalesce(
    mut pieces: impl Iterator<Item = Result<(RecordBatch, usize)>>,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let mut next = move || {
        let (mut batches, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < BATCH_ROWS && bytes < BATCH_BYTES {
            let Some((batch, size)) = pieces.next().transpose()? else { break };
            (rows, bytes) = (rows + batch.num_rows(), bytes + size);
            batches.push(batch);
        }
        match batches.len() {
            0 | 1 => Ok(batches.pop()),
            _ => Ok(Some(concat_batches(batches[0].schema_ref(), &batches)?)),
        }
    };
    std::iter::from_fn(move || next().transpose())
}
