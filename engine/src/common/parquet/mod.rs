//! Writes one Parquet file of a graph.
//!
//! The `parquet` crate writes the file's structure and every nested or unusual column. Flat columns
//! of text, numbers and URIs, which are nearly all of a graph, are encoded here, a batch at a time:
//! the crate's value-by-value encoders took a third of a build's time.

mod checksums;
mod chunk;
mod dictionary;
mod flat;
mod scan;
mod series;
mod sorted;
mod stored;
#[cfg(test)]
mod tests;

use std::io::BufWriter;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::arrow::arrow_writer::{
    ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves,
};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::file::writer::SerializedFileWriter;
use serde::{Deserialize, Serialize};
use table2graph_planner::names::{ENDS, LABELS, URI};

use crate::common::failure::{Failure, Result};
use crate::common::storage::{Location, Output, unique_id};
use checksums::Summing;
use flat::FlatColumn;

pub(crate) use checksums::{CheckedInput, CheckedTail, Tail};
pub(crate) use scan::ParallelScan;
pub(crate) use series::FileSeries;
pub(crate) use sorted::SortedWriter;
pub(crate) use stored::StoredFile;

/// Publishing on an object store copies each file, which S3 does in one request up to 5 GB.
const FILE_BYTES: usize = 1 << 30;
const ROW_GROUP_ROWS: usize = 256 << 10;
/// A row group is held in memory. A wide table's is larger, so that it still has many rows.
const ROW_GROUP_BYTES: usize = 16 << 20;
const ROW_GROUP_BYTES_PER_COLUMN: usize = 32 << 10;
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WrittenFile {
    pub stored: StoredFile,
    /// The values that are not null, in columns that are not a graph's own.
    pub values: u64,
}

impl std::ops::Deref for WrittenFile {
    type Target = StoredFile;

    fn deref(&self) -> &StoredFile {
        &self.stored
    }
}

pub(crate) fn stored_files(files: &[WrittenFile]) -> Vec<StoredFile> {
    files.iter().map(|file| file.stored.clone()).collect()
}

type SummedOutput = BufWriter<Summing<Output>>;

fn summed(output: Output) -> SummedOutput {
    BufWriter::with_capacity(BUFFER_BYTES, Summing::new(output))
}

fn new_file(folder: &Location) -> Result<(Location, Output)> {
    let location = folder.join(&format!("{}.parquet", unique_id()));
    location.create().map(|output| (location, output))
}

/// Writes the checksums and the footer, and finishes the file.
fn finish_file(
    mut file: SerializedFileWriter<SummedOutput>,
    location: Location,
) -> Result<StoredFile> {
    let mut end = || {
        file.flush()?;
        let table = file.inner_mut().get_mut().begin_tail();
        file.write_all(&table)?;
        file.finish()
    };
    let footer = end().map_err(Failure::parquet("write", &location))?;
    // Finishing the file has flushed its buffers.
    let bytes = file.bytes_written() as u64;
    let output = file.inner_mut().get_mut();
    output.inner.finish().map_err(Failure::io("write", &location))?;
    let rows = footer.file_metadata().num_rows() as u64;
    Ok(StoredFile { location, rows, bytes, tail: output.tail() })
}

pub(crate) struct ParquetWriter {
    location: Location,
    file: SerializedFileWriter<SummedOutput>,
    factory: ArrowRowGroupWriterFactory,
    columns: Vec<ColumnEncoder>,
    group_rows: usize,
    values: u64,
}

enum ColumnEncoder {
    Flat(FlatColumn),
    /// The writers of its leaves, in the current row group.
    General(Vec<ArrowColumnWriter>),
}

impl ParquetWriter {
    /// Starts a file of a new name.
    pub fn create(folder: &Location, schema: SchemaRef) -> Result<Self> {
        let (location, output) = new_file(folder)?;
        Self::to(location, output, schema)
    }

