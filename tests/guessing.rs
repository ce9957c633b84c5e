//! A build guesses types from a source's start, that a database's rows need no order, and that no
//! combined edge dangles. A wrong guess costs a second attempt, and changes nothing else.

use crate::support::*;

/// Builds, and returns whether that took a second attempt.
#[track_caller]
fn builds_twice(project: &Project) -> bool {
    let arguments = ["build", "m.xml", "--out", "graph", "--overwrite"];
    let done =
        finish(project.command(&arguments).env("TABLE2GRAPH_LOG", "table2graph_engine=debug"));
    let is_repeated = done.stderr.contains("building again");
    done.ok();
    is_repeated
}

/// The properties of the node with the greatest `id`, and their types.
fn last(project: &Project) -> String {
    let built = project.built();
    let line = built
        .lines
        .iter()
        .find(|line| line.contains("\"id\":99999") || line.contains("\"id\":\"99999\""))
        .unwrap();
    let properties = line.split_once("\"properties\":").unwrap().1.strip_suffix('}').unwrap();
    let manifest = std::fs::read(project.path("graph/manifest.json")).unwrap();
    let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
    let types = manifest["nodes"][0]["properties"].as_array().unwrap().iter();
    format!(
        "{properties} {}",
        types.map(|each| each["type"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    )
}

/// More records than the sample takes, and then one more.
fn late(
    file: &str,
    properties: &str,
    record: impl Fn(usize, &str) -> String,
    ends: [&str; 2],
) -> Project {
    let padding = "p".repeat(100_000);
    let records: String = (0..45).map(|id| record(id, &padding)).collect();
    let source = format!(r#"<Source name="t" path="{file}"/>"#);
    Project::new(&[&source, &node("N", "id").with(properties)])
        .file(file, format!("{}{records}{}", ends[0], ends[1]))
}

#[test]
fn a_late_json_value_gets_the_type_that_a_survey_gives_it() {
    let large = "12345678901234567890";
    for (properties, early, later, is_surprise, expected) in [
        ("v", "1", r#""v":-2"#, false, r#""v":-2} int"#.to_owned()),
        ("v", "1", r#""v":2.5"#, true, r#""v":2.5} float"#.into()),
        ("v", "1", &format!(r#""v":{large}"#), true, format!(r#""v":{large}}} decimal(38,0)"#)),
        (
            "v",
            "0.5",
            r#""v":0.12345678901234567891"#,
            true,
            "0.12345678901234567891} decimal(38,20)".into(),
        ),
        ("v", "1", r#""v":"007""#, true, r#""v":"007"} string"#.into()),
        ("v", "null", r#""v":"a\nb""#, false, r#""v":"a\nb"} string"#.into()),
        ("v", "null", r#""v":7"#, true, r#""v":7} int"#.into()),
        ("v", "[]", r#""v":[true,null]"#, true, r#""v":[true,null]} list<bool>"#.into()),
        ("v", "[1]", r#""v":1"#, true, r#""v":"1"} string"#.into()),
        ("v", "1", r#""v":1,"other":{"v":"x"}"#, false, r#""v":1} int"#.into()),
        ("w", "1", r#""w":3"#, true, r#""w":3} int"#.into()),
        ("V", "1", r#""v":1,"V":"exact""#, true, r#""V":"exact"} string"#.into()),
        ("* EXCLUDE (pad)", "1", r#""v":1,"w":3"#, true, r#""v":1,"w":3} int int"#.into()),
        ("v.a", r#"{"a":1,"b":1}"#, r#""v":{"c":[],"b":"x","a":2}"#, false, r#""a":2} int"#.into()),
        ("v", r#"{"a":1}"#, r#""v":{"a":2,"c":3}"#, true, r#""v":{"a":2,"c":3}} struct"#.into()),
    ] {
        let record = |id, pad: &str| format!("{{\"id\":{id},\"pad\":\"{pad}\",\"v\":{early}}}\n");
        let project =
            late("t.jsonl", properties, record, ["", &format!("{{\"id\":99999,{later}}}")]);
        assert_eq!(builds_twice(&project), is_surprise, "{later}");
        has(&last(&project), &[&expected]);
    }
}

#[test]
fn a_late_xml_element_does_too() {
    for (properties, early, later, is_surprise, expected) in [
        ("v", "<v>a</v>", "<v>b</v><w/>", false, r#""v":"b"} string"#),
        ("v", "<v>a</v>", "<v>b</v><v>c</v>", true, r#""v":["b","c"]} list"#),
        ("v", "<v>a</v><v>b</v>", "<v>c</v>", false, r#""v":["c"]} list"#),
        ("v", "<v>a</v>", "<v u='1'>b</v>", true, r#""v":{"u":"1","text":"b"}} struct"#),
        ("v", "<v u='1'/>", "<v>b</v>", true, r#""text":"b"}} struct"#),
    ] {
        let record = |id, pad: &str| format!("<r id='{id}' pad='{pad}'>{early}</r>\n");
        let project = late(
            "t.xml",
            properties,
            record,
            ["<all>\n", &format!("<r id='99999'>{later}</r></all>")],
        );
        assert_eq!(builds_twice(&project), is_surprise, "{later}");
        has(&last(&project), &[expected]);
    }
}

#[test]
fn a_late_fault_is_reported_as_a_survey_finds_it() {
    let record = |id, pad: &str| format!("{{\"id\":{id},\"pad\":\"{pad}\"}},\n");
    has(
        &late("t.json", "", record, ["[", "{\"id\":1"]).failure(),
        &["t.json, line 46", "ends inside"],
    );
    // Two records on one line make all positions count records.
    has(&late("t.json", "", record, ["[", "{\"id\":1}, 7]"]).failure(), &["t.json, record 47"]);
}

#[test]
fn sqlite_s_later_rows_can_change_a_type() {
    for (later, is_surprise, expected) in [
        ("8, '2020-01-02'", false, r#""v":8,"d":"2020-01-02"} int date"#),
        ("2.5, '2020-01-02'", true, r#""v":2.5,"d":"2020-01-02"} float date"#),
        ("'007', '2020-01-02'", true, r#""v":"007","d":"2020-01-02"} string date"#),
        ("8, '2020-1-2'", true, r#""v":8,"d":"2020-1-2"} int string"#),
    ] {
        let rows = format!(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, v, d DATE);
            WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10050)
            INSERT INTO t SELECT i, i, '2020-01-01' FROM n;
            INSERT INTO t VALUES (99999, {later})"
        );
        let source = r#"<Source name="t" url="sqlite:t.db" table="t"/>"#;
        let project = Project::new(&[&source, &node("N", "id").with("v, d")]).sqlite("t.db", &rows);
        assert_eq!(builds_twice(&project), is_surprise, "{later}");
        has(&last(&project), &[expected]);
    }
}

#[test]
fn a_table_with_no_key_is_sorted_only_if_its_order_shows() {
    for (rows, is_sorted, expected) in
        [("(99999, 'b'), (1, 'a')", false, "b"), ("(99999, 'b'), (99999, 'a')", true, "a")]
    {
        let source = r#"<Source name="t" url="sqlite:t.db" table="t"/>"#;
        let project = Project::new(&[&source, &node("N", "id").with("v")])
            .sqlite("t.db", &format!("CREATE TABLE t (id, v); INSERT INTO t VALUES {rows}"));
        assert_eq!(builds_twice(&project), is_sorted);
        has(&last(&project), &[&format!(r#""v":"{expected}""#)]);
    }
}

#[test]
fn combined_edges_are_built_again_row_by_row_if_one_dangles() {
    let log: String = (0..60_000).map(|row| format!("{}\n", row % 2)).collect();
    let nodes = r#"<Source name="n" path="n.csv"/><Merge label="E" property="c" rule="count"/>"#;
    for (more, rejects) in [("", 0), ("7\n7\n", 2)] {
        let mappings = [node("N", "k").of("n"), edge("E", ("N", "k"), ("N", "k")).with("1 AS c")];
        // Compressed, it is one split, so that a cluster's task has enough rows to combine.
        let project = Project::over(
            gzip(&format!("k\n{log}{more}")),
            "",
            &[],
            &[&nodes, &mappings[0], &mappings[1]],
        )
        .file("n.csv", "k\n0\n1\n");
        assert_eq!(builds_twice(&project), rejects > 0);
        let built = project.build();
        assert_eq!(csv_of(&project.graph(), "SELECT c FROM E"), "c\n30000\n30000\n");
        assert_eq!(built.reported("E", "dangling_dropped"), rejects);
        assert_eq!(built.rejects.contains("t.csv,60003,"), rejects > 0);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn postgres_is_surveyed_only_if_a_value_does_not_fit() {
    let table = "CREATE TABLE t (id int PRIMARY KEY, d date, s timestamp, c time, n numeric(9,2));
        INSERT INTO t VALUES (99999, '0001-01-01', '9999-12-31 23:59:59.999999', '23:59', -0.05)";
    let database = Database::new(Kind::Postgres, "guessing", table);
    let project = Project::new(&[&database.source("t"), &node("N", "id").with("d, s, c, n")]);
    assert!(!builds_twice(&project));
    has(
        &last(&project),
        &[r#""0001-01-01","s":"9999-12-31T23:59:59.999999","c":"23:59:00","n":-0.05"#],
    );
    for (column, value) in [
        ("d", "infinity"),
        ("d", "0001-12-31 BC"),
        ("s", "-infinity"),
        ("s", "10000-01-01 00:00:00"),
        ("c", "24:00:00"),
        ("n", "NaN"),
    ] {
        database.execute(&format!(
            "DELETE FROM t; INSERT INTO t (id, {column}) VALUES (99999, '{value}')"
        ));
        assert!(builds_twice(&project));
        has(&last(&project), &[&format!(r#""{column}":"{value}""#)]);
    }
}
