//! The operator that writes Parquet: one writer per output partition, each to files of its own.
//!
//! A file's name is new on every attempt, and the file counts only if its writer's report arrives.
//! So a task that is repeated, or that outlives its build, cannot add rows to a graph.

use std::fmt;
use std::fs::File;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::schema::types::ColumnPath;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::StreamExt;
use serde::{Deserialize, Serialize};
use table2graph_planner::Write;
use table2graph_planner::names::{ENDS, URI};

use super::{operator_basics, properties, report, report_schema};
use crate::Error;
use crate::storage::{Location, unique_id};

const ROW_GROUP_ROWS: usize = 512 << 10;
const ROW_GROUP_BYTES: usize = 32 << 20;

/// What one partition wrote.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Written {
    /// None if it had no rows.
    pub file: Option<WrittenFile>,
    /// The true values in each of the input's further columns.
    pub tallies: Vec<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WrittenFile {
    pub location: Location,
    pub rows: u64,
    pub bytes: u64,
}

#[derive(Debug)]
pub(super) struct WriteExec {
    write: Write,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl WriteExec {
    pub fn new(write: Write, input: Arc<dyn ExecutionPlan>) -> Self {
        let writers = write.writers.min(input.output_partitioning().partition_count());
        Self { write, input, properties: properties(report_schema(), writers) }
    }

    fn over(&self, input: Arc<dyn ExecutionPlan>) -> Self {
        Self::new(self.write.clone(), input)
    }
}

impl DisplayAs for WriteExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "WriteExec: {}, writers={}",
            self.write,
            self.properties.partitioning.partition_count()
        )
    }
}

impl ExecutionPlan for WriteExec {
    operator_basics!("WriteExec", input);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (inputs, writers) = (
            self.input.output_partitioning().partition_count(),
            self.properties.partitioning.partition_count(),
        );
        let (input, Write { schema, folder, .. }) = (Arc::clone(&self.input), self.write.clone());
        Ok(report(async move {
            let stored = schema.fields().len();
            let (mut writer, mut tallies) = (None, vec![0; input.schema().fields().len() - stored]);
            for share in partition * inputs / writers..(partition + 1) * inputs / writers {
                let mut batches = input.execute(share, Arc::clone(&context))?;
                while let Some(batch) = batches.next().await.transpose()? {
                    let (columns, flags) = batch.columns().split_at(stored);
                    tallies.iter_mut().zip(flags).for_each(|(tally, flags)| {
                        *tally += flags.as_boolean().true_count() as u64
                    });
                    if writer.is_none() && batch.num_rows() > 0 {
                        writer = Some(Writer::create(&Location::from(folder.clone()), &schema)?);
                    }
                    if let Some(writer) = &mut writer {
                        writer
                            .write(&RecordBatch::try_new(Arc::clone(&schema), columns.to_vec())?)?;
                    }
                }
                tokio::task::yield_now().await;
            }
            Ok(Written { file: writer.map(Writer::finish).transpose()?, tallies })
        }))
    }
}

impl WrittenFile {
    /// Writes a file with columns but no rows, which tells readers an empty label's schema.
    pub fn empty(folder: &Location, schema: &SchemaRef) -> crate::Result<Self> {
        Writer::create(folder, schema)?.finish()
    }
}

struct Writer {
    location: Location,
    parquet: ArrowWriter<File>,
}

impl Writer {
    fn create(folder: &Location, schema: &SchemaRef) -> crate::Result<Self> {
        let mut settings = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
            .set_statistics_enabled(EnabledStatistics::Chunk);
        // URIs are random bytes in no order: nothing compresses them, and their range tells nothing.
        for column in [URI, ENDS[0], ENDS[1]].map(ColumnPath::from) {
            settings = settings
                .set_column_dictionary_enabled(column.clone(), false)
                .set_column_compression(column.clone(), Compression::UNCOMPRESSED)
                .set_column_statistics_enabled(column, EnabledStatistics::None);
        }
        let location = folder.join(&format!("{}.parquet", unique_id()));
        let parquet =
            ArrowWriter::try_new(location.create()?, Arc::clone(schema), Some(settings.build()));
        Ok(Self { parquet: parquet.map_err(Error::parquet("write", &location))?, location })
    }

    fn write(&mut self, batch: &RecordBatch) -> crate::Result<()> {
        self.parquet.write(batch).map_err(Error::parquet("write", &self.location))?;
        if self.parquet.memory_size() > ROW_GROUP_BYTES {
            self.parquet.flush().map_err(Error::parquet("write", &self.location))?;
        }
        Ok(())
    }

    fn finish(mut self) -> crate::Result<WrittenFile> {
        let rows = self
            .parquet
            .finish()
            .map_err(Error::parquet("write", &self.location))?
            .file_metadata()
            .num_rows() as u64;
        Ok(WrittenFile {
            rows,
            bytes: self.parquet.bytes_written() as u64,
            location: self.location,
        })
    }
}
