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
└ Projection: 2 input columns, $merged2.value AS age, $merged2.flag AS $tally1
  └ Aggregate (M_N) by _uri: merge_key(id) AS id, merge_first(age, $order) AS $merged2
    └ SubqueryAlias: components (staged by the shared scans)
      └ Mapping at m.xml:4
        └ Projection (N): uri('P', id) AS _uri, id, age, (mapping 1, $row) AS $order
          └ Filter (null keys): has_key(id)
            └ TableScan: t

Edge KNOWS: P → P
│   merge rule set: days
│   endpoint check, from: none needed, as the same row makes the node
│   endpoint check, to: looked up, and a dangling edge is dropped to the rejects (drop)
└ Projection: 4 input columns
  └ Aggregate (M_E) by _uri
    │   merge_key(_from) AS _from
    │   merge_key(_to) AS _to
    │   merge_set(days) AS days
    └ Filter (endpoint check, dangling=drop): $found2
      └ Projection: 6 input columns, mark AS $found2
        └ RightMark Join: $found._uri = components._to
          ├ SubqueryAlias: $found
          │ └ TableScan: P
          └ SubqueryAlias: components (staged by the shared scans)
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
    assert!(all.lines().count() < 28);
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

#[test]
fn a_check_that_drops_nothing_is_a_plan_of_its_own() {
    let kept = edge("E", ("P", "a"), ("P", "b")).dangling("keep");
    let project = Project::over("a,b\n1,2\n", "", &[], &[&node("P", "a"), &kept]);
    let shown = project.run(&["explain", "m.xml", "--label", "E", "--analyze"]).ok();
    let (check, merge) = shown.split_once("Aggregate (M_E)").unwrap();
    has(
        check,
        &["Endpoint check (dangling=keep)", "▸ 1 dangling", "Mark Join", "TableScan: components"],
    );
    assert!(!merge.contains("Join"), "{merge}");
}

#[test]
fn physical_analyze_shows_the_plans_that_ran_with_their_metrics() {
    let project = example("shop");
    let run = |label, more: &[&str]| {
        project
            .run(
                &[&["explain", "m.xml", "--physical", "--analyze", "--label", label], more]
                    .concat(),
            )
            .ok()
    };
    let placed = run("PLACED", &[]);
    let (check, merge) = placed.split_once("Merge\n").unwrap();
    has(
        check,
        &[
            "Shared scan",
            "input_rows=7",
            "Endpoint check (dangling=drop)",
            "missing=1",
            "rows_written=1",
        ],
    );
    has(merge, &["LookupExec", "MergeExec", "components=5", "rows_written=3", "elapsed_compute="]);
    let ours = ["ConstructExec", "StagedExec", "LookupExec", "MergeExec", "WriteExec"];
    let lines: Vec<_> = placed.lines().collect();
    for pair in lines.windows(2).filter(|pair| ours.iter().any(|name| pair[0].contains(name))) {
        has(pair[1], &["▸ output_rows="]);
    }
    has(&run("PLACED", &["--cluster", SHARED.url()]), &["Merge\n", "Stage 1", "▸ 3 edges"]);
}

#[test]
fn physical_analyze_leaves_out_the_work_that_was_skipped() {
    let rows: String = (0..200_000).map(|number| format!("{number},{}\n", number / 2)).collect();
    let parent = edge("PARENT", ("N", "id"), ("N", "half"));
    let repeated = edge("SELF", ("N", "half"), ("N", "half"));
    let project =
        Project::over(format!("id,half\n{rows}"), "", &[], &[&node("N", "id"), &parent, &repeated]);
    let shown = project.run(&["explain", "m.xml", "--physical", "--analyze"]).ok();
    let plan_of = |title: &str| shown.split("\n\n").find(|plan| plan.starts_with(title)).unwrap();
    for title in ["Node N", "Edge PARENT"] {
        has(plan_of(title), &["▸ merge skipped"]);
        assert!(!plan_of(title).contains("MergeExec"), "{shown}");
    }
    let (check, merge) = plan_of("Edge SELF").split_once("Merge\n").unwrap();
    assert!(
        check.contains("LookupExec")
            && merge.contains("MergeExec")
            && !merge.contains("LookupExec")
    );
}

#[test]
fn a_summary_has_two_lines_for_each_label_within_the_terminal_s_width() {
    let rule = r#"<Merge label="P" property="名前" rule="set"/>"#;
    let knows = edge("KNOWS", ("P", "id"), ("P", "friend"));
    let project = Project::over(
        "id,friend,名前,age\n1,2,a,3\n",
        "",
        &[],
        &[&rule, &knows, &node("P", "id").with("名前, age")],
    );
    let summary = |columns: &str, more: &[&str]| {
        finish(
            project
                .command(&[&["explain", "m.xml", "--summary"], more].concat())
                .env("COLUMNS", columns),
        )
    };
    assert_eq!(
        summary("80", &[]).ok(),
        "Node P: key (id)\n  1 mapping of t; first: age; set: 名前\nEdge KNOWS: P → P\n  1 mapping of t; dangling=drop\n"
    );
    // The first of the two wide characters ends in column 37.
    assert_eq!(
        summary("38", &["--label", "P"]).ok(),
        "Node P: key (id)\n  1 mapping of t; first: age; set: 名…\n"
    );
    has(&summary("80", &["--analyze"]).ok(), &["Node P ▸ 1 node: key", "Edge KNOWS ▸ 0 edges: P"]);
    assert_eq!(summary("80", &["--format", "dot"]).code, Some(2));
}
