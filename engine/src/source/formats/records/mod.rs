//! Formats that one thread reads from a file's start, a record at a time: JSON, XML, Excel and text by pattern.

pub(crate) mod excel;
pub(crate) mod json;
mod json_columns;
mod json_shape;
pub(crate) mod patterns;
pub(crate) mod xml;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::common::failure::{Result, RowLocation};
use crate::source::input::frame::{self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame};
use crate::source::input::inspector::Inspector;
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;

pub(crate) use excel::sheets;
pub(crate) use json_shape::Shape;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum RecordFormat {
    Json(json::Json),
    Xml(xml::Xml),
    Excel(excel::Sheet),
    Patterns(patterns::Patterns),
}

/// What comes next in a file. Each has its line, from 0.
pub(super) enum Step {
    /// A JSON object, as text.
    Object(u64, String),
    /// A value for each of the file's columns.
    Values(u64, Vec<Option<String>>),
    /// A reason and an offending value.
    Bad(u64, String, String),
    Note(String),
    End(End),
}

pub(super) type Steps = Box<dyn FnMut() -> Result<Step> + Send>;

impl RecordFormat {
    /// What the position of a record counts.
    pub fn unit(&self) -> &'static str {
        match self {
            Self::Json(json::Json { by_line: false, .. })
            | Self::Xml(xml::Xml { by_line: false, .. }) => "record",
            Self::Excel(_) => "row",
            _ => "line",
        }
    }

    /// `used` says which of the file's columns are.
    fn steps(&self, file: &ListedFile, used: Vec<bool>) -> Result<Steps> {
        match self {
            Self::Json(json) => json.steps(file),
            Self::Xml(xml) => xml.steps(file),
            Self::Excel(sheet) => sheet.steps(file, used),
            Self::Patterns(patterns) => patterns.steps(file),
        }
    }
}

/// `targets` says, for each of the file's columns, which column of `schema` takes it.
pub(crate) fn read(
    split: &Split,
    format: &RecordFormat,
    names: &[String],
    targets: Vec<Option<usize>>,
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let reader = Reader {
        steps: format.steps(&split.file, targets.iter().map(Option::is_some).collect())?,
        by_name: names
            .iter()
            .zip(&targets)
            .filter_map(|(name, target)| Some((name.clone(), (*target)?)))
            .collect(),
        targets,
        columns: vec![Vec::new(); schema.fields().len()],
        holds_json: matches!(format, RecordFormat::Json(_) | RecordFormat::Xml(_)),
        records: (format.unit() == "record").then_some(0),
    };
    Ok(frame::batches(reader, Frame::new(split, schema)))
}

struct Reader {
    steps: Steps,
    targets: Vec<Option<usize>>,
    by_name: HashMap<String, usize>,
    /// Each is as long as its last value needs.
    columns: Vec<Vec<Option<String>>>,
    holds_json: bool,
    /// How many have been read, if positions count records.
    records: Option<u64>,
}

impl Reader {
    fn begin_row(&mut self, frame: &mut Frame, line: u64) -> usize {
        let position = self.records.unwrap_or(line);
        self.records = self.records.map(|count| count + 1);
        frame.begin_row(position)
    }

    /// Returns the value's bytes.
    fn set(&mut self, column: usize, row: usize, value: String) -> usize {
        let bytes = value.len();
        self.columns[column].resize(row, None);
        self.columns[column].push(Some(value));
        bytes
    }
}

impl Fill for Reader {
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>> {
        let mut bytes = 0;
        while frame.rows() < BATCH_ROWS && bytes < BATCH_BYTES {
            match (self.steps)()? {
                Step::Object(line, text) => {
                    let row = self.begin_row(frame, line);
                    match json_shape::checked_members(&text) {
                        Ok(members) => {
                            for (name, value) in members {
                                let Some(&column) = self.by_name.get(name.as_ref()) else {
                                    continue;
                                };
                                bytes += self.set(column, row, value.to_owned());
                            }
                        }
                        Err(reason) => frame.blame(reason, text.clone()),
                    }
                }
                Step::Values(line, values) => {
                    let row = self.begin_row(frame, line);
                    for (column, value) in values.into_iter().enumerate() {
                        if let Some((column, value)) = self.targets[column].zip(value) {
                            bytes += self.set(column, row, value);
                        }
                    }
                }
                Step::Bad(line, reason, offending_value) => {
                    self.begin_row(frame, line);
                    bytes += offending_value.len();
                    frame.blame(reason, offending_value);
                }
                Step::Note(warning) => frame.note(warning),
                Step::End(end) => return Ok(Some(end)),
            }
        }
        Ok(None)
    }

    fn column(&mut self, index: usize, field: &Field, rows: usize) -> Result<Option<ArrayRef>> {
        let mut values = std::mem::take(&mut self.columns[index]);
        if values.is_empty() {
            return Ok(None);
        }
        values.resize(rows, None);
        Ok(Some(match self.holds_json {
            true => json_columns::column(
                values.iter().map(Option::as_deref).collect(),
                field.data_type(),
            )?,
            false => Arc::new(StringArray::from(values)),
        }))
    }
}

/// Reads all of a file's objects for their shape. Returns whether each starts on a line of its own,
/// or `None` if there are none.
fn survey(
    mut steps: Steps,
    file: &ListedFile,
    inspector: &Inspector<'_>,
    shape: &mut Shape,
) -> Result<Option<bool>> {
    let mut last = None;
    let mut by_line = true;
    loop {
        inspector.reporter.check()?;
        let line = match steps()? {
            Step::Object(line, text) => {
                // A bad record is reported when it is read.
                json_shape::checked_members(&text)
                    .into_iter()
                    .for_each(|members| shape.add_record(members));
                line
            }
            Step::Values(line, _) | Step::Bad(line, ..) => line,
            Step::Note(_) => continue,
            Step::End((line, Some(problem))) => {
                return Err(problem.at(RowLocation::line(&file.name, line + 1)));
            }
            Step::End(_) => return Ok(last.map(|_| by_line)),
        };
        by_line &= last.replace(line) != Some(line);
    }
}
