//! One JSON record in; where its values of interest lie out.
//!
//! The whole record is checked, but nothing is built or converted, so a number keeps all its digits.

use std::borrow::Cow;
use std::collections::HashSet;

use serde::de::IgnoredAny;

use super::paths::{Interest, JsonPaths, PathId};
use super::scalars;

/// An object or an array within more than so many others is not taken apart.
pub const MAX_JSON_DEPTH: usize = 16;

/// What a value is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `null`.
    Null,
    /// `true` or `false`.
    Bool,
    /// A number with no fraction and no exponent.
    Integer,
    /// Any other number.
    Number,
    /// `Infinity` or `-Infinity`, as Python writes them.
    Infinite,
    /// `NaN`, as Python writes it.
    NotANumber,
    /// A string with no backslash.
    PlainString,
    /// Any other string.
    EscapedString,
    /// An object. The tokens of its members follow.
    Object,
    /// An array. The tokens of its items follow.
    Array,
    /// An object or an array that lies too deep.
    Deep,
}

/// One value of a record.
#[derive(Debug, Clone, Copy)]
pub struct Token {
    /// Its place.
    pub path: PathId,
    /// What it is.
    pub kind: Kind,
    /// Where its text starts.
    pub start: usize,
    /// Where its text ends.
    pub end: usize,
}

/// Parses records that are much alike.
#[derive(Debug)]
pub struct JsonParser {
    /// Those of all the records so far, sound or not.
    pub paths: JsonPaths,
    /// The values of the latest record, in the order in which they start.
    pub tokens: Vec<Token>,
    objects: u64,
}

impl JsonParser {
    /// A parser that starts with some paths.
    pub fn new(paths: JsonPaths) -> Self {
        Self { paths, tokens: Vec::new(), objects: 0 }
    }

    /// Returns whether the text is one object, in which no object has a name twice.
    pub fn parse(&mut self, record: &str) -> bool {
        self.tokens.clear();
        let start = skip_space(record.as_bytes(), 0);
        record.as_bytes().get(start) == Some(&b'{')
            && self
                .object(record, start, JsonPaths::ROOT, 0, true)
                .is_some_and(|end| skip_space(record.as_bytes(), end) == record.len())
    }

    /// Each of these returns the end of the value at `start`, or `None` if it is not sound.
    #[inline(always)]
    fn value(
        &mut self,
        text: &str,
        start: usize,
        path: PathId,
        depth: usize,
        interest: Interest,
    ) -> Option<usize> {
        let bytes = text.as_bytes();
        let start = skip_space(bytes, start);
        let word = |word: &[u8]| bytes[start..].starts_with(word).then_some(start + word.len());
        let (end, kind) = match *bytes.get(start)? {
            b'"' => scalars::string(bytes, start).map(|(end, has_escapes)| {
                (end, if has_escapes { Kind::EscapedString } else { Kind::PlainString })
            })?,
            b'-' | b'0'..=b'9' => match scalars::number(bytes, start) {
                Some((end, is_whole)) => (end, if is_whole { Kind::Integer } else { Kind::Number }),
                None => not_finite(bytes, start)?,
            },
            b'{' | b'[' => return self.nested(text, start, path, depth, interest),
            b't' => (word(b"true")?, Kind::Bool),
            b'f' => (word(b"false")?, Kind::Bool),
            b'n' => (word(b"null")?, Kind::Null),
            _ => not_finite(bytes, start)?,
        };
        if interest != Interest::Nothing {
            self.tokens.push(Token { path, kind, start, end });
        }
        Some(end)
    }

    #[inline(always)]
    fn nested(
        &mut self,
        text: &str,
        start: usize,
        path: PathId,
        depth: usize,
        interest: Interest,
    ) -> Option<usize> {
        let kind = match text.as_bytes()[start] {
            _ if depth > MAX_JSON_DEPTH => Kind::Deep,
            b'{' => Kind::Object,
            _ => Kind::Array,
        };
        let token = self.tokens.len();
        if interest != Interest::Nothing {
            self.tokens.push(Token { path, kind, start, end: start });
        }
        let end = match kind {
            Kind::Object => self.object(text, start, path, depth, interest == Interest::Parts),
            Kind::Array => self.array(text, start, path, depth, interest == Interest::Parts),
            _ => deep(text, start),
        }?;
        if interest != Interest::Nothing {
            self.tokens[token].end = end;
        }
        Some(end)
    }

