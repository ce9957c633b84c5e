//! Crosses a hop by a breadth-first search from each row: for reachability, and for shortest paths.

use super::frame::{Crossing, Frame, Row, Stand};
use super::moves::Method;
use super::tree::{Neighbours, Routes, Tree};
use super::{Batcher, Matches, ROW_BYTES, Search, Step, nodes};
use crate::common::failure::Result;
use crate::graph::lookup::{Uri, UriMap};
use crate::query::walk::syntax::Shortest;

/// What one move keeps from frame to frame.
pub struct BreadthFirst<'a> {
    neighbours: Neighbours<'a>,
    /// All the nodes that fit the far side, if it pays to know them: a search ends once it has them.
    targets: Option<UriMap<()>>,
    /// The last search that avoided no edge. The next row often starts at the same node.
    tree: Option<Tree>,
    routes: Routes,
    /// Whether a path may be empty, and how many edges it may have.
    may_stay: bool,
    most: usize,
}

impl<'a> Search<'a> {
    fn breadth_first(&self, step: Step, taken: usize) -> Result<BreadthFirst<'a>> {
        let Crossing { hop, side } = step.crossing;
        let hop = &self.matching.hops[hop];
        let far = &self.matching.nodes[hop.sides[1 - side]];
        let routes = match step.method {
            Method::Shortest(Shortest::One) => Routes::One,
            Method::Shortest(Shortest::All) => Routes::All,
            _ => Routes::Any,
        };
        let has_tests = far.parts.values().any(|filter| !filter.is_empty());
        let mut targets = None;
        if nodes::has_whole_keys(self.lookup, far) || (routes != Routes::Any && has_tests) {
            let found: &mut UriMap<()> = targets.insert(UriMap::default());
            for (&part, filter) in &far.parts {
                let most_held = self.most_rows(self.memory_bytes);
                nodes::each(self.lookup, part, filter, most_held, &mut |node| {
                    found.insert(node, ());
                    Ok(true)
                })?;
            }
        }
        let room_bytes = self.memory_bytes / self.searches.len().max(1);
        Ok(BreadthFirst {
            neighbours: Neighbours::new(self.lookup, hop, side, room_bytes),
            targets,
            tree: None,
            routes,
            may_stay: *hop.length.start() == 0,
            most: hop.length.end() - taken,
        })
    }

    /// Goes on from rows that have taken `taken` edges of the hop, and need at most one more.
    pub(super) fn search_from_each(
        &self,
        frame: &Frame<'_>,
        step: Step,
        taken: usize,
        matches: Matches<'_>,
    ) -> Result<bool> {
        let Crossing { hop, side } = step.crossing;
        let far = self.matching.hops[hop].sides[1 - side];
        let far_parts = &self.matching.nodes[far].parts;
        let mut state = self.searches[&step.number].borrow_mut();
        let search = match &mut *state {
            Some(search) => search,
            empty => empty.insert(self.breadth_first(step, taken)?),
        };
        let mut found = Found {
            crossing: (search.routes != Routes::Any).then_some(step.crossing),
            batcher: Batcher::new(0, self.most_rows(frame.room_bytes)),
            steps: Vec::new(),
            offsets: vec![0],
        };
        let mut arrive = |stand: Stand<'_>, rows: &[Row], items: usize| {
            let room_bytes = frame.room_bytes.saturating_sub(items * ROW_BYTES);
            self.arrive(&Frame { parent: Some(frame), stand, rows, room_bytes }, step, matches)
        };
        let mut by_node: Vec<usize> = (0..frame.rows.len()).collect();
        by_node.sort_by_key(|&index| frame.rows[index].node);
        for index in by_node {
            self.lookup.reporter.check()?;
            let start = frame.rows[index];
            let used = match step.method {
                Method::Reach => frame.used(index, &self.rivals[hop]).collect(),
                _ => Vec::new(),
            };
            let mut take =
                |tree: &Tree, end: Row| match far_parts.contains_key(&(end.part as usize)) {
                    true => found.add(tree, end.after(index), &mut arrive),
                    false => Ok(true),
                };
            let goes_on = match frame.at(index, far) {
                Some(&end) => search.reach_one(start, end, used, &mut take)?,
                None => search.reach_all(start, used, &mut take)?,
            };
            if !goes_on {
                return Ok(false);
            }
        }
        found.flush(&mut arrive)
    }
}

/// Takes a node that was reached, and says whether it wants more.
type Take<'a> = &'a mut dyn FnMut(&Tree, Row) -> Result<bool>;

