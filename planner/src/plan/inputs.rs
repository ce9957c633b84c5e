//! The tables that a graph's plans read. Their rows do not exist while the plans are made, so each is
//! scanned as a placeholder, and [`bind`] gives it rows later.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan, TableSource};

use crate::resolve::EdgeSet;
use crate::sql::replace_scans;

/// What a table scan in a graph's plan stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PlanInput {
    /// A source's good rows, with their declared types, `$row` and `$row_id`.
    Source(usize),
    /// The merged nodes of a label.
    Nodes(usize),
    /// The staged components of the set that the plan is for.
    Components,
    /// Some merged edges.
    Edges(EdgeSet),
    /// What an earlier step has written, of the `<SameAs>` that the plan is for.
    Matching(MatchTable),
}

/// The rows that one step of a `<SameAs>` leaves for the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum MatchTable {
    /// The URI and the number of each record of a side.
    Numbers(usize),
    /// Each number, with its normalized record.
    Records,
    /// The pairs to compare, each after its position.
    Candidates,
    /// The URI, the entity and the probability of each record of a side.
    Members(usize),
    /// The ends and the properties of the edges between the likely matches of two sides.
    RankedPairs,
}

struct Placeholder {
    input: PlanInput,
    schema: SchemaRef,
}

impl TableSource for Placeholder {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl PlanInput {
    /// A scan of the columns in `schema`.
    pub(super) fn scan(self, name: &str, schema: SchemaRef) -> Result<LogicalPlan> {
        let table = Arc::new(Placeholder { input: self, schema });
        LogicalPlanBuilder::scan(TableReference::bare(name), table, None)?.build()
    }

    /// What a scan stands for, if it is of a placeholder.
    pub fn of(scan: &TableScan) -> Option<Self> {
        scan.source.downcast_ref::<Placeholder>().map(|table| table.input)
    }
}

/// A plan that can run. `table` gives the rows of each input, with exactly the columns asked for.
pub fn bind(
    plan: &LogicalPlan,
    mut table: impl FnMut(PlanInput, &SchemaRef) -> Result<Arc<dyn TableSource>>,
) -> Result<LogicalPlan> {
    replace_scans(plan.clone(), |scan| {
        let Some(input) = PlanInput::of(scan) else { return Ok(None) };
        let source = table(input, &scan.source.schema())?;
        Ok(Some(LogicalPlan::TableScan(TableScan { source, ..scan.clone() })))
    })
}
