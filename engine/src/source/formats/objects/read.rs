//! One split of JSON or XML in; batches of the columns in use out.

use std::borrow::Cow;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use table2graph_udfs::BadValue;

use super::columns::Columns;
use super::faults::why_unsound;
use super::{JsonRecords, Objects};
use crate::common::failure::Result;
use crate::source::input::charset::{self, ENCODING_HELP, escaped};
use crate::source::input::frame::{self, BATCH_BYTES, BATCH_ROWS, End, Fill, Frame};
use crate::source::input::guess::wrong_guess;
use crate::source::input::records::Next;
use crate::source::input::split::Split;

/// `targets` says, for each of the file's columns, which column of `schema` takes it.
pub(crate) fn read(
    split: &Split,
    layout: &Objects,
    targets: &[Option<usize>],
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let reader =
        Reader { records: layout.records(split)?, columns: Columns::new(layout, targets, &schema) };
    Ok(frame::batches(reader, Frame::new(split, schema)))
}

struct Reader {
    records: JsonRecords,
    columns: Columns,
}

impl Fill for Reader {
    fn fill(&mut self, frame: &mut Frame) -> Result<Option<End>> {
        let mut bytes = 0;
        while frame.rows() < BATCH_ROWS && bytes < BATCH_BYTES {
            match self.records.next()? {
                Next::Text(position, text) => {
                    if let Cow::Owned(_) = text {
                        frame.note(charset::note(&frame.split.file));
                    }
                    bytes += text.len();
                    let row = frame.begin_row(position);
                    match self.columns.add_record(&text, row) {
                        Some(true) => {}
                        Some(false) => return Err(wrong_guess(&frame.split.file.name)),
                        None => frame.blame(why_unsound(&text), text.into_owned()),
                    }
                }
                Next::Damaged(position, written) => {
                    let written = escaped(written);
                    let shown = BadValue::quote(&written);
                    let encoding = self.records.written.charset().name();
                    bytes += written.len();
                    frame.begin_row(position);
                    frame
                        .blame(format!("{shown} is not {encoding} text; {ENCODING_HELP}"), written);
                }
                Next::End(end) => return Ok(Some(end)),
            }
        }
        Ok(None)
    }

    fn column(&mut self, index: usize, _: &Field, rows: usize) -> Result<Option<ArrayRef>> {
        self.columns.finish(index, rows)
    }
}
