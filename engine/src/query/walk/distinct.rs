//! Leaves out the rows that equal an earlier one, within a memory limit.
//!
//! Each row is remembered by a hash of its text. When no more hashes fit, the rows that are not among
//! them are staged by hash, and come last, a bucket at a time.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, FixedSizeBinaryArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use xxhash_rust::xxh3::xxh3_128;

use crate::common::failure::Result;
use crate::common::output::json_writer;
use crate::exec::resources::Resources;
use crate::exec::staging::{Overflow, SortKey, StagedLayout, Stager, Staging, uris};

/// With the slack of a hash table, and the old table while it grows.
const BYTES_PER_HASH: usize = 64;

type Hash = [u8; 16];

pub(super) struct Distinct {
    seen: HashSet<Hash>,
    most_seen: usize,
    schema: SchemaRef,
    /// Of staged rows, whose first column is the hash.
    shape: StagedLayout,
    staging: Arc<Staging>,
    stager: Stager,
}

impl Distinct {
    pub fn new(schema: &SchemaRef, resources: &Resources) -> Self {
        let hash = Arc::new(Field::new("$hash", DataType::FixedSizeBinary(16), false));
        let fields: Vec<_> = [hash].into_iter().chain(schema.fields().iter().cloned()).collect();
        let shape =
            StagedLayout { schema: Arc::new(Schema::new(fields)), key: Some(SortKey::FIRST) };
        let staging = Arc::new(Staging::new(
            resources.memory_bytes / 8,
            Overflow::Spill(resources.spill.clone()),
        ));
        Self {
            seen: HashSet::new(),
            most_seen: resources.memory_bytes / 4 / BYTES_PER_HASH,
            schema: Arc::clone(schema),
            stager: Stager::new(Arc::clone(&staging), [(0, shape.clone())], resources.task_bytes()),
            shape,
            staging,
        }
    }

    /// Those of some rows that are known by now to be new.
    pub fn add(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let hashes = hashes(batch)?;
        if self.seen.len() < self.most_seen || hashes.is_empty() {
            let are_new: Vec<bool> = hashes.iter().map(|hash| self.seen.insert(*hash)).collect();
            return Ok(filter_record_batch(batch, &are_new.into())?);
        }
        let may_be_new: BooleanArray =
            hashes.iter().map(|hash| Some(!self.seen.contains(hash))).collect();
        let mut columns = batch.columns().to_vec();
        columns.insert(0, Arc::new(FixedSizeBinaryArray::try_from_iter(hashes.iter())?));
        let staged = RecordBatch::try_new(Arc::clone(&self.shape.schema), columns)?;
        self.stager.add(0, filter_record_batch(&staged, &may_be_new)?)?;
        Ok(batch.slice(0, 0))
    }

    /// Gives `take` the rest of the new rows, until it returns false.
    pub fn finish(mut self, take: &mut dyn FnMut(RecordBatch) -> Result<bool>) -> Result<()> {
        self.stager.finish()?;
        let mut bucket = 0;
        let mut seen = HashSet::new();
        drop(self.seen);
        for staged in self.staging.take(0).read_all(&self.shape) {
            let staged = staged?;
            let is_new = |hash: &Hash| {
                if std::mem::replace(&mut bucket, hash[0]) != hash[0] {
                    seen.clear();
                }
                Some(seen.insert(*hash))
            };
            let are_new: BooleanArray = uris(&staged, 0).iter().map(is_new).collect();
            let rows =
                RecordBatch::try_new(Arc::clone(&self.schema), staged.columns()[1..].to_vec())?;
            if !take(filter_record_batch(&rows, &are_new)?)? {
                break;
            }
        }
        Ok(())
    }
}

fn hashes(batch: &RecordBatch) -> Result<Vec<Hash>> {
    let columns = batch.columns().iter().map(json_writer).collect::<Result<Vec<_>>>()?;
    let mut text = Vec::new();
    let hash = |row: usize| {
        text.clear();
        for column in &columns {
            column(row, &mut text);
            text.push(b',');
        }
        xxh3_128(&text).to_le_bytes()
    };
    Ok((0..batch.num_rows()).map(hash).collect())
}
