//! What a reader of records gives, one at a time.

use crate::common::failure::Result;
use crate::source::input::frame::End;

/// What comes next in a file. Each has its line, from 0.
pub(super) enum Step {
    /// A value for each of the file's columns.
    Values(u64, Vec<Option<String>>),
    /// A reason and an offending value.
    Bad(u64, String, String),
    Note(String),
    End(End),
}

pub(super) type Steps = Box<dyn FnMut() -> Result<Step> + Send>;
