//! XML with one element for each record in; each record as a JSON object out.
//!
//! Attributes and child elements become its members, and a name that repeats becomes a list. No
//! entity but XML's own is expanded, and nothing else is ever opened.

use std::collections::HashSet;
use std::io::{self, BufRead, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape};
use serde::{Deserialize, Serialize};
use table2graph_mappings::{TextOptions, listing};

use super::element::Element;
use super::{Appended, Objects, Survey, Syntax};
use crate::common::failure::{Failure, Result};
use crate::source::input::charset::Charset;
use crate::source::input::frame::MAX_RECORD_BYTES;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::{ListedFile, Stream};

const MAX_DEPTH: usize = 256;
/// So many elements are looked at to find which are the records.
const SAMPLED_ELEMENTS: usize = 10_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Xml {
    options: TextOptions,
    /// The name of the records' elements, without a prefix.
    record: String,
    /// Whether any other element beside a record is an error, as nobody has said which are wanted.
    is_strict: bool,
}

/// Adds a file's records to `survey`. `None` if it has none.
pub(crate) fn inspect(
    file: &ListedFile,
    inspector: &Inspector<'_>,
    survey: &mut Survey,
) -> Result<Option<Objects>, InspectError> {
    let source = inspector.source;
    let mut start = Vec::new();
    file.decompressed()?.take(200).read_to_end(&mut start).map_err(file.failed())?;
    let declared =
        table2graph_mappings::declared_encoding(&start).map_or("UTF-8", |encoding| encoding.name());
    let charset = match (&source.text.encoding, Charset::of(file, source.text.encoding.as_deref())?)
    {
        (None, Charset::Unmarked(_)) => Charset::of(file, Some(declared))?,
        (_, known) => known,
    };
    let record = match &source.record {
        Some(name) => name.rsplit(':').next().unwrap_or("").to_owned(),
        None => match &record_names(&charset, file)?[..] {
            [] => String::new(),
            [only] => only.clone(),
            several => {
                let help =
                    format!("give the source record=\"…\", with one of {}", listing(several));
                return Err(inspector.diagnostic(
                    format!("{} has several kinds of element that could be its records", file.name),
                    help,
                ));
            }
        },
    };
    let xml = Xml { options: source.text.clone(), record, is_strict: source.record.is_none() };
    Ok(survey.add(file, Objects::new(charset, Syntax::Xml(xml)), inspector.reporter)?)
}

/// The names of the root's children or, where one only wraps all the rest, of its children.
fn record_names(charset: &Charset, file: &ListedFile) -> Result<Vec<String>> {
    let mut events = Events::new(charset.text(file)?);
    let mut buffer = Vec::new();
    let mut levels: Vec<Vec<String>> = Default::default();
    let mut with_attributes: HashSet<usize> = Default::default();
    let mut depth: usize = Default::default();
    for _ in 0..SAMPLED_ELEMENTS {
        // A fault is reported when the records are read.
        let (tag, opens) = match events.next(&mut buffer) {
            Ok(Event::Start(tag)) => (tag, true),
            Ok(Event::Empty(tag)) => (tag, false),
            Ok(Event::End(_)) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => continue,
        };
        levels.resize(levels.len().max(depth + 1), Vec::new());
        levels[depth].push(local(tag.name().0).to_owned());
        with_attributes.extend(tag.attributes().next().map(|_| depth));
        depth += usize::from(opens);
    }
    let wraps = |level: usize| {
        let is_list =
            |inner: &Vec<String>| inner.len() > 1 && inner.iter().all(|name| *name == inner[0]);
        levels[level].len() == 1
            && !with_attributes.contains(&level)
            && levels[level + 1..].iter().find(|inner| inner.len() != 1).is_some_and(is_list)
    };
    let mut names = (1..levels.len())
        .find(|&level| !wraps(level))
        .map_or(Vec::new(), |level| levels[level].clone());
    names.sort();
    names.dedup();
    Ok(names)
}

fn local(name: &str) -> &str {
    name.bytes().rposition(|byte| byte == b':').map_or(name, |colon| &name[colon + 1..])
}

/// Counts lines, and fails if too many bytes pass, so that no event can take all memory.
struct Counted {
    text: Stream,
    line: u64,
    bytes: usize,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Counted {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.bytes {
            ..=MAX_RECORD_BYTES => self.text.fill_buf(),
            _ => Err(io::Error::other(format!(
                "a record is longer than the limit of {} MiB",
                MAX_RECORD_BYTES >> 20
            ))),
        }
    }

