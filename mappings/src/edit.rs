//! Changes the text of a mapping file, and keeps its comments and layout.

use quick_xml::Reader;
use quick_xml::events::Event;
use serde::Deserialize;

use super::writer::{Writer, attribute_value};
use super::xml;

/// A mapping with nothing in it.
pub fn empty() -> String {
    Writer::default().finish()
}

/// An element to add to a mapping. Its values are plain text, with no variables in them.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct NewElement {
    /// Its name.
    pub name: String,
    /// Its attributes.
    pub attributes: Vec<(String, String)>,
    /// Its text, if it has no children.
    pub text: String,
    /// Its children.
    pub children: Vec<NewElement>,
}

impl From<&xml::Element> for NewElement {
    fn from(element: &xml::Element) -> Self {
        let attributes =
            element.attributes.iter().map(|(name, value)| (name.to_string(), value.to_string()));
        Self {
            name: element.name.to_string(),
            attributes: attributes.collect(),
            text: element.text.trim().to_owned(),
            children: element.children.iter().map(Self::from).collect(),
        }
    }
}

impl NewElement {
    pub(crate) fn write(&self, out: &mut Writer) {
        let attributes: Vec<_> =
            self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        match self.text.is_empty() {
            true => out.element(&self.name, &attributes, |out| {
                self.children.iter().for_each(|child| child.write(out))
            }),
            false => out.text_element(&self.name, &attributes, &self.text),
        }
    }
}

/// The text of a file's bytes, which then declares that it is UTF-8. `None` if some are not text.
pub fn text_of(bytes: &[u8]) -> Option<String> {
    let (text, None) = xml::decode(bytes) else { return None };
    Some(match text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")) {
        Some((_, body)) => format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>{body}"),
        None => text,
    })
}

/// The mapping with one more element at its end. `None` if it is not XML with a closing tag.
pub fn append(text: &str, element: &NewElement) -> Option<String> {
    let mut reader = Reader::from_str(text);
    let mut closing_tag = None;
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().ok()? {
            Event::End(_) => closing_tag = Some(start),
            Event::Eof => break,
            _ => {}
        }
    }
    let mut out = Writer::default();
    match element.name.as_str() {
        "Mapping" => out.with_dollars(|out| element.write(out)),
        _ => element.write(&mut out),
    }
    let (before, after) = text.split_at(closing_tag?);
    Some(format!("{before}{}{after}", out.body()))
}

/// The mapping with its sources' files, SQLite's too, at the paths that `moved` gives, if it does.
/// Text that is not a mapping stays as it is.
pub fn with_paths(text: &str, mut moved: impl FnMut(&str) -> Option<String>) -> String {
    with_attributes(text, |name, value| match name {
        "path" | "header_file" => moved(value),
        _ => (value.strip_prefix("sqlite://").or(value.strip_prefix("sqlite:")))
            .and_then(&mut moved)
            .map(|new| format!("sqlite:{new}")),
    })
}

/// The same for its sources' URLs.
pub fn with_urls(text: &str, mut changed: impl FnMut(&str) -> Option<String>) -> String {
    with_attributes(text, |name, value| if name == "url" { changed(value) } else { None })
}

/// `changed` is given the name and the value of each source's `path`, `url` or `header_file`, in their order.
fn with_attributes(text: &str, mut changed: impl FnMut(&str, &str) -> Option<String>) -> String {
    let (Ok(root), mut edited) = (xml::parse(0, text), text.to_owned()) else { return text.into() };
    let sources = root.children.iter().filter(|child| child.name.as_str() == "Source");
    let places = sources.flat_map(|source| &source.attributes);
    let changes = places
        .filter(|(name, _)| ["path", "url", "header_file"].contains(&name.as_str()))
        .filter_map(|(name, old)| Some((old.span(), changed(name, old)?)));
    for (old, new) in changes.collect::<Vec<_>>().into_iter().rev() {
        let either_quote = attribute_value(&new).replace('\'', "&apos;");
        edited.replace_range(old.start..old.end, &either_quote);
    }
    edited
}
