//! The `<SameAs>` element: nodes that are one entity, though their values may differ.

use super::diagnostic::{Diagnostic, Span};
use super::text::Text;
use super::xml::Element;

const DEFAULT_THRESHOLD: f64 = 0.5;

/// Resolves the nodes of some labels into entities.
#[derive(Debug, Clone)]
pub struct SameAs {
    /// Its tag.
    pub span: Span,
    /// The label of the entities' nodes.
    pub entity: Text,
    /// The label of the edge from each record to its entity.
    pub label: Text,
    /// The label of the edges between likely matches, if those are wanted.
    pub pairs: Option<Text>,
    /// Records are joined above this probability.
    pub threshold: f64,
    /// The labels of the edges between known matches, and of those between known non-matches.
    pub known: [Vec<Text>; 2],
    /// Never empty.
    pub records: Vec<Records>,
}

/// The nodes of one label that a [`SameAs`] resolves.
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct Records {
    /// Their label.
    pub label: Text,
    /// A select list over their merged properties.
    pub values: Text,
    /// A predicate that chooses among them.
    pub condition: Option<Text>,
    /// Whether no two of them are one entity.
    pub is_distinct: bool,
    /// The labels of the edges to the neighbours that count as evidence.
    pub via: Vec<Text>,
}

impl SameAs {
    /// The attributes that give [`known`](Self::known).
    pub const KNOWN: [&str; 2] = ["matches", "non_matches"];

    pub(crate) fn read(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<Self> {
        let [matches, non_matches] = Self::KNOWN;
        element.allow_attributes(
            &["entity", "label", "pairs", "threshold", matches, non_matches],
            diagnostics,
        );
        element.allow_children(&["Records"], diagnostics);
        let threshold = element.get("threshold").map_or(DEFAULT_THRESHOLD, |text| {
            text.trim().parse().ok().filter(|&number| 0.0 < number && number < 1.0).unwrap_or_else(
                || {
                    let help = "give a number above 0 and below 1, such as 0.9";
                    diagnostics
                        .push(text.span().diagnostic(format!("`{text}` is not a threshold"), help));
                    DEFAULT_THRESHOLD
                },
            )
        });
        let records = Vec::from_iter(
            element.children_named("Records").map(|each| Records::read(each, diagnostics)),
        );
        if records.is_empty() {
            diagnostics.push(element.span().diagnostic("<SameAs> has no <Records>", RECORDS_HELP));
        }
        let [entity, label] =
            ["entity", "label"].map(|name| element.require(name, diagnostics).cloned());
        Some(Self {
            span: element.span(),
            entity: entity?,
            label: label?,
            pairs: given(element, "pairs").cloned(),
            threshold,
            known: Self::KNOWN.map(|name| labels_in(element, name)),
            records: records
                .into_iter()
                .collect::<Option<Vec<_>>>()
                .filter(|all| !all.is_empty())?,
        })
    }

    /// The labels that it makes.
    pub fn labels(&self) -> impl Iterator<Item = &Text> {
        [&self.entity, &self.label].into_iter().chain(&self.pairs)
    }
}

const RECORDS_HELP: &str = "write <Records label=\"Person\">name, born, street</Records>";

impl Records {
    fn read(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<Self> {
        element.allow_attributes(&["label", "condition", "distinct", "via"], diagnostics);
        let is_distinct =
            element.choice("distinct", &[("true", true), ("false", false)], diagnostics);
        let values = element.only_text(diagnostics);
        if values.is_empty() {
            diagnostics
                .push(element.span().diagnostic("<Records> names no property", RECORDS_HELP));
            return None;
        }
        Some(Self {
            label: element.require("label", diagnostics)?.clone(),
            values,
            condition: given(element, "condition").cloned(),
            is_distinct: is_distinct.unwrap_or(false),
            via: labels_in(element, "via"),
        })
    }

    /// Its SQL.
    pub fn expressions(&self) -> impl Iterator<Item = &Text> {
        self.condition.iter().chain([&self.values])
    }
}

fn given<'a>(element: &'a Element, attribute: &str) -> Option<&'a Text> {
    element.get(attribute).filter(|text| !text.trim().is_empty())
}

/// The labels in an attribute, with commas between them.
fn labels_in(element: &Element, attribute: &str) -> Vec<Text> {
    let Some(list) = element.get(attribute) else { return Vec::new() };
    let mut start = 0;
    let labels = list.split(',').map(|piece| {
        let mut label = Text::empty(list.span());
        label.push_part(list, start..start + piece.len());
        start += piece.len() + 1;
        label.trimmed()
    });
    labels.filter(|label| !label.is_empty()).collect()
}
