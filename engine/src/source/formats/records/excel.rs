//! A sheet of a workbook in; its cells as text out, written as canonical text, whatever their display format.

use std::io::{BufReader, Cursor, Read};

use calamine::{Data, Range, Reader, Sheets, open_workbook_auto_from_rs};
use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{TextOptions, did_you_mean, listing};
use table2graph_planner::names;
use table2graph_text::{Row, header_row};

use super::{RecordFormat, Step, Steps};
use crate::common::failure::{Failure, Result};
use crate::source::input::inspector::{InspectError, Inspected, Inspector, header_names};
use crate::source::input::stream::ListedFile;

const SAMPLED_ROWS: usize = 200;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sheet {
    name: String,
    options: TextOptions,
    /// The first row of data, from 0.
    first_row: usize,
    /// The sheet's column for the table's first, and the table's names.
    first_column: usize,
    columns: Vec<String>,
}

struct Workbook<'a> {
    file: &'a ListedFile,
    sheets: Sheets<Cursor<bytes::Bytes>>,
}

impl<'a> Workbook<'a> {
    fn open(file: &'a ListedFile) -> Result<Self> {
        let mut bytes = Vec::new();
        BufReader::new(file.file()?).read_to_end(&mut bytes).map_err(file.failed())?;
        Ok(Self {
            file,
            sheets: open_workbook_auto_from_rs(Cursor::new(bytes.into()))
                .map_err(|error| unreadable(file, error))?,
        })
    }

    fn cells(&mut self, sheet: &str) -> Result<Range<Data>> {
        self.sheets.worksheet_range(sheet).map_err(|error| unreadable(self.file, error))
    }

    /// The names of the sheets that hold something.
    fn filled(&mut self) -> Result<Vec<String>> {
        let is_grid = |sheet: &&calamine::Sheet| sheet.typ == calamine::SheetType::WorkSheet;
        let names: Vec<_> = self
            .sheets
            .sheets_metadata()
            .iter()
            .filter(is_grid)
            .map(|sheet| sheet.name.clone())
            .collect();
        let mut filled = Vec::new();
        for name in &names {
            if names.len() == 1 || !self.cells(name)?.is_empty() {
                filled.push(name.clone());
            }
        }
        Ok(filled)
    }
}

fn unreadable(file: &ListedFile, error: calamine::Error) -> Failure {
    let help = "check that the file is whole, is a workbook, and has no password";
    Failure::data(format!("cannot read {} as a workbook: {error}", file.name)).help(help)
}

/// The names of a workbook's sheets that hold something.
pub(crate) fn sheets(file: &ListedFile) -> Result<Vec<String>> {
    Workbook::open(file)?.filled()
}

/// A sheet's columns; `None` if it is empty.
pub(crate) fn inspect(
    file: &ListedFile,
    inspector: &mut Inspector<'_>,
) -> Result<Option<Inspected<RecordFormat>>, InspectError> {
    let source = inspector.source;
    let mut workbook = Workbook::open(file)?;
    let all = workbook.sheets.sheet_names();
    let wanted = source.sheet.as_ref().unwrap_or(&source.name);
    let name = match (names::find(all.iter().map(String::as_str), wanted), &source.sheet) {
        (Ok(found), _) => all[found].clone(),
        (_, Some(sheet)) => {
            let help = did_you_mean(sheet, &all, "its sheets are");
            return Err(InspectError::Mapping(
                sheet.span().diagnostic(format!("{} has no sheet `{sheet}`", file.name), help),
            ));
        }
        (_, None) => {
            let filled = workbook.filled()?;
            let Some((first, others)) = filled.split_first() else { return Ok(None) };
            if !others.is_empty() {
                inspector.note(format!("only the sheet `{first}` of {} is read; give the source a `sheet` to confirm it or to choose from {}", file.name, listing(others)));
            }
            first.clone()
        }
    };
    let cells = workbook.cells(&name)?;
    let options = &source.text;
    let (top, left) = cells.start().map_or((0, 0), |(row, column)| (row as usize, column as usize));
    let row = |(line, cells): (usize, &[Data])| {
        let texts = cells.iter().enumerate().filter_map(|(at, cell)| Some((at, text(cell).ok()??)));
        let row = Row {
            line: line as u64,
            fields: cells.len(),
            cells: texts.filter(|cell| !cell.1.trim().is_empty()).collect(),
        };
        (!row.cells.is_empty() && row.line >= options.skip_rows.unwrap_or(0)).then_some(row)
    };
    let rows: Vec<Row> = (top..).zip(cells.rows()).filter_map(row).take(SAMPLED_ROWS).collect();
    let titles = match options.header && options.skip_rows.is_none() {
        true => header_row(&rows, &|name| inspector.mentions.names(name)),
        false => 0,
    };
    let Some(first) = rows.get(titles) else { return Ok(None) };
    if titles > 0 {
        inspector.note_titles(file, first.line);
    }
    // A title may lie to the left or right of the table.
    let below =
        || cells.used_cells().filter(|cell| top + cell.0 >= first.line as usize).map(|cell| cell.1);
    let (start, end) = (below().min().unwrap_or(0), below().max().unwrap_or(0) + 1);
    let mut names = vec![String::new(); end - start];
    first
        .cells
        .iter()
        .filter(|_| options.header)
        .for_each(|(at, name)| names[at - start].clone_from(name));
    let names = header_names(names);
    let first_row = first.line as usize + usize::from(options.header);
    let sheet = Sheet {
        name,
        options: options.clone(),
        first_row,
        first_column: left + start,
        columns: names::distinct(names.clone()),
    };
    let layout = RecordFormat::Excel(sheet);
    Ok(Some((names.into_iter().map(|name| (name, DataType::Utf8)).collect(), layout)))
}

