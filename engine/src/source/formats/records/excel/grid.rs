//! The cells of a sheet that hold something, and its merged ranges.

use std::borrow::Cow;
use std::ops::RangeInclusive;

/// A cell's content. Anything but text is held as canonical text, whatever its display format.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Value {
    Text(Box<str>),
    Number(f64),
    /// A date, a time or both, in ISO 8601.
    Time(Box<str>),
    /// Such as `#DIV/0!`.
    Error(Box<str>),
    /// A formula with no saved result.
    Uncomputed,
}

impl Value {
    /// `None` unless it has a value.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Text(text) | Self::Time(text) => Some(Cow::Borrowed(text)),
            Self::Number(number) => Some(number.to_string().into()),
            Self::Error(_) | Self::Uncomputed => None,
        }
    }

    /// Whether its text could be misread under a column's `format`.
    pub fn has_own_format(&self) -> bool {
        match self {
            Self::Number(number) => number.fract() != 0.0,
            other => matches!(other, Self::Time(_)),
        }
    }

    /// A length of time, or a time of day.
    pub fn duration(milliseconds: i64) -> Self {
        let sign = if milliseconds < 0 { "-" } else { "" };
        Self::Time(format!("{sign}{}", clock(milliseconds.unsigned_abs())).into())
    }
}

pub(super) fn clock(milliseconds: u64) -> String {
    let seconds = milliseconds / 1000;
    let fraction = format!(".{:03}", milliseconds % 1000);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// Rows and columns count from 0.
#[derive(Debug, Clone)]
pub(super) struct Cell {
    pub row: u32,
    pub column: u32,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub(super) struct Merge {
    pub rows: RangeInclusive<u32>,
    pub columns: RangeInclusive<u32>,
}

#[derive(Debug, Default)]
pub(super) struct Grid {
    /// Row by row, from the left.
    pub cells: Vec<Cell>,
    /// By their first row.
    pub merges: Vec<Merge>,
}

impl Grid {
    pub fn new(mut cells: Vec<Cell>, mut merges: Vec<Merge>) -> Self {
        cells.retain(|cell| !matches!(&cell.value, Value::Text(text) if text.is_empty()));
        if !cells.is_sorted_by_key(|cell| (cell.row, cell.column)) {
            cells.sort_by_key(|cell| (cell.row, cell.column));
        }
        merges.sort_by_key(|merge| *merge.rows.start());
        Self { cells, merges }
    }

    pub fn get(&self, row: u32, column: u32) -> Option<&Value> {
        let found = self.cells.binary_search_by_key(&(row, column), |cell| (cell.row, cell.column));
        found.ok().map(|index| &self.cells[index].value)
    }

    pub fn value_of(&self, merge: &Merge) -> Option<&Value> {
        self.get(*merge.rows.start(), *merge.columns.start())
    }

    /// The index of the first cell in that row or below it.
    pub fn start_of(&self, row: u32) -> usize {
        self.cells.partition_point(|cell| cell.row < row)
    }

    /// The cells of each row that has some, from one cell on.
    pub fn rows(&self, start: usize) -> impl Iterator<Item = &[Cell]> {
        self.cells[start..].chunk_by(|a, b| a.row == b.row)
    }
}

/// A cell's name, such as `AB12`.
pub(super) fn address(row: u32, column: u32) -> String {
    let places = std::iter::successors(Some(column), |place| (place / 26).checked_sub(1));
    let letters: Vec<char> = places.map(|place| char::from(b'A' + (place % 26) as u8)).collect();
    format!("{}{}", String::from_iter(letters.iter().rev()), u64::from(row) + 1)
}
