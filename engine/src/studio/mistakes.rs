//! Finds the element, and the attribute, that each of a preview's failures is about.

use serde::Serialize;
use table2graph_mappings::document::Node;
use table2graph_mappings::{Diagnostic, without_passwords};

use crate::common::error::Error;
use crate::common::failure::{Failure, FailureKind};

#[derive(Serialize, PartialEq)]
pub(super) struct Mistake {
    /// Empty if no element is to blame.
    path: Vec<usize>,
    attribute: Option<String>,
    message: String,
    help: String,
}

type Place = (Vec<usize>, Option<String>);

impl Mistake {
    fn new((path, attribute): Place, message: String, help: &str) -> Self {
        Self {
            path,
            attribute,
            message: without_passwords(message),
            help: without_passwords(help.into()),
        }
    }

    /// `root` is that of the text which failed, if it is well formed.
    pub fn all_in(failure: &Failure, root: Option<&Node>) -> Vec<Self> {
        let FailureKind::Mapping(Some(all)) = &failure.kind else {
            let message = Error::from(Failure { help: None, ..failure.clone() }).to_string();
            let place = root.and_then(|root| rule_named_in(&message, root)).unwrap_or_default();
            return vec![Self::new(place, message, failure.help.as_deref().unwrap_or_default())];
        };
        let mistake = |Diagnostic { span, message, help }: &Diagnostic| match root {
            Some(root) => {
                let (path, attribute) = root.locate(span.start());
                Self::new((path, attribute.map(str::to_owned)), message.clone(), help)
            }
            None => {
                Self::new(Place::default(), format!("{}: {message}", all.files.place(*span)), help)
            }
        };
        Diagnostic::distinct(&all.diagnostics).into_iter().map(mistake).collect()
    }

    /// A bad row of a source that does not skip them. Its reason names the column or the expression at fault.
    pub fn bad_row(source: &str, line: &str, reason: &str, root: &Node) -> Self {
        let is_own = |name: &str, attribute: &str, node: &Node| {
            node.name.as_deref() == Some(name) && node.get(attribute) == Some(source)
        };
        let subject = reason.split('`').nth(1).unwrap_or_default();
        let column = find(root, &|parent, node| {
            is_own("Source", "name", parent) && node.get("name") == Some(subject)
        });
        let has_expression = |node: &Node| reason.starts_with('`') && node.text.contains(subject);
        let map = || {
            find(root, &|parent, node| is_own("Mapping", "source", parent) && has_expression(node))
        };
        let whole = || find(root, &|_, node| is_own("Source", "name", node));
        let place = match column {
            Some(path) => (path, Some("type".to_owned())),
            None => (map().or_else(whole).unwrap_or_default(), None),
        };
        let help = "a build stops here; correct this, or let the table skip its bad rows";
        Self::new(place, format!("`{source}`, line {line}: {reason}"), help)
    }

    pub fn has_place_of(&self, other: &Self) -> bool {
        (&self.path, &self.attribute) == (&other.path, &other.attribute)
    }
}

/// The merge rule or the dangling policy `fail`, whose label and property a failure names.
fn rule_named_in(message: &str, root: &Node) -> Option<Place> {
    let is_named = |name: &str| {
        message.contains(&format!("`{}`", name.trim())) || message.contains(&format!(".{name}`"))
    };
    let is_rule = |_: &Node, node: &Node| {
        node.get("rule") == Some("fail")
            && ["label", "property"].iter().all(|name| node.get(name).is_none_or(is_named))
    };
    let is_policy = |_: &Node, node: &Node| {
        let is_own_label =
            |map: &Node| map.get("name") == Some("edge_type_label") && is_named(&map.text);
        node.get("dangling").or(root.get("dangling")) == Some("fail")
            && node.children.iter().any(is_own_label)
    };
    let policy = find(root, &is_policy).map(|path| (path, Some("dangling".to_owned())));
    policy.or_else(|| find(root, &is_rule).map(|path| (path, Some("rule".to_owned()))))
}

/// The path of the first node that passes a test, which is given its parent too.
fn find(parent: &Node, test: &dyn Fn(&Node, &Node) -> bool) -> Option<Vec<usize>> {
    parent.children.iter().enumerate().find_map(|(position, child)| {
        let below = if test(parent, child) { Vec::new() } else { find(child, test)? };
        Some([vec![position], below].concat())
    })
}
