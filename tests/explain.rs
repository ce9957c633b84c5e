//! What `explain` shows.

use table2graph_engine::Explain;

use crate::examples::example;
use crate::support::*;

#[test]
fn a_label_s_plan_has_the_paper_s_steps() {
    let rule = r#"<Merge label="KNOWS" property="days" rule="set"/>"#;
    let knows =
        edge("KNOWS", ("P", "id"), ("P", "\"best friend\"")).with("day AS days").when("age > 17");
    assert_eq!(
        Project::over(
            "id,age,best friend,day,unused\n",
            "",
            &[("day", "date")],
            &[&rule, &node("P", "id").with("age"), &knows]
        )
        .run(&["explain", "m.xml"])
        .ok(),
        r#"Source t: t.csv
    read once for 2 mappings: 4 of 5 columns
    day is read as date
    a bad row fails the build

Node P
│   key: id string
│   merge rule first: age
└ Aggregate (M_N) by _uri: merge_key(id) AS id, merge_first(age, $order) AS age
  └ Union: 1 mapping
    └ Mapping at m.xml:4
      └ Projection (N): uri('P', id) AS _uri, id, age, (mapping 1, $row) AS $order
        └ Filter (null keys): has_key(id)
          └ TableScan: t

Edge KNOWS: P → P
│   merge rule set: days
│   endpoint check, from: none needed, as the same row makes the node
│   endpoint check, to: looked up, and a dangling edge is dropped to the rejects (drop)
└ Aggregate (M_E) by _uri
  │   merge_key(_from) AS _from
  │   merge_key(_to) AS _to
  │   merge_set(days) AS days
  └ Mark Join (endpoint check, dangling=drop): _to = P._uri
    └ Union: 1 mapping
      └ Mapping at m.xml:5
        └ Projection (E)
          │   edge_uri('KNOWS', uri('P', id), uri('P', "best friend")) AS _uri
          │   uri('P', id) AS _from
          │   uri('P', "best friend") AS _to
          │   day AS days
          │   (mapping 2, $row) AS $order
          │   "best friend" AS $to1
          └ Filter (null keys): has_key(id) AND has_key("best friend")
            └ Filter (φ): as_number(age) > as_number(17)
              └ TableScan: t
"#
    );
}

#[test]
fn repetitions_are_folded_unless_a_label_is_chosen() {
    let header = (1..=60).map(|i| format!("c{i}")).collect::<Vec<_>>().join(",");
    let repeated =
        format!(r#"<ForEach><Range name="i" from="1" to="60"/>{}</ForEach>"#, node("N", "c${i}"));
    let project = Project::over(header, "", &[], &[&repeated, &node("Other", "c1")]);
    let all = project.run(&["explain", "m.xml"]).ok();
    has(&all, &["Union: 60 mappings", "repeated 60 times; shown for i=1"]);
    assert!(all.lines().count() < 25);
    let one = project.run(&["explain", "m.xml", "--label", "N"]).ok();
    assert_eq!((one.matches("Projection (N)").count(), one.contains("Other")), (60, false));
}

#[test]
fn analyze_adds_rows_and_time_and_keeps_no_files() {
    let project = example("shop");
    let before = project.files_in(".");
    let shown = finish(
        project
            .command(&["explain", "m.xml", "--analyze", "--label", "PLACED"])
            .env("TMPDIR", project.path(".")),
    )
    .ok();
    has(
        &shown,
        &[
            "▸ 7 rows, 0 bad, ",
            "▸ 6 components, 0 filtered, 1 null keys, ",
            "▸ 1 dangling, ",
            "▸ 3 edges, ",
            " ms\n",
        ],
    );
    assert_eq!(project.files_in("."), before);
}

#[test]
fn the_physical_plan_scans_each_source_once_and_only_its_used_columns() {
    let query =
        r#"<Source name="q"><Query>SELECT x.a, y.b FROM t x JOIN t y USING (a)</Query></Source>"#;
    let project = Project::over(
        "a,b,unused\n",
        "",
        &[],
        &[&query, &node("A", "a"), &node("B", "a"), &node("C", "a, b").of("q")],
    );
    let mut options = Explain::default();
    options.physical = true;
    let shown = project.builder().explain(&options).unwrap();
    assert_eq!(shown.matches("DataSourceExec").count(), 1);
    has(
        &shown,
        &["projection=[a, b, $row", "ConstructExec", "HashJoinExec", "MergeExec", "WriteExec"],
    );
}

#[test]
fn dot_keeps_names_as_text() {
    let shown = Project::over("id\n", "", &[], &[&node("a\"]; x -> y \\", "id")])
        .run(&["explain", "m.xml", "--format", "dot"])
        .ok();
    assert!(shown.starts_with("digraph plan {\n") && shown.ends_with("}\n"));
    has(&shown, &[r#"[label="Node \"a\"\"]; x -> y \\\"\lkey: id string\l"];"#, "  n3 -> n2;\n"]);
}
