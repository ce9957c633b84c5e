//! Makes batches, and cuts them into smaller ones.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::compute::{cast, take_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;

/// A batch of the results of some expressions. Simplifying one can change the layout of its result,
/// though not its values.
pub(crate) fn with_schema(schema: &SchemaRef, mut columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    for (column, field) in columns.iter_mut().zip(schema.fields()) {
        if column.data_type() != field.data_type() {
            *column = cast(column, field.data_type())?;
        }
    }
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}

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
