//! A JSON document in; the bytes of each record out, without holding the whole.

use std::io::{self, BufRead};

use crate::ReadError;

/// A record's line and bytes.
type Framed = Result<Option<(u64, Vec<u8>)>, JsonError>;

/// Why no more records can be found.
#[derive(Debug)]
pub enum JsonError {
    /// Reading failed.
    Read(ReadError),
    /// A line, from 0, and what is wrong there.
    Syntax(u64, &'static str),
}

impl From<io::Error> for JsonError {
    fn from(error: io::Error) -> Self {
        Self::Read(ReadError::Io(error))
    }
}

/// Finds where each item of an array ends, or each of some values that follow one another. It only
/// counts brackets; each record is parsed later.
pub struct JsonItems<R> {
    text: R,
    max_bytes: usize,
    line: u64,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    BeforeFirst,
    AfterItem,
    AfterComma,
    AfterArray,
    WithoutArray,
}

impl<R: BufRead> JsonItems<R> {
    /// A record of more than `max_bytes` is an error.
    pub fn new(text: R, max_bytes: usize) -> Self {
        Self { text, max_bytes, line: 0, state: State::Start }
    }

    /// The next record's line, from 0, and its bytes.
    pub fn advance(&mut self) -> Framed {
        loop {
            let next = self.text.fill_buf()?.first().copied();
            self.state = match (self.state, next) {
                (state, Some(space)) if space.is_ascii_whitespace() => state,
                (State::Start | State::AfterArray | State::WithoutArray, None) => return Ok(None),
                (_, None) => {
                    return Err(JsonError::Syntax(
                        self.line,
                        "the JSON ends before its array does",
                    ));
                }
                (State::Start, Some(b'[')) => State::BeforeFirst,
                (State::BeforeFirst | State::AfterItem, Some(b']')) => State::AfterArray,
                (State::AfterItem, Some(b',')) => State::AfterComma,
                (State::AfterArray, _) => {
                    return Err(JsonError::Syntax(self.line, "more follows the JSON array"));
                }
                (State::AfterItem, _) => {
                    return Err(JsonError::Syntax(
                        self.line,
                        "a comma is missing between two items",
                    ));
                }
                (_, Some(b',' | b']' | b'}')) => {
                    return Err(JsonError::Syntax(self.line, "a JSON value is missing"));
                }
                (State::Start | State::WithoutArray, _) => return self.value(State::WithoutArray),
                _ => return self.value(State::AfterItem),
            };
            self.line += u64::from(next == Some(b'\n'));
            self.text.consume(1);
        }
    }

    fn value(&mut self, after: State) -> Framed {
        let line = self.line;
        let mut value = Vec::new();
        let mut depth = 0usize;
        let mut in_string = false;
        let mut escaped = false;
        let mut done = false;
        while !done {
            let bytes = self.text.fill_buf()?;
            if bytes.is_empty() && (depth > 0 || in_string) {
                return Err(JsonError::Syntax(
                    line,
                    "the JSON ends inside the record that starts here",
                ));
            }
            let mut length = 0;
            done = bytes.is_empty();
            for &byte in bytes {
                match byte {
                    _ if escaped => escaped = false,
                    b'\\' if in_string => escaped = true,
                    b'"' => in_string = !in_string,
                    _ if in_string => {}
                    b'{' | b'[' => depth += 1,
                    b',' | b']' | b'}' | b'\n' if depth == 0 => {
                        done = true;
                        break;
                    }
                    b'}' | b']' => (depth, done) = (depth - 1, depth == 1),
                    _ => {}
                }
                length += 1;
                self.line += u64::from(byte == b'\n');
                if done {
                    break;
                }
            }
            value.extend_from_slice(&bytes[..length]);
            self.text.consume(length);
            if value.len() > self.max_bytes {
                return Err(JsonError::Read(ReadError::TooLong { line, in_quotes: false }));
            }
        }
        self.state = after;
        Ok(Some((line, value)))
    }
}
