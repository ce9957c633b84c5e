//! A pattern and a graph in; the parts of the graph that each node and hop can be, with their tests, out.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{and, filter_record_batch};
use table2graph_mappings::did_you_mean;
use table2graph_planner::names::{self, LABELS};
use table2graph_planner::types;

use super::condition::{Condition, any_item};
use super::pattern::{Element, Pattern, Word};
use crate::common::failure::Result;
use crate::graph::lookup::Lookup;

/// What a row of one part must have.
#[derive(Clone, Default)]
pub(super) struct Filter {
    pub conditions: Vec<Condition>,
    /// One of these, if there are any.
    pub extra_labels: Vec<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty() && self.extra_labels.is_empty()
    }

    pub fn columns(&self) -> Vec<&str> {
        let properties = self.conditions.iter().map(|condition| condition.property.as_str());
        properties.chain((!self.extra_labels.is_empty()).then_some(LABELS)).collect()
    }

    pub fn apply(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let mut kept = BooleanArray::from(vec![true; batch.num_rows()]);
        for condition in &self.conditions {
            kept = and(&kept, &condition.holds(&batch[condition.property.as_str()])?)?;
        }
        if !self.extra_labels.is_empty() {
            let is_wanted = |label: &str| self.extra_labels.iter().any(|wanted| wanted == label);
            let labelled = any_item(batch[LABELS].as_list::<i32>().iter(), |labels| {
                Ok(BooleanArray::from_unary(labels.as_string::<i32>(), is_wanted))
            });
            kept = and(&kept, &labelled?)?;
        }
        Ok(filter_record_batch(&batch, &kept)?)
    }
}

/// A node or a hop of the pattern.
pub(super) struct PatternElement {
    pub name: Option<String>,
    /// The parts that it can be.
    pub parts: BTreeMap<usize, Filter>,
    /// Those whose properties are shown, which stay even if nothing can match.
    pub shown: Vec<usize>,
}

pub(super) struct BoundHop {
    pub edges: PatternElement,
    pub directions: [bool; 2],
    pub length: RangeInclusive<usize>,
    /// Whether it stands for a list of edges.
    pub is_repeated: bool,
}

impl BoundHop {
    /// Each part of edges with the end, 0 for from, that may be on its left.
    pub fn ways<'a>(
        &'a self,
        lookup: &'a Lookup<'_>,
    ) -> impl Iterator<Item = (usize, [usize; 2], usize)> + 'a {
        let parts = lookup.edge_parts().filter(|(part, _)| self.edges.parts.contains_key(part));
        parts.flat_map(|(part, ends)| {
            (0..2).filter(|&left| self.directions[left]).map(move |left| (part, ends, left))
        })
    }
}

pub(super) struct Path {
    pub nodes: Vec<PatternElement>,
    pub hops: Vec<BoundHop>,
}

impl Path {
    pub fn bind(pattern: &Pattern<'_>, lookup: &Lookup<'_>) -> Result<Self> {
        let binder = Binder { pattern, lookup };
        binder.check_names()?;
        let nodes = pattern.nodes.iter().map(|node| binder.place(node, false));
        let hops = pattern.hops.iter().map(|hop| {
            Ok(BoundHop {
                edges: binder.place(&hop.edge, true)?,
                directions: hop.directions,
                length: hop.length.clone().unwrap_or(1..=1),
                is_repeated: hop.length.is_some(),
            })
        });
        let mut path =
            Self { nodes: nodes.collect::<Result<_>>()?, hops: hops.collect::<Result<_>>()? };
        while path.narrow(lookup) {}
        let edges = path.hops.iter_mut().map(|hop| (&mut hop.edges, true));
        let mut places: Vec<_> =
            path.nodes.iter_mut().map(|node| (node, false)).chain(edges).collect();
        let has_names = places.iter().any(|(place, _)| place.name.is_some());
        for (index, (place, is_edge)) in places.iter_mut().enumerate() {
            if !place.parts.is_empty() {
                place.shown = place.parts.keys().copied().collect();
            }
            if !has_names && !*is_edge {
                place.name = Some(format!("n{}", index + 1));
            }
        }
        Ok(path)
    }

    /// Removes parts that their neighbours rule out. Returns whether it removed any.
    fn narrow(&mut self, lookup: &Lookup<'_>) -> bool {
        let size = |path: &Self| {
            let places = path.nodes.iter().chain(path.hops.iter().map(|hop| &hop.edges));
            places.map(|place| place.parts.len()).sum::<usize>()
        };
        let before = size(self);
        for (index, hop) in self.hops.iter_mut().enumerate().filter(|hop| *hop.1.length.start() > 0)
        {
            let sides = &mut self.nodes[index..index + 2];
            let is_single = *hop.length.end() == 1;
            let ways =
                hop.ways(lookup).map(|(part, ends, left)| (part, [ends[left], ends[1 - left]]));
            let fits =
                |ends: &[usize; 2]| (0..2).all(|side| sides[side].parts.contains_key(&ends[side]));
            let ways: Vec<_> = ways.filter(|(_, ends)| !is_single || fits(ends)).collect();
            hop.edges.parts.retain(|part, _| ways.iter().any(|way| way.0 == *part));
            for (side, node) in sides.iter_mut().enumerate() {
                node.parts.retain(|part, _| ways.iter().any(|way| way.1[side] == *part));
            }
        }
        for index in 0..self.nodes.len() {
            for twin in self.twins(index).collect::<Vec<_>>() {
                let allowed: BTreeSet<usize> = self.nodes[twin].parts.keys().copied().collect();
                self.nodes[index].parts.retain(|part, _| allowed.contains(part));
            }
        }
        size(self) < before
    }

