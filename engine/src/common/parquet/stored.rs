//! A Parquet file that Table2Graph wrote, and that must still be as it was written.

use std::io;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::reader::Length;
use serde::{Deserialize, Serialize};

use super::checksums::{CheckedInput, Damage, Tail};
use crate::common::failure::{Failure, Result};
use crate::common::storage::{Input, Location};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StoredFile {
    pub location: Location,
    pub rows: u64,
    pub bytes: u64,
    /// The first graphs were written without checksums.
    pub tail: Option<Tail>,
}

impl StoredFile {
    /// Checks only its size.
    pub fn open_unchecked(&self) -> Result<Input> {
        let location = &self.location;
        let file = location.open().map_err(|mut failure| {
            if failure.io_kind() == Some(io::ErrorKind::NotFound) {
                failure.cause =
                    "it is missing, as after a rebuild of the graph; if so, run this again".into();
            }
            failure
        })?;
        if file.len() != self.bytes {
            let sizes = format!("{} bytes where the manifest says {}", file.len(), self.bytes);
            return Err(Failure::data(format!("{location} has {sizes}")).help(REMEDY));
        }
        Ok(file)
    }

    pub fn open(&self) -> Result<CheckedInput> {
        CheckedInput::new(self.open_unchecked()?, self.tail).map_err(self.unreadable())
    }

    pub fn reader(&self) -> Result<ParquetRecordBatchReaderBuilder<CheckedInput>> {
        ParquetRecordBatchReaderBuilder::try_new(self.open()?).map_err(self.unreadable())
    }

    pub fn schema(&self) -> Result<SchemaRef> {
        Ok(Arc::new(Schema::new(self.reader()?.schema().fields().clone())))
    }

    pub fn unreadable(&self) -> impl Fn(ParquetError) -> Failure + use<> {
        let file = self.clone();
        move |error| {
            let failure = Failure::parquet("read", &file.location)(error);
            // A reader of batches passes a cause on only as text, so the checksums are asked again.
            match failure.is_data().then(|| file.damage()).flatten() {
                Some(damage) => {
                    Failure::data(format!("{} is damaged: {damage}", file.location)).help(REMEDY)
                }
                None => failure,
            }
        }
    }

    fn damage(&self) -> Option<Damage> {
        let input = self.open_unchecked().ok().filter(|_| self.tail.is_some())?;
        match CheckedInput::new(input, self.tail).and_then(|file| file.check_all()) {
            Err(ParquetError::External(cause)) => cause.downcast().ok().map(|damage| *damage),
            _ => None,
        }
    }
}

const REMEDY: &str = "copy or build the graph again";
