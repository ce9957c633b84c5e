//! Data that other people made.

use serde_json::Value;

use crate::support::*;

#[test]
#[cfg_attr(not(all(has_data, has_python)), ignore = "needs public data and Python")]
fn the_ldbc_graph_has_the_counts_that_duckdb_finds() {
    let data = public_data("ldbc-snb");
    let mut python = python();
    let project = Project::empty().file("m.xml", include_str!("ldbc/ldbc.xml"));
    for folder in ["dynamic", "static"] {
        std::os::unix::fs::symlink(data.join(folder), project.path(folder)).unwrap();
    }
    let built = project.build();
    let expected: Value = serde_json::from_str(
        &finish(python.arg(repository().join("tests/ldbc/counts.py")).arg(data)).ok(),
    )
    .unwrap();
    assert_eq!(built.stats["node_labels"], expected["node_labels"]);
    assert_eq!(built.stats["edge_labels"], expected["edge_labels"]);
    assert_eq!((built.rejects.as_str(), built.warnings()), ("", Vec::new()));
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn all_of_csv_spectrum_reads_as_expected() {
    let data = public_data("csv-spectrum");
    let files: Vec<_> =
        data.join("csvs").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 11);
    for file in files {
        let project = Project::over(
            std::fs::read(&file).unwrap(),
            r#"quoted_empty="text""#,
            &[],
            &[&node("Row", "row_id() AS row_number").with("*")],
        );
        project.build();
        let found = project
            .run(&[
                "sql",
                "graph",
                "SELECT * EXCLUDE (_uri, row_number) FROM Row ORDER BY row_number",
                "--format",
                "json",
            ])
            .ok();
        let expected =
            std::fs::read(data.join("json").join(file.with_extension("json").file_name().unwrap()))
                .unwrap();
        assert_eq!(
            serde_json::from_str::<Value>(&found).unwrap(),
            serde_json::from_slice::<Value>(&expected).unwrap(),
            "{file:?}"
        );
    }
}

#[test]
#[cfg_attr(not(all(has_data, has_python)), ignore = "needs public data and Python")]
fn a_stack_exchange_dump_builds_and_lists_its_votes_for_missing_posts() {
    let data = public_data("stackexchange");
    let mut python = python();
    let project = Project::empty().file("m.xml", include_str!("stackexchange/stackexchange.xml"));
    std::os::unix::fs::symlink(&data, project.path("dump")).unwrap();
    let built = project.build();
    python.arg(repository().join("tests/stackexchange/counts.py")).arg(data);
    let expected: Value = serde_json::from_str(&finish(&mut python).ok()).unwrap();
    assert_eq!(built.stats["node_labels"], expected["node_labels"]);
    assert_eq!(built.stats["edge_labels"], expected["edge_labels"]);
    let rejects = "SELECT label, file, count(*) AS n FROM rejects GROUP BY 1, 2";
    assert_eq!(csv_of(&project.graph(), rejects), "label,file,n\nVOTE_ON,dump/Votes.xml,27\n");
}
