//! Random patterns on random graphs, against the same joins in SQLite.

use rand::prelude::*;

use super::Both;
use crate::support::*;

const NODES: [&str; 2] = ["A", "B"];
const EDGES: [&str; 2] = ["X", "Y"];

/// The graph as CSV files and a mapping, and as the tables `n` and `e`.
fn graph(random: &mut StdRng) -> (Project, rusqlite::Connection) {
    let database = rusqlite::Connection::open_in_memory().unwrap();
    let mut nodes = "label,id,v\n".to_owned();
    let mut edges = "label,id,a,b\n".to_owned();
    let mut sql = "CREATE TABLE n (label, id, v); CREATE TABLE e (label, id, a, b);".to_owned();
    // Even numbers are of the first label. The last two are no nodes.
    for id in 0..8 {
        let label = NODES[id % 2];
        let value = random.random_range(0..3);
        nodes += &format!("{label},{id},{value}\n");
        sql += &format!("INSERT INTO n VALUES ('{label}', {id}, {value});");
    }
    for id in 0..random.random_range(8..18) {
        let label = EDGES.choose(random).unwrap();
        let [a, b] = [0; 2].map(|_| random.random_range(0..10));
        edges += &format!("{label},{id},{a},{b}\n");
        sql += &format!("INSERT INTO e VALUES ('{label}', {id}, {a}, {b});");
    }
    database.execute_batch(&sql).unwrap();
    let source = |name: &str, numbers: &[&str]| {
        let columns =
            numbers.iter().map(|column| format!(r#"<Column name="{column}" type="int"/>"#));
        format!(
            r#"<Source name="{name}" path="{name}.csv">{}</Source>"#,
            columns.collect::<String>()
        )
    };
    let mut parts = source("t", &["id", "v"]) + &source("e", &["id", "a", "b"]);
    for (from, label) in NODES.iter().enumerate() {
        parts += &node(label, "id").with("v").when(&format!("label = '{label}'")).to_string();
        for (to, name, policy) in
            [(0, "X", "keep"), (1, "X", "keep"), (0, "Y", "drop"), (1, "Y", "drop")]
        {
            let own = format!("label = '{name}' AND a % 2 = {from} AND b % 2 = {to}");
            let mapping = edge(name, (label, "a"), (NODES[to], "b")).key("id").of("e");
            parts += &mapping.when(&own).dangling(policy).to_string();
        }
    }
    (Project::new(&[&parts]).file("t.csv", nodes).file("e.csv", edges), database)
}

/// What follows an element's name in the pattern, and the same as a condition on the table `$`.
fn demands(
    random: &mut StdRng,
    labels: [&str; 2],
    properties: &[&str],
    length: &str,
) -> (String, String) {
    let (mut text, mut sql) = match random.random_range(0..5) {
        0 | 1 => (String::new(), "true".to_owned()),
        2 => (format!(":{}|{}", labels[0], labels[1]), "true".to_owned()),
        which => (format!(":{}", labels[which - 3]), format!("$.label = '{}'", labels[which - 3])),
    };
    text += length;
    let property = properties.choose(random).unwrap();
    let value = random.random_range(0..6);
    match ["=", "<", ">=", "<>"].get(random.random_range(0..12)) {
        Some(&"=") => {
            (text, sql) = (
                format!("{text} {{{property}: {value}}}"),
                format!("{sql} AND $.{property} = {value}"),
            )
        }
        Some(sign) => {
            (text, sql) = (
                format!("{text} WHERE {property} {sign} {value}"),
                format!("{sql} AND $.{property} {sign} {value}"),
            )
        }
        None => {}
    }
    (text, sql)
}

struct Hop {
    lengths: std::ops::RangeInclusive<usize>,
    /// Conditions on the edge `$` between the nodes `L` and `R`.
    sql: String,
}

/// A pattern, the columns of ids that it shows, and a query for each choice of its hops' lengths.
fn pattern(random: &mut StdRng) -> (String, Vec<String>, Vec<String>) {
    let mut text = String::new();
    let mut shown = Vec::new();
    let mut hops = Vec::new();
    let mut tests = Vec::new();
    for index in 0..random.random_range(1..=4) {
        if index > 0 {
            let least = random.random_range(0..=2);
            let more = random.random_range(0..=1);
            let is_repeated = random.random_bool(0.3);
            let length =
                if is_repeated { format!("*{least}..{}", least + more) } else { String::new() };
            let name =
                if is_repeated || random.random() { String::new() } else { format!("e{index}_0") };
            let (edge, sql) = demands(random, EDGES, &["id"], &length);
            let out = "$.a = L.id AND $.b = R.id";
            let into = "$.b = L.id AND $.a = R.id";
            let ways = [
                ("-", "->", out.to_owned()),
                ("<-", "-", into.to_owned()),
                ("-", "-", format!("{out} OR {into}")),
            ];
            let (left, right, way) = ways.choose(random).unwrap();
            text += &format!("{left}[{name}{edge}]{right}");
            shown.extend((!name.is_empty()).then(|| format!("{name}.id")));
            let lengths = if is_repeated { least..=least + more } else { 1..=1 };
            hops.push(Hop { lengths, sql: format!("{sql} AND ({way})") });
        }
        let (node, sql) = demands(random, NODES, &["id", "v"], "");
        tests.push(sql.replace('$', &format!("n{index}")));
        let name = match random.random_range(0..5) {
            0 if index > 0 => String::new(),
            1 if index > 0 => {
                tests.push(format!("n{index}.id = n0.id"));
                "n0".to_owned()
            }
            _ => {
                shown.push(format!("n{index}.id"));
                format!("n{index}")
            }
        };
        text += &format!("({name}{node})");
    }
    let mut choices = vec![Vec::new()];
    for hop in &hops {
        let longer = |chosen: &Vec<usize>| {
            hop.lengths.clone().map(|length| [&chosen[..], &[length]].concat()).collect::<Vec<_>>()
        };
        choices = choices.iter().flat_map(longer).collect();
    }
    let queries =
        choices.iter().map(|lengths| query(&shown, &hops, lengths, tests.clone())).collect();
    (text, shown, queries)
}

fn query(shown: &[String], hops: &[Hop], lengths: &[usize], mut tests: Vec<String>) -> String {
    let mut tables = vec!["n n0".to_owned()];
    let mut edges = Vec::<String>::new();
    for (number, (hop, &length)) in (1..).zip(hops.iter().zip(lengths)) {
        let mut left = format!("n{}", number - 1);
        for step in 0..length {
            let edge = format!("e{number}_{step}");
            let right = format!("m{number}_{step}");
            tables.extend([format!("e {edge}"), format!("n {right}")]);
            tests.push(
                hop.sql
                    .replace('$', &edge)
                    .replace("L.", &format!("{left}."))
                    .replace("R.", &format!("{right}.")),
            );
            tests.extend(edges.iter().map(|other| format!("{other}.id <> {edge}.id")));
            edges.push(edge);
            left = right;
        }
        tables.push(format!("n n{number}"));
        tests.push(format!("n{number}.id = {left}.id"));
    }
    format!(
        "SELECT '' || {} FROM {} WHERE {}",
        shown.join(" || ' ' || "),
        tables.join(" CROSS JOIN "),
        tests.join(" AND ")
    )
}

#[test]
fn random_patterns_give_what_joins_give_with_and_without_an_index() {
    let rounds = std::env::var("TABLE2GRAPH_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    let mut matches = 0;
    for seed in 0..rounds {
        let mut random = StdRng::seed_from_u64(seed);
        let (project, database) = graph(&mut random);
        let both = Both::of(&project);
        for _ in 0..40 {
            let (pattern, shown, queries) = pattern(&mut random);
            let mut expected: Vec<String> = Vec::new();
            for query in queries {
                let mut query = database.prepare(&query).unwrap();
                expected.extend(query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap));
            }
            let lines = both.rows(&pattern);
            let header: Vec<_> = lines[0].split(',').collect();
            let ids = |line: &String| {
                let values: Vec<_> = line.split(',').collect();
                let id = |name| values[header.iter().position(|header| header == name).unwrap()];
                shown.iter().map(id).collect::<Vec<_>>().join(" ")
            };
            let mut found: Vec<_> = lines[1..].iter().map(ids).collect();
            found.sort();
            expected.sort();
            assert_eq!(found, expected, "seed {seed}: {pattern}");
            let walk = || both.0[1].walk(&pattern);
            assert_eq!(walk().count().unwrap(), expected.len() as u64, "{pattern}");
            matches += expected.len();
            expected.dedup();
            assert_eq!(walk().distinct(true).count().unwrap(), expected.len() as u64, "{pattern}");
        }
    }
    assert!(matches > 500, "{matches}");
}
