//! Runs a plan that DataFusion partitions, in this process or on a cluster.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{collect, displayable};
use table2graph_planner::Write;

use super::cluster::Cluster;
use super::operators::Written;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::WrittenFile;
use crate::common::storage::Location;

/// Each partition has a writer of its own, since those of a shuffle must all run at once.
const WRITERS: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Venue<'a> {
    pub session: &'a SessionState,
    pub cluster: Option<&'a Cluster>,
}

impl Venue<'_> {
    /// The result of a plan that gives few rows.
    pub async fn collect(self, plan: &LogicalPlan) -> Result<Vec<RecordBatch>> {
        let (started, plan) =
            (std::time::Instant::now(), self.session.create_physical_plan(plan).await?);
        let batches = match self.cluster {
            Some(cluster) => cluster.collect(Arc::clone(&plan), &|_| {}).await?,
            None => collect(Arc::clone(&plan), self.session.task_ctx()).await?,
        };
        tracing::debug!(
            "a plan took {:.3?}\n{}",
            started.elapsed(),
            displayable(plan.as_ref()).indent(false)
        );
        Ok(batches.into_iter().filter(|batch| batch.num_rows() > 0).collect())
    }

    /// Writes rows as Parquet. There are no files if there are no rows.
    pub async fn store(
        self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        folder: &Location,
    ) -> Result<Vec<WrittenFile>> {
        let write =
            Write { schema: Arc::clone(schema), folder: folder.to_string(), writers: WRITERS };
        let (reports, mut files) = (self.collect(&write.over(rows)).await?, Vec::new());
        for report in reports.iter().flat_map(|batch| batch.column(0).as_string::<i32>()).flatten()
        {
            files.extend(serde_json::from_str::<Written>(report).map_err(Failure::internal)?.files);
        }
        Ok(files)
    }
}
