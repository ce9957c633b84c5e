//! Endpoint checks: mark joins that find whether the ends of an edge are among the nodes.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Column, JoinType, Result, TableReference};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit, not};
use table2graph_mappings::Dangling;

use super::constructors::Maker;
use super::inputs::PlanInput;
use super::wide;
use crate::names::{COMPONENTS, ENDS, FOUND, ORDER, ROW_BITS, URI, column};
use crate::resolve::Label;

/// The label of each end, with its position among all labels.
type EndLabels<'a> = [(usize, &'a Label); 2];

/// The look-up of the ends of those edges in a set that have one policy.
#[derive(Debug)]
pub struct Check {
    /// `fail`, `drop` or `keep`.
    pub policy: Dangling,
    /// Which ends to look up. The others are proved to exist.
    pub ends: [bool; 2],
    /// The plan that finds the dangling ones among the staged components.
    pub plan: LogicalPlan,
    /// Each mapping's order and source.
    pub(super) mappings: Vec<(usize, usize)>,
    /// Whether those are all the set's mappings.
    covers_set: bool,
}

/// The checks that a set's mappings need, one for each policy.
pub(super) fn plan_all(
    makers: &[Maker<'_>],
    components: &LogicalPlan,
    labels: EndLabels<'_>,
) -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    for policy in [Dangling::Fail, Dangling::Drop, Dangling::Keep] {
        let is_subject = |maker: &&Maker<'_>| {
            maker.mapping.dangling() == Some(policy) && maker.checked_ends().contains(&true)
        };
        let subjects: Vec<_> = makers.iter().filter(is_subject).collect();
        if subjects.is_empty() {
            continue;
        }
        let mut check = Check {
            policy,
            ends: [0, 1].map(|end| subjects.iter().any(|maker| maker.checked_ends()[end])),
            plan: components.clone(),
            mappings: subjects.iter().map(|maker| (maker.order, maker.mapping.table)).collect(),
            covers_set: subjects.len() == makers.len(),
        };
        let mut own = LogicalPlanBuilder::new(components.clone());
        if let Some(applies) = check.applies() {
            own = own.filter(applies)?;
        }
        check.plan = check.marked(own.build()?, labels)?.filter(not(check.has_ends()))?.build()?;
        checks.push(check);
    }
    Ok(checks)
}

impl Check {
    /// The ends that it looks up, as 0 for from and 1 for to.
    pub fn checked_ends(&self) -> impl Iterator<Item = usize> {
        (0..2).filter(|&end| self.ends[end])
    }

    /// The plan that finds the dangling ones among edges that have only the columns of their `ends`.
    pub fn of_ends(&self, ends: SchemaRef, labels: EndLabels<'_>) -> Result<LogicalPlan> {
        let edges = PlanInput::Components.scan(COMPONENTS, ends)?;
        let dangling = self.marked(edges, labels)?.filter(not(self.has_ends()))?;
        dangling.project(ENDS.map(column))?.build()
    }

    /// The plan that gives, for each dangling component, each checked end's URI and whether it was found.
    pub fn dangling_ends(&self) -> Result<LogicalPlan> {
        let columns = self.checked_ends().flat_map(|end| [column(ENDS[end]), found(end)]);
        wide::project(self.plan.clone(), columns.collect())
    }

    /// The components that this check does not find dangling.
    pub(super) fn without_dangling(
        &self,
        components: LogicalPlan,
        labels: EndLabels<'_>,
    ) -> Result<LogicalPlan> {
        let is_kept = match self.applies() {
            Some(applies) => self.has_ends().or(not(applies)),
            None => self.has_ends(),
        };
        self.marked(components, labels)?.filter(is_kept)?.build()
    }

    /// Whether a component is of a mapping that this check covers.
    fn applies(&self) -> Option<Expr> {
        let orders = self.mappings.iter().map(|&(order, _)| lit(order as i64)).collect();
        (!self.covers_set).then(|| (column(ORDER) / lit(1i64 << ROW_BITS)).in_list(orders, false))
    }

    /// Whether a [`Self::marked`] component has all its checked ends.
    fn has_ends(&self) -> Expr {
        conjunction(self.checked_ends().map(found)).unwrap_or(lit(true))
    }

    /// The components, with a column for each checked end that says whether it is among the nodes.
    fn marked(&self, components: LogicalPlan, labels: EndLabels<'_>) -> Result<LogicalPlanBuilder> {
        let alias = TableReference::bare(FOUND);
        let mut plan = components;
        for end in self.checked_ends() {
            let (index, label) = labels[end];
            let uris = Arc::new(label.stored_schema().project(&[0])?);
            let nodes = LogicalPlanBuilder::new(PlanInput::Nodes(index).scan(&label.name, uris)?);
            let kept: Vec<Expr> = plan.schema().columns().into_iter().map(Expr::Column).collect();
            let end_column =
                Column::from(plan.schema().qualified_field_with_unqualified_name(ENDS[end])?);
            let on = (vec![Column::new(Some(alias.clone()), URI)], vec![end_column]);
            let joined = nodes.alias(alias.clone())?.join(plan, JoinType::RightMark, on, None)?;
            let mark =
                Expr::Column(Column::new(Some(alias.clone()), "mark")).alias(found_name(end));
            plan = wide::project(joined.build()?, kept.into_iter().chain([mark]).collect())?;
        }
        Ok(LogicalPlanBuilder::new(plan))
    }
}

fn found_name(end: usize) -> String {
    format!("{FOUND}{}", end + 1)
}

/// Whether a checked end is among the nodes.
pub(super) fn found(end: usize) -> Expr {
    column(found_name(end))
}
