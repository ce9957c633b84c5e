//! A Grace hash join around DataFusion's own.
//!
//! If the left side fits, it is that join and no more. Otherwise both sides are sorted into buckets
//! by a hash of their keys, and joined a few buckets at a time, with whichever side fits in the table.

use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{Array, FixedSizeBinaryArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{NullEquality, Result, internal_datafusion_err, resources_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::stream::{EmptyRecordBatchStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use xxhash_rust::xxh3::xxh3_128;

use super::{HeldBatches, Out};
use crate::common::runtime::locked;
use crate::exec::resources::Resources;
use crate::exec::staging::{BUCKETS, SortKey, StagedLayout, StagedRows, bytes_of};

/// What a row takes in the hash table.
const TABLE_BYTES_PER_ROW: usize = 48;
/// Rows that are still too many after so many rounds of buckets have one key.
const MAX_ROUNDS: usize = 3;
const LEFT: usize = 0;
const RIGHT: usize = 1;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Whether a partition has a left side of its own, and not one that it shares with others.
pub(super) fn has_own_inputs(join: &HashJoinExec) -> bool {
    let is_alone = join.right().output_partitioning().partition_count() == 1;
    !join.null_aware && (is_alone || *join.partition_mode() == PartitionMode::Partitioned)
}

pub(super) async fn run(
    operator: Arc<dyn ExecutionPlan>,
    partition: usize,
    context: Arc<TaskContext>,
    out: Out,
) -> Result<()> {
    let join = operator.downcast_ref().ok_or_else(|| internal_datafusion_err!("not a join"))?;
    let grace = Grace { join, resources: Resources::of(&context)?, context: &context, out };
    let execute = |side: &Arc<dyn ExecutionPlan>| side.execute(partition, Arc::clone(&context));
    let (mut left, right) = (execute(join.left())?.boxed(), execute(join.right())?.boxed());
    let mut held = HeldBatches::new(&context, "joining");
    if hold(&mut left, &mut held).await? {
        return grace.join_held(LEFT, held, right).await;
    }
    let room_bytes = held.bytes;
    let left = stream::iter(held.take()).map(Ok).chain(left).boxed();
    drop(held);
    grace.join_in_buckets([left, right], 0, room_bytes).await
}

/// Holds batches while they fit. Returns whether that is all of them.
async fn hold(batches: &mut Batches, held: &mut HeldBatches) -> Result<bool> {
    while let Some(batch) = batches.try_next().await? {
        let bytes = table_bytes(bytes_of(batch.columns()), batch.num_rows());
        if !held.add(batch, bytes) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The join copies its batches into one.
fn table_bytes(bytes: usize, rows: usize) -> usize {
    2 * bytes + rows * TABLE_BYTES_PER_ROW
}

struct Grace<'a> {
    join: &'a HashJoinExec,
    resources: Arc<Resources>,
    context: &'a TaskContext,
    out: Out,
}

impl Grace<'_> {
    fn schema(&self, side: usize) -> SchemaRef {
        self.join.children()[side].schema()
    }

    /// Joins one side, which is in memory, with the other.
    async fn join_held(&self, side: usize, mut held: HeldBatches, other: Batches) -> Result<()> {
        let mut sides = [stream::iter(std::mem::take(&mut held.batches)).map(Ok).boxed(), other];
        sides.swap(0, side);
        let inputs =
            sides.into_iter().enumerate().map(|(side, rows)| leaf(self.schema(side), rows));
        let join = (self.join.builder().reset_state())
            .with_partition_mode(PartitionMode::CollectLeft)
            .with_new_children(inputs.collect::<Result<_>>()?)?
            .build()?;
        let plan = if side == LEFT {
            Arc::new(join)
        } else {
            join.swap_inputs(PartitionMode::CollectLeft)?
        };
        // Its table is reserved already, so it gets a pool with no limit.
        let unlimited =
            TaskContext::default().with_session_config(self.context.session_config().clone());
        let schema = self.join.schema();
        let mut rows = plan.execute(0, Arc::new(unlimited))?;
        while let Some(batch) = rows.try_next().await? {
            let batch = match side {
                LEFT => batch,
                _ => with_columns(&schema, &batch, batch.num_columns())?,
            };
            self.out.send(batch).await?;
        }
        Ok(())
    }

    /// About `room_bytes` were enough for a table.
    async fn join_in_buckets(
        &self,
        sides: [Batches; 2],
        round: usize,
        room_bytes: usize,
    ) -> Result<()> {
        if round == MAX_ROUNDS {
            return resources_err!("both sides of a join have too many rows with one key");
        }
        let [left, right] = sides;
        let sides = [self.sort(LEFT, left, round).await?, self.sort(RIGHT, right, round).await?];
        let bytes = sides.each_ref().map(|(rows, _)| table_bytes(rows.bytes(), rows.count()));
        let smaller = usize::from(bytes[RIGHT] < bytes[LEFT]);
        let shares = (2 * bytes[smaller]).div_ceil(room_bytes).clamp(1, BUCKETS);
        'shares: for share in 0..shares {
            let read = |side: usize| {
                let (rows, shape) = &sides[side];
                let schema = self.schema(side);
                let all = (0..shape.schema.fields().len()).collect();
                let batches = rows.partition(shape, share, shares).read_columns(shape, all);
                let width = schema.fields().len();
                stream::iter(batches)
                    .map(move |batch| with_columns(&schema, &batch?, width))
                    .boxed()
            };
            for side in [smaller, 1 - smaller] {
                let mut held = HeldBatches::new(self.context, "joining");
                if hold(&mut read(side), &mut held).await? {
                    self.join_held(side, held, read(1 - side)).await?;
                    continue 'shares;
                }
            }
            Box::pin(self.join_in_buckets([read(LEFT), read(RIGHT)], round + 1, room_bytes))
                .await?;
        }
        Ok(())
    }

    /// Sorts a side by one byte of the hash of its keys, which becomes its last column.
    async fn sort(
        &self,
        side: usize,
        rows: Batches,
        byte: usize,
    ) -> Result<(Arc<StagedRows>, StagedLayout)> {
        let mut fields = self.schema(side).fields().to_vec();
        let key = SortKey { column: fields.len(), byte };
        fields.push(Arc::new(Field::new("$hash", DataType::FixedSizeBinary(16), false)));
        let shape = StagedLayout { schema: Arc::new(Schema::new(fields)), key: Some(key) };
        let keys: Vec<_> =
            self.join.on().iter().map(|on| Arc::clone([&on.0, &on.1][side])).collect();
        let nulls_match = self.join.null_equality() == NullEquality::NullEqualsNull;
        let schema = Arc::clone(&shape.schema);
        let mut unmatched = 0;
        let hashed =
            rows.try_filter(|batch| std::future::ready(batch.num_rows() > 0)).map(move |batch| {
                let batch = batch?;
                let keys =
                    keys.iter().map(|key| key.evaluate(&batch)?.into_array(batch.num_rows()));
                let keys = keys.collect::<Result<Vec<_>>>()?;
                let mut hashes = vec![0; batch.num_rows()];
                create_hashes(&keys, &RandomState::with_seed(0), &mut hashes)?;
                // Rows that can match nothing may be very many, so they are spread over all buckets.
                for nulls in keys.iter().filter_map(Array::logical_nulls).filter(|_| !nulls_match) {
                    for row in (!nulls.inner()).set_indices() {
                        unmatched += 1;
                        hashes[row] = unmatched;
                    }
                }
                let hashes = hashes.iter().map(|hash| xxh3_128(&hash.to_le_bytes()).to_le_bytes());
                let mut columns = batch.columns().to_vec();
                columns.push(Arc::new(FixedSizeBinaryArray::try_from_iter(hashes)?));
                Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
            });
        let hashed = Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&shape.schema), hashed));
        Ok((self.resources.sort(hashed, &shape).await?, shape))
    }
}

/// A batch's first columns, under another schema.
fn with_columns(schema: &SchemaRef, batch: &RecordBatch, width: usize) -> Result<RecordBatch> {
    let rows =
        datafusion::arrow::array::RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        batch.columns()[..width].to_vec(),
        &rows,
    )?)
}

/// A plan that gives some batches, once.
fn leaf(schema: SchemaRef, batches: Batches) -> Result<Arc<dyn ExecutionPlan>> {
    struct Once(SchemaRef, Mutex<Option<Batches>>);
    impl PartitionStream for Once {
        fn schema(&self) -> &SchemaRef {
            &self.0
        }

        fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
            match locked(&self.1).take() {
                Some(batches) => {
                    Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.0), batches))
                }
                None => Box::pin(EmptyRecordBatchStream::new(Arc::clone(&self.0))),
            }
        }
    }
    impl std::fmt::Debug for Once {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("Once")
        }
    }
    let once = Arc::new(Once(Arc::clone(&schema), Mutex::new(Some(batches))));
    Ok(Arc::new(StreamingTableExec::try_new(schema, vec![once], None, [], false, None)?))
}
