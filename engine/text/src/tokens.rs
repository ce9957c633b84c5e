//! Bytes that start at a record boundary in; their whole records and non-empty fields out.
//!
//! Empty fields are only counted, so a wide, sparse table costs little more than its values.

use std::ops::Range;

use crate::dialect::{Dialect, Regular};
use crate::fields::{Scanner, unescape};
use crate::masks::{self, Kernel, Level, Simd};

/// One field that is not empty.
#[derive(Debug, Clone, Copy)]
pub struct Cell {
    /// The field's position in its record, from 0.
    pub column: u32,
    /// Where the field starts, before any quote.
    pub start: u32,
    /// Where the field ends, after any quote.
    pub end: u32,
}

/// One record that is not a blank line.
#[derive(Debug, Clone, Copy)]
pub struct Record {
    /// Where the record starts.
    pub start: u32,
    /// Where its terminator is.
    pub end: u32,
    /// How many fields it has, empty ones included.
    pub fields: u32,
    /// How many line breaks come before it in the tokenized bytes.
    pub line: u32,
    pub(crate) first_cell: u32,
    pub(crate) cell_end: u32,
    /// Stripping quotes is not enough to give some value.
    pub(crate) escaped: bool,
    /// Some quotes enclose a line break or are followed by text, as stray ones would be.
    pub is_doubtful: bool,
}

impl Record {
    pub(crate) fn starting(start: u32, line: u32, first_cell: u32) -> Self {
        Self {
            start,
            end: 0,
            fields: 0,
            line,
            first_cell,
            cell_end: 0,
            escaped: false,
            is_doubtful: false,
        }
    }

    /// Its bytes, without the terminator.
    #[inline]
    pub fn written<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start as usize..self.end as usize]
    }
}

impl Cell {
    /// Its bytes, with any quotes.
    #[inline]
    pub fn written<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start as usize..self.end as usize]
    }
}

/// The records of one buffer. Its allocations are reused from one buffer to the next.
#[derive(Debug)]
pub struct Tokens {
    dialect: Dialect,
    simd: Simd,
    keep_quoted_empty: bool,
    records: Vec<Record>,
    cells: Vec<Cell>,
    pub(crate) rest: Rest,
}

/// What follows the last terminator.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Rest {
    pub start: usize,
    pub line: u32,
    /// Where the quote that is still open was opened.
    pub open_quote: Option<usize>,
}

impl Tokens {
    /// With `keep_quoted_empty`, `""` is a cell; otherwise it is as empty as a field with no bytes.
    pub fn new(dialect: Dialect, keep_quoted_empty: bool, simd: Simd) -> Self {
        Self {
            dialect,
            simd,
            keep_quoted_empty,
            records: Default::default(),
            cells: Default::default(),
            rest: Default::default(),
        }
    }

    /// That which it reads.
    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    /// The records found, in order.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// A record's non-empty fields, in order.
    #[inline]
    pub fn cells(&self, record: &Record) -> &[Cell] {
        &self.cells[record.first_cell as usize..record.cell_end as usize]
    }

    /// The first of some records that have a value in each of `fields` fields, with nothing to unescape or doubt.
    /// Returns how many they are, and all their cells.
    #[inline]
    pub fn full_records(&self, records: &[Record], fields: usize) -> (usize, &[Cell]) {
        let is_full = |record: &&Record| {
            record.fields as usize == fields
                && (record.cell_end - record.first_cell) as usize == fields
                && !(record.escaped | record.is_doubtful)
        };
        let count = records.iter().take_while(is_full).count();
        let first = records.first().map_or(0, |record| record.first_cell as usize);
        (count, &self.cells[first..][..count * fields])
    }

