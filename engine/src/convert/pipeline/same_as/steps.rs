//! Runs the plans of one `<SameAs>`, over the build's files and the tables that its earlier steps wrote.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::internal_err;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use table2graph_planner::{MatchTable, PlanInput, Resolution, ResolutionPlans, bind};

use super::super::merge::MergedSet;
use super::super::run::Run;
use crate::common::failure::Result;
use crate::common::parquet::{FileSeries, WrittenFile};
use crate::exec::operators::{lower_groups, writing};
use crate::exec::tables::written_table;
use crate::exec::trace::Subject;

/// The driver writes its tables so many rows at a time.
pub(super) const BATCH_ROWS: usize = 8192;

pub(super) struct Steps<'a> {
    pub run: &'a Run<'a>,
    pub own: &'a Resolution,
    pub plans: ResolutionPlans<'a>,
    pub subject: Subject,
    pub merged: &'a [MergedSet],
    /// Their files are never published.
    pub tables: BTreeMap<MatchTable, Vec<WrittenFile>>,
}

impl<'a> Steps<'a> {
    pub fn new(run: &'a Run<'a>, index: usize, merged: &'a [MergedSet]) -> Self {
        let plan = &run.prepared.plan;
        let (own, plans) = (&plan.resolutions[index], plan.resolution(index));
        Self { run, own, plans, subject: Subject::SameAs(index), merged, tables: BTreeMap::new() }
    }

    pub fn entity(&self) -> &str {
        &self.own.written.entity
    }

    pub fn begin(&self, step: &str) {
        self.run.reporter.begin(format!("resolving {}: {step}", self.entity()));
    }

    /// Gives `take` each batch of a plan's result, in no fixed order.
    pub async fn each(
        &self,
        purpose: &str,
        plan: LogicalPlan,
        take: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let physical = self.physical(&plan).await?;
        self.run.runner.labelled(self.subject, purpose).each(physical, take).await
    }

    /// There are no files if there are no rows.
    pub async fn store(
        &self,
        purpose: &str,
        plan: LogicalPlan,
        schema: &SchemaRef,
    ) -> Result<Vec<WrittenFile>> {
        let physical = self.physical(&writing(plan, schema, &self.run.folder)).await?;
        Ok(self.run.runner.labelled(self.subject, purpose).write(physical, 0.0).await?.files)
    }

    /// Writes one of the driver's tables. `columns` makes them of some of its `rows`.
    pub fn write_table<Row>(
        &mut self,
        table: MatchTable,
        mut rows: impl Iterator<Item = Row>,
        columns: impl Fn(&[Row]) -> Result<Vec<ArrayRef>>,
    ) -> Result<()> {
        let schema = self.plans.schema(table);
        let mut series = FileSeries::new(self.run.folder.clone());
        while let some @ [_, ..] = &Vec::from_iter(rows.by_ref().take(BATCH_ROWS))[..] {
            self.run.reporter.check()?;
            series.write(&RecordBatch::try_new(Arc::clone(&schema), columns(some)?)?)?;
        }
        self.tables.insert(table, series.finish()?);
        Ok(())
    }

    async fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let bound = bind(plan, |input, schema| {
            let files = match input {
                PlanInput::Nodes(label) => self.run.node_files(label, self.merged),
                PlanInput::Edges(edges) => {
                    self.run.edge_set(edges).map_or(&[][..], |set| &self.merged[set].files)
                }
                PlanInput::Matching(table) if self.tables.contains_key(&table) => {
                    &self.tables[&table]
                }
                other => return internal_err!("a <SameAs> cannot read {other:?}"),
            };
            Ok(provider_as_source(written_table(files, schema)))
        })?;
        let session = self.run.runner.session;
        Ok(lower_groups(
            session.create_physical_plan(&bound).await?,
            session.config().target_partitions(),
        )?)
    }
}
