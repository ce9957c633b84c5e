//! A database's rows as a table that is read once, while they arrive.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::stream::{self, BoxStream, Fuse};
use futures::{Stream, StreamExt};
use table2graph_planner::names::{ROW, ROW_ID};
use tokio::sync::Mutex;

use crate::common::failure::Result;

/// Each partition takes the next batch when it is ready for one, so their rows interleave.
pub(super) fn arriving_table(
    batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    data: &Schema,
    needs_row_ids: bool,
    partitions: usize,
) -> Result<Arc<dyn TableProvider>> {
    let positions = [ROW].into_iter().chain(needs_row_ids.then_some(ROW_ID));
    let positions = positions.map(|name| Arc::new(Field::new(name, DataType::Int64, false)));
    let schema =
        Arc::new(Schema::new(Vec::from_iter(data.fields().iter().cloned().chain(positions))));
    let own_schema = Arc::clone(&schema);
    let mut next_row = 0;
    let numbered = batches.map(move |batch| {
        let (_, mut columns, rows) = batch?.into_parts();
        // `$row` counts from 0, and `$row_id` from 1.
        for first in (next_row..).take(own_schema.fields().len() - columns.len()) {
            columns.push(Arc::new(Int64Array::from_iter_values(first..first + rows as i64)));
        }
        next_row += rows as i64;
        Ok(RecordBatch::try_new(Arc::clone(&own_schema), columns)?)
    });
    let shared =
        Shared { batches: Mutex::new(numbered.boxed().fuse()), is_abandoned: false.into() };
    let partition: Arc<dyn PartitionStream> =
        Arc::new(Partition { schema: Arc::clone(&schema), shared: Arc::new(shared) });
    Ok(Arc::new(StreamingTable::try_new(schema, vec![partition; partitions])?))
}

struct Shared {
    batches: Mutex<Fuse<BoxStream<'static, Result<RecordBatch>>>>,
    /// Whether a partition has stopped. If rows were left, it has failed, and the others need not go on.
    is_abandoned: AtomicBool,
}

struct Reader(Arc<Shared>);

impl Drop for Reader {
    fn drop(&mut self) {
        self.0.is_abandoned.store(true, Ordering::Relaxed);
    }
}

struct Partition {
    schema: SchemaRef,
    shared: Arc<Shared>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::unfold(Reader(Arc::clone(&self.shared)), async |reader| {
            if reader.0.is_abandoned.load(Ordering::Relaxed) {
                return None;
            }
            let batch = reader.0.batches.lock().await.next().await?;
            Some((batch.map_err(Into::into), reader))
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a database's rows")
    }
}
