//! Parquet files for Ladybug and Kuzu, and `load.cypher`, which has one statement on each line.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use table2graph_mappings::draft::quoted;
use table2graph_planner::names::{ENDS, URI};
use table2graph_udfs::canonical_text;

use super::job::{ExportTable, Job};
use super::notes::{UNSUMMABLE_DECIMALS, as_text};
use super::target::Folder;
use crate::common::failure::Result;
use crate::common::output::texts;
use crate::common::parquet::ParquetWriter;
use crate::graph::manifest::FileEntry;

/// Ladybug refuses these as properties, or reads them as something else. The last two only in edges.
const RESERVED: [&str; 16] = [
    "_id",
    "_label",
    "_src",
    "_dst",
    "_nodes",
    "_rels",
    "_length",
    "_direction",
    "_row_offset",
    "_src_offset",
    "_dst_offset",
    "_place_holder",
    "rowid",
    "*",
    "from",
    "to",
];

/// How a column is loaded.
struct Typed {
    declared: String,
    in_file: DataType,
    rule: Option<&'static str>,
}

pub(super) fn write(job: &Job<'_>, folder: &mut Folder<'_>) -> Result<()> {
    // A dot in a table's name would be read as that of a database.
    let names = job.notes.names(
        job.tables.iter().map(|table| table.label),
        &[],
        |character| character == '.' || is_line_break(character),
        str::to_ascii_lowercase,
    );
    let by_label: HashMap<&str, (&str, &str)> = job
        .tables
        .iter()
        .zip(&names)
        .map(|(table, name)| (table.label, (name.as_str(), table.stem.as_str())))
        .collect();
    let mut definitions = String::new();
    let mut copies = String::new();
    for (table, name) in job.tables.iter().zip(&names) {
        let types: Vec<Typed> =
            table.columns.iter().map(|column| typed(&column.data_type)).collect();
        let reserved = &RESERVED[..RESERVED.len() - if table.is_edge { 0 } else { 2 }];
        let columns = job.notes.names(
            table.columns.iter().map(|column| column.name.as_str()),
            reserved,
            is_line_break,
            str::to_ascii_lowercase,
        );
        let declared: String = columns
            .iter()
            .zip(&types)
            .map(|(name, typed)| format!(", {} {}", quoted(name, '`'), typed.declared))
            .collect();
        let mut by_ends: BTreeMap<_, Vec<&FileEntry>> = BTreeMap::new();
        for file in &table.entry.files {
            by_ends
                .entry(
                    file.ends
                        .as_ref()
                        .map(|ends| ends.each_ref().map(|end| by_label[end.as_str()])),
                )
                .or_default()
                .push(file);
        }
        let name = quoted(name, '`');
        let mut pairs = String::new();
        for (ends, files) in by_ends {
            let path =
                table.path(&ends.map_or(".parquet".into(), |[from, to]| {
                    format!("-{}-{}.parquet", from.1, to.1)
                }));
            write_file(job, folder, &path, (table, &files), (&columns, &types))?;
            let options = ends.map_or(String::new(), |[from, to]| {
                format!(" (from={}, to={})", literal(from.0), literal(to.0))
            });
            copies += &format!("COPY {name} FROM '{path}'{options};\n");
            pairs.extend(ends.map(|[from, to]| {
                format!("FROM {} TO {}, ", quoted(from.0, '`'), quoted(to.0, '`'))
            }));
        }
        definitions += &match table.is_edge {
            true => format!("CREATE REL TABLE {name} ({pairs}`{URI}` STRING{declared});\n"),
            false => format!("CREATE NODE TABLE {name} (`{URI}` STRING PRIMARY KEY{declared});\n"),
        };
    }
    folder.script("load.cypher", &(definitions + &copies))
}

/// Some readers of lines break at these too, beside the control characters.
fn is_line_break(character: char) -> bool {
    matches!(character, '\u{2028}' | '\u{2029}')
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"))
}

fn typed(data_type: &DataType) -> Typed {
    use DataType::*;
    let text = |declared: String, rule| Typed { declared, in_file: Utf8, rule };
    let declared = match data_type {
        Utf8 => "STRING".into(),
        Boolean => "BOOL".into(),
        Float32 => "FLOAT".into(),
        Float64 => "DOUBLE".into(),
        Date32 => "DATE".into(),
        Timestamp(unit, zone) if *unit != TimeUnit::Nanosecond => {
            if zone.is_some() { "TIMESTAMP_TZ" } else { "TIMESTAMP" }.into()
        }
        Binary | FixedSizeBinary(_) => {
            return Typed { declared: "BLOB".into(), in_file: Binary, rule: None };
        }
        // Its Parquet reader lacks decimals, but COPY reads them from text. In a list that crashes it.
        Decimal128(precision, scale) => {
            return text(format!("DECIMAL({precision}, {scale})"), Some(UNSUMMABLE_DECIMALS));
        }
        List(item) if typed(item.data_type()).in_file == *item.data_type() => {
            format!("{}[]", typed(item.data_type()).declared)
        }
        whole if whole.is_integer() => whole.to_string().to_uppercase(),
        other => return text("STRING".into(), Some(as_text(other))),
    };
    Typed { declared, in_file: data_type.clone(), rule: None }
}

fn write_file(
    job: &Job<'_>,
    folder: &mut Folder<'_>,
    path: &str,
    (table, files): (&ExportTable<'_>, &[&FileEntry]),
    (names, types): (&[String], &[Typed]),
) -> Result<()> {
    // COPY matches columns by position, and takes an edge's ends first.
    let uris =
        if table.is_edge { &[(ENDS[0], 1), (ENDS[1], 2), (URI, 0)][..] } else { &[(URI, 0)] };
    let fields = uris.iter().map(|uri| Field::new(uri.0, DataType::Utf8, true));
    let fields = fields.chain(
        names.iter().zip(types).map(|(name, typed)| Field::new(name, typed.in_file.clone(), true)),
    );
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let convert = |_: &FileEntry, batch: &RecordBatch, converted: &mut Option<RecordBatch>| {
        let mut columns = uris
            .iter()
            .map(|uri| Ok(Arc::new(canonical_text(batch.column(uri.1))?) as ArrayRef))
            .collect::<Result<Vec<_>>>()?;
        for (column, typed) in table.columns.iter().zip(types) {
            let values = batch.column(column.index);
            job.notes.count_all(typed.rule, values, &column.place);
            let becomes_text =
                typed.in_file == DataType::Utf8 && column.data_type != DataType::Utf8;
            columns.push(if becomes_text {
                Arc::new(texts(values)?)
            } else {
                cast(values, &typed.in_file)?
            });
        }
        *converted = Some(RecordBatch::try_new(Arc::clone(&schema), columns)?);
        Ok(())
    };
    let (location, output) = folder.create(path)?;
    let mut writer = ParquetWriter::to(location, output, Arc::clone(&schema))?;
    job.stream(table, files, convert, |converted| {
        converted.iter().try_for_each(|batch| writer.write(batch))
    })?;
    folder.keep(path, writer.into_output()?)
}
