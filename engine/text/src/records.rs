//! Feeds a reader to the tokenizer, one cache-sized chunk of whole records at a time.

use std::io::{self, Read};

use crate::tokens::Tokens;

/// Why reading stopped. Lines count the breaks since the reader's first byte, so from 0.
#[derive(Debug)]
pub enum ReadError {
    /// The reader failed.
    Io(io::Error),
    /// The input ended inside quotes.
    UnclosedQuote {
        /// Where the quote opened.
        line: u64,
    },
    /// The input ended with an escape.
    LastEscape {
        /// Where its record starts.
        line: u64,
    },
    /// A record is longer than the limit.
    TooLong {
        /// Where the record starts or, if a quote is open, where that opened.
        line: u64,
        /// Whether a quote was open at the limit.
        in_quotes: bool,
    },
}

/// The records of a reader that starts at a record boundary.
pub struct Records<R> {
    reader: R,
    tokens: Tokens,
    buffer: Vec<u8>,
    filled: usize,
    max_record_bytes: usize,
    offset: u64,
    line: u64,
    after_cr: bool,
    ended: bool,
}

impl<R: Read> Records<R> {
    /// Reads `chunk_bytes` at a time, or more where one record needs it.
    pub fn new(reader: R, tokens: Tokens, chunk_bytes: usize, max_record_bytes: usize) -> Self {
        Self {
            reader,
            tokens,
            buffer: vec![0; chunk_bytes.clamp(1, max_record_bytes + 1)],
            filled: 0,
            max_record_bytes,
            offset: 0,
            line: 0,
            after_cr: false,
            ended: false,
        }
    }

    /// Goes on with another reader, which starts at a record boundary after so many line breaks.
    pub fn restart(&mut self, reader: R, line: u64) {
        self.tokens.rest = Default::default();
        (self.reader, self.line) = (reader, line);
        (self.filled, self.offset, self.after_cr, self.ended) = (0, 0, false, false);
    }

    /// Moves to the next chunk, which may hold no record. `false` means that the input has ended.
    pub fn advance(&mut self) -> Result<bool, ReadError> {
        let rest = std::mem::take(&mut self.tokens.rest);
        if rest.start > 0 {
            self.after_cr = self.buffer[rest.start - 1] == b'\r';
        }
        self.buffer.copy_within(rest.start..self.filled, 0);
        self.filled -= rest.start;
        self.offset += rest.start as u64;
        self.line += u64::from(rest.line);

        let open_line =
            rest.open_quote.map(|at| self.line + line_breaks(&self.buffer[..at - rest.start]));
        if self.ended {
            return match open_line {
                Some(line) => Err(ReadError::UnclosedQuote { line }),
                None if self.filled > 0 => Err(ReadError::LastEscape { line: self.line }),
                None => Ok(false),
            };
        }
        if self.filled > self.max_record_bytes {
            let line = open_line.unwrap_or(self.line);
            let in_quotes = open_line.is_some();
            return Err(ReadError::TooLong { line, in_quotes });
        }
        if self.filled * 2 > self.buffer.len() {
            // Capping the buffer keeps the limit exact: a longer record never fits.
            self.buffer.resize((self.buffer.len() * 2).min(self.max_record_bytes + 1), 0);
        }
        self.read().map_err(ReadError::Io)?;
        self.tokens.fill(&self.buffer[..self.filled], self.after_cr);
        Ok(true)
    }

    fn read(&mut self) -> io::Result<()> {
        while self.filled < self.buffer.len() {
            match self.reader.read(&mut self.buffer[self.filled..]) {
                Ok(0) => {
                    // The last record needs no terminator of its own.
                    self.buffer[self.filled] = b'\n';
                    self.filled += 1;
                    self.ended = true;
                    break;
                }
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The current chunk's records.
    pub fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    /// The bytes that those records lie in.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.tokens.rest.start]
    }

    /// How many bytes come before the current chunk.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// How many line breaks come before the current chunk.
    pub fn line(&self) -> u64 {
        self.line
    }
}

/// How many times LF, CR or CRLF ends a line.
pub fn line_breaks(bytes: &[u8]) -> u64 {
    let count = |byte| memchr::memchr_iter(byte, bytes).count() as u64;
    let pairs = || bytes.iter().zip(&bytes[1..]).filter(|pair| *pair == (&b'\r', &b'\n')).count();
    match count(b'\r') {
        0 => count(b'\n'),
        returns => count(b'\n') + returns - pairs() as u64,
    }
}
