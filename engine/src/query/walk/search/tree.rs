//! A breadth-first search from one node, a level at a time. It visits each node once.

use std::collections::hash_map::Entry;

use super::edges::{self, Adjacency};
use super::frame::{Row, nodes_of};
use crate::common::failure::{Failure, Result};
use crate::graph::lookup::{Lookup, Uri, UriMap};
use crate::query::walk::bind::{BoundHop, Way};

/// Of a visited node or a held edge, with the slack of its table.
const ENTRY_BYTES: usize = 192;
const MIN_ROOM_BYTES: usize = 64 << 20;
/// Finding one node's edges in the index costs about as much as scanning so many rows.
const LOOKUP_ROWS: u64 = 4096;
/// Holding all the edges in memory costs about as much as so many scans.
const HOLDING_SCANS: u64 = 4;

/// The edges of a hop. They are read level by level, until that has cost as much as holding them all.
pub struct Neighbours<'a> {
    lookup: &'a Lookup<'a>,
    hop: &'a BoundHop,
    ways: Vec<Way>,
    /// How many visits, and how many edges, may be held.
    room: usize,
    rows_read: u64,
    held: Option<Adjacency>,
}

impl<'a> Neighbours<'a> {
    pub fn new(lookup: &'a Lookup<'a>, hop: &'a BoundHop, side: usize, room_bytes: usize) -> Self {
        let room = room_bytes / 2 / ENTRY_BYTES;
        Self { lookup, hop, ways: hop.ways(lookup, side), room, rows_read: 0, held: None }
    }

    fn each(&mut self, level: &[Row], visit: &mut dyn FnMut(&Row)) -> Result<()> {
        let Self { lookup, hop, room, .. } = *self;
        let all: u64 = self.ways.iter().map(|way| lookup.parts[way.part].rows()).sum();
        if self.held.is_none() && self.rows_read > HOLDING_SCANS * all && all <= room as u64 {
            edges::each(lookup, (hop, &self.ways), None, usize::MAX, &mut |edges| {
                self.held = Some(Adjacency::new(edges));
                Ok(true)
            })?;
        }
        if let Some(held) = &self.held {
            level.iter().flat_map(|row| held.leaving(row.node)).for_each(visit);
            return Ok(());
        }
        self.rows_read += match lookup.graph.manifest.index {
            Some(_) => all.min(LOOKUP_ROWS * level.len() as u64).max(LOOKUP_ROWS),
            None => all.max(LOOKUP_ROWS),
        };
        edges::each(lookup, (hop, &self.ways), Some(&nodes_of(level.iter())), room, &mut |edges| {
            edges.iter().for_each(&mut *visit);
            Ok(true)
        })
        .map(drop)
    }
}

struct Visit {
    /// The edge by which it was reached.
    step: Row,
    depth: usize,
    /// The same for all the nodes that were reached through one of the root's edges.
    branch: usize,
}

/// Which of a node's shortest routes a tree keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Routes {
    Any,
    /// The same one however the edges were read.
    One,
    All,
}

pub struct Tree {
    pub root: Uri,
    /// Sorted.
    avoided: Vec<Uri>,
    routes: Routes,
    visits: UriMap<Visit>,
    /// For [`Routes::All`], the other last edges of each node's shortest routes.
    other_steps: UriMap<Vec<Row>>,
    other_step_count: usize,
    /// The visited nodes by depth and URI, the root first.
    pub nodes: Vec<Row>,
    level_start: usize,
    depth: usize,
    /// For [`Routes::Any`], the length of the shortest path found that returns to the root.
    pub cycle: Option<usize>,
}

impl Tree {
    pub fn new(root: Row, mut avoided: Vec<Uri>, routes: Routes) -> Self {
        avoided.sort_unstable();
        let mut visits = UriMap::default();
        visits.insert(root.node, Visit { step: root, depth: 0, branch: 0 });
        Self {
            root: root.node,
            avoided,
            routes,
            visits,
            other_steps: UriMap::default(),
            other_step_count: 0,
            nodes: vec![root],
            level_start: 0,
            depth: 0,
            cycle: None,
        }
    }

