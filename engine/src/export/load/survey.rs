//! Compares what a server holds with a graph, by a fingerprint of each element.
//!
//! The graph's fingerprints are held in memory while the server's elements stream past. If they do not fit,
//! each of several passes takes a range of URIs.

use std::collections::HashMap;
use std::ops::Range;

use neo4rs::{BoltType, Query};

use super::cypher::any_of;
use super::model::{Model, Names, Table};
use super::server::{Server, field};
use super::values::{Fingerprint, parse_uri, uri_text};
use crate::common::failure::Result;
use crate::common::uri_set::UriPositions;
use crate::exec::staging::uris;
use crate::export::neo4j_schema::name_in_cypher;

/// About what an element takes during a pass, in the graph or on the server.
const ELEMENT_BYTES: usize = 160;
/// A pass takes a range of the values of a URI's first byte.
const MAX_PASSES: usize = 256;

/// What a server has of one of a graph's elements.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Presence {
    Missing,
    /// It has other properties or labels.
    Differs,
    Equal,
}

/// How a server differs from a graph.
pub(super) struct Survey {
    /// By part, and by row in the order of [`Model::batches`].
    pub presence: Vec<Vec<Presence>>,
    /// The server's elements that the graph lacks.
    pub stale: u64,
}

impl Survey {
    pub fn count(&self, presence: Presence) -> u64 {
        self.presence.iter().flatten().filter(|&&own| own == presence).count() as u64
    }
}

/// The graph's elements in one pass.
#[derive(Default)]
struct Expected {
    /// Nodes' URIs, or fingerprints of edges' types, ends and keys.
    keys: Vec<[u8; 16]>,
    /// Fingerprints of their properties and labels.
    contents: Vec<[u8; 16]>,
    /// Each one's part and row.
    places: Vec<(usize, usize)>,
}

/// The server's elements in one pass.
struct Seen {
    /// By expected element.
    presence: Vec<Presence>,
    stale: Vec<String>,
}

pub(super) struct Surveyor<'a> {
    pub server: &'a Server,
    pub model: &'a Model<'a>,
    /// All that belong to the graph on the server, past and present.
    pub names: &'a Names,
    pub memory_bytes: usize,
}

/// Takes the element ids of stale relationships, or else of nodes.
type TakeStale<'a> = &'a mut dyn FnMut(bool, Vec<String>) -> Result<()>;

