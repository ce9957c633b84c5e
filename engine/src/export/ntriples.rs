//! RDF, one triple on each line. An edge with values of its own is also reified, as an `rdf:Statement`.

use std::io::Write;
use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use percent_encoding::percent_encode_byte;

use super::job::{ExportColumn, ExportTable, Job};
use super::notes::as_text;
use crate::common::failure::{Failure, Result};
use crate::common::output::{ValueWriter, text_writer};

const DEFAULT_BASE: &str = "http://example.org/graph/";
const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

pub(super) fn write(job: &Job<'_>, out: &mut (dyn Write + Send)) -> Result<()> {
    let base = base(job.settings.base_iri.as_deref().unwrap_or(DEFAULT_BASE))?;
    job.tables.iter().try_for_each(|table| {
        job.text(table, out, |_, batch, bytes| triples(job, &base, table, batch, bytes))
    })
}

fn base(given: &str) -> Result<String> {
    let is_unfit = |character: char| {
        character.is_control() || character.is_whitespace() || "<>\"{}|^`\\".contains(character)
    };
    let has_bad_escape = given.split('%').skip(1).any(|rest| {
        !rest.get(..2).is_some_and(|hex| hex.bytes().all(|digit| digit.is_ascii_hexdigit()))
    });
    match url::Url::parse(given) {
        Ok(_) if !given.contains(is_unfit) && !has_bad_escape && given.matches('#').count() < 2 => {
            Ok(format!("{given}{}", if given.ends_with(['/', '#', ':']) { "" } else { "/" }))
        }
        _ => Err(Failure::usage("the base is not an absolute IRI")
            .help(format!("write one such as {DEFAULT_BASE}, with no spaces or quotes"))),
    }
}

/// The IRI of a label or a property.
fn term(base: &str, name: &str) -> String {
    let written = |character: char| match character {
        'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | '-' => character.to_string(),
        '\u{c0}'..='\u{d7ff}' if character.is_alphanumeric() => character.to_string(),
        _ => character.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte).collect(),
    };
    format!("<{base}{}>", name.chars().map(written).collect::<String>())
}

/// One column, in one batch.
struct Property {
    /// With the spaces around it, and the opening quote.
    predicate: String,
    /// From the closing quote to the end of the line.
    ending: String,
    xsd_type: &'static str,
    nulls: Option<NullBuffer>,
    /// In a set, where each row's values start. Each gives a triple.
    offsets: Option<Vec<i32>>,
    write: ValueWriter,
}

impl Property {
    fn new(job: &Job<'_>, base: &str, column: &ExportColumn, batch: &RecordBatch) -> Result<Self> {
        let whole = batch.column(column.index);
        let set = whole.as_list_opt::<i32>().filter(|_| column.is_set);
        let values = set.map_or(whole, |set| set.values());
        let xsd_type = match values.data_type() {
            DataType::Boolean => "boolean",
            DataType::Float32 => "float",
            DataType::Float64 => "double",
            DataType::Date32 => "date",
            DataType::Time32(_) | DataType::Time64(_) => "time",
            DataType::Timestamp(..) => "dateTime",
            DataType::Duration(_) => "duration",
            DataType::Binary | DataType::FixedSizeBinary(_) => "hexBinary",
            whole if whole.is_integer() => "integer",
            decimal if decimal.is_decimal() => "decimal",
            _ => "",
        };
        let is_json = values.data_type().is_nested();
        job.notes.count_all(is_json.then(|| as_text(values.data_type())), values, &column.place);
        let ending = match xsd_type {
            _ if is_json => format!("\"^^<{RDF}JSON> .\n"),
            "" => "\" .\n".to_owned(),
            _ => format!("\"^^<{XSD}{xsd_type}> .\n"),
        };
        let predicate = format!(" {} \"", term(base, &column.name));
        let offsets = set.map(|set| set.offsets().to_vec());
        Ok(Self {
            predicate,
            ending,
            xsd_type,
            nulls: whole.logical_nulls(),
            offsets,
            write: text_writer(values)?,
        })
    }

