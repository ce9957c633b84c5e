//! Takes records apart a field at a time, in any dialect, and gives the value of a written field.

use crate::dialect::{Delimiter, Dialect};
use crate::records::line_breaks;
use crate::tokens::{Cell, Record, Rest};

/// With a backslash as the escape, this whole field is null.
const NULL: &[u8] = b"\\N";

pub(crate) struct Scanner<'a> {
    dialect: &'a Dialect,
    bytes: &'a [u8],
    keep_quoted_empty: bool,
    /// The bytes at which the text of an unquoted field may end.
    stops: [bool; 256],
}

/// The bytes end within a record. It holds where the quote that is still open was opened.
struct Unfinished(Option<usize>);

impl<'a> Scanner<'a> {
    pub fn new(dialect: &'a Dialect, bytes: &'a [u8], keep_quoted_empty: bool) -> Self {
        let delimiter = match &dialect.delimiter {
            Delimiter::Byte(byte) => std::slice::from_ref(byte),
            Delimiter::Text(text) => &text.as_bytes()[..1],
            Delimiter::Spaces => b" \t",
        };
        let mut stops = [false; 256];
        for &byte in b"\r\n".iter().chain(delimiter).chain(&dialect.escape) {
            stops[usize::from(byte)] = true;
        }
        Self { dialect, bytes, keep_quoted_empty, stops }
    }

    /// Adds the terminated records. `after_cr` says that the byte before was a CR.
    pub fn scan(&self, after_cr: bool, records: &mut Vec<Record>, cells: &mut Vec<Cell>) -> Rest {
        let bytes = self.bytes;
        let mut at = 0;
        let mut line = 0;
        loop {
            let rest = Rest { start: at, line, open_quote: None };
            match bytes.get(at) {
                None => return rest,
                Some(&byte @ (b'\r' | b'\n')) => {
                    let follows_cr = if at == 0 { after_cr } else { bytes[at - 1] == b'\r' };
                    line += u32::from(byte == b'\r' || !follows_cr);
                    at += 1;
                }
                Some(_) if self.is_comment(at) => match memchr::memchr2(b'\r', b'\n', &bytes[at..])
                {
                    Some(length) => at += length,
                    None => return rest,
                },
                Some(_) => {
                    let mut record = Record::starting(at as u32, line, cells.len() as u32);
                    if let Err(Unfinished(open_quote)) = self.record(&mut record, cells) {
                        cells.truncate(record.first_cell as usize);
                        return Rest { open_quote, ..rest };
                    }
                    if record.escaped || record.is_doubtful {
                        line += line_breaks(record.written(bytes)) as u32;
                    }
                    at = record.end as usize;
                    records.push(record);
                }
            }
        }
    }

    fn is_comment(&self, at: usize) -> bool {
        let marker = self.dialect.comment.as_ref();
        marker.is_some_and(|marker| self.bytes[at..].starts_with(marker.as_bytes()))
    }

    fn record(&self, record: &mut Record, cells: &mut Vec<Cell>) -> Result<(), Unfinished> {
        let Dialect { delimiter, quote, escape, .. } = self.dialect;
        let is_spaced = *delimiter == Delimiter::Spaces;
        let is_end = |at: usize| matches!(self.bytes.get(at), Some(b'\r' | b'\n'));
        let mut at = record.start as usize;
        at += delimiter.length_at(&self.bytes[at..]).filter(|_| is_spaced).unwrap_or(0);
        loop {
            let start = at;
            at = self.field(start, record)?;
            let is_null = match &self.bytes[start..at] {
                [] => true,
                NULL => *escape == Some(b'\\'),
                [first, _] => Some(*first) == *quote && !self.keep_quoted_empty,
                _ => false,
            };
            if !is_null {
                cells.push(Cell { column: record.fields, start: start as u32, end: at as u32 });
            }
            record.fields += 1;
            let length = delimiter.length_at(&self.bytes[at..]);
            at += length.unwrap_or(0);
            if length.is_none() || is_spaced && is_end(at) {
                record.end = at as u32;
                record.cell_end = cells.len() as u32;
                return Ok(());
            }
        }
    }

    /// Where the field ends, at a delimiter or a line break.
    #[inline]
    fn field(&self, start: usize, record: &mut Record) -> Result<usize, Unfinished> {
        let Some(opener) = opening_quote(&self.bytes[start..], self.dialect) else {
            return self.unquoted(start, record);
        };
        let inner = start + opener + 1;
        let (length, has_escapes) =
            quoted_length(&self.bytes[inner..], self.dialect).ok_or(Unfinished(Some(start)))?;
        let closed = inner + length + 1;
        let end = self.unquoted(closed, record)?;
        record.escaped |= opener > 0 || has_escapes || end > closed;
        record.is_doubtful |=
            end > closed || memchr::memchr2(b'\r', b'\n', &self.bytes[inner..closed]).is_some();
        Ok(end)
    }

