//! An OpenDocument spreadsheet in; its grids out.
//!
//! Calamine reads one too, but keeps no merged ranges, and takes memory for every cell up to the last.

use std::error::Error;
use std::io::{BufReader, Cursor, Read};

use bytes::Bytes;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;

use super::grid::{Cell, Grid, Merge, Value};

/// A few bytes can repeat a cell over a whole sheet.
const MAX_REPEATED_BYTES: u64 = 1 << 30;
const MAX_SPACES: u32 = 32_767;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub(super) struct OpenDocument {
    sheets: Vec<(String, Grid)>,
}

impl OpenDocument {
    /// `None` if the file is of another kind.
    pub fn open(bytes: Bytes) -> Option<Result<Self>> {
        let mut archive = ZipArchive::new(Cursor::new(bytes)).ok()?;
        let content = archive.by_name("content.xml").ok()?;
        Some(read(content))
    }

    pub fn names(&self) -> Vec<String> {
        self.sheets.iter().map(|sheet| sheet.0.clone()).collect()
    }

    pub fn take(&mut self, name: &str) -> Grid {
        let sheet = self.sheets.iter_mut().find(|sheet| sheet.0 == name);
        sheet.map(|sheet| std::mem::take(&mut sheet.1)).unwrap_or_default()
    }
}

fn read(content: impl Read) -> Result<OpenDocument> {
    let mut reader = Reader::from_reader(BufReader::new(content));
    reader.config_mut().expand_empty_elements = true;
    let mut state = State::default();
    let (mut buffer, mut skipped) = (Vec::new(), Vec::new());
    loop {
        match reader.read_event_into(&mut buffer)? {
            // Comments and drawings have paragraphs too.
            Event::Start(tag)
                if tag.name().0 == "office:annotation" || tag.name().0.starts_with("draw:") =>
            {
                reader.read_to_end_into(tag.name(), &mut skipped)?;
            }
            Event::Start(tag) => state.start(&tag)?,
            Event::End(tag) if tag.name().0 == "office:spreadsheet" => {
                return Ok(OpenDocument { sheets: state.sheets });
            }
            Event::End(tag) => state.end(tag.name().0)?,
            Event::Text(text) => state.add_text(&text.xml10_content()),
            Event::CData(text) => state.add_text(&text.xml10_content()),
            Event::GeneralRef(name) => {
                state.add_text(&quick_xml::escape::unescape(&format!("&{};", &*name))?);
            }
            Event::Eof => return Err("it holds no whole spreadsheet".into()),
            _ => {}
        }
        buffer.clear();
    }
}

#[derive(Default)]
struct State {
    sheets: Vec<(String, Grid)>,
    name: String,
    cells: Vec<Cell>,
    merges: Vec<Merge>,
    row: u32,
    column: u32,
    /// The index of the row's first cell, and how many rows it stands for.
    row_start: usize,
    row_repeats: u32,
    cell: OpenCell,
    repeated_bytes: u64,
}

#[derive(Default)]
struct OpenCell {
    repeats: u32,
    /// What its attributes give.
    value: Option<Value>,
    is_error: bool,
    is_uncomputed: bool,
    text: String,
    paragraphs: usize,
    is_in_paragraph: bool,
}

impl State {
    fn start(&mut self, tag: &BytesStart<'_>) -> Result<()> {
        match tag.name().0 {
            "table:table" => {
                self.name = attribute(tag, "table:name")?.unwrap_or_default();
                self.row = 0;
            }
            "table:table-row" => {
                self.row_repeats = count(tag, "table:number-rows-repeated")?;
                (self.column, self.row_start) = (0, self.cells.len());
            }
            "table:table-cell" | "table:covered-table-cell" => self.start_cell(tag)?,
            "text:p" => {
                self.cell.is_in_paragraph = true;
                self.add_text(if self.cell.paragraphs > 0 { "\n" } else { "" });
                self.cell.paragraphs += 1;
            }
            "text:s" => self.add_text(&" ".repeat(count(tag, "text:c")?.min(MAX_SPACES) as usize)),
            "text:tab" => self.add_text("\t"),
            "text:line-break" => self.add_text("\n"),
            _ => {}
        }
        Ok(())
    }

