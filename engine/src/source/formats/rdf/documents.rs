//! Turtle and RDF/XML, which one thread reads from the start. Any fault in them ends the reading.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};

use oxrdf::{GraphNameRef, Triple};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser};
use oxttl::{TurtleParseError, TurtleParser};
use quick_xml::Reader;
use quick_xml::events::Event;
use table2graph_udfs::rdf::Term;
use xxhash_rust::xxh3::xxh3_128;

use super::{Parser, Quad, RdfLayout, Syntax};
use crate::common::failure::{Failure, Result, RowLocation};
use crate::common::output::printable;
use crate::source::input::charset::{self, Charset};
use crate::source::input::stream::{ListedFile, Stream};

const MAX_ENTITY_BYTES: usize = 4096;

type Triples = Box<dyn FnMut() -> Result<Option<Triple>> + Send>;

pub(super) fn declared_encoding(file: &ListedFile) -> Result<Option<String>> {
    let mut stream = file.decompressed()?;
    let start = stream.fill_buf().map_err(file.failed())?;
    Ok(table2graph_mappings::declared_encoding(start).map(|encoding| encoding.name().to_owned()))
}

pub(super) fn parser(file: &ListedFile, layout: &RdfLayout) -> Result<Parser> {
    let (charset, is_guessed) = layout.charset.settled(file)?;
    let mut note = is_guessed.then(|| charset::note(file));
    let mut triples = match layout.syntax {
        Syntax::Turtle => turtle(file.clone(), &charset)?,
        _ => xml(file.clone(), charset)?,
    };
    // The parsers name an unnamed node at random, so all are numbered as they are met.
    let mut numbers = HashMap::new();
    let mut count = 0;
    Ok(Box::new(move |rows, frame| {
        if let Some(note) = note.take() {
            frame.note(note);
        }
        let Some(triple) = triples()? else { return Ok(Some((count, None))) };
        let mut quad = Quad::from(triple.as_ref().in_graph(GraphNameRef::DefaultGraph));
        let labels = [quad.subject, quad.object].map(|term| {
            let (Term::Blank(label), next) = (term, numbers.len()) else { return None };
            Some(numbers.entry(xxh3_128(label.as_bytes())).or_insert(next).to_string())
        });
        quad.subject = labels[0].as_deref().map_or(quad.subject, Term::Blank);
        quad.object = labels[1].as_deref().map_or(quad.object, Term::Blank);
        rows.add(frame, count, quad);
        count += 1;
        Ok(None)
    }))
}

fn invalid(file: &ListedFile, line: u64, syntax: &str, cause: &str) -> Failure {
    let cause = printable(cause);
    let help = "correct it, or give the file's true format or encoding";
    Failure::data(format!("not valid {syntax}: {cause}"))
        .at(RowLocation::line(&file.name, line))
        .help(help)
}

fn turtle(file: ListedFile, charset: &Charset) -> Result<Triples> {
    let parser = TurtleParser::new().with_base_iri(file.iri()).unwrap_or_default();
    let mut triples = parser.for_reader(charset.text(&file)?);
    Ok(Box::new(move || {
        triples.next().transpose().map_err(|error| match error {
            TurtleParseError::Io(cause) => file.failed()(cause),
            TurtleParseError::Syntax(fault) => {
                invalid(&file, fault.location().start.line + 1, "Turtle", fault.message())
            }
        })
    }))
}

fn xml(file: ListedFile, charset: Charset) -> Result<Triples> {
    check_xml(&file, &charset)?;
    let parser = RdfXmlParser::new().with_base_iri(file.iri()).unwrap_or_default();
    let mut triples = parser.for_reader(undeclared(&file, &charset)?);
    Ok(Box::new(move || match triples.next().transpose() {
        Ok(triple) => Ok(triple),
        Err(RdfXmlParseError::Io(cause)) => Err(file.failed()(cause)),
        Err(RdfXmlParseError::Syntax(fault)) => {
            Err(invalid_xml(&file, &charset, triples.buffer_position(), &fault.to_string()))
        }
    }))
}

/// Oxigraph's parser takes a file that is cut short between two tags for a whole one, and lets
/// entities of entities fill the memory.
fn check_xml(file: &ListedFile, charset: &Charset) -> Result<()> {
    let mut reader = Reader::from_reader(undeclared(file, charset)?);
    let mut bytes = Vec::new();
    let mut depth = 0i64;
    let mut entities = HashMap::new();
    let cause = loop {
        bytes.clear();
        match reader.read_event_into(&mut bytes) {
            Ok(Event::Start(_)) => depth += 1,
            Ok(Event::End(_)) => depth -= 1,
            Ok(Event::DocType(text)) if !are_small(&text, &mut entities) => {
                break format!("an entity is longer than the limit of {MAX_ENTITY_BYTES} bytes");
            }
            Ok(Event::Eof) if depth == 0 => return Ok(()),
            Ok(Event::Eof) => break "it ends inside an element".into(),
            Ok(_) => {}
            Err(quick_xml::Error::Io(cause)) => {
                return Err(file.failed()(std::io::Error::other(cause)));
            }
            Err(fault) => break fault.to_string(),
        }
    };
    Err(invalid_xml(file, charset, reader.buffer_position(), &cause))
}

/// Adds the lengths that a `DOCTYPE`'s entities have once they are expanded.
fn are_small(doctype: &str, lengths: &mut HashMap<String, usize>) -> bool {
    doctype.split("<!ENTITY").skip(1).all(|entity| {
        let (name, value) = entity.split_once('"').unwrap_or_default();
        let value = value.split('"').next().unwrap_or_default();
        let inner =
            value.split('&').skip(1).filter_map(|rest| lengths.get(rest.split_once(';')?.0));
        let length = value.len() + inner.sum::<usize>();
        lengths.insert(name.trim().trim_start_matches('%').trim().to_owned(), length);
        length <= MAX_ENTITY_BYTES
    })
}

fn invalid_xml(file: &ListedFile, charset: &Charset, position: u64, cause: &str) -> Failure {
    let lines = |text: Stream| {
        BufReader::new(text.take(position)).split(b'\n').map_while(Result::ok).count()
    };
    invalid(file, undeclared(file, charset).map_or(1, lines).max(1) as u64, "RDF/XML", cause)
}

/// The text without its XML declaration, whose encoding it no longer has.
fn undeclared(file: &ListedFile, charset: &Charset) -> Result<Stream> {
    let mut text = charset.text(file)?;
    if text.fill_buf().map_err(file.failed())?.starts_with(b"<?xml ") {
        text.skip_until(b'>').map_err(file.failed())?;
    }
    Ok(text)
}
