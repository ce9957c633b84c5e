//! A random mapping over two random tables: `t` as CSV and `p` as Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::support::{Project, edge, node, parquet_bytes};

pub const SOURCES: [&str; 2] = ["t", "p"];
pub const NODE_LABELS: [(&str, usize); 2] = [("A", 1), ("B", 2)];
pub const EDGE_LABELS: [(&str, usize); 2] = [("E", 0), ("F", 1)];
pub const PROPERTIES: [&str; 2] = ["num", "text"];

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Int(i64),
    Text(String),
}

pub struct Row {
    pub a: Option<String>,
    pub b: Option<String>,
    pub n: Option<i64>,
    pub tags: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Term {
    A,
    B,
    N,
    UpperB,
    Tag,
    RowId,
}

#[derive(Debug, Clone, Copy)]
pub enum Condition {
    Always,
    Positive,
    HasB,
    PositiveAndHasB,
}

pub struct Mapping {
    pub source: usize,
    pub label: &'static str,
    pub key: Vec<Term>,
    /// For an edge, each end's label and key.
    pub ends: Vec<(&'static str, Vec<Term>)>,
    pub dangling: &'static str,
    /// One for each of [`PROPERTIES`].
    pub properties: [Option<Term>; 2],
    pub extra_label: Option<Term>,
    pub condition: Condition,
}

pub struct Case {
    pub tables: [Vec<Row>; 2],
    pub mappings: Vec<Mapping>,
    /// By label and property.
    pub rules: Vec<(&'static str, &'static str, &'static str)>,
}

impl Term {
    fn sql(self) -> &'static str {
        match self {
            Term::A => "a",
            Term::B => "b",
            Term::N => "n",
            Term::UpperB => "upper(b)",
            Term::Tag => "unnest(string_to_array(tags, ';'))",
            Term::RowId => "row_id()",
        }
    }
}

fn pick<T: Copy>(rng: &mut StdRng, options: &[T]) -> T {
    *options.choose(rng).unwrap()
}

impl Row {
    pub fn random(rng: &mut StdRng) -> Self {
        let text = |rng: &mut StdRng, options: &[&str]| {
            rng.random_bool(0.85).then(|| pick(rng, options).to_owned())
        };
        Row {
            a: text(rng, &["1", "2", "01", "12", "-1", "NA", "x,\"y\"\nz"]),
            b: text(rng, &["1", "2", "x", "X", "é", "23"]),
            n: rng.random_bool(0.85).then(|| rng.random_range(-2..13)),
            tags: text(rng, &["1", "x;1", "2;2;x", "12;NA"]),
        }
    }
}

pub fn csv_file(rows: &[Row]) -> Vec<u8> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(["a", "b", "n", "tags"]).unwrap();
    rows.iter().for_each(|row| csv.serialize((&row.a, &row.b, row.n, &row.tags)).unwrap());
    csv.into_inner().unwrap()
}

pub fn parquet_file(rows: &[Row]) -> Vec<u8> {
    let text = |column: fn(&Row) -> &Option<String>| {
        Arc::new(rows.iter().map(|row| column(row).clone()).collect::<StringArray>()) as ArrayRef
    };
    let numbers = Arc::new(rows.iter().map(|row| row.n).collect::<Int64Array>());
    let batch = RecordBatch::try_from_iter([
        ("a", text(|row| &row.a)),
        ("b", text(|row| &row.b)),
        ("n", numbers),
        ("tags", text(|row| &row.tags)),
    ]);
    parquet_bytes(&[batch.unwrap()])
}

impl Case {
    pub fn random(rng: &mut StdRng) -> Self {
        let tables =
            [0, 1].map(|_| (0..rng.random_range(1..50)).map(|_| Row::random(rng)).collect());
        let key = |rng: &mut StdRng, length| {
            (0..length)
                .map(|_| pick(rng, &[Term::A, Term::A, Term::B, Term::N, Term::UpperB, Term::Tag]))
                .collect::<Vec<_>>()
        };
        let mut mappings: Vec<Mapping> = Vec::new();
        for index in 0..rng.random_range(4..10) {
            let is_edge = index >= 2 && rng.random_bool(0.6);
            let (label, key_length) = NODE_LABELS
                .get(index)
                .copied()
                .unwrap_or_else(|| pick(rng, if is_edge { &EDGE_LABELS } else { &NODE_LABELS }));
            let mut end = || {
                // Borrowing a node mapping's key gives ends that the planner can prove, and near misses.
                let like = pick(
                    rng,
                    &mappings
                        .iter()
                        .filter(|each| each.ends.is_empty() && !each.key.is_empty())
                        .collect::<Vec<_>>(),
                );
                (like.label, if rng.random() { like.key.clone() } else { key(rng, like.key.len()) })
            };
            let ends = if is_edge { vec![end(), end()] } else { Vec::new() };
            let keyless = index >= 2 && rng.random_bool(0.15);
            mappings.push(Mapping {
                source: rng.random_range(0..2),
                label,
                key: key(rng, if keyless { 0 } else { key_length }),
                ends,
                dangling: if rng.random_bool(0.04) {
                    "fail"
                } else {
                    pick(rng, &["drop", "drop", "keep", "create"])
                },
                properties: [
                    pick(rng, &[None, Some(Term::N), Some(Term::RowId)]),
                    pick(rng, &[None, Some(Term::A), Some(Term::UpperB), Some(Term::Tag)]),
                ],
                extra_label: pick(rng, &[None, None, Some(Term::B)]).filter(|_| !is_edge),
                condition: pick(
                    rng,
                    &[
                        Condition::Always,
                        Condition::Always,
                        Condition::Positive,
                        Condition::HasB,
                        Condition::PositiveAndHasB,
                    ],
                ),
            });
        }
        let mut rules = Vec::new();
        for (label, _) in NODE_LABELS.into_iter().chain(EDGE_LABELS) {
            let choices: [&[&str]; 2] = [
                &["first", "last", "min", "max", "sum", "count", "list", "set"],
                &["first", "last", "count", "list", "set"],
            ];
            for index in (0..2).filter(|&index| {
                mappings.iter().any(|each| each.label == label && each.properties[index].is_some())
            }) {
                rules.push((
                    label,
                    PROPERTIES[index],
                    if rng.random_bool(0.02) { "fail" } else { pick(rng, choices[index]) },
                ));
            }
        }
        Self { tables, mappings, rules }
    }

