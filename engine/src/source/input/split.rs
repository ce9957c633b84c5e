//! The unit of a scan: the part of a file that one task reads.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::feed::Feed;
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
    /// The blocks of a whole file, if other splits in this process share them with it.
    #[serde(skip)]
    pub feed: Option<Arc<Feed>>,
}

impl<File> Split<File> {
    /// All of a file, as the first of its source.
    pub fn whole(file: File) -> Self {
        Self {
            file,
            range: 0..u64::MAX,
            row: 0,
            room: u64::MAX,
            first_row_id: 0,
            limit: None,
            feed: None,
        }
    }

    pub fn with_file<Other>(self, file: Other) -> Split<Other> {
        Split {
            file,
            range: self.range,
            row: self.row,
            room: self.room,
            first_row_id: self.first_row_id,
            limit: self.limit,
            feed: self.feed,
        }
    }
}
