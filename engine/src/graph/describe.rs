//! The answers to `SHOW TABLES` and `DESCRIBE`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::Schema;
use table2graph_planner::names::{self, END_LABELS, ENDS, LABELS, REJECTS, URI};
use table2graph_planner::types;
use table2graph_udfs::URI_TYPE;

use super::manifest::{LabelEntry, Manifest};
use crate::common::failure::Result;

pub(super) fn tables(manifest: &Manifest) -> Result<RecordBatch> {
    let labels = || manifest.labels();
    let kinds = manifest.nodes.iter().map(|_| "node").chain(manifest.edges.iter().map(|_| "edge"));
    let rows = labels().map(|entry| &entry.files).chain([&manifest.rejects]);
    let rows = rows.map(|files| files.iter().map(|file| file.rows as i64).sum::<i64>());
    let of_labels = |text: &dyn Fn(&LabelEntry) -> String| {
        text_column(labels().map(text).chain([String::new()]))
    };
    Ok(RecordBatch::try_from_iter([
        ("name", text_column(labels().map(|entry| entry.label.as_str()).chain([REJECTS]))),
        ("kind", text_column(kinds.chain([REJECTS]))),
        ("rows", Arc::new(Int64Array::from_iter_values(rows))),
        ("key", of_labels(&|entry| joined(entry.key.iter().map(|key| key.name.clone())))),
        ("from", of_labels(&|entry| joined(end_labels(entry, 0)))),
        ("to", of_labels(&|entry| joined(end_labels(entry, 1)))),
    ])?)
}

/// `label` is set if the columns are those of a label's table.
pub(super) fn columns(schema: &Schema, label: Option<&LabelEntry>) -> Result<RecordBatch> {
    let names = names::distinct(schema.fields().iter().map(|field| field.name().clone()));
    let types = schema.fields().iter().zip(&names).map(|(field, name)| {
        let is_uri =
            field.data_type() == &URI_TYPE && (name == URI || ENDS.contains(&name.as_str()));
        if is_uri { "uri".to_owned() } else { types::name(&types::plain(field.data_type())) }
    });
    let roles = names.iter().map(|name| label.map(|entry| role(entry, name)).unwrap_or_default());
    Ok(RecordBatch::try_from_iter([
        ("column_name", text_column(&names)),
        ("column_type", text_column(types)),
        ("role", text_column(roles)),
    ])?)
}

fn role(entry: &LabelEntry, column: &str) -> String {
    if let Some(end) = ENDS.iter().position(|end| *end == column) {
        let tables = end_labels(entry, end).into_iter().map(|label| format!("{label}.{URI}"));
        return format!("joins {}", joined(tables));
    }
    match column {
        URI => "identity",
        LABELS => "extra labels",
        _ if END_LABELS.contains(&column) => "label of that end",
        _ if entry.key.iter().any(|key| key.name == column) => "key",
        _ => "property",
    }
    .to_owned()
}

fn end_labels(entry: &LabelEntry, end: usize) -> Vec<String> {
    let ends = entry.files.iter().filter_map(|file| file.ends.as_ref());
    let mut labels: Vec<String> = ends.map(|ends| ends[end].clone()).collect();
    labels.sort();
    labels.dedup();
    labels
}

fn joined(names: impl IntoIterator<Item = String>) -> String {
    names.into_iter().collect::<Vec<_>>().join(", ")
}

/// Empty text is null.
pub(super) fn text_column(texts: impl IntoIterator<Item = impl AsRef<str>>) -> ArrayRef {
    let texts = texts.into_iter().map(|text| (!text.as_ref().is_empty()).then_some(text));
    Arc::new(texts.collect::<StringArray>())
}
