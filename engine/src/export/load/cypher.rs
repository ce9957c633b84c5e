//! The statements that write and remove elements. Values are parameters, and names are quoted.
//!
//! Each takes the list `$rows` and returns its `count` of the rows that it acted on. A node's row is its URI,
//! its properties and its extra labels. An edge's row is its two ends and its properties.

use std::collections::BTreeSet;

use super::model::{LabelNames, Table};
use crate::export::neo4j_schema::name_in_cypher;

/// It is valid from Neo4j 5.26 on.
pub(super) const DYNAMIC_LABELS: &str = "EXPLAIN MATCH (n) SET n:$($labels)";

pub(super) const DELETE_EDGES_BY_ID: &str =
    "UNWIND $rows AS id MATCH ()-[r]->() WHERE elementId(r) = id DELETE r RETURN count(*) AS count";

/// The graph's own relationships go first, so any that a node still has are somebody else's.
const DELETE_NODES: &str = "WITH n, COUNT { (n)--() } AS degree DETACH DELETE n \
    RETURN count(*) AS count, sum(degree) AS detached";

/// A pattern for any of some labels or types.
pub(super) fn any_of<'a>(labels: impl IntoIterator<Item = &'a String>) -> String {
    Vec::from_iter(labels.into_iter().map(|label| name_in_cypher(label))).join("|")
}

/// The entries of a map of a table's properties. `absent` ones are null, which removes them.
fn entries(table: &Table, absent: &BTreeSet<String>) -> Vec<String> {
    let names = &table.properties.names;
    let first = if table.is_edge { 2 } else { 1 };
    let own = (first..).zip(names).map(|(at, name)| format!("{}: row[{at}]", name_in_cypher(name)));
    let absent = absent.iter().filter(|name| !names.contains(name));
    own.chain(absent.map(|name| format!("{}: null", name_in_cypher(name)))).collect()
}

fn extra_labels(table: &Table) -> String {
    format!("row[{}]", 1 + table.properties.names.len())
}

/// It also returns the new nodes' `ids`, in the order of the rows.
pub(super) fn create_nodes(table: &Table, names: &LabelNames) -> String {
    let label = name_in_cypher(&table.label);
    let entries =
        [vec!["_uri: row[0]".to_owned()], entries(table, &BTreeSet::new())].concat().join(", ");
    let labels = match names.extra_labels.is_empty() {
        true => String::new(),
        false => format!(" SET n:$({})", extra_labels(table)),
    };
    format!(
        "UNWIND $rows AS row CREATE (n:{label} {{{entries}}}){labels} \
        RETURN count(*) AS count, collect(elementId(n)) AS ids"
    )
}

/// It takes the label's extra labels, past and present, as `$labels`.
pub(super) fn merge_nodes(table: &Table, names: &LabelNames) -> String {
    let label = name_in_cypher(&table.label);
    let entries = entries(table, &names.properties).join(", ");
    let own = extra_labels(table);
    let labels = match names.extra_labels.is_empty() {
        true => String::new(),
        false => format!(
            " WITH n, row, [label IN labels(n) WHERE label IN $labels AND NOT label IN {own}] AS stale \
            REMOVE n:$(stale) SET n:$({own})"
        ),
    };
    format!(
        "UNWIND $rows AS row MERGE (n:{label} {{_uri: row[0]}}) SET n += {{{entries}}}{labels} \
        RETURN count(*) AS count"
    )
}

pub(super) fn delete_nodes(table: &Table) -> String {
    format!(
        "UNWIND $rows AS row MATCH (n:{} {{_uri: row[0]}}) {DELETE_NODES}",
        name_in_cypher(&table.label)
    )
}

pub(super) fn delete_nodes_by_id() -> String {
    format!("UNWIND $rows AS id MATCH (n) WHERE elementId(n) = id {DELETE_NODES}")
}

/// Finds `a` and `b`, each by its element id or else by its URI.
fn match_ends(ends: &[String; 2], by_id: [bool; 2]) -> String {
    let [from, to] = [("a", 0), ("b", 1)].map(|(node, end)| {
        let label = name_in_cypher(&ends[end]);
        match by_id[end] {
            true => format!("MATCH ({node}:{label}) WHERE elementId({node}) = row[{end}]"),
            false => format!("MATCH ({node}:{label} {{_uri: row[{end}]}})"),
        }
    });
    format!("UNWIND $rows AS row {from} {to}")
}

pub(super) fn create_edges(table: &Table, ends: &[String; 2], by_id: [bool; 2]) -> String {
    let (ends, label) = (match_ends(ends, by_id), name_in_cypher(&table.label));
    let entries = entries(table, &BTreeSet::new()).join(", ");
    format!("{ends} CREATE (a)-[:{label} {{{entries}}}]->(b) RETURN count(*) AS count")
}

/// Finds `r` by its ends and its key, any value of which may be null.
fn match_edges(table: &Table, ends: &[String; 2]) -> String {
    let key = (2..).zip(&table.properties.names[..table.key_length]).map(|(at, name)| {
        let name = name_in_cypher(name);
        format!("(r.{name} = row[{at}] OR r.{name} IS NULL AND row[{at}] IS NULL)")
    });
    let tests = Vec::from_iter(["true".to_owned()].into_iter().chain(key)).join(" AND ");
    let (ends, label) = (match_ends(ends, [false; 2]), name_in_cypher(&table.label));
    // Without the `WITH`, a planner that has no statistics yet may scan all relationships for each row.
    format!("{ends} WITH DISTINCT a, b, row MATCH (a)-[r:{label}]->(b) WHERE {tests}")
}

pub(super) fn update_edges(table: &Table, ends: &[String; 2], names: &LabelNames) -> String {
    let entries = entries(table, &names.properties).join(", ");
    format!("{} SET r += {{{entries}}} RETURN count(*) AS count", match_edges(table, ends))
}

pub(super) fn delete_edges(table: &Table, ends: &[String; 2]) -> String {
    format!("{} DELETE r RETURN count(*) AS count", match_edges(table, ends))
}
