//! What a row of one part must have, to be a node or an edge of a pattern.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{and, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_plan::PhysicalExpr;
use table2graph_planner::names::LABELS;

use super::condition::{Condition, any_item};
use super::field::Column;
use crate::common::failure::Result;
use crate::graph::lookup::Part;

#[derive(Clone, Default)]
pub(crate) struct Filter {
    pub conditions: Vec<Condition>,
    /// One from each of these lists.
    pub extra_labels: Vec<Vec<String>>,
    pub predicates: Vec<Arc<Predicate>>,
}

/// Any condition about one node or edge. Unlike a [`Condition`], it cannot use the index.
pub(crate) struct Predicate {
    pub columns: Vec<Column>,
    pub schema: SchemaRef,
    pub test: Arc<dyn PhysicalExpr>,
}

impl Filter {
    pub fn len(&self) -> usize {
        self.conditions.len() + self.extra_labels.len() + self.predicates.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The stored columns that it reads, besides the URI.
    pub fn columns<'a>(&'a self, part: &Part<'a>) -> Vec<&'a str> {
        let properties = self.conditions.iter().map(|condition| condition.property.as_str());
        let labels = (!self.extra_labels.is_empty()).then_some(LABELS);
        let columns = self.predicates.iter().flat_map(|predicate| &predicate.columns);
        properties.chain(labels).chain(columns.flat_map(|column| column.reads(part))).collect()
    }

    pub fn apply(&self, part: &Part<'_>, batch: RecordBatch) -> Result<RecordBatch> {
        let mut kept = BooleanArray::from(vec![true; batch.num_rows()]);
        for condition in &self.conditions {
            kept = and(&kept, &condition.holds(&batch[condition.property.as_str()])?)?;
        }
        for wanted in &self.extra_labels {
            let is_wanted = |label: &str| wanted.iter().any(|wanted| wanted == label);
            let labelled = any_item(batch[LABELS].as_list::<i32>().iter(), |labels| {
                Ok(BooleanArray::from_unary(labels.as_string::<i32>(), is_wanted))
            });
            kept = and(&kept, &labelled?)?;
        }
        let mut batch = filter_record_batch(&batch, &kept)?;
        for Predicate { columns, schema, test } in self.predicates.iter().map(AsRef::as_ref) {
            let values = columns.iter().map(|column| column.values(part, &batch));
            let values = RecordBatch::try_new(Arc::clone(schema), values.collect::<Result<_>>()?)?;
            let holds = test.evaluate(&values)?.into_array(batch.num_rows())?;
            batch = filter_record_batch(&batch, holds.as_boolean())?;
        }
        Ok(batch)
    }
}
