//! The names and types that a label's properties have in Neo4j. The export and `load` share them, so both
//! give the same database.

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::draft::quoted;

use super::delimited::Typed;
use super::job::{ExportColumn, ExportTable, Job};
use super::notes::as_text;
use crate::common::failure::Result;

/// Both are in the order of the label's keys and properties.
#[derive(Clone, PartialEq)]
pub(super) struct Properties {
    pub names: Vec<String>,
    pub types: Vec<Typed>,
}

impl Properties {
    pub fn of(job: &Job<'_>, table: &ExportTable<'_>) -> Result<Self> {
        let columns = table.properties();
        let types =
            columns.iter().map(|column| typed(job, table, column)).collect::<Result<_>>()?;
        // The importer cuts `(…)` and `{…}` out of a header.
        let names = job.notes.names(
            columns.iter().map(|column| column.name.as_str()),
            &[],
            |character| "(){}:\\".contains(character),
            |name| name.trim().to_owned(),
        );
        Ok(Self { names, types })
    }

    /// The statement that indexes a node label's key, if it has one.
    pub fn key_index(&self, table: &ExportTable<'_>) -> Option<String> {
        let key = self.names[..table.entry.key.len()]
            .iter()
            .map(|name| format!("n.{}", name_in_cypher(name)));
        let key = Vec::from_iter(key).join(", ");
        let label = name_in_cypher(table.label);
        (!table.is_edge && !key.is_empty())
            .then(|| format!("CREATE INDEX IF NOT EXISTS FOR (n:{label}) ON ({key})"))
    }
}

/// Cypher decodes `\u0060` to a backtick even inside backticks, so a backslash is itself written as an escape.
pub(super) fn name_in_cypher(name: &str) -> String {
    quoted(name, '`').replace('\\', "\\u005C")
}

fn typed(job: &Job<'_>, table: &ExportTable<'_>, column: &ExportColumn) -> Result<Typed> {
    let own = column.item_type().unwrap_or(&column.data_type);
    let type_name = match own {
        DataType::Boolean => "boolean",
        // A 32-bit 0.1 would read back as 0.10000000149.
        DataType::Float32 | DataType::Float64 => "double",
        DataType::Date32 => "date",
        DataType::Time32(_) | DataType::Time64(_) => "localtime",
        DataType::Timestamp(_, None) => "localdatetime",
        DataType::Timestamp(..) => "datetime",
        _ if job.fits_long(table, column)? => "long",
        _ => "string",
    };
    let is_array = column.item_type().is_some();
    Ok(
        match is_array && (own.is_nested() || job.has_unfit_items(table, column, str::is_empty)?) {
            true => Typed::text("string", &column.data_type),
            false => Typed {
                type_name,
                is_array,
                rule: (type_name == "string" && *own != DataType::Utf8).then(|| as_text(own)),
            },
        },
    )
}
