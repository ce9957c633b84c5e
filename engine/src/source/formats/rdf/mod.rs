//! RDF as a table with one row for each triple.

mod documents;
mod lines;
mod plain;

use std::collections::HashSet;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use serde::{Deserialize, Serialize};
use table2graph_mappings::Format;
use table2graph_udfs::rdf::Term;
use xxhash_rust::xxh3::xxh3_64;

use crate::common::failure::Result;
use crate::source::input;
use crate::source::input::charset::Charset;
use crate::source::input::frame::{self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame};
use crate::source::input::inspector::{Inspected, Inspector};
use crate::source::input::split::Split;
use crate::source::input::stream::{Compression, ListedFile};
use crate::source::input::text_column::TextColumn;

const COLUMNS: [&str; 8] =
    ["subject", "predicate", "object", "kind", "datatype", "language", "graph", "term"];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Syntax {
    Triples,
    Quads,
    Turtle,
    Xml,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RdfLayout {
    syntax: Syntax,
    charset: Charset,
    /// Those to keep, if not all.
    predicates: Option<HashSet<String>>,
}

impl RdfLayout {
    pub fn is_by_line(&self) -> bool {
        matches!(self.syntax, Syntax::Triples | Syntax::Quads)
    }

    /// What the position of a row counts.
    pub fn unit(&self) -> &'static str {
        if self.is_by_line() { "line" } else { "triple" }
    }

    /// Where the lines start among the file's bytes, if it can be read from anywhere.
    pub fn start(&self, file: &ListedFile) -> Option<u64> {
        input::lines::start(file, &self.charset).filter(|_| self.is_by_line())
    }
}

pub(crate) fn inspect(
    file: &ListedFile,
    format: Format,
    inspector: &mut Inspector<'_>,
) -> Result<Inspected<RdfLayout>> {
    let syntax = match format {
        Format::NTriples => Syntax::Triples,
        Format::NQuads => Syntax::Quads,
        Format::Turtle => Syntax::Turtle,
        _ => Syntax::Xml,
    };
    let declared = if syntax == Syntax::Xml { documents::declared_encoding(file)? } else { None };
    let listed = inspector.source.predicates.as_ref().filter(|listed| listed.trim() != "*");
    let iris = |listed: &str| {
        listed.split_ascii_whitespace().map(|iri| iri.trim_matches(['<', '>']).to_owned()).collect()
    };
    let layout = RdfLayout {
        syntax,
        charset: inspector.charset(file, declared.as_deref())?,
        predicates: listed.map(|listed| iris(listed)),
    };
    Ok((COLUMNS.map(|name| (name.to_owned(), DataType::Utf8)).into(), layout))
}

/// `targets` says, for each of the file's columns, which column of `schema` takes it.
pub(crate) fn read(
    split: &Split,
    layout: &RdfLayout,
    targets: &[Option<usize>],
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let file = &split.file;
    let member = if let Compression::Member(_, name) = &file.compression { name } else { "" };
    let rows = TripleBatchBuilder {
        predicates: layout.predicates.clone(),
        blank_start: format!(
            "_:f{:016x}_",
            xxh3_64(format!("{}/{member}", file.location).as_bytes())
        ),
        targets: std::array::from_fn(|column| targets[column]),
        columns: schema.fields().iter().map(|_| TextColumn::default()).collect(),
        text: String::new(),
        bytes: 0,
    };
    let parser = match layout.is_by_line() {
        true => lines::parser(split, layout)?,
        false => documents::parser(file, layout)?,
    };
    Ok(frame::batches(Reader { parser, rows }, Frame::new(split, schema)))
}

/// Adds the next triple or bad row, if any, or says how the split ends.
type Parser = Box<dyn FnMut(&mut TripleBatchBuilder, &mut Frame) -> Result<Option<End>> + Send>;

struct Reader {
    parser: Parser,
    rows: TripleBatchBuilder,
}

impl Fill for Reader {
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>> {
        self.rows.bytes = 0;
        while frame.rows() < BATCH_ROWS && self.rows.bytes < BATCH_BYTES {
            if let Some(end) = (self.parser)(&mut self.rows, frame)? {
                return Ok(Some(end));
            }
        }
        Ok(None)
    }

    fn column(&mut self, index: usize, _: &Field, rows: usize) -> Result<Option<ArrayRef>> {
        Ok(self.rows.columns[index].finish(rows))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Quad<'a> {
    subject: Term<'a>,
    predicate: &'a str,
    object: Term<'a>,
    graph: Option<Term<'a>>,
}

impl<'a> From<oxrdf::QuadRef<'a>> for Quad<'a> {
    fn from(quad: oxrdf::QuadRef<'a>) -> Self {
        let graph = match quad.graph_name {
            oxrdf::GraphNameRef::NamedNode(node) => Some(Term::Iri(node.as_str())),
            oxrdf::GraphNameRef::BlankNode(node) => Some(Term::Blank(node.as_str())),
            oxrdf::GraphNameRef::DefaultGraph => None,
        };
        let subject = oxrdf::TermRef::from(quad.subject).into();
        Self { subject, predicate: quad.predicate.as_str(), object: quad.object.into(), graph }
    }
}

/// The batch that is being built.
struct TripleBatchBuilder {
    predicates: Option<HashSet<String>>,
    /// Keeps this file's blank nodes apart from those of others.
    blank_start: String,
    targets: [Option<usize>; COLUMNS.len()],
    columns: Vec<TextColumn>,
    text: String,
    bytes: usize,
}

impl TripleBatchBuilder {
    fn add(&mut self, frame: &mut Frame, position: u64, quad: Quad<'_>) {
        let Quad { subject, predicate, object, graph } = quad;
        if self.predicates.as_ref().is_some_and(|wanted| !wanted.contains(predicate)) {
            return;
        }
        let row = frame.begin_row(position);
        let datatype = object.datatype();
        for (column, target) in self.targets.iter().enumerate() {
            let Some(target) = *target else { continue };
            let text = &mut self.text;
            text.clear();
            let mut write = |term: Term<'_>| match term {
                Term::Blank(label) => text.extend([&self.blank_start, label]),
                other => other.write(text),
            };
            // In the order of `COLUMNS`.
            match (column, object, datatype, graph) {
                (0, ..) => write(subject),
                (1, ..) => text.push_str(predicate),
                (2, _, Some(_), _) => text.extend(object.value()),
                (2 | 7, ..) => write(object),
                (3, Term::Iri(_), ..) => text.push_str("iri"),
                (3, Term::Blank(_), ..) => text.push_str("blank"),
                (3, ..) => text.push_str("literal"),
                (4, _, Some(parts), _) => text.extend(parts),
                (5, Term::Tagged(_, language), ..) => text.push_str(language),
                (6, _, _, Some(graph)) => write(graph),
                _ => continue,
            }
            self.bytes += text.len();
            // SAFETY: it is a string.
            unsafe { self.columns[target].set(row, text.as_bytes()) };
        }
    }
}
