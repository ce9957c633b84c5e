//! Gremlin CSV files for Amazon Neptune's bulk loader. The folder holds nothing else, as the loader
//! takes every file under its prefix.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListArray, StringArray};
use datafusion::arrow::datatypes::DataType;
use table2graph_udfs::canonical_text;

use super::delimited::Typed;
use super::job::{ExportColumn, ExportTable, Job};
use super::target::{Folder, unwritten};
use crate::common::failure::Result;
use crate::common::output::{Field, Quoting, header, records};

const EMPTY_TEXT: &str =
    "empty text is loaded only if the request sets parserConfiguration.allowEmptyStrings to true";

pub(super) fn write(job: &Job<'_>, folder: &mut Folder<'_>) -> Result<()> {
    let labels = job.notes.names(
        job.tables.iter().map(|table| table.label),
        &[],
        |character| character == ';',
        str::to_owned,
    );
    for (table, label) in job.tables.iter().zip(&labels) {
        let columns = table.properties();
        let types =
            columns.iter().map(|column| typed(job, table, column)).collect::<Result<Vec<_>>>()?;
        let is_unfit =
            |character: char| character.is_whitespace() || ",\"\\()[]~".contains(character);
        let names = job.notes.names(
            columns.iter().map(|column| column.name.as_str()),
            &[],
            is_unfit,
            str::to_owned,
        );
        let typed_names = names.iter().zip(&types).map(|(name, typed)| {
            let cardinality = if typed.is_array {
                "[]"
            } else if table.is_edge {
                ""
            } else {
                "(single)"
            };
            format!("{}:{}{cardinality}", name.replace(':', "\\:"), typed.type_name)
        });
        let own =
            if table.is_edge { &["~id", "~from", "~to", "~label"][..] } else { &["~id", "~label"] };
        folder.file(&table.path(".csv"), |out| {
            out.write_all(&header(
                own.iter().map(|name| name.to_string()).chain(typed_names),
                Quoting::IfNeeded,
            ))
            .map_err(unwritten)?;
            job.text(table, out, |_, batch, bytes| {
                let mut fields = Field::uris(batch, 0..own.len() - 1)?;
                let extra = table
                    .extra_labels()
                    .map(|extra| without_semicolons(job, extra, batch.column(extra.index)));
                fields.push(Field::labels(label, extra.as_ref(), ';'));
                for (column, typed) in columns.iter().zip(&types) {
                    let texts = batch.column(column.index).as_string_opt::<i32>();
                    let empty =
                        texts.into_iter().flatten().filter(|text| *text == Some("")).count();
                    job.notes.count(EMPTY_TEXT, empty, &column.place);
                    fields.push(typed.field(
                        column,
                        batch,
                        &job.notes,
                        |is_first, item, out| {
                            out.extend((!is_first).then_some(b';'));
                            item.iter().for_each(|&byte| {
                                out.extend(
                                    (byte == b';').then_some(b'\\').into_iter().chain([byte]),
                                )
                            });
                        },
                    )?);
                }
                records(&fields, batch.num_rows(), bytes);
                Ok(())
            })
        })?;
    }
    Ok(())
}

fn typed(job: &Job<'_>, table: &ExportTable<'_>, column: &ExportColumn) -> Result<Typed> {
    // The loader lists no fractions of a second, and no years of other than four digits.
    let is_unlisted = |values: &ArrayRef| {
        Ok(canonical_text(values)?
            .iter()
            .flatten()
            .any(|text| text.contains('.') || text.starts_with(['+', '-'])))
    };
    let own = column.item_type().unwrap_or(&column.data_type);
    let type_name = match own {
        DataType::Utf8 => "String",
        DataType::Boolean => "Bool",
        DataType::Float32 => "Float",
        DataType::Float64 => "Double",
        DataType::Date32 | DataType::Timestamp(..) if !job.any(table, column, is_unlisted)? => {
            "Date"
        }
        _ if job.fits_long(table, column)? => "Long",
        _ => return Ok(Typed::text("String", &column.data_type)),
    };
    // An array is a set, which only a vertex can have.
    let is_unfit = |item: &str| item.is_empty() || item.contains('\\') || item.trim() != item;
    let is_array = column.item_type().is_some();
    if is_array
        && (!column.is_set || table.is_edge || job.has_unfit_items(table, column, is_unfit)?)
    {
        return Ok(Typed::text("String", &column.data_type));
    }
    let is_local = type_name == "Date" && !matches!(own, DataType::Timestamp(_, Some(_)));
    Ok(Typed {
        type_name,
        is_array,
        rule: is_local.then_some("dates and times with no zone become instants in UTC"),
    })
}

fn without_semicolons(job: &Job<'_>, column: &ExportColumn, lists: &ArrayRef) -> ArrayRef {
    let (field, offsets, labels, nulls) = lists.as_list::<i32>().clone().into_parts();
    let labels = labels.as_string::<i32>();
    job.notes.count(
        "extra labels have `_` for `;`",
        labels.iter().flatten().filter(|label| label.contains(';')).count(),
        &column.place,
    );
    let labels: StringArray =
        labels.iter().map(|label| label.map(|label| label.replace(';', "_"))).collect();
    Arc::new(ListArray::new(field, offsets, Arc::new(labels), nulls))
}
