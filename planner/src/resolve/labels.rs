//! Bound mappings in; one [`Label`] for each node and edge type out, with its key settled.

use std::collections::{HashMap, HashSet};

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::{Dangling, Diagnostic, MappingSpec, Rule, Text, did_you_mean};
use table2graph_udfs::MAX_LABEL_BYTES;

use super::mapping::BoundMapping;
use super::properties::{self, Property};
use super::table::Table;
use crate::names;
use crate::sql::Bound;

/// Whether a label is of nodes or of edges.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LabelKind {
    /// Nodes.
    Node,
    /// Edges.
    Edge,
}

/// A node or edge type.
#[derive(Debug)]
pub struct Label {
    /// Its name.
    pub name: String,
    /// What it labels.
    pub kind: LabelKind,
    /// The names and types under which its key values are stored.
    pub key: Vec<(String, DataType)>,
    /// Its other properties.
    pub properties: Vec<Property>,
    /// Whether some mapping gives extra labels.
    pub has_extra_labels: bool,
    /// Whether only the data names it. It is then left out of a graph in which it would be empty.
    pub is_computed: bool,
    /// Whether a `<SameAs>` makes it, so that no rule merges its properties.
    pub is_resolved: bool,
    /// Its mappings.
    pub(crate) mappings: Vec<usize>,
    /// The edge mappings, each with an end, that create its nodes.
    pub(crate) creators: Vec<(usize, usize)>,
}

impl Label {
    pub(super) fn new(name: &str, kind: LabelKind) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            key: Vec::new(),
            properties: Vec::new(),
            has_extra_labels: false,
            is_computed: false,
            is_resolved: false,
            mappings: Vec::new(),
            creators: Vec::new(),
        }
    }

    /// Whether some mapping makes its elements.
    pub(crate) fn is_made(&self) -> bool {
        !self.mappings.is_empty() || !self.creators.is_empty()
    }

    /// Whether a disagreement can fail the build, whose message then needs the keys of the ends.
    pub(crate) fn names_ends(&self) -> bool {
        self.kind == LabelKind::Edge
            && self.properties.iter().any(|property| property.rule == Rule::Fail)
    }
}

pub(super) fn resolve_all(
    spec: &MappingSpec,
    mappings: &[BoundMapping],
    tables: &[Option<Table>],
    diagnostics: &mut Vec<Diagnostic>,
    warnings: &mut Vec<String>,
) -> Vec<Label> {
    let mut labels =
        Labels { spec, mappings, all: Vec::new(), positions: HashMap::new(), diagnostics };
    for (index, mapping) in mappings.iter().enumerate() {
        let kind = if mapping.end_labels().is_some() { LabelKind::Edge } else { LabelKind::Node };
        if let Some(label) = labels.declare(&mapping.written.label, kind) {
            label.mappings.push(index);
        }
    }
    spec.links.iter().for_each(|link| _ = labels.declare(&link.label, LabelKind::Edge));
    labels.link_ends();
    let mut labels = labels.settle_keys();
    let written = mappings.iter().flat_map(|mapping| {
        let is_written = |role: usize| mapping.case.iter().all(|case| case.values[role].is_none());
        mapping.written.labels().enumerate().filter(move |each| is_written(each.0))
    });
    let links = spec.links.iter().map(|link| link.label.as_str());
    let written: HashSet<&str> = written.map(|each| each.1.as_str()).chain(links).collect();
    for label in &mut labels {
        label.is_computed = !written.contains(label.name.as_str());
        label.has_extra_labels =
            label.mappings.iter().any(|&index| !mappings[index].extra_labels.is_empty());
        label.properties = properties::resolve(label, spec, mappings, tables, diagnostics);
    }
    properties::check_merge_targets(&labels, spec, mappings, diagnostics, warnings);
    labels
}

