//! Formats that one thread reads from a file's start, a record at a time: Excel and text by pattern.

pub(crate) mod excel;
pub(crate) mod patterns;
mod step;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::common::failure::Result;
use crate::source::input::frame::{self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame};
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;
use crate::source::input::text_column::TextColumn;
use step::{Step, Steps};

pub(crate) use excel::sheets;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum RecordFormat {
    Excel(excel::Sheet),
    Patterns(patterns::Patterns),
}

impl RecordFormat {
    /// What the position of a record counts.
    pub fn unit(&self) -> &'static str {
        match self {
            Self::Excel(_) => "row",
            Self::Patterns(_) => "line",
        }
    }

    /// `used` says which of the file's columns are.
    fn steps(&self, file: &ListedFile, used: Vec<bool>) -> Result<Steps> {
        match self {
            Self::Excel(sheet) => sheet.steps(file, used),
            Self::Patterns(patterns) => patterns.steps(file),
        }
    }
}

/// `targets` says, for each of the file's columns, which column of `schema` takes it.
pub(crate) fn read(
    split: &Split,
    format: &RecordFormat,
    targets: Vec<Option<usize>>,
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let reader = Reader {
        steps: format.steps(&split.file, targets.iter().map(Option::is_some).collect())?,
        targets,
        columns: schema.fields().iter().map(|_| TextColumn::default()).collect(),
    };
    Ok(frame::batches(reader, Frame::new(split, schema)))
}

struct Reader {
    steps: Steps,
    targets: Vec<Option<usize>>,
    columns: Vec<TextColumn>,
}

impl Fill for Reader {
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>> {
        let mut bytes = 0;
        while frame.rows() < BATCH_ROWS && bytes < BATCH_BYTES {
            match (self.steps)()? {
                Step::Values(line, values) => {
                    let row = frame.begin_row(line);
                    for (column, value) in values.into_iter().enumerate() {
                        if let Some((column, value)) = self.targets[column].zip(value) {
                            bytes += value.len();
                            self.columns[column].set_part(row, &value, 0..value.len());
                        }
                    }
                }
                Step::Bad(line, reason, offending_value) => {
                    frame.begin_row(line);
                    bytes += offending_value.len();
                    frame.blame(reason, offending_value);
                }
                Step::Note(warning) => frame.note(warning),
                Step::End(end) => return Ok(Some(end)),
            }
        }
        Ok(None)
    }

    fn column(&mut self, index: usize, _: &Field, rows: usize) -> Result<Option<ArrayRef>> {
        Ok(self.columns[index].finish(rows))
    }
}
