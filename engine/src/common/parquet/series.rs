//! Writes batches to as many files in a folder as they need.

use datafusion::arrow::array::RecordBatch;

use super::{ParquetWriter, WrittenFile};
use crate::common::failure::Result;
use crate::common::storage::Location;

pub(crate) struct FileSeries {
    folder: Location,
    open: Option<ParquetWriter>,
    written: Vec<WrittenFile>,
}

impl FileSeries {
    pub fn new(folder: Location) -> Self {
        Self { folder, open: None, written: Vec::new() }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let writer = match &mut self.open {
            Some(writer) => writer,
            None => self.open.insert(ParquetWriter::create(&self.folder, batch.schema())?),
        };
        writer.write(batch)?;
        if let Some(full) = self.open.take_if(|writer| writer.is_full()) {
            self.written.push(full.finish()?);
        }
        Ok(())
    }

    /// The files, in order. There are none if there were no rows.
    pub fn finish(mut self) -> Result<Vec<WrittenFile>> {
        self.written.extend(self.open.map(ParquetWriter::finish).transpose()?);
        Ok(self.written)
    }
}
