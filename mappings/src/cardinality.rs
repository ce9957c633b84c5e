//! How many edges of one kind a node may have.

use std::fmt;

use super::diagnostic::Diagnostic;
use super::xml::Element;

/// The attributes that state it, for the from and the to end.
pub(crate) const ATTRIBUTES: [&str; 2] = ["from_cardinality", "to_cardinality"];

/// The least and the most edges that each node at one end has, written as `(0,1)` or `(1,n)`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Cardinality {
    /// Above 0, every node takes part.
    pub least: u32,
    /// `None` for any number, which is the default.
    pub most: Option<u32>,
}

impl Cardinality {
    /// With at least one edge or none, and at most one or any number.
    pub fn new(is_total: bool, is_single: bool) -> Self {
        Self { least: is_total.into(), most: is_single.then_some(1) }
    }

    /// The strictest that allows all that either does.
    pub fn looser(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            most: self.most.zip(other.most).map(|(a, b)| a.max(b)),
        }
    }

    pub(crate) fn read(
        element: &Element,
        end: usize,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Self> {
        let text = element.get(ATTRIBUTES[end])?;
        let read = || {
            let (least, most) =
                text.trim().strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
            let most = match most.trim() {
                "n" | "N" | "m" | "M" | "*" => None,
                number => Some(number.parse().ok()?),
            };
            let least = least.trim().parse().ok()?;
            most.is_none_or(|most| least <= most).then_some(Self { least, most })
        };
        read().or_else(|| {
            let help = "write the least and the most edges of a node, as in (0,1), (1,1) or (1,n)";
            diagnostics
                .push(text.span().diagnostic(format!("`{text}` is not a cardinality"), help));
            None
        })
    }
}

impl fmt::Display for Cardinality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{})", self.least, self.most.map_or("n".into(), |most| most.to_string()))
    }
}
