//! The plans of `<Link>`s, over merged nodes. Both sides are grouped by value, with no join, so that
//! a value's pairs are counted before any is made.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Column, Result, ScalarValue, UnnestOptions, internal_datafusion_err};
use datafusion::functions::expr_fn::{concat, nullif};
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, cast, lit};
use table2graph_udfs::{EDGE_URI, KEY_TEXT, Merge, SHOW_KEY, URI_TYPE};

use super::GraphPlan;
use super::inputs::PlanInput;
use super::rejects::reject_schema;
use crate::names::{ENDS, URI, column};
use crate::resolve::{BoundLink, LinkSet};

const VALUE: &str = "$value";

pub(super) fn unnested(plan: LogicalPlanBuilder, name: &str) -> Result<LogicalPlanBuilder> {
    plan.unnest_column_with_options(
        Column::new_unqualified(name),
        UnnestOptions::new().with_preserve_nulls(false),
    )
}

pub(super) fn union(
    mut plans: impl Iterator<Item = Result<LogicalPlanBuilder>>,
) -> Result<LogicalPlanBuilder> {
    let first = plans.next().ok_or_else(|| internal_datafusion_err!("a union of nothing"))?;
    plans.try_fold(first?, |all, next| all.union(next?.build()?))
}

fn nodes_at(end: usize) -> Expr {
    cast(array_length(column(ENDS[end])), DataType::Int64)
}

impl LinkSet {
    /// The columns of its edges.
    pub fn schema() -> SchemaRef {
        Arc::new(Schema::new(
            [URI, ENDS[0], ENDS[1]].map(|name| Field::new(name, URI_TYPE, false)).to_vec(),
        ))
    }

    /// With the same on both sides, it would find each pair twice.
    fn is_symmetric(&self, link: &BoundLink) -> bool {
        self.ends[0] == self.ends[1] && link.sides[0] == link.sides[1]
    }

    /// Each value with the nodes of each side that have it, if its pairs are too many, or if they are not.
    fn groups(
        &self,
        link: &BoundLink,
        nodes: &[LogicalPlan; 2],
        too_many: bool,
    ) -> Result<LogicalPlanBuilder> {
        let side = |end: usize| {
            let side = &link.sides[end];
            let mut rows = LogicalPlanBuilder::new(nodes[end].clone());
            if let Some(condition) = &side.condition {
                rows = rows.filter(condition.clone())?;
            }
            let names: Vec<_> = (0..side.values.len()).map(|at| format!("{VALUE}{at}")).collect();
            let values =
                side.values.iter().zip(&names).map(|(value, name)| value.0.clone().alias(name));
            rows = rows.project([column(URI)].into_iter().chain(values))?;
            for (_, name) in side.values.iter().zip(&names).filter(|(value, _)| value.1) {
                rows = unnested(rows, name)?;
            }
            for name in &names {
                rows = rows.filter(nullif(KEY_TEXT.call([column(name)]), lit("")).is_not_null())?;
            }
            let own = |at: usize| {
                if at == end { column(URI) } else { lit(ScalarValue::FixedSizeBinary(16, None)) }
                    .alias(ENDS[at])
            };
            rows.project([SHOW_KEY.call(names.iter().map(column)).alias(VALUE), own(0), own(1)])
        };
        let sets = ENDS.map(|end| Merge::Set.call([column(end)]).alias(format!("{end}s")));
        let groups = union((0..2).map(side))?.aggregate([column(VALUE)], sets)?;
        let groups = groups.project(
            [column(VALUE)].into_iter().chain(ENDS.map(|end| column(format!("{end}s")).alias(end))),
        )?;
        let pairs = match self.is_symmetric(link) {
            true => nodes_at(0) * (nodes_at(0) - lit(1i64)) / lit(2i64),
            false => nodes_at(0) * nodes_at(1),
        };
        let most = lit(i64::from(link.written.max_pairs));
        groups.filter(if too_many { pairs.gt(most) } else { pairs.between(lit(1i64), most) })
    }
}

impl GraphPlan {
    /// The edges of some links.
    pub fn linked(&self, set: &LinkSet) -> Result<LogicalPlan> {
        let nodes = &self.end_nodes(set)?;
        let [from, to] = ENDS.map(column);
        let pairs = set.links.iter().map(|link| {
            let pairs = unnested(
                unnested(set.groups(link, nodes, false)?.project(ENDS.map(column))?, ENDS[0])?,
                ENDS[1],
            )?;
            pairs.filter(if set.is_symmetric(link) {
                from.clone().lt(to.clone())
            } else {
                from.clone().not_eq(to.clone())
            })
        });
        let uri = EDGE_URI.call([lit(&self.labels[set.label].name), from.clone(), to.clone()]);
        union(pairs)?.distinct()?.project([uri.alias(URI), from, to])?.build()
    }

    /// As rejects, the values that would give too many edges.
    pub fn values_over_limit(&self, set: &LinkSet) -> Result<LogicalPlan> {
        let nodes = &self.end_nodes(set)?;
        let label = &self.labels[set.label].name;
        let rejects = set.links.iter().map(|link| {
            let count = |end: usize| cast(nodes_at(end), DataType::Utf8);
            let [from, to] = set.ends.map(|end| &self.labels[end].name);
            let reason = concat(vec![
                lit("too many nodes share the value "),
                column(VALUE),
                lit(": "),
                count(0),
                lit(format!(" of `{from}` and ")),
                count(1),
                lit(format!(" of `{to}`, beyond max_pairs=\"{}\"", link.written.max_pairs)),
            ]);
            let none = || lit(ScalarValue::Utf8(None));
            let columns =
                [none(), none(), lit(ScalarValue::Int64(None)), lit(label), reason, column(VALUE)];
            set.groups(link, nodes, true)?.project(
                columns
                    .into_iter()
                    .zip(reject_schema().fields())
                    .map(|(value, field)| value.alias(field.name())),
            )
        });
        union(rejects)?.build()
    }

    fn end_nodes(&self, set: &LinkSet) -> Result<[LogicalPlan; 2]> {
        let [from, to] = set.ends.map(|end| {
            let label = &self.labels[end];
            PlanInput::Nodes(end).scan(&label.name, label.stored_schema())
        });
        Ok([from?, to?])
    }
}
