//! Tells stray quotes from those that enclose a field, and so which quoting a file has.

use std::io::Read;

use crate::dialect::Dialect;
use crate::fields::quoted_parts;
use crate::records::{ReadError, Records};
use crate::tokens::{Cell, Record, Tokens};

/// How some quotes in a record look as if they were not meant to enclose a field. The worst is last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stray {
    /// Text follows a closing quote, within one line.
    BeforeText,
    /// They are well formed, but the lines within them look like rows.
    AroundRows,
    /// They enclose a line break, and text follows them.
    AroundLinesBeforeText,
    /// The lines within them look like rows, and the record is malformed.
    Swallowing,
}

impl Tokens {
    /// Examines a [doubtful](Record::is_doubtful) record of a table with so many fields.
    pub fn stray(&self, bytes: &[u8], record: &Record, fields: usize) -> Option<Stray> {
        let dialect = self.dialect();
        let stray = |cell: &Cell| {
            let [inner, after] = quoted_parts(cell.written(bytes), dialect)?;
            let is_followed = !after.trim_ascii().is_empty();
            let is_break = |byte: &u8| matches!(byte, b'\r' | b'\n');
            let Some(first_break) = inner.iter().position(is_break) else {
                return is_followed.then_some(Stray::BeforeText);
            };
            let width = |line: &[u8]| dialect.delimiter.count_in(line) + 1;
            let mut later = inner[first_break..].rsplit(is_break);
            let looks_like_rows = cell.column as usize + width(&inner[..first_break]) == fields
                && later.next().is_some_and(|last| width(last) <= fields)
                && later.all(|line| line.is_empty() || width(line) == fields);
            // Any first line of a last field looks like the end of a row.
            let has_delimiter = dialect.delimiter.count_in(inner) > 0;
            match (looks_like_rows && (has_delimiter || fields == 1), is_followed) {
                (true, false) if record.fields as usize == fields => Some(Stray::AroundRows),
                (true, _) => Some(Stray::Swallowing),
                (false, _) => is_followed.then_some(Stray::AroundLinesBeforeText),
            }
        };
        self.cells(record).iter().filter_map(stray).max()
    }

    /// Whether a field is in quotes that no writer needs to add.
    pub fn is_needlessly_quoted(&self, bytes: &[u8], cell: &Cell) -> bool {
        let Some([inner, _]) = quoted_parts(cell.written(bytes), self.dialect()) else {
            return false;
        };
        // Spreadsheets quote a comma whatever the delimiter is.
        let is_special =
            |&byte: &u8| b",\r\n".contains(&byte) || Some(byte) == self.dialect().quote;
        !inner.iter().any(is_special) && self.dialect().delimiter.count_in(inner) == 0
    }
}

/// What reading some text in one dialect shows of its quotes.
#[derive(Debug, Default, Clone, Copy)]
pub struct Evidence {
    /// Records with stray quotes, or with one that never closes.
    strays: u64,
    /// Unquoted fields that hold a quote, which a writer that quotes would have enclosed.
    bare: u64,
    /// The quoted fields of the other records.
    quoted: u64,
    /// Those of them that hold a doubled quote, a delimiter or a line break.
    needed: u64,
    /// Records with the wrong number of fields.
    misfits: u64,
    is_tab_separated: bool,
}

impl Evidence {
    /// Reads a table with so many fields. Unless it `is_whole`, its last quote need not close.
    pub fn of(
        mut records: Records<impl Read>,
        fields: usize,
        is_whole: bool,
    ) -> std::io::Result<Self> {
        let is_tab_separated = records.tokens().dialect().delimiter.is_tab();
        let mut evidence = Self { is_tab_separated, ..Self::default() };
        loop {
            match records.advance() {
                Ok(true) => evidence.add(records.tokens(), records.bytes(), fields),
                Ok(false) => return Ok(evidence),
                Err(ReadError::Io(error)) => return Err(error),
                Err(_) => {
                    return Ok(Self { strays: evidence.strays + u64::from(is_whole), ..evidence });
                }
            }
        }
    }

    fn add(&mut self, tokens: &Tokens, bytes: &[u8], fields: usize) {
        let dialect = tokens.dialect();
        for record in tokens.records().iter().filter(|record| !tokens.cells(record).is_empty()) {
            self.misfits += u64::from(record.fields as usize != fields);
            let Some(quote) = dialect.quote else { continue };
            match record.is_doubtful.then(|| tokens.stray(bytes, record, fields)).flatten() {
                // A value with commas and line breaks is common, and one with tabs and line breaks is not.
                Some(Stray::AroundRows) if !self.is_tab_separated || fields == 1 => {}
                Some(_) => {
                    self.strays += 1;
                    continue;
                }
                None => {}
            }
            for field in tokens.cells(record).iter().map(|cell| cell.written(bytes)) {
                let Some([inner, _]) = quoted_parts(field, dialect) else {
                    self.bare += u64::from(field.contains(&quote));
                    continue;
                };
                self.quoted += 1;
                self.needed += u64::from(
                    memchr::memchr3(quote, b'\r', b'\n', inner).is_some()
                        || dialect.delimiter.count_in(inner) > 0,
                );
            }
        }
    }

    /// Whether it shows that the text may have no quoting. Tab-separated dumps often have none.
    fn suggests_no_quoting(&self) -> bool {
        match self.is_tab_separated {
            true => {
                let against = self.strays + self.bare;
                against > 0
                    && 10 * self.needed <= against
                    && self.quoted <= 4 * against
                    && self.strays + self.quoted > 0
            }
            false => self.strays > 0 && self.quoted == 0,
        }
    }
}

/// The dialect with a backslash as its escape, or with no quoting, if the text fits that better.
///
/// `examine` reads the text in a dialect. Only what is not `given`, of the quote and the escape, changes.
pub fn choose_quoting<E>(
    dialect: Dialect,
    [is_quote_given, is_escape_given]: [bool; 2],
    mut examine: impl FnMut(&Dialect) -> Result<Evidence, E>,
) -> Result<Dialect, E> {
    let usual = examine(&dialect)?;
    if !is_escape_given && usual.strays > 0 {
        let escaping = Dialect { escape: Some(b'\\'), ..dialect.clone() };
        let found = examine(&escaping)?;
        if 2 * found.strays < usual.strays && found.misfits <= usual.misfits + usual.strays / 2 {
            return Ok(escaping);
        }
    }
    if !is_quote_given && dialect.escape.is_none() && usual.suggests_no_quoting() {
        let unquoted = Dialect { quote: None, ..dialect.clone() };
        if examine(&unquoted)?.misfits <= usual.misfits {
            return Ok(unquoted);
        }
    }
    Ok(dialect)
}