    /// The other nodes that have a node's name, and so are the same node.
    pub fn twins(&self, node: usize) -> impl Iterator<Item = usize> {
        let name = &self.nodes[node].name;
        (0..self.nodes.len()).filter(move |&other| {
            other != node && name.is_some() && &self.nodes[other].name == name
        })
    }
}

struct Binder<'a> {
    pattern: &'a Pattern<'a>,
    lookup: &'a Lookup<'a>,
}

impl Binder<'_> {
    fn check_names(&self) -> Result<()> {
        let nodes = self.pattern.nodes.iter().flat_map(|node| &node.name);
        let mut taken: BTreeSet<&str> = nodes.map(|name| name.text.as_str()).collect();
        match self
            .pattern
            .hops
            .iter()
            .flat_map(|hop| &hop.edge.name)
            .find(|name| !taken.insert(&name.text))
        {
            Some(name) => Err(self.pattern.error_at(
                name,
                &format!("`{}` names an edge and something else", name.text),
                "rename one; an edge is used only once in a match",
            )),
            None => Ok(()),
        }
    }

    fn place(&self, element: &Element, is_edge: bool) -> Result<PatternElement> {
        let parts = &self.lookup.parts;
        let all: Vec<usize> =
            (0..parts.len()).filter(|&part| parts[part].ends.is_some() == is_edge).collect();
        let mut chosen = match element.labels.is_empty() {
            true => all.iter().map(|&part| (part, Filter::default())).collect(),
            false => self.labelled(&element.labels, &all, is_edge)?,
        };
        let candidates: Vec<usize> = chosen.keys().copied().collect();
        for test in &element.tests {
            let mut found_type = None;
            let mut is_possible = false;
            for &part in &candidates {
                let found = names::find(parts[part].properties(), &test.property.text).ok();
                let mut condition = None;
                if let Some(name) = found.and_then(|at| parts[part].properties().nth(at)) {
                    let data_type =
                        self.lookup.schema(part)?.field_with_name(name)?.data_type().clone();
                    condition = Condition::new(test, name, &data_type);
                    found_type = Some(data_type);
                }
                is_possible |= condition.is_some();
                match condition.zip(chosen.get_mut(&part)) {
                    Some((condition, filter)) => filter.conditions.push(condition),
                    None => drop(chosen.remove(&part)),
                }
            }
            let property = &test.property.text;
            let Some(data_type) = found_type else {
                let known: BTreeSet<_> =
                    candidates.iter().flat_map(|&part| parts[part].properties()).collect();
                let help = did_you_mean(property, known, "the properties here are");
                let problem = format!("unknown property `{property}`");
                return Err(self.pattern.error_at(&test.property, &problem, &help));
            };
            if !is_possible {
                let problem =
                    format!("`{property}` is of type {}, and this is not", types::name(&data_type));
                let help = "write numbers plainly, and dates and times in quotes, as '2020-01-02T03:04:05'";
                return Err(self.pattern.error_at(&test.value, &problem, help));
            }
        }
        let name = element.name.as_ref().map(|name| name.text.clone());
        let shown = if element.labels.is_empty() { Vec::new() } else { candidates };
        Ok(PatternElement { name, parts: chosen, shown })
    }

    /// The parts that have one of the labels as their own, or as an extra label of some node.
    fn labelled(
        &self,
        wanted: &[Word],
        all: &[usize],
        is_edge: bool,
    ) -> Result<BTreeMap<usize, Filter>> {
        let own = |part: usize| self.lookup.parts[part].label();
        let extra =
            all.iter().map(|&part| self.lookup.extra_labels(part)).collect::<Result<Vec<_>>>()?;
        let known: BTreeSet<&str> = all
            .iter()
            .map(|&part| own(part))
            .chain(extra.iter().flatten().map(String::as_str))
            .collect();
        let find = |word: &Word| {
            let found = names::find(known.iter().copied(), &word.text).ok();
            found.and_then(|at| known.iter().copied().nth(at)).ok_or_else(|| {
                let kind = if is_edge { "edge" } else { "node" };
                let help = did_you_mean(&word.text, &known, &format!("the {kind} labels are"));
                self.pattern.error_at(word, &format!("unknown {kind} label `{}`", word.text), &help)
            })
        };
        let wanted = wanted.iter().map(find).collect::<Result<Vec<_>>>()?;
        let filter = |(&part, extra): (&usize, &BTreeSet<String>)| {
            if wanted.contains(&own(part)) {
                return Some((part, Filter::default()));
            }
            let extra_labels: Vec<_> =
                wanted.iter().filter_map(|label| extra.get(*label).cloned()).collect();
            (!extra_labels.is_empty()).then(|| (part, Filter { extra_labels, ..Filter::default() }))
        };
        Ok(all.iter().zip(&extra).filter_map(filter).collect())
    }
}
