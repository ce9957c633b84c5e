//! Finds a path's matches depth first, many at a time.
//!
//! The search starts at the node that is cheapest to find, goes to the path's right end, and then to
//! its left. Each step makes a [`Frame`] of partial matches that point to those of the step before.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::RecordBatch;
use table2graph_planner::names::{ENDS, URI};

use super::bind::{Filter, Path};
use super::nodes;
use crate::common::failure::{Failure, Result};
use crate::exec::staging::bytes_of;
use crate::graph::lookup::{Lookup, SortedUris, Uri, UriMap, uris};

/// A step's frames start small, for a search that has a limit, and grow, for one that has to scan.
const FIRST_ROWS: usize = 256;
const MOST_ROWS: usize = 1 << 20;
const MAX_EDGES_IN_A_ROW: usize = 10_000;
/// What a partial match takes, with its copies and the sets of its nodes.
const ROW_BYTES: usize = 256;
/// A step's edges, and its frame, may each take one in so many of the bytes that are left.
const STEP_SHARE: usize = 4;

/// Where a partial match stands, and how it came there.
#[derive(Clone, Copy)]
pub(super) struct Row {
    /// The row that it continues, in the frame before.
    pub parent: u32,
    pub part: u32,
    pub node: Uri,
    edge: Uri,
    /// The edge's batch and row, if the hop is shown.
    pub edge_row: (u32, u32),
}

#[derive(Clone, Copy)]
pub(super) enum Stand<'a> {
    /// At a node of the path.
    Node(usize),
    /// After one edge of a hop. The batches hold its properties, each with its part.
    Edge { hop: usize, batches: &'a [(usize, RecordBatch)] },
}

pub(super) struct Frame<'a> {
    parent: Option<&'a Frame<'a>>,
    pub stand: Stand<'a>,
    pub rows: &'a [Row],
    /// The memory that is left for the steps after it.
    room_bytes: usize,
}

impl<'a> Frame<'a> {
    /// What one row has passed through, the latest first.
    pub fn trail(&'a self, row: usize) -> impl Iterator<Item = (&'a Frame<'a>, &'a Row)> {
        std::iter::successors(Some((self, &self.rows[row])), |(frame, row)| {
            frame.parent.map(|parent| (parent, &parent.rows[row.parent as usize]))
        })
    }

    /// The row at a node of the path, if the search has been there.
    pub fn at(&'a self, row: usize, node: usize) -> Option<&'a Row> {
        let is_there = |frame: &Frame<'_>| matches!(frame.stand, Stand::Node(at) if at == node);
        self.trail(row).find(|(frame, _)| is_there(frame)).map(|(_, row)| row)
    }

    fn has_used(&'a self, row: usize, edge: Uri) -> bool {
        self.trail(row)
            .any(|(frame, row)| matches!(frame.stand, Stand::Edge { .. }) && row.edge == edge)
    }
}

/// The nodes of some rows, by part.
pub(super) fn nodes_of<'a>(rows: impl Iterator<Item = &'a Row>) -> BTreeMap<usize, SortedUris> {
    let mut all = BTreeMap::<usize, Vec<Uri>>::new();
    rows.for_each(|row| all.entry(row.part as usize).or_default().push(row.node));
    all.into_iter().map(|(part, uris)| (part, uris.into_iter().collect())).collect()
}

pub(super) struct Search<'a> {
    lookup: &'a Lookup<'a>,
    path: &'a Path,
    pub start: usize,
    /// Whether named edges' properties are wanted.
    shows_edges: bool,
    memory_bytes: usize,
    /// What a match takes, with the properties that are shown.
    row_bytes: usize,
}