    fn object(
        &mut self,
        text: &str,
        start: usize,
        path: PathId,
        depth: usize,
        is_reported: bool,
    ) -> Option<usize> {
        let bytes = text.as_bytes();
        self.objects += 1;
        let object = self.objects;
        let mut unlisted_names = None;
        let mut previous = None;
        let mut member = self.paths.steps[path].first;
        let mut at = start;
        loop {
            let before = if previous.is_some() { b',' } else { b'{' };
            if bytes.get(at) == Some(&before)
                && let Some(length) = self.paths.name_at(member, &bytes[at + 1..])
            {
                at += 1 + length;
            } else if bytes.get(at) == Some(&b'}') {
                return Some(at + 1);
            } else {
                match self.next_member(text, at, path, previous, &mut unlisted_names)? {
                    (Some(found), end) => (member, at) = (found, end),
                    (None, end) => return Some(end),
                }
            }
            let step = &mut self.paths.steps[member];
            if std::mem::replace(&mut step.object, object) == object {
                return None;
            }
            let (next, interest) =
                (step.next, if is_reported { step.interest } else { Interest::Nothing });
            at = self.value(text, at, member, depth + 1, interest)?;
            previous = Some(member);
            member = next;
        }
    }

    /// For what follows an object's `{` or a value, if that is spaced or unexpected. Returns the member and
    /// the end of its colon, or else the end of the object.
    #[inline(never)]
    fn next_member<'a>(
        &mut self,
        text: &'a str,
        at: usize,
        path: PathId,
        previous: Option<PathId>,
        unlisted_names: &mut Option<HashSet<Cow<'a, str>>>,
    ) -> Option<(Option<PathId>, usize)> {
        let bytes = text.as_bytes();
        let at = skip_space(bytes, at + usize::from(previous.is_none()));
        let (at, expected) = match (*bytes.get(at)?, previous) {
            (b'}', _) => return Some((None, at + 1)),
            (_, None) => (at, self.paths.steps[path].first),
            (b',', Some(previous)) => (skip_space(bytes, at + 1), self.paths.steps[previous].next),
            _ => return None,
        };
        if let Some(length) = self.paths.name_at(expected, &bytes[at..]) {
            return Some((Some(expected), at + length));
        }
        let (name, end) = name_and_colon(text, at)?;
        let member = self.paths.member(path, &name);
        if self.paths.name(member).is_none() {
            // Many names share this path, so it cannot tell whether one repeats.
            self.paths.steps[member].object = 0;
            unlisted_names.get_or_insert_default().insert(name).then_some(())?;
        }
        match previous {
            Some(previous) => self.paths.steps[previous].next = member,
            None => self.paths.steps[path].first = member,
        }
        Some((Some(member), end))
    }

    fn array(
        &mut self,
        text: &str,
        start: usize,
        path: PathId,
        depth: usize,
        is_reported: bool,
    ) -> Option<usize> {
        let bytes = text.as_bytes();
        let mut at = skip_space(bytes, start + 1);
        if *bytes.get(at)? == b']' {
            return Some(at + 1);
        }
        let items = self.paths.items(path);
        let interest =
            if is_reported { self.paths.steps[items].interest } else { Interest::Nothing };
        loop {
            at = skip_space(bytes, self.value(text, at, items, depth + 1, interest)?);
            match *bytes.get(at)? {
                b',' => at += 1,
                b']' => return Some(at + 1),
                _ => return None,
            }
        }
    }
}

#[inline(always)]
fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while let Some(b' ' | b'\t' | b'\n' | b'\r') = bytes.get(at).filter(|&&byte| byte <= b' ') {
        at += 1;
    }
    at
}

#[cold]
fn not_finite(bytes: &[u8], start: usize) -> Option<(usize, Kind)> {
    [("NaN", Kind::NotANumber), ("Infinity", Kind::Infinite), ("-Infinity", Kind::Infinite)]
        .into_iter()
        .find(|(word, _)| bytes[start..].starts_with(word.as_bytes()))
        .map(|(word, kind)| (start + word.len(), kind))
}

/// A member's name, and the end of the colon after it.
fn name_and_colon(text: &str, start: usize) -> Option<(Cow<'_, str>, usize)> {
    let bytes = text.as_bytes();
    (*bytes.get(start)? == b'"').then_some(())?;
    let (end, has_escapes) = scalars::string(bytes, start)?;
    let name = match has_escapes {
        true => Cow::Owned(serde_json::from_str(&text[start..end]).ok()?),
        false => Cow::Borrowed(&text[start + 1..end - 1]),
    };
    let colon = skip_space(bytes, end);
    (*bytes.get(colon)? == b':').then_some((name, colon + 1))
}

/// `serde_json` passes over a value of any depth without recursion.
#[cold]
fn deep(text: &str, start: usize) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(&text[start..]).into_iter::<IgnoredAny>();
    values.next()?.ok().map(|_| start + values.byte_offset())
}
