//! How a file is delimited.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What gives a file its structure. None of it is a line break.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialect {
    /// Separates fields.
    pub delimiter: Delimiter,
    /// The ASCII character that encloses fields; `None` turns quoting off.
    pub quote: Option<u8>,
    /// The ASCII character that makes text of a quote, or without quoting of any separator.
    pub escape: Option<u8>,
    /// What a line to skip starts with.
    pub comment: Option<String>,
    /// Whether spaces may come before a field's opening quote.
    pub skips_spaces: bool,
}

/// What separates fields.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// Any other text.
    Text(String),
    /// A run of spaces and tabs. One at either end of a line separates nothing.
    Spaces,
}

/// A dialect that bit masks can take apart, and whose quotes show where any record starts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Regular {
    pub delimiter: u8,
    pub quote: Option<u8>,
    pub skips_spaces: bool,
}

const SPACES: &str = "spaces";

impl Dialect {
    pub(crate) fn regular(&self) -> Option<Regular> {
        match *self {
            Self { delimiter: Delimiter::Byte(delimiter), escape: None, comment: None, .. } => {
                let skips_spaces = self.skips_spaces();
                Some(Regular { delimiter, quote: self.quote, skips_spaces })
            }
            _ => None,
        }
    }

    /// One that has the same record boundaries, if those can be found from anywhere in a file.
    pub(crate) fn for_boundaries(&self) -> Option<Regular> {
        let by_line = Regular { delimiter: b',', quote: None, skips_spaces: false };
        self.regular().or((self.quote.is_none() && self.escape.is_none()).then_some(by_line))
    }

    /// Whether a file can be read from anywhere.
    pub fn is_splittable(&self) -> bool {
        self.for_boundaries().is_some()
    }

    pub(crate) fn skips_spaces(&self) -> bool {
        self.skips_spaces && self.delimiter.length_at(b" ").is_none()
    }
}

impl Delimiter {
    /// The one that a mapping writes so. The text is not empty.
    pub fn named(text: &str) -> Self {
        match *text.as_bytes() {
            [byte] => Self::Byte(byte),
            _ if text == SPACES => Self::Spaces,
            _ => Self::Text(text.to_owned()),
        }
    }

    /// Its length, if the bytes start with it.
    #[inline]
    pub(crate) fn length_at(&self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Byte(byte) => (bytes.first() == Some(byte)).then_some(1),
            Self::Text(text) => bytes.starts_with(text.as_bytes()).then_some(text.len()),
            Self::Spaces => {
                let length = bytes.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
                (length > 0).then_some(length)
            }
        }
    }

    /// How often it is in a line.
    pub(crate) fn count_in(&self, line: &[u8]) -> usize {
        match self {
            Self::Byte(byte) => memchr::memchr_iter(*byte, line).count(),
            Self::Text(text) => memchr::memmem::find_iter(line, text).count(),
            Self::Spaces => {
                line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).skip(1).count()
            }
        }
    }

    /// Whether it is one tab.
    pub fn is_tab(&self) -> bool {
        *self == Self::Byte(b'\t')
    }
}

/// As a mapping writes it.
impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte(b'\t') => f.write_str("\\t"),
            Self::Byte(byte) => write!(f, "{}", char::from(*byte)),
            Self::Text(text) => f.write_str(&text.replace('\t', "\\t")),
            Self::Spaces => f.write_str(SPACES),
        }
    }
}

impl Regular {
    pub fn separates(self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r'
    }
}
