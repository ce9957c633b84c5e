//! A JSON document in; the bytes of each record out, without holding the whole.

use std::io::{self, BufRead};

use crate::masks::{Baseline, Kernel};
use crate::records::ReadError;

/// A record's line.
type Framed = Result<Option<u64>, JsonError>;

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

    /// Appends the next record to `out`, and returns its line, from 0.
    pub fn advance(&mut self, out: &mut Vec<u8>) -> Framed {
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
                (State::Start | State::WithoutArray, _) => {
                    return self.value(State::WithoutArray, out);
                }
                _ => return self.value(State::AfterItem, out),
            };
            self.line += u64::from(next == Some(b'\n'));
            self.text.consume(1);
        }
    }

    fn value(&mut self, after: State, out: &mut Vec<u8>) -> Framed {
        let line = self.line;
        let start = out.len();
        let mut nesting = Nesting::default();
        loop {
            let bytes = self.text.fill_buf()?;
            if bytes.is_empty() && (nesting.depth > 0 || nesting.in_string) {
                return Err(JsonError::Syntax(
                    line,
                    "the JSON ends inside the record that starts here",
                ));
            }
            let end = if bytes.is_empty() { Some(0) } else { nesting.end_in(bytes) };
            let length = end.unwrap_or(bytes.len());
            out.extend_from_slice(&bytes[..length]);
            self.text.consume(length);
            if out.len() - start > self.max_bytes {
                return Err(JsonError::Read(ReadError::TooLong { line, in_quotes: false }));
            } else if end.is_some() {
                self.line += memchr::memchr_iter(b'\n', &out[start..]).count() as u64;
                self.state = after;
                return Ok(Some(line));
            }
        }
    }
}

/// How far a value has been read. Only a quote or a backslash is escaped, wherever it stands.
#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    /// Where the value ends, if it does so in these bytes.
    fn end_in(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            if let Some(block) = bytes[at..].first_chunk().filter(|_| self.depth > 0) {
                match self.end_in_block(block) {
                    Some(end) => return Some(at + end),
                    None => at += block.len(),
                }
                continue;
            }
            let is_escaped = std::mem::take(&mut self.is_escaped);
            match byte {
                b'\\' => self.is_escaped = !is_escaped,
                b'"' => self.in_string ^= !is_escaped,
                _ if self.in_string => {}
                b'{' | b'[' => self.depth += 1,
                b',' | b']' | b'}' | b'\n' if self.depth == 0 => return Some(at),
                b'}' | b']' if self.depth == 1 => return Some(at + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            at += 1;
        }
        None
    }

    /// The same for 64 bytes within brackets.
    fn end_in_block(&mut self, block: &[u8; 64]) -> Option<usize> {
        // SAFETY: every processor of its architecture has the baseline's instructions.
        let equal = |byte| unsafe { Baseline::equal(block, byte) };
        let mut escaped = u64::from(std::mem::take(&mut self.is_escaped));
        let mut backslashes = equal(b'\\') & !escaped;
        while backslashes != 0 {
            let first = backslashes & backslashes.wrapping_neg();
            escaped |= first << 1;
            self.is_escaped = first << 1 == 0;
            backslashes &= !(first | escaped);
        }
        // SAFETY: as above.
        let inside = unsafe { Baseline::prefix_xor(equal(b'"') & !escaped) };
        let inside = if self.in_string { !inside } else { inside };
        self.in_string = inside >> 63 == 1;
        let openers = equal(b'{') | equal(b'[');
        let mut brackets = (openers | equal(b'}') | equal(b']')) & !inside;
        while brackets != 0 {
            let at = brackets.trailing_zeros();
            self.depth = self.depth + 2 * (openers >> at & 1) as usize - 1;
            if self.depth == 0 {
                return Some(at as usize + 1);
            }
            brackets &= brackets - 1;
        }
        None
    }
}
