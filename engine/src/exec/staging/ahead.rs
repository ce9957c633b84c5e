//! Components that are written to the graph's files while their source is still being read.
//!
//! Where merging leaves a lone component as it is, and no URI repeats, a set's components are its
//! elements. Writing them at once saves holding them. Only their prints stay in memory, with the
//! columns that are not stored. If a URI does repeat, or an edge is dropped, the files are read back.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use table2graph_udfs::Merge;

use super::Held;
use super::loose::{Loose, Prints};
use super::rows::Batches;
use super::run::bytes_of;
use crate::common::failure::Failure;
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::common::runtime::locked;
use crate::common::storage::Location;

/// Each writer holds a file open.
const MAX_WRITERS: usize = 256;
const READ_BATCH_ROWS: usize = 8192;
const READ_BATCH_BYTES: usize = 4 << 20;

/// One set's writers. A task borrows one, so there are no more of them than threads.
pub(super) struct Ahead {
    stored: SchemaRef,
    folder: Location,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    idle: Vec<Lane>,
    written: Written,
    /// The prints of one bucket, which show early if URIs repeat often.
    sample: HashSet<u64>,
    has_repeat: bool,
}

/// What a set has written ahead.
#[derive(Default)]
pub(super) struct Written {
    pub files: Vec<Arc<AheadFile>>,
    pub prints: Vec<Prints>,
    pub held: Vec<Held>,
}

pub(super) struct Lane {
    writer: ParquetWriter,
    rest: Vec<RecordBatch>,
    row_bytes: usize,
    _buffers: Held,
}

#[derive(Debug)]
pub(crate) struct AheadFile {
    pub file: WrittenFile,
    stored: SchemaRef,
    /// The columns that follow the stored ones, for the same rows.
    rest: Vec<RecordBatch>,
    /// The most that the rows of one batch took on average.
    row_bytes: usize,
}

impl Ahead {
    pub fn new(stored: SchemaRef, folder: Location) -> Self {
        Self { stored, folder, state: Mutex::default() }
    }

    /// Notes some new rows, and returns whether all so far may still be distinct.
    pub fn sample(&self, prints: &Prints) -> bool {
        let mut state = locked(&self.state);
        state.has_repeat =
            state.has_repeat || !prints.of(0).iter().all(|&print| state.sample.insert(print));
        !state.has_repeat
    }

    /// A writer, unless what is written ahead takes `budget_bytes` of memory already. It must be
    /// given to [`Self::write`].
    pub fn lane(
        &self,
        hold: impl Fn(usize) -> Held,
        (used_bytes, budget_bytes): (usize, usize),
    ) -> crate::common::failure::Result<Option<Lane>> {
        let bytes = ParquetWriter::buffer_bytes(&self.stored).max(budget_bytes / 2 / MAX_WRITERS);
        if used_bytes + bytes > budget_bytes {
            return Ok(None);
        }
        if let Some(lane) = locked(&self.state).idle.pop() {
            return Ok(Some(lane));
        }
        let writer = ParquetWriter::create(&self.folder, Arc::clone(&self.stored))?;
        Ok(Some(Lane { writer, rest: Vec::new(), row_bytes: 1, _buffers: hold(bytes) }))
    }

    pub fn write(
        &self,
        mut lane: Lane,
        loose: Vec<Loose>,
        hold: impl Fn(usize) -> Held,
    ) -> Result<()> {
        let (width, mut bytes, mut prints) = (self.stored.fields().len(), 0, Vec::new());
        for loose in loose {
            for batch in &loose.batches {
                let stored = &batch.columns()[..width];
                let merged = stored.iter().map(|column| Merge::Min.of_lone_values(column));
                let merged = merged.collect::<Result<_>>()?;
                lane.writer.write(&RecordBatch::try_new(Arc::clone(&self.stored), merged)?)?;
                lane.row_bytes = lane.row_bytes.max(bytes_of(stored) / batch.num_rows());
                let rest = batch.project(&(width..batch.num_columns()).collect::<Vec<_>>())?;
                bytes += rest.get_array_memory_size();
                lane.rest.push(rest);
            }
            bytes += loose.prints.bytes();
            prints.push(loose.prints);
        }
        let (full, lane) = if lane.writer.is_full() {
            (Some(self.close(lane)?), None)
        } else {
            (None, Some(lane))
        };
        let mut state = locked(&self.state);
        state.idle.extend(lane);
        state.written.files.extend(full);
        state.written.prints.extend(prints);
        state.written.held.push(hold(bytes));
        Ok(())
    }

