//! A workbook in; the grid of any of its sheets out.

use std::fmt::Display;
use std::io::{BufReader, Cursor, Read};

use bytes::Bytes;
use calamine::{Data, Dimensions, Reader, SheetType, Sheets, open_workbook_auto_from_rs};

use super::grid::{Cell, Grid, Merge, Value, clock};
use super::open_document::OpenDocument;
use crate::common::failure::{Failure, Result};
use crate::source::input::stream::ListedFile;

const DAY_MILLISECONDS: f64 = 86_400_000.0;

pub(super) struct Workbook<'a> {
    file: &'a ListedFile,
    kind: Kind,
}

enum Kind {
    /// With whether any sheet may have merged cells.
    Excel(Box<Sheets<Cursor<Bytes>>>, bool),
    OpenDocument(OpenDocument),
}

impl<'a> Workbook<'a> {
    pub fn open(file: &'a ListedFile) -> Result<Self> {
        let mut bytes = Vec::new();
        BufReader::new(file.file()?).read_to_end(&mut bytes).map_err(file.failed())?;
        let bytes = Bytes::from(bytes);
        let kind = match OpenDocument::open(bytes.clone()) {
            Some(document) => {
                Kind::OpenDocument(document.map_err(|error| unreadable(file, error))?)
            }
            None => {
                let has_merges = may_have_merges(bytes.clone()).unwrap_or(true);
                let sheets = open_workbook_auto_from_rs(Cursor::new(bytes));
                Kind::Excel(Box::new(sheets.map_err(|error| unreadable(file, error))?), has_merges)
            }
        };
        Ok(Self { file, kind })
    }

    /// Those of its sheets that are grids, and not charts.
    pub fn names(&self) -> Vec<String> {
        match &self.kind {
            Kind::OpenDocument(document) => document.names(),
            Kind::Excel(sheets, _) => {
                let grids =
                    sheets.sheets_metadata().iter().filter(|own| own.typ == SheetType::WorkSheet);
                grids.map(|sheet| sheet.name.clone()).collect()
            }
        }
    }

    /// Each sheet gives its grid once.
    pub fn take(&mut self, sheet: &str) -> Result<Grid> {
        match &mut self.kind {
            Kind::OpenDocument(document) => Ok(document.take(sheet)),
            Kind::Excel(sheets, has_merges) => {
                grid(sheets, sheet, *has_merges).map_err(|error| unreadable(self.file, error))
            }
        }
    }

    /// The names of the sheets that hold something.
    pub fn filled(mut self) -> Result<Vec<String>> {
        let names = self.names();
        let mut filled = Vec::new();
        for name in &names {
            if names.len() == 1 || !self.take(name)?.cells.is_empty() {
                filled.push(name.clone());
            }
        }
        Ok(filled)
    }
}

fn unreadable(file: &ListedFile, error: impl Display) -> Failure {
    let help = "check that the file is whole, is a workbook, and has no password";
    Failure::data(format!("cannot read {} as a workbook: {error}", file.name)).help(help)
}

/// Calamine parses a sheet a second time for its merged cells. This search for their tag is much faster.
fn may_have_merges(workbook: Bytes) -> zip::result::ZipResult<bool> {
    const TAG: &[u8] = b"mergeCell";
    let mut archive = zip::ZipArchive::new(Cursor::new(workbook))?;
    for index in 0..archive.len() {
        let mut member = archive.by_index(index)?;
        let mut text = Vec::new();
        while member.name_raw().ends_with(b".xml")
            && (&mut member).take(1 << 16).read_to_end(&mut text)? > 0
        {
            if memchr::memmem::find(&text, TAG).is_some() {
                return Ok(true);
            }
            text.drain(..text.len().saturating_sub(TAG.len()));
        }
    }
    Ok(false)
}

fn grid(
    sheets: &mut Sheets<Cursor<Bytes>>,
    name: &str,
    has_merges: bool,
) -> Result<Grid, calamine::Error> {
    let mut cells = Vec::new();
    let mut add = |(row, column): (u32, u32), value: Option<Value>| {
        cells.extend(value.map(|value| Cell { row, column, value }));
    };
    let merges = match sheets {
        Sheets::Xlsx(book) => {
            let mut reader = book.worksheet_cells_reader(name)?;
            while let Some(cell) = reader.next_cell_with_formula_metadata()? {
                add(cell.pos, value(cell.value.into()).or(cell.formula.map(|_| Value::Uncomputed)));
            }
            drop(reader);
            if has_merges { book.merge_cells_by_sheet_name(name)? } else { Vec::new() }
        }
        Sheets::Xlsb(book) => {
            let mut reader = book.worksheet_cells_reader(name)?;
            while let Some(cell) = reader.next_cell()? {
                add(cell.get_position(), value(cell.get_value().clone().into()));
            }
            drop(reader);
            book.merge_cells_by_sheet_name(name)?
        }
        other => {
            let range = other.worksheet_range(name)?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, data) in range.used_cells() {
                add((top + row as u32, left + column as u32), value(data.clone()));
            }
            match other {
                Sheets::Xls(book) => book.merge_cells_by_sheet_name(name)?,
                _ => Vec::new(),
            }
        }
    };
    let merge =
        |Dimensions { start, end }| Merge { rows: start.0..=end.0, columns: start.1..=end.1 };
    Ok(Grid::new(cells, merges.into_iter().map(merge).collect()))
}

fn value(data: Data) -> Option<Value> {
    Some(match data {
        Data::Empty => return None,
        Data::Error(error) => Value::Error(error.to_string().into()),
        Data::Float(number) => Value::Number(number),
        Data::DateTimeIso(text) => Value::Time(text.into()),
        Data::DateTime(serial) if serial.is_duration() || (0.0..1.0).contains(&serial.as_f64()) => {
            Value::duration((serial.as_f64() * DAY_MILLISECONDS).round() as i64)
        }
        // A number that no calendar holds may still have a date's format.
        Data::DateTime(serial) if !(1.0..2_958_466.0).contains(&serial.as_f64()) => {
            Value::Number(serial.as_f64())
        }
        Data::DateTime(serial) => {
            let (year, month, day, hour, minute, second, milli) = serial.to_ymd_hms_milli();
            let seconds = (u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second);
            let time = match seconds * 1000 + u64::from(milli) {
                0 => String::new(),
                milliseconds => format!("T{}", clock(milliseconds)),
            };
            Value::Time(format!("{year:04}-{month:02}-{day:02}{time}").into())
        }
        Data::String(text) => Value::Text(text.into()),
        other => Value::Text(other.to_string().into()),
    })
}
