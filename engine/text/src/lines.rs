//! A reader in; its lines out, whether LF, CRLF or CR ends them.

use std::io::{self, BufRead};

use crate::ReadError;

/// The lines of a reader, each of a limited length.
pub struct Lines<R> {
    reader: R,
    line: Vec<u8>,
    count: u64,
    after_cr: bool,
    max_bytes: usize,
}

impl<R: BufRead> Lines<R> {
    /// A line of more than `max_bytes` is an error.
    pub fn new(reader: R, max_bytes: usize) -> Self {
        Self { reader, line: Vec::new(), count: 0, after_cr: false, max_bytes }
    }

    /// The next line without its break, and how many come before it.
    pub fn advance(&mut self) -> Result<Option<(u64, &[u8])>, ReadError> {
        self.line.clear();
        loop {
            let bytes = match self.reader.fill_buf() {
                Ok([]) if self.line.is_empty() => return Ok(None),
                Ok([]) => break,
                Ok(bytes) => bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(ReadError::Io(error)),
            };
            let start = usize::from(std::mem::take(&mut self.after_cr) && bytes[0] == b'\n');
            let found = memchr::memchr2(b'\r', b'\n', &bytes[start..]).map(|at| start + at);
            let end = found.unwrap_or(bytes.len());
            self.line.extend_from_slice(&bytes[start..end]);
            self.after_cr = bytes.get(end) == Some(&b'\r');
            self.reader.consume(end + usize::from(found.is_some()));
            if self.line.len() > self.max_bytes {
                return Err(ReadError::TooLong { line: self.count, in_quotes: false });
            } else if found.is_some() {
                break;
            }
        }
        self.count += 1;
        Ok(Some((self.count - 1, &self.line)))
    }
}
