//! What needs the merged graph: making the edges of links, and checking cardinalities.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use table2graph_planner::names::{URI, column};
use table2graph_planner::{LinkSet, reject_schema, violations};

use super::merge::{Merged, rows_in};
use super::run::Run;
use crate::common::failure::{Failure, Result};
use crate::common::output::{counted, printable, texts};
use crate::common::parquet::{ParquetWriter, WrittenFile};
use crate::exec::store::Venue;
use crate::exec::tables::written_scan;

/// What a set of links made.
#[derive(Debug)]
pub(crate) struct Linked {
    pub edges: Vec<WrittenFile>,
    /// The values that gave too many pairs.
    pub rejects: Vec<WrittenFile>,
    pub warning: Option<String>,
}

/// Nodes that have too few or too many edges of a label.
#[derive(Debug)]
pub(crate) struct Violation {
    pub label: usize,
    pub nodes: u64,
    pub warning: String,
}

impl Run<'_> {
    fn venue(&self) -> Venue<'_> {
        Venue { session: &self.prepared.sessions.queries, cluster: self.prepared.cluster.as_ref() }
    }

    fn nodes(&self, label: usize, merged: &[Merged]) -> Result<LogicalPlan> {
        let found = self.prepared.plan.sets.iter().zip(merged).find(|(set, _)| set.label == label);
        let (set, merged) = found.ok_or_else(|| Failure::internal("a label without nodes"))?;
        written_scan(&merged.files, &set.stored)
    }

    /// The values in the first row of a plan, as text.
    async fn first_row(&self, rows: LogicalPlanBuilder) -> Result<String> {
        let batches = self.venue().collect(&rows.limit(0, Some(1))?.build()?).await?;
        let values = batches.iter().flat_map(|batch| batch.columns()).map(|values| {
            Ok(texts(values)?.iter().next().flatten().unwrap_or("null").chars().take(300).collect())
        });
        Ok(printable(&values.collect::<Result<Vec<String>>>()?.join(", ")))
    }

    pub(super) async fn link(&self, set: &LinkSet, merged: &[Merged]) -> Result<Linked> {
        let (plan, name) = (&self.prepared.plan, &self.prepared.plan.labels[set.label].name);
        self.meter.begin(format!("linking {name}"));
        let nodes = [self.nodes(set.ends[0], merged)?, self.nodes(set.ends[1], merged)?];
        let in_link = |failure: Failure| match failure.is_data() {
            true => failure
                .context(format!("the link `{name}` failed"))
                .help("guard its values with a condition"),
            false => failure,
        };
        let mut edges = self
            .venue()
            .store(plan.linked(set, &nodes)?, &LinkSet::schema(), &self.folder)
            .await
            .map_err(in_link)?;
        if edges.is_empty() {
            edges.push(ParquetWriter::create(&self.folder, LinkSet::schema())?.finish()?);
        }
        let rejects =
            self.venue().store(plan.crowded(set, &nodes)?, &reject_schema(), &self.folder).await?;
        let mut warning = (rows_in(&edges) == 0)
            .then(|| format!("the link `{name}` yields nothing: no nodes share its values"));
        if !rejects.is_empty() {
            let reasons = LogicalPlanBuilder::new(written_scan(&rejects, &reject_schema())?)
                .sort_by([column("value"), column("reason")])?;
            let (count, first) = (
                counted(rows_in(&rejects), "value"),
                self.first_row(reasons.project([column("reason")])?).await?,
            );
            warning = Some(format!(
                "the link `{name}` left out {count}, listed in the rejects; in the first, {first}"
            ));
        }
        Ok(Linked { edges, rejects, warning })
    }

    pub(super) async fn check_cardinalities(&self, merged: &[Merged]) -> Result<Vec<Violation>> {
        let (plan, mut found) = (&self.prepared.plan, Vec::new());
        self.meter.begin("counting edges");
        for (set, edges) in plan.sets.iter().zip(merged) {
            for (end, (label, stated)) in
                set.ends.into_iter().flatten().zip(set.cardinalities).enumerate()
            {
                if stated == Default::default() {
                    continue;
                }
                let nodes = self.nodes(label, merged)?;
                let counting = violations(
                    stated,
                    end,
                    nodes.clone(),
                    written_scan(&edges.files, &set.stored)?,
                )?;
                let [row] = &self.venue().collect(&counting).await?[..] else {
                    return Err(Failure::internal("no count"));
                };
                let (count, label) = (
                    row.column(0).as_primitive::<Int64Type>().value(0) as u64,
                    &plan.labels[label],
                );
                if count == 0 {
                    continue;
                }
                let least = column(URI).eq(lit(ScalarValue::try_from_array(row.column(1), 0)?));
                let key = LogicalPlanBuilder::new(nodes)
                    .filter(least)?
                    .project(label.key.iter().map(|key| column(&key.0)))?;
                let warning = format!(
                    "the {}_cardinality {stated} of `{}` does not hold for {}; one has the key {}",
                    ["from", "to"][end],
                    plan.labels[set.label].name,
                    counted(count, &format!("`{}` node", label.name)),
                    self.first_row(key).await?
                );
                found.push(Violation { label: set.label, nodes: count, warning });
            }
            self.meter.advance(1.0 / merged.len() as f64);
        }
        Ok(found)
    }
}