/// Whether the data may yet give a label of nodes, or else of either kind, that no mapping has now.
pub(super) fn may_gain_labels(mappings: &[BoundMapping], of_nodes: bool) -> bool {
    mappings.iter().any(|mapping| {
        let Some(case) = &mapping.case else { return false };
        let creates = mapping.dangling() == Some(Dangling::Create);
        case.values[0].is_some() && (!of_nodes || mapping.dangling().is_none())
            || creates && case.values[1..].iter().any(Option::is_some)
    })
}

/// A warning for each merge rule and link that names a label which the data does not have.
pub(super) fn never_found(spec: &MappingSpec, labels: &[Label]) -> Vec<String> {
    let rules = spec.merges.iter().flat_map(|merge| &merge.label).map(|name| ("merge rule", name));
    let sides = spec.links.iter().flat_map(|link| &link.sides).map(|side| ("link", &side.label));
    let is_unknown =
        |name: &Text| !labels.iter().any(|label| label.name == name.as_str() && label.is_made());
    let warning = |(what, name): (&str, &Text)| {
        let place = spec.files.place(name.span());
        format!("the {what} at {place} does nothing: no row has the label `{name}`")
    };
    rules.chain(sides).filter(|each| is_unknown(each.1)).map(warning).collect()
}

/// Why a name cannot be a label, if it cannot.
pub(super) fn name_diagnostic(name: &Text) -> Option<Diagnostic> {
    if name.as_str() == names::REJECTS {
        let message = "`rejects` cannot be a label: it names the table of rejected rows";
        return Some(name.span().diagnostic(message, "choose another, such as `Reject`"));
    }
    let help = format!("write it on one line, in at most {MAX_LABEL_BYTES} bytes");
    let is_wrong = name.len() > MAX_LABEL_BYTES || name.contains(char::is_control);
    is_wrong.then(|| name.span().diagnostic("this cannot be a label", help))
}

struct Labels<'a> {
    spec: &'a MappingSpec,
    mappings: &'a [BoundMapping],
    all: Vec<Label>,
    positions: HashMap<String, usize>,
    diagnostics: &'a mut Vec<Diagnostic>,
}

impl<'a> Labels<'a> {
    fn find(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }

    fn declare(&mut self, name: &Text, kind: LabelKind) -> Option<&mut Label> {
        let index = self.find(name).unwrap_or_else(|| {
            self.diagnostics.extend(name_diagnostic(name));
            self.all.push(Label::new(name, kind));
            self.positions.insert(name.to_string(), self.all.len() - 1);
            self.all.len() - 1
        });
        if self.all[index].kind != kind {
            let message = format!("`{name}` labels both nodes and edges");
            self.diagnostics
                .push(name.span().diagnostic(message, "give one of them another label"));
            return None;
        }
        Some(&mut self.all[index])
    }

