//! Chooses a few nodes that hang together, and reads them and the edges among them.

use std::collections::{BTreeMap, HashMap};

use datafusion::arrow::array::{Array, RecordBatch};
use table2graph_planner::names::{ENDS, URI};

use super::markup::short;
use crate::common::failure::Result;
use crate::common::output::texts;
use crate::graph::lookup::{Lookup, SortedUris, Uri, UriMap, uri_hex, uris};

/// These keep a page small, whatever the graph holds.
const MAX_VALUE_CHARACTERS: usize = 300;
const MAX_ELEMENT_BYTES: usize = 2000;
const MAX_PARALLEL_EDGES: usize = 3;
const EDGES_PER_NODE: usize = 4;
/// Without an index, each round reads every edge.
const MAX_ROUNDS: usize = 8;

/// A node's part and URI.
pub(super) type Node = (usize, Uri);

/// A node or an edge, as text.
#[derive(Clone)]
pub(super) struct Element {
    pub part: usize,
    pub caption: String,
    pub properties: Vec<(String, String)>,
}

pub(super) struct Sample {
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
    /// The whole graph if it is small, and else what is near a node of its commonest edge.
    pub fn of_graph(lookup: &Lookup<'_>, limit: usize) -> Result<Self> {
        let mut growth = Growth::new(lookup, limit);
        let all_nodes: u64 = lookup.node_parts().map(|part| lookup.parts[part].rows()).sum();
        let edges = lookup.edge_parts().filter(|&(part, _)| lookup.parts[part].rows() > 0);
        let commonest = edges.max_by_key(|&(part, _)| lookup.parts[part].rows());
        if let Some((part, ends)) = commonest.filter(|_| all_nodes > limit as u64) {
            lookup.scan(part, &[ENDS[0]], &mut |batch| {
                uris(&batch, ENDS[0])?
                    .min()
                    .into_iter()
                    .for_each(|uri| growth.add((ends[0], uri), 0));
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
        growth.finish()
    }

    /// A node, and those within so many hops of it.
    pub fn around(lookup: &Lookup<'_>, node: Node, hops: usize, limit: usize) -> Result<Self> {
        let mut growth = Growth::new(lookup, limit);
        growth.add(node, 0);
        for _ in 0..hops.min(limit) {
            growth.round(limit)?;
        }
        growth.finish()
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

    fn finish(mut self) -> Result<Sample> {
        let lookup = self.lookup;
        let mut edges = Vec::new();
        for (part, ends) in lookup.edge_parts() {
            let wanted = of_part(&self.nodes, ends[0]);
            let mut repeats = HashMap::<_, usize>::new();
            if of_part(&self.nodes, ends[1]).is_empty() {
                continue;
            }
            let columns = [vec![ENDS[1]], lookup.parts[part].columns()].concat();
            lookup.find(part, ENDS[0], &wanted, &columns, &mut |batch| {
                for (row, (from, to)) in
                    uris(&batch, ENDS[0])?.zip(uris(&batch, ENDS[1])?).enumerate()
                {
                    let Some((&from, &to)) = self.places.get(&from).zip(self.places.get(&to))
                    else {
                        continue;
                    };
                    let repeat =
                        *repeats.entry((from, to)).and_modify(|count| *count += 1).or_default();
                    self.is_cut |= repeat >= MAX_PARALLEL_EDGES;
                    if repeat < MAX_PARALLEL_EDGES {
                        // The edges by which nodes were reached come first, so that every node stays connected.
                        let rank = (repeat, from.1 != to.0 && to.1 != from.0);
                        edges.push((rank, element(lookup, part, &batch, row)?, [from.0, to.0]));
                    }
                }
                Ok(true)
            })?;
        }
        edges.sort_by_key(|(rank, edge, ends)| (*rank, *ends, edge.part));
        self.is_cut |= edges.len() > EDGES_PER_NODE * self.limit;
        edges.truncate(EDGES_PER_NODE * self.limit);
        let edges = edges.into_iter().map(|(_, edge, ends)| (edge, ends)).collect();
        Ok(Sample { nodes: read_nodes(lookup, &self.nodes)?, edges, is_cut: self.is_cut })
    }
}

fn of_part(nodes: &[Node], part: usize) -> SortedUris {
    nodes.iter().filter(|node| node.0 == part).map(|node| node.1).collect()
}

/// The end of a kept dangling edge is no node, and is shown as such.
pub(super) fn read_nodes(lookup: &Lookup<'_>, nodes: &[Node]) -> Result<Vec<Element>> {
    let mut found = UriMap::default();
    for part in lookup.node_parts() {
        lookup.find(
            part,
            URI,
            &of_part(nodes, part),
            &lookup.parts[part].columns(),
            &mut |batch| {
                for (row, uri) in uris(&batch, URI)?.enumerate() {
                    let mut node = element(lookup, part, &batch, row)?;
                    node.properties.push((URI.to_owned(), uri_hex(uri)));
                    found.insert(uri, node);
                }
                Ok(true)
            },
        )?;
    }
    let missing = |&(part, uri): &Node| Element {
        part,
        caption: "(no such node)".into(),
        properties: vec![(URI.to_owned(), uri_hex(uri))],
    };
    Ok(nodes.iter().map(|node| found.remove(&node.1).unwrap_or_else(|| missing(node))).collect())
}

fn element(lookup: &Lookup<'_>, part: usize, batch: &RecordBatch, row: usize) -> Result<Element> {
    let own = &lookup.parts[part];
    let mut properties = Vec::new();
    let mut bytes = 0;
    let columns = own.columns().into_iter();
    let mut present =
        columns.filter(|name| batch[name].logical_nulls().is_none_or(|nulls| nulls.is_valid(row)));
    while bytes < MAX_ELEMENT_BYTES
        && let Some(name) = present.next()
    {
        let value = short(texts(&batch[name].slice(row, 1))?.value(0), MAX_VALUE_CHARACTERS);
        bytes += name.len() + value.len() + 24;
        properties.push((name.to_owned(), value));
    }
    let values = |is_chosen: &dyn Fn(&str) -> bool| {
        let chosen =
            properties.iter().filter(|(name, _)| is_chosen(name)).map(|(_, value)| value.as_str());
        Some(chosen.take(2).collect::<Vec<_>>().join(" ")).filter(|text| !text.is_empty())
    };
    let caption = values(&|name| ["name", "title"].contains(&name.to_lowercase().as_str()))
        .or_else(|| values(&|name| name.to_lowercase().ends_with("name")))
        .or_else(|| values(&|name| name.eq_ignore_ascii_case(own.label())))
        .or_else(|| values(&|name| own.entry.key.iter().any(|key| key.name == name)))
        .unwrap_or_else(|| own.label().to_owned());
    let more = present.count();
    properties.extend((more > 0).then(|| ("…".to_owned(), format!("{more} more"))));
    Ok(Element { part, caption, properties })
}
