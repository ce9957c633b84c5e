//! `build --keep`, `history`, and reading a graph at a version.

use table2graph_engine::Graph;

use crate::support::*;

fn pets() -> Project {
    let towns = r#"<Source name="towns" path="towns.csv"/>"#;
    Project::over(
        "id,name\n1,v1\n",
        "",
        &[],
        &[&towns, &node("Pet", "id").with("name"), &node("Town", "town").of("towns")],
    )
    .file("towns.csv", "town\nAlby\nBrill\n")
}

fn build(project: &Project, name: &str, options: &[&str]) {
    project.write("t.csv", format!("id,name\n1,{name}\n"));
    project.run(&[&["build", "m.xml", "--out", "graph"], options].concat()).ok();
}

fn name_at(project: &Project, graph: &str) -> String {
    project
        .run(&["sql", graph, "SELECT name FROM Pet", "--format", "csv"])
        .ok()
        .replace("name\n", "")
        .trim()
        .to_owned()
}

fn numbers(project: &Project) -> Vec<u64> {
    project.graph().history().unwrap().iter().map(|version| version.number).collect()
}

#[test]
fn kept_versions_share_unchanged_files_and_the_oldest_goes() {
    let project = pets();
    build(&project, "v1", &[]);
    for name in ["v2", "v3", "v4"] {
        build(&project, name, &["--keep", "2"]);
    }
    assert_eq!(numbers(&project), [2, 3, 4]);
    assert_eq!(
        ["graph@2", "graph@-1", "graph@4", "graph"].map(|graph| name_at(&project, graph)),
        ["v2", "v3", "v4", "v4"]
    );
    let counts = ["nodes/Pet", "nodes/Town", "history"]
        .map(|folder| project.files_in(&format!("graph/{folder}")).len());
    assert_eq!(counts, [3, 1, 2]);
    let gone = project.run(&["stats", "graph@1"]);
    has(&gone.stderr, &["has no version 1", "versions 2 to 4"]);
    assert_eq!(gone.code, Some(2));
}

#[test]
fn later_builds_keep_as_many_until_told_otherwise() {
    let project = pets();
    build(&project, "v1", &["--keep", "1"]);
    build(&project, "v2", &["--overwrite"]);
    assert_eq!(numbers(&project), [1, 2]);
    has(
        &project.run(&["build", "m.xml", "--out", "graph", "--keep", "0"]).stderr,
        &["add --overwrite"],
    );
    build(&project, "v3", &["--overwrite", "--keep", "0"]);
    build(&project, "v4", &["--overwrite"]);
    assert_eq!(numbers(&project), [4]);
    assert_eq!(project.files_in("graph").len(), 3);
    assert!(!project.path("graph/history").exists());
}

#[test]
fn a_time_finds_the_last_version_built_by_then() {
    let project = pets();
    for name in ["v1", "v2", "v3"] {
        build(&project, name, &["--keep", "5"]);
    }
    let history = project.graph().history().unwrap();
    let listed = project.run(&["history", "graph"]).ok();
    for version in &history {
        has(&listed, &[&format!("{}        {}      3      0\n", version.number, version.time)]);
        assert_eq!(
            name_at(&project, &format!("graph@{}", version.time)),
            format!("v{}", version.number)
        );
    }
    let last = &history[2].time;
    for time in [&last[..10], &last[..16], &last[..19], "2999-01-01 00:00+05:30"] {
        assert_eq!(name_at(&project, &format!("graph@{time}")), "v3", "{time}");
    }
    // The same digits are an earlier instant in the east.
    has(
        &project.run(&["stats", &format!("graph@{}+09:00", &last[..19])]).stderr,
        &["no version as early as that"],
    );
    has(&project.graph().at("yesterday").unwrap_err().to_string(), &["is not a version"]);
}

#[test]
fn every_reader_takes_a_version_and_keeps_its_index() {
    let project =
        pets().file("q.rq", "SELECT ?name WHERE { ?pet <http://example.org/graph/name> ?name }");
    build(&project, "v1", &["--keep", "1"]);
    project.run(&["index", "graph"]).ok();
    build(&project, "v2", &["--keep", "1"]);
    for command in [
        &["walk", "graph@1", "(p:Pet {name: 'v1'})"][..],
        &["export", "graph@1", "--format", "jsonl", "--out", "-"],
        &["report", "graph@1", "--out", "-"],
        &["sparql", "graph@1", "q.rq"],
    ] {
        let output = project.run(command).ok();
        assert!(output.contains("v1") && !output.contains("\"v2\""), "{command:?}");
    }
    assert!(!project.files_in("graph/index").is_empty());
    has(&project.run(&["index", "graph@1"]).stderr, &["an earlier version cannot be indexed"]);
    // Indexing the current version leaves the history whole.
    project.run(&["index", "graph"]).ok();
    assert_eq!(name_at(&project, "graph@1"), "v1");
}

#[test]
fn a_folder_whose_name_ends_like_a_version_is_itself() {
    let project = pets();
    build(&project, "v1", &[]);
    project.write("t.csv", "id,name\n1,own\n");
    project.run(&["build", "m.xml", "--out", "graph@1"]).ok();
    assert_eq!(name_at(&project, "graph@1"), "own");
}

#[test]
fn a_graph_of_the_first_format_becomes_the_first_version() {
    let (project, fixture) = (pets(), repository().join("tests/fixtures/v1/graph"));
    finish(std::process::Command::new("cp").arg("-R").args([&fixture, &project.path("graph")]))
        .ok();
    let before = project.built();
    build(&project, "v2", &["--keep", "1", "--incremental"]);
    assert_eq!((numbers(&project), project.built_at("graph@1")), (vec![1, 2], before));
    let (old, new) = (Graph::open(fixture).unwrap(), project.graph().previous().unwrap());
    assert!(old.diff(&new).counts().unwrap().nodes.is_empty());
}

#[test]
fn a_failed_build_leaves_every_version() {
    let project = pets();
    build(&project, "v1", &["--keep", "1"]);
    build(&project, "v2", &["--keep", "1"]);
    let files = project.files_in("graph");
    project.write("t.csv", "id,name\n1,2,3\n1\n");
    assert_eq!(project.run(&["build", "m.xml", "--out", "graph", "--keep", "1"]).code, Some(1));
    assert_eq!((project.files_in("graph"), name_at(&project, "graph@1")), (files, "v1".into()));
}
