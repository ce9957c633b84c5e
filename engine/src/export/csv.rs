//! One plain CSV file for each label.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use table2graph_planner::names::{END_LABELS, ENDS, URI};

use super::job::Job;
use super::notes::as_text;
use super::target::{Folder, unwritten};
use crate::common::failure::Result;
use crate::common::output::{Field, Quoting, header, records};

const FORMULAS: &str = "text that a spreadsheet would run has `'` before it";

pub(super) fn write(job: &Job<'_>, folder: &mut Folder<'_>) -> Result<()> {
    let safe = |values: &ArrayRef, place: &str| -> ArrayRef {
        let Some(texts) = values.as_string_opt::<i32>().filter(|_| job.settings.formula_safe)
        else {
            return Arc::clone(values);
        };
        job.notes.count(
            FORMULAS,
            texts.iter().flatten().filter(|text| is_formula(text)).count(),
            place,
        );
        let safe = |text: &str| format!("{}{text}", if is_formula(text) { "'" } else { "" });
        Arc::new(texts.iter().map(|text| text.map(safe)).collect::<StringArray>())
    };
    for table in &job.tables {
        let ends = ENDS.into_iter().chain(END_LABELS).filter(|_| table.is_edge);
        let names = [URI]
            .into_iter()
            .chain(ends)
            .chain(table.columns.iter().map(|column| column.name.as_str()));
        let names = safe(&(Arc::new(StringArray::from_iter_values(names)) as _), table.label);
        folder.file(&format!("{}.csv", table.stem), |out| {
            out.write_all(&header(names.as_string::<i32>().iter().flatten(), Quoting::IfNeeded))
                .map_err(unwritten)?;
            job.text(table, out, |file, batch, bytes| {
                let mut fields = Field::uris(batch, 0..if table.is_edge { 3 } else { 1 })?;
                for label in file.ends.iter().flatten() {
                    let labels =
                        StringArray::from_iter_values(std::iter::repeat_n(label, batch.num_rows()));
                    fields.push(Field::of(
                        &safe(&(Arc::new(labels) as _), table.label),
                        Quoting::IfNeeded,
                    )?);
                }
                for column in &table.columns {
                    let values = batch.column(column.index);
                    job.notes.count_all(
                        column.data_type.is_nested().then(|| as_text(&column.data_type)),
                        values,
                        &column.place,
                    );
                    fields.push(Field::of(&safe(values, &column.place), Quoting::IfNeeded)?);
                }
                records(&fields, batch.num_rows(), bytes);
                Ok(())
            })
        })?;
    }
    Ok(())
}

/// The starts that OWASP lists for CSV injection, also after spaces and in their full-width forms.
fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