    pub fn close(&self, lane: Lane) -> crate::common::failure::Result<Arc<AheadFile>> {
        let Lane { writer, rest, row_bytes, .. } = lane;
        let stored = Arc::clone(&self.stored);
        Ok(Arc::new(AheadFile { file: writer.finish()?, stored, rest, row_bytes }))
    }

    /// What is written, and the writers that are still to close.
    pub fn end(&self) -> (Written, Vec<Lane>) {
        let state = std::mem::take(&mut *locked(&self.state));
        (state.written, state.idle)
    }
}

impl AheadFile {
    /// Some columns of the components, whose whole `schema` is given.
    pub(super) fn read(&self, schema: &SchemaRef, columns: &[usize]) -> Result<Batches> {
        let (location, width) = (self.file.location.clone(), self.stored.fields().len());
        let mut from_file: Vec<usize> = columns.iter().copied().filter(|&at| at < width).collect();
        from_file.sort_unstable();
        let options = ArrowReaderOptions::new().with_schema(Arc::clone(&self.stored));
        let reader =
            ParquetRecordBatchReaderBuilder::try_new_with_options(self.file.open()?, options)
                .and_then(|builder| {
                    let mask = ProjectionMask::roots(builder.parquet_schema(), from_file.clone());
                    let rows = (READ_BATCH_BYTES / self.row_bytes).clamp(1, READ_BATCH_ROWS);
                    builder.with_projection(mask).with_batch_size(rows).build()
                })
                .map_err(Failure::parquet("read", &location))?;

        let (schema, columns) = (Arc::new(schema.project(columns)?), columns.to_vec());
        let whole = move |stored: RecordBatch, rest: RecordBatch| {
            let column = |column: &usize| -> ArrayRef {
                match from_file.binary_search(column) {
                    Ok(position) => Arc::clone(stored.column(position)),
                    Err(_) => Arc::clone(rest.column(column - width)),
                }
            };
            let rows = RecordBatchOptions::new().with_row_count(Some(rest.num_rows()));
            let columns = columns.iter().map(column).collect();
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &rows)?)
        };
        // The two kinds of batch end at different rows, so each step takes what is left of both.
        let mut stored = reader.map(move |batch| {
            batch.map_err(|error| Failure::parquet("read", &location)(error.into()))
        });
        let (mut rest, mut left) = (self.rest.clone().into_iter(), [None, None]);
        Ok(Box::new(std::iter::from_fn(move || {
            let rest: RecordBatch = left[1].take().or_else(|| rest.next())?;
            let stored = match left[0].take().map(Ok).or_else(|| stored.next()) {
                Some(Ok(batch)) => batch,
                Some(Err(error)) => return Some(Err(error.into())),
                None => return Some(Err(Failure::internal("a file has lost rows").into())),
            };
            let rows = stored.num_rows().min(rest.num_rows());
            left = [&stored, &rest].map(|batch| {
                (batch.num_rows() > rows).then(|| batch.slice(rows, batch.num_rows() - rows))
            });
            Some(whole(stored.slice(0, rows), rest.slice(0, rows)))
        })))
    }

    /// Frees its disk space. The build's folder would lose it in the end anyway.
    pub fn discard(&self) {
        self.file.location.path().map(std::fs::remove_file);
    }
}
