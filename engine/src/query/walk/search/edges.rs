//! Reads the edges of a hop, as the rows that they lead to.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::RecordBatch;
use table2graph_planner::names::{ENDS, URI};

use super::frame::Row;
use super::nodes;
use crate::common::failure::Result;
use crate::graph::lookup::{Lookup, SortedUris, Uri, UriMap, uris};
use crate::query::walk::bind::filter::Filter;
use crate::query::walk::bind::{BoundHop, Way};

/// Edges, by the node that they leave. Their order does not depend on how they were read.
pub struct Adjacency {
    edges: Vec<Row>,
    firsts: UriMap<usize>,
}

impl Adjacency {
    pub fn new(mut edges: Vec<Row>) -> Self {
        edges.sort_unstable_by_key(|edge| (edge.leaves, edge.edge));
        let mut firsts = UriMap::default();
        for (at, edge) in edges.iter().enumerate().rev() {
            firsts.insert(edge.leaves, at);
        }
        Self { edges, firsts }
    }

    pub fn len(&self) -> usize {
        self.edges.len()
    }

    pub fn leaving(&self, node: Uri) -> impl Iterator<Item = &Row> {
        let own = self.firsts.get(&node).map_or(&[][..], |&first| &self.edges[first..]);
        own.iter().take_while(move |edge| edge.leaves == node)
    }
}

/// Gives `take` the edges that leave some nodes, or else all edges, until it returns false. It gets
/// about `most` at a time.
pub fn each(
    lookup: &Lookup<'_>,
    (hop, ways): (&BoundHop, &[Way]),
    nodes: Option<&BTreeMap<usize, SortedUris>>,
    most: usize,
    take: &mut dyn FnMut(Vec<Row>) -> Result<bool>,
) -> Result<bool> {
    let mut found = Vec::new();
    let mut goes_on = true;
    let mut searched = BTreeSet::new();
    for way in ways {
        let wanted = nodes.map(|nodes| nodes.get(&way.nodes[0]));
        if wanted.is_some_and(|wanted| wanted.is_none()) {
            continue;
        }
        let part = &lookup.parts[way.part];
        let filter = &hop.edges.parts[&way.part];
        let [near, far] = [ENDS[way.near_end], ENDS[1 - way.near_end]];
        let columns = [vec![URI, near, far], filter.columns(part)].concat();
        // A hop in either direction would find a loop twice.
        let takes_loops = searched.insert(way.part);
        let mut unchecked = Vec::new();
        let mut add = |batch: RecordBatch| {
            let batch = filter.apply(part, batch)?;
            let all = uris(&batch, near)?.zip(uris(&batch, far)?).zip(uris(&batch, URI)?);
            let all = all.filter(|((leaves, node), _)| takes_loops || leaves != node);
            unchecked.extend(all.map(|((leaves, node), edge)| Row {
                parent: 0,
                part: way.nodes[1] as u32,
                node,
                edge,
                edge_part: way.part as u32,
                leaves,
                near_end: way.near_end as u8,
            }));
            if found.len() + unchecked.len() > most {
                found.extend(without_dangling(lookup, way, std::mem::take(&mut unchecked))?);
                goes_on = take(std::mem::take(&mut found))?;
            }
            Ok(goes_on)
        };
        match wanted.flatten() {
            Some(wanted) => lookup.find(way.part, near, wanted, &columns, &mut add)?,
            None => lookup.scan(way.part, &columns, &mut add)?,
        }
        if !goes_on {
            return Ok(false);
        }
        found.extend(without_dangling(lookup, way, unchecked)?);
    }
    take(found)
}

/// The edges whose far end is a node.
fn without_dangling(lookup: &Lookup<'_>, way: &Way, mut edges: Vec<Row>) -> Result<Vec<Row>> {
    if lookup.graph.keeps_dangling(lookup.parts[way.part].label()) {
        let ends = edges.iter().map(|edge| edge.node).collect();
        let real = nodes::passing(lookup, way.nodes[1], &Filter::default(), &ends)?;
        edges.retain(|edge| real.contains(edge.node));
    }
    Ok(edges)
}
