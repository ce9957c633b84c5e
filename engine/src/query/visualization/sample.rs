//! Chooses a few nodes that hang together, and reads them and the edges among them.

use std::collections::{BTreeMap, HashMap};

use table2graph_planner::names::{ENDS, URI};

use super::elements::{Element, Node, element, of_part, read_nodes};
use crate::common::failure::Result;
use crate::graph::lookup::{Lookup, UriMap, uris};

const MAX_PARALLEL_EDGES: usize = 3;
const EDGES_PER_NODE: usize = 4;
/// Without an index, each round reads every edge.
const MAX_ROUNDS: usize = 8;

/// How many neighbours one expansion of a node adds.
const EXPANSION: usize = 10;

/// The nodes of a sample, from which it can be read again, or expanded.
#[derive(Clone, Default)]
pub(crate) struct Selection {
    pub nodes: Vec<Node>,
    /// For each node, the position of that from which it was reached.
    origins: Vec<usize>,
    /// The nodes whose edges are all shown.
    expanded: Vec<usize>,
    /// How many edges are shown besides those, and those by which nodes were reached.
    other_edges: usize,
}

pub(crate) struct Sample {
    pub selection: Selection,
    pub nodes: Vec<Element>,
    /// Each with the positions of its ends.
    pub edges: Vec<(Element, [usize; 2])>,
    /// Whether there was more to show.
    pub is_cut: bool,
}

struct Growth<'a> {
    lookup: &'a Lookup<'a>,
    limit: usize,
    nodes: Vec<Node>,
    /// Each node's position, and that of the node from which it was reached.
    places: UriMap<(usize, usize)>,
    /// For each of the first nodes, some neighbours by each part of edges and end.
    neighbours: Vec<Vec<Vec<Node>>>,
    is_cut: bool,
}

impl Sample {
    /// The whole graph if it is small. Otherwise what is near an element of the part in `focus`, or else
    /// near one of its commonest edges.
    pub fn of_graph(lookup: &Lookup<'_>, limit: usize, focus: Option<usize>) -> Result<Self> {
        let mut growth = Growth::new(lookup, limit);
        let all_nodes: u64 = lookup.node_parts().map(|part| lookup.parts[part].rows()).sum();
        let edges =
            lookup.edge_parts().map(|(part, _)| part).filter(|&part| lookup.parts[part].rows() > 0);
        let first = focus.or_else(|| edges.max_by_key(|&part| lookup.parts[part].rows()));
        if let Some(part) = first.filter(|_| all_nodes > limit as u64) {
            let (columns, parts) =
                lookup.parts[part].ends.map_or(([URI; 2], [part; 2]), |ends| (ENDS, ends));
            lookup.scan(part, &columns, &mut |batch| {
                if let Some((from, to)) =
                    uris(&batch, columns[0])?.zip(uris(&batch, columns[1])?).min()
                {
                    growth.add((parts[0], from), 0);
                    growth.add((parts[1], to), 0);
                }
                Ok(false)
            })?;
            // Few neighbours of each kind make room for more kinds.
            let mut each = 2;
            for _ in 0..MAX_ROUNDS {
                growth.round(each)?;
                while growth.neighbours.len() == growth.nodes.len() && each < limit {
                    each *= 2;
                    growth.take(0, each);
                }
            }
        } else {
            for part in lookup.node_parts() {
                lookup.scan(part, &[URI], &mut |batch| {
                    uris(&batch, URI)?.for_each(|uri| growth.add((part, uri), 0));
                    Ok(!growth.is_cut)
                })?;
            }
        }
        growth.is_cut = all_nodes > growth.nodes.len() as u64;
        // All the edges among the nodes of a large graph's sample would make a tangle.
        let other_edges = if all_nodes > limit as u64 { limit / 5 } else { EDGES_PER_NODE * limit };
        growth.finish(other_edges)
    }

    /// A node, and those within so many hops of it.
    pub fn around(lookup: &Lookup<'_>, node: Node, hops: usize, limit: usize) -> Result<Self> {
        let mut growth = Growth::new(lookup, limit);
        growth.add(node, 0);
        for _ in 0..hops.min(limit) {
            growth.round(limit)?;
        }
        growth.finish(EDGES_PER_NODE * limit)
    }

    /// A selection with some more of one node's neighbours.
    pub fn expanded(
        lookup: &Lookup<'_>,
        mut selection: Selection,
        position: usize,
    ) -> Result<Self> {
        let limit = selection.nodes.len() + EXPANSION;
        let mut near = Growth::new(lookup, limit);
        selection.nodes.get(position).into_iter().for_each(|&node| near.add(node, 0));
        near.round(limit)?;
        near.nodes.retain(|node| !selection.nodes.contains(node));
        selection.nodes.extend(near.nodes.into_iter().take(EXPANSION));
        selection.origins.resize(selection.nodes.len(), position);
        selection.expanded.push(position);
        let all_nodes: u64 = lookup.node_parts().map(|part| lookup.parts[part].rows()).sum();
        let is_cut = all_nodes > selection.nodes.len() as u64;
        selection.read(lookup, is_cut)
    }

