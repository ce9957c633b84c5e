//! The `<Link>` element: edges between nodes whose properties are equal.

use super::diagnostic::{Diagnostic, Span};
use super::text::Text;
use super::xml::Element;

const DEFAULT_MAX_PAIRS: u32 = 1000;

/// An edge from each node of one label to each of another that has the same values.
#[derive(Debug, Clone)]
pub struct Link {
    /// Its tag.
    pub span: Span,
    /// The edges' label.
    pub label: Text,
    /// The from side, then the to side.
    pub sides: [LinkSide; 2],
    /// A value that would give more edges than this gives none, and is reported.
    pub max_pairs: u32,
}

/// The nodes at one end of a link.
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct LinkSide {
    /// Their label.
    pub label: Text,
    /// A select list over their merged properties.
    pub values: Text,
    /// A predicate that chooses among them.
    pub condition: Option<Text>,
}

impl Link {
    pub(crate) const SIDES: [&str; 2] = ["From", "To"];

    pub(crate) fn read(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<Self> {
        element.allow_attributes(&["label", "max_pairs"], diagnostics);
        element.allow_children(&Self::SIDES, diagnostics);
        let max_pairs = element.get("max_pairs").map_or(DEFAULT_MAX_PAIRS, |text| {
            text.trim().parse().ok().filter(|&count| count > 0).unwrap_or_else(|| {
                let help = "give the most edges that one value may make, such as 1000";
                diagnostics.push(
                    text.span().diagnostic(format!("`{text}` is not a number of pairs"), help),
                );
                0
            })
        });
        let [from, to] = Self::SIDES.map(|name| {
            let help = format!("write <{name} label=\"Person\">phone</{name}>");
            let [side] = element.children_named(name).collect::<Vec<_>>()[..] else {
                diagnostics.push(
                    element.span().diagnostic(format!("<Link> needs exactly one <{name}>"), help),
                );
                return None;
            };
            side.allow_attributes(&["label", "condition"], diagnostics);
            let values = side.only_text(diagnostics);
            if values.is_empty() {
                diagnostics
                    .push(side.span().diagnostic(format!("<{name}> names no property"), help));
                return None;
            }
            let condition = side.get("condition").filter(|text| !text.trim().is_empty()).cloned();
            Some(LinkSide { label: side.require("label", diagnostics)?.clone(), values, condition })
        });
        let label = element.require("label", diagnostics)?.clone();
        Some(Self { span: element.span(), label, sides: [from?, to?], max_pairs })
    }
}