    /// Every end of an edge mapping: the mapping's position, the mapping, the end and its label.
    fn ends(&self) -> impl Iterator<Item = (usize, &'a BoundMapping, usize, &'a Text)> + use<'a> {
        self.mappings.iter().enumerate().flat_map(|(index, mapping)| {
            mapping
                .end_labels()
                .into_iter()
                .flatten()
                .enumerate()
                .map(move |(end, name)| (index, mapping, end, name))
        })
    }

    fn link_ends(&mut self) {
        let mappings = self.mappings;
        // The expansions of one mapping that share an end's label share its creator.
        let mut shared = HashSet::new();
        for (index, mapping, end, name) in
            self.ends().filter(|end| end.1.dangling() == Some(Dangling::Create))
        {
            if let Some(label) = self.declare(name, LabelKind::Node)
                && !label.mappings.iter().any(|&node| mapping.is_proved_by(end, &mappings[node]))
                && mapping.case.iter().all(|case| shared.insert((case.mapping, end, name.as_str())))
            {
                label.creators.push((index, end));
            }
        }
        let made = self.all.len();
        let may_gain_nodes = may_gain_labels(mappings, true);
        for (_, mapping, end, name) in self.ends() {
            // An edge whose end has a label from the data dangles if no node has that label.
            if self.find(name).is_some_and(|label| label < made)
                || may_gain_nodes
                || mapping.case.iter().any(|case| case.values[end + 1].is_some())
                || mapping.dangling() == Some(Dangling::Keep)
            {
                self.declare(name, LabelKind::Node);
            } else if !self.spec.incomplete {
                let nodes = self.all[..made]
                    .iter()
                    .filter(|label| label.kind == LabelKind::Node)
                    .map(|label| &label.name);
                let help = did_you_mean(
                    name,
                    nodes,
                    "add a node mapping or dangling=\"create\"; the node labels are",
                );
                self.diagnostics
                    .push(name.span().diagnostic(format!("no mapping makes `{name}` nodes"), help));
            }
        }
    }

    fn settle_keys(mut self) -> Vec<Label> {
        let mappings = self.mappings;
        let mut end_keys = HashMap::<&str, Vec<&[Bound]>>::new();
        for (_, edge, end, name) in self.ends().filter(|end| end.1.sound) {
            end_keys.entry(name).or_default().push(&edge.end_keys[end]);
        }
        for index in 0..self.all.len() {
            let label = &self.all[index];
            let own = label.mappings.iter().map(|&own| &mappings[own]);
            let all_sound = !self.spec.incomplete && own.clone().all(|mapping| mapping.sound);
            let own = own
                .filter(|mapping| mapping.sound && !mapping.key.is_empty())
                .map(|mapping| &mapping.key[..]);
            let created = label.creators.iter().filter(|(edge, _)| mappings[*edge].sound);
            let stored: Vec<&[Bound]> =
                own.chain(created.map(|&(edge, end)| &mappings[edge].end_keys[end][..])).collect();
            let ends = end_keys.remove(label.name.as_str());
            let ends = ends.filter(|_| label.kind == LabelKind::Node).unwrap_or_default();

            let first = stored.first().or(ends.first().filter(|_| label.mappings.is_empty()));
            let Some(first) = first else {
                for key in ends.iter().filter_map(|key| key.first()).filter(|_| all_sound) {
                    let message =
                        format!("`{}` nodes have no key, so no edge can end at one", label.name);
                    self.diagnostics.push(
                        key.span.diagnostic(message, "give them key_properties; row_id() will do"),
                    );
                }
                continue;
            };
            let names: Vec<_> = first.iter().map(|item| item.name.as_str()).collect();
            for key in
                stored.iter().chain(&ends).filter(|key| key.len() != first.len() && !key.is_empty())
            {
                let message = format!(
                    "the key of `{}` has {} values, but this has {}",
                    label.name,
                    first.len(),
                    key.len()
                );
                let place = self.spec.files.place(first[0].span);
                let help = format!(
                    "give a value for each of {}, in that order, as at {place}",
                    table2graph_mappings::listing(&names)
                );
                self.diagnostics.push(key[0].span.diagnostic(message, help));
            }
            for (position, item) in first.iter().enumerate() {
                properties::check_name(item, self.diagnostics);
                if names[..position].contains(&item.name.as_str()) {
                    let message = format!("the key has two values named `{}`", item.name);
                    self.diagnostics.push(item.span.diagnostic(message, "rename one with AS"));
                }
            }
            let key_type =
                |position: usize| key_type(stored.iter().filter_map(|key| key.get(position)));
            self.all[index].key = names
                .iter()
                .enumerate()
                .map(|(position, name)| (name.to_string(), key_type(position)))
                .collect();
        }
        self.all
    }
}

/// The type that the values share, else text.
pub(crate) fn key_type<'a>(values: impl Iterator<Item = &'a Bound>) -> DataType {
    let mut types = values.map(|value| &value.data_type).filter(|data_type| !data_type.is_null());
    let first = types.next().unwrap_or(&DataType::Utf8);
    if types.all(|other| other == first) { first.clone() } else { DataType::Utf8 }
}
