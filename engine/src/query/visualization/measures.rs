//! What a report learns from every row: how full each property is, and how many edges each node has.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{Int64Type, Schema};
use datafusion::common::{Column, JoinType};
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{LogicalPlanBuilder, lit};
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;
use table2graph_planner::names::{ENDS, URI, column};

use crate::common::failure::{Failure, Result};
use crate::exec::tables::table_scan;
use crate::graph::lookup::{Lookup, Uri, uris};

pub(super) const HUBS: usize = 10;
const NODE: &str = "node";

/// How many rows of a part have each of its properties.
pub(super) fn fills(lookup: &Lookup<'_>, part: usize) -> Result<Vec<u64>> {
    let names: Vec<&str> = lookup.parts[part].properties().collect();
    let mut fills = vec![0; names.len()];
    if !names.is_empty() {
        lookup.scan(part, &names, &mut |batch| {
            // The manifest lists a label's columns in the order of its files.
            for (fill, values) in fills.iter_mut().zip(batch.columns()) {
                *fill += (values.len() - values.logical_null_count()) as u64;
            }
            Ok(true)
        })?;
    }
    Ok(fills)
}

/// The edges, in and out, at the nodes of one label.
#[derive(Default)]
pub(super) struct Degrees {
    /// How many nodes have 0 edges, 1, 2 or 3, 4 to 7, and so on.
    pub bins: Vec<u64>,
    pub total: u64,
    /// The nodes with the most edges, the greatest first.
    pub hubs: Vec<(u64, Uri)>,
}

pub(super) async fn degrees(
    lookup: &Lookup<'_>,
    nodes: usize,
    session: &SessionState,
) -> Result<Degrees> {
    let scan = |part: usize, name: &str| {
        let table = lookup.graph.table(lookup.parts[part].files, Arc::new(Schema::empty()))?;
        Ok::<_, Failure>(
            LogicalPlanBuilder::new(table_scan("part", table)?)
                .project([column(name).alias(NODE)])?,
        )
    };
    let mut ends: Option<LogicalPlanBuilder> = None;
    let mut may_dangle = false;
    for (part, labels) in lookup.edge_parts() {
        for end in (0..2).filter(|&end| labels[end] == nodes) {
            let own = scan(part, ENDS[end])?;
            may_dangle |= lookup.graph.keeps_dangling(lookup.parts[part].label());
            ends = Some(match ends {
                Some(earlier) => earlier.union(own.build()?)?,
                None => own,
            });
        }
    }
    let mut degrees = Degrees { bins: vec![lookup.parts[nodes].rows()], ..Degrees::default() };
    let Some(ends) = ends else { return Ok(degrees) };
    let mut plan = ends.aggregate([column(NODE)], [count(lit(1))])?;
    if may_dangle {
        let real = scan(nodes, URI)?.project([column(NODE).alias(URI)])?.build()?;
        plan = plan.join(
            real,
            JoinType::LeftSemi,
            (vec![Column::from_name(NODE)], vec![Column::from_name(URI)]),
            None,
        )?;
    }
    let mut rows =
        execute_stream(session.create_physical_plan(&plan.build()?).await?, session.task_ctx())?;
    while let Some(batch) = rows.try_next().await? {
        for (node, &edges) in
            uris(&batch, NODE)?.zip(batch.column(1).as_primitive::<Int64Type>().values())
        {
            degrees.add(node, edges as u64);
        }
    }
    Ok(degrees)
}

impl Degrees {
    fn add(&mut self, node: Uri, edges: u64) {
        let bin = edges.ilog2() as usize + 1;
        self.bins.resize(self.bins.len().max(bin + 1), 0);
        self.bins[0] = self.bins[0].saturating_sub(1);
        self.bins[bin] += 1;
        self.total += edges;
        let rank = self.hubs.partition_point(|&hub| hub > (edges, node));
        if rank < HUBS {
            self.hubs.insert(rank, (edges, node));
            self.hubs.truncate(HUBS);
        }
    }
}
