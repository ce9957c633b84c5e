//! `<SameAs>`s in; their records, neighbours and known pairs bound, and the labels that they make, out.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use table2graph_mappings::{Diagnostic, Records, Rule, SameAs, Text, did_you_mean};
use table2graph_matching::{Layout, MAX_COLUMNS, MAX_SIDES, Side};

use super::labels::{Label, LabelKind, name_diagnostic};
use super::mapping::BoundMapping;
use super::properties::{Property, check_name};
use super::selection::Selection;
use crate::names::{ENTITY_ID, IS_MATCH, PROBABILITY, SIMILARITY, folded};
use crate::sql::Bound;
use crate::types;

/// One `<SameAs>`.
#[derive(Debug)]
pub struct Resolution {
    /// As it is written.
    pub written: SameAs,
    /// The label of the entities.
    pub entity: usize,
    /// The label of the edges from records to entities.
    pub label: usize,
    /// The label of the edges between likely matches.
    pub pairs: Option<usize>,
    /// One for each `<Records>`.
    pub sides: Vec<RecordSet>,
    /// The columns of its records.
    pub layout: Layout,
    /// The edges between known matches, and those between known non-matches.
    pub known: [Vec<EdgeSet>; 2],
}

/// One `<Records>`.
#[derive(Debug)]
pub struct RecordSet {
    /// The label of its nodes.
    pub label: usize,
    pub(crate) values: Vec<(Expr, DataType)>,
    pub(crate) condition: Option<Expr>,
    pub(crate) via: Via,
}

/// For each column of neighbours, the edges that lead there, each with the end that has the record.
type Via = Vec<Vec<(EdgeSet, usize)>>;

/// The edges that mappings make under one label, between two node labels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct EdgeSet {
    /// Their label.
    pub label: usize,
    /// The labels of their ends.
    pub ends: [usize; 2],
}

impl Resolution {
    /// Each two sides whose records may match, the earlier first.
    pub fn side_pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        let all =
            (0..self.sides.len()).flat_map(|second| (0..=second).map(move |first| [first, second]));
        all.filter(|&[first, second]| first != second || !self.layout.sides[first].is_distinct)
    }

    /// What it makes: each label, with those of the ends if it is of edges.
    pub fn parts(&self) -> BTreeSet<(usize, Option<[usize; 2]>)> {
        let members = self.sides.iter().map(|side| (self.label, Some([side.label, self.entity])));
        let ends = |sides: [usize; 2]| sides.map(|side| self.sides[side].label);
        let pairs = self.side_pairs().filter_map(|sides| Some((self.pairs?, Some(ends(sides)))));
        [(self.entity, None)].into_iter().chain(members).chain(pairs).collect()
    }

    /// The edges that it reads.
    pub fn edge_inputs(&self) -> impl Iterator<Item = EdgeSet> {
        let via = self.sides.iter().flat_map(|side| side.via.iter().flatten().map(|each| each.0));
        via.chain(self.known.iter().flatten().copied())
    }
}

/// Whether it names a label that only the data may give, or edges whose ends only the data can label.
pub(super) fn awaits_survey(written: &SameAs, labels: &[Label], mappings: &[BoundMapping]) -> bool {
    let is_settled = |name: &Text| {
        let label = labels.iter().find(|label| label.name == name.as_str() && label.is_made());
        label.is_some_and(|label| label.mappings.iter().all(|&own| mappings[own].case.is_none()))
    };
    let named =
        written.records.iter().flat_map(|records| records.via.iter().chain([&records.label]));
    mappings.iter().any(|mapping| mapping.case.is_some())
        && !named.chain(written.known.iter().flatten()).all(is_settled)
}

/// Adds their labels to `labels`.
pub(super) fn resolve_all(
    all: &[&SameAs],
    labels: &mut Vec<Label>,
    mappings: &[BoundMapping],
    state: &SessionState,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Resolution> {
    let mut resolutions: Vec<Resolution> = Vec::new();
    for written in all {
        let mut resolver = Resolver { written, labels, mappings, diagnostics };
        resolutions.extend(resolver.resolve(&resolutions, state));
    }
    resolutions
}

struct Resolver<'a> {
    written: &'a SameAs,
    labels: &'a mut Vec<Label>,
    mappings: &'a [BoundMapping],
    diagnostics: &'a mut Vec<Diagnostic>,
}