    #[inline]
    fn unquoted(&self, mut at: usize, record: &mut Record) -> Result<usize, Unfinished> {
        loop {
            let rest = self.bytes.get(at..).unwrap_or_default();
            at += (rest.iter().position(|&byte| self.stops[usize::from(byte)]))
                .ok_or(Unfinished(None))?;
            let byte = self.bytes[at];
            if Some(byte) == self.dialect.escape {
                record.escaped = true;
                at += 1 + usize::from(self.dialect.quote.is_none());
            } else if matches!(byte, b'\r' | b'\n')
                || self.dialect.delimiter.length_at(&self.bytes[at..]).is_some()
            {
                return Ok(at);
            } else {
                at += 1;
            }
        }
    }
}

/// Where a field's opening quote is, if it has one.
#[inline]
fn opening_quote(field: &[u8], dialect: &Dialect) -> Option<usize> {
    let indent = match dialect.skips_spaces() {
        true => field.iter().take_while(|&&byte| byte == b' ').count(),
        false => 0,
    };
    (*field.get(indent)? == dialect.quote?).then_some(indent)
}

/// How many bytes come before the closing quote, and whether they hold an escape or a doubled quote.
fn quoted_length(inner: &[u8], dialect: &Dialect) -> Option<(usize, bool)> {
    let quote = dialect.quote?;
    let mut at = 0;
    loop {
        let passed = at;
        at += memchr::memchr2(quote, dialect.escape.unwrap_or(quote), inner.get(at..)?)?;
        if inner[at] == quote && inner.get(at + 1) != Some(&quote) {
            return Some((at, passed > 0));
        }
        at += 2;
    }
}

/// What a written field has between its quotes and after them, if it starts with one.
pub(crate) fn quoted_parts<'a>(field: &'a [u8], dialect: &Dialect) -> Option<[&'a [u8]; 2]> {
    let inner = &field[opening_quote(field, dialect)? + 1..];
    let (length, _) = quoted_length(inner, dialect)?;
    Some([&inner[..length], &inner[length + 1..]])
}

/// A field's value. If more than spaces follow its closing quote, its quotes are a part of it.
#[cold]
pub(crate) fn unescape<'a>(field: &'a [u8], dialect: &Dialect, out: &'a mut Vec<u8>) -> &'a [u8] {
    let (mut text, after, is_quoted) = match quoted_parts(field, dialect) {
        Some([inner, after]) if after.trim_ascii().is_empty() => (inner, after, true),
        Some(_) => return field,
        None => (field, &[][..], false),
    };
    let doubled = dialect.quote.filter(|_| is_quoted);
    let (Some(one), Some(other)) = (doubled.or(dialect.escape), dialect.escape.or(doubled)) else {
        return field;
    };
    out.clear();
    while let Some(at) = memchr::memchr2(one, other, text).filter(|at| at + 1 < text.len()) {
        out.extend_from_slice(&text[..at]);
        let meant = escaped(text[at + 1], dialect, is_quoted);
        out.push(meant.unwrap_or(text[at]));
        text = &text[at + 1 + usize::from(meant.is_some())..];
    }
    out.extend_from_slice(text);
    out.extend_from_slice(after);
    out
}

/// What a byte means after an escape or a doubled quote's first half. `None` if the escape is text.
fn escaped(byte: u8, dialect: &Dialect, is_quoted: bool) -> Option<u8> {
    match (byte, dialect.quote) {
        (_, Some(quote)) if byte == quote => Some(byte),
        (b'\r' | b'\n', Some(_)) => is_quoted.then_some(byte),
        (_, Some(_)) => (is_quoted && Some(byte) == dialect.escape).then_some(byte),
        // These are the sequences in the text dumps of PostgreSQL and MySQL.
        (b'0', None) => Some(0),
        (b'b', None) => Some(8),
        (b't', None) => Some(b'\t'),
        (b'n', None) => Some(b'\n'),
        (b'v', None) => Some(11),
        (b'f', None) => Some(12),
        (b'r', None) => Some(b'\r'),
        (b'Z', None) => Some(26),
        (_, None) => (!byte.is_ascii_alphanumeric() && byte.is_ascii()).then_some(byte),
    }
}