    pub fn has(&self, node: Uri) -> bool {
        self.visits.contains_key(&node)
    }

    /// Adds the next level, unless it would be deeper than `most`. Returns false if there is none.
    pub fn grow(&mut self, neighbours: &mut Neighbours<'_>, most: usize) -> Result<bool> {
        if self.depth == most || self.level_start == self.nodes.len() {
            return Ok(false);
        }
        neighbours.lookup.reporter.check()?;
        let level = self.nodes[self.level_start..].to_vec();
        self.level_start = self.nodes.len();
        self.depth += 1;
        let is_undirected = neighbours.hop.is_undirected();
        let room = neighbours.room.max(MIN_ROOM_BYTES / ENTRY_BYTES);
        let mut is_full = false;
        neighbours.each(&level, &mut |edge| {
            is_full |= self.nodes.len() + self.other_step_count > room;
            if !is_full && self.avoided.binary_search(&edge.edge).is_err() {
                self.visit(edge, is_undirected, most);
            }
        })?;
        if is_full {
            let cause = format!("a search has reached more than the {room} nodes that it can hold");
            let help = "raise --memory-limit, or give the hop a smaller greatest length";
            return Err(Failure::memory(cause).help(help));
        }
        self.nodes[self.level_start..].sort_unstable_by_key(|row| row.node);
        Ok(true)
    }

    fn visit(&mut self, edge: &Row, is_undirected: bool, most: usize) {
        let near = &self.visits[&edge.leaves];
        let (near_branch, goes_back) = (near.branch, self.depth > 1 && near.step.edge == edge.edge);
        let far = match self.visits.entry(edge.node) {
            Entry::Occupied(far) => far.into_mut(),
            Entry::Vacant(free) => {
                let branch = if self.depth == 1 { self.nodes.len() } else { near_branch };
                free.insert(Visit { step: *edge, depth: self.depth, branch });
                return self.nodes.push(*edge);
            }
        };
        match self.routes {
            // Where edges lead both ways, two branches that meet are a way out and a way back.
            Routes::Any => {
                let closes = edge.node == self.root || (is_undirected && far.branch != near_branch);
                let length = self.depth + far.depth;
                if closes && !goes_back && length <= self.cycle.unwrap_or(most) {
                    self.cycle = Some(length);
                }
            }
            _ if far.depth < self.depth => {}
            Routes::One if edge.edge < far.step.edge => far.step = *edge,
            Routes::One => {}
            Routes::All => {
                self.other_steps.entry(edge.node).or_default().push(*edge);
                self.other_step_count += 1;
            }
        }
    }

    /// The edges of a visited node's first route, the last first.
    pub fn steps_back(&self, node: Uri) -> impl Iterator<Item = &Row> {
        let visits = std::iter::successors(self.visits.get(&node), |visit| {
            self.visits.get(&visit.step.leaves)
        });
        visits.take_while(|visit| visit.depth > 0).map(|visit| &visit.step)
    }

    /// Gives `take` each kept route to a visited node, the last edge first, until it returns false.
    pub fn each_route(
        &self,
        node: Uri,
        take: &mut dyn FnMut(&[Row]) -> Result<bool>,
    ) -> Result<bool> {
        let last_steps = |node: Uri| {
            let mut steps = self.other_steps.get(&node).cloned().unwrap_or_default();
            steps.push(self.visits[&node].step);
            steps.sort_unstable_by_key(|step| step.edge);
            steps
        };
        if node == self.root {
            return take(&[]);
        }
        let mut route = Vec::new();
        let mut choices = vec![last_steps(node)];
        while let Some(left) = choices.last_mut() {
            let Some(step) = left.pop() else {
                choices.pop();
                continue;
            };
            route.truncate(choices.len() - 1);
            route.push(step);
            if step.leaves != self.root {
                choices.push(last_steps(step.leaves));
            } else if !take(&route)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
