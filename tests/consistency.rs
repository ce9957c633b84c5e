//! What is read is one version of a graph or a source, and is what was written.

use std::fs;
use std::sync::Once;

use table2graph_engine::{Error, ExportFormat, Graph, RowFormat};

use crate::support::*;

fn fruit() -> Project {
    Project::over("id,v\n1,apple\n2,pear\n3,plum\n", "", &[], &[&node("N", "id").with("v")])
}

fn exported(project: &Project) -> Result<Vec<u8>, Error> {
    let mut jsonl = Vec::new();
    Graph::open(project.path("graph"))?.export(ExportFormat::Jsonl).write(&mut jsonl)?;
    Ok(jsonl)
}

#[test]
fn a_flipped_bit_anywhere_in_a_graph_is_an_error() {
    let project = fruit();
    project.builder().threads(1).run(project.path("graph")).unwrap();
    let whole = exported(&project).unwrap();
    for name in project.files_in("graph") {
        let path = project.path("graph").join(&name);
        let bytes = fs::read(&path).unwrap();
        for at in (0..bytes.len()).step_by(7) {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << (at % 8);
            fs::write(&path, damaged).unwrap();
            // The name of the manifest's own checksum is the one place that nothing covers.
            if let Ok(read) = exported(&project) {
                assert!(name == "manifest.json" && read == whole, "byte {at} of {name}");
            }
        }
        fs::write(&path, bytes).unwrap();
    }
}

#[test]
fn every_reader_names_a_damaged_file() {
    let project = fruit();
    project.builder().threads(1).run(project.path("graph")).unwrap();
    let name = project.files_in("graph").pop().unwrap();
    let path = project.path("graph").join(&name);
    let mut bytes = fs::read(&path).unwrap();
    let value = bytes.windows(4).position(|window| window == b"pear").unwrap();
    bytes[value] ^= 4;
    fs::write(&path, bytes).unwrap();
    for arguments in [
        &["sql", "graph", "SELECT v FROM N"][..],
        &["sql", "graph", "SELECT v FROM N", "--cluster", SHARED.url()],
        &["walk", "graph", "(n:N)"],
        &["index", "graph"],
        &["report", "graph", "--out", "r.html"],
        &["export", "graph", "--format", "ladybug", "--out", "e"],
    ] {
        let failed = project.run(arguments);
        assert_eq!(failed.code, Some(1), "{arguments:?}");
        has(&failed.stderr, &[&name, "is damaged"]);
    }
}

#[test]
fn a_graph_with_a_damaged_manifest_can_be_built_again() {
    let project = fruit();
    let whole = project.build_with(project.builder()).unwrap();
    fs::write(project.path("graph/manifest.json"), "{\n  \"format\": \"table2graph\",\n  \"for")
        .unwrap();
    has(&project.run(&["stats", "graph"]).stderr, &["manifest.json"]);
    assert_eq!(project.build_with(project.builder()).unwrap(), whole);
}

#[test]
fn a_reader_of_a_graph_that_was_replaced_fails() {
    let project = fruit();
    let old = project.builder().run(project.path("graph")).unwrap();
    project.builder().overwrite(true).run(project.path("graph")).unwrap();
    let query = "SELECT count(*) FROM N WHERE v <> ''";
    assert!(old.sql(query).collect().is_err());
    assert!(old.sql(query).cluster(SHARED.url()).collect().is_err());
    assert!(old.walk("(n:N)").write(RowFormat::Csv, &mut Vec::new()).is_err());
    assert!(old.export(ExportFormat::Jsonl).write(&mut Vec::new()).is_err());
}

#[test]
fn a_source_that_changes_during_a_build_fails_it() {
    let rows = |value: &str| -> String {
        (0..200_000).fold("id,v\n".to_owned(), |rows, id| rows + &format!("{id},{value}\n"))
    };
    for is_renamed in [true, false] {
        let project = fruit().file("t.csv", rows("old")).file("next", rows("new"));
        let change = Once::new();
        let callback = |progress: &table2graph_engine::Progress| {
            if progress.step.starts_with("reading") {
                change.call_once(|| match is_renamed {
                    true => fs::rename(project.path("next"), project.path("t.csv")).unwrap(),
                    false => fs::write(project.path("t.csv"), rows("new")).unwrap(),
                });
            }
            std::ops::ControlFlow::Continue(())
        };
        let failed = project.builder().threads(1).on_progress(&callback).run(project.path("graph"));
        has(&failed.map(drop).unwrap_err().to_string(), &["t.csv", "changed"]);
        assert!(!project.path("graph/manifest.json").exists());
    }
}

#[test]
fn a_graph_is_never_its_own_source() {
    let parts: [&dyn std::fmt::Display; 2] =
        [&r#"<Source name="t" path="data"/><Merge rule="sum"/>"#, &node("N", "id").with("n")];
    let project = Project::new(&parts)
        .file("data/_SUCCESS", "")
        .parquet("data/a.parquet", "SELECT 1 AS id, 30 AS n");
    for _ in 0..2 {
        let graph = project.builder().overwrite(true).run(project.path("data/graph")).unwrap();
        assert_eq!(csv_of(&graph, "SELECT sum(n) AS n FROM N"), "n\n30\n");
    }
    let own = project.builder().source("t", project.path("data/graph/nodes/N")).overwrite(true);
    let refusal = own.run(project.path("data/graph")).map(drop).unwrap_err();
    has(&refusal.to_string(), &["a graph cannot be its own source"]);
}

#[test]
fn rows_that_give_no_node_or_edge_are_counted_by_source() {
    let rows = "id,kind,owner\n1,cat,\n2,dog,9\n3,eel,\n4,eel,1\n,cat,\n6,fox,\n";
    let project = Project::over(
        rows,
        "",
        &[],
        &[
            &node("Cat", "id").when("kind = 'cat'"),
            &node("Dog", "id").when("kind = 'dog'"),
            &edge("NEAR", ("Dog", "id"), ("Cat", "owner")).dangling("keep"),
        ],
    );
    // The third and the last are of no kind, and the fifth has no key.
    assert_eq!(project.build().stats["report"]["sources"]["t"]["unused_rows"], 3);
    has(&project.run(&["stats", "graph"]).ok(), &["Rows that gave no node or edge: t 3 of 6"]);
}
