//! The unit of a scan: the part of a file that one task reads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::stream::ListedFile;

/// A part of one file. A reader needs only the file itself, and a scan also its layout.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Split<File = ListedFile> {
    pub file: File,
    /// In text and in stored files, a range of bytes. In Parquet and Arrow, its row groups.
    pub range: Range<u64>,
    /// Its rows' `$row` is this plus their line in the split, from 0.
    pub row: i64,
    /// The most lines that it can have. The next split's `row` lies beyond them.
    pub room: u64,
    /// The `row_id()` of its first row. For text it is known only after counting.
    pub first_row_id: i64,
    /// How many of its rows to read, if not all.
    pub limit: Option<usize>,
}

impl<File> Split<File> {
    pub fn with_file<Other>(self, file: Other) -> Split<Other> {
        Split {
            file,
            range: self.range,
            row: self.row,
            room: self.room,
            first_row_id: self.first_row_id,
            limit: self.limit,
        }
    }
}