    /// Leaves only the labels, and how the nodes are joined.
    pub fn remove_values(&mut self) {
        for element in self.nodes.iter_mut().chain(self.edges.iter_mut().map(|edge| &mut edge.0)) {
            element.caption.clear();
            element.properties.clear();
        }
    }
}

impl<'a> Growth<'a> {
    fn new(lookup: &'a Lookup<'a>, limit: usize) -> Self {
        Self {
            lookup,
            limit,
            nodes: Default::default(),
            places: Default::default(),
            neighbours: Default::default(),
            is_cut: false,
        }
    }

    fn add(&mut self, node: Node, from: usize) {
        if !self.places.contains_key(&node.1) {
            self.is_cut |= self.nodes.len() == self.limit;
            if !self.is_cut {
                self.places.insert(node.1, (self.nodes.len(), from));
                self.nodes.push(node);
            }
        }
    }

    /// Looks around the nodes that were added last.
    fn round(&mut self, each: usize) -> Result<()> {
        let first = self.neighbours.len();
        if self.is_cut {
            return Ok(());
        }
        self.neighbours.resize(self.nodes.len(), Vec::new());
        for (part, ends) in self.lookup.edge_parts() {
            for (near, far) in [(0, 1), (1, 0)] {
                let mut found = BTreeMap::<usize, Vec<Node>>::new();
                let wanted = of_part(&self.nodes[first..], ends[near]);
                self.lookup.find(part, ENDS[near], &wanted, &[ENDS[far]], &mut |batch| {
                    for (own, other) in uris(&batch, ENDS[near])?.zip(uris(&batch, ENDS[far])?) {
                        let list = found.entry(self.places[&own].0).or_default();
                        if list.len() < self.limit && !list.contains(&(ends[far], other)) {
                            list.push((ends[far], other));
                        }
                    }
                    let full = found.values().filter(|list| list.len() == self.limit).count();
                    Ok(full < wanted.sorted().len())
                })?;
                found.into_iter().for_each(|(node, list)| self.neighbours[node].push(list));
            }
        }
        self.take(first, each);
        Ok(())
    }

    /// Adds up to `each` neighbours of each kind, of the nodes from `first` on, in turn.
    fn take(&mut self, first: usize, each: usize) {
        let neighbours = std::mem::take(&mut self.neighbours);
        for turn in 0..each {
            for (node, lists) in neighbours.iter().enumerate().skip(first) {
                lists
                    .iter()
                    .filter_map(|list| list.get(turn))
                    .for_each(|&other| self.add(other, node));
            }
        }
        self.neighbours = neighbours;
    }

    fn finish(self, other_edges: usize) -> Result<Sample> {
        let origins = self.nodes.iter().map(|node| self.places[&node.1].1).collect();
        let selection = Selection { nodes: self.nodes, origins, expanded: Vec::new(), other_edges };
        selection.read(self.lookup, self.is_cut)
    }
}

impl Selection {
    fn read(self, lookup: &Lookup<'_>, mut is_cut: bool) -> Result<Sample> {
        let positions: UriMap<usize> = self.nodes.iter().map(|node| node.1).zip(0..).collect();
        let mut edges = Vec::new();
        for (part, ends) in
            lookup.edge_parts().filter(|(_, ends)| !of_part(&self.nodes, ends[1]).is_empty())
        {
            let mut repeats = HashMap::<_, usize>::new();
            let columns = [vec![ENDS[1]], lookup.parts[part].columns()].concat();
            lookup.find(part, ENDS[0], &of_part(&self.nodes, ends[0]), &columns, &mut |batch| {
                for (row, (from, to)) in
                    uris(&batch, ENDS[0])?.zip(uris(&batch, ENDS[1])?).enumerate()
                {
                    let Some((&from, &to)) = positions.get(&from).zip(positions.get(&to)) else {
                        continue;
                    };
                    let repeat =
                        *repeats.entry((from, to)).and_modify(|count| *count += 1).or_default();
                    is_cut |= repeat >= MAX_PARALLEL_EDGES;
                    if repeat < MAX_PARALLEL_EDGES {
                        let rank =
                            (repeat > 0 || !self.needs_edge([from, to]), repeat, from.max(to));
                        edges.push((rank, element(lookup, part, &batch, row)?, [from, to]));
                    }
                }
                Ok(true)
            })?;
        }
        edges.sort_by_key(|(rank, edge, ends)| (*rank, *ends, edge.part));
        let needed = edges.partition_point(|((is_other, ..), ..)| !is_other);
        let most = (needed + self.other_edges)
            .min(self.other_edges.max(EDGES_PER_NODE * self.nodes.len()));
        is_cut |= edges.len() > most;
        let edges = edges.into_iter().take(most).map(|(_, edge, ends)| (edge, ends)).collect();
        Ok(Sample { nodes: read_nodes(lookup, &self.nodes)?, selection: self, edges, is_cut })
    }

    fn needs_edge(&self, [one, other]: [usize; 2]) -> bool {
        self.origins[one] == other
            || self.origins[other] == one
            || self.expanded.iter().any(|node| [one, other].contains(node))
    }
}
