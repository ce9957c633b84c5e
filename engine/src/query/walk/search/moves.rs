//! Chooses the order in which a search binds nodes and crosses hops, and how it crosses each.
//!
//! The choice does not depend on the index, so neither does the order of the matches.

use std::cmp::Reverse;

use super::frame::Crossing;
use super::nodes;
use crate::graph::lookup::Lookup;
use crate::query::walk::bind::{BoundHop, Matching};
use crate::query::walk::syntax::Shortest;

/// Up to this length, listing a hop's paths for many nodes at once beats a search from each.
const MAX_LISTED_LENGTH: usize = 3;

#[derive(Clone, Copy)]
pub enum Move {
    /// Pairs each row with each node that fits.
    Jump(usize),
    Cross(Crossing, Method),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Lists every path that repeats no edge.
    Trails,
    /// Finds the nodes at the end of such a path, by visiting each node once.
    Reach,
    /// Finds those and perhaps more, as it ignores the least length and the edges that are taken.
    /// Once the competing hops have taken theirs, a `Reach` of the same hop follows.
    Candidates,
    Shortest(Shortest),
}

/// `needs_paths` says of each hop whether its edges, or the number of its paths, affect the result.
pub fn plan(matching: &Matching, lookup: &Lookup<'_>, needs_paths: &[bool]) -> Vec<Move> {
    let hops = &matching.hops;
    let costs: Vec<u64> = matching.nodes.iter().map(|node| nodes::cost(lookup, node)).collect();
    let methods = methods(hops, needs_paths);
    let mut is_bound = vec![false; costs.len()];
    let mut left: Vec<usize> = (0..hops.len()).collect();
    let mut checks = Vec::new();
    let mut moves = Vec::new();
    loop {
        let crossings = left.iter().flat_map(|&hop| [0, 1].map(|side| Crossing { hop, side }));
        let next = crossings.filter(|next| is_bound[hops[next.hop].sides[next.side]]).min_by_key(
            |&Crossing { hop, side }| {
                let far = hops[hop].sides[1 - side];
                (hops[hop].is_repeated, !is_bound[far], costs[far], side)
            },
        );
        let Some(crossing) = next else {
            let unbound = (0..costs.len()).filter(|&node| !is_bound[node]);
            let Some(node) = unbound.min_by_key(|&node| costs[node]) else { break };
            is_bound[node] = true;
            moves.push(Move::Jump(node));
            continue;
        };
        let hop = &hops[crossing.hop];
        left.retain(|&other| other != crossing.hop);
        is_bound[hop.sides[1 - crossing.side]] = true;
        let has_rivals = left.iter().any(|&other| hop.competes_with(&hops[other]));
        moves.push(match methods[crossing.hop] {
            Method::Reach if has_rivals => {
                checks.push(Move::Cross(crossing, Method::Reach));
                Move::Cross(crossing, Method::Candidates)
            }
            method => Move::Cross(crossing, method),
        });
    }
    moves.into_iter().chain(checks).collect()
}

/// A search by `Reach` forgets its edges, so of the hops that compete for edges only one can use it.
fn methods(hops: &[BoundHop], needs_paths: &[bool]) -> Vec<Method> {
    let mut methods: Vec<Method> =
        hops.iter().map(|hop| hop.shortest.map_or(Method::Trails, Method::Shortest)).collect();
    let mut longest_first: Vec<usize> = (0..hops.len()).collect();
    longest_first.sort_by_key(|&hop| Reverse(hops[hop].length.end()));
    for index in longest_first {
        let hop = &hops[index];
        let is_rival = |(other, method)| method == &Method::Reach && hop.competes_with(other);
        if methods[index] == Method::Trails
            && !needs_paths[index]
            && *hop.length.end() > MAX_LISTED_LENGTH
            && !hops.iter().zip(&methods).any(is_rival)
        {
            methods[index] = Method::Reach;
        }
    }
    methods
}