/// Takes a frame of whole matches, and says whether it wants more.
type Matches<'a> = &'a mut dyn FnMut(&Frame<'_>) -> Result<bool>;

/// One hop, taken from one side.
#[derive(Clone, Copy)]
struct Move {
    number: usize,
    hop: usize,
    from: usize,
    to: usize,
}

/// Some of the edges at some nodes.
#[derive(Default)]
struct Found {
    /// Each with the node that it leaves, and as the row that it leads to.
    edges: Vec<(Uri, Row)>,
    batches: Vec<(usize, RecordBatch)>,
    bytes: usize,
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
    /// `shown_bytes` is what a match's properties take, if they are wanted.
    pub fn new(
        lookup: &'a Lookup<'a>,
        path: &'a Path,
        shown_bytes: Option<usize>,
        memory_bytes: usize,
    ) -> Self {
        let cheapest =
            (0..path.nodes.len()).min_by_key(|&node| nodes::cost(lookup, &path.nodes[node]));
        let shows_edges = shown_bytes.is_some();
        let row_bytes = ROW_BYTES + shown_bytes.unwrap_or(0);
        Self { lookup, path, start: cheapest.unwrap_or(0), shows_edges, memory_bytes, row_bytes }
    }

    fn most_rows(&self, room_bytes: usize) -> usize {
        (room_bytes / STEP_SHARE / self.row_bytes).clamp(FIRST_ROWS, MOST_ROWS)
    }

    pub fn run(&self, matches: Matches<'_>) -> Result<()> {
        let mut search = |rows: &[Row]| {
            let room_bytes = self.memory_bytes.saturating_sub(rows.len() * ROW_BYTES);
            self.go_on(
                &Frame { parent: None, stand: Stand::Node(self.start), rows, room_bytes },
                0,
                matches,
            )
        };
        let most_rows = self.most_rows(self.memory_bytes);
        let mut batcher = Batcher::new(0, most_rows);
        let mut goes_on = true;
        for (&part, filter) in &self.path.nodes[self.start].parts {
            nodes::each(self.lookup, part, filter, most_rows, &mut |node| {
                let row = Row { parent: 0, part: part as u32, node, edge: 0, edge_row: (0, 0) };
                goes_on = batcher.add(row, &mut search)?;
                Ok(goes_on)
            })?;
            if !goes_on {
                return Ok(());
            }
        }
        batcher.flush(&mut search).map(drop)
    }

    /// Makes the move of this number, and all after it.
    fn go_on(&self, frame: &Frame<'_>, number: usize, matches: Matches<'_>) -> Result<bool> {
        let hops = self.path.hops.len();
        let step = match self.start + number {
            _ if number == hops => return matches(frame),
            hop if hop < hops => Move { number, hop, from: hop, to: hop + 1 },
            _ => {
                Move { number, hop: hops - number - 1, from: hops - number, to: hops - number - 1 }
            }
        };
        if matches!(frame.stand, Stand::Node(at) if at == step.from) {
            return self.extend(frame, step, 0, matches);
        }
        let back = |row| frame.at(row, step.from).map(|start| Row { parent: row as u32, ..*start });
        let rows: Vec<Row> = (0..frame.rows.len()).filter_map(back).collect();
        self.extend(
            &Frame { parent: Some(frame), stand: Stand::Node(step.from), rows: &rows, ..*frame },
            step,
            0,
            matches,
        )
    }

    /// Goes on from rows that have taken `taken` edges of a hop.
    fn extend(
        &self,
        frame: &Frame<'_>,
        step: Move,
        taken: usize,
        matches: Matches<'_>,
    ) -> Result<bool> {
        self.lookup.reporter.check()?;
        let length = &self.path.hops[step.hop].length;
        if length.contains(&taken) && !self.arrive(frame, step, matches)? {
            return Ok(false);
        } else if taken == *length.end() {
            return Ok(true);
        } else if taken > MAX_EDGES_IN_A_ROW {
            let help = "give the hop a greatest length, as in *1..10";
            return Err(Failure::usage(format!(
                "a hop takes more than the limit of {MAX_EDGES_IN_A_ROW} edges"
            ))
            .help(help));
        }
        self.edges(frame, step, taken + 1 == *length.end(), &mut |found| {
            self.follow(frame, step, taken, found, matches)
        })
    }

    /// Goes on along some edges, from the rows at whose nodes they start.
    fn follow(
        &self,
        frame: &Frame<'_>,
        step: Move,
        taken: usize,
        Found { mut edges, batches, bytes }: Found,
        matches: Matches<'_>,
    ) -> Result<bool> {
        edges.sort_unstable_by_key(|(leaves, row)| (*leaves, row.edge));
        let mut firsts = UriMap::default();
        edges.iter().enumerate().rev().for_each(|(at, edge)| _ = firsts.insert(edge.0, at));
        let stand = Stand::Edge { hop: step.hop, batches: &batches };
        let mut search = |rows: &[Row]| {
            let room_bytes = frame.room_bytes.saturating_sub(bytes + rows.len() * ROW_BYTES);
            self.extend(
                &Frame { parent: Some(frame), stand, rows, room_bytes },
                step,
                taken + 1,
                matches,
            )
        };
        let mut batcher = Batcher::new(16 * frame.rows.len(), self.most_rows(frame.room_bytes));
        for (index, row) in frame.rows.iter().enumerate() {
            let own = firsts.get(&row.node).map_or(&[][..], |&first| &edges[first..]);
            for (_, next) in own.iter().take_while(|edge| edge.0 == row.node) {
                if !frame.has_used(index, next.edge)
                    && !batcher.add(Row { parent: index as u32, ..*next }, &mut search)?
                {
                    return Ok(false);
                }
            }
        }
        batcher.flush(&mut search)
    }

    /// Keeps the rows that stand at a node which fits the far side of a hop, and goes on from them.
    fn arrive(&self, frame: &Frame<'_>, step: Move, matches: Matches<'_>) -> Result<bool> {
        let parts = &self.path.nodes[step.to].parts;
        let twins = Vec::from_iter(self.path.twins(step.to));
        let fits = |&(index, row): &(usize, &Row)| {
            parts.contains_key(&(row.part as usize))
                && twins
                    .iter()
                    .filter_map(|&twin| frame.at(index, twin))
                    .all(|twin| twin.node == row.node)
        };
        let rows = frame.rows.iter().enumerate().filter(fits);
        let mut rows: Vec<Row> =
            rows.map(|(index, row)| Row { parent: index as u32, ..*row }).collect();
        let has_tests = |row: &&Row| !parts[&(row.part as usize)].is_empty();
        for (part, among) in nodes_of(rows.iter().filter(has_tests)) {
            let passing = nodes::passing(self.lookup, part, &parts[&part], &among)?;
            rows.retain(|row| row.part as usize != part || passing.contains(row.node));
        }
        let frame =
            Frame { parent: Some(frame), stand: Stand::Node(step.to), rows: &rows, ..*frame };
        Ok(rows.is_empty() || self.go_on(&frame, step.number + 1, matches)?)
    }

    /// Gives `take` the edges at a frame's nodes, as many at a time as fit, until it returns false.
    fn edges(
        &self,
        frame: &Frame<'_>,
        step: Move,
        is_last: bool,
        take: &mut dyn FnMut(Found) -> Result<bool>,
    ) -> Result<bool> {
        let hop = &self.path.hops[step.hop];
        let here = nodes_of(frame.rows.iter());
        let is_shown = self.shows_edges && hop.edges.name.is_some();
        let mut found = Found::default();
        let mut goes_on = true;
        let mut searched = BTreeSet::new();
        for (part, ends, left) in hop.ways(self.lookup) {
            let near = if step.from < step.to { left } else { 1 - left };
            let far_part = ends[1 - near];
            let filter = &hop.edges.parts[&part];
            let may_end_there = !is_last || self.path.nodes[step.to].parts.contains_key(&far_part);
            let Some(wanted) = here.get(&ends[near]).filter(|_| may_end_there) else { continue };
            let shown = if is_shown { self.lookup.parts[part].columns() } else { Vec::new() };
            let columns = [vec![URI, ENDS[1 - near]], filter.columns(), shown].concat();
            // A hop in either direction would find a loop twice.
            let takes_loops = searched.insert(part);
            let mut first_unchecked = found.edges.len();
            self.lookup.find(part, ENDS[near], wanted, &columns, &mut |batch| {
                let batch = filter.apply(batch)?;
                let number = found.batches.len() as u32;
                let all = uris(&batch, ENDS[near])?
                    .zip(uris(&batch, ENDS[1 - near])?)
                    .zip(uris(&batch, URI)?);
                for (row, ((leaves, node), edge)) in (0..).zip(all) {
                    let next = Row {
                        parent: 0,
                        part: far_part as u32,
                        node,
                        edge,
                        edge_row: (number, row),
                    };
                    found.edges.extend((takes_loops || leaves != node).then_some((leaves, next)));
                }
                found.bytes += batch.num_rows() * ROW_BYTES / 2;
                if is_shown {
                    found.bytes += bytes_of(batch.columns());
                    found.batches.push((part, batch));
                }
                if found.bytes > frame.room_bytes / STEP_SHARE {
                    self.drop_dangling(
                        &mut found,
                        std::mem::take(&mut first_unchecked),
                        part,
                        far_part,
                    )?;
                    goes_on = take(std::mem::take(&mut found))?;
                }
                Ok(goes_on)
            })?;
            if !goes_on {
                return Ok(false);
            }
            self.drop_dangling(&mut found, first_unchecked, part, far_part)?;
        }
        take(found)
    }

    /// Of the edges from `first` on, which are of one part, keeps those whose far end is a node.
    fn drop_dangling(
        &self,
        found: &mut Found,
        first: usize,
        part: usize,
        far_part: usize,
    ) -> Result<()> {
        if self.lookup.graph.keeps_dangling(self.lookup.parts[part].label()) {
            let own = found.edges.split_off(first);
            let ends = own.iter().map(|edge| edge.1.node).collect();
            let real = nodes::passing(self.lookup, far_part, &Filter::default(), &ends)?;
            found.edges.extend(own.into_iter().filter(|edge| real.contains(edge.1.node)));
        }
        Ok(())
    }
}