/// A cell's text, or else its error, such as `#DIV/0!`.
fn text(cell: &Data) -> Result<Option<String>, String> {
    Ok(Some(match cell {
        Data::Empty => return Ok(None),
        Data::Error(error) => return Err(error.to_string()),
        Data::DateTime(serial) if serial.is_duration() || (0.0..1.0).contains(&serial.as_f64()) => {
            let milliseconds = (serial.as_f64() * 86_400_000.0).round() as i64;
            let sign = if milliseconds < 0 { "-" } else { "" };
            let all = milliseconds.unsigned_abs();
            format!(
                "{sign}{}",
                clock(all / 3_600_000, all / 60_000 % 60, all / 1000 % 60, all % 1000)
            )
        }
        // A number that no calendar holds may still have a date's format.
        Data::DateTime(serial) if !(1.0..2_958_466.0).contains(&serial.as_f64()) => {
            serial.as_f64().to_string()
        }
        Data::DateTime(serial) => match serial.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => {
                format!(
                    "{year:04}-{month:02}-{day:02}T{}",
                    clock(hour.into(), minute.into(), second.into(), milli.into())
                )
            }
        },
        other => other.to_string(),
    }))
}

fn clock(hours: u64, minutes: u64, seconds: u64, milliseconds: u64) -> String {
    let fraction = format!(".{milliseconds:03}");
    format!(
        "{hours:02}:{minutes:02}:{seconds:02}{}",
        fraction.trim_end_matches('0').trim_end_matches('.')
    )
}

impl Sheet {
    pub(super) fn steps(&self, file: &ListedFile, used: Vec<bool>) -> Result<Steps> {
        let cells = Workbook::open(file)?.cells(&self.name)?;
        let sheet = self.clone();
        let mut lines = self.first_row as u32..cells.end().map_or(0, |end| end.0 + 1);
        Ok(Box::new(move || {
            let cell = |line: u32, column: usize| {
                cells
                    .get_value((line, (sheet.first_column + column) as u32))
                    .unwrap_or(&Data::Empty)
            };
            let is_filled = |&line: &u32| {
                (0..used.len()).any(|column| {
                    text(cell(line, column))
                        .map_or(true, |text| text.is_some_and(|text| !text.is_empty()))
                })
            };
            let Some(line) = lines.find(is_filled) else { return Ok(Step::End((0, None))) };
            let mut values = vec![None; used.len()];
            for column in (0..used.len()).filter(|&column| used[column]) {
                values[column] = match text(cell(line, column)) {
                    Ok(text) => text.and_then(|text| sheet.options.value(&text).map(str::to_owned)),
                    Err(error) if sheet.options.value(&error).is_none() => None,
                    Err(error) => {
                        let reason = format!(
                            "column `{}`: the cell has the error `{error}`; correct it, or list it in the source's `nulls`",
                            sheet.columns[column]
                        );
                        return Ok(Step::Bad(line.into(), reason, error));
                    }
                };
            }
            Ok(Step::Values(line.into(), values))
        }))
    }
}
