//! The fields of CSV records that three formats share: URIs, labels, and values of a loader's types.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;

use super::job::ExportColumn;
use super::notes::{Notes, as_text};
use crate::common::failure::Result;
use crate::common::output::{Field, Quoting, text_writer};

pub(super) const EMPTY_LISTS: &str = "empty lists are left out, as an array cannot be empty";

/// How a loader is to read a column.
#[derive(Clone, PartialEq)]
pub(super) struct Typed {
    /// The loader's name for the type of the values, or of the items.
    pub type_name: &'static str,
    pub is_array: bool,
    /// What happens to each value, if it does not keep its type.
    pub rule: Option<&'static str>,
}

impl Typed {
    /// A column that the loader reads as its type for text, `type_name`.
    pub fn text(type_name: &'static str, data_type: &DataType) -> Self {
        Self {
            type_name,
            is_array: false,
            rule: (*data_type != DataType::Utf8).then(|| as_text(data_type)),
        }
    }

    /// `join` appends one item of an array, given whether it is the first.
    pub fn field(
        &self,
        column: &ExportColumn,
        batch: &RecordBatch,
        notes: &Notes,
        join: impl Fn(bool, &[u8], &mut Vec<u8>) + 'static,
    ) -> Result<Field> {
        let values = batch.column(column.index);
        notes.count_all(self.rule, values, &column.place);
        if !self.is_array {
            let is_text = self.type_name.eq_ignore_ascii_case("string");
            return Field::of(values, if is_text { Quoting::Always } else { Quoting::Never });
        }
        let list = values.as_list::<i32>();
        let filled = NullBuffer::from_iter(
            (0..list.len()).map(|row| list.is_valid(row) && list.value_length(row) > 0),
        );
        notes.count(EMPTY_LISTS, filled.null_count() - list.null_count(), &column.place);
        let offsets = list.offsets().clone();
        let item = text_writer(list.values())?;
        let write = move |row: usize, out: &mut Vec<u8>| {
            let mut text = Vec::new();
            for index in offsets[row]..offsets[row + 1] {
                text.clear();
                item(index as usize, &mut text);
                join(index == offsets[row], &text, out);
            }
        };
        Ok(Field { nulls: Some(filled), write: Box::new(write), quoting: Quoting::Always })
    }
}

impl Field {
    /// The URIs in these columns.
    pub fn uris(batch: &RecordBatch, columns: std::ops::Range<usize>) -> Result<Vec<Self>> {
        batch.columns()[columns].iter().map(|uris| Self::of(uris, Quoting::Never)).collect()
    }

    pub fn constant(text: &str) -> Self {
        let mut written = Vec::new();
        Quoting::IfNeeded.write(text.as_bytes(), &mut written);
        Self {
            nulls: None,
            write: Box::new(move |_, out| out.extend_from_slice(&written)),
            quoting: Quoting::Never,
        }
    }

    /// A node's label and then its extra ones, each after a `separator`.
    pub fn labels(label: &str, extra: Option<&ArrayRef>, separator: char) -> Self {
        let Some(extra) = extra.map(|extra| extra.as_list::<i32>().clone()) else {
            return Self::constant(label);
        };
        let label = label.to_owned();
        let separator = separator.to_string();
        let write = move |row: usize, out: &mut Vec<u8>| {
            out.extend_from_slice(label.as_bytes());
            for extra in
                extra.value(row).as_string::<i32>().iter().flatten().filter(|_| extra.is_valid(row))
            {
                out.extend_from_slice(separator.as_bytes());
                out.extend_from_slice(extra.as_bytes());
            }
        };
        Self { nulls: None, write: Box::new(write), quoting: Quoting::Always }
    }
}
