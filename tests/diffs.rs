//! `diff`: its counts and its list, against cases worked out by hand and against a comparison of exports.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::{Value, json};
use table2graph_engine::{DiffFormat, Graph};

use crate::model::case::{Case, Row, csv_file};
use crate::support::*;

fn pets() -> Project {
    let lives_in = edge("LIVES_IN", ("Pet", "id"), ("Town", "town")).with("since");
    let project = Project::over(
        "id,name,age,town,since\n1,Ada,3,Alby,2020\n2,Bo,,Brill,2021\n4,Di,,Alby,2022\n",
        "",
        &[("age", "int")],
        &[&node("Pet", "id").with("name, age"), &node("Town", "town"), &lives_in],
    );
    project.run(&["build", "m.xml", "--out", "old"]).ok();
    project.write(
        "t.csv",
        "id,name,age,town,since\n1,Ada B,,Alby,2019\n3,Cy,1,Brill,\n4,Di,7,Alby,2022\n",
    );
    project.run(&["build", "m.xml", "--out", "new"]).ok();
    project
}

fn listed(project: &Project, old: &str, new: &str) -> Vec<Value> {
    let lines = project.run(&["diff", old, new, "--format", "jsonl"]).ok();
    let mut changes: Vec<Value> =
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    changes.iter_mut().for_each(|change| drop(change.as_object_mut().unwrap().remove("uri")));
    changes.sort_by_key(|change| {
        (change["label"].to_string(), change["change"].to_string(), change["key"].to_string())
    });
    changes
}

#[test]
fn changes_are_counted_by_label_and_property() {
    let project = pets();
    let expected = "\
Nodes       added  removed  changed
  Pet           1        1        2
    .age        1        1        0
    .name       0        0        1
Edges       added  removed  changed
  LIVES_IN      1        1        1
    .since      0        0        1
";
    assert_eq!(project.run(&["diff", "old", "new"]).ok(), expected);
    let counts: Value =
        serde_json::from_str(&project.run(&["diff", "new", "old", "--json"]).ok()).unwrap();
    let since = json!({"added": 0, "removed": 0, "changed": 1});
    assert_eq!(
        counts["edges"],
        json!({"LIVES_IN": {"added": 1, "removed": 1, "changed": 1, "properties": {"since": since}}})
    );
    assert_eq!(
        project.run(&["diff", "old", "old"]).ok(),
        "The graphs have the same nodes and edges.\n"
    );
    has(&project.run(&["diff", "old"]).stderr, &["no version before its first", "--keep"]);
}

