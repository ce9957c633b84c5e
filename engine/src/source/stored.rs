//! Parquet files that Table2Graph wrote, as a table.
//!
//! DataFusion's own reader takes a file that has gone for an empty one, and checks no checksum.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result as PlanResult, Statistics};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::physical_plan::ExecutionPlan;

use super::files::{Layout, SourceFile};
use super::formats::expect_chunks;
use super::scan::{FileScan, SourceSplit};
use crate::common::failure::Result;
use crate::common::parquet::{StoredFile, batch_rows};
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;

/// Fewer bytes than this are not worth a partition of their own.
const MIN_PARTITION_BYTES: u64 = 1 << 20;
const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 1 << 20;

/// Files with known columns, as a table.
pub(crate) fn stored_table(
    files: impl IntoIterator<Item = StoredFile>,
    schema: SchemaRef,
) -> Arc<dyn TableProvider> {
    Arc::new(StoredTable { files: files.into_iter().collect(), schema })
}

#[derive(Debug)]
struct StoredTable {
    files: Vec<StoredFile>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let width = self.schema.fields().len();
        let columns = projection.cloned().unwrap_or_else(|| (0..width).collect());
        let schema = Arc::new(self.schema.project(&columns)?);
        let rows = self.total(|file| file.rows);
        let bytes = self.total(|file| file.bytes);
        let statistics = Statistics::new_unknown(&schema)
            .with_num_rows(Precision::Exact(rows as usize))
            .with_total_byte_size(Precision::Inexact(
                bytes as usize / width.max(1) * columns.len(),
            ));
        let partitions = self.partitions(session.config().target_partitions());
        Ok(FileScan { columns, schema, partitions }.exec_with(Some(statistics), None))
    }
}

impl StoredTable {
    fn total(&self, of: impl Fn(&StoredFile) -> u64) -> u64 {
        self.files.iter().map(of).sum()
    }

    /// Equal ranges of the files' bytes, though a small file is not cut.
    fn partitions(&self, count: usize) -> Vec<Vec<SourceSplit>> {
        let total = self.total(|file| file.bytes);
        let target = total.div_ceil(count.min(self.files.len()).max(1) as u64);
        let target = target.min(total.div_ceil(count as u64).max(MIN_PARTITION_BYTES)).max(1);
        let mut partitions = vec![Vec::new(); total.div_ceil(target).max(1) as usize];
        let mut offset = 0;
        for stored in &self.files {
            let file = Arc::new(SourceFile {
                found: ListedFile::plain(stored.location.clone(), stored.bytes),
                columns: Vec::new(),
                constants: Vec::new(),
                layout: Layout::Stored(stored.clone()),
            });
            let mut start = 0;
            while start < stored.bytes {
                let partition = (offset + start) / target;
                let end = match stored.bytes < MIN_PARTITION_BYTES {
                    true => stored.bytes,
                    false => stored.bytes.min((partition + 1) * target - offset),
                };
                let file = Arc::clone(&file);
                let range = start..end;
                let split = Split { range, room: 0, ..Split::whole(file) };
                partitions[partition as usize].push(split);
                start = end;
            }
            offset += stored.bytes;
        }
        partitions
    }
}

/// Reads the columns of `schema`, by name, from the row groups whose middle lies in a split's bytes.
pub(super) fn read(
    split: &Split,
    stored: &StoredFile,
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let file = stored.open()?;
    let failed = stored.unreadable();
    let footer = ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()).map_err(&failed)?;
    let all = footer.metadata().row_groups();
    let is_own = |&group: &usize| {
        let start = all[group].columns().first().map_or(0, |column| column.byte_range().0);
        split.range.contains(&(start + all[group].compressed_size() as u64 / 2))
    };
    let groups: Vec<usize> = (0..all.len()).filter(is_own).collect();
    let roots = schema.fields().iter().map(|field| footer.schema().index_of(field.name()));
    let roots = roots.collect::<Result<Vec<_>, _>>().map_err(|error| failed(error.into()))?;
    let mask = ProjectionMask::roots(footer.parquet_schema(), roots.iter().copied());
    let mut in_file_order = roots.clone();
    in_file_order.sort_unstable();
    in_file_order.dedup();
    expect_chunks(&file.input, &footer, &groups, &mask);
    let rows = batch_rows(groups.iter().map(|&group| &all[group]), BATCH_BYTES, BATCH_ROWS);
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, footer.clone())
        .with_row_groups(groups)
        .with_projection(mask)
        .with_batch_size(rows)
        .build();
    Ok(reader.map_err(&failed)?.map(move |batch| {
        let batch = batch.map_err(|error| failed(error.into()))?;
        let columns = roots.iter().zip(schema.fields()).map(|(root, field)| {
            cast(
                batch.column(in_file_order.partition_point(|other| other < root)),
                field.data_type(),
            )
        });
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&schema),
            columns.collect::<Result<_, _>>()?,
            &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
        )?)
    }))
}
