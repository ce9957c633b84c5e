//! A file's header: its names, and its repeats further down.

use std::io::Read;

use table2graph_text::{Dialect, Record, Records, Simd, Tokens};

use crate::common::failure::{Failure, Result, RowLocation};
use crate::source::input::charset::{self, Charset, ENCODING_HELP};
use crate::source::input::frame::{MAX_RECORD_BYTES, describe};
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::ListedFile;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The first record that has a value.
pub(super) struct FirstRecord {
    pub offset: u64,
    /// In its file, from 1.
    pub line: u64,
    pub fields: usize,
    pub has_quotes: bool,
    values: Vec<(usize, Vec<u8>)>,
}

impl FirstRecord {
    /// `None` if the text has none.
    pub fn read(
        text: impl Read,
        dialect: &Dialect,
        file: &ListedFile,
        lines_above: u64,
    ) -> Result<Option<Self>> {
        let tokens = Tokens::new(dialect.clone(), true, Simd::best());
        let mut records = Records::new(text, tokens, 4096, MAX_RECORD_BYTES);
        loop {
            match records.advance() {
                Ok(true) => {}
                Ok(false) => return Ok(None),
                Err(error) => {
                    let (line, problem) = describe(error, file)?;
                    return Err(problem.at(RowLocation::line(&file.name, lines_above + line + 1)));
                }
            }
            let (tokens, bytes) = (records.tokens(), records.bytes());
            let Some(first) = tokens.records().iter().find(|each| !tokens.cells(each).is_empty())
            else {
                continue;
            };
            let cells = tokens.cells(first).iter();
            let value = |cell| tokens.value(bytes, first, cell, &mut Vec::new()).to_vec();
            return Ok(Some(Self {
                offset: records.offset() + u64::from(first.start),
                line: lines_above + records.line() + u64::from(first.line) + 1,
                fields: first.fields as usize,
                has_quotes: cells.clone().any(|cell| Some(cell.written(bytes)[0]) == dialect.quote),
                values: cells.map(|cell| (cell.column as usize, value(cell))).collect(),
            }));
        }
    }

    /// Its values, as a header's.
    pub fn names(
        &self,
        file: &ListedFile,
        charset: &Charset,
        inspector: &mut Inspector<'_>,
    ) -> Result<Vec<String>> {
        let mut names = vec![String::new(); self.fields];
        for (column, bytes) in &self.values {
            let name = charset.repair(file, bytes)?.filter(|name| !name.contains('\0'));
            let name = name.ok_or_else(|| {
                Failure::data(format!("the header is not {} text", charset.name()))
                    .help(ENCODING_HELP)
                    .at(RowLocation::line(&file.name, self.line))
            })?;
            if name.as_bytes() != bytes {
                inspector.note(charset::note(file));
            }
            names[*column] = name.into_owned();
        }
        Ok(names)
    }
}

/// The names in a file that holds only a header.
pub(super) fn names_in(
    file: &ListedFile,
    dialect: &Dialect,
    inspector: &mut Inspector<'_>,
) -> Result<Vec<String>, InspectError> {
    let charset = inspector.charset(file, None)?;
    let Some(first) = FirstRecord::read(charset.text(file)?, dialect, file, 0)? else {
        let help = "write the columns' names in it, on one line, with the data's delimiter";
        return Err(inspector.diagnostic(format!("{} holds no header", file.name), help));
    };
    Ok(first.names(file, &charset, inspector)?)
}

/// Finds the records that repeat a header, as they do in files that were joined end to end.
pub(super) struct Repeats {
    names: Vec<String>,
    /// A bit for each pair of bytes that such a record may start with, after any quote.
    starts: Box<[u64; 1024]>,
    quote: Option<u8>,
}

#[derive(PartialEq)]
pub(super) enum Repeat {
    Same,
    Reordered,
}

impl Repeats {
    pub fn new(names: &[String], quote: Option<u8>) -> Self {
        let mut starts = Box::new([0; 1024]);
        let mark = (!names.is_empty()).then_some(BYTE_ORDER_MARK);
        for name in names.iter().map(String::as_bytes).chain(mark) {
            for second in name.get(1).map_or(0..=u8::MAX, |&second| second..=second) {
                let pair = usize::from(u16::from_le_bytes([name[0], second]));
                starts[pair / 64] |= 1 << (pair % 64);
            }
        }
        Self { names: names.to_vec(), starts, quote }
    }

    /// Whether the names are too few or too short to tell a repeat from a row of the same values.
    pub fn could_be_values(&self) -> bool {
        self.names.len() == 1 || self.names.iter().all(|name| name.chars().count() == 1)
    }

    #[inline]
    pub fn find(&self, tokens: &Tokens, bytes: &[u8], record: &Record) -> Option<Repeat> {
        let start = tokens.cells(record).first()?.start as usize;
        let start = start + usize::from(Some(bytes[start]) == self.quote);
        let pair = usize::from(u16::from_le_bytes(*bytes[start..].first_chunk()?));
        (self.starts[pair / 64] >> (pair % 64) & 1 == 1).then_some(())?;
        self.compare(tokens, bytes, record)
    }

    #[inline(never)]
    fn compare(&self, tokens: &Tokens, bytes: &[u8], record: &Record) -> Option<Repeat> {
        let cells = Some(tokens.cells(record)).filter(|cells| cells.len() == self.names.len())?;
        let mut positions = Vec::new();
        let mut scratch = Vec::new();
        for (column, cell) in cells.iter().enumerate() {
            let value = tokens.value(bytes, record, cell, &mut scratch);
            // After a mark, a quote opens no field.
            let value = match value.strip_prefix(BYTE_ORDER_MARK).unwrap_or(value) {
                [first, inner @ .., last] if first == last && Some(*first) == self.quote => inner,
                other => other,
            };
            let is_named = |at: &usize| self.names[*at].as_bytes() == value.trim_ascii();
            positions.push([column].into_iter().chain(0..cells.len()).find(is_named)?);
        }
        let is_same = positions.iter().copied().eq(0..cells.len());
        positions.sort_unstable();
        positions.dedup();
        (positions.len() == cells.len()).then_some(if is_same {
            Repeat::Same
        } else {
            Repeat::Reordered
        })
    }
}