impl Surveyor<'_> {
    /// Gives `take_stale` all the relationships before any node.
    pub fn run(&self, take_stale: TakeStale<'_>) -> Result<Survey> {
        let presence =
            self.model.parts.iter().map(|part| vec![Presence::Missing; part.rows() as usize]);
        let mut survey = Survey { presence: presence.collect(), stale: 0 };
        if !has_loaded_nodes(self.server, self.names.nodes.keys())? {
            return Ok(survey);
        }
        self.server.reporter.begin("comparing with the server");
        for (are_edges, labels) in [(true, &self.names.edges), (false, &self.names.nodes)] {
            let counts = labels.keys().map(|label| count_on_server(self.server, label, are_edges));
            let on_server: u64 = counts.sum::<Result<_>>()?;
            let parts = self.model.parts.iter().filter(|part| part.table.is_edge == are_edges);
            let count = on_server.max(parts.map(|part| part.rows()).sum()) as usize;
            let passes = (count * ELEMENT_BYTES).div_ceil(self.memory_bytes).clamp(1, MAX_PASSES);
            for pass in (0..passes).filter(|_| on_server > 0) {
                let bytes = pass * MAX_PASSES / passes..(pass + 1) * MAX_PASSES / passes;
                let expected = self.expected(are_edges, &bytes)?;
                let Seen { presence, stale } =
                    self.seen(are_edges, &bytes, &expected, 0.5 / on_server as f64)?;
                for (&(part, row), presence) in expected.places.iter().zip(presence) {
                    survey.presence[part][row] = presence;
                }
                survey.stale += stale.len() as u64;
                take_stale(are_edges, stale)?;
            }
        }
        Ok(survey)
    }

    /// The nodes whose URIs, or the edges whose first ends' URIs, start with some `bytes`.
    fn expected(&self, are_edges: bool, bytes: &Range<usize>) -> Result<Expected> {
        let mut expected = Expected::default();
        let mut fingerprint = Fingerprint::default();
        let parts = self.model.parts.iter().enumerate();
        for (index, part) in parts.filter(|each| each.1.table.is_edge == are_edges) {
            let table = &part.table;
            let mut first_row = 0;
            for batch in self.model.batches(part) {
                let batch = self.model.converted(part, &batch?, false)?;
                let values = table.values(&batch)?;
                let leading = uris(&batch, usize::from(are_edges));
                for row in (0..batch.num_rows())
                    .filter(|&row| bytes.contains(&usize::from(leading[row][0])))
                {
                    let properties = table.properties.names.iter().zip(&values);
                    let properties = properties.map(|(name, values)| (name.as_str(), &values[row]));
                    if are_edges {
                        let ends = [leading[row], uris(&batch, 2)[row]].map(uri_text);
                        let key = properties.clone().take(table.key_length);
                        expected.keys.push(fingerprint.of_edge(
                            &table.label,
                            [&ends[0], &ends[1]],
                            key,
                        ));
                    } else {
                        expected.keys.push(leading[row]);
                    }
                    let extra = table.extra_labels(&batch, row);
                    let labels = extra.iter().chain([&table.label]).map(String::as_str);
                    expected.contents.push(fingerprint.of_content(labels, properties));
                    expected.places.push((index, first_row + row));
                }
                first_row += batch.num_rows();
            }
        }
        Ok(expected)
    }

    fn seen(
        &self,
        are_edges: bool,
        bytes: &Range<usize>,
        expected: &Expected,
        row_share: f64,
    ) -> Result<Seen> {
        let labels = any_of(self.names.nodes.keys());
        let text = match are_edges {
            true => format!(
                "MATCH (a)-[r:{}]->(b) WHERE a:{labels} AND b:{labels} AND a._uri >= $low AND a._uri < $high \
                AND b._uri STARTS WITH '' \
                RETURN elementId(r) AS id, a._uri AS uri, b._uri AS to, [type(r)] AS labels, properties(r) AS properties",
                any_of(self.names.edges.keys())
            ),
            false => format!(
                "MATCH (n:{labels}) WHERE n._uri >= $low AND n._uri < $high \
                RETURN elementId(n) AS id, n._uri AS uri, labels(n) AS labels, properties(n) AS properties"
            ),
        };
        let bound =
            |byte: usize| if byte < MAX_PASSES { format!("{byte:02x}") } else { "g".to_owned() };
        let query =
            Query::from(text).param("low", bound(bytes.start)).param("high", bound(bytes.end));
        let positions = UriPositions::new(&expected.keys);
        let find = |key: [u8; 16]| {
            positions.find(&[key]).next().flatten().map(|position| position as usize)
        };
        let start =
            || Seen { presence: vec![Presence::Missing; expected.keys.len()], stale: Vec::new() };
        let tables: HashMap<&str, &Table> =
            self.model.parts.iter().map(|part| (part.table.label.as_str(), &*part.table)).collect();
        self.server.fold(&query, start, |seen, row| {
            self.server.reporter.advance(row_share);
            let labels: Vec<&str> = field(row, "labels")?;
            let properties: HashMap<&str, BoltType> = field(row, "properties")?;
            let first: &str = field(row, "uri")?;
            let second = if are_edges { field(row, "to")? } else { first };
            // Another tool may have a property `_uri` too.
            let Some(uri) = parse_uri(second).and(parse_uri(first)) else { return Ok(()) };
            let mut fingerprint = Fingerprint::default();
            let key = match are_edges {
                false => Some(uri),
                true => labels.first().and_then(|label| tables.get(label)).map(|table| {
                    let names = &table.properties.names[..table.key_length];
                    let key = names
                        .iter()
                        .filter_map(|name| Some((name.as_str(), properties.get(name.as_str())?)));
                    fingerprint.of_edge(&table.label, [first, second], key)
                }),
            };
            let Some(position) =
                key.and_then(find).filter(|&at| seen.presence[at] == Presence::Missing)
            else {
                seen.stale.push(field(row, "id")?);
                return Ok(());
            };
            // The labels and properties that others have added do not count.
            let table = &self.model.parts[expected.places[position].0].table;
            let names = self.names.of(table);
            let labels = labels
                .into_iter()
                .filter(|&label| label == table.label || names.extra_labels.contains(label));
            let properties = properties.iter().map(|(name, value)| (*name, value));
            let content = fingerprint
                .of_content(labels, properties.filter(|own| names.properties.contains(own.0)));
            let is_equal = content == expected.contents[position];
            seen.presence[position] = if is_equal { Presence::Equal } else { Presence::Differs };
            Ok(())
        })
    }
}

/// Whether the server has a node with a URI under one of some labels.
pub(super) fn has_loaded_nodes<'a>(
    server: &Server,
    labels: impl Iterator<Item = &'a String>,
) -> Result<bool> {
    let labels = any_of(labels);
    if labels.is_empty() {
        return Ok(false);
    }
    Ok(!server
        .run(format!("MATCH (n:{labels}) WHERE n._uri IS NOT NULL RETURN 1 LIMIT 1"))?
        .is_empty())
}

/// All the elements of a label, whoever made them. The server keeps this count, and reads none of them.
pub(super) fn count_on_server(server: &Server, label: &str, is_edge: bool) -> Result<u64> {
    let label = name_in_cypher(label);
    let pattern = if is_edge { format!("()-[x:{label}]->()") } else { format!("(x:{label})") };
    server.count(format!("MATCH {pattern} RETURN count(x) AS count"))
}
