//! Several mappings, and the graphs that they build, in; one mapping of the integrated graph out.
//!
//! After Aggarwal and Davis, "Employing Graph Databases as a Standardization Model for Addressing
//! Heterogeneity and Integration". The first schema is the base, and each of the others is merged
//! into what came before it. Whatever is matched, every node, edge and value of every input is kept.

mod columns;
mod groups;
mod keys;
mod matcher;
mod names;
mod overrides;
mod profile;
mod write;

use std::collections::BTreeMap;

use serde::Serialize;

use crate::draft::Names;
use crate::link::Link;
use crate::model::{Mapping, Rule};
use crate::same_as::SameAs;

pub use matcher::{DefaultMatcher, Matcher, Pair, Score};
pub use overrides::MatchOverrides;
pub use profile::{LabelProfile, PropertyProfile};

/// One mapping, with its SQL bound.
#[derive(Debug)]
pub struct Input {
    /// What qualifies its keys.
    pub name: String,
    /// Its XML, with the paths that the result needs.
    pub text: String,
    /// Its labels.
    pub labels: Vec<LabelProfile>,
    /// Its `<Mapping>`s, expanded.
    pub constructors: Vec<Constructor>,
    /// Its `<Link>`s.
    pub links: Vec<Link>,
    /// Its `<SameAs>`s.
    pub same_as: Vec<SameAs>,
    /// For each query, the sources that it reads: as it spells them, and as they are named.
    pub reads: BTreeMap<String, Vec<(String, String)>>,
}

/// One node or edge constructor.
#[derive(Debug)]
pub struct Constructor {
    /// As it is written.
    pub written: Mapping,
    /// Whether it stands for one combination of a mapping's computed labels.
    pub is_expansion: bool,
    /// Whether its rows come from RDF.
    pub is_rdf: bool,
    /// Its key.
    pub key: Vec<Item>,
    /// Its properties, without those that repeat its key.
    pub properties: Vec<Item>,
    /// Its extra labels.
    pub extra_labels: Vec<Item>,
    /// The keys of an edge's ends.
    pub end_keys: [Vec<Item>; 2],
    /// Whether `dangling="create"` may make nodes at each end.
    pub creates: [bool; 2],
}

/// One item of a select list.
#[derive(Debug, Clone)]
pub struct Item {
    /// Its SQL, without a name.
    pub sql: String,
    /// Its name.
    pub name: String,
    /// That of its type; `None` if it is always null.
    pub family: Option<Family>,
}

/// Types that a build widens to one by itself.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// Text.
    Text,
    /// Integers and decimals.
    Exact,
    /// Floats.
    Float,
    /// Booleans, or one kind of date or time.
    Other(&'static str),
    /// A type that cannot become text.
    Apart(String),
}

/// The values in each of some columns of one node or edge. A list has several, and null has none.
pub type Row<'a> = [Vec<&'a str>];

/// The graphs of the inputs.
pub trait Data {
    /// Why they cannot be read, or an override cannot be met.
    type Error;

    /// Visits each element of a label.
    fn scan(
        &self,
        input: usize,
        label: &str,
        columns: &[&str],
        visit: &mut dyn FnMut(&Row<'_>),
    ) -> Result<(), Self::Error>;

    /// Builds a mapping, and returns each label and property whose values disagree.
    fn disagreements(&self, mapping: String) -> Result<Vec<[String; 2]>, Self::Error>;

    /// The error for a mistake in the call.
    fn refusal(&self, message: String, help: String) -> Self::Error;
}

/// What became of a label, or of a property of a label that was matched.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Match {
    /// The name of its mapping.
    pub mapping: String,
    /// Its name there.
    pub name: String,
    /// Its name in the result.
    pub into: String,
    /// Whether it was merged, and not added.
    pub is_merged: bool,
    /// That of its best match, from 0 to 1.
    pub score: f64,
    /// Why.
    pub evidence: String,
    /// For a label that was merged, what became of its properties.
    pub properties: Vec<Match>,
}

impl std::fmt::Display for Match {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { name, into, score, evidence, .. } = self;
        let evidence = if evidence.is_empty() { String::new() } else { format!(": {evidence}") };
        match (self.is_merged, name == into) {
            (true, _) => write!(f, "{name} -> {into} ({score:.2}){evidence}"),
            (false, true) => write!(f, "{name} is added{evidence}"),
            (false, false) => write!(f, "{name} is added as {into}{evidence}"),
        }
    }
}

/// The text of the integrated mapping, and what became of each label after the first input's.
/// The overrides must have been [checked](MatchOverrides::check).
pub fn integrate<D: Data>(
    mut inputs: Vec<Input>,
    overrides: &MatchOverrides,
    matcher: &dyn Matcher,
    data: &D,
) -> Result<(String, Vec<Match>), D::Error> {
    let mut names = Names::default();
    for (number, input) in inputs.iter_mut().enumerate() {
        input.name = names.take(&input.name);
        input.labels.iter_mut().try_for_each(|label| label.measure(number, data))?;
    }
    let mut schema = groups::Schema::new(&inputs, overrides, matcher);
    let mut matches = Vec::new();
    for number in 0..inputs.len() {
        let found = schema.add(number, data)?;
        matches.extend(found.into_iter().filter(|_| number > 0));
    }
    if schema.groups.iter().any(|group| group.fuses() && !group.members[0].label.is_edge()) {
        for [label, property] in data.disagreements(write::mapping(&schema, &matches))? {
            keep_all(&mut schema.groups, &mut matches, &label, &property);
        }
    }
    Ok((write::mapping(&schema, &matches), matches))
}

/// Makes a set of a property in which fused elements differ, so that neither's value is lost.
fn keep_all(groups: &mut [groups::Group<'_>], matches: &mut [Match], label: &str, property: &str) {
    let labels = matches.iter_mut().filter(|found| found.into == label);
    let merged = labels
        .flat_map(|found| &mut found.properties)
        .filter(|found| found.is_merged && found.into == property);
    if merged.map(|found| found.evidence += "; a set, as fused elements differ in it").count() > 0 {
        let columns = groups
            .iter_mut()
            .filter(|group| group.name == label)
            .flat_map(|group| &mut group.columns);
        columns.filter(|column| column.name == property).for_each(|column| column.rule = Rule::Set);
    }
}
