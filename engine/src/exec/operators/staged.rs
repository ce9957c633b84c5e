//! A staged set as a table. In a set of components, each partition is a range of buckets, in order.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::config::ExecutionOptions;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    StatisticsArgs,
};
use futures::{TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use table2graph_planner::AggregateCall;

use super::aggregates::Aggregates;
use super::{measured, operator_basics, properties};
use crate::common::failure::Failure;
use crate::exec::batches::pieces;
use crate::exec::staging::{BUCKETS, SortKey, StagedLayout, StagedPartition, StagedRows};

#[derive(Debug, Clone)]
pub(crate) struct StagedTable {
    pub rows: Arc<StagedRows>,
    pub shape: StagedLayout,
    pub partitions: usize,
    /// Whether the rows are in shared files, and other processes will read them.
    pub shared: bool,
}

#[async_trait]
impl TableProvider for StagedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.shape.schema)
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
            projection.cloned().unwrap_or_else(|| (0..self.shape.schema.fields().len()).collect());
        let partitions = self.partitions.clamp(1, BUCKETS);
        // Ballista hands out the partitions of a memory scan, but not those of a leaf of ours. So the
        // leaf is a list of partitions, and the operator above it reads them.
        let schema = Arc::new(Schema::new(vec![Field::new("partition", DataType::Utf8, false)]));
        let part = |index: usize| {
            let part = if self.shared {
                serde_json::to_string(&self.rows.partition(&self.shape, index, partitions))
            } else {
                Ok(index.to_string())
            };
            Ok(vec![RecordBatch::try_new(
                Arc::clone(&schema),
                vec![Arc::new(StringArray::from(vec![part.map_err(Failure::internal)?]))],
            )?])
        };
        let partition_list = MemorySourceConfig::try_new_exec(
            &(0..partitions).map(part).collect::<Result<Vec<_>>>()?,
            Arc::clone(&schema),
            None,
        )?;
        let scan = StagedScan {
            key: self.shape.key,
            columns,
            as_states: None,
            rows: self.rows.count(),
            bytes: self.rows.bytes(),
        };
        let local = (!self.shared).then(|| (Arc::clone(&self.rows), partitions));
        Ok(Arc::new(StagedExec { local, ..StagedExec::new(scan, self.schema(), partition_list)? }))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StagedScan {
    key: Option<SortKey>,
    columns: Vec<usize>,
    /// If some components were combined by these aggregates, it gives all as their states instead.
    as_states: Option<Vec<AggregateCall>>,
    rows: usize,
    bytes: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct StagedExec {
    pub scan: StagedScan,
    /// Of all the set's columns.
    pub set_schema: SchemaRef,
    /// The rows and the number of partitions, if they are in this process. The list then has numbers.
    local: Option<(Arc<StagedRows>, usize)>,
    aggregates: Option<Arc<Aggregates>>,
    partition_list: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl StagedExec {
    pub fn new(
        scan: StagedScan,
        set_schema: SchemaRef,
        partition_list: Arc<dyn ExecutionPlan>,
    ) -> Result<Self> {
        let aggregates = |calls| Aggregates::new(calls, Arc::clone(&set_schema)).map(Arc::new);
        let aggregates = scan.as_states.clone().map(aggregates).transpose()?;
        let schema = match &aggregates {
            Some(aggregates) => Arc::clone(&aggregates.states),
            None => Arc::new(set_schema.project(&scan.columns)?),
        };
        let properties = properties(schema, partition_list.output_partitioning().partition_count());
        Ok(Self {
            scan,
            set_schema,
            local: None,
            aggregates,
            partition_list,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// The same scan, with every row as the states of some aggregates.
    pub fn of_states(&self, aggregates: Vec<AggregateCall>) -> Result<Self> {
        let scan = StagedScan { as_states: Some(aggregates), ..self.scan.clone() };
        let partition_list = Arc::clone(&self.partition_list);
        let exec = Self::new(scan, Arc::clone(&self.set_schema), partition_list)?;
        Ok(Self { local: self.local.clone(), ..exec })
    }

    fn over(&self, partition_list: Arc<dyn ExecutionPlan>) -> Self {
        Self {
            properties: properties(
                self.schema(),
                partition_list.output_partitioning().partition_count(),
            ),
            partition_list,
            ..self.clone()
        }
    }
}

impl DisplayAs for StagedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "StagedExec: columns={}, partitions={}",
            self.schema().fields().len(),
            self.properties.partitioning.partition_count()
        )
    }
}

impl ExecutionPlan for StagedExec {
    operator_basics!("StagedExec", partition_list);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let shape = StagedLayout { schema: Arc::clone(&self.set_schema), key: self.scan.key };
        let columns = self.scan.columns.clone();
        let local = self.local.clone();
        let aggregates = self.aggregates.clone();
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let compute_time = baseline.elapsed_compute().clone();
        let read = move |text: &str| -> Result<_> {
            let part: StagedPartition = match &local {
                Some((rows, count)) => {
                    rows.partition(&shape, text.parse().map_err(Failure::internal)?, *count)
                }
                None => serde_json::from_str(text).map_err(Failure::internal)?,
            };
            let mut batches = match aggregates.clone() {
                Some(aggregates) => {
                    let schema = Arc::clone(&aggregates.states);
                    part.read_states(&shape, &schema, move |batch| aggregates.lone_states(batch))
                }
                None => part.read_columns(&shape, columns.clone()),
            };
            let compute_time = compute_time.clone();
            Ok(std::iter::from_fn(move || {
                let _timer = compute_time.timer();
                batches.next()
            }))
        };
        // A query over long values has asked for smaller batches than usual.
        let batch_rows = Some(context.session_config().batch_size())
            .filter(|rows| *rows < ExecutionOptions::default().batch_size.into())
            .unwrap_or(usize::MAX / 2);
        let cut = move |batch| stream::iter(pieces(batch, batch_rows));
        let batches =
            self.partition_list.execute(partition, context)?.and_then(move |partition_list| {
                let partition_list = partition_list
                    .column(0)
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .map(&read)
                    .collect::<Result<Vec<_>>>();
                std::future::ready(
                    partition_list
                        .map(|partition_list| stream::iter(partition_list.into_iter().flatten())),
                )
            });
        let batches = batches.try_flatten().map_ok(cut).try_flatten();
        Ok(make_cooperative(measured(self.schema(), batches, baseline)))
    }

    /// Lets a query build its hash joins on the smaller side.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        arguments: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let partition_list =
            arguments.partition().map_or(1, |_| self.properties.partitioning.partition_count());
        let rows = Precision::Inexact(self.scan.rows / partition_list);
        let bytes = Precision::Inexact(self.scan.bytes / partition_list);
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows).with_total_byte_size(bytes),
        ))
    }
}
