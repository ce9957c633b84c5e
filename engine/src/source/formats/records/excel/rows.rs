//! A sheet's grid in; its rows of data out.

use table2graph_udfs::TYPED_MARK;

use super::grid::{Grid, Merge, Value, address};
use super::workbook::Workbook;
use super::{Column, Sheet};
use crate::common::failure::Result;
use crate::common::runtime::locked;
use crate::source::formats::records::step::{Step, Steps};
use crate::source::input::stream::ListedFile;

struct Rows {
    sheet: Sheet,
    grid: Grid,
    used: Vec<bool>,
    /// The first cell and the first merged range that are still to come.
    next_cell: usize,
    next_merge: usize,
    /// The merged ranges that have begun, and may not have ended.
    open: Vec<Merge>,
}

impl Sheet {
    pub(in crate::source::formats::records) fn steps(
        &self,
        file: &ListedFile,
        used: Vec<bool>,
    ) -> Result<Steps> {
        let kept = locked(&self.grid).take();
        let grid = kept.map_or_else(|| Workbook::open(file)?.take(&self.name), Ok)?;
        let mut rows = Rows {
            sheet: self.clone(),
            next_cell: grid.start_of(self.first_row),
            next_merge: grid.merges.partition_point(|merge| *merge.rows.start() < self.first_row),
            open: Vec::new(),
            grid,
            used,
        };
        let mut note = rows.merged_across(file);
        Ok(Box::new(move || Ok(note.take().map_or_else(|| rows.next_row(), Step::Note))))
    }

    /// A cell's value in a column, or else the reason and the offending value.
    fn value(&self, column: &Column, value: &Value) -> Result<Option<String>, (String, String)> {
        let bad = |reason: &str, offending: &str| {
            Err((format!("column `{}`: {reason}", column.name), offending.to_owned()))
        };
        match value {
            Value::Error(error) if self.options.value(error).is_none() => Ok(None),
            Value::Error(error) => bad(
                &format!(
                    "the cell has the error `{error}`; correct it, or list it in the source's `nulls`"
                ),
                error,
            ),
            Value::Uncomputed => bad(
                "the cell has a formula with no saved result; open the workbook in a spreadsheet program, and save it",
                "",
            ),
            _ => Ok(self.options.value(&value.text().unwrap_or_default()).map(|text| {
                match column.is_parsed && value.has_own_format() {
                    true => format!("{TYPED_MARK}{text}"),
                    false => text.to_owned(),
                }
            })),
        }
    }
}

impl Rows {
    /// A warning if a value is merged into another column that is in use.
    fn merged_across(&self, file: &ListedFile) -> Option<String> {
        let is_across = |merge: &&Merge| {
            let is_covered = |at: u32| at > *merge.columns.start() && merge.columns.contains(&at);
            let mut columns = self.sheet.columns.iter().zip(&self.used);
            columns.any(|(column, &used)| used && is_covered(column.position))
                && self.grid.value_of(merge).is_some()
        };
        let merge = self.grid.merges[self.next_merge..].iter().find(is_across)?;
        Some(format!(
            "cell {} of {} is merged over several columns, and such a value goes only to the first; unmerge it to fill the others",
            address(*merge.rows.start(), *merge.columns.start()),
            file.name
        ))
    }

    fn next_row(&mut self) -> Step {
        let Some(cells) = self.grid.rows(self.next_cell).next() else {
            return Step::End((0, None));
        };
        let row = cells[0].row;
        self.next_cell += cells.len();
        let coming = &self.grid.merges[self.next_merge..];
        let begun = coming.partition_point(|merge| *merge.rows.start() < row);
        self.open.extend_from_slice(&coming[..begun]);
        self.open.retain(|merge| *merge.rows.end() >= row);
        self.next_merge += begun;

        // What a merged range covers is hidden, so its own value comes last.
        let own = cells.iter().map(|cell| (cell.column, &cell.value));
        let merged = self
            .open
            .iter()
            .filter_map(|merge| Some((*merge.columns.start(), self.grid.value_of(merge)?)));
        let mut values = vec![None; self.used.len()];
        for (position, value) in own.chain(merged) {
            let found =
                self.sheet.columns.binary_search_by_key(&position, |column| column.position);
            let Some(index) = found.ok().filter(|&index| self.used[index]) else { continue };
            match self.sheet.value(&self.sheet.columns[index], value) {
                Ok(value) => values[index] = value,
                Err((reason, offending)) => return Step::Bad(row.into(), reason, offending),
            }
        }
        Step::Values(row.into(), values)
    }
}
