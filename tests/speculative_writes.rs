//! Large labels are written while their source is read. A late repeat or a dropped edge undoes that.

use crate::support::*;

const ROWS: u64 = 200_000;

/// Row `n` is node `n`, with an edge to the next and last to the first. `more` rows follow.
fn chain(more: &str) -> Project {
    let rows: String =
        (0..ROWS).map(|row| format!("{row},{},v{}\n", (row + 1) % ROWS, row % 7)).collect();
    let mappings = [node("N", "id").with("v"), edge("E", ("N", "id"), ("N", "next")).with("v")];
    Project::over(format!("id,next,v\n{rows}{more}"), "", &[], &[&mappings[0], &mappings[1]])
}

/// Builds, and returns how many labels kept what they wrote speculatively, and how many read it back.
fn build(project: &Project, limit: &str) -> (usize, usize) {
    let arguments = ["build", "m.xml", "--out", "graph", "--memory-limit", limit, "--threads", "2"];
    let done =
        finish(project.command(&arguments).env("TABLE2GRAPH_LOG", "table2graph_engine=debug"));
    let log = done.stderr.clone();
    done.ok();
    let listed = std::fs::read_to_string(project.path("graph/manifest.json")).unwrap();
    for file in project.files_in("graph").iter().filter(|file| *file != "manifest.json") {
        has(&listed, &[file]);
    }
    (log.matches("kept=true").count(), log.matches("kept=false").count())
}

/// Checks the counts, and that each of the chain's rows has its own node, edge and values.
fn holds_the_chain(project: &Project, nodes: u64, edges: u64) {
    let graph = project.graph();
    assert_eq!((graph.stats().nodes, graph.stats().edges), (nodes, edges));
    let query = format!(
        "SELECT count(*) AS n FROM N JOIN E ON E._from = N._uri
         WHERE N._uri = uri('N', id) AND E._to = uri('N', (CAST(id AS int) + 1) % {ROWS})
           AND N.v = 'v' || (CAST(id AS int) % 7) AND E.v = N.v"
    );
    assert_eq!(csv_of(&graph, &query), format!("n\n{ROWS}\n"));
}

#[test]
fn distinct_rows_stay_as_they_were_written() {
    let project = chain("");
    assert_eq!(build(&project, "2GB"), (2, 0));
    holds_the_chain(&project, ROWS, ROWS);
}

#[test]
fn a_repeat_in_the_last_row_is_merged() {
    let project = chain("5,6,later\n");
    assert_eq!(build(&project, "2GB"), (0, 2));
    holds_the_chain(&project, ROWS, ROWS);
    let stats = serde_json::to_value(project.graph().stats()).unwrap();
    for label in ["N", "E"] {
        assert_eq!(stats["report"]["labels"][label]["disagreements"]["v"], 1);
    }
}

#[test]
fn a_dangling_edge_in_the_last_row_is_dropped() {
    let project = chain("-1,-2,lost\n");
    assert_eq!(build(&project, "2GB"), (2, 0));
    holds_the_chain(&project, ROWS + 1, ROWS);
    let rejects = csv_of(&project.graph(), "SELECT line, value FROM rejects");
    assert_eq!(rejects, format!("line,value\n{},-2\n", ROWS + 2));
}

#[test]
fn what_outgrows_the_memory_limit_is_read_back() {
    let project = chain("");
    let (_, read_back) = build(&project, "72MB");
    assert!(read_back > 0);
    holds_the_chain(&project, ROWS, ROWS);
}
