//! The operator that writes Parquet: one writer per output partition, each to files of its own.
//!
//! A file's name is new on every attempt, and the file counts only if its writer's report arrives.
//! So a task that is repeated, or that outlives its build, cannot add rows to a graph.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int16Array, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{cast, filter_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Int16Type, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use table2graph_planner::Write;
use table2graph_planner::names::URI;
use table2graph_udfs::URI_TYPE;

use super::merge::MergeExec;
use super::sample::TextSample;
use super::{operator_basics, properties, report, report_schema};
use crate::common::parquet::{FileSeries, WrittenFile};
use crate::common::storage::Location;

/// What one partition wrote.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Written {
    pub files: Vec<WrittenFile>,
    /// The true values in each of the input's further columns that is boolean.
    pub tallies: Vec<u64>,
    /// If they are listed, the rows that have a true flag, or a rank above 0.
    pub flagged: Vec<WrittenFile>,
    /// A sample of each that is text.
    pub samples: Vec<TextSample>,
    /// How many components were merged into its rows, if they come from a merge.
    pub components: u64,
}

impl Written {
    pub fn add(&mut self, other: Self) {
        self.files.extend(other.files);
        self.flagged.extend(other.flagged);
        self.components += other.components;
        self.tallies.resize(other.tallies.len(), 0);
        self.tallies.iter_mut().zip(other.tallies).for_each(|(total, count)| *total += count);
        self.samples.resize_with(other.samples.len(), TextSample::default);
        self.samples.iter_mut().zip(other.samples).for_each(|(all, sample)| all.merge(sample));
    }

    fn observe(&mut self, further: &[ArrayRef]) {
        let flags = further.iter().filter_map(AsArray::as_boolean_opt);
        self.tallies
            .iter_mut()
            .zip(flags)
            .for_each(|(tally, flags)| *tally += flags.true_count() as u64);
        let texts = further.iter().filter_map(AsArray::as_string_opt::<i32>);
        self.samples
            .iter_mut()
            .zip(texts)
            .for_each(|(sample, texts)| sample.extend(texts.iter().flatten()));
    }
}

/// The columns of a list of flagged rows: a URI, and then so many flags and ranks, all as small numbers.
pub(crate) fn flagged_schema(marks: usize) -> SchemaRef {
    let marks =
        (1..=marks).map(|number| Field::new(format!("mark_{number}"), DataType::Int16, false));
    let fields = [Field::new(URI, URI_TYPE, false)].into_iter().chain(marks);
    Arc::new(Schema::new(Vec::from_iter(fields)))
}

/// The URIs and the flags or ranks of the rows in which one of those is not 0. False and null become 0.
pub(crate) fn flagged_rows(uris: &ArrayRef, marks: &[ArrayRef]) -> Result<RecordBatch> {
    let mut is_flagged = BooleanBuffer::new_unset(uris.len());
    let mut columns = vec![Arc::clone(uris)];
    for mark in marks {
        let numbers = cast(mark, &DataType::Int16)?;
        let numbers = numbers.as_primitive::<Int16Type>().iter().map(Option::unwrap_or_default);
        let numbers = Int16Array::from_iter_values(numbers);
        is_flagged = &is_flagged
            | &BooleanBuffer::collect_bool(numbers.len(), |row| numbers.value(row) != 0);
        columns.push(Arc::new(numbers));
    }
    let all = RecordBatch::try_new(flagged_schema(marks.len()), columns)?;
    Ok(filter_record_batch(&all, &is_flagged.into())?)
}

/// The plan that writes some rows into a folder, with one writer for each partition.
pub(crate) fn writing(rows: LogicalPlan, schema: &SchemaRef, folder: &Location) -> LogicalPlan {
    let (schema, folder) = (Arc::clone(schema), folder.to_string());
    Write { schema, folder, writers: usize::MAX, lists_flagged: false }.over(rows)
}

#[derive(Debug)]
pub(crate) struct WriteExec {
    pub write: Write,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl WriteExec {
    pub fn new(write: Write, input: Arc<dyn ExecutionPlan>) -> Self {
        let writers = write.writers.min(input.output_partitioning().partition_count());
        Self {
            write,
            input,
            properties: properties(report_schema(), writers),
            metrics: ExecutionPlanMetricsSet::new(),
        }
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
        let inputs = self.input.output_partitioning().partition_count();
        let writers = self.properties.partitioning.partition_count();
        let own_inputs = partition * inputs / writers..(partition + 1) * inputs / writers;
        let input = Arc::clone(&self.input);
        let Write { schema, folder, lists_flagged, .. } = self.write.clone();
        let stored = schema.fields().len();
        let further = |data_type: DataType| {
            input.schema().fields()[stored..]
                .iter()
                .filter(|field| *field.data_type() == data_type)
                .count()
        };
        let mut written = Written {
            tallies: vec![0; further(DataType::Boolean)],
            samples: vec![TextSample::default(); further(DataType::Utf8)],
            ..Written::default()
        };
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let compute_time = baseline.elapsed_compute().clone();
        let [files_written, rows_written, bytes_written] =
            ["files_written", "rows_written", "bytes_written"]
                .map(|name| MetricBuilder::new(&self.metrics).counter(name, partition));
        Ok(report(baseline, async move {
            let folder = Location::from(folder);
            let mut series = FileSeries::new(folder.clone());
            let mut flagged = FileSeries::new(folder);
            for input_partition in own_inputs.clone() {
                let mut batches = input.execute(input_partition, Arc::clone(&context))?;
                while let Some(batch) = batches.try_next().await? {
                    let timer = compute_time.timer();
                    let (columns, further) = batch.columns().split_at(stored);
                    written.observe(further);
                    if lists_flagged {
                        flagged.write(&flagged_rows(&columns[0], further)?)?;
                    }
                    if batch.num_rows() > 0 {
                        series
                            .write(&RecordBatch::try_new(Arc::clone(&schema), columns.to_vec())?)?;
                    }
                    timer.done();
                    tokio::task::yield_now().await;
                }
            }
            let _timer = compute_time.timer();
            written.files = series.finish()?;
            written.flagged = flagged.finish()?;
            written.components = std::iter::successors(Some(&input), |plan| plan.children().pop())
                .find_map(|plan| plan.downcast_ref::<MergeExec>())
                .map_or(0, |merge| merge.components(own_inputs));
            for file in &written.files {
                files_written.add(1);
                rows_written.add(file.rows as usize);
                bytes_written.add(file.bytes as usize);
            }
            Ok(written)
        }))
    }
}
