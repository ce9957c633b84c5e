//! One GraphML document.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::DataType;

use super::job::{ExportColumn, ExportTable, Job};
use super::notes::as_text;
use super::target::{GRAPHML_START, unwritten};
use crate::common::failure::Result;
use crate::common::output::text_writer;

const TWO_TYPES: &str = "values are written as text where labels give one name different types";
const CONTROLS: &str = "text has a picture such as `␀` for each character that XML forbids";

/// The properties of one name, on nodes or on edges. igraph refuses two keys of one name.
struct Key {
    id: usize,
    type_name: &'static str,
}

pub(super) fn write(job: &Job<'_>, out: &mut (dyn Write + Send)) -> Result<()> {
    let mut keys = BTreeMap::<(bool, &str), Key>::new();
    let mut own_types = HashMap::new();
    for (table, column) in
        job.tables.iter().flat_map(|table| table.columns.iter().map(move |column| (table, column)))
    {
        // The first two ids are for labels.
        let id = keys.len() + 2;
        let type_name = type_name(job, table, column)?;
        own_types.insert((table.label, column.index), type_name);
        let key = keys.entry((table.is_edge, &column.name)).or_insert(Key { id, type_name });
        key.type_name = if key.type_name == type_name { type_name } else { "string" };
    }

    let mut head = GRAPHML_START.as_bytes().to_vec();
    for (is_edge, kind) in [(false, "node"), (true, "edge")] {
        let own = || keys.iter().filter(move |key| key.0.0 == is_edge);
        let names = job.notes.names(own().map(|key| key.0.1), &[], is_forbidden, str::to_owned);
        let mut free =
            (0..).map(|count| "_".repeat(count) + "label").filter(|name| !names.contains(name));
        let label =
            (free.next().unwrap_or_default(), &Key { id: is_edge.into(), type_name: "string" });
        for (name, Key { id, type_name }) in
            [label].into_iter().chain(names.iter().cloned().zip(own().map(|key| key.1)))
        {
            head.extend(
                format!("<key id=\"d{id}\" for=\"{kind}\" attr.type=\"{type_name}\" attr.name=\"")
                    .bytes(),
            );
            escape(name.as_bytes(), &mut head);
            head.extend(b"\"/>\n");
        }
    }
    head.extend(b"<graph edgedefault=\"directed\">\n");
    out.write_all(&head).map_err(unwritten)?;

    // NetworkX puts an edge's id in place of its property `id`, and with no id takes `key` for one.
    let has_ids = !keys.contains_key(&(true, "id")) || keys.contains_key(&(true, "key"));
    for table in &job.tables {
        let data = |column: &ExportColumn| {
            let key = &keys[&(table.is_edge, column.name.as_str())];
            let own_type = own_types[&(table.label, column.index)];
            let rule = match (own_type, &column.data_type) {
                ("string", DataType::Utf8) => None,
                ("string", other) => Some(as_text(other)),
                _ => (own_type != key.type_name).then_some(TWO_TYPES),
            };
            (format!("<data key=\"d{}\">", key.id), rule)
        };
        let data: Vec<_> = table.columns.iter().map(data).collect();
        job.text(table, out, |_, batch, bytes| {
            elements(job, table, (&data, has_ids), batch, bytes)
        })?;
    }
    out.write_all(b"</graph>\n</graphml>\n").map_err(unwritten)
}

fn type_name(
    job: &Job<'_>,
    table: &ExportTable<'_>,
    column: &ExportColumn,
) -> Result<&'static str> {
    Ok(match &column.data_type {
        DataType::Boolean => "boolean",
        DataType::Float32 | DataType::Float64 => "double",
        whole if whole.is_integer() && job.fits_long(table, column)? => "long",
        _ => "string",
    })
}

/// `data` has each column's opening tag, and the rule that converts it.
fn elements(
    job: &Job<'_>,
    table: &ExportTable<'_>,
    (data, has_ids): (&[(String, Option<&'static str>)], bool),
    batch: &RecordBatch,
    out: &mut Vec<u8>,
) -> Result<()> {
    let (kind, attributes) = match table.is_edge {
        true => (
            "edge",
            &[(" id=\"", 0), (" source=\"", 1), (" target=\"", 2)][usize::from(!has_ids)..],
        ),
        false => ("node", &[(" id=\"", 0)][..]),
    };
    let start = format!("<{kind}");
    let end = format!("</{kind}>\n");
    let mut label = format!("><data key=\"d{}\">", u8::from(table.is_edge)).into_bytes();
    job.notes.count(
        CONTROLS,
        usize::from(escape(table.label.as_bytes(), &mut label)) * batch.num_rows(),
        table.label,
    );
    let writers = batch.columns().iter().map(text_writer).collect::<Result<Vec<_>>>()?;
    let nulls: Vec<_> = batch.columns().iter().map(Array::logical_nulls).collect();
    let mut text = Vec::new();
    let mut changed = vec![0; table.columns.len()];
    for row in 0..batch.num_rows() {
        out.extend_from_slice(start.as_bytes());
        for &(attribute, column) in attributes {
            out.extend_from_slice(attribute.as_bytes());
            writers[column](row, out);
            out.push(b'"');
        }
        out.extend_from_slice(&label);
        out.extend_from_slice(b"</data>");
        for ((column, (tag, _)), changed) in table.columns.iter().zip(data).zip(&mut changed) {
            if nulls[column.index].as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                text.clear();
                writers[column.index](row, &mut text);
                out.extend_from_slice(tag.as_bytes());
                *changed += usize::from(escape(&text, out));
                out.extend_from_slice(b"</data>");
            }
        }
        out.extend_from_slice(end.as_bytes());
    }
    for ((column, (_, rule)), changed) in table.columns.iter().zip(data).zip(changed) {
        job.notes.count_all(*rule, batch.column(column.index), &column.place);
        job.notes.count(CONTROLS, changed, &column.place);
    }
    Ok(())
}

fn is_forbidden(character: char) -> bool {
    matches!(character, '\0'..='\u{8}' | '\u{b}' | '\u{c}' | '\u{e}'..='\u{1f}' | '\u{fffe}' | '\u{ffff}')
}

/// Appends UTF-8 text as XML. Returns whether a character had to be replaced.
fn escape(text: &[u8], out: &mut Vec<u8>) -> bool {
    if !text.iter().any(|byte| matches!(byte, ..0x20 | b'<' | b'>' | b'&' | b'"' | 0xef)) {
        out.extend_from_slice(text);
        return false;
    }
    let text = String::from_utf8_lossy(text);
    for character in text.chars() {
        let written = match character {
            '<' | '>' | '&' | '"' | '\t' | '\n' | '\r' => format!("&#{};", u32::from(character)),
            '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.into(),
            control if is_forbidden(control) => {
                char::from_u32(0x2400 + u32::from(control)).into_iter().collect()
            }
            other => {
                out.extend_from_slice(other.encode_utf8(&mut [0; 4]).as_bytes());
                continue;
            }
        };
        out.extend_from_slice(written.as_bytes());
    }
    text.contains(is_forbidden)
}
