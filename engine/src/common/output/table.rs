//! Rows in aligned columns, printed as they come.
//!
//! The first rows are held to find the columns' widths. After those, a column widens when a longer
//! value comes. Nothing is cut unless the table has a greatest width, and then a note says so.

use std::iter::repeat_n;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::counted;
use super::rows::printable;

const HELD_CELLS: usize = 200_000;
const HELD_BYTES: usize = 8 << 20;
/// A column is left out rather than made narrower than this.
const MIN_CUT_WIDTH: usize = 12;
/// The rule before a cell, and the spaces around it.
const CELL_MARGIN: usize = 3;

pub(super) struct TextTable {
    /// Of each column's longest value.
    widths: Vec<usize>,
    /// Of the columns as they were last printed, which may be only the first few.
    shown: Vec<usize>,
    pub most_width: Option<usize>,
    /// The cells that are not printed yet, row after row. At first they start with the header.
    held: Vec<String>,
    held_bytes: usize,
    has_header: bool,
}

impl TextTable {
    pub fn new(names: &[String]) -> Self {
        let mut table = Self {
            widths: vec![0; names.len()],
            shown: Vec::new(),
            most_width: None,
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

    /// Shows as many columns as fit, and takes what is still too much from the widest.
    fn fit(&mut self) {
        let Some(most) = self.most_width else { return self.shown.clone_from(&self.widths) };
        let total = |widths: &[usize], cap: usize| {
            1 + widths.iter().map(|width| cap.min(*width) + CELL_MARGIN).sum::<usize>()
        };
        let fits = |count: &usize| total(&self.widths[..*count], MIN_CUT_WIDTH) <= most;
        let count = match self.has_header {
            true => self.shown.len(),
            false => (1..=self.widths.len()).take_while(fits).last().unwrap_or(1),
        };
        let widths = &self.widths[..count.min(self.widths.len())];
        let longest = widths.iter().copied().max().unwrap_or(0).min(most);
        let cap = (1..=longest).rev().find(|&cap| total(widths, cap) <= most).unwrap_or(1);
        self.shown = widths.iter().map(|width| cap.min(*width)).collect();
    }

    /// Gives `print` each line of the rows that are held.
    pub fn print<E>(&mut self, print: &mut impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.fit();
        let held = std::mem::take(&mut self.held);
        let mut line = Vec::new();
        for row in held.chunks(self.widths.len().max(1)) {
            line.clear();
            for (cell, &width) in row.iter().zip(&self.shown) {
                let cut = (cell.width() > width).then(|| cut(cell, width));
                let cell = cut.as_ref().unwrap_or(cell);
                line.extend_from_slice(b"| ");
                line.extend_from_slice(cell.as_bytes());
                line.extend(repeat_n(b' ', width.saturating_sub(cell.width()) + 1));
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

    fn border(&self) -> Vec<u8> {
        let columns =
            self.shown.iter().flat_map(|width| [b'+'].into_iter().chain(repeat_n(b'-', width + 2)));
        columns.chain(*b"+\n").collect()
    }

    /// The last border, and a note of what did not fit.
    pub fn end(&self) -> Vec<u8> {
        let note = match self.widths.len() - self.shown.len() {
            _ if self.shown == self.widths => return self.border(),
            0 => "Long values are cut.".to_owned(),
            hidden => format!("Not shown: {}.", counted(hidden as u64, "column")),
        };
        let remedy = "--format csv has everything.";
        let is_one_line = self.most_width.is_none_or(|most| note.len() + remedy.len() < most);
        let note = format!("{note}{}{remedy}\n", if is_one_line { ' ' } else { '\n' });
        [self.border(), note.into_bytes()].concat()
    }
}

/// The start of a text, and an ellipsis.
fn cut(text: &str, width: usize) -> String {
    let mut used = 1;
    let start = text.chars().take_while(|c| {
        used += c.width().unwrap_or(0);
        used <= width
    });
    start.chain(['…']).collect()
}
