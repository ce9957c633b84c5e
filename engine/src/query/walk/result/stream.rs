//! Runs a result's plan over matches that another thread is still finding.

use std::sync::{Arc, Mutex};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::channel::mpsc::{Receiver, Sender, channel};
use futures::{SinkExt, StreamExt, TryStreamExt};
use table2graph_planner::{names, standard_plan};

use super::ResultPlan;
use crate::common::failure::Result;
use crate::common::runtime::locked;
use crate::exec::tables::table_scan;

type Message = Result<RecordBatch, DataFusionError>;

/// Dropping it ends the matches.
pub struct MatchSender(Sender<Message>);

impl MatchSender {
    /// Waits until the plan takes a batch or an error. Returns whether the plan wants more.
    pub fn send(&mut self, batch: Result<RecordBatch>) -> bool {
        futures::executor::block_on(self.0.send(batch.map_err(Into::into))).is_ok()
    }
}

#[derive(Debug)]
struct Matches {
    schema: SchemaRef,
    receiver: Mutex<Option<Receiver<Message>>>,
}

impl PartitionStream for Matches {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = futures::stream::iter(locked(&self.receiver).take()).flatten();
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}

/// The result, under the names that the query gives its columns.
pub struct Rows {
    pub schema: SchemaRef,
    batches: SendableRecordBatchStream,
}

impl Rows {
    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let named = |batch: RecordBatch| {
            RecordBatch::try_new(self.schema.clone(), batch.columns().to_vec())
        };
        Ok(self.batches.try_next().await?.map(named).transpose()?)
    }
}

impl ResultPlan {
    /// `limit` applies after the query's own.
    pub async fn start(&self, limit: usize, session: &SessionState) -> Result<(MatchSender, Rows)> {
        let (sender, receiver) = channel(1);
        let schema = Arc::clone(&self.columns.schema);
        let matches = Matches { schema: Arc::clone(&schema), receiver: Mutex::new(Some(receiver)) };
        let table = StreamingTable::try_new(schema, vec![Arc::new(matches)])?;
        let mut rows = LogicalPlanBuilder::new(table_scan("matches", Arc::new(table))?);
        for condition in &self.conditions {
            rows = rows.filter(condition.clone())?;
        }
        let limit = Some(limit).filter(|&limit| limit <= i64::MAX as usize / 2);
        let plan = standard_plan(self.projection.plan(rows)?.limit(0, limit)?.build()?, session)?;
        let plan = session.create_physical_plan(&plan).await?;
        let names = names::distinct(self.projection.names.iter().cloned());
        let planned = plan.schema();
        let fields = names.iter().zip(planned.fields());
        let fields = fields.map(|(name, field)| Field::new(name, field.data_type().clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Ok((
            MatchSender(sender),
            Rows { schema, batches: execute_stream(plan, session.task_ctx())? },
        ))
    }
}
