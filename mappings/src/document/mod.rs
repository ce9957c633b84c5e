//! A mapping file as an editor sees it: its elements and comments, each with its bytes.
//!
//! A [`Change`] rewrites only the bytes that it is about, so comments, order, layout and elements that the
//! editor does not know all stay.

mod change;
mod encoding;
#[cfg(test)]
mod tests;

use std::ops::Range;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, escape};

pub use change::{Change, apply};
pub use encoding::FileEncoding;

use super::xml;

const WRAPPER: [&str; 2] = ["<Comment>", "</Comment>"];

/// An element or a comment.
#[derive(Debug, Clone)]
pub struct Node {
    /// The element's name. A comment has none.
    pub name: Option<String>,
    /// In their order.
    pub attributes: Vec<Attribute>,
    /// The element's own text, or the comment's.
    pub text: String,
    /// Elements and comments.
    pub children: Vec<Node>,
    /// Whether it is a comment that a blank line follows, and so is about no one element.
    pub precedes_blank_line: bool,
    range: Range<usize>,
    /// The byte after its last attribute, or after its name.
    attributes_end: usize,
    /// What lies between its tags, unless it is one empty tag.
    content: Option<Range<usize>>,
}

/// An element's attribute.
#[derive(Debug, Clone)]
pub struct Attribute {
    /// Its name.
    pub name: String,
    /// Its value, without escapes.
    pub value: String,
    /// With the space before it, and its closing quote.
    range: Range<usize>,
    value_start: usize,
}

impl Node {
    /// The root element of some XML. `None` if that is not well formed, which [`read`](crate::read) explains.
    pub fn parse(text: &str) -> Option<Self> {
        xml::parse(0, text).ok()?;
        let mut reader = Reader::from_str(text);
        let mut open: Vec<Self> = Vec::new();
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().ok()?;
            let end = reader.buffer_position() as usize;
            let closed = match (event, open.last_mut()) {
                (Event::Start(tag), _) => {
                    open.push(Self {
                        content: Some(end..end),
                        ..Self::element(text, &tag, start..end)?
                    });
                    continue;
                }
                (Event::Empty(tag), _) => Self::element(text, &tag, start..end)?,
                (Event::End(_), _) => {
                    let element = open.pop()?;
                    let content = element.content.clone().map(|content| content.start..start);
                    Self { range: element.range.start..end, content, ..element }
                }
                (Event::Comment(_), Some(_)) => {
                    let space = &text[end..text.len() - text[end..].trim_start().len()];
                    let precedes_blank_line = space.matches('\n').count() > 1;
                    Self {
                        precedes_blank_line,
                        ..Self::new(None, &text[start + 4..end - 3], start..end)
                    }
                }
                (Event::CData(data), Some(parent)) => {
                    parent.text += &data;
                    continue;
                }
                (Event::Text(_) | Event::GeneralRef(_), Some(parent)) => {
                    parent.text += &escape::unescape(&text[start..end]).ok()?;
                    continue;
                }
                (Event::Eof, _) => return None,
                _ => continue,
            };
            match open.last_mut() {
                Some(parent) => parent.children.push(closed),
                None => return Some(closed),
            }
        }
    }

    fn new(name: Option<String>, text: &str, range: Range<usize>) -> Self {
        let (attributes, children) = Default::default();
        let attributes_end = range.start + 1 + name.as_ref().map_or(0, String::len);
        Self {
            name,
            attributes,
            text: text.to_owned(),
            children,
            precedes_blank_line: false,
            range,
            attributes_end,
            content: None,
        }
    }

    fn element(text: &str, tag: &BytesStart<'_>, range: Range<usize>) -> Option<Self> {
        let mut element = Self::new(Some(tag.name().0.to_owned()), "", range);
        for attribute in tag.attributes() {
            let attribute = attribute.ok()?;
            let start = element.attributes_end;
            let value_start = start + text[start..].find(['"', '\''])? + 1;
            element.attributes_end = value_start + attribute.value.len() + 1;
            element.attributes.push(Attribute {
                name: attribute.key.0.to_owned(),
                value: escape::unescape(&attribute.value).ok()?.into_owned(),
                range: start..element.attributes_end,
                value_start,
            });
        }
        Some(element)
    }

    /// The value of an attribute.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|attribute| attribute.name == name)
            .map(|found| found.value.as_str())
    }

    /// If it is a comment that holds only elements and comments: those.
    pub fn commented_out(&self) -> Option<Vec<Self>> {
        let inner = Self::parse(&self.as_document()?)?;
        (inner.text.trim().is_empty() && !inner.children.is_empty()).then_some(inner.children)
    }

    /// A comment's text, within the tags of [`WRAPPER`].
    fn as_document(&self) -> Option<String> {
        self.name.is_none().then(|| [WRAPPER[0], &self.text, WRAPPER[1]].concat())
    }

    /// The innermost node at a byte, as the positions that lead to it, and the attribute there.
    pub fn locate(&self, offset: usize) -> (Vec<usize>, Option<&str>) {
        let mut path = Vec::new();
        let mut node = self;
        while let Some(position) =
            node.children.iter().position(|child| child.range.contains(&offset))
        {
            path.push(position);
            node = &node.children[position];
        }
        let attribute = node.attributes.iter().find(|attribute| attribute.range.contains(&offset));
        (path, attribute.map(|attribute| attribute.name.as_str()))
    }

    fn at(&self, path: &[usize]) -> Option<&Self> {
        path.iter().try_fold(self, |node, &position| node.children.get(position))
    }
}
