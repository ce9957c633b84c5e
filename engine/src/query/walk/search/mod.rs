//! Finds the matches of some patterns depth first, many at a time.
//!
//! The search starts at the node that is cheapest to find, and then makes one [`Move`] after another.

mod breadth_first;
mod edges;
mod frame;
mod moves;
mod nodes;
mod tree;

use std::cell::RefCell;
use std::collections::BTreeMap;

pub(super) use frame::Frame;

use super::bind::Matching;
use crate::common::failure::{Failure, Result};
use crate::graph::lookup::Lookup;
use breadth_first::BreadthFirst;
use edges::Adjacency;
use frame::{Crossing, Row, Stand, nodes_of};
use moves::{Method, Move};

/// A step's frames start small, for a search that has a limit, and grow, for one that has to scan.
const FIRST_ROWS: usize = 256;
const MOST_ROWS: usize = 1 << 20;
const MAX_EDGES_IN_A_ROW: usize = 10_000;
/// What a partial match takes, with its copies and the sets of its nodes.
const ROW_BYTES: usize = 256;
const EDGE_BYTES: usize = ROW_BYTES / 2;
/// A step's edges, and its frame, may each take one in so many of the bytes that are left.
const STEP_SHARE: usize = 4;

pub(super) struct Search<'a> {
    lookup: &'a Lookup<'a>,
    matching: &'a Matching,
    moves: Vec<Move>,
    /// For each hop, the hops whose edges it must not take, itself included.
    rivals: Vec<Vec<bool>>,
    /// The state of each move that searches breadth first.
    searches: BTreeMap<usize, RefCell<Option<BreadthFirst<'a>>>>,
    memory_bytes: usize,
    /// What a match takes, with the properties that are read.
    row_bytes: usize,
}

