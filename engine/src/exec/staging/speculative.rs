//! Speculative writes: components that go to the graph's files while their source is still being read.
//!
//! Where merging leaves a lone component as it is, and no URI repeats, a set's components are its
//! elements. Writing them at once saves holding them. Only their fingerprints stay in memory, with the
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

use super::Reservation;
use super::rows::Batches;
use super::run::bytes_of;
use super::unsorted::{Fingerprints, UnsortedBatches};
use crate::common::failure::Failure;
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::common::runtime::locked;
use crate::common::storage::Location;

/// Each writer holds a file open.
const MAX_WRITERS: usize = 256;
const READ_BATCH_ROWS: usize = 8192;
const READ_BATCH_BYTES: usize = 4 << 20;

/// One set's writers. A task borrows one, so there are no more of them than threads.
pub(super) struct SpeculativeWrite {
    stored: SchemaRef,
    folder: Location,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    idle: Vec<Writer>,
    written: SpeculativeOutput,
    /// The fingerprints of one bucket, which show early if URIs repeat often.
    sample: HashSet<u64>,
    has_repeat: bool,
}

/// What a set has written speculatively.
#[derive(Default)]
pub(super) struct SpeculativeOutput {
    pub files: Vec<Arc<SpeculativeFile>>,
    pub fingerprints: Vec<Fingerprints>,
    pub held: Vec<Reservation>,
}

pub(super) struct Writer {
    parquet: ParquetWriter,
    rest: Vec<RecordBatch>,
    row_bytes: usize,
    _buffers: Reservation,
}

#[derive(Debug)]
pub(crate) struct SpeculativeFile {
    pub file: WrittenFile,
    stored: SchemaRef,
    /// The columns that follow the stored ones, for the same rows.
    rest: Vec<RecordBatch>,
    /// The most that the rows of one batch took on average.
    row_bytes: usize,
}

impl SpeculativeWrite {
    pub fn new(stored: SchemaRef, folder: Location) -> Self {
        Self { stored, folder, state: Mutex::default() }
    }

    /// Notes some new rows, and returns whether all so far may still be distinct.
    pub fn sample(&self, fingerprints: &Fingerprints) -> bool {
        let mut state = locked(&self.state);
        state.has_repeat = state.has_repeat
            || !fingerprints.of(0).iter().all(|&fingerprint| state.sample.insert(fingerprint));
        !state.has_repeat
    }

    /// A writer, unless speculative writes take `budget_bytes` of memory already. It must be
    /// given to [`Self::write`].
    pub fn writer(
        &self,
        hold: impl Fn(usize) -> Reservation,
        (used_bytes, budget_bytes): (usize, usize),
    ) -> crate::common::failure::Result<Option<Writer>> {
        let bytes = ParquetWriter::buffer_bytes(&self.stored).max(budget_bytes / 2 / MAX_WRITERS);
        if used_bytes + bytes > budget_bytes {
            return Ok(None);
        }
        if let Some(writer) = locked(&self.state).idle.pop() {
            return Ok(Some(writer));
        }
        let parquet = ParquetWriter::create(&self.folder, Arc::clone(&self.stored))?;
        Ok(Some(Writer { parquet, rest: Vec::new(), row_bytes: 1, _buffers: hold(bytes) }))
    }

    pub fn write(
        &self,
        mut writer: Writer,
        unsorted: Vec<UnsortedBatches>,
        hold: impl Fn(usize) -> Reservation,
    ) -> Result<()> {
        let width = self.stored.fields().len();
        let mut bytes = 0;
        let mut fingerprints = Vec::new();
        for unsorted in unsorted {
            for batch in &unsorted.batches {
                let stored = &batch.columns()[..width];
                let merged = stored.iter().map(|column| Merge::Min.of_lone_values(column));
                let merged = merged.collect::<Result<_>>()?;
                writer.parquet.write(&RecordBatch::try_new(Arc::clone(&self.stored), merged)?)?;
                writer.row_bytes = writer.row_bytes.max(bytes_of(stored) / batch.num_rows());
                let rest = batch.project(&(width..batch.num_columns()).collect::<Vec<_>>())?;
                bytes += rest.get_array_memory_size();
                writer.rest.push(rest);
            }
            bytes += unsorted.fingerprints.bytes();
            fingerprints.push(unsorted.fingerprints);
        }
        let (full, writer) = if writer.parquet.is_full() {
            (Some(self.close(writer)?), None)
        } else {
            (None, Some(writer))
        };
        let mut state = locked(&self.state);
        state.idle.extend(writer);
        state.written.files.extend(full);
        state.written.fingerprints.extend(fingerprints);
        state.written.held.push(hold(bytes));
        Ok(())
    }

    pub fn close(&self, writer: Writer) -> crate::common::failure::Result<Arc<SpeculativeFile>> {
        let Writer { parquet, rest, row_bytes, .. } = writer;
        let stored = Arc::clone(&self.stored);
        Ok(Arc::new(SpeculativeFile { file: parquet.finish()?, stored, rest, row_bytes }))
    }

    /// What is written, and the writers that are still to close.
    pub fn end(&self) -> (SpeculativeOutput, Vec<Writer>) {
        let state = std::mem::take(&mut *locked(&self.state));
        (state.written, state.idle)
    }
}

impl SpeculativeFile {
    /// Some columns of the components, whose whole `schema` is given.
    pub(super) fn read(&self, schema: &SchemaRef, columns: &[usize]) -> Result<Batches> {
        let location = self.file.location.clone();
        let width = self.stored.fields().len();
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

        let schema = Arc::new(schema.project(columns)?);
        let columns = columns.to_vec();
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
        let mut rest = self.rest.clone().into_iter();
        let mut left = [None, None];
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
