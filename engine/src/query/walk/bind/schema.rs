//! What the graph's schema says of the patterns: the parts that it rules out, and the slips that it shows.

use std::collections::BTreeSet;

use table2graph_mappings::listing;

use super::{BoundElement, BoundHop, Matching, Subject};
use crate::graph::lookup::Lookup;

const MAX_LISTED_PAIRS: usize = 4;
/// A least length beyond this is checked as if it were this.
const MAX_CHECKED_LENGTH: usize = 64;

type Parts = BTreeSet<usize>;

impl Matching {
    /// Removes parts that their neighbours rule out. Returns whether it removed any.
    pub(super) fn narrow(&mut self, lookup: &Lookup<'_>) -> bool {
        let size = |matching: &Self| {
            let edges = matching.hops.iter().map(|hop| &hop.edges);
            matching.nodes.iter().chain(edges).map(|element| element.parts.len()).sum::<usize>()
        };
        let before = size(self);
        for hop in self.hops.iter_mut().filter(|hop| *hop.length.start() > 0) {
            let mut ways = hop.ways(lookup, 0);
            if *hop.length.end() == 1 {
                let fits =
                    |side: usize, part| self.nodes[hop.sides[side]].parts.contains_key(&part);
                ways.retain(|way| fits(0, way.nodes[0]) && fits(1, way.nodes[1]));
            }
            hop.edges.parts.retain(|part, _| ways.iter().any(|way| way.part == *part));
            for (side, node) in hop.sides.into_iter().enumerate() {
                let parts = &mut self.nodes[node].parts;
                parts.retain(|part, _| ways.iter().any(|way| way.nodes[side] == *part));
            }
        }
        size(self) < before
    }

    /// `(Pet)` is a variable, and matches every node.
    pub(super) fn variables_like_labels(&self, lookup: &Lookup<'_>) -> Vec<String> {
        let warning = |(name, subject): &(String, Subject)| {
            let (element, kind, written): (&BoundElement, _, _) = match *subject {
                Subject::Node(node) => (&self.nodes[node], "node", format!("(:{name})")),
                Subject::Hop(hop) => (&self.hops[hop].edges, "edge", format!("[:{name}]")),
                _ => return None,
            };
            // `(person)` is a usual name for a variable.
            let is_same = |label: &str| {
                label == name
                    || (name.starts_with(char::is_uppercase)
                        && label.to_lowercase() == name.to_lowercase())
            };
            let is_label = element.shown.iter().any(|&part| is_same(lookup.parts[part].label()));
            (is_label && !element.has_labels).then(|| {
                format!(
                    "`{name}` is a variable, which matches any {kind}; write {written} for the label"
                )
            })
        };
        self.variables.iter().filter_map(warning).collect()
    }

    /// The reason, if no graph of this schema has a match.
    pub(super) fn why_impossible(&self, lookup: &Lookup<'_>) -> Option<String> {
        let mut nodes: Vec<Parts> =
            self.nodes.iter().map(|node| node.parts.keys().copied().collect()).collect();
        if nodes.iter().any(Parts::is_empty) {
            let reason = "no label fits all that it asks of one node";
            return Some(format!("the pattern cannot match: {reason}"));
        }
        loop {
            let before = nodes.clone();
            for hop in &self.hops {
                let sides = hop.sides.map(|node| nodes[node].clone());
                for side in 0..2 {
                    let far = &mut nodes[hop.sides[1 - side]];
                    *far = &*far & &reached(hop, side, &sides[side], lookup);
                    if far.is_empty() {
                        return Some(impossible_hop(hop, &sides, lookup));
                    }
                }
            }
            if nodes == before {
                return None;
            }
        }
    }
}

/// The parts of nodes at which a hop can end, if it starts from one side at these.
fn reached(hop: &BoundHop, side: usize, start: &Parts, lookup: &Lookup<'_>) -> Parts {
    let ways = hop.ways(lookup, side);
    let step = |from: &Parts| -> Parts {
        ways.iter().filter(|way| from.contains(&way.nodes[0])).map(|way| way.nodes[1]).collect()
    };
    let least = MAX_CHECKED_LENGTH.min(*hop.length.start());
    let mut all = (0..least).fold(start.clone(), |parts, _| step(&parts));
    for _ in least..*hop.length.end() {
        let more = &all | &step(&all);
        if more == all {
            break;
        }
        all = more;
    }
    all
}

fn impossible_hop(hop: &BoundHop, sides: &[Parts; 2], lookup: &Lookup<'_>) -> String {
    let label = |part: usize| lookup.parts[part].label();
    let described = |parts: &Parts| match parts.len() == lookup.node_parts().len() {
        true => "any node".to_owned(),
        false => listing(&parts.iter().map(|&part| label(part)).collect::<Vec<_>>()),
    };
    let joins_sides = |ends: [usize; 2]| {
        (0..2).any(|left| sides[0].contains(&ends[left]) && sides[1].contains(&ends[1 - left]))
    };
    let related = lookup.edge_parts().filter(|(part, ends)| match hop.edges.has_labels {
        true => hop.edges.shown.contains(part),
        false => joins_sides(*ends),
    });
    let runs = related.take(MAX_LISTED_PAIRS).map(|(part, [from, to])| {
        format!("; `{}` runs from `{}` to `{}`", label(part), label(from), label(to))
    });
    let fits_reversed = !reached(hop, 1, &sides[0], lookup).is_disjoint(&sides[1]);
    format!(
        "the pattern cannot match: no such {} lies between {} and {}{}{}",
        if hop.is_repeated { "path" } else { "edge" },
        described(&sides[0]),
        described(&sides[1]),
        runs.collect::<String>(),
        if fits_reversed { ", so reverse the arrow" } else { "" }
    )
}
