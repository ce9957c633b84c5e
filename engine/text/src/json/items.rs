//! A JSON document in; the bytes of each record out, without holding the whole.

use std::io::{self, BufRead};

use crate::masks::{Baseline, Kernel};
use crate::records::ReadError;

/// Records lie within at most so many arrays and objects.
const MAX_WRAPPERS: usize = 64;
const CUT_SHORT: &str = "the JSON ends before its array does";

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
    input: Input<R>,
    /// The names that lead to the records, joined by dots. It is empty if they are at the top.
    wanted: String,
    /// The arrays and objects around the records.
    open: Vec<Container>,
    was_array: Option<bool>,
}

struct Container {
    is_array: bool,
    has_members: bool,
    /// How much of the wanted path leads to it.
    matched: usize,
}

impl<R: BufRead> JsonItems<R> {
    /// A record of more than `max_bytes` is an error. `path` is empty, or as in `data.items`.
    pub fn new(text: R, path: &str, max_bytes: usize) -> Self {
        let input = Input { text, max_bytes, line: 0 };
        Self { input, wanted: path.to_owned(), open: Vec::new(), was_array: None }
    }

    /// Appends the next record to `out`, and returns its line, from 0.
    pub fn advance(&mut self, out: &mut Vec<u8>) -> Result<Option<u64>, JsonError> {
        let input = &mut self.input;
        loop {
            let depth = self.open.len();
            let (matched, is_item) = match self.open.last_mut() {
                None => match (input.peek()?, self.was_array) {
                    (None, _) => return Ok(None),
                    (_, Some(true)) => return Err(input.fault("more follows the JSON array")),
                    (next, was_array) => {
                        self.was_array = Some(was_array.is_none() && next == Some(b'['));
                        (Some(0), self.was_array == Some(false))
                    }
                },
                Some(container) => {
                    let is_first = !std::mem::replace(&mut container.has_members, true);
                    if !input.has_next(container.is_array, is_first)? {
                        self.open.pop();
                        continue;
                    }
                    match container.is_array {
                        true => (Some(container.matched), true),
                        false => (further(&self.wanted, container.matched, &input.name()?), false),
                    }
                }
            };
            let is_there = matched == Some(self.wanted.len());
            match (input.start_of_value()?, matched) {
                (b'n', _) if !is_item => input.skip()?,
                (next, _) if is_there && (is_item || next != b'[') => {
                    return input.copy(out).map(Some);
                }
                (next @ (b'[' | b'{'), Some(matched)) if depth < MAX_WRAPPERS => {
                    input.text.consume(1);
                    self.open.push(Container {
                        is_array: next == b'[',
                        has_members: false,
                        matched,
                    });
                }
                _ => input.skip()?,
            }
        }
    }
}

/// How much of a path is matched after one more name, if that is on it. A name may hold dots itself.
fn further(path: &str, matched: usize, name: &str) -> Option<usize> {
    match path[matched..].strip_prefix(name)? {
        "" => Some(path.len()),
        rest => rest.strip_prefix('.').map(|rest| path.len() - rest.len()),
    }
}

/// JSON text, read a value at a time.
pub(super) struct Input<R> {
    pub text: R,
    pub max_bytes: usize,
    pub line: u64,
}

impl<R: BufRead> Input<R> {
    fn fault(&self, problem: &'static str) -> JsonError {
        JsonError::Syntax(self.line, problem)
    }

    /// The next byte that is not white space.
    #[inline]
    pub fn peek(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.text.fill_buf()?.first() {
                Some(space) if space.is_ascii_whitespace() => {
                    self.line += u64::from(*space == b'\n')
                }
                other => return Ok(other.copied()),
            }
            self.text.consume(1);
        }
    }

    pub fn start_of_value(&mut self) -> Result<u8, JsonError> {
        match self.peek()? {
            None => Err(self.fault(CUT_SHORT)),
            Some(b',' | b']' | b'}') => Err(self.fault("a JSON value is missing")),
            Some(first) => Ok(first),
        }
    }

    /// Passes the comma before an item or a member, or else the closing bracket.
    pub fn has_next(&mut self, is_array: bool, is_first: bool) -> Result<bool, JsonError> {
        let has_next = match self.peek()? {
            None => return Err(self.fault(CUT_SHORT)),
            Some(next) if next == if is_array { b']' } else { b'}' } => false,
            Some(_) if is_first => return Ok(true),
            Some(b',') => true,
            Some(_) => return Err(self.fault("a comma is missing between two items")),
        };
        self.text.consume(1);
        Ok(has_next)
    }

    /// Passes a member's name and its colon.
    pub fn name(&mut self) -> Result<String, JsonError> {
        let mut written = Vec::new();
        self.start_of_value()?;
        self.copy(&mut written)?;
        let name = serde_json::from_str(&String::from_utf8_lossy(&written));
        let has_colon = self.peek()? == Some(b':');
        self.text.consume(has_colon.into());
        name.ok().filter(|_| has_colon).ok_or_else(|| self.fault("a name and a colon are missing"))
    }

    /// Appends a value, and returns its line.
    fn copy(&mut self, out: &mut Vec<u8>) -> Result<u64, JsonError> {
        let (line, limit) = (self.line, out.len().saturating_add(self.max_bytes));
        self.pass(|bytes| {
            out.extend_from_slice(bytes);
            match out.len() > limit {
                true => Err(JsonError::Read(ReadError::TooLong { line, in_quotes: false })),
                false => Ok(()),
            }
        })?;
        Ok(line)
    }

    /// Passes a value of any size.
    pub fn skip(&mut self) -> Result<(), JsonError> {
        self.pass(|_| Ok(()))
    }

    fn pass(
        &mut self,
        mut take: impl FnMut(&[u8]) -> Result<(), JsonError>,
    ) -> Result<(), JsonError> {
        let line = self.line;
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
            take(&bytes[..length])?;
            self.line += memchr::memchr_iter(b'\n', &bytes[..length]).count() as u64;
            self.text.consume(length);
            if end.is_some() {
                return Ok(());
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
                b'"' if self.in_string && !is_escaped && self.depth == 0 => return Some(at + 1),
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
