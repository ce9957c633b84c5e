//! Rows in aligned columns, printed as they come.
//!
//! The first rows are held to find the columns' widths. After those, a column widens when a longer
//! value comes, so that no value is ever cut.

use std::iter::repeat_n;

use unicode_width::UnicodeWidthStr;

use super::rows::printable;

const HELD_CELLS: usize = 200_000;
const HELD_BYTES: usize = 8 << 20;

pub(super) struct TextTable {
    widths: Vec<usize>,
    /// The cells that are not printed yet, row after row. At first they start with the header.
    held: Vec<String>,
    held_bytes: usize,
    has_header: bool,
}

impl TextTable {
    pub fn new(names: &[String]) -> Self {
        let mut table = Self {
            widths: vec![0; names.len()],
            held: Vec::new(),
            held_bytes: 0,
            has_header: false,
        };
        table.add(names.iter().map(|name| Some(name.as_str())));
        table
    }

    pub fn add<'a>(&mut self, row: impl Iterator<Item = Option<&'a str>>) {
        for (cell, width) in row.zip(&mut self.widths) {
            let cell = printable(cell.unwrap_or(""));
            *width = cell.width().max(*width);
            self.held_bytes += cell.len();
            self.held.push(cell);
        }
    }

    pub fn is_full(&self) -> bool {
        self.held.len() >= HELD_CELLS || self.held_bytes >= HELD_BYTES
    }

    /// Gives `print` each line of the rows that are held.
    pub fn print<E>(&mut self, print: &mut impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let held = std::mem::take(&mut self.held);
        let mut line = Vec::new();
        for row in held.chunks(self.widths.len().max(1)) {
            line.clear();
            for (cell, width) in row.iter().zip(&self.widths) {
                line.extend_from_slice(b"| ");
                line.extend_from_slice(cell.as_bytes());
                line.extend(repeat_n(b' ', width - cell.width() + 1));
            }
            line.extend_from_slice(b"|\n");
            match std::mem::replace(&mut self.has_header, true) {
                true => print(&line)?,
                false => print(&[self.border(), line.clone(), self.border()].concat())?,
            }
        }
        self.held_bytes = 0;
        Ok(())
    }

    pub fn border(&self) -> Vec<u8> {
        let columns = self
            .widths
            .iter()
            .flat_map(|width| [b'+'].into_iter().chain(repeat_n(b'-', width + 2)));
        columns.chain(*b"+\n").collect()
    }
}