impl BreadthFirst<'_> {
    fn tree_from(&mut self, start: Row, avoided: Vec<Uri>) -> Tree {
        let kept = self.tree.take_if(|tree| avoided.is_empty() && tree.root == start.node);
        kept.unwrap_or_else(|| Tree::new(start, avoided, self.routes))
    }

    fn has_reached(&self, tree: &Tree, node: Uri) -> bool {
        if node == tree.root { self.may_stay || tree.cycle.is_some() } else { tree.has(node) }
    }

    /// Grows a tree until it has a node, and returns whether it does.
    fn grow_to(&mut self, tree: &mut Tree, node: Uri) -> Result<bool> {
        // A shortest path never returns to its start.
        let is_possible = node != tree.root || self.routes == Routes::Any;
        while is_possible && !self.has_reached(tree, node) {
            if !tree.grow(&mut self.neighbours, self.most)? {
                break;
            }
        }
        Ok(self.has_reached(tree, node))
    }

    fn reach_one(&mut self, start: Row, end: Row, used: Vec<Uri>, take: Take<'_>) -> Result<bool> {
        let mut tree = self.tree_from(start, Vec::new());
        let mut is_reached = self.grow_to(&mut tree, end.node)?;
        let is_cycle = end.node == start.node && !self.may_stay;
        let may_clash = (is_cycle && !used.is_empty())
            || tree.steps_back(end.node).any(|step| used.contains(&step.edge));
        if is_reached && may_clash {
            is_reached = self.grow_to(&mut Tree::new(start, used, self.routes), end.node)?;
        }
        let tree = self.tree.insert(tree);
        Ok(!is_reached || take(tree, end)?)
    }

    fn reach_all(&mut self, start: Row, used: Vec<Uri>, take: Take<'_>) -> Result<bool> {
        let is_reusable = used.is_empty();
        let mut tree = self.tree_from(start, used);
        let is_target = |targets: &Option<UriMap<()>>, node: Uri| {
            targets.as_ref().is_none_or(|targets| targets.contains_key(&node))
        };
        let is_own_target = is_target(&self.targets, start.node);
        let mut missing = match &self.targets {
            Some(targets) => targets.len() - usize::from(is_own_target),
            None => usize::MAX,
        };
        let mut next = 1;
        while missing > 0
            && (next < tree.nodes.len() || tree.grow(&mut self.neighbours, self.most)?)
        {
            for &end in tree.nodes[next..].iter().filter(|end| is_target(&self.targets, end.node)) {
                missing -= 1;
                if !take(&tree, end)? {
                    return Ok(false);
                }
            }
            next = tree.nodes.len();
        }
        let returns = is_own_target && self.grow_to(&mut tree, start.node)?;
        let goes_on = !returns || take(&tree, start)?;
        if is_reusable {
            self.tree = Some(tree);
        }
        Ok(goes_on)
    }
}

/// Takes a frame's stand and rows, and the number of rows and edges that those hold.
type Arrive<'a> = &'a mut dyn FnMut(Stand<'_>, &[Row], usize) -> Result<bool>;

/// Gathers the nodes that were reached, with their routes if those are wanted.
struct Found {
    /// Set if routes are wanted.
    crossing: Option<Crossing>,
    batcher: Batcher,
    steps: Vec<Row>,
    offsets: Vec<usize>,
}

impl Found {
    fn add(&mut self, tree: &Tree, end: Row, arrive: Arrive<'_>) -> Result<bool> {
        let has_routes = self.crossing.is_some();
        let mut add = |last_first: &[Row]| {
            self.batcher.rows.push(end);
            self.steps.extend(last_first.iter().rev());
            self.offsets.push(self.steps.len());
            Ok(self.batcher.rows.len() + self.steps.len() < self.batcher.size
                || self.flush(arrive)?)
        };
        if has_routes { tree.each_route(end.node, &mut add) } else { add(&[]) }
    }

    fn flush(&mut self, arrive: Arrive<'_>) -> Result<bool> {
        let (steps, offsets) = (&self.steps[..], &self.offsets[..]);
        let stand = self.crossing.map_or(Stand::Between, |crossing| Stand::Route {
            crossing,
            steps,
            offsets,
        });
        let goes_on = self.batcher.flush(&mut |rows| arrive(stand, rows, rows.len() + steps.len()));
        self.steps.clear();
        self.offsets.truncate(1);
        goes_on
    }
}
