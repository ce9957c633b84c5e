//! Batches of a typed file's columns in; the same in the source's plain types, with row numbers, out.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, Int64Array, RecordBatch, StringArray, new_null_array,
};
use datafusion::arrow::compute::cast_with_options;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use table2graph_planner::names::{ROW, ROW_ID};
use table2graph_planner::types::plain;
use table2graph_udfs::canonical_text;

use super::nested::{conform, strictly};
use super::split::Split;
use crate::common::failure::{Failure, Result};

pub(crate) struct Typed {
    file_name: String,
    schema: SchemaRef,
    /// For each column of the schema: its place among those that are read, and whether it holds UUIDs.
    origins: Vec<Option<(usize, bool)>>,
    /// For each column that is read, the names of its nested fields in the file, if they may differ.
    pub field_names: Vec<Vec<String>>,
    next_row: i64,
}

impl Typed {
    /// `targets` says, for each of the file's columns, which column of `schema` takes it.
    pub fn new(
        split: &Split,
        targets: &[Option<usize>],
        schema: SchemaRef,
        is_uuid: impl Fn(usize) -> bool,
    ) -> Self {
        let mut origins = vec![None; schema.fields().len()];
        let used =
            targets.iter().enumerate().filter_map(|(column, target)| Some((column, (*target)?)));
        for (position, (column, target)) in used.enumerate() {
            origins[target] = Some((position, is_uuid(column)));
        }
        Self {
            file_name: split.file.name.clone(),
            schema,
            origins,
            field_names: Vec::new(),
            next_row: split.row,
        }
    }

    pub fn batch(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let rows = self.next_row..self.next_row + batch.num_rows() as i64;
        self.next_row = rows.end;
        let column = |(field, origin): (&Arc<Field>, &Option<(usize, bool)>)| -> Result<ArrayRef> {
            Ok(match (field.name().as_str(), *origin) {
                (ROW, _) => Arc::new(Int64Array::from_iter_values(rows.clone())),
                (ROW_ID, _) => Arc::new(Int64Array::from_iter_values(rows.start + 1..rows.end + 1)),
                (_, None) => new_null_array(field.data_type(), batch.num_rows()),
                (_, Some((position, true))) => Arc::new(uuids(batch.column(position))),
                (_, Some((position, false))) => self.convert(batch, position, field)?,
            })
        };
        let columns =
            self.schema.fields().iter().zip(&self.origins).map(column).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }

    fn convert(&self, batch: &RecordBatch, position: usize, field: &Field) -> Result<ArrayRef> {
        let (values, target) = (batch.column(position), field.data_type());
        let own = plain(values.data_type());
        let converted = match self.field_names.get(position).filter(|names| !names.is_empty()) {
            Some(names) => conform(values, target, names),
            None if *target == DataType::Utf8
                && ![DataType::Utf8, DataType::Binary, DataType::Null].contains(&own) =>
            {
                cast_with_options(values, &own, &strictly())
                    .and_then(|own| Ok(Arc::new(canonical_text(&own)?) as _))
            }
            None => cast_with_options(values, target, &strictly()),
        };
        converted.map_err(|error| {
            let help = match own {
                DataType::Binary => "a declared binary column is read as text; remove its <Column> to keep the bytes",
                _ => "read this file as a source of its own",
            };
            Failure::data(format!("{}, column `{}`: {error}", self.file_name, field.name())).help(help)
        })
    }
}

pub(crate) fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some("arrow.uuid")
        && *field.data_type() == DataType::FixedSizeBinary(16)
}

fn uuids(array: &ArrayRef) -> StringArray {
    let canonical_text = |bytes: &[u8]| {
        let hex = format!("{:032x}", u128::from_be_bytes(bytes.try_into().unwrap_or_default()));
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    };
    array.as_fixed_size_binary().iter().map(|bytes| bytes.map(canonical_text)).collect()
}
