//! How a file is delimited.

/// The bytes that give a file its structure. Both are ASCII, and neither is CR or LF.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dialect {
    /// Separates fields.
    pub delimiter: u8,
    /// Encloses fields; `None` turns quoting off.
    pub quote: Option<u8>,
}

impl Dialect {
    pub(crate) fn separates(self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r'
    }
}
