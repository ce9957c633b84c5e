//! The parsers for delimited text, JSON and text by pattern.
//!
//! [`outline`] finds how a file is delimited, and [`Matcher`] takes [`Lines`] apart. The tokenizer
//! classifies 64 bytes at a time: [`Tokens`] finds records and their non-empty fields, [`Records`] feeds it from a reader, and
//! [`first_record_from`] finds the exact record boundary after any offset, so that the ranges of
//! one file can be read in parallel.
//!
//! The rules are those of the `csv` crate. LF, CR and CRLF end a record, and blank lines are
//! skipped. A quote opens a field only as its first byte; elsewhere it is text. Inside quotes, a
//! doubled quote is one quote. A backslash is never special. The one difference is that a quote
//! that never closes is an error.

mod boundary;
mod dialect;
mod json;
mod lines;
mod masks;
mod outline;
mod patterns;
mod records;
#[cfg(test)]
mod tests;
mod tokens;

pub use boundary::{first_record_from, late_record_start};
pub use dialect::Dialect;
pub use json::{
    Interest, JsonError, JsonItems, JsonParser, JsonPaths, Kind, MAX_JSON_DEPTH, PathId, Token,
};
pub use lines::Lines;
pub use masks::Simd;
pub use outline::{Hints, Outline, Row, header_row, outline};
pub use patterns::{Matcher, Outcome, Pattern, Role};
pub use records::{ReadError, Records, line_breaks};
pub use tokens::{Cell, Record, Tokens};
