//! Checks that each node has as many edges as the mapping states.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{LogicalPlanBuilder, lit};
use table2graph_mappings::Cardinality;
use table2graph_planner::names::{URI, column};
use table2graph_planner::violations;

use super::merge::MergedSet;
use super::run::Run;
use crate::common::failure::{Failure, Result};
use crate::common::output::counted;
use crate::exec::tables::written_scan;
use crate::exec::trace::Subject;

/// Nodes that have too few or too many edges of a label.
#[derive(Debug)]
pub(crate) struct Violation {
    pub set: usize,
    /// 0 for from, and 1 for to.
    pub end: usize,
    pub nodes: u64,
    pub warning: String,
}

impl Run<'_> {
    pub(super) async fn check_cardinalities(&self, merged: &[MergedSet]) -> Result<Vec<Violation>> {
        self.reporter.begin("counting edges");
        let mut found = Vec::new();
        for index in 0..merged.len() {
            for end in 0..2 {
                found.extend(self.check_cardinality(index, end, merged).await?);
            }
            self.reporter.advance(1.0 / merged.len() as f64);
        }
        Ok(found)
    }

    async fn check_cardinality(
        &self,
        index: usize,
        end: usize,
        merged: &[MergedSet],
    ) -> Result<Option<Violation>> {
        let plan = &self.prepared.plan;
        let set = &plan.sets[index];
        let stated = set.cardinalities[end];
        let Some(ends) = set.ends.filter(|_| stated != Cardinality::default()) else {
            return Ok(None);
        };
        if let Some(recorded) = self.recorded_violation(index, end, merged) {
            return Ok(recorded);
        }
        let label = &plan.labels[ends[end]];
        let nodes = written_scan(self.node_files(ends[end], merged), &label.stored_schema())?;
        let edges = written_scan(&merged[index].files, &set.stored)?;

        let side = ["from", "to"][end];
        let subject = Subject::Set(index);
        let runner = self.runner.labelled(subject, format!("Cardinality check ({side})"));
        let [row] = &runner.collect(&violations(stated, end, nodes.clone(), edges)?).await?[..]
        else {
            return Err(Failure::internal("no count"));
        };
        let count = row.column(0).as_primitive::<Int64Type>().value(0) as u64;
        if count == 0 {
            return Ok(None);
        }
        let is_least = column(URI).eq(lit(ScalarValue::try_from_array(row.column(1), 0)?));
        let key = LogicalPlanBuilder::new(nodes)
            .filter(is_least)?
            .project(label.key.iter().map(|key| column(&key.0)))?;
        let warning = format!(
            "the {side}_cardinality {stated} of `{}` does not hold for {}; one has the key {}",
            plan.labels[set.label].name,
            counted(count, &format!("`{}` node", label.name)),
            self.example(key, subject).await?
        );
        Ok(Some(Violation { set: index, end, nodes: count, warning }))
    }
}
