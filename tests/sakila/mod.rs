//! `infer` on public databases, against counts that are published or that SQLite works out.

use std::collections::BTreeSet;
use std::path::PathBuf;

use rusqlite::types::Value;

use crate::support::*;

const NODE: (u64, u64) = (47_273, 121_769);
const FULL: (u64, u64) = (40_811, 115_307);

fn file(name: &str) -> PathBuf {
    public_data(name).join(format!("{name}.sqlite"))
}

fn drafted(source: &std::path::Path, model: &str) -> Project {
    let project = Project::empty();
    project.infer(source.to_str().unwrap(), model);
    project
}

fn query(file: &std::path::Path, sql: &str) -> Vec<Vec<Option<String>>> {
    let database =
        rusqlite::Connection::open_with_flags(file, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY)
            .unwrap();
    let mut statement = database.prepare(sql).unwrap();
    let text = |value: Value| match value {
        Value::Null => None,
        Value::Integer(number) => Some(number.to_string()),
        Value::Real(number) => Some(number.to_string()),
        Value::Text(text) => Some(text),
        Value::Blob(bytes) => Some(bytes.iter().map(|byte| format!("{byte:02x}")).collect()),
    };
    let width = statement.column_count();
    statement
        .query_map([], |row| (0..width).map(|at| row.get(at).map(text)).collect())
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

fn texts(file: &std::path::Path, sql: &str) -> Vec<Vec<String>> {
    query(file, sql).into_iter().map(|row| row.into_iter().flatten().collect()).collect()
}

const TABLES: &str =
    "(SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%') t";

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn sakila_and_northwind_give_the_known_counts() {
    let sakila = file("sakila");
    let northwind = file("northwind");
    assert_eq!(drafted(&sakila, "node").counts(), NODE);
    assert_eq!(drafted(&northwind, "node").counts(), (3310, 7113));
    assert_eq!(drafted(&northwind, "full").counts(), (1106, 4909));
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn the_zero_model_adds_a_node_and_an_edge_for_each_value_outside_the_keys() {
    let sakila = file("sakila");
    let columns = format!(
        r#"SELECT t.name, c.name FROM {TABLES}, pragma_table_info(t.name) c
        WHERE c.pk = 0 AND c.name NOT IN (SELECT "from" FROM pragma_foreign_key_list(t.name))"#
    );
    let count = |row: &Vec<String>| {
        texts(&sakila, &format!("SELECT count({}) FROM {}", row[1], row[0]))[0][0]
            .parse::<u64>()
            .unwrap()
    };
    let values: u64 = texts(&sakila, &columns).iter().map(count).sum();
    assert_eq!(drafted(&sakila, "zero").counts(), (NODE.0 + values, NODE.1 + values));
}

#[test]
#[cfg_attr(not(all(has_data, has_python)), ignore = "needs public data and Python")]
fn every_row_of_every_table_can_be_rebuilt_from_the_full_graph() {
    for (name, counts) in [("sakila", FULL), ("northwind", (1106, 4909))] {
        let file = file(name);
        let mut python = python();
        let project = drafted(&file, "full");
        assert_eq!(project.counts(), counts);
        project.run(&["export", "graph", "--format", "jsonl", "--out", "graph.jsonl"]).ok();
        python
            .arg(repository().join("tests/sakila/rebuild.py"))
            .arg(file)
            .arg(project.path("graph.jsonl"));
        assert_eq!(
            finish(&mut python).ok(),
            if name == "sakila" { "47273 rows are equal\n" } else { "3310 rows are equal\n" }
        );
    }
}

#[test]
#[cfg_attr(not(all(has_data, has_databases)), ignore = "needs public data and database servers")]
fn mariadb_gives_the_same_counts() {
    let data = public_data("sakila/mysql");
    let database = Database::new(Kind::Mysql, "sakila", "");
    ["sakila-mv-schema.sql", "sakila-mv-data.sql"]
        .iter()
        .for_each(|script| database.load(&data.join(script)));
    assert_eq!(["node", "full"].map(|model| database.drafted(model).counts()), [NODE, FULL]);
}

/// That copy lacks `film_text`, and has no null `rental_id`.
#[test]
#[cfg_attr(not(all(has_data, has_databases)), ignore = "needs public data and database servers")]
fn postgres_gives_a_thousand_fewer_nodes_and_five_more_edges() {
    let data = public_data("sakila/postgres");
    let database = Database::new(Kind::Postgres, "sakila", "");
    ["postgres-sakila-schema.sql", "postgres-sakila-insert-data-using-copy.sql"]
        .iter()
        .for_each(|script| database.load(&data.join(script)));
    assert_eq!(
        ["node", "full"].map(|model| database.drafted(model).counts()),
        [NODE, FULL].map(|(nodes, edges)| (nodes - 1000, edges + 5))
    );
}

/// The foreign keys in a draft of the `node` model, outside its comments: table, column and target.
fn found(draft: &str) -> BTreeSet<[String; 3]> {
    let live: String = draft
        .split("<!--")
        .map(|part| part.split_once("-->").map_or(part, |split| split.1))
        .collect();
    let edge = |mapping: &str| {
        let map = |name: &str| {
            Some(
                mapping
                    .split_once(&format!("\"{name}\">"))?
                    .1
                    .split('<')
                    .next()?
                    .trim_matches('"')
                    .to_owned(),
            )
        };
        Some([map("from_node_type_label")?, map("to_key_properties")?, map("to_node_type_label")?])
    };
    live.split("<Mapping ").filter_map(edge).collect()
}

#[track_caller]
fn score(name: &str, found: &BTreeSet<[String; 3]>, truth: &BTreeSet<[String; 3]>) {
    let right = found.intersection(truth).count();
    let report = format!(
        "{name}: {right} right of {} found and {} true; {:?}",
        found.len(),
        truth.len(),
        found.symmetric_difference(truth)
    );
    println!(
        "{name}: {right} right of {} found and {} true; wrong or missed {:?}",
        found.len(),
        truth.len(),
        found.symmetric_difference(truth).collect::<Vec<_>>()
    );
    assert!(10 * right >= 9 * found.len().max(truth.len()), "{report}");
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn discovery_finds_the_foreign_keys_of_plain_csv_copies() {
    for name in ["sakila", "northwind"] {
        let file = file(name);
        let mut project = Project::empty();
        for table in texts(&file, &format!("SELECT name FROM {TABLES}")).concat() {
            let mut csv = csv::Writer::from_writer(Vec::new());
            csv.write_record(
                texts(&file, &format!("SELECT name FROM pragma_table_info('{table}')")).concat(),
            )
            .unwrap();
            for row in query(&file, &format!("SELECT * FROM [{table}]")) {
                csv.write_record(row.into_iter().map(Option::unwrap_or_default)).unwrap();
            }
            project = project.file(&format!("csv/{table}.csv"), csv.into_inner().unwrap());
        }
        let declared = texts(
            &file,
            &format!(
                r#"SELECT t.name, k."from", k."table" FROM {TABLES}, pragma_foreign_key_list(t.name) k"#
            ),
        );
        let has_values = |key: &Vec<String>| {
            texts(&file, &format!("SELECT count({}) FROM [{}]", key[1], key[0]))[0][0] != "0"
        };
        let truth =
            declared.into_iter().filter(has_values).map(|key| key.try_into().unwrap()).collect();
        score(name, &found(&project.infer("csv", "node")), &truth);
        assert_eq!(project.counts().0, if name == "sakila" { NODE.0 } else { 3310 });
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn discovery_finds_the_foreign_keys_of_ldbc() {
    let data = public_data("ldbc-snb");
    let mut truth = BTreeSet::new();
    for line in std::fs::read_to_string(data.join("references.tsv")).unwrap().lines().skip(1) {
        let [table, _, column, target] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let key = |column: String| [format!("{table}_0_0"), column, target.replace(".id", "_0_0")];
        // The second column of one name is numbered.
        if !truth.insert(key(column.to_owned())) {
            truth.insert(key(format!("{column}_2")));
        }
    }
    let project = Project::empty();
    score("ldbc", &found(&project.infer(data.to_str().unwrap(), "node")), &truth);
    project.counts();
}
