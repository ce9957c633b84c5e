//! A Parquet file that Table2Graph wrote, and that must still be as it was written.

use std::io;

use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::reader::Length;
use serde::{Deserialize, Serialize};

use super::checksums::{CheckedInput, DAMAGED, Tail};
use crate::common::error::{Error, Result};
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
        let file = location.open().map_err(|error| match error {
            Error::Storage { action, cause } if cause.kind() == io::ErrorKind::NotFound => {
                let gone = "it is missing, as after a rebuild of the graph; if so, run this again";
                Error::Storage { action, cause: io::Error::new(cause.kind(), gone).into() }
            }
            other => other,
        })?;
        if file.len() != self.bytes {
            let sizes = format!("{} bytes where the manifest says {}", file.len(), self.bytes);
            return Err(Error::Data(format!("{location} has {sizes}\n  help: {REMEDY}")));
        }
        Ok(file)
    }

    pub fn open(&self) -> Result<CheckedInput> {
        CheckedInput::new(self.open_unchecked()?, self.tail).map_err(self.unreadable())
    }

    pub fn reader(&self) -> Result<ParquetRecordBatchReaderBuilder<CheckedInput>> {
        ParquetRecordBatchReaderBuilder::try_new(self.open()?).map_err(self.unreadable())
    }

    pub fn unreadable(&self) -> impl Fn(ParquetError) -> Error + use<> {
        let location = self.location.clone();
        move |error| {
            // A reader of batches passes a cause on only as text.
            let text = error.to_string();
            match text.find(DAMAGED) {
                Some(at) => Error::Data(format!("{location} {}\n  help: {REMEDY}", &text[at..])),
                None => Error::parquet("read", &location)(error),
            }
        }
    }
}

const REMEDY: &str = "copy or build the graph again";
