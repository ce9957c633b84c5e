//! Queries, walks and exports keep to the memory limit, and a signal stops any command.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use table2graph_engine::RowFormat;

use crate::support::*;

const ROWS: usize = 30_000;

/// 90 MB of values, of which each is in two rows.
fn long_values(parts: &[&dyn std::fmt::Display]) -> Project {
    let padding = "x".repeat(3000);
    let rows: String = (0..ROWS).map(|id| format!("{id},{}{padding}\n", id / 2)).collect();
    Project::over(format!("id,v\n{rows}"), "", &[("id", "int"), ("v", "string")], parts)
}

/// Queries over the table `t` that must each hold all its values, and their results.
const QUERIES: [(&str, usize); 5] = [
    ("SELECT count(*) AS n FROM t a JOIN t b ON a.v = b.v", ROWS * 2),
    ("SELECT count(*) AS n FROM t a FULL JOIN t b ON a.v = b.v AND a.id > b.id", ROWS * 3 / 2),
    ("SELECT count(*) AS n FROM t WHERE v IN (SELECT v FROM t WHERE id > 9)", ROWS - 10),
    ("SELECT count(*) AS n FROM t WHERE v NOT IN (SELECT v FROM t WHERE id > 9)", 10),
    ("SELECT sum(c) AS n FROM (SELECT count(*) OVER (PARTITION BY v) AS c FROM t)", ROWS * 2),
];

#[test]
fn joins_subqueries_and_windows_spill_in_sql() {
    let project = long_values(&[&node("t", "id").with("v")]);
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    for (query, expected) in QUERIES {
        let limits = ["--memory-limit", "64MB", "--threads", "2", "--spill-dir", "spill"];
        let answered =
            project.run(&[&["sql", "graph", query, "--format", "csv"], &limits[..]].concat());
        assert_eq!(answered.ok(), format!("n\n{expected}\n"), "{query}");
    }
    assert!(project.files_in("spill").is_empty());

    let walk = ["walk", "graph", "(n:t)", "--distinct", "--count", "--memory-limit", "32MB"];
    assert_eq!(project.run(&walk).ok().trim().replace(',', ""), ROWS.to_string());
    project
        .run(&["export", "graph", "--format", "csv", "--out", "e", "--memory-limit", "32MB"])
        .ok();
    assert_eq!(std::fs::read_to_string(project.path("e/t.csv")).unwrap().lines().count(), ROWS + 1);
    project.run(&["index", "graph", "--memory-limit", "64MB", "--threads", "2"]).ok();
}

#[test]
fn joins_subqueries_and_windows_spill_in_a_query_source() {
    let parts = QUERIES.iter().enumerate().map(|(index, (query, _))| {
        let mapping = node("N", &format!("{index} AS position")).of(&format!("q{index}")).with("n");
        format!(r#"<Source name="q{index}"><Query>{query}</Query></Source>{mapping}"#)
    });
    let project = long_values(&[&parts.collect::<String>()]);
    let graph =
        project.builder().threads(2).memory_limit(64 << 20).run(project.path("graph")).unwrap();
    let expected: String = QUERIES.iter().map(|(_, count)| format!("{count}\n")).collect();
    assert_eq!(csv_of(&graph, "SELECT n FROM N ORDER BY position"), format!("n\n{expected}"));
}

fn one_node() -> Project {
    let project = Project::over("id\n1\n", "", &[], &[&node("N", "id")]);
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    project
}

#[test]
fn a_column_of_a_long_table_widens_and_cuts_no_value() {
    let mut table = Vec::new();
    let query = "SELECT CASE WHEN n < 300000 THEN 'a' ELSE 'much longer' END AS v \
        FROM (SELECT unnest(range(300001)) AS n)";
    one_node().graph().sql(query).threads(1).write(RowFormat::Table, &mut table).unwrap();
    let table = String::from_utf8(table).unwrap();
    assert!(table.starts_with("+---+\n| v |\n+---+\n| a |\n"));
    assert!(table.ends_with("| much longer |\n+-------------+\n"));
    assert_eq!(table.lines().count(), 300_005);
}

#[test]
fn an_endless_table_is_printed_as_it_comes_and_a_signal_stops_it() {
    let project = one_node();
    let endless = "WITH n AS (SELECT unnest(range(9999)) AS n) SELECT a.n * 0 FROM n a, n b, n c";
    for (signal, is_read) in [(libc::SIGINT, true), (libc::SIGTERM, true), (libc::SIGTERM, false)] {
        let mut command = project.command(&["sql", "graph", endless]);
        let mut query = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut table = BufReader::new(query.stdout.take().unwrap());
        assert_eq!(table.by_ref().lines().nth(3).unwrap().unwrap().replace(' ', ""), "|0|");
        // SAFETY: this only signals a child that has not been waited for.
        unsafe { libc::kill(query.id() as i32, signal) };
        // A command whose output nobody reads is stuck in a write.
        if is_read {
            std::io::copy(&mut table, &mut std::io::sink()).unwrap();
        }
        assert_eq!(query.wait().unwrap().code(), Some(130));
    }
}