    pub fn to(location: Location, output: Output, schema: SchemaRef) -> Result<Self> {
        // Rows are in no order, so the least and greatest values would let a reader skip nothing.
        let settings = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::None);
        let output = summed(output);
        let (file, factory) = ArrowWriter::try_new(output, schema.clone(), Some(settings.build()))
            .and_then(ArrowWriter::into_serialized_writer)
            .map_err(Failure::parquet("write", &location))?;
        let mut columns: Vec<ColumnEncoder> =
            schema.fields().iter().map(|_| ColumnEncoder::General(Vec::new())).collect();
        for (leaf, description) in file.schema_descr().columns().iter().enumerate() {
            let root = file.schema_descr().get_column_root_idx(leaf);
            if let Some(flat) = FlatColumn::new(schema.field(root).data_type(), description) {
                columns[root] = ColumnEncoder::Flat(flat);
            }
        }
        Ok(Self { location, file, factory, columns, group_rows: 0, values: 0 })
    }

    /// The batch must have rows.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.encode(batch).map_err(Failure::parquet("write", &self.location))
    }

    fn encode(&mut self, batch: &RecordBatch) -> Result<(), ParquetError> {
        if self.group_rows == 0
            && self.columns.iter().any(|column| matches!(column, ColumnEncoder::General(_)))
        {
            for (leaf, writer) in self
                .factory
                .create_column_writers(self.file.flushed_row_groups().len())?
                .into_iter()
                .enumerate()
            {
                if let ColumnEncoder::General(writers) =
                    &mut self.columns[self.file.schema_descr().get_column_root_idx(leaf)]
                {
                    writers.push(writer);
                }
            }
        }
        let mut bytes = 0;
        for ((column, field), values) in
            self.columns.iter_mut().zip(batch.schema_ref().fields()).zip(batch.columns())
        {
            if ![URI, ENDS[0], ENDS[1], LABELS].contains(&field.name().as_str()) {
                self.values += (values.len() - values.logical_null_count()) as u64;
            }
            match column {
                ColumnEncoder::Flat(flat) => bytes += flat.add(values)?,
                ColumnEncoder::General(writers) => {
                    compute_leaves(field, values)?
                        .iter()
                        .zip(&mut *writers)
                        .try_for_each(|(leaf, writer)| writer.write(leaf))?;
                    bytes += writers
                        .iter()
                        .map(ArrowColumnWriter::get_estimated_total_bytes)
                        .sum::<usize>();
                }
            }
        }
        self.group_rows += batch.num_rows();
        if self.group_rows >= ROW_GROUP_ROWS || bytes > Self::buffer_bytes(batch.schema_ref()) {
            self.end_row_group()?;
        }
        Ok(())
    }

    fn end_row_group(&mut self) -> Result<(), ParquetError> {
        if std::mem::take(&mut self.group_rows) == 0 {
            return Ok(());
        }
        let mut group = self.file.next_row_group()?;
        for column in &mut self.columns {
            match column {
                ColumnEncoder::Flat(flat) => flat.append_to(&mut group)?,
                ColumnEncoder::General(writers) => writers
                    .drain(..)
                    .try_for_each(|leaf| leaf.close()?.append_to_row_group(&mut group))?,
            }
        }
        group.close().map(drop)
    }

    /// Whether it is time to start another file.
    pub fn is_full(&self) -> bool {
        self.file.bytes_written() > FILE_BYTES
    }

    /// About the most memory that a writer holds.
    pub fn buffer_bytes(schema: &SchemaRef) -> usize {
        ROW_GROUP_BYTES + schema.fields().len() * ROW_GROUP_BYTES_PER_COLUMN
    }

    /// Writes the end of the file, but leaves it to the caller to finish.
    pub fn into_output(mut self) -> Result<Output> {
        let ended = self.end_row_group().and_then(|()| self.file.into_inner());
        let buffered = ended.map_err(Failure::parquet("write", &self.location))?;
        buffered
            .into_inner()
            .map(|summing| summing.inner)
            .map_err(|error| Failure::io("write", &self.location)(error.into_error()))
    }

    pub fn finish(mut self) -> Result<WrittenFile> {
        self.end_row_group().map_err(Failure::parquet("write", &self.location))?;
        Ok(WrittenFile { stored: finish_file(self.file, self.location)?, values: self.values })
    }
}

/// How many rows of some groups take about `bytes` once they are read, from 1 to `most`.
pub(crate) fn batch_rows<'a>(
    groups: impl IntoIterator<Item = &'a RowGroupMetaData>,
    bytes: u64,
    most: u64,
) -> usize {
    let widest = groups.into_iter().map(row_bytes).max().unwrap_or(0);
    (bytes / widest.max(1)).clamp(1, most) as usize
}

/// About how many bytes a row of a group takes once it is read.
pub(crate) fn row_bytes(group: &RowGroupMetaData) -> u64 {
    let text_bytes: i64 =
        group.columns().iter().filter_map(|column| column.unencoded_byte_array_data_bytes()).sum();
    group.total_byte_size().max(text_bytes) as u64 / group.num_rows().max(1) as u64
}
