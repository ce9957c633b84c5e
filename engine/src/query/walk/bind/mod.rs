//! A query's patterns and a graph in; the parts of the graph that each node and hop can be, with their
//! tests, out. A variable that appears several times becomes one node.

pub(super) mod condition;
mod elements;
pub(super) mod field;
pub(super) mod filter;
mod schema;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};

pub(super) use elements::KnownLabels;

use super::syntax::{Element, Expression, Form, Pattern, Shortest, Statement, Test, Word};
use crate::common::failure::Result;
use crate::graph::lookup::Lookup;
use elements::Binder;
use filter::Filter;

/// What a variable or a function of one stands for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Node(usize),
    /// An edge, or a list of them if the hop is repeated.
    Hop(usize),
    Path(usize),
    PathNodes(usize),
    PathEdges(usize),
}

/// A node or a hop of the patterns.
pub(super) struct BoundElement {
    /// The parts that it can be.
    pub parts: BTreeMap<usize, Filter>,
    /// Those whose properties are shown, which stay even if nothing can match.
    shown: Vec<usize>,
    has_labels: bool,
}

pub(super) struct BoundHop {
    pub edges: BoundElement,
    /// The nodes on its left and on its right.
    pub sides: [usize; 2],
    directions: [bool; 2],
    pub length: RangeInclusive<usize>,
    /// Whether it stands for a list of edges.
    pub is_repeated: bool,
    pub shortest: Option<Shortest>,
    /// No edge is used twice by the hops of one `MATCH`. A shortest path is not counted among them.
    clause: Option<usize>,
}

/// A part of edges, taken in one direction.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub part: usize,
    /// The end at which it is entered: 0 for from, 1 for to.
    pub near_end: usize,
    /// The parts of the nodes that it leaves and reaches.
    pub nodes: [usize; 2],
}

impl BoundHop {
    /// How its edges lead away from one side: 0 for the left, 1 for the right.
    pub fn ways(&self, lookup: &Lookup<'_>, side: usize) -> Vec<Way> {
        let parts = lookup.edge_parts().filter(|(part, _)| self.edges.parts.contains_key(part));
        let ways = parts.flat_map(|(part, ends)| {
            (0..2).filter(|&left_end| self.directions[left_end]).map(move |left_end| {
                let near_end = left_end ^ side;
                Way { part, near_end, nodes: [ends[near_end], ends[1 - near_end]] }
            })
        });
        ways.collect()
    }

    pub fn is_undirected(&self) -> bool {
        self.directions == [true; 2]
    }

    /// Whether the two could take the same edge, and must not.
    pub fn competes_with(&self, other: &Self) -> bool {
        self.clause.is_some()
            && self.clause == other.clause
            && self.edges.parts.keys().any(|part| other.edges.parts.contains_key(part))
    }
}

pub(super) struct BoundPath {
    pub first: usize,
    hops: Range<usize>,
}

/// A condition that is more than a test, and is yet to be planned.
pub(super) struct Pending<'a> {
    pub condition: &'a Expression,
    /// The node or hop in whose brackets it stands.
    pub own: Option<Subject>,
}

#[derive(Default)]
pub(super) struct Matching {
    pub nodes: Vec<BoundElement>,
    pub hops: Vec<BoundHop>,
    pub paths: Vec<BoundPath>,
    /// In the order of their first use.
    pub variables: Vec<(String, Subject)>,
    pub warnings: Vec<String>,
}

