//! Parquet in; batches of the columns in use, in plain types and with their row numbers, out.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use datafusion::parquet::arrow::{ARROW_SCHEMA_META_KEY, ProjectionMask};
use datafusion::parquet::basic::{Encoding, LogicalType, Type as PhysicalType};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, RowGroupMetaData,
};
use datafusion::parquet::file::reader::ChunkReader;
use serde::{Deserialize, Serialize};
use table2graph_planner::types::plain;

use crate::common::failure::{Failure, Result};
use crate::common::parquet::batch_rows;
use crate::common::storage::Input;
use crate::source::input::inspector::Inspected;
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;
use crate::source::input::typed::Typed;

const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Parquet {
    /// Each one's rows and bytes.
    pub row_groups: Vec<(u64, u64)>,
    /// The columns of text that have a dictionary for nine rows in ten, or more.
    pub encoded_texts: Vec<usize>,
    /// The rows that its table has deleted, in order. `row_groups` does not count them.
    deleted: Vec<Range<u64>>,
    /// For each column of a table's file, the names that it has for the table's nested fields.
    pub field_names: Vec<Vec<String>>,
}

impl Parquet {
    /// Leaves out the rows at some positions, which ascend.
    pub fn delete(&mut self, rows: &[u64]) {
        let mut start = 0;
        for (count, _) in &mut self.row_groups {
            let [from, to] =
                [start, start + *count].map(|edge| rows.partition_point(|&row| row < edge));
            start += *count;
            *count -= (to - from) as u64;
        }
        let runs = rows.chunk_by(|a, b| a + 1 == *b);
        self.deleted = runs.map(|run| run[0]..run[0] + run.len() as u64).collect();
    }

    /// Which of a range of rows remain, if some are deleted.
    fn selection(&self, rows: Range<u64>) -> Option<RowSelection> {
        let within = |row: u64| (row.clamp(rows.start, rows.end) - rows.start) as usize;
        let starts = [0].into_iter().chain(self.deleted.iter().map(|run| run.end));
        let ends = self.deleted.iter().map(|run| run.start).chain([u64::MAX]);
        let kept = starts.zip(ends).map(|(start, end)| within(start)..within(end));
        (!self.deleted.is_empty())
            .then(|| RowSelection::from_consecutive_ranges(kept, within(rows.end)))
    }
}

/// The type of a column of text that is read with its dictionary.
pub(crate) fn encoded_text() -> DataType {
    DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8))
}

pub(crate) fn inspect(file: &ListedFile) -> Result<Inspected<Parquet>> {
    let metadata =
        metadata(&file.file()?, |_| false).map_err(Failure::parquet("read", &file.name))?;
    let column = |(index, field): (usize, &Arc<Field>)| {
        (
            field.name().clone(),
            if is_uuid(&metadata, index) { DataType::Utf8 } else { plain(field.data_type()) },
        )
    };
    let row_groups = metadata
        .metadata()
        .row_groups()
        .iter()
        .map(|group| (group.num_rows() as u64, group.total_byte_size() as u64));
    let leaves = 0..metadata.parquet_schema().num_columns();
    let rows_where = |test: &dyn Fn(&RowGroupMetaData) -> bool| -> i128 {
        let groups = metadata.metadata().row_groups().iter().filter(|group| test(group));
        groups.map(|group| i128::from(group.num_rows())).sum()
    };
    let few_rows = rows_where(&|_| true) / 10;
    let encoded_texts = leaves
        .filter(|&leaf| rows_where(&|group| !is_encoded(group.column(leaf))) <= few_rows)
        .map(|leaf| metadata.parquet_schema().get_column_root_idx(leaf))
        .filter(|&column| metadata.schema().field(column).data_type() == &DataType::Utf8);
    let layout = Parquet {
        row_groups: row_groups.collect(),
        encoded_texts: encoded_texts.collect(),
        deleted: Vec::new(),
        field_names: Vec::new(),
    };
    Ok((metadata.schema().fields().iter().enumerate().map(column).collect(), layout))
}

/// Whether a chunk is known to have no page of plain values, of which a dictionary would have to be made.
fn is_encoded(chunk: &ColumnChunkMetaData) -> bool {
    let data_pages = chunk.page_encoding_stats_mask().unwrap_or(chunk.encodings_mask());
    data_pages.encodings().all(|encoding| {
        matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY | Encoding::RLE)
    })
}