impl Resolver<'_> {
    fn resolve(&mut self, earlier: &[Resolution], state: &SessionState) -> Option<Resolution> {
        let written = self.written;
        let before = self.diagnostics.len();
        let selections = written.records.iter().map(|records| {
            let Records { label, values, condition, .. } = records;
            Selection::bind(
                "<Records>",
                (label, values, condition.as_ref()),
                self.labels,
                state,
                self.diagnostics,
            )
        });
        let selections = Vec::from_iter(selections).into_iter().collect::<Option<Vec<_>>>()?;
        let (neighbours, via) = self.neighbours(&selections);
        let known = written.known.each_ref().map(|names| self.known_pairs(names, &selections));
        self.check_shape(&selections, &neighbours);
        if self.diagnostics.len() > before {
            return None;
        }

        let columns = || {
            (0..selections[0].values.len())
                .map(|position| selections.iter().map(move |side| &side.values[position]))
        };
        let side = |records: &Records| Side {
            name: match &records.condition {
                Some(condition) => format!(
                    "{} ({})",
                    records.label,
                    Vec::from_iter(condition.split_whitespace()).join(" ")
                ),
                None => records.label.to_string(),
            },
            is_distinct: records.is_distinct,
        };
        let layout = Layout {
            sides: written.records.iter().map(side).collect(),
            values: columns()
                .map(|column| column.map(|value| value.name.clone()).collect())
                .collect(),
            neighbours,
        };
        let best_values = layout
            .columns()
            .zip(columns())
            .map(|(name, column)| (name.to_owned(), common_type(column)));
        let entity = self.declare(&written.entity, LabelKind::Node, best_values.collect());
        let probability = (PROBABILITY.to_owned(), DataType::Float64);
        let label = match earlier.iter().find(|other| other.written.label == written.label) {
            Some(other) => Some(other.label),
            None => self.declare(&written.label, LabelKind::Edge, vec![probability.clone()]),
        };
        let pairs = written.pairs.as_ref().and_then(|name| {
            let own = [
                probability,
                (IS_MATCH.to_owned(), DataType::Boolean),
                (SIMILARITY.to_owned(), DataType::Float64),
            ];
            let weights =
                layout.columns().map(|name| (format!("{name}_weight"), DataType::Float64));
            self.declare(name, LabelKind::Edge, own.into_iter().chain(weights).collect())
        });
        let sides = selections.into_iter().zip(via).map(|(selection, via)| RecordSet {
            label: selection.label,
            values: selection
                .values
                .into_iter()
                .map(|value| (value.expr, value.data_type))
                .collect(),
            condition: selection.condition,
            via,
        });
        Some(Resolution {
            written: written.clone(),
            entity: entity?,
            label: label?,
            pairs,
            sides: sides.collect(),
            layout,
            known,
        })
    }

    fn check_shape(&mut self, selections: &[Selection], neighbours: &[String]) {
        let SameAs { span, records, .. } = self.written;
        let mut refuse =
            |message: String, help: &str| self.diagnostics.push(span.diagnostic(message, help));
        let first = &selections[0].values;
        if records.len() > MAX_SIDES {
            refuse(
                format!("<SameAs> has more than {MAX_SIDES} <Records>"),
                "give several sources one label",
            );
        } else if records.len() == 1 && records[0].is_distinct {
            refuse(
                "one distinct <Records> has no matches".into(),
                "add another, or remove distinct=\"true\"",
            );
        }
        if first.len() + neighbours.len() > MAX_COLUMNS {
            refuse(
                format!("<SameAs> has more than {MAX_COLUMNS} columns"),
                "keep those that best tell entities apart",
            );
        }
        for (index, (own, selection)) in records.iter().zip(selections).enumerate() {
            if selection.values.len() != first.len() {
                let message = format!(
                    "the first <Records> has {} values, but this has {}",
                    first.len(),
                    selection.values.len()
                );
                let help = "give all the same values, in the same order; NULL stands for one that a label lacks";
                self.diagnostics.push(own.values.span().diagnostic(message, help));
            }
            let overlaps = |other: &Records| {
                other.label == own.label && (other.condition.is_none() || own.condition.is_none())
            };
            if records[..index].iter().any(overlaps) {
                let help =
                    "remove one, or give each a condition that the other's nodes do not meet";
                self.diagnostics.push(own.label.span().diagnostic(
                    format!("two <Records> have the same `{}` nodes", own.label),
                    help,
                ));
            }
        }
        let mut names = BTreeSet::from_iter(
            neighbours.iter().map(|name| folded(name)).chain([ENTITY_ID.to_owned()]),
        );
        for value in first {
            check_name(value, self.diagnostics);
            if !names.insert(folded(&value.name)) {
                let message = format!("the entity has another column named `{}`", value.name);
                self.diagnostics.push(value.span.diagnostic(message, "rename this with AS"));
            }
        }
    }

    /// The names of the columns of neighbours, and each side's edges for each. Edges that lead to the same
    /// labels share a column, whatever each side calls them.
    fn neighbours(&mut self, selections: &[Selection]) -> (Vec<String>, Vec<Via>) {
        let mut columns: Vec<(String, BTreeSet<usize>)> = Vec::new();
        let mut via = vec![Vec::new(); selections.len()];
        for ((records, selection), via) in self.written.records.iter().zip(selections).zip(&mut via)
        {
            for name in &records.via {
                let Some(sets) = self.edge_sets(name) else { continue };
                let ends = sets.into_iter().flat_map(|set| [(set, 0), (set, 1)]);
                let own =
                    Vec::from_iter(ends.filter(|&(set, end)| set.ends[end] == selection.label));
                if own.is_empty() {
                    let message =
                        format!("no `{name}` edge starts or ends at `{}` nodes", records.label);
                    self.diagnostics
                        .push(name.span().diagnostic(message, "remove it from this `via`"));
                }
                let targets = BTreeSet::from_iter(own.iter().map(|&(set, end)| set.ends[1 - end]));
                let same = columns
                    .iter()
                    .position(|column| column.0 == name.as_str() || column.1 == targets);
                let column = same.unwrap_or(columns.len());
                columns.extend(same.is_none().then(|| (name.to_string(), targets)));
                via.resize(via.len().max(column + 1), Vec::new());
                via[column].extend(own);
            }
        }
        via.iter_mut().for_each(|own| own.resize(columns.len(), Vec::new()));
        (columns.into_iter().map(|column| column.0).collect(), via)
    }

    fn known_pairs(&mut self, names: &[Text], selections: &[Selection]) -> Vec<EdgeSet> {
        let is_record =
            |label: &usize| selections.iter().any(|selection| selection.label == *label);
        let mut all = Vec::new();
        for name in names {
            let Some(mut sets) = self.edge_sets(name) else { continue };
            sets.retain(|set| set.ends.iter().all(is_record));
            if sets.is_empty() {
                let help = "give both its ends the label of some <Records>";
                self.diagnostics.push(
                    name.span().diagnostic(format!("no `{name}` edge joins two records"), help),
                );
            }
            all.extend(sets);
        }
        all
    }

    fn edge_sets(&mut self, name: &Text) -> Option<BTreeSet<EdgeSet>> {
        let position = |name: &str| self.labels.iter().position(|label| label.name == name);
        let is_mapped = |label: &Label| label.kind == LabelKind::Edge && label.is_made();
        let Some(label) = position(name).filter(|&label| is_mapped(&self.labels[label])) else {
            let known =
                self.labels.iter().filter(|label| is_mapped(label)).map(|label| &label.name);
            let help = did_you_mean(name, known, "the edge labels of mappings are");
            self.diagnostics
                .push(name.span().diagnostic(format!("no mapping makes `{name}` edges"), help));
            return None;
        };
        let sets = self.labels[label].mappings.iter().filter_map(|&mapping| {
            let [from, to] = self.mappings[mapping].end_labels()?;
            Some(EdgeSet { label, ends: [position(from)?, position(to)?] })
        });
        Some(sets.collect())
    }

    fn declare(
        &mut self,
        name: &Text,
        kind: LabelKind,
        properties: Vec<(String, DataType)>,
    ) -> Option<usize> {
        if self.labels.iter().any(|label| label.name == name.as_str()) {
            let message =
                format!("<SameAs> makes the label `{name}`, but something else has it too");
            self.diagnostics
                .push(name.span().diagnostic(message, "give one of them another label"));
            return None;
        }
        self.diagnostics.extend(name_diagnostic(name));
        let property =
            |(name, component_type)| Property { name, rule: Rule::First, component_type };
        self.labels.push(Label {
            key: Vec::from_iter(
                (kind == LabelKind::Node).then(|| (ENTITY_ID.to_owned(), DataType::Utf8)),
            ),
            properties: properties.into_iter().map(property).collect(),
            is_resolved: true,
            ..Label::new(name, kind)
        });
        Some(self.labels.len() - 1)
    }
}

/// A type that holds all the values, which is text if they have no other.
fn common_type<'a>(mut values: impl Iterator<Item = &'a Bound>) -> DataType {
    let common = values.try_fold(DataType::Null, |all, value| types::widen(&all, &value.data_type));
    common.filter(|common| !common.is_null()).unwrap_or(DataType::Utf8)
}