    fn values(&self, row: usize) -> Range<usize> {
        match &self.offsets {
            _ if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => 0..0,
            Some(offsets) => offsets[row] as usize..offsets[row + 1] as usize,
            None => row..row + 1,
        }
    }

    fn literal(&self, text: &[u8], out: &mut Vec<u8>) {
        let text: &[u8] = match (self.xsd_type, text) {
            ("float" | "double", b"Infinity") => b"INF",
            ("float" | "double", b"-Infinity") => b"-INF",
            ("date" | "dateTime", [b'+', year @ ..]) => year,
            _ => text,
        };
        for part in text.split_inclusive(|byte| matches!(byte, ..0x20 | 0x7f | b'"' | b'\\')) {
            let last = part[part.len() - 1];
            let rest = &part[..part.len() - 1];
            out.extend_from_slice(rest);
            match last {
                b'"' | b'\\' => out.extend([b'\\', last]),
                b'\n' => out.extend(b"\\n"),
                b'\r' => out.extend(b"\\r"),
                ..0x20 | 0x7f => out.extend(format!("\\u{last:04X}").bytes()),
                _ => out.push(last),
            }
        }
    }
}

fn triples(
    job: &Job<'_>,
    base: &str,
    table: &ExportTable<'_>,
    batch: &RecordBatch,
    out: &mut Vec<u8>,
) -> Result<()> {
    let properties = table
        .properties()
        .iter()
        .map(|column| Property::new(job, base, column, batch))
        .collect::<Result<Vec<_>>>()?;
    let uris = batch.columns()[..if table.is_edge { 3 } else { 1 }]
        .iter()
        .map(text_writer)
        .collect::<Result<Vec<_>>>()?;
    let starts = [if table.is_edge { "edge" } else { "node" }, "node", "node"]
        .map(|kind| format!("<{base}{kind}/"));
    let [a, subject, predicate, object, statement] =
        ["type", "subject", "predicate", "object", "Statement"]
            .map(|name| format!("<{RDF}{name}>"));
    let label = term(base, table.label);
    let extra = table.extra_labels().map(|extra| batch.column(extra.index).as_list::<i32>());
    let mut iris: [Vec<u8>; 3] = Default::default();
    let mut text = Default::default();
    for row in 0..batch.num_rows() {
        for ((iri, start), uri) in iris.iter_mut().zip(&starts).zip(&uris) {
            start.as_bytes().clone_into(iri);
            uri(row, iri);
            iri.push(b'>');
        }
        let [own, from, to] = &iris;
        let mut triple = |subject: &[u8], predicate: &str, object: &[u8]| {
            [subject, b" ", predicate.as_bytes(), b" ", object, b" .\n"]
                .iter()
                .for_each(|part| out.extend_from_slice(part));
        };
        if table.is_edge {
            triple(from, &label, to);
            // Parallel edges are one triple, so those that have a key are always reified.
            if table.entry.key.is_empty()
                && properties.iter().all(|property| property.values(row).is_empty())
            {
                continue;
            }
            triple(own, &a, statement.as_bytes());
            triple(own, &subject, from);
            triple(own, &predicate, label.as_bytes());
            triple(own, &object, to);
        } else {
            triple(own, &a, label.as_bytes());
            if let Some(labels) =
                extra.filter(|extra| extra.is_valid(row)).map(|extra| extra.value(row))
            {
                labels
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .for_each(|label| triple(own, &a, term(base, label).as_bytes()));
            }
        }
        for (property, value) in properties
            .iter()
            .flat_map(|property| property.values(row).map(move |value| (property, value)))
        {
            Vec::clear(&mut text);
            (property.write)(value, &mut text);
            out.extend_from_slice(own);
            out.extend_from_slice(property.predicate.as_bytes());
            property.literal(&text, out);
            out.extend_from_slice(property.ending.as_bytes());
        }
    }
    Ok(())
}
