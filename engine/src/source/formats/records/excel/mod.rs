//! A workbook in; one sheet's header and columns out.

mod grid;
mod open_document;
mod rows;
mod workbook;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{ColumnType, DeclaredColumn, TextOptions, did_you_mean, listing};
use table2graph_planner::names;
use table2graph_text::{Row, header_row};

use crate::common::failure::Result;
use crate::source::input::frame::MAX_COLUMNS;
use crate::source::input::inspector::{InspectError, Inspected, Inspector, header_names};
use crate::source::input::stream::ListedFile;
use grid::{Cell, Grid, Value, address};
use workbook::Workbook;

const SAMPLED_ROWS: usize = 200;
/// With more columns than this that hold nothing, they are left out.
const MAX_EMPTY_COLUMNS: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sheet {
    name: String,
    options: TextOptions,
    /// The first row of data, from 0.
    first_row: u32,
    /// From the left.
    columns: Vec<Column>,
    /// What was read to find all that, for the first reader in this process to take.
    #[serde(skip)]
    grid: Arc<Mutex<Option<Grid>>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Column {
    name: String,
    /// In the sheet, from 0.
    position: u32,
    /// Whether its values will be parsed, so that number and date cells must be told from text.
    is_parsed: bool,
}

/// The names of a workbook's sheets that hold something.
pub(crate) fn sheets(file: &ListedFile) -> Result<Vec<String>> {
    Workbook::open(file)?.filled()
}

/// A sheet's columns; `None` if it is empty. Its cells stay in memory if it is its source's only file.
pub(crate) fn inspect(
    file: &ListedFile,
    is_alone: bool,
    inspector: &mut Inspector<'_>,
) -> Result<Option<Inspected<Sheet>>, InspectError> {
    let Some((name, grid)) = choose_sheet(file, inspector)? else { return Ok(None) };
    let options = &inspector.source.text;
    let Some(top) = first_row(&grid, file, inspector) else { return Ok(None) };
    // A header takes as many rows as its cells are merged over.
    let from_top = grid.merges.iter().filter(|merge| options.header && *merge.rows.start() == top);
    let bottom = from_top.map(|merge| *merge.rows.end()).max().unwrap_or(top);

    // A title may lie to the left or right of the table.
    let used: BTreeSet<u32> =
        grid.cells[grid.start_of(top)..].iter().map(|cell| cell.column).collect();
    let positions = used.first().copied().unwrap_or(0)..=used.last().copied().unwrap_or(0);
    if (positions.end() - positions.start()) as usize >= MAX_COLUMNS {
        let message = format!("{} has more columns than the limit of {MAX_COLUMNS}", file.name);
        return Err(inspector.diagnostic(message, "clear the cells to the right of the table"));
    }
    let names = match options.header {
        true => header(&grid, top..=bottom, positions.clone(), inspector),
        false => names::distinct(positions.clone().map(|_| String::new())),
    };
    let is_sparse = names.len() - used.len() > MAX_EMPTY_COLUMNS;
    let is_parsed = |declared: Option<&DeclaredColumn>| {
        declared.map_or(inspector.is_drafting, |column| {
            !matches!(column.column_type, ColumnType::String | ColumnType::Bool)
        })
    };
    let declared = inspector.declarations(&names);
    let columns: Vec<Column> = (names.into_iter().zip(positions).zip(declared))
        .map(|((name, position), declared)| Column {
            name,
            position,
            is_parsed: is_parsed(declared),
        })
        .filter(|own| {
            !is_sparse || used.contains(&own.position) || inspector.mentions.names(&own.name)
        })
        .collect();
    if is_sparse && let Some(far) = grid.cells.iter().max_by_key(|cell| cell.column) {
        let cell = address(far.row, far.column);
        inspector.note(format!(
            "cell {cell} of {} lies far from the table; clear it if it is a slip",
            file.name
        ));
    }
    let fields = columns.iter().map(|column| (column.name.clone(), DataType::Utf8)).collect();
    let first_row = if options.header { bottom.saturating_add(1) } else { top };
    let grid = Arc::new(Mutex::new(is_alone.then_some(grid)));
    let sheet = Sheet { name, options: options.clone(), first_row, columns, grid };
    Ok(Some((fields, sheet)))
}

/// The sheet that the source names, or else the first that holds something.
fn choose_sheet(
    file: &ListedFile,
    inspector: &mut Inspector<'_>,
) -> Result<Option<(String, Grid)>, InspectError> {
    let source = inspector.source;
    let mut workbook = Workbook::open(file)?;
    let all = workbook.names();
    let wanted = source.sheet.as_ref().unwrap_or(&source.name);
    if let Ok(found) = names::find(all.iter().map(String::as_str), wanted) {
        return Ok(Some((all[found].clone(), workbook.take(&all[found])?)));
    } else if let Some(sheet) = &source.sheet {
        let message = format!("{} has no sheet `{sheet}`", file.name);
        let help = did_you_mean(sheet, &all, "its sheets are");
        return Err(InspectError::Mapping(sheet.span().diagnostic(message, help)));
    }
    let (mut first, mut others) = (None, Vec::new());
    for name in all {
        match workbook.take(&name)? {
            grid if grid.cells.is_empty() => {}
            grid if first.is_none() => first = Some((name, grid)),
            _ => others.push(name),
        }
    }
    if let Some((first, _)) = first.as_ref().filter(|_| !others.is_empty()) {
        let remedy = format!(
            "give the source a `sheet` to confirm it or to choose from {}",
            listing(&others)
        );
        inspector.note(format!("only the sheet `{first}` of {} is read; {remedy}", file.name));
    }
    Ok(first)
}

/// The table's first row, below any title.
fn first_row(grid: &Grid, file: &ListedFile, inspector: &mut Inspector<'_>) -> Option<u32> {
    let options = &inspector.source.text;
    let start = grid.start_of(options.skip_rows.unwrap_or(0).try_into().ok()?);
    let sample = || grid.rows(start).take(SAMPLED_ROWS);
    let left = sample().map(|cells| cells[0].column).min()?;
    let right = sample().flatten().map(|cell| cell.column).max()?;
    let row = |cells: &[Cell]| {
        let text =
            |cell: &Cell| Some(((cell.column - left) as usize, cell.value.text()?.into_owned()));
        Row {
            line: cells[0].row.into(),
            fields: (right - left) as usize + 1,
            cells: cells.iter().filter_map(text).filter(|cell| !cell.1.trim().is_empty()).collect(),
        }
    };
    let rows: Vec<Row> = sample().map(row).filter(|row| !row.cells.is_empty()).collect();
    let titles = match options.header && options.skip_rows.is_none() {
        true => header_row(&rows, &|name| inspector.mentions.names(name)),
        false => 0,
    };
    let line = rows.get(titles)?.line;
    if titles > 0 {
        inspector.note_titles(file, line);
    }
    Some(line as u32)
}

/// The name of each column. Under merged cells it is all that stands over the column, as in `Address Town`.
fn header(
    grid: &Grid,
    rows: RangeInclusive<u32>,
    positions: RangeInclusive<u32>,
    inspector: &Inspector<'_>,
) -> Vec<String> {
    let text = |value: Option<&Value>| value.and_then(Value::text).unwrap_or_default().into_owned();
    let (top, bottom) = (*rows.start(), *rows.end());
    let plain = names::distinct(header_names(
        positions.clone().map(|at| text(grid.get(top, at))).collect(),
    ));
    let merges = grid
        .merges
        .iter()
        .filter(|merge| *merge.rows.start() <= bottom && *merge.rows.end() >= top);
    let merges: Vec<_> = merges.filter(|merge| top < bottom || *merge.rows.start() < top).collect();
    if merges.is_empty() {
        return plain;
    }
    let filled =
        grid.rows(grid.start_of(top)).map(|cells| cells[0].row).take_while(|row| *row <= bottom);
    let filled: Vec<u32> = filled.take(SAMPLED_ROWS).collect();
    let name = |(column, plain): (u32, String)| {
        let part = |row: &u32| {
            let over =
                merges.iter().find(|own| own.rows.contains(row) && own.columns.contains(&column));
            text(over.map_or_else(|| grid.get(*row, column), |merge| grid.value_of(merge)))
                .trim()
                .to_owned()
        };
        let mut parts: Vec<String> =
            filled.iter().map(part).filter(|part| !part.is_empty()).collect();
        parts.dedup();
        let whole = parts.join(" ");
        // A mapping may know the column by the header's first row alone.
        if inspector.mentions.names(&plain) && !inspector.mentions.names(&whole) {
            plain
        } else {
            whole
        }
    };
    names::distinct(positions.zip(plain).map(name))
}
