//! Writes CSV. Null is an empty field, and empty text is `""`.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::NullBuffer;

use super::values::{ValueWriter, text_writer};
use crate::common::failure::Result;

/// One field of each record in a batch.
pub(crate) struct Field {
    pub nulls: Option<NullBuffer>,
    pub write: ValueWriter,
    pub quoting: Quoting,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quoting {
    /// For values that are never empty, and hold no quote, comma or line break.
    Never,
    /// Where RFC 4180 needs quotes, and around empty text.
    Minimal,
    /// Also around text with a space at either end, which some loaders would trim.
    IfNeeded,
    Always,
}

impl Field {
    pub fn of(values: &ArrayRef, quoting: Quoting) -> Result<Self> {
        Ok(Self { nulls: values.logical_nulls(), write: text_writer(values)?, quoting })
    }
}

impl Quoting {
    fn applies_to(self, text: &[u8]) -> bool {
        let is_special = || text.is_empty() || text.iter().any(|byte| b",\"\r\n".contains(byte));
        match self {
            Quoting::Never => false,
            Quoting::Minimal => is_special(),
            Quoting::IfNeeded => text.trim_ascii().len() < text.len() || is_special(),
            Quoting::Always => true,
        }
    }

    /// Appends the text as one field.
    pub fn write(self, text: &[u8], out: &mut Vec<u8>) {
        if !self.applies_to(text) {
            return out.extend_from_slice(text);
        }
        out.push(b'"');
        for part in text.split_inclusive(|&byte| byte == b'"') {
            out.extend_from_slice(part);
            out.extend(part.last().filter(|&&last| last == b'"'));
        }
        out.push(b'"');
    }
}

pub(crate) fn header<S: AsRef<str>>(
    names: impl IntoIterator<Item = S>,
    quoting: Quoting,
) -> Vec<u8> {
    let mut out = Vec::new();
    for name in names {
        quoting.write(name.as_ref().as_bytes(), &mut out);
        out.push(b',');
    }
    out.pop();
    out.push(b'\n');
    out
}

/// Appends the records. Returns the bytes of the longest.
pub(crate) fn records(fields: &[Field], rows: usize, out: &mut Vec<u8>) -> usize {
    let mut longest = 0;
    let mut text = Vec::new();
    for row in 0..rows {
        let start = out.len();
        for field in fields {
            match field.quoting {
                _ if field.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => {}
                Quoting::Never => (field.write)(row, out),
                quoting => {
                    text.clear();
                    (field.write)(row, &mut text);
                    quoting.write(&text, out);
                }
            }
            out.push(b',');
        }
        if !fields.is_empty() {
            out.pop();
        }
        out.push(b'\n');
        longest = longest.max(out.len() - start);
    }
    longest
}
