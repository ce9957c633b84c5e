//! Cuts a batch into smaller ones.

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::common::Result;

/// A batch as several of at most so many rows. They are copies, since a sort would count a slice as
/// large as the batch that it is of.
pub(crate) fn pieces(batch: RecordBatch, rows: usize) -> impl Iterator<Item = Result<RecordBatch>> {
    let all = batch.num_rows();
    (0..all).step_by(rows).map(move |start| match all <= rows || batch.num_columns() == 0 {
        true => Ok(batch.slice(start, rows.min(all - start))),
        false => {
            let own = UInt64Array::from_iter_values(start as u64..all.min(start + rows) as u64);
            Ok(take_record_batch(&batch, &own)?)
        }
    })
}
