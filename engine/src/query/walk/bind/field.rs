//! What can be read of a node or an edge, and how it is made from the stored rows.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListBuilder, RecordBatch, StringArray, StringBuilder, new_null_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use table2graph_planner::names::{LABELS, URI};
use table2graph_planner::types::widen;
use table2graph_udfs::URI_TYPE;

use super::{Matching, Subject};
use crate::common::failure::Result;
use crate::common::output::{json_writer, texts};
use crate::graph::lookup::{Lookup, Part, uri_hex, uris};

/// Says which label an element has, where that can differ or there is nothing else to show.
const LABEL: &str = "_label";

#[derive(Clone, PartialEq)]
pub(crate) enum Field {
    Uri,
    /// The URI in hex.
    Id,
    Label,
    /// The label, and then the extra labels.
    Labels,
    /// A node as a pattern that finds it, such as `(:Person {id: 7})`; or a path as a chain of those.
    Pattern,
    /// A column of the graph's files, as this type.
    Stored(String, DataType),
}

/// A field of each match. It is a list if its subject is one.
#[derive(Clone, PartialEq)]
pub(crate) struct Column {
    pub subject: Subject,
    pub field: Field,
}

impl Column {
    /// The columns that show a subject, each with the name that follows its variable's.
    pub fn showing(
        subject: Subject,
        matching: &Matching,
        lookup: &Lookup<'_>,
    ) -> Result<Vec<(String, Self)>> {
        let parts = matching.shown_parts(subject, lookup);
        let stored = stored_columns(lookup, &parts)?;
        let label = |&part: &usize| lookup.parts[part].label();
        let has_label =
            stored.is_empty() || parts.iter().any(|part| label(part) != label(&parts[0]));
        let stored = stored.into_iter().map(|(name, own)| (name.clone(), Field::Stored(name, own)));
        let fields = has_label.then(|| (LABEL.to_owned(), Field::Label)).into_iter().chain(stored);
        Ok(fields.map(|(name, field)| (name, Self { subject, field })).collect())
    }

    /// The type of its value for one node or edge.
    pub fn item_type(&self) -> DataType {
        match &self.field {
            Field::Uri => URI_TYPE,
            Field::Id | Field::Label | Field::Pattern => DataType::Utf8,
            Field::Labels => DataType::new_list(DataType::Utf8, true),
            Field::Stored(_, data_type) => data_type.clone(),
        }
    }

    /// The columns of a part that it needs, besides the URI.
    pub fn reads<'a>(&self, part: &Part<'a>) -> Vec<&'a str> {
        let wanted = match &self.field {
            Field::Uri | Field::Id | Field::Label => return Vec::new(),
            Field::Pattern => return part.entry.key.iter().map(|key| key.name.as_str()).collect(),
            Field::Labels => LABELS,
            Field::Stored(name, _) => name,
        };
        part.columns().into_iter().filter(|name| *name == wanted).collect()
    }

    /// Its value for each row of a part.
    pub fn values(&self, part: &Part<'_>, batch: &RecordBatch) -> Result<ArrayRef> {
        let rows = batch.num_rows();
        Ok(match &self.field {
            Field::Uri => Arc::clone(&batch[URI]),
            Field::Id => Arc::new(StringArray::from_iter_values(uris(batch, URI)?.map(uri_hex))),
            Field::Label => Arc::new(StringArray::new_repeated(part.label(), rows)),
            Field::Labels => labels(part, batch),
            Field::Pattern => patterns(part, batch)?,
            Field::Stored(name, data_type) => match batch.column_by_name(name) {
                Some(own) if own.data_type() == data_type => Arc::clone(own),
                Some(own) if data_type == &DataType::Utf8 => Arc::new(texts(own)?),
                Some(own) => cast(own, data_type)?,
                None => new_null_array(data_type, rows),
            },
        })
    }
}

fn labels(part: &Part<'_>, batch: &RecordBatch) -> ArrayRef {
    let extra = batch.column_by_name(LABELS).map(|lists| lists.as_list::<i32>());
    let mut lists = ListBuilder::new(StringBuilder::new());
    for row in 0..batch.num_rows() {
        lists.values().append_value(part.label());
        if let Some(extra) = extra.filter(|extra| extra.is_valid(row)).map(|extra| extra.value(row))
        {
            let others =
                extra.as_string::<i32>().iter().filter(|label| *label != Some(part.label()));
            lists.values().extend(others);
        }
        lists.append(true);
    }
    Arc::new(lists.finish())
}

fn patterns(part: &Part<'_>, batch: &RecordBatch) -> Result<ArrayRef> {
    let key = &part.entry.key;
    let values = key.iter().map(|key| json_writer(&batch[key.name.as_str()]));
    let values = values.collect::<Result<Vec<_>>>()?;
    let pattern = |row: usize| {
        let entries = key.iter().zip(&values).map(|(key, write)| {
            let mut value = Vec::new();
            write(row, &mut value);
            format!("{}: {}", written_name(&key.name), String::from_utf8_lossy(&value))
        });
        match entries.collect::<Vec<_>>().join(", ") {
            entries if entries.is_empty() => format!("(:{})", written_name(part.label())),
            entries => format!("(:{} {{{entries}}})", written_name(part.label())),
        }
    };
    Ok(Arc::new(StringArray::from_iter_values((0..batch.num_rows()).map(pattern))))
}

/// A name as a query writes it.
pub(crate) fn written_name(name: &str) -> String {
    match name.chars().all(|c| c.is_alphanumeric() || c == '_') {
        true => name.to_owned(),
        false => format!("`{}`", name.replace('`', "``")),
    }
}

/// The columns of all the parts. One whose types have nothing in common is text.
pub(crate) fn stored_columns(
    lookup: &Lookup<'_>,
    parts: &[usize],
) -> Result<Vec<(String, DataType)>> {
    let mut all: Vec<(String, DataType)> = Vec::new();
    for &part in parts {
        let schema = lookup.schema(part)?;
        for name in lookup.parts[part].columns() {
            let own = schema.field_with_name(name)?.data_type();
            match all.iter_mut().find(|known| known.0 == name) {
                Some(known) => known.1 = widen(&known.1, own).unwrap_or(DataType::Utf8),
                None => all.push((name.to_owned(), own.clone())),
            }
        }
    }
    Ok(all)
}
