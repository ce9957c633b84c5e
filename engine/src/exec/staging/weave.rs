//! Sorted sequences of runs in; one sequence of batches, sorted by bucket, out.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::common::Result;

use super::copy::gather;
use super::run::Run;

const BATCH_ROWS: usize = 8192;

/// Runs whose buckets never go down from one to the next.
pub(super) type Strand = Box<dyn Iterator<Item = Result<Run>> + Send>;

pub(super) struct Weave {
    /// Each strand with the run that it is at, once that is loaded.
    strands: Vec<(Strand, Option<Arc<Run>>)>,
    buckets: Range<usize>,
    /// The strand to take the current bucket from next.
    next: usize,
    batch_bytes: usize,
}

impl Weave {
    pub fn new(strands: Vec<Strand>, buckets: Range<usize>, batch_bytes: usize) -> Self {
        let buckets = if strands.is_empty() { 0..0 } else { buckets };
        Self {
            strands: strands.into_iter().map(|strand| (strand, None)).collect(),
            buckets,
            next: 0,
            batch_bytes,
        }
    }

    fn batch(&mut self) -> Result<Option<RecordBatch>> {
        let (mut parts, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while !self.buckets.is_empty() && rows < BATCH_ROWS && bytes < self.batch_bytes {
            let (strand, current) = &mut self.strands[self.next];
            if current.is_none() {
                *current = strand.next().transpose()?.map(Arc::new);
            }
            if let Some(run) = current {
                let (range, all) = (run.rows_of(self.buckets.start), run.batch.num_rows());
                if !range.is_empty() {
                    (rows, bytes) = (rows + range.len(), bytes + run.bytes / all * range.len());
                    parts.push((Arc::clone(run), range.clone()));
                }
                // The bucket may go on in the strand's next run.
                if range.end == all {
                    *current = None;
                    continue;
                }
            }
            self.next = (self.next + 1) % self.strands.len();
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

impl Iterator for Weave {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.batch().transpose()
    }
}
