//! Our physical operators, and the rule that puts them in the place of DataFusion's.

mod aggregates;
mod bad_rows;
mod combine;
mod construct;
mod evaluation;
mod groups;
mod id_space;
mod lookup;
mod lowering;
mod merge;
mod node_tables;
mod numbering;
mod program;
mod quality;
mod sample;
mod simplify;
mod staged;
mod switch;
mod write;

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{Partitioning, PlanProperties};
use futures::{Stream, TryStreamExt};
use serde::Serialize;

use crate::common::failure::Failure;

pub(crate) use combine::Combined;
pub(crate) use construct::{BranchCounts, ConstructExec, Constructed, SplitEnd};
pub(crate) use lookup::{JoinStrategy, LookupExec, LookupOptions};
pub(crate) use lowering::{PhysicalOptions, lower, lower_groups};
pub(crate) use merge::{InputOrdering, MergeExec, Merger};
pub(crate) use node_tables::NodeTables;
pub(crate) use quality::QualityFindings;
pub(crate) use sample::TextSample;
pub(crate) use simplify::simplified;
pub(crate) use staged::{StagedExec, StagedScan, StagedTable};
pub(crate) use write::{WriteExec, Written, flagged_rows, flagged_schema, writing};

/// The methods that every operator of ours has in common. Each makes its copy with other
/// inputs in `over`.
macro_rules! operator_basics {
    ($name:literal, $($input:ident),+) => {
        fn name(&self) -> &str {
            $name
        }

        fn properties(&self) -> &Arc<PlanProperties> {
            &self.properties
        }

        fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
            vec![$(&self.$input),+]
        }

        fn metrics(&self) -> Option<datafusion::physical_plan::metrics::MetricsSet> {
            Some(self.metrics.clone_inner())
        }

        fn benefits_from_input_partitioning(&self) -> Vec<bool> {
            vec![false; self.children().len()]
        }

        fn apply_expressions(
            &self,
            _: &mut dyn FnMut(&Arc<dyn datafusion::physical_plan::PhysicalExpr>) -> Result<datafusion::common::tree_node::TreeNodeRecursion>,
        ) -> Result<datafusion::common::tree_node::TreeNodeRecursion> {
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        }

        fn with_new_children(self: Arc<Self>, children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
            match children.as_slice() {
                [$($input),+] => Ok(Arc::new(self.over($(Arc::clone($input)),+))),
                _ => datafusion::common::internal_err!("{} has the wrong number of inputs", $name),
            }
        }
    };
}
use operator_basics;

pub(crate) fn properties(schema: SchemaRef, partitions: usize) -> Arc<PlanProperties> {
    let partitioning = Partitioning::UnknownPartitioning(partitions);
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        EmissionType::Final,
        Boundedness::Bounded,
    ))
}

/// An operator's output, counted in its metrics.
pub(crate) fn measured(
    schema: SchemaRef,
    batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    baseline: BaselineMetrics,
) -> SendableRecordBatchStream {
    let counted = batches.map_ok(move |batch| batch.record_output(&baseline));
    Box::pin(RecordBatchStreamAdapter::new(schema, counted))
}

fn report_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("report", DataType::Utf8, false)]))
}

/// A stream of one row: the JSON of what `work` returns.
fn report<T: Serialize>(
    baseline: BaselineMetrics,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> SendableRecordBatchStream {
    let row = async move {
        let json = serde_json::to_string(&work.await?).map_err(Failure::internal)?;
        Ok(RecordBatch::try_new(report_schema(), vec![Arc::new(StringArray::from(vec![json]))])?)
    };
    measured(report_schema(), futures::stream::once(row), baseline)
}