#[test]
fn the_list_has_keys_ends_and_both_values() {
    let project = pets();
    let edge = |change: &str, pet: &str, town: &str, values: Value| {
        let mut edge = json!({"change": change, "label": "LIVES_IN", "from_label": "Pet", "from_key": {"id": pet},
            "to_label": "Town", "to_key": {"town": town}});
        edge.as_object_mut().unwrap().extend(values.as_object().unwrap().clone());
        edge
    };
    assert_eq!(
        listed(&project, "old", "new"),
        [
            edge("added", "3", "Brill", json!({"new": {}})),
            edge(
                "changed",
                "1",
                "Alby",
                json!({"old": {"since": "2020"}, "new": {"since": "2019"}})
            ),
            edge("removed", "2", "Brill", json!({"old": {"since": "2021"}})),
            json!({"change": "added", "label": "Pet", "key": {"id": "3"}, "new": {"name": "Cy", "age": 1}}),
            json!({"change": "changed", "label": "Pet", "key": {"id": "1"},
                "old": {"name": "Ada", "age": 3}, "new": {"name": "Ada B", "age": null}}),
            json!({"change": "changed", "label": "Pet", "key": {"id": "4"}, "old": {"age": null}, "new": {"age": 7}}),
            json!({"change": "removed", "label": "Pet", "key": {"id": "2"}, "old": {"name": "Bo"}}),
        ]
    );
    has(
        &project.run(&["diff", "old", "new", "--list"]).ok(),
        &["| removed | Pet      | {\"id\":\"2\"} |"],
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn duckdb_reads_the_list_and_other_files_are_not_replaced() {
    let project = pets().file("mine.jsonl", "{}\n");
    for out in ["changes.parquet", "changes.csv", "changes.jsonl", "changes.jsonl"] {
        has(&project.run(&["diff", "old", "new", "--out", out]).ok(), &["LIVES_IN"]);
    }
    has(&project.run(&["diff", "old", "new", "--out", "mine.jsonl"]).stderr, &["add --overwrite"]);
    has(
        &project.run(&["diff", "old", "new", "--out", "old/manifest.json", "--overwrite"]).stderr,
        &["own files"],
    );
    project.written_by(
        "import duckdb
assert not duckdb.sql(\"FROM 'changes.parquet' EXCEPT FROM read_csv('changes.csv', all_varchar = true)\").fetchall()
rows = duckdb.sql(\"SELECT key->>'id', new->>'name' FROM 'changes.parquet' WHERE label = 'Pet' ORDER BY 1\").fetchall()
assert rows == [('1', 'Ada B'), ('2', None), ('3', 'Cy'), ('4', None)], rows",
    );
}

#[test]
fn a_wider_number_is_no_change_but_another_kind_of_value_is() {
    let project = Project::empty().file("t.csv", "id,v\n1,7\n");
    for (out, properties) in [
        (
            "old",
            "CAST(v AS INT) AS wider, CAST(v AS DECIMAL(3,1)) AS scale, CAST(v AS INT) AS text, v AS gone, CAST('NaN' AS DOUBLE) AS nan, 0.0 AS zero, [v] AS list",
        ),
        (
            "new",
            "CAST(v AS BIGINT) AS wider, CAST(v AS DECIMAL(4,2)) AS scale, v AS text, v AS come, CAST('NaN' AS DOUBLE) AS nan, -0.0 AS zero, [v, v] AS list",
        ),
    ] {
        let mapping = node("A", "id").with(properties);
        project.write(
            "m.xml",
            format!(r#"<Mappings version="1"><Source name="t" path="t.csv"/>{mapping}</Mappings>"#),
        );
        project.run(&["build", "m.xml", "--out", out]).ok();
    }
    let [change] = &listed(&project, "old", "new")[..] else { panic!() };
    assert_eq!(
        change["old"],
        json!({"text": 7, "gone": "7", "come": null, "zero": 0.0, "list": ["7"]})
    );
    assert_eq!(
        change["new"],
        json!({"text": "7", "gone": null, "come": "7", "zero": -0.0, "list": ["7", "7"]})
    );
}

/// By URI, whether each element was added, removed or changed, as two JSON Lines exports show it.
fn changes_between(old: &Built, new: &Built) -> BTreeMap<String, &'static str> {
    let by_uri = |built: &Built| -> BTreeMap<String, String> {
        let uri = |line: &str| {
            serde_json::from_str::<Value>(line).unwrap()["uri"].as_str().unwrap().to_owned()
        };
        built.lines.iter().map(|line| (uri(line), line.clone())).collect()
    };
    let (old, new) = (by_uri(old), by_uri(new));
    let change = |uri: &String| match (old.get(uri), new.get(uri)) {
        (None, _) => Some((uri.clone(), "added")),
        (_, None) => Some((uri.clone(), "removed")),
        (old, new) => (old != new).then(|| (uri.clone(), "changed")),
    };
    old.keys().chain(new.keys()).filter_map(change).collect()
}

fn changes_listed(
    project: &Project,
    threads: usize,
    memory_limit: usize,
) -> (Vec<u8>, BTreeMap<String, String>) {
    let [old, new] = ["old", "new"].map(|name| Graph::open(project.path(name)).unwrap());
    let mut lines = Vec::new();
    let counts = old
        .diff(&new)
        .threads(threads)
        .memory_limit(memory_limit)
        .write(DiffFormat::Jsonl, &mut lines)
        .unwrap();
    let changes =
        serde_json::Deserializer::from_slice(&lines).into_iter::<Value>().map(Result::unwrap);
    let changes = Vec::from_iter(changes.map(|change| {
        ["uri", "change"].map(|name| change[name].as_str().unwrap().to_owned()).into()
    }));
    let labels = counts.nodes.values().chain(counts.edges.values()).map(|label| label.elements);
    assert_eq!(
        labels.map(|label| label.added + label.removed + label.changed).sum::<u64>(),
        changes.len() as u64
    );
    (lines, changes.into_iter().collect())
}

#[test]
fn the_changes_of_random_graphs_are_those_of_their_exports() {
    let mut total = 0;
    for seed in seeds(15) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut case = Case::random(rng);
        let project = case.project();
        let first = project.builder().run(project.path("old"));
        case.tables[0].iter_mut().step_by(3).for_each(|row| *row = Row::random(rng));
        project.write("t.csv", csv_file(&case.tables[0]));
        if first.and_then(|_| project.builder().run(project.path("new"))).is_ok() {
            let expected = changes_between(&project.built_at("old"), &project.built_at("new"));
            let found = changes_listed(&project, 2, 1 << 30).1;
            assert!(
                found
                    .iter()
                    .map(|(uri, change)| (uri, &**change))
                    .eq(expected.iter().map(|(uri, change)| (uri, *change))),
                "seed {seed}"
            );
            total += found.len();
        }
    }
    assert!(total > 100);
}

#[test]
fn spilling_and_threads_change_no_byte() {
    let rows = |shift: usize| {
        let row = |id: usize| {
            format!("{id},{},{}\n", id / 2, if id.is_multiple_of(7) { shift } else { 0 })
        };
        format!("id,next,v\n{}", String::from_iter((shift..40_000 + shift).map(row)))
    };
    let next = edge("NEXT", ("A", "id"), ("A", "next")).with("v").dangling("keep");
    let project = Project::over(
        rows(0),
        "",
        &[],
        &[&node("A", "id").with("v, repeat(id, 20) AS long"), &next],
    );
    project.builder().run(project.path("old")).unwrap();
    project.write("t.csv", rows(100));
    project.builder().run(project.path("new")).unwrap();
    let (lines, changes) = changes_listed(&project, 1, 1 << 30);
    // Of the ids from 100 to 39,999, 5,700 are multiples of 7.
    assert_eq!(changes.len(), 2 * (100 + 100 + 5_700));
    assert!(changes_listed(&project, 3, 1).0 == lines);
}
