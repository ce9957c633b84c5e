//! `<Link>`s in; their SQL bound to the merged properties of their labels out.

use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use table2graph_mappings::{Diagnostic, Link, LinkSide, MappingSpec};

use super::labels::{Label, may_gain_labels};
use super::mapping::BoundMapping;
use super::selection::Selection;

/// The links of one edge label between two node labels.
#[derive(Debug)]
pub struct LinkSet {
    /// The edges' label.
    pub label: usize,
    /// The labels of their ends.
    pub ends: [usize; 2],
    /// Any of these makes an edge.
    pub links: Vec<BoundLink>,
}

/// One link.
#[derive(Debug)]
pub struct BoundLink {
    /// As it is written.
    pub written: Link,
    pub(crate) sides: [BoundSide; 2],
}

#[derive(Debug, PartialEq)]
pub(crate) struct BoundSide {
    /// Each value, and whether it is a list of which any item may match.
    pub values: Vec<(Expr, bool)>,
    pub condition: Option<Expr>,
}

pub(super) fn resolve_all(
    spec: &MappingSpec,
    labels: &[Label],
    mappings: &[BoundMapping],
    state: &SessionState,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<LinkSet> {
    let mut sets: Vec<LinkSet> = Vec::new();
    // A mistake elsewhere may be why a property seems to be missing.
    for written in spec.links.iter().take(if diagnostics.is_empty() { usize::MAX } else { 0 }) {
        let Some(label) = labels.iter().position(|label| label.name == written.label.as_str())
        else {
            continue;
        };
        if !labels[label].mappings.is_empty() {
            let message = format!("`{}` labels both a <Link> and a <Mapping>", written.label);
            diagnostics
                .push(written.label.span().diagnostic(message, "give one of them another label"));
        }
        let is_made = |side: &LinkSide| {
            labels.iter().any(|label| label.name == side.label.as_str() && label.is_made())
        };
        if may_gain_labels(mappings, true) && !written.sides.iter().all(is_made) {
            continue;
        }
        let [Some(from), Some(to)] =
            written.sides.each_ref().map(|side| bind(side, labels, state, diagnostics))
        else {
            continue;
        };
        if from.1.values.len() != to.1.values.len() {
            let message = format!(
                "<From> has {} values, but <To> has {}",
                from.1.values.len(),
                to.1.values.len()
            );
            diagnostics.push(
                written.span.diagnostic(message, "give both the same values, in the same order"),
            );
        }
        let ends = [from.0, to.0];
        let link = BoundLink { written: written.clone(), sides: [from.1, to.1] };
        match sets.iter_mut().find(|set| (set.label, set.ends) == (label, ends)) {
            Some(set) => set.links.push(link),
            None => sets.push(LinkSet { label, ends, links: vec![link] }),
        }
    }
    sets
}

fn bind(
    side: &LinkSide,
    labels: &[Label],
    state: &SessionState,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<(usize, BoundSide)> {
    let written = (&side.label, &side.values, side.condition.as_ref());
    let Selection { label, values, condition } =
        Selection::bind("a link", written, labels, state, diagnostics)?;
    let values =
        values.into_iter().map(|value| (value.expr, matches!(value.data_type, DataType::List(_))));
    Some((label, BoundSide { values: values.collect(), condition }))
}