    /// A field's value: a part of `bytes` where possible, else unescaped into `scratch`.
    #[inline]
    pub fn value<'a>(
        &self,
        bytes: &'a [u8],
        record: &Record,
        cell: &Cell,
        scratch: &'a mut Vec<u8>,
    ) -> &'a [u8] {
        match self.place(bytes, record, cell) {
            Some(place) => &bytes[place],
            None => unescape(cell.written(bytes), &self.dialect, scratch),
        }
    }

    /// Where a field's value lies in `bytes`, unless it must be unescaped.
    #[inline(always)]
    pub fn place(&self, bytes: &[u8], record: &Record, cell: &Cell) -> Option<Range<usize>> {
        let (start, end) = (cell.start as usize, cell.end as usize);
        let Dialect { quote, escape, skips_spaces, .. } = self.dialect;
        match (Some(bytes[start]) == quote, record.escaped) {
            (true, escaped) => (!escaped).then(|| start + 1..end - 1),
            (false, true) if skips_spaces || escape.is_some() => None,
            (false, _) => Some(start..end),
        }
    }

    /// Finds the terminated records of `bytes`. `after_cr` says that the byte before was a CR.
    pub(crate) fn fill(&mut self, bytes: &[u8], after_cr: bool) {
        assert!(bytes.len() < u32::MAX as usize, "offsets are 32 bits wide");
        self.records.clear();
        self.cells.clear();
        let Some(dialect) = self.dialect.regular() else {
            let scanner = Scanner::new(&self.dialect, bytes, self.keep_quoted_empty);
            self.rest = scanner.scan(after_cr, &mut self.records, &mut self.cells);
            return;
        };
        // SAFETY: a `Simd` is made only for instructions that the processor has.
        unsafe {
            match self.simd.0 {
                Level::Portable => self.scan::<masks::Portable>(dialect, bytes, after_cr),
                #[cfg(target_arch = "x86_64")]
                Level::Sse2 => self.scan::<masks::Sse2>(dialect, bytes, after_cr),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => self.scan_avx2(dialect, bytes, after_cr),
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,pclmulqdq,bmi1,bmi2,lzcnt,popcnt")]
    unsafe fn scan_avx2(&mut self, dialect: Regular, bytes: &[u8], after_cr: bool) {
        // SAFETY: this function's features are the kernel's.
        unsafe { self.scan::<masks::Avx2>(dialect, bytes, after_cr) }
    }

    /// The caller must know that the processor has `K`'s instructions.
    #[inline(always)]
    unsafe fn scan<K: Kernel>(&mut self, dialect: Regular, bytes: &[u8], after_cr: bool) {
        let (blocks, tail) = bytes.as_chunks::<64>();
        let mut padded = [0; 64];
        padded[..tail.len()].copy_from_slice(tail);
        let quoted_empty_is_empty = if self.keep_quoted_empty { 0 } else { u64::MAX };

        // The masks of the block before. The input starts as if after a separator.
        let mut last_separators = 1 << 63;
        let mut last_closers = 0;
        let mut last_inside = 0;
        let mut ends_in_indent = false;
        let mut last_cr = u64::from(after_cr) << 63;
        let mut field_start = 0u32;
        let mut column = 0u32;
        let mut line = 0u32;
        let mut record = Record::starting(0, 0, 0);

        for index in 0..=blocks.len() {
            let base = index as u32 * 64;
            let (block, real) = match blocks.get(index) {
                Some(block) => (block, u64::MAX),
                None => (&padded, (1 << tail.len()) - 1),
            };
            // SAFETY: the caller's promise.
            let masks = unsafe { K::classify(block, dialect) };
            let newlines = masks.cr | masks.lf;
            let mut quotes = masks.quote & real;

            // SAFETY: the caller's promise.
            let spaces = if dialect.skips_spaces { unsafe { K::equal(block, b' ') } } else { 0 };

            // Assume that every quote opens or closes. One that would open in mid-field is text:
            // forget the first such, since it flips the meaning of all that follow, and try again.
            let (inside, separators, closers, indented) = loop {
                // SAFETY: the caller's promise.
                let inside = unsafe { K::prefix_xor(quotes) } ^ ((last_inside as i64) >> 63) as u64;
                let separators = (masks.delimiter | newlines) & !inside & real;
                let closers = quotes & !inside;
                let mut may_open = after(separators | closers, last_separators | last_closers, 1);
                let mut indented = (0, false);
                if dialect.skips_spaces {
                    // The carry of the sum runs through the spaces that start a field.
                    let starts = after(separators, last_separators, 1) & spaces;
                    let (sum, carry) = spaces.overflowing_add(starts | u64::from(ends_in_indent));
                    indented = (sum & !spaces, carry);
                    may_open |= indented.0;
                }
                let stray = quotes & inside & !may_open;
                if stray == 0 {
                    break (inside, separators, closers, indented);
                }
                quotes ^= stray & stray.wrapping_neg();
            };

            let after_closer = after(closers, last_closers, 1);
            let quoted_empty = after_closer & after(separators, last_separators, 3);
            let empty =
                after(separators, last_separators, 1) | quoted_empty & quoted_empty_is_empty;
            let escapes = after_closer & !separators & real | indented.0 & quotes;
            let doubts = escapes & !quotes | newlines & inside;
            let breaks = masks.cr | masks.lf & !after(masks.cr, last_cr, 1);
            let mut cells = separators & !empty;
            let mut terminators = separators & newlines;

            // Narrow tables mostly have no empty field, so that each separator simply ends a cell.
            let is_dense = terminators != 0
                && cells == separators
                && breaks == terminators
                && escapes | doubts == 0;
            while is_dense && cells != 0 {
                let end = base + cells.trailing_zeros();
                self.cells.push(Cell { column, start: field_start, end });
                column += 1;
                field_start = end + 1;
                if terminators & cells & cells.wrapping_neg() != 0 {
                    let cell_end = self.cells.len() as u32;
                    self.records.push(Record { end, fields: column, cell_end, ..record });
                    line += 1;
                    column = 0;
                    record = Record::starting(end + 1, line, cell_end);
                }
                cells &= cells - 1;
            }

            // Each round takes the block's bytes up to and including the next terminator.
            let mut todo = if is_dense { 0 } else { u64::MAX };
            while todo != 0 {
                let span = todo & (terminators ^ terminators.wrapping_sub(1));
                record.escaped |= escapes & span != 0;
                record.is_doubtful |= doubts & span != 0;
                let mut here = cells & span;
                cells &= !span;
                while here != 0 {
                    let before = separators & !here & (here - 1);
                    let start =
                        if before == 0 { field_start } else { base + 64 - before.leading_zeros() };
                    self.cells.push(Cell {
                        column: column + (before & span).count_ones(),
                        start,
                        end: base + here.trailing_zeros(),
                    });
                    here &= here - 1;
                }
                column += (separators & span).count_ones();
                line += (breaks & span).count_ones();
                if terminators == 0 {
                    break;
                }
                record.end = base + terminators.trailing_zeros();
                record.fields = column;
                record.cell_end = self.cells.len() as u32;
                if record.end > record.start {
                    self.records.push(record);
                }
                record = Record::starting(record.end + 1, line, record.cell_end);
                column = 0;
                todo &= !span;
                terminators &= terminators - 1;
            }

            if separators != 0 {
                field_start = base + 64 - separators.leading_zeros();
            }
            last_separators = separators;
            last_closers = closers;
            last_inside = inside;
            ends_in_indent = indented.1;
            last_cr = masks.cr;
        }
        self.rest = Rest {
            start: record.start as usize,
            line: record.line,
            open_quote: (last_inside >> 63 == 1).then_some(field_start as usize),
        };
    }
}

/// Marks the bytes that lie `distance` after a marked byte of this block or the one before.
#[inline(always)]
fn after(mask: u64, last: u64, distance: u32) -> u64 {
    mask << distance | last >> (64 - distance)
}
