//! `build --incremental`: what it keeps, what it says, and that its graph is a full build's.

mod random;

use std::fs;

use crate::support::*;

/// What two builds of the same data must agree on. A warning of near misses judges by a sample of the rejects.
fn comparable(mut built: Built) -> Built {
    built.stats.as_object_mut().unwrap().remove("incremental");
    let warnings = built.stats["report"]["warnings"].as_array_mut().unwrap();
    warnings.retain(|warning| !warning.as_str().unwrap().contains(" dangling keys of "));
    warnings.sort_by_key(ToString::to_string);
    built
}

impl Project {
    /// Builds incrementally, compares with a full build, and returns what was done with each label.
    #[track_caller]
    fn update(&self) -> String {
        let graph = self.builder().incremental(true).run(self.path("graph")).unwrap();
        self.builder().overwrite(true).run(self.path("full")).unwrap();
        assert_eq!(comparable(self.built()), comparable(self.built_at("full")));
        let line = |(label, update): (String, table2graph_engine::LabelUpdate)| match update.reason
        {
            Some(reason) => format!("{label} {}: {}", update.action, self.local(&reason)),
            None => format!("{label} {}", update.action),
        };
        Vec::from_iter(graph.stats().incremental.unwrap().into_iter().map(line)).join("; ")
    }

    fn edit(&self, name: &str, old: &str, new: &str) {
        let text = fs::read_to_string(self.path(name)).unwrap();
        assert!(text.contains(old), "no {old} in {text}");
        self.write(name, text.replace(old, new));
    }
}

fn shop(rules: &str) -> Project {
    let sources = r#"<Source name="people" path="people.csv"/>
        <Source name="orders" path="orders"><Column name="total" type="float"/></Source>"#;
    Project::new(&[
        &sources,
        &rules,
        &node("Person", "id").with("name").of("people"),
        &node("Order", "id").with("total").of("orders"),
        &edge("PLACED", ("Person", "person"), ("Order", "id")).of("orders"),
    ])
    .file("people.csv", "id,name\n1,Ada\n2,Bo\n")
    .file("orders/1.csv", "id,person,total\n10,1,0.1\n11,2,5\n12,3,7\n")
}

#[test]
fn with_nothing_changed_no_file_is_written() {
    let project = shop("");
    has(&project.update(), &["Order rebuilt: there is no earlier graph"]);
    project.run(&["index", "graph"]).ok();
    let (files, manifest) =
        (project.files_in("graph"), fs::read(project.path("graph/manifest.json")).unwrap());
    assert_eq!(project.update(), "Order reused; PLACED reused; Person reused");
    assert_eq!(fs::read(project.path("graph/manifest.json")).unwrap(), manifest);
    let roundabout =
        project.run(&["build", "orders/../m.xml", "--out", "graph", "--incremental"]).ok();
    has(&roundabout, &["Labels reused: Order, PLACED, Person\n"]);
    // A comment changes the mapping's file, and none of its labels.
    project.edit("m.xml", "</Mappings>", "<!-- -->\n</Mappings>");
    has(
        &project.run(&["build", "m.xml", "--out", "graph", "--incremental"]).ok(),
        &["Labels reused: Order, PLACED, Person\n"],
    );
    assert_eq!(
        (project.files_in("graph"), project.graph().history().unwrap()[0].number),
        (files, 1)
    );
}

#[test]
fn only_new_files_are_read_and_stored_files_stay() {
    let project = shop("");
    project.update();
    let before = project.files_in("graph");
    project.write("orders/2.csv", "id,person,total\n13,1,9\n14,4,1\n");
    let output = project.run(&["build", "m.xml", "--out", "graph", "--incremental"]).ok();
    has(
        &output,
        &[
            "Labels extended: Order, PLACED\nLabels reused: Person\n",
            "7 nodes, 3 edges and 2 rejects from 7 rows",
        ],
    );
    let after = project.files_in("graph");
    assert!(before.iter().all(|file| after.contains(file)), "{before:?} {after:?}");
    assert_eq!(project.update(), "Order reused; PLACED reused; Person reused");
}

#[test]
fn edges_are_kept_while_their_ends_dangle_as_before() {
    let project = shop("");
    project.update();
    project.edit("people.csv", "Bo", "Bob\n9,Cy");
    assert_eq!(project.update(), "Order reused; PLACED reused; Person rebuilt: people.csv changed");
    project.edit("people.csv", "9,Cy", "3,Cy");
    has(
        &project.update(),
        &["Order reused; PLACED rebuilt: a new `Person` is the end of an edge that dangled"],
    );
    project.edit("people.csv", "1,Ada\n", "");
    has(&project.update(), &["PLACED rebuilt: a `Person` at one of its ends is gone"]);
}