    fn consume(&mut self, count: usize) {
        if let (1.., Ok(bytes)) = (count, self.text.fill_buf()) {
            self.line += bytes[..count].iter().filter(|&&byte| byte == b'\n').count() as u64;
        }
        self.bytes += count;
        self.text.consume(count);
    }
}

struct Events(Reader<Counted>);

impl Events {
    fn new(text: Stream) -> Self {
        Self(Reader::from_reader(Counted { text, line: 0, bytes: 0 }))
    }

    fn next<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Result<Event<'a>, String> {
        buffer.clear();
        self.0.read_event_into(buffer).map_err(|error| error.to_string())
    }
}

impl Xml {
    /// Appends the JSON of each record in turn.
    pub(super) fn records(
        &self,
        text: Stream,
    ) -> impl FnMut(&mut Vec<u8>) -> Result<Appended> + Send + use<> {
        let mut records = Records {
            xml: self.clone(),
            events: Events::new(text),
            elements: Vec::new(),
            depth: 0,
            record_depth: None,
            has_root: false,
        };
        let mut buffer = Vec::new();
        move |out| {
            Ok(records.advance(&mut buffer, out).unwrap_or_else(|cause| {
                let help = "check that the file is whole, well-formed XML, its `encoding`, and the source's `record`";
                Appended::End((records.events.0.get_ref().line, Some(Failure::data(cause).help(help))))
            }))
        }
    }
}

struct Records {
    xml: Xml,
    events: Events,
    /// The record and the elements that are open within it, and then spare ones.
    elements: Vec<Element>,
    /// How many elements are open around the records.
    depth: usize,
    record_depth: Option<usize>,
    has_root: bool,
}

impl Records {
    fn advance(&mut self, buffer: &mut Vec<u8>, out: &mut Vec<u8>) -> Result<Appended, String> {
        let mut open = 0;
        let mut line = 0;
        loop {
            if open == 0 {
                line = self.events.0.get_ref().line;
                self.events.0.get_mut().bytes = 0;
            }
            let event = self.events.next(buffer)?;
            match (&event, self.elements[..open].last_mut()) {
                (Event::Start(tag) | Event::Empty(tag), _) => {
                    open += usize::from(self.start(tag, open)?)
                }
                (Event::Text(text), Some(inner)) => inner.text += &text.xml10_content(),
                (Event::CData(text), Some(inner)) => inner.text += &text.xml10_content(),
                (Event::GeneralRef(name), Some(inner)) => {
                    inner.text += &escape::unescape(&format!("&{};", &**name))
                        .map_err(|error| error.to_string())?
                }
                (Event::Eof, None) if self.depth == 0 && self.has_root => {
                    return Ok(Appended::End((0, None)));
                }
                (Event::Eof, _) if self.has_root => {
                    return Err("the XML ends before its elements do".into());
                }
                (Event::Eof, _) => return Err("the file holds no XML element".into()),
                _ => {}
            }
            if matches!(event, Event::Empty(_) | Event::End(_)) {
                match &mut self.elements[..open] {
                    [] => self.depth = self.depth.saturating_sub(1),
                    // A record is an object even if it has only text.
                    [record] => {
                        record.close_as_object(&self.xml.options, out);
                        return Ok(Appended::Record(line));
                    }
                    [.., parent, child] => {
                        child.close_into(parent, &self.xml.options);
                        open -= 1;
                    }
                }
            }
        }
    }

    /// Takes a start tag within so many `open` elements of a record. Returns whether it is one more.
    fn start(&mut self, tag: &BytesStart<'_>, open: usize) -> Result<bool, String> {
        let name = local(tag.name().0);
        self.has_root = true;
        if open == 0 && (name != self.xml.record || self.depth == 0 && self.xml.is_strict) {
            if self.xml.is_strict && self.record_depth.is_some_and(|depth| depth >= self.depth) {
                return Err(format!(
                    "a `{name}` element follows the `{}` records",
                    self.xml.record
                ));
            }
            self.depth += 1;
            return Ok(false);
        } else if open == MAX_DEPTH {
            return Err(format!("elements nest deeper than the limit of {MAX_DEPTH}"));
        }
        self.record_depth = Some(self.depth);
        self.elements.resize_with(self.elements.len().max(open + 1), Element::default);
        if let Some(parent) = self.elements[..open].last_mut() {
            parent.begin_member(name);
        }
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let name = attribute.key.0;
            if name != "xmlns" && !name.starts_with("xmlns:") && name != "xsi:nil" {
                let value = attribute.normalized_value(XmlVersion::Implicit1_0);
                let value = value.map_err(|error| error.to_string())?;
                self.elements[open].add_text(local(name), self.xml.options.value(&value));
            }
        }
        Ok(true)
    }
}
