//! The XML events of one record in; its JSON out.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use table2graph_mappings::TextOptions;

use super::xml_element::Element;
use super::xml_entities::Entities;
use crate::source::input::frame::MAX_RECORD_BYTES;

const MAX_DEPTH: usize = 256;
pub(super) const CUT_SHORT: &str = "the XML ends before its elements do";

pub(super) struct Converter {
    options: TextOptions,
    entities: Entities,
    /// How many more bytes the record's entities may give.
    entity_room: usize,
    /// All the text of the record so far.
    text: String,
    /// The record and the elements that are open within it, and then spare ones.
    elements: Vec<Element>,
    open: usize,
}

pub(super) fn local(name: &str) -> &str {
    name.bytes().rposition(|byte| byte == b':').map_or(name, |colon| &name[colon + 1..])
}

impl Converter {
    pub fn new(options: &TextOptions, entities: &Entities) -> Self {
        Self {
            options: options.clone(),
            entities: entities.clone(),
            entity_room: MAX_RECORD_BYTES,
            text: String::new(),
            elements: Vec::new(),
            open: 0,
        }
    }

    /// Converts a record that lacks only its end tag. An error has its line within the record.
    pub fn convert(&mut self, record: &str, out: &mut Vec<u8>) -> Result<(), (u64, String)> {
        let mut reader = Reader::from_str(record);
        loop {
            let is_done = match reader.read_event() {
                Ok(Event::Eof) if self.open == 1 => Ok(self.end(out)),
                Ok(event) => self.take(&event, out),
                Err(error) => Err(error.to_string()),
            };
            let read = &record.as_bytes()[..record.len().min(reader.buffer_position() as usize)];
            if is_done.map_err(|cause| (memchr::memchr_iter(b'\n', read).count() as u64, cause))? {
                return Ok(());
            }
        }
    }

    /// Takes the next event, from the record's start tag on. Returns whether it has appended the record.
    #[inline]
    pub fn take(&mut self, event: &Event<'_>, out: &mut Vec<u8>) -> Result<bool, String> {
        match event {
            Event::Start(tag) | Event::Empty(tag) => self.start(tag)?,
            Event::Text(text) => self.add_text(&text.xml10_content()),
            Event::CData(text) => self.add_text(&text.xml10_content()),
            Event::GeneralRef(name) => {
                let text =
                    self.entities.unescape(&format!("&{};", &**name), &mut self.entity_room)?;
                self.add_text(&text);
            }
            Event::Eof => return Err(CUT_SHORT.into()),
            _ => {}
        }
        Ok(matches!(event, Event::Empty(_) | Event::End(_)) && self.end(out))
    }

    fn add_text(&mut self, text: &str) {
        if let Some(inner) = self.elements[..self.open].last_mut() {
            inner.has_own_text = inner.has_own_text || !text.trim().is_empty();
            self.text += text;
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), String> {
        if self.open == MAX_DEPTH {
            return Err(format!("elements nest deeper than the limit of {MAX_DEPTH}"));
        } else if self.open == self.elements.len() {
            self.elements.push(Element::default());
        }
        if let Some(parent) = self.elements[..self.open].last_mut() {
            parent.begin_child(local(tag.name().0));
        }
        self.elements[self.open].open(self.text.len());
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let name = attribute.key.0;
            if name != "xmlns" && !name.starts_with("xmlns:") && name != "xsi:nil" {
                let value = match attribute.normalized_value(XmlVersion::Implicit1_0) {
                    Ok(value) => value,
                    Err(_) => {
                        let spaced =
                            attribute.value.replace("\r\n", " ").replace(['\t', '\r', '\n'], " ");
                        self.entities.unescape(&spaced, &mut self.entity_room)?.into()
                    }
                };
                self.elements[self.open].add_text(local(name), self.options.value(&value));
            }
        }
        self.open += 1;
        Ok(())
    }

    fn end(&mut self, out: &mut Vec<u8>) -> bool {
        match &mut self.elements[..self.open] {
            [] => {}
            // A record is an object even if it has only text.
            [record] => {
                record.close_as_object(&self.text, &self.options, out);
                self.text.clear();
                self.entity_room = MAX_RECORD_BYTES;
            }
            [.., parent, child] => child.close_into(parent, &self.text, &self.options),
        }
        self.open = self.open.saturating_sub(1);
        self.open == 0
    }
}

/// Where an element's end tag starts, in the bytes after its start tag. It only counts tags. `None` if that
/// lies beyond the bytes, or after a comment or the like.
pub(super) fn content_length(bytes: &[u8]) -> Option<usize> {
    let mut depth = 0usize;
    let mut at = 0;
    loop {
        at += memchr::memchr(b'<', &bytes[at..])? + 1;
        match bytes.get(at)? {
            b'/' if depth == 0 => return Some(at - 1),
            b'/' => depth -= 1,
            b'!' => {
                let section = bytes[at..].strip_prefix(b"![CDATA[")?;
                at = bytes.len() - section.len() + memchr::memmem::find(section, b"]]>")?;
            }
            b'?' => return None,
            _ => {
                at = tag_end(bytes, at)?;
                depth += usize::from(bytes[at - 1] != b'/');
            }
        }
    }
}

/// The first `>` from `at` on that is not in an attribute's value.
fn tag_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += bytes[at..].iter().position(|byte| matches!(byte, b'>' | b'"' | b'\''))?;
        match bytes[at] {
            b'>' => return Some(at),
            quote => at += memchr::memchr(quote, &bytes[at + 1..])? + 2,
        }
    }
}
