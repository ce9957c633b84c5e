//! Makes the edges of links, from the merged nodes.

use datafusion::common::internal_err;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use table2graph_planner::names::column;
use table2graph_planner::{LinkSet, PlanInput, bind, reject_schema};

use super::merge::{MergedSet, rows_in};
use super::run::Run;
use crate::common::failure::{Failure, Result};
use crate::common::output::counted;
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::exec::tables::{written_scan, written_table};
use crate::exec::trace::Subject;

/// What a set of links made.
#[derive(Debug)]
pub(crate) struct Linked {
    pub edges: Vec<WrittenFile>,
    /// The values that gave too many pairs.
    pub rejects: Vec<WrittenFile>,
    pub warning: Option<String>,
    /// If an incremental build made them again, why.
    pub rebuilt: Option<String>,
}

impl Run<'_> {
    /// The files of a node label. `merged` is in the order of the plan's sets.
    pub(super) fn node_files<'a>(
        &self,
        label: usize,
        merged: &'a [MergedSet],
    ) -> &'a [WrittenFile] {
        let found = self.prepared.plan.sets.iter().zip(merged).find(|(set, _)| set.label == label);
        found.map_or(&[], |(_, merged)| &merged.files)
    }

    pub(super) async fn link(&self, index: usize, merged: &[MergedSet]) -> Result<Linked> {
        let plan = &self.prepared.plan;
        let set = &plan.links[index];
        let name = &plan.labels[set.label].name;
        let rebuilt = match self.reused_link(index, merged) {
            Some(Ok(linked)) => return Ok(linked),
            other => other.and_then(Result::err),
        };
        self.reporter.begin(format!("linking {name}"));
        let over_nodes = |plan: LogicalPlan| {
            bind(&plan, |input, schema| match input {
                PlanInput::Nodes(label) => {
                    Ok(provider_as_source(written_table(self.node_files(label, merged), schema)))
                }
                other => internal_err!("a link cannot read {other:?}"),
            })
        };
        let in_link = |failure: Failure| match failure.is_data() {
            true => failure
                .context(format!("the link `{name}` failed"))
                .help("guard its values with a condition"),
            false => failure,
        };

        let subject = Subject::Link(index);
        let runner = self.runner.labelled(subject, "Edges");
        let rows = over_nodes(plan.linked(set)?)?;
        let mut edges =
            runner.store(rows, &LinkSet::schema(), &self.folder).await.map_err(in_link)?;
        if edges.is_empty() {
            edges.push(ParquetWriter::create(&self.folder, LinkSet::schema())?.finish()?);
        }
        let runner = self.runner.labelled(subject, "Values over max_pairs");
        let rows = over_nodes(plan.values_over_limit(set)?)?;
        let rejects = runner.store(rows, &reject_schema(), &self.folder).await?;

        let mut warning = (rows_in(&edges) == 0)
            .then(|| format!("the link `{name}` yields nothing: no nodes share its values"));
        if !rejects.is_empty() {
            let reasons = LogicalPlanBuilder::new(written_scan(&rejects, &reject_schema())?)
                .sort_by([column("value"), column("reason")])?
                .project([column("reason")])?;
            let count = counted(rows_in(&rejects), "value");
            let first = self.example(reasons, subject).await?;
            warning = Some(format!(
                "the link `{name}` left out {count}, listed in the rejects; in the first, {first}"
            ));
        }
        Ok(Linked { edges, rejects, warning, rebuilt })
    }
}