impl Matching {
    pub fn bind<'a>(
        statement: &'a Statement<'_>,
        lookup: &Lookup<'_>,
        labels: &KnownLabels,
    ) -> Result<(Self, Vec<Pending<'a>>)> {
        let binder = Binder { statement, lookup, labels };
        let mut matching = Self::default();
        let mut elements = Vec::new();
        for pattern in &statement.patterns {
            matching.add(pattern, &binder, &mut elements)?;
        }
        let mut pending = Vec::new();
        for &(subject, element) in &elements {
            binder.require_labels(matching.element_mut(subject), &element.labels, subject)?;
            let conditions = element.conditions.iter();
            pending.extend(conditions.map(|condition| Pending { condition, own: Some(subject) }));
        }
        for &(subject, element) in &elements {
            binder.require_tests(matching.element_mut(subject), &element.tests)?;
        }
        for condition in &statement.conditions {
            if !matching.add_condition(condition, &binder)? {
                pending.push(Pending { condition, own: None });
            }
        }
        matching.warnings = matching.variables_like_labels(lookup);
        matching.warnings.extend(matching.why_impossible(lookup));
        while matching.narrow(lookup) {}
        let edges = matching.hops.iter_mut().map(|hop| &mut hop.edges);
        for element in matching.nodes.iter_mut().chain(edges) {
            if !element.parts.is_empty() || !element.has_labels {
                element.shown = element.parts.keys().copied().collect();
            }
        }
        if matching.variables.is_empty() && statement.result.is_none() {
            let name = |node| (format!("n{}", node + 1), Subject::Node(node));
            matching.variables = (0..matching.nodes.len()).map(name).collect();
        }
        Ok((matching, pending))
    }

    fn add<'a>(
        &mut self,
        pattern: &'a Pattern,
        binder: &Binder<'_>,
        elements: &mut Vec<(Subject, &'a Element)>,
    ) -> Result<()> {
        let first_hop = self.hops.len();
        self.name(&pattern.name, Subject::Path(self.paths.len()), binder)?;
        let first = self.add_node(&pattern.nodes[0], binder)?;
        elements.push((Subject::Node(first), &pattern.nodes[0]));
        let mut left = first;
        for (hop, node) in pattern.hops.iter().zip(&pattern.nodes[1..]) {
            let subject = Subject::Hop(self.hops.len());
            self.name(&hop.edge.name, subject, binder)?;
            let right = self.add_node(node, binder)?;
            elements.extend([(subject, &hop.edge), (Subject::Node(right), node)]);
            self.hops.push(BoundHop {
                edges: binder.any(true),
                sides: [left, right],
                directions: hop.directions,
                length: hop.length.clone().unwrap_or(1..=1),
                is_repeated: hop.length.is_some(),
                shortest: pattern.shortest,
                clause: pattern.shortest.is_none().then_some(pattern.clause),
            });
            left = right;
        }
        self.paths.push(BoundPath { first, hops: first_hop..self.hops.len() });
        Ok(())
    }

    fn add_node(&mut self, node: &Element, binder: &Binder<'_>) -> Result<usize> {
        let earlier = node.name.as_ref().and_then(|name| self.variable(&name.text));
        if let Some(Subject::Node(earlier)) = earlier {
            return Ok(earlier);
        }
        self.name(&node.name, Subject::Node(self.nodes.len()), binder)?;
        self.nodes.push(binder.any(false));
        Ok(self.nodes.len() - 1)
    }

    fn name(&mut self, name: &Option<Word>, subject: Subject, binder: &Binder<'_>) -> Result<()> {
        let Some(name) = name else { return Ok(()) };
        let (kind, help) = match (self.variable(&name.text), subject) {
            (None, _) => {
                self.variables.push((name.text.clone(), subject));
                return Ok(());
            }
            (Some(Subject::Path(_)), _) | (_, Subject::Path(_)) => ("a path", "rename one"),
            _ => ("an edge", "rename one; an edge is used only once in a match"),
        };
        let problem = format!("`{}` names {kind} and something else", name.text);
        Err(binder.statement.error_at(name.at, &problem, help))
    }

    /// Makes a condition part of one node or edge, where the index can serve it. Returns whether it could.
    fn add_condition(&mut self, condition: &Expression, binder: &Binder<'_>) -> Result<bool> {
        let single = |name: &str| {
            let subject = self.variable(name);
            subject
                .filter(|&subject| !matches!(subject, Subject::Path(_)) && !self.is_list(subject))
        };
        if let Form::HasLabels(owner, labels) = &condition.form
            && let Form::Variable(name) = &owner.form
            && let Some(subject) = single(name)
        {
            binder.require_labels(self.element_mut(subject), labels, subject)?;
            return Ok(true);
        }
        let Some((name, test)) = Test::of(condition) else { return Ok(false) };
        let Some(subject) = single(name) else { return Ok(false) };
        let element = self.element_mut(subject);
        let is_possible = binder.has_single_values(element, &test.property.text)?;
        if is_possible {
            binder.require_tests(element, &[test])?;
        }
        Ok(is_possible)
    }

    pub fn variable(&self, name: &str) -> Option<Subject> {
        self.variables.iter().find(|variable| variable.0 == name).map(|variable| variable.1)
    }

    /// The subject is a node or a hop.
    pub fn element_mut(&mut self, subject: Subject) -> &mut BoundElement {
        match subject {
            Subject::Hop(hop) => &mut self.hops[hop].edges,
            Subject::Node(node) => &mut self.nodes[node],
            _ => unreachable!("a path is no single element"),
        }
    }

    pub fn is_list(&self, subject: Subject) -> bool {
        match subject {
            Subject::Node(_) | Subject::Path(_) => false,
            Subject::Hop(hop) => self.hops[hop].is_repeated,
            Subject::PathNodes(_) | Subject::PathEdges(_) => true,
        }
    }

    /// Whether it shows which way a shortest path takes.
    pub fn is_shortest(&self, subject: Subject) -> bool {
        self.hops_of(subject).any(|hop| self.hops[hop].shortest.is_some())
    }

    pub fn hops_of(&self, subject: Subject) -> Range<usize> {
        match subject {
            Subject::Node(_) => 0..0,
            Subject::Hop(hop) => hop..hop + 1,
            Subject::Path(path) | Subject::PathNodes(path) | Subject::PathEdges(path) => {
                self.paths[path].hops.clone()
            }
        }
    }

    /// The parts whose properties a subject shows.
    pub fn shown_parts(&self, subject: Subject, lookup: &Lookup<'_>) -> Vec<usize> {
        let edges = self.hops_of(subject).flat_map(|hop| &self.hops[hop].edges.shown).copied();
        let parts: BTreeSet<usize> = match subject {
            Subject::Node(node) => return self.nodes[node].shown.clone(),
            Subject::Hop(_) | Subject::PathEdges(_) => edges.collect(),
            Subject::Path(path) | Subject::PathNodes(path) => {
                let ends = edges.filter_map(|part| lookup.parts[part].ends).flatten();
                ends.chain(self.nodes[self.paths[path].first].shown.iter().copied()).collect()
            }
        };
        parts.into_iter().collect()
    }
}

impl Subject {
    pub fn is_of_edges(self) -> bool {
        matches!(self, Self::Hop(_) | Self::PathEdges(_))
    }
}
