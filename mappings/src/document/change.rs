//! The changes that an editor makes to a mapping's text.

use std::cmp::Reverse;
use std::ops::Range;

use serde::Deserialize;

use super::{Node, WRAPPER};
use crate::edit::NewElement;
use crate::writer::{Writer, attribute_value, escaped_lines};

const INDENT: &str = "  ";

/// A `path` is the positions that lead from the root to a node, counting comments. It may lead on into
/// a comment, to the elements that are [commented out](Node::commented_out) there.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "change", rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Change {
    /// Sets an attribute, or removes it.
    Attribute {
        path: Vec<usize>,
        name: String,
        value: Option<String>,
    },
    /// Replaces an element's text. Comments in it stay.
    Text {
        path: Vec<usize>,
        text: String,
    },
    /// Adds an element before the node at `path`, which may be one beyond the last.
    Insert {
        path: Vec<usize>,
        element: NewElement,
    },
    /// Puts the elements that a comment holds in its place.
    Uncomment {
        path: Vec<usize>,
    },
    Remove {
        path: Vec<usize>,
    },
}

/// Makes some changes, whose paths are all those of the text as it is. `None` if one does not fit it.
pub fn apply(text: &str, changes: &[Change]) -> Option<String> {
    // Going backwards leaves the other paths as they are.
    let mut ordered: Vec<&Change> = changes.iter().rev().collect();
    ordered.sort_by_key(|change| (Reverse(change.path()), change.rank()));
    ordered.dedup_by(|one, other| matches!((one, other), (Change::Remove { path }, Change::Remove { path: same }) if path == same));
    let mut text = text.to_owned();
    for change in ordered {
        let (range, new) = change.splice(&text, &Node::parse(&text)?, change.path())?;
        text.replace_range(range, &new);
    }
    Node::parse(&text).map(|_| text)
}

impl Change {
    fn path(&self) -> &[usize] {
        let (Self::Attribute { path, .. }
        | Self::Text { path, .. }
        | Self::Insert { path, .. }
        | Self::Uncomment { path }
        | Self::Remove { path }) = self;
        path
    }

    /// The order of the changes that have one path.
    fn rank(&self) -> u8 {
        match self {
            Self::Attribute { .. } | Self::Text { .. } => 0,
            Self::Uncomment { .. } | Self::Remove { .. } => 1,
            Self::Insert { .. } => 2,
        }
    }

    /// The bytes to replace, and what replaces them.
    fn splice(&self, text: &str, root: &Node, path: &[usize]) -> Option<(Range<usize>, String)> {
        let is_comment =
            |depth: &usize| root.at(&path[..*depth]).is_some_and(|node| node.name.is_none());
        if let Some(depth) = (1..path.len()).find(is_comment) {
            let comment = root.at(&path[..depth])?;
            let mut inner = comment.as_document()?;
            let (range, new) = self.splice(&inner, &Node::parse(&inner)?, &path[depth..])?;
            inner.replace_range(range, &new.replace("--", "&#45;&#45;"));
            let inner = inner.strip_prefix(WRAPPER[0])?.strip_suffix(WRAPPER[1])?;
            return Some((comment.range.clone(), format!("<!--{inner}-->")));
        }
        let node = root.at(path);
        let element = node.filter(|node| node.name.is_some());
        match self {
            Self::Attribute { name, value, .. } => set_attribute(element?, name, value.as_deref()),
            Self::Text { text: new, .. } => set_text(text, element?, new),
            Self::Insert { element, .. } => {
                let (&position, parent) = path.split_last()?;
                insert(text, root.at(parent)?, position, element)
            }
            Self::Uncomment { .. } => {
                let comment = node.filter(|node| node.commented_out().is_some())?;
                Some((comment.range.clone(), comment.text.trim().to_owned()))
            }
            Self::Remove { .. } => Some((
                with_own_lines(text, &node.filter(|_| !path.is_empty())?.range),
                String::new(),
            )),
        }
    }
}

fn set_attribute(
    element: &Node,
    name: &str,
    value: Option<&str>,
) -> Option<(Range<usize>, String)> {
    let old = element.attributes.iter().find(|attribute| attribute.name == name);
    let end = element.attributes_end;
    is_name(name).then(|| match (old, value.map(attribute_value)) {
        (Some(old), Some(value)) => {
            (old.value_start..old.range.end - 1, value.replace('\'', "&apos;"))
        }
        (Some(old), None) => (old.range.clone(), String::new()),
        (None, Some(value)) => (end..end, format!(" {name}=\"{value}\"")),
        (None, None) => (end..end, String::new()),
    })
}

fn set_text(text: &str, element: &Node, new: &str) -> Option<(Range<usize>, String)> {
    let mut written = escaped_lines(&new.replace("\r\n", "\n")).replace('\n', line_ending(text));
    for comment in &element.children {
        written += &text[comment.name.is_none().then_some(comment.range.clone())?];
    }
    let Some(content) = element.content.clone() else { return Some(fill(element, &written)) };
    let old = &text[content.clone()];
    let start = content.end - old.trim_start().len();
    Some((start..start + old.trim().len(), written))
}

/// Gives an empty tag some content.
fn fill(element: &Node, content: &str) -> (Range<usize>, String) {
    let name = element.name.as_deref().unwrap_or_default();
    (element.attributes_end..element.range.end, format!(">{content}</{name}>"))
}

fn insert(
    text: &str,
    parent: &Node,
    position: usize,
    new: &NewElement,
) -> Option<(Range<usize>, String)> {
    if parent.name.is_none() || position > parent.children.len() || !has_names(new) {
        return None;
    }
    let before = position.checked_sub(1).map(|position| &parent.children[position]);
    let outer = indentation(text, parent.range.start);
    let indent = match before.or(parent.children.first()) {
        Some(sibling) => indentation(text, sibling.range.start).to_owned(),
        None => format!("{outer}{INDENT}"),
    };
    let mut out = Writer::default();
    new.write(&mut out);
    let newline = line_ending(text);
    // A line that the writer has not indented goes on with a value, and must stay as it is.
    let line = |line: &str| match line
        .strip_prefix(INDENT)
        .filter(|line| line.trim_start().starts_with('<'))
    {
        Some(line) => format!("{newline}{indent}{line}"),
        None => format!("{newline}{line}"),
    };
    let written: String = out.body().lines().map(line).collect();
    Some(match (&parent.content, before) {
        (None, _) => fill(parent, &format!("{written}{newline}{outer}")),
        (_, Some(before)) => (before.range.end..before.range.end, written),
        (Some(content), None) => (content.start..content.start, written),
    })
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
}

fn has_names(element: &NewElement) -> bool {
    is_name(&element.name)
        && element.attributes.iter().all(|attribute| is_name(&attribute.0))
        && element.children.iter().all(has_names)
}

fn line_ending(text: &str) -> &'static str {
    if text.contains("\r\n") { "\r\n" } else { "\n" }
}

/// The spaces at the start of a byte's line.
fn indentation(text: &str, at: usize) -> &str {
    let line = &text[text[..at].rfind('\n').map_or(0, |end| end + 1)..at];
    &line[..line.len() - line.trim_start().len()]
}

/// A node's bytes, and its lines' if nothing else is on them.
fn with_own_lines(text: &str, range: &Range<usize>) -> Range<usize> {
    let before = text[..range.start].trim_end_matches([' ', '\t']);
    let after = text[range.end..].trim_start_matches([' ', '\t', '\r']);
    match before.ends_with('\n') && after.starts_with('\n') {
        true => before.len()..text.len() - after.len() + 1,
        false => range.clone(),
    }
}
