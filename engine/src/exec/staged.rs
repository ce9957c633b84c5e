//! A staged set as a table. Components with one URI are always in the same partition.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};

use super::runs::BUCKETS;
use super::staging::Rows;
use super::{operator_basics, properties};

/// A partition's hash table and values should stay in the processor's cache while it is merged.
const PARTITION_ROWS: usize = 16 << 10;
const PARTITION_BYTES: usize = 4 << 20;

#[derive(Debug, Clone)]
pub(crate) struct StagedTable {
    rows: Arc<Rows>,
    schema: SchemaRef,
    partitions: usize,
}

impl StagedTable {
    /// A set to merge, in many small partitions.
    pub fn in_pieces(rows: Arc<Rows>, schema: SchemaRef, threads: usize) -> Self {
        let partitions =
            (rows.rows / PARTITION_ROWS).max(rows.bytes / PARTITION_BYTES).max(threads);
        Self::new(rows, schema, partitions)
    }

    pub fn new(rows: Arc<Rows>, schema: SchemaRef, partitions: usize) -> Self {
        Self { rows, schema, partitions: partitions.min(BUCKETS) }
    }

    pub fn rows(&self) -> usize {
        self.rows.rows
    }
}

#[async_trait]
impl TableProvider for StagedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let properties = properties(Arc::new(self.schema.project(&columns)?), self.partitions);
        Ok(Arc::new(StagedExec { table: self.clone(), columns, properties }))
    }
}

#[derive(Debug)]
struct StagedExec {
    table: StagedTable,
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl DisplayAs for StagedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "StagedExec: columns={}, partitions={}",
            self.columns.len(),
            self.table.partitions
        )
    }
}

impl ExecutionPlan for StagedExec {
    operator_basics!("StagedExec");

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let columns = self.columns.clone();
        let batches = Arc::clone(&self.table.rows)
            .read(partition, self.table.partitions)
            .map(move |batch| Ok(batch?.project(&columns)?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::iter(batches))))
    }

    /// Lets a query build its hash joins on the smaller side.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        arguments: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let share = if arguments.partition().is_some() { self.table.partitions } else { 1 };
        let (rows, bytes) = (
            Precision::Inexact(self.table.rows.rows / share),
            Precision::Inexact(self.table.rows.bytes / share),
        );
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows).with_total_byte_size(bytes),
        ))
    }
}
