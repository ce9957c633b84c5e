//! Staged rows on disk: a local spill, or a cluster's shared files.
//!
//! A segment is a row of Arrow IPC batches, sorted by bucket, each behind its length. Reading a batch
//! also takes in the next one's length, so a range of them needs one request for each and no index.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::reader::FileDecoder;
use datafusion::arrow::ipc::writer::{
    DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions, write_message,
};
use datafusion::arrow::ipc::{Block, MetadataVersion};
use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::kway_merge::SortedStream;
use super::run::{SortKey, SortedRun};
use crate::common::failure::Failure;
use crate::common::storage::{Location, read_range};

/// Each batch starts with its length and that of its metadata, padded to keep its buffers aligned.
const HEADER_BYTES: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Medium {
    Shared(Location),
    #[serde(skip)]
    Spill(Arc<File>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Segment {
    medium: Medium,
    /// Each batch's offset, and its first and last bucket.
    batches: Vec<(u64, u8, u8)>,
    pub end: u64,
    pub rows: usize,
}

/// Some batches of a segment that lie together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SegmentRange {
    medium: Medium,
    first: Range<u64>,
    end: u64,
}

impl Segment {
    /// Writes sorted batches to `out`, which is at `offset` of the medium. `failed` words its errors.
    pub(super) fn write(
        batches: impl Iterator<Item = Result<RecordBatch>>,
        key: Option<SortKey>,
        (medium, offset): (Medium, u64),
        out: &mut dyn Write,
        failed: impl Fn(io::Error) -> Failure,
    ) -> Result<Self> {
        let mut segment = Self { medium, batches: Vec::new(), end: offset, rows: 0 };
        let options = IpcWriteOptions::default();
        let mut context = IpcWriteContext::default();
        let mut bytes = Vec::new();
        for batch in batches {
            let batch = batch?;
            let (_, encoded) = IpcDataGenerator::default().encode(
                &batch,
                &mut DictionaryTracker::new(false),
                &options,
                &mut context,
            )?;
            bytes.resize(HEADER_BYTES, 0);
            let (metadata_bytes, _) = write_message(&mut bytes, encoded, &options)?;
            let lengths = [bytes.len() as u64, metadata_bytes as u64].map(u64::to_le_bytes);
            bytes[..16].copy_from_slice(lengths.as_flattened());
            out.write_all(&bytes).map_err(&failed)?;

            let buckets = key.map(|key| key.buckets(&batch));
            let first = buckets.clone().and_then(|mut all| all.next());
            let last = buckets.and_then(|mut all| all.next_back());
            segment.batches.push((segment.end, first.unwrap_or(0) as u8, last.unwrap_or(0) as u8));
            segment.end += bytes.len() as u64;
            segment.rows += batch.num_rows();
        }
        Ok(segment)
    }

    pub fn bytes(&self) -> usize {
        (self.end - self.offset(0)) as usize
    }

    pub fn batch_count(&self) -> usize {
        self.batches.len()
    }

    fn offset(&self, batch: usize) -> u64 {
        self.batches.get(batch).map_or(self.end, |batch| batch.0)
    }

    /// The batches that hold rows of the buckets.
    pub fn batches_of(&self, buckets: &Range<usize>) -> Range<usize> {
        let start = self.batches.partition_point(|batch| usize::from(batch.2) < buckets.start);
        start..self.batches.partition_point(|batch| usize::from(batch.1) < buckets.end)
    }

    pub fn range_of(&self, batches: Range<usize>) -> Option<SegmentRange> {
        let first = self.offset(batches.start)..self.offset(batches.start + 1);
        let end = self.offset(batches.end);
        (!batches.is_empty()).then(|| SegmentRange { medium: self.medium.clone(), first, end })
    }
}

impl SegmentRange {
    pub(super) fn read(self, schema: SchemaRef, key: Option<SortKey>) -> SortedStream {
        let decoder = FileDecoder::new(schema, MetadataVersion::V5);
        let mut next = self.first.clone();
        let mut batch = move || -> Result<Option<SortedRun>> {
            let range = std::mem::take(&mut next);
            if range.is_empty() {
                return Ok(None);
            }
            let bytes = self.fetch(range.start..self.end.min(range.end + 8))?;
            let number = |at: usize| {
                bytes
                    .get(at..at + 8)
                    .and_then(|bytes| bytes.try_into().ok())
                    .map_or(0, u64::from_le_bytes) as usize
            };
            let length = number(0);
            let metadata_bytes = number(8);
            if length as u64 != range.end - range.start || metadata_bytes > length - HEADER_BYTES {
                return Err(Failure::data("a staged file is damaged")
                    .help("check the disk, and build again")
                    .into());
            }
            next = range.end..range.end + number(length) as u64;
            let block = Block::new(
                0,
                metadata_bytes as i32,
                (length - HEADER_BYTES - metadata_bytes) as i64,
            );
            let batch = decoder
                .read_record_batch(&block, &Buffer::from(bytes.slice(HEADER_BYTES..length)))?;
            Ok(batch.map(|batch| SortedRun::sorted(batch, length, key)))
        };
        Box::new(std::iter::from_fn(move || batch().transpose()))
    }

    fn fetch(&self, range: Range<u64>) -> crate::common::failure::Result<Bytes> {
        match &self.medium {
            Medium::Shared(location) => location.read(range),
            Medium::Spill(file) => {
                read_range(file, range).map_err(Failure::io("read", "a spill file"))
            }
        }
    }
}
