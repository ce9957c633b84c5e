//! Reads nodes and edges as text, and chooses the caption of each.

use datafusion::arrow::array::{Array, RecordBatch};
use table2graph_planner::names::URI;

use super::markup::short;
use crate::common::failure::Result;
use crate::common::output::texts;
use crate::graph::lookup::{Lookup, Part, SortedUris, Uri, UriMap, uri_hex, uris};

/// These keep a page small, whatever the graph holds.
const MAX_VALUE_CHARACTERS: usize = 300;
const MAX_ELEMENT_BYTES: usize = 2000;

/// Properties' names, in lower case and without punctuation.
const WHOLE_NAMES: [&str; 3] = ["name", "fullname", "displayname"];
const GIVEN_NAMES: [&str; 5] = ["firstname", "givenname", "forename", "fname", "given"];
const FAMILY_NAMES: [&str; 5] = ["lastname", "familyname", "surname", "lname", "family"];

/// A node's part and URI.
pub(crate) type Node = (usize, Uri);

/// A node or an edge, as text.
#[derive(Clone)]
pub(crate) struct Element {
    pub part: usize,
    /// Empty if it has nothing but its label.
    pub caption: String,
    pub properties: Vec<(String, String)>,
}

pub(super) fn of_part(nodes: &[Node], part: usize) -> SortedUris {
    nodes.iter().filter(|node| node.0 == part).map(|node| node.1).collect()
}

/// The end of a kept dangling edge is no node, and is shown as such.
pub(super) fn read_nodes(lookup: &Lookup<'_>, nodes: &[Node]) -> Result<Vec<Element>> {
    let mut found = UriMap::default();
    for part in lookup.node_parts() {
        let columns = lookup.parts[part].columns();
        lookup.find(part, URI, &of_part(nodes, part), &columns, &mut |batch| {
            for (row, uri) in uris(&batch, URI)?.enumerate() {
                let mut node = element(lookup, part, &batch, row)?;
                node.properties.push((URI.to_owned(), uri_hex(uri)));
                found.insert(uri, node);
            }
            Ok(true)
        })?;
    }
    let missing = |&(part, uri): &Node| Element {
        part,
        caption: "(no such node)".into(),
        properties: vec![(URI.to_owned(), uri_hex(uri))],
    };
    Ok(nodes.iter().map(|node| found.remove(&node.1).unwrap_or_else(|| missing(node))).collect())
}

pub(super) fn element(
    lookup: &Lookup<'_>,
    part: usize,
    batch: &RecordBatch,
    row: usize,
) -> Result<Element> {
    let own = &lookup.parts[part];
    let mut properties = Vec::new();
    let mut bytes = 0;
    let columns = own.columns().into_iter();
    let mut present =
        columns.filter(|name| batch[name].logical_nulls().is_none_or(|nulls| nulls.is_valid(row)));
    while bytes < MAX_ELEMENT_BYTES
        && let Some(name) = present.next()
    {
        let value = short(texts(&batch[name].slice(row, 1))?.value(0), MAX_VALUE_CHARACTERS);
        bytes += name.len() + value.len() + 24;
        properties.push((name.to_owned(), value));
    }
    let caption = caption(own, &properties);
    let more = present.count();
    properties.extend((more > 0).then(|| ("…".to_owned(), format!("{more} more"))));
    Ok(Element { part, caption, properties })
}

/// Its own name comes before a title, which may be a job's. A title comes before the name of something else.
fn caption(part: &Part<'_>, properties: &[(String, String)]) -> String {
    let plain = |name: &str| name.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
    let value = |is_chosen: &dyn Fn(&str) -> bool| {
        let mut filled = properties.iter().filter(|(_, value)| !value.trim().is_empty());
        filled.find(|(name, _)| is_chosen(&plain(name))).map(|(_, value)| value.clone())
    };
    let label = plain(part.label());
    let label = label.strip_suffix('s').unwrap_or(&label);
    // A property may repeat its label, as `customer_name` does.
    let own =
        |names: &[&str]| value(&|name| names.contains(&name.strip_prefix(label).unwrap_or(name)));
    let joined = |values: Vec<String>| Some(values.join(" ")).filter(|text| !text.is_empty());
    let key =
        properties.iter().filter(|(name, _)| part.entry.key.iter().any(|key| &key.name == name));
    own(&WHOLE_NAMES)
        .or_else(|| {
            joined(
                [&GIVEN_NAMES, &FAMILY_NAMES].into_iter().filter_map(|names| own(names)).collect(),
            )
        })
        .or_else(|| own(&["title"]))
        .or_else(|| value(&|name| name.ends_with("name")))
        .or_else(|| own(&["", "s"]))
        .or_else(|| joined(key.take(2).map(|(_, value)| value.clone()).collect()))
        .unwrap_or_default()
}
