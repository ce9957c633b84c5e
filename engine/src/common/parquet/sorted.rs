//! Writes sorted rows to files in which a reader finds a value by reading a few small pages.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::schema::types::ColumnPath;
use table2graph_planner::names::{ENDS, URI};

use super::stored::StoredFile;
use super::{
    FILE_BYTES, ROW_GROUP_BYTES, ROW_GROUP_ROWS, SummedOutput, finish_file, new_file, summed,
};
use crate::common::failure::{Failure, Result};
use crate::common::storage::Location;

const PAGE_ROWS: usize = 512;
/// A look-up reads a file's whole list of pages, so a file has no more than about this many.
const FILE_PAGES: usize = 16 << 10;

/// One file, sorted by one of its columns.
pub(crate) struct SortedWriter {
    location: Location,
    writer: ArrowWriter<SummedOutput>,
    by: usize,
    /// The first and the last value of that column.
    range: [ArrayRef; 2],
    cells: usize,
}

impl SortedWriter {
    /// Starts a file of a new name, for rows like `first`, which it does not write yet.
    pub fn create(folder: &Location, first: &RecordBatch, by: &str) -> Result<Self> {
        let (location, output) = new_file(folder)?;
        // A dictionary is one large page that every look-up would have to read.
        let settings = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_write_batch_size(PAGE_ROWS)
            .set_data_page_row_count_limit(PAGE_ROWS)
            .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
            .set_statistics_enabled(EnabledStatistics::None)
            .set_column_statistics_enabled(ColumnPath::from(by), EnabledStatistics::Page);
        let hashes = [URI, ENDS[0], ENDS[1]].into_iter().filter(|name| *name == URI || *name != by);
        let settings = hashes.fold(settings, |settings, name| {
            settings.set_column_compression(ColumnPath::from(name), Compression::UNCOMPRESSED)
        });
        let writer = ArrowWriter::try_new(summed(output), first.schema(), Some(settings.build()))
            .map_err(Failure::parquet("write", &location))?;
        let by = first.schema().index_of(by)?;
        let value = first.column(by).slice(0, 1);
        Ok(Self { location, writer, by, range: [value.clone(), value], cells: 0 })
    }

    /// The batch must have rows.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.range[1] = batch.column(self.by).slice(batch.num_rows() - 1, 1);
        self.cells += batch.num_rows() * batch.num_columns();
        let written = self.writer.write(batch).and_then(|()| {
            if self.writer.in_progress_size() > ROW_GROUP_BYTES {
                self.writer.flush()
            } else {
                Ok(())
            }
        });
        written.map_err(Failure::parquet("write", &self.location))
    }

    pub fn is_full(&self) -> bool {
        self.cells >= FILE_PAGES * PAGE_ROWS || self.writer.bytes_written() > FILE_BYTES
    }

    /// The file, and its first and last value.
    pub fn finish(self) -> Result<(StoredFile, [ArrayRef; 2])> {
        let flushed = self.writer.into_serialized_writer();
        let (file, _) = flushed.map_err(Failure::parquet("write", &self.location))?;
        Ok((finish_file(file, self.location)?, self.range))
    }
}
