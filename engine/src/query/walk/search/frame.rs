//! Partial matches. Each step of a search makes a frame of rows, which point to those of the step before.

use std::collections::BTreeMap;

use crate::graph::lookup::{Lookup, SortedUris, Uri};

/// Where a partial match stands, and how it came there.
#[derive(Clone, Copy, Default)]
pub struct Row {
    /// The row that it continues, in the frame before.
    pub parent: u32,
    pub part: u32,
    pub node: Uri,
    /// These four are set only after an edge.
    pub edge: Uri,
    pub edge_part: u32,
    /// The node before the edge, and which end of the edge that is: 0 for from, 1 for to.
    pub leaves: Uri,
    pub near_end: u8,
}

impl Row {
    pub fn after(self, parent: usize) -> Self {
        Self { parent: parent as u32, ..self }
    }
}

/// One hop, taken from one side: 0 for the left, 1 for the right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Crossing {
    pub hop: usize,
    pub side: usize,
}

#[derive(Clone, Copy)]
pub enum Stand<'a> {
    /// At a node of the patterns.
    Node(usize),
    /// After one edge of a hop.
    Edge(Crossing),
    /// After all the edges of a shortest path. A row's are `steps[offsets[row]..offsets[row + 1]]`.
    Route { crossing: Crossing, steps: &'a [Row], offsets: &'a [usize] },
    /// At the start, or at the end of a hop whose edges are not kept.
    Between,
}

pub struct Frame<'a> {
    pub(super) parent: Option<&'a Frame<'a>>,
    pub(super) stand: Stand<'a>,
    pub rows: &'a [Row],
    /// The memory that is left for the steps after it.
    pub(super) room_bytes: usize,
}

/// An edge of a match.
#[derive(Clone, Copy)]
pub struct TakenEdge {
    pub step: Row,
    was_rightwards: bool,
}

impl TakenEdge {
    /// Whether it starts at the node on its left in the pattern.
    pub fn points_right(&self) -> bool {
        (self.step.near_end == 0) == self.was_rightwards
    }

    /// The part and the URI of the node on its right in the pattern.
    pub fn right_node(&self, lookup: &Lookup<'_>) -> (usize, Uri) {
        let Row { part, node, edge_part, leaves, near_end, .. } = self.step;
        match lookup.parts[edge_part as usize].ends {
            Some(ends) if !self.was_rightwards => (ends[usize::from(near_end)], leaves),
            _ => (part as usize, node),
        }
    }
}

impl<'a> Frame<'a> {
    /// The frames that one row has passed through, the latest first, each with the row's number there.
    fn trail(&'a self, row: usize) -> impl Iterator<Item = (&'a Frame<'a>, usize)> {
        std::iter::successors(Some((self, row)), |(frame, row)| {
            frame.parent.map(|parent| (parent, frame.rows[*row].parent as usize))
        })
    }

    /// The row at a node of the patterns, if the search has been there.
    pub fn at(&'a self, row: usize, node: usize) -> Option<&'a Row> {
        let is_there = |frame: &Frame<'_>| matches!(frame.stand, Stand::Node(at) if at == node);
        self.trail(row).find(|(frame, _)| is_there(frame)).map(|(frame, row)| &frame.rows[row])
    }

    /// The edges of a hop, from left to right.
    pub fn edges(&'a self, row: usize, hop: usize) -> Vec<TakenEdge> {
        let mut latest_first = Vec::new();
        for (frame, row) in self.trail(row) {
            let (crossing, steps) = match frame.stand {
                Stand::Edge(crossing) => (crossing, &frame.rows[row..=row]),
                Stand::Route { crossing, steps, offsets } => {
                    (crossing, &steps[offsets[row]..offsets[row + 1]])
                }
                _ => continue,
            };
            if crossing.hop == hop {
                let was_rightwards = crossing.side == 0;
                latest_first
                    .extend(steps.iter().rev().map(|&step| TakenEdge { step, was_rightwards }));
            }
        }
        if latest_first.first().is_some_and(|edge| edge.was_rightwards) {
            latest_first.reverse();
        }
        latest_first
    }

    /// The edges that a row has taken in some hops.
    pub(super) fn used(&'a self, row: usize, hops: &'a [bool]) -> impl Iterator<Item = Uri> {
        let counts = |frame: &Frame<'_>| matches!(frame.stand, Stand::Edge(own) if hops[own.hop]);
        self.trail(row)
            .filter(move |(frame, _)| counts(frame))
            .map(|(frame, row)| frame.rows[row].edge)
    }
}

/// The nodes of some rows, by part.
pub fn nodes_of<'a>(rows: impl Iterator<Item = &'a Row>) -> BTreeMap<usize, SortedUris> {
    let mut all = BTreeMap::<usize, Vec<Uri>>::new();
    rows.for_each(|row| all.entry(row.part as usize).or_default().push(row.node));
    all.into_iter().map(|(part, uris)| (part, uris.into_iter().collect())).collect()
}