/// Takes a frame of whole matches, and says whether it wants more.
type Matches<'a> = &'a mut dyn FnMut(&Frame<'_>) -> Result<bool>;

/// A move that crosses a hop.
#[derive(Clone, Copy)]
struct Step {
    number: usize,
    crossing: Crossing,
    method: Method,
}

/// Gathers rows, and hands them on in ever larger batches.
struct Batcher {
    rows: Vec<Row>,
    size: usize,
    most: usize,
}

impl Batcher {
    fn new(size: usize, most: usize) -> Self {
        Self { rows: Vec::new(), size: size.clamp(FIRST_ROWS, most), most }
    }

    fn add(&mut self, row: Row, take: &mut impl FnMut(&[Row]) -> Result<bool>) -> Result<bool> {
        self.rows.push(row);
        if self.rows.len() < self.size { Ok(true) } else { self.flush(take) }
    }

    fn flush(&mut self, take: &mut impl FnMut(&[Row]) -> Result<bool>) -> Result<bool> {
        let goes_on = self.rows.is_empty() || take(&self.rows)?;
        self.rows.clear();
        self.size = self.most.min(self.size * 16);
        Ok(goes_on)
    }
}

impl<'a> Search<'a> {
    /// `needs_paths` says of each hop whether its edges, or the number of its paths, affect the result.
    /// `read_bytes` is what the properties that are read of a match take.
    pub fn new(
        (matching, lookup): (&'a Matching, &'a Lookup<'a>),
        needs_paths: &[bool],
        read_bytes: usize,
        memory_bytes: usize,
    ) -> Self {
        let moves = moves::plan(matching, lookup, needs_paths);
        let hops = &matching.hops;
        let rivals =
            hops.iter().map(|hop| hops.iter().map(|other| hop.competes_with(other)).collect());
        let is_breadth_first =
            |number: &usize| matches!(moves[*number], Move::Cross(_, how) if how != Method::Trails);
        let searches = (0..moves.len()).filter(is_breadth_first);
        let searches = searches.map(|number| (number, RefCell::default())).collect();
        let row_bytes = ROW_BYTES + read_bytes;
        Self {
            lookup,
            matching,
            moves,
            rivals: rivals.collect(),
            searches,
            memory_bytes,
            row_bytes,
        }
    }

    fn most_rows(&self, room_bytes: usize) -> usize {
        (room_bytes / STEP_SHARE / self.row_bytes).clamp(FIRST_ROWS, MOST_ROWS)
    }

    pub fn run(&self, matches: Matches<'_>) -> Result<()> {
        let room_bytes = self.memory_bytes / if self.searches.is_empty() { 1 } else { 2 };
        let start =
            Frame { parent: None, stand: Stand::Between, rows: &[Row::default()], room_bytes };
        self.go_on(&start, 0, matches).map(drop)
    }

    /// Makes the move of this number, and all after it.
    fn go_on(&self, frame: &Frame<'_>, number: usize, matches: Matches<'_>) -> Result<bool> {
        self.lookup.reporter.check()?;
        let step = match self.moves.get(number) {
            None => return matches(frame),
            Some(&Move::Jump(node)) => return self.jump(frame, number, node, matches),
            Some(&Move::Cross(crossing, method)) => Step { number, crossing, method },
        };
        let from = self.matching.hops[step.crossing.hop].sides[step.crossing.side];
        if matches!(frame.stand, Stand::Node(at) if at == from) {
            return self.extend(frame, step, 0, matches);
        }
        let back = |row| frame.at(row, from).map(|start| start.after(row));
        let rows: Vec<Row> = (0..frame.rows.len()).filter_map(back).collect();
        let frame = Frame { parent: Some(frame), stand: Stand::Node(from), rows: &rows, ..*frame };
        self.extend(&frame, step, 0, matches)
    }

    fn jump(
        &self,
        frame: &Frame<'_>,
        number: usize,
        to: usize,
        matches: Matches<'_>,
    ) -> Result<bool> {
        let mut search = |rows: &[Row]| {
            let room_bytes = frame.room_bytes.saturating_sub(rows.len() * ROW_BYTES);
            let frame = Frame { parent: Some(frame), stand: Stand::Node(to), rows, room_bytes };
            self.go_on(&frame, number + 1, matches)
        };
        let most_rows = self.most_rows(frame.room_bytes);
        let mut batcher = Batcher::new(0, most_rows);
        let mut goes_on = true;
        for (&part, filter) in &self.matching.nodes[to].parts {
            nodes::each(self.lookup, part, filter, most_rows, &mut |node| {
                let row = Row { part: part as u32, node, ..Row::default() };
                for parent in 0..frame.rows.len() {
                    goes_on = goes_on && batcher.add(row.after(parent), &mut search)?;
                }
                Ok(goes_on)
            })?;
            if !goes_on {
                return Ok(false);
            }
        }
        batcher.flush(&mut search)
    }

    /// Goes on from rows that have taken `taken` edges of a hop.
    fn extend(
        &self,
        frame: &Frame<'_>,
        step: Step,
        taken: usize,
        matches: Matches<'_>,
    ) -> Result<bool> {
        self.lookup.reporter.check()?;
        let hop = &self.matching.hops[step.crossing.hop];
        // A long enough path is a listed one that lacks its last edge, and then any path at all.
        let is_listed = match step.method {
            Method::Trails => true,
            Method::Reach => taken + 1 < *hop.length.start(),
            Method::Candidates | Method::Shortest(_) => false,
        };
        if !is_listed {
            return self.search_from_each(frame, step, taken, matches);
        } else if hop.length.contains(&taken) && !self.arrive(frame, step, matches)? {
            return Ok(false);
        } else if taken == *hop.length.end() {
            return Ok(true);
        } else if taken > MAX_EDGES_IN_A_ROW {
            let cause = format!("a hop takes more than the limit of {MAX_EDGES_IN_A_ROW} edges");
            let help =
                "give the hop a greatest length, as in *1..10, or return only DISTINCT nodes";
            return Err(Failure::usage(cause).help(help));
        }
        let mut ways = hop.ways(self.lookup, step.crossing.side);
        if taken + 1 == *hop.length.end() {
            let far = &self.matching.nodes[hop.sides[1 - step.crossing.side]];
            ways.retain(|way| far.parts.contains_key(&way.nodes[1]));
        }
        let here = nodes_of(frame.rows.iter());
        let most = frame.room_bytes / STEP_SHARE / EDGE_BYTES;
        edges::each(self.lookup, (hop, &ways), Some(&here), most, &mut |edges| {
            self.follow(frame, step, taken, &Adjacency::new(edges), matches)
        })
    }

    /// Goes on along some edges, from the rows at whose nodes they start.
    fn follow(
        &self,
        frame: &Frame<'_>,
        step: Step,
        taken: usize,
        edges: &Adjacency,
        matches: Matches<'_>,
    ) -> Result<bool> {
        let stand = Stand::Edge(step.crossing);
        let mut search = |rows: &[Row]| {
            let bytes = edges.len() * EDGE_BYTES + rows.len() * ROW_BYTES;
            let room_bytes = frame.room_bytes.saturating_sub(bytes);
            let frame = Frame { parent: Some(frame), stand, rows, room_bytes };
            self.extend(&frame, step, taken + 1, matches)
        };
        let rivals = &self.rivals[step.crossing.hop];
        let mut batcher = Batcher::new(16 * frame.rows.len(), self.most_rows(frame.room_bytes));
        for (index, row) in frame.rows.iter().enumerate() {
            for next in edges.leaving(row.node) {
                if frame.used(index, rivals).all(|used| used != next.edge)
                    && !batcher.add(next.after(index), &mut search)?
                {
                    return Ok(false);
                }
            }
        }
        batcher.flush(&mut search)
    }

    /// Keeps the rows that stand at a node which fits the far side of a hop, and goes on from them.
    fn arrive(&self, frame: &Frame<'_>, step: Step, matches: Matches<'_>) -> Result<bool> {
        let to = self.matching.hops[step.crossing.hop].sides[1 - step.crossing.side];
        let parts = &self.matching.nodes[to].parts;
        let is_bound = frame.at(0, to).is_some();
        let fits = |&(index, row): &(usize, &Row)| match is_bound {
            true => frame.at(index, to).is_some_and(|earlier| earlier.node == row.node),
            false => parts.contains_key(&(row.part as usize)),
        };
        let rows = frame.rows.iter().enumerate().filter(fits);
        let mut rows: Vec<Row> = rows.map(|(index, row)| row.after(index)).collect();
        let has_tests = |row: &&Row| !is_bound && !parts[&(row.part as usize)].is_empty();
        for (part, among) in nodes_of(rows.iter().filter(has_tests)) {
            let passing = nodes::passing(self.lookup, part, &parts[&part], &among)?;
            rows.retain(|row| row.part as usize != part || passing.contains(row.node));
        }
        let frame = Frame { parent: Some(frame), stand: Stand::Node(to), rows: &rows, ..*frame };
        Ok(rows.is_empty() || self.go_on(&frame, step.number + 1, matches)?)
    }
}