    pub fn project(&self) -> Project {
        let sources = r#"<Source name="t" path="t.csv"><Column name="n" type="int"/></Source><Source name="p" path="p.parquet"/>"#;
        Project::new(&[&format!("{sources}{}", self.xml())])
            .file("t.csv", csv_file(&self.tables[0]))
            .file("p.parquet", parquet_file(&self.tables[1]))
    }

    /// Its merge rules and its mappings.
    pub fn xml(&self) -> String {
        let mut xml = String::new();
        xml.extend(self.rules.iter().map(|(label, property, rule)| {
            format!("\n<Merge label=\"{label}\" property=\"{property}\" rule=\"{rule}\"/>")
        }));
        let key = |key: &[Term]| {
            key.iter()
                .enumerate()
                .map(|(index, term)| format!("{} AS k{index}", term.sql()))
                .collect::<Vec<_>>()
                .join(", ")
        };
        for mapping in &self.mappings {
            let start = match &mapping.ends[..] {
                [from, to] => edge(mapping.label, (from.0, &key(&from.1)), (to.0, &key(&to.1)))
                    .key(&key(&mapping.key))
                    .dangling(mapping.dangling),
                _ => node(mapping.label, &key(&mapping.key)),
            };
            let properties = mapping
                .properties
                .iter()
                .zip(PROPERTIES)
                .filter_map(|(term, name)| Some(format!("{} AS {name}", (*term)?.sql())));
            let condition = match mapping.condition {
                Condition::Always => "",
                Condition::Positive => "n > 0",
                Condition::HasB => "b IS NOT NULL",
                Condition::PositiveAndHasB => "n > 0 AND b IS NOT NULL",
            };
            let written = start
                .of(SOURCES[mapping.source])
                .with(&properties.collect::<Vec<_>>().join(", "))
                .when(condition);
            xml += &format!(
                "\n{}",
                written.map("extra_labels", mapping.extra_label.map_or("", Term::sql))
            );
        }
        xml
    }
}