/// The file's metadata, set to read text straight into its plain layout, unless a column `keeps_dictionary`.
///
/// INT96 times would be read as nanoseconds, which wrap around outside the years 1677 to 2262.
/// Unless the writer recorded its unit, they are read as the microseconds that Spark writes.
fn metadata(
    file: &impl ChunkReader,
    keeps_dictionary: impl Fn(usize) -> bool,
) -> Result<ArrowReaderMetadata, ParquetError> {
    let found = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    let mut notes = found.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let unit_is_recorded = notes.any(|note| note.key == ARROW_SCHEMA_META_KEY);
    let fields = found
        .schema()
        .fields()
        .iter()
        .zip(found.parquet_schema().root_schema().get_fields())
        .enumerate()
        .map(|(index, (field, column))| {
            let is_int96 =
                column.is_primitive() && column.get_physical_type() == PhysicalType::INT96;
            field.as_ref().clone().with_data_type(match field.data_type() {
                _ if keeps_dictionary(index) => encoded_text(),
                _ if is_int96 && !unit_is_recorded => {
                    DataType::Timestamp(TimeUnit::Microsecond, None)
                }
                text if plain(text) == DataType::Utf8 && !text.is_decimal() => DataType::Utf8,
                other => other.clone(),
            })
        });
    let options =
        ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    ArrowReaderMetadata::try_new(recounted(found.metadata()), options)
}

/// The metadata with the count of its row groups, which some writers leave out of the footer's total.
fn recounted(metadata: &Arc<ParquetMetaData>) -> Arc<ParquetMetaData> {
    let file = metadata.file_metadata();
    let rows =
        metadata.row_groups().iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add);
    if rows == file.num_rows() {
        return Arc::clone(metadata);
    }
    let file = FileMetaData::new(
        file.version(),
        rows,
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Arc::new(ParquetMetaData::new(file, metadata.row_groups().to_vec()))
}

fn is_uuid(metadata: &ArrowReaderMetadata, column: usize) -> bool {
    let column = &metadata.parquet_schema().root_schema().get_fields()[column];
    column.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid)
}

/// Reads a split's row groups. `targets` says, for each of the file's columns, which column of
/// `schema` takes it.
pub(crate) fn read(
    split: &Split,
    layout: &Parquet,
    targets: &[Option<usize>],
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let file = split.file.file()?;
    let name = split.file.name.clone();
    let keeps_dictionary = |column: usize| {
        let target = targets.get(column).copied().flatten();
        target.is_some_and(|target| schema.field(target).data_type() == &encoded_text())
    };
    let metadata = metadata(&file, keeps_dictionary).map_err(Failure::parquet("read", &name))?;
    let groups: Vec<usize> = split.range.clone().map(|group| group as usize).collect();
    if groups.last() >= Some(&metadata.metadata().num_row_groups()) {
        return Err(split.file.changed());
    }
    let used: Vec<usize> = (0..targets.len()).filter(|&column| targets[column].is_some()).collect();
    let mut typed = Typed::new(split, targets, schema, |column| is_uuid(&metadata, column));
    typed.field_names =
        used.iter().filter_map(|&column| layout.field_names.get(column).cloned()).collect();
    let rows_before = |group: u64| -> u64 {
        metadata
            .metadata()
            .row_groups()
            .iter()
            .take(group as usize)
            .map(|own| own.num_rows() as u64)
            .sum()
    };
    let selection = layout.selection(rows_before(split.range.start)..rows_before(split.range.end));
    let own_groups = groups.iter().map(|&group| metadata.metadata().row_group(group));
    let batch_rows = batch_rows(own_groups, BATCH_BYTES, BATCH_ROWS);
    let mask = ProjectionMask::roots(metadata.parquet_schema(), used);
    expect_chunks(&file, &metadata, &groups, &mask);
    let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
    if let Some(selection) = selection {
        builder = builder.with_row_selection(selection);
    }
    let reader =
        builder.with_row_groups(groups).with_projection(mask).with_batch_size(batch_rows).build();

    Ok(reader.map_err(Failure::parquet("read", &name))?.map(move |batch| {
        typed.batch(&batch.map_err(|error| Failure::parquet("read", &name)(error.into()))?)
    }))
}

/// Tells a file which of its column chunks will be read, so that a store is asked for few, large ranges.
pub(crate) fn expect_chunks(
    file: &Input,
    metadata: &ArrowReaderMetadata,
    groups: &[usize],
    mask: &ProjectionMask,
) {
    let leaves: Vec<usize> = (0..metadata.parquet_schema().num_columns())
        .filter(|&leaf| mask.leaf_included(leaf))
        .collect();
    let chunks = groups.iter().flat_map(|&group| leaves.iter().map(move |&leaf| (group, leaf)));
    let chunks =
        chunks.map(|(group, leaf)| metadata.metadata().row_group(group).column(leaf).byte_range());
    file.expect(chunks.map(|(start, length)| start..start.saturating_add(length)), leaves.len());
}