#[test]
fn a_label_is_rebuilt_where_a_rule_cannot_go_on_from_the_stored_value() {
    let project = shop(r#"<Merge label="Order" rule="sum"/>"#);
    project.update();
    project.write("orders/2.csv", "id,person,total\n20,1,0.2\n");
    has(&project.update(), &["Order extended"]);
    project.write("orders/3.csv", "id,person,total\n10,1,0.2\n");
    has(
        &project.update(),
        &["Order rebuilt: the stored sums of the floats in `total` are rounded", "PLACED extended"],
    );

    project.edit("m.xml", "sum", "last");
    assert_eq!(
        project.update(),
        "Order rebuilt: its mappings or the types of its columns changed; PLACED reused; Person reused"
    );
    project.write("orders/4.csv", "id,person,total\n10,1,4\n11,2,6\n");
    has(&project.update(), &["Order extended"]);
    assert_eq!(project.built().reported("Order", "disagreements")["total"], 2);
    project.write("orders/0.csv", "id,person,total\n10,1,3\n");
    has(
        &project.update(),
        &["Order rebuilt: the rule `last` of `total` needs the order of new and earlier rows"],
    );
    fs::remove_file(project.path("orders/4.csv")).unwrap();
    has(&project.update(), &["Order rebuilt: orders/4.csv is gone"]);
}

#[test]
fn values_from_several_mappings_keep_their_order() {
    for (rule, expected) in [("first", "1,a1\n2,a2\n3,b2\n"), ("last", "1,b3\n2,b1\n3,b4\n")] {
        let rules = format!(r#"<Source name="t" path="t"/><Merge rule="{rule}"/>"#);
        let project = Project::new(&[
            &rules,
            &node("A", "a AS id").with("x AS v"),
            &node("A", "b").with("y AS v"),
        ]);
        for (number, row) in
            ["1,a1,2,b1", "2,a2,3,b2", "2,a3,1,b3", "3,,3,b4"].into_iter().enumerate()
        {
            project.write(&format!("t/{number}.csv"), format!("a,x,b,y\n{row}\n"));
            has(&project.update(), &[if number == 0 { "A rebuilt" } else { "A extended" }]);
        }
        assert_eq!(
            csv_of(&project.graph(), "SELECT id, v FROM A ORDER BY id"),
            format!("id,v\n{expected}")
        );
    }
}

#[test]
fn a_file_that_keeps_its_size_and_its_time_is_still_seen_to_change() {
    let project = shop("");
    project.update();
    let modified = project.path("people.csv").metadata().unwrap().modified().unwrap();
    project.edit("people.csv", "Bo", "Bu");
    fs::File::options()
        .write(true)
        .open(project.path("people.csv"))
        .unwrap()
        .set_modified(modified)
        .unwrap();
    has(&project.update(), &["Person rebuilt: people.csv changed"]);
}

#[test]
fn what_depends_on_the_time_or_on_chance_is_always_rebuilt() {
    let query = r#"<Source name="q"><Query>SELECT id FROM t WHERE now() > DATE '2001-01-01'</Query></Source>"#;
    let mappings = [
        node("A", "id").with("current_date > DATE '2001-01-01' AS late"),
        node("B", "id").of("q"),
        node("C", "now"),
    ];
    let project = Project::over(
        "id,now\n1,2\n",
        "",
        &[],
        &[&query, &mappings[0], &mappings[1], &mappings[2]],
    );
    project.update();
    assert_eq!(
        project.update(),
        "A rebuilt: `current_date()` can give another value in each build; \
        B rebuilt: `now()` can give another value in each build; C reused"
    );
}

#[test]
fn a_query_follows_its_sources_and_a_skipped_row_all_its_mappings() {
    let sources = r#"<Source name="t" path="t" on_error="skip"/><Source name="u" path="u.csv"/>
        <Source name="q"><Query>SELECT count(*) AS n FROM t</Query></Source>"#;
    let project = Project::new(&[
        &sources,
        &node("A", "id"),
        &node("B", "id").with("v"),
        &node("N", "n").of("q"),
        &node("U", "id").of("u"),
    ])
    .file("t/1.csv", "id,v\n1,x\n2,3\n")
    .file("u.csv", "id\n1\n");
    project.update();
    project.write("t/2.csv", "id,v\n3,4\n");
    has(
        &project.update(),
        &[
            "A rebuilt: all of source `t` is read for the query `q`",
            "N rebuilt: the data behind source `q` changed; U reused",
        ],
    );
    // The row with `x` is now bad for `A` too.
    project.edit("m.xml", ">v<", ">CAST(v AS INT) AS v<");
    has(&project.update(), &["A rebuilt", "N rebuilt", "U reused"]);
    assert_eq!(project.graph().stats().node_labels["A"], 2);
}

#[test]
fn labels_from_the_data_and_id_spaces_follow_their_sources() {
    let sources = r#"<Source name="n" path="n"/><Source name="e" path="e"/>"#;
    let edges = r#"<Mapping source="e"><Map name="edge_type_label">$(type)</Map>
        <Map name="from_id_space">s</Map><Map name="from_key_properties">a</Map>
        <Map name="to_id_space">s</Map><Map name="to_key_properties">b</Map></Mapping>"#;
    let project =
        Project::new(&[&sources, &node("$(kind)", "id").map("id_space", "s").of("n"), &edges])
            .file("n/1.csv", "id,kind\n1,A\n2,B\n")
            .file("e/1.csv", "a,b,type\n1,2,E\n1,3,F\n");
    project.update();
    project.write("e/2.csv", "a,b,type\n1,2,E\n");
    assert_eq!(project.update(), "A reused; B reused; E extended");
    project.write("n/2.csv", "id,kind\n3,A\n");
    has(
        &project.update(),
        &["A extended; B extended; E rebuilt: the data behind source `e` changed; F rebuilt"],
    );
}

#[test]
fn a_sqlite_table_is_reused_until_its_file_changes_and_a_view_never() {
    let sources = r#"<Source name="t" url="sqlite:d.db" table="t"/><Source name="v" url="sqlite:d.db" table="v"/>"#;
    let project = Project::new(&[&sources, &node("T", "id"), &node("V", "id").of("v")]).sqlite(
        "d.db",
        "PRAGMA journal_mode = wal; CREATE TABLE t (id INTEGER); INSERT INTO t VALUES (1); CREATE VIEW v AS SELECT * FROM t",
    );
    project.update();
    let writer = rusqlite::Connection::open(project.path("d.db")).unwrap();
    project.update();
    assert_eq!(
        project.update(),
        "T reused; V rebuilt: the database of source `v` does not show what has changed"
    );
    // The row is only in the write-ahead log.
    writer.execute_batch("INSERT INTO t VALUES (2)").unwrap();
    has(&project.update(), &["T rebuilt: the data behind source `t` changed"]);
}

#[test]
fn a_number_that_only_the_new_file_makes_doubtful_fails_as_in_a_full_build() {
    let project = shop("");
    project.write("orders/1.csv", "id,person,total\n10,1,1.234\n");
    project.edit("m.xml", r#"path="orders""#, r#"path="orders" on_error="skip""#);
    project.update();
    project.write("orders/2.csv", "id,person,total\n11,1,\"2,5\"\n");
    let [found, expected] = [true, false].map(|incremental| {
        project
            .builder()
            .incremental(incremental)
            .overwrite(true)
            .run(project.path("graph"))
            .unwrap_err()
            .to_string()
    });
    has(&expected, &["can be read two ways"]);
    assert_eq!(found, expected);
}

#[test]
fn a_damaged_graph_is_rebuilt() {
    let project = shop("");
    let order_file =
        || project.path("graph/nodes/Order").join(&project.files_in("graph/nodes/Order")[0]);
    project.update();
    fs::remove_file(order_file()).unwrap();
    has(&project.update(), &["Person rebuilt: the graph's file nodes/Order/"]);
    let mut bytes = fs::read(order_file()).unwrap();
    bytes[40] ^= 1;
    fs::write(order_file(), bytes).unwrap();
    project.write("orders/2.csv", "id,person,total\n13,1,9\n");
    has(&project.update(), &["Order rebuilt: reusing the graph failed", "is damaged"]);
}

#[test]
fn many_small_additions_are_compacted_and_a_graph_in_its_source_is_not_read() {
    let project = Project::new(&[
        &r#"<Source name="t" path="in"/>"#,
        &r#"<Merge rule="count"/>"#,
        &node("A", "id").with("1 AS n"),
    ]);
    let build =
        || project.builder().incremental(true).keep(1).run(project.path("in/graph")).unwrap();
    for number in 0..20 {
        project.write(&format!("in/{number:02}.csv"), format!("id\n{number}\n"));
        let stats = build().stats();
        assert_eq!(
            stats.incremental.unwrap()["A"].action,
            if number == 0 { "rebuilt" } else { "extended" }
        );
    }
    assert_eq!(
        csv_of(&build(), "SELECT count(DISTINCT id) AS a, sum(n) AS b FROM A"),
        "a,b\n20,20\n"
    );
    assert!(project.files_in("in/graph/nodes").len() <= 10);
}

#[test]
fn a_resolution_is_reused_until_its_records_its_neighbours_or_its_settings_change() {
    let same_as = r#"<SameAs entity="Human" label="IS" pairs="MAYBE"><Records label="Person" via="PLACED">name</Records></SameAs>"#;
    let project = shop(&format!(
        r#"{same_as}<Source name="other" path="other.csv"/>{}"#,
        node("Other", "id").of("other")
    ))
    .file("people.csv", "id,name\n1,Ada Quill\n2,Bo Marsh\n3,Ada Quil\n")
    .file("other.csv", "id\n1\n");
    project.update();
    project.write("other.csv", "id\n2\n");
    has(&project.update(), &["Human reused", "IS reused", "MAYBE reused", "Other rebuilt"]);
    project.write("orders/9.csv", "id,person,total\n99,3,1\n");
    has(
        &project.update(),
        &["Human rebuilt: the records that it resolves changed", "Person reused"],
    );
    project.edit("people.csv", "Bo Marsh", "Bo Fenn");
    has(&project.update(), &["IS rebuilt: the records that it resolves changed"]);
    project.edit("m.xml", "pairs=", r#"threshold="0.9" pairs="#);
    has(&project.update(), &["MAYBE rebuilt: its <SameAs> changed"]);
}
