//! Text that remembers where each of its bytes was written, through entities and `${…}`.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, Range};

use super::diagnostic::Span;

/// An attribute value or element text from a mapping file. Equality and hashing ignore the place.
#[derive(Debug, Clone)]
pub struct Text {
    value: String,
    span: Span,
    /// Pairs of an offset in `value` and its offset in the file, ascending.
    anchors: Vec<(usize, usize)>,
}

impl Text {
    pub(crate) fn empty(span: Span) -> Self {
        Self { value: String::new(), span, anchors: Vec::new() }
    }

    /// Appends `piece`, which stands for the bytes `written` of the file.
    pub(crate) fn push(&mut self, piece: &str, written: Range<usize>) {
        if self.anchors.is_empty() {
            self.span.start = written.start;
        }
        self.anchors.push((self.value.len(), written.start));
        self.value.push_str(piece);
        self.span.end = written.end;
    }

    /// Appends a part of another text, with its places.
    pub(crate) fn push_part(&mut self, other: &Text, part: Range<usize>) {
        let first = other.anchors.partition_point(|anchor| anchor.0 <= part.start);
        let cuts =
            other.anchors[first..].iter().map(|anchor| anchor.0).take_while(|&at| at < part.end);
        let mut start = part.start;
        for end in cuts.chain([part.end]) {
            self.push(&other.value[start..end], other.locate(start)..other.locate(end));
            start = end;
        }
    }

    pub(crate) fn trimmed(&self) -> Text {
        let mut trimmed = Text::empty(self.span);
        let start = self.value.len() - self.value.trim_start().len();
        if start < self.value.len() {
            trimmed.push_part(self, start..self.value.trim_end().len());
        }
        trimmed
    }

    /// The SQL of a label that is written as `$(expression)`.
    pub fn label_expression(&self) -> Option<Text> {
        self.strip_prefix("$(")?.strip_suffix(')')?;
        let mut sql = Text::empty(self.span);
        sql.push_part(self, 2..self.len() - 1);
        Some(sql)
    }

    /// Another text, which is to be blamed on this one's place.
    pub fn replaced_by(&self, value: &str) -> Text {
        Self { value: value.to_owned(), ..Self::empty(self.span) }
    }

    /// The text itself.
    pub fn as_str(&self) -> &str {
        &self.value
    }

    /// Where all of it was written.
    pub fn span(&self) -> Span {
        self.span
    }

    /// Where the bytes `part` of it were written.
    pub fn span_of(&self, part: Range<usize>) -> Span {
        Span { file: self.span.file, start: self.locate(part.start), end: self.locate(part.end) }
    }

    fn locate(&self, offset: usize) -> usize {
        let next = self.anchors.partition_point(|anchor| anchor.0 <= offset);
        if next == 0 || offset >= self.value.len() {
            return if offset == 0 { self.span.start } else { self.span.end };
        }
        let (in_value, in_file) = self.anchors[next - 1];
        let limit = self.anchors.get(next).map_or(self.span.end, |anchor| anchor.1);
        (in_file + offset - in_value).min(limit)
    }
}

/// Text that no file holds, whose mistakes can be told but not shown.
impl From<&str> for Text {
    fn from(value: &str) -> Self {
        Self { value: value.to_owned(), ..Self::empty(Span { file: 0, start: 0, end: 0 }) }
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        &self.value
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.value.hash(state);
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.value)
    }
}