    fn start_cell(&mut self, tag: &BytesStart<'_>) -> Result<()> {
        let rows = count(tag, "table:number-rows-spanned")?;
        let columns = count(tag, "table:number-columns-spanned")?;
        if rows > 1 || columns > 1 {
            self.merges.push(Merge {
                rows: self.row..=self.row.saturating_add(rows - 1),
                columns: self.column..=self.column.saturating_add(columns - 1),
            });
        }
        let kind = attribute(tag, "office:value-type")?;
        let text = |text: String| Value::Text(text.into());
        let value = match kind.as_deref() {
            Some("float" | "percentage" | "currency") => attribute(tag, "office:value")?
                .map(|text| text.parse())
                .transpose()?
                .map(Value::Number),
            Some("date") => attribute(tag, "office:date-value")?.map(|iso| Value::Time(iso.into())),
            Some("time") => {
                attribute(tag, "office:time-value")?.map(|iso| duration(&iso).unwrap_or(text(iso)))
            }
            Some("boolean") => attribute(tag, "office:boolean-value")?.map(text),
            _ => attribute(tag, "office:string-value")?.filter(|own| !own.is_empty()).map(text),
        };
        self.cell = OpenCell {
            repeats: count(tag, "table:number-columns-repeated")?,
            is_error: attribute(tag, "calcext:value-type")?.as_deref() == Some("error"),
            is_uncomputed: kind.is_none() && attribute(tag, "table:formula")?.is_some(),
            value,
            ..OpenCell::default()
        };
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        if self.cell.is_in_paragraph {
            self.cell.text += text;
        }
    }

    fn end(&mut self, name: &str) -> Result<()> {
        match name {
            "text:p" => self.cell.is_in_paragraph = false,
            "table:table-cell" | "table:covered-table-cell" => {
                let cell = std::mem::take(&mut self.cell);
                let value = match cell.value {
                    _ if cell.is_error => Some(Value::Error(cell.text.into())),
                    None if cell.is_uncomputed && cell.paragraphs == 0 => Some(Value::Uncomputed),
                    None if !cell.text.is_empty() => Some(Value::Text(cell.text.into())),
                    given => given,
                };
                let start = self.cells.len();
                self.cells.extend(value.map(|value| Cell {
                    row: self.row,
                    column: self.column,
                    value,
                }));
                self.repeat(start, cell.repeats, |cell| &mut cell.column)?;
                self.column = self.column.saturating_add(cell.repeats);
            }
            "table:table-row" => {
                self.repeat(self.row_start, self.row_repeats, |cell| &mut cell.row)?;
                self.row = self.row.saturating_add(self.row_repeats);
            }
            "table:table" => {
                let grid =
                    Grid::new(std::mem::take(&mut self.cells), std::mem::take(&mut self.merges));
                self.sheets.push((std::mem::take(&mut self.name), grid));
                self.row_start = 0;
            }
            _ => {}
        }
        Ok(())
    }

    /// Makes the cells from `start` on stand so many `times`, each a step further along a `place`.
    fn repeat(&mut self, start: usize, times: u32, place: fn(&mut Cell) -> &mut u32) -> Result<()> {
        let own = start..self.cells.len();
        if own.is_empty() || times <= 1 {
            return Ok(());
        }
        let size = |cell: &Cell| size_of::<Cell>() + cell.value.text().map_or(0, |text| text.len());
        let bytes = self.cells[own.clone()].iter().map(size).sum::<usize>() as u64;
        self.repeated_bytes =
            self.repeated_bytes.saturating_add(bytes.saturating_mul(times.into()));
        if self.repeated_bytes > MAX_REPEATED_BYTES {
            return Err(
                format!("the sheet `{}` repeats values over too many cells", self.name).into()
            );
        }
        for step in 1..times {
            let copies = self.cells.len();
            self.cells.extend_from_within(own.clone());
            for place in self.cells[copies..].iter_mut().map(place) {
                *place = place.saturating_add(step);
            }
        }
        Ok(())
    }
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Result<Option<String>> {
    let Some(found) = tag.try_get_attribute(name)? else { return Ok(None) };
    Ok(Some(found.normalized_value(XmlVersion::Implicit1_0)?.into_owned()))
}

/// A number of repeats, which is 1 unless it is given.
fn count(tag: &BytesStart<'_>, name: &str) -> Result<u32> {
    Ok(attribute(tag, name)?.map_or(Ok(1), |text| text.parse())?.max(1))
}

/// Reads a time such as `PT12H30M00S`.
fn duration(iso: &str) -> Option<Value> {
    let (sign, unsigned) = iso.strip_prefix('-').map_or((1.0, iso), |rest| (-1.0, rest));
    let (hours, rest) = unsigned.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    let [hours, minutes, seconds] = [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
    Some(Value::duration(
        (sign * 1000.0 * ((hours? * 60.0 + minutes?) * 60.0 + seconds?)).round() as i64
    ))
}
