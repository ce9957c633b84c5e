//! The bytes of a mapping file in; a tree of elements with their places out.
//!
//! A `DOCTYPE` is refused, so no entity but XML's own five exists and nothing else is ever opened.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, escape};

use super::diagnostic::{Diagnostic, Span, did_you_mean};
use super::limits::MAX_DEPTH;
use super::text::Text;

#[derive(Debug, Clone)]
pub(crate) struct Element {
    pub name: Text,
    pub attributes: Vec<(Text, Text)>,
    pub children: Vec<Element>,
    pub text: Text,
}

impl Element {
    pub fn span(&self) -> Span {
        self.name.span()
    }

    pub fn get(&self, name: &str) -> Option<&Text> {
        self.attributes.iter().find(|(key, _)| key.as_str() == name).map(|(_, value)| value)
    }

    pub fn require(&self, name: &str, diagnostics: &mut Vec<Diagnostic>) -> Option<&Text> {
        let found = self.get(name).filter(|value| !value.trim().is_empty());
        if found.is_none() {
            let message = format!("<{}> has no {name}", self.name);
            diagnostics.push(self.span().diagnostic(message, format!("add {name}=\"…\"")));
        }
        found
    }

    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name.as_str() == name)
    }

    /// Reports every attribute that is not among `known`.
    pub fn allow_attributes(&self, known: &[&str], diagnostics: &mut Vec<Diagnostic>) {
        for (key, _) in self.attributes.iter().filter(|(key, _)| !known.contains(&key.as_str())) {
            let help = did_you_mean(key, known, "remove it; the attributes here are");
            diagnostics.push(
                key.span().diagnostic(format!("<{}> has no attribute `{key}`", self.name), help),
            );
        }
    }

    /// Reports every child that is not among `known`, and any text.
    pub fn allow_children(&self, known: &[&str], diagnostics: &mut Vec<Diagnostic>) {
        self.refuse_children_but(known, diagnostics);
        let text = self.text.trimmed();
        if !text.is_empty() {
            let message = format!("<{}> cannot hold text", self.name);
            diagnostics.push(text.span().diagnostic(message, "remove it, or put it in <!-- … -->"));
        }
    }

    /// The text of an element that holds nothing else.
    pub fn only_text(&self, diagnostics: &mut Vec<Diagnostic>) -> Text {
        self.refuse_children_but(&[], diagnostics);
        self.text.trimmed()
    }

    fn refuse_children_but(&self, known: &[&str], diagnostics: &mut Vec<Diagnostic>) {
        for child in self.children.iter().filter(|child| !known.contains(&child.name.as_str())) {
            let help = did_you_mean(&child.name, known, "remove it; the elements here are");
            let message = format!("<{}> cannot hold the element `{}`", self.name, child.name);
            diagnostics.push(child.span().diagnostic(message, help));
        }
    }

    /// The meaning of an attribute that takes one of a few words.
    pub fn choice<T: Copy>(
        &self,
        name: &str,
        options: &[(&str, T)],
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<T> {
        let value = self.get(name)?;
        let found = options.iter().find(|(word, _)| *word == value.trim());
        if found.is_none() {
            let help = did_you_mean(value, options.iter().map(|option| option.0), "use one of");
            diagnostics.push(
                value.span().diagnostic(format!("`{value}` is not a value of `{name}`"), help),
            );
        }
        found.map(|option| option.1)
    }
}

/// The encoding that the declaration at the start of some XML names.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let end = bytes.strip_prefix(b"<?xml").and(bytes.iter().position(|&byte| byte == b'>'))?;
    let declaration = String::from_utf8_lossy(&bytes[..=end]);
    let Ok(Event::Decl(declaration)) = Reader::from_str(&declaration).read_event() else {
        return None;
    };
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    Some(Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?.output_encoding())
}

