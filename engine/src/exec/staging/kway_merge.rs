//! A k-way merge of sorted streams of runs, into batches that are sorted by bucket.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::common::Result;

use super::copy::gather;
use super::run::SortedRun;

const BATCH_ROWS: usize = 8192;

/// Runs whose buckets never go down from one to the next.
pub(super) type SortedStream = Box<dyn Iterator<Item = Result<SortedRun>> + Send>;

pub(super) struct KWayMerge {
    /// Each stream with the run that it is at, once that is loaded.
    streams: Vec<(SortedStream, Option<Arc<SortedRun>>)>,
    buckets: Range<usize>,
    /// The stream to take the current bucket from next.
    next: usize,
    batch_bytes: usize,
}

impl KWayMerge {
    pub fn new(streams: Vec<SortedStream>, buckets: Range<usize>, batch_bytes: usize) -> Self {
        let buckets = if streams.is_empty() { 0..0 } else { buckets };
        Self {
            streams: streams.into_iter().map(|stream| (stream, None)).collect(),
            buckets,
            next: 0,
            batch_bytes,
        }
    }

    fn batch(&mut self) -> Result<Option<RecordBatch>> {
        let mut parts = Vec::new();
        let mut rows = 0;
        let mut bytes = 0;
        while !self.buckets.is_empty() && rows < BATCH_ROWS && bytes < self.batch_bytes {
            let (stream, current) = &mut self.streams[self.next];
            if current.is_none() {
                *current = stream.next().transpose()?.map(Arc::new);
            }
            if let Some(run) = current {
                let range = run.rows_of(self.buckets.start);
                let all = run.batch.num_rows();
                if !range.is_empty() {
                    rows += range.len();
                    bytes += run.bytes / all * range.len();
                    parts.push((Arc::clone(run), range.clone()));
                }
                // The bucket may go on in the stream's next run.
                if range.end == all {
                    *current = None;
                    continue;
                }
            }
            self.next = (self.next + 1) % self.streams.len();
            self.buckets.start += usize::from(self.next == 0);
        }
        let Some(schema) = parts.first().map(|(run, _)| run.batch.schema()) else {
            return Ok(None);
        };
        let column = |index| {
            gather(
                &parts
                    .iter()
                    .map(|(run, range)| (run.batch.column(index).as_ref(), range.clone()))
                    .collect::<Vec<_>>(),
                rows,
            )
        };
        let columns = (0..schema.fields().len()).map(column).collect::<Result<_>>()?;
        Ok(Some(RecordBatch::try_new_with_options(
            schema,
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?))
    }
}

impl Iterator for KWayMerge {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.batch().transpose()
    }
}
