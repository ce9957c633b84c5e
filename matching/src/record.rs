//! A record as one text: its side, and then its normalized values, each after a tab.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::text::push_normalized;

/// A set of columns is a `u32`.
pub const MAX_COLUMNS: usize = 32;
/// A set of sides is a `u16`.
pub const MAX_SIDES: usize = 16;
/// A record keeps so many of its neighbours in each column: those with the lowest hashes.
const MAX_NEIGHBOURS: usize = 64;

/// What is known of the records before any is read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Layout {
    /// The sets that they come from.
    pub sides: Vec<Side>,
    /// The columns of values, each by the names that the sides have for it.
    pub values: Vec<Vec<String>>,
    /// The names of the columns of neighbours, which follow those.
    pub neighbours: Vec<String>,
}

/// One set of records.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Side {
    /// What a report calls it.
    pub name: String,
    /// Whether it holds no entity twice.
    pub is_distinct: bool,
}

impl Layout {
    /// The name of each column of a record.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.values
            .iter()
            .filter_map(|names| names.first())
            .chain(&self.neighbours)
            .map(String::as_str)
    }

    /// The sides that hold no entity twice, with a bit for each.
    pub fn distinct_sides(&self) -> u16 {
        (0..).zip(&self.sides).map(|(index, side)| u16::from(side.is_distinct) << index).sum()
    }

    pub(crate) fn is_distinct(&self, side: u8) -> bool {
        self.sides[usize::from(side)].is_distinct
    }
}

/// Writes one record after another.
#[derive(Default)]
pub struct RecordWriter {
    text: String,
    neighbours: Vec<u64>,
}

impl RecordWriter {
    /// Starts a record.
    pub fn begin(&mut self, side: u8) {
        self.text.clear();
        self.text.push(char::from(b'A' + side));
    }

    /// Adds its next column of values.
    pub fn value(&mut self, value: Option<&str>) {
        self.text.push('\t');
        push_normalized(value.unwrap_or(""), &mut self.text);
    }

    /// Adds its next column of neighbours, given a hash of each.
    pub fn neighbours(&mut self, hashes: impl IntoIterator<Item = u64>) {
        self.neighbours.clear();
        self.neighbours.extend(hashes);
        self.neighbours.sort_unstable();
        self.neighbours.dedup();
        self.text.push('\t');
        for (index, hash) in self.neighbours.iter().take(MAX_NEIGHBOURS).enumerate() {
            // Writing to a string cannot fail.
            let _ = write!(self.text, "{}{hash:x}", if index == 0 { "" } else { " " });
        }
    }

    /// The record so far.
    pub fn text(&self) -> &str {
        &self.text
    }
}

pub(crate) fn side_of(record: &str) -> u8 {
    record.bytes().next().map_or(0, |letter| letter.wrapping_sub(b'A') % MAX_SIDES as u8)
}

pub(crate) fn values_of(record: &str) -> impl Iterator<Item = &str> {
    Pieces { rest: record.get(2..), separator: b'\t' }
}

pub(crate) fn words_of(value: &str) -> impl Iterator<Item = &str> {
    Pieces { rest: Some(value).filter(|value| !value.is_empty()), separator: b' ' }
}

/// `str::split` takes several times as long on such short pieces.
struct Pieces<'a> {
    rest: Option<&'a str>,
    separator: u8,
}

impl<'a> Iterator for Pieces<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let rest = self.rest?;
        let end = rest.bytes().position(|byte| byte == self.separator);
        self.rest = end.map(|end| &rest[end + 1..]);
        Some(&rest[..end.unwrap_or(rest.len())])
    }
}