/// Decodes by the byte-order mark, else the declaration, else as UTF-8. The offset is of the first
/// character that could not be decoded.
pub(crate) fn decode(bytes: &[u8]) -> (String, Option<usize>) {
    let (text, _, damaged) = declared_encoding(bytes).unwrap_or(UTF_8).decode(bytes);
    // The XML reader would skip a second mark without counting it, and so shift every offset.
    let text = text.trim_start_matches('\u{feff}');
    let damage = damaged.then(|| text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
    // XML reads every line ending as LF, inside SQL strings too.
    (
        text.replace("\r\n", "\n").replace('\r', "\n"),
        damage.map(|at| at - text[..at].matches("\r\n").count()),
    )
}

/// Parses one file. Broken XML gives one mistake, since what follows it cannot be trusted.
pub(crate) fn parse(file: usize, xml: &str) -> Result<Element, Diagnostic> {
    let parser = Parser { file, xml };
    let mut reader = Reader::from_str(xml);
    let mut open: Vec<Element> = Vec::new();
    let mut root = None;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| {
            parser.malformed(reader.error_position() as usize, &error.to_string())
        })?;
        let end = reader.buffer_position() as usize;
        let here = parser.span(start, end);
        let closed = match event {
            Event::Start(_) | Event::Empty(_) if open.is_empty() && root.is_some() => {
                return Err(
                    here.diagnostic("a second root element", "put everything in one <Mappings>")
                );
            }
            Event::Start(_) if open.len() >= MAX_DEPTH => {
                let message = format!("elements nest deeper than the limit of {MAX_DEPTH}");
                return Err(here.diagnostic(message, "use fewer levels of <ForEach>"));
            }
            Event::Start(tag) => {
                open.push(parser.element(&tag, start)?);
                None
            }
            Event::Empty(tag) => Some(parser.element(&tag, start)?),
            Event::End(_) => open.pop(),
            Event::Text(_) | Event::GeneralRef(_) | Event::CData(_) => {
                match (open.last_mut(), &event) {
                    (Some(parent), Event::CData(data)) => {
                        parent.text.push(data, start + 9..end - 3)
                    }
                    (Some(parent), _) => parser.unescape(start, end, &mut parent.text)?,
                    (None, _) if xml[start..end].trim().is_empty() => {}
                    (None, _) => {
                        let help =
                            "a mapping is an XML file whose root is <Mappings version=\"1\">";
                        return Err(here.diagnostic("text outside the root element", help));
                    }
                }
                None
            }
            Event::DocType(_) => {
                let help = "remove it; entities are never loaded, and <ForEach> repeats text";
                return Err(here.diagnostic("a mapping cannot have a DOCTYPE", help));
            }
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => None,
            Event::Eof => break,
        };
        match (closed, open.last_mut()) {
            (Some(element), Some(parent)) => parent.children.push(element),
            (Some(element), None) => root = Some(element),
            (None, _) => {}
        }
    }
    if let Some(element) = open.pop() {
        let name = &element.name;
        return Err(element
            .span()
            .diagnostic(format!("<{name}> is never closed"), format!("add </{name}>")));
    }
    root.ok_or_else(|| {
        parser
            .span(0, 0)
            .diagnostic("the file holds no mapping", "start with <Mappings version=\"1\">")
    })
}

struct Parser<'a> {
    file: usize,
    xml: &'a str,
}

impl Parser<'_> {
    fn span(&self, start: usize, end: usize) -> Span {
        Span { file: self.file, start, end }
    }

    fn malformed(&self, at: usize, cause: &str) -> Diagnostic {
        let help = "match every tag and quote; in text, write `<` as `&lt;` and `&` as `&amp;`";
        self.span(at, at + 1).diagnostic(format!("the XML is not well formed: {cause}"), help)
    }

    /// The offset of a piece that the reader borrowed from the file.
    fn offset(&self, piece: &str) -> usize {
        piece.as_ptr() as usize - self.xml.as_ptr() as usize
    }

    fn literal(&self, piece: &str) -> Text {
        let start = self.offset(piece);
        let mut text = Text::empty(self.span(start, start));
        text.push(piece, start..start + piece.len());
        text
    }

    fn element(&self, tag: &BytesStart<'_>, start: usize) -> Result<Element, Diagnostic> {
        if !tag.name().0.starts_with(|first: char| first.is_alphabetic() || first == '_') {
            return Err(self.malformed(start, "`<` does not start a tag here"));
        }
        let name = self.literal(tag.name().0);
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| self.malformed(start, &error.to_string()))?;
            let Cow::Borrowed(raw) = attribute.value else { continue };
            let at = self.offset(raw);
            let mut value = Text::empty(self.span(at, at));
            self.unescape(at, at + raw.len(), &mut value)?;
            attributes.push((self.literal(attribute.key.0), value));
            if attributes.len() > 256 {
                return Err(name.span().diagnostic("more than 256 attributes", "remove some"));
            }
        }
        Ok(Element { text: Text::empty(name.span()), name, attributes, children: Vec::new() })
    }

    fn unescape(&self, mut start: usize, end: usize, out: &mut Text) -> Result<(), Diagnostic> {
        while start < end {
            let rest = &self.xml[start..end];
            let length = match rest.find('&') {
                Some(0) => rest.find(';').map_or(rest.len(), |at| at + 1),
                found => found.unwrap_or(rest.len()),
            };
            let piece = escape::unescape(&rest[..length])
                .map_err(|_| self.malformed(start, "`&` starts no known entity"))?;
            out.push(&piece, start..start + length);
            start += length;
        }
        Ok(())
    }
}
