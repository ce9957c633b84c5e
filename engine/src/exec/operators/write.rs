//! The operator that writes Parquet: one writer per output partition, each to files of its own.
//!
//! A file's name is new on every attempt, and the file counts only if its writer's report arrives.
//! So a task that is repeated, or that outlives its build, cannot add rows to a graph.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use table2graph_planner::Write;

use super::merge::MergeExec;
use super::{operator_basics, properties, report, report_schema};
use crate::common::parquet::{FileSeries, WrittenFile};
use crate::common::storage::Location;

/// What one partition wrote.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Written {
    pub files: Vec<WrittenFile>,
    /// The true values in each of the input's further columns.
    pub tallies: Vec<u64>,
    /// How many components were merged into its rows, if they come from a merge.
    pub components: u64,
}

#[derive(Debug)]
pub(crate) struct WriteExec {
    pub write: Write,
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
            let mut tallies = vec![0; input.schema().fields().len() - stored];
            let mut series = FileSeries::new(Location::from(folder));
            let shares = partition * inputs / writers..(partition + 1) * inputs / writers;
            for share in shares.clone() {
                let mut batches = input.execute(share, Arc::clone(&context))?;
                while let Some(batch) = batches.try_next().await? {
                    let (columns, flags) = batch.columns().split_at(stored);
                    tallies.iter_mut().zip(flags).for_each(|(tally, flags)| {
                        *tally += flags.as_boolean().true_count() as u64
                    });
                    if batch.num_rows() > 0 {
                        series
                            .write(&RecordBatch::try_new(Arc::clone(&schema), columns.to_vec())?)?;
                    }
                    tokio::task::yield_now().await;
                }
            }
            let components = std::iter::successors(Some(&input), |plan| plan.children().pop())
                .find_map(|plan| plan.downcast_ref::<MergeExec>())
                .map_or(0, |merge| merge.components(shares));
            Ok(Written { files: series.finish()?, tallies, components })
        }))
    }
}
