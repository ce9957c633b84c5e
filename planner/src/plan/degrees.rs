//! The plan that finds the nodes whose number of edges is not as their mapping states.

use datafusion::common::Result;
use datafusion::functions_aggregate::expr_fn::{count, max, sum};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use table2graph_mappings::Cardinality;
use table2graph_udfs::Merge;

use crate::names::{ENDS, URI, column};

/// One row: how many `nodes` have too few or too many of the `edges` at an end, and the least of their URIs.
///
/// It groups and does not join, so that it can spill.
pub fn violations(
    cardinality: Cardinality,
    end: usize,
    nodes: LogicalPlan,
    edges: LogicalPlan,
) -> Result<LogicalPlan> {
    let rows = |plan: LogicalPlan, uri: &str, is_node: i64| {
        let columns = [
            column(uri).alias("node"),
            lit(is_node).alias("is_node"),
            lit(1 - is_node).alias("is_edge"),
        ];
        LogicalPlanBuilder::new(plan).project(columns)
    };
    let degree = column("degree");
    let too_many =
        cardinality.most.map_or(lit(false), |most| degree.clone().gt(lit(i64::from(most))));
    rows(nodes, URI, 1)?
        .union(rows(edges, ENDS[end], 0)?.build()?)?
        .aggregate(
            [column("node")],
            [max(column("is_node")).alias("exists"), sum(column("is_edge")).alias("degree")],
        )?
        .filter(
            column("exists")
                .eq(lit(1i64))
                .and(too_many.or(degree.lt(lit(i64::from(cardinality.least))))),
        )?
        .aggregate(
            Vec::<datafusion::logical_expr::Expr>::new(),
            [count(lit(1)), Merge::Min.call([column("node")])],
        )?
        .build()
}
