//! What the command prints, where, and with which exit code.

use std::io::Read;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::*;

fn built() -> Project {
    let mappings = [
        node("Person", "id").with("Name, price").when("id <> 3"),
        edge("KNOWS", ("Person", "id"), ("Person", "friend")),
    ];
    let csv =
        "id,name,price,friend\n1,\"Ada, \"\"A\"\"\",1.50,2\n2,\"\",,9\n2,\"\u{1b}[2J\",,\n3,,,\n";
    let project = Project::over(
        csv,
        r#"quoted_empty="text""#,
        &[("price", "decimal(5,2)")],
        &[&mappings[0], &mappings[1]],
    );
    project.build();
    project
}

#[test]
fn build_ends_with_a_summary_and_warns_on_standard_error() {
    let done = built().run(&[
        "build",
        "m.xml",
        "--out",
        "new/graph",
        "--threads",
        "2",
        "--memory-limit",
        "1GB",
    ]);
    assert!(
        done.stderr.starts_with("warning: dropped 1 dangling `KNOWS` edge,")
            && done.stderr.lines().count() == 1,
        "{}",
        done.stderr
    );
    assert_eq!(
        done.ok().split_once("Built new/graph in ").unwrap().0,
        "\
Nodes     count  filtered  null keys  disagreeing   created
  Person      2         1          0            1         0
Edges     count  filtered  null keys  disagreeing  dangling
  KNOWS       1         0          2            0         1

Disagreeing values: Person.Name 1
Rows that gave no node or edge: t 1 of 4
2 nodes, 1 edge and 1 reject from 4 rows
"
    );
}

#[test]
fn stats_gives_the_counts_as_json() {
    let stats: Value =
        serde_json::from_str(&built().run(&["stats", "graph", "--json"]).ok()).unwrap();
    assert_eq!(
        json!([stats["nodes"], stats["edges"], stats["node_labels"], stats["edge_labels"]]),
        json!([2, 1, {"Person": 2}, {"KNOWS": 1}])
    );
}

#[test]
fn sql_prints_each_format() {
    let project = built();
    let sql = |query, format| project.run(&["sql", "graph", query, "--format", format]).ok();
    let people = "SELECT id, name, price FROM person ORDER BY id";
    assert_eq!(sql(people, "csv"), "id,Name,price\n1,\"Ada, \"\"A\"\"\",1.50\n2,\"\",\n");
    assert_eq!(
        sql(people, "json"),
        "[\n{\"id\":\"1\",\"Name\":\"Ada, \\\"A\\\"\",\"price\":1.50},\n{\"id\":\"2\",\"Name\":\"\",\"price\":null}\n]\n"
    );
    assert_eq!(sql("SELECT id FROM Person WHERE false", "json"), "[]\n");
    assert_eq!(
        sql("SELECT chr(27) AS c", "table"),
        "+--------+\n| c      |\n+--------+\n| \\u{1b} |\n+--------+\n"
    );

    let uri = format!(
        "{:032x}",
        u128::from_be_bytes(uri(&[Some(b"Person".to_vec()), Some(b"2".to_vec())]))
    );
    let query = format!(
        "SELECT _to FROM KNOWS k JOIN Person p ON k._from = p._uri WHERE k._to = '{uri}' AND p._uri = uri('Person', 1)"
    );
    assert_eq!(sql(&query, "csv"), format!("_to\n{uri}\n"));
}

#[test]
fn sql_only_reads_and_suggests_names() {
    let project = built();
    let before = project.files_in(".");
    for (query, message) in [
        ("SELECT * FROM Persons", "did you mean `Person`?"),
        ("SELECT prize FROM Person", "did you mean `price`?"),
        ("SELECT * FROM 't.csv'", "unknown table"),
        ("DROP TABLE Person", "only a query"),
        ("INSERT INTO Person SELECT * FROM Person", "only a query"),
        ("COPY (SELECT 1) TO 'out.csv'", "only a query"),
    ] {
        let refused = project.run(&["sql", "graph", query]);
        assert_eq!((refused.code, refused.stdout.as_str()), (Some(2), ""), "{query}");
        has(&refused.stderr, &[message]);
    }
    assert_eq!(project.files_in("."), before);
}

#[test]
fn export_writes_nodes_first_to_a_file_or_standard_output() {
    let project = built();
    let export = |out| project.run(&["export", "graph", "--format", "jsonl", "--out", out]);
    let printed = export("-").ok();
    assert_eq!(
        printed.lines().map(|line| &line[9..13]).collect::<Vec<_>>(),
        ["node", "node", "edge"]
    );
    assert_eq!(export("out/graph.jsonl").ok(), "");
    assert_eq!(std::fs::read_to_string(project.path("out/graph.jsonl")).unwrap(), printed);
    assert_eq!(project.files_in("out"), ["graph.jsonl"]);
    assert_eq!(export("graph/manifest.json").code, Some(2));
}

#[test]
fn exit_codes_tell_bad_data_from_a_bad_call() {
    let project = built().file("short.csv", "id,name,price,friend\n1\n").file("other.csv", "x\n");
    for (arguments, code) in [
        ("validate m.xml", 0),
        ("validate m.xml --source t=short.csv", 0),
        ("build m.xml --out g --source t=short.csv", 1),
        ("validate m.xml --source t=other.csv", 2),
        ("validate m.xml --source u=other.csv", 2),
        ("validate none.xml", 2),
        ("build m.xml --out g --threads 0", 2),
        ("build m.xml --out g --memory-limit lots", 2),
        ("explain m.xml --label Nobody", 2),
        ("stats none", 2),
    ] {
        let done = project.run(&arguments.split(' ').collect::<Vec<_>>());
        assert_eq!(done.code, Some(code), "{arguments}: {}", done.stderr);
        assert_eq!(done.stderr.starts_with("error: "), code != 0, "{arguments}: {}", done.stderr);
    }
    assert!(!project.path("g").exists());
}

#[test]
fn a_closed_pipe_is_no_error() {
    let project = built();
    let query = "SELECT unnest(range(1000000))";
    let mut child = project
        .command(&["sql", "graph", query, "--format", "csv"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn the_library_works_inside_an_asynchronous_runtime() {
    let project = built();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (_, batches) = runtime
        .block_on(async {
            project.builder().run(project.path("g"))?.sql("SELECT id FROM Person").collect()
        })
        .unwrap();
    assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 2);
}
