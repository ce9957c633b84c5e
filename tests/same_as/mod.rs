//! `<SameAs>`: the graph that it makes, its options, and its mistakes.

mod accuracy;
mod evidence;

use serde_json::json;
use table2graph_engine::Error;

use crate::support::*;

const PEOPLE: &str = "kind,id,first_name,surname,born,street
A,1,Ada,Quill,1990-01-02,4 Oak Lane
A,2,Tom,Quill,1988-05-12,4 Oak Lane
A,3,Bo,Marsh,1985-07-19,9 Elm Road
A,4,Cyrus,Fenn,1972-11-30,17 Mill Street
A,5,Di,Okoro,2001-03-04,2 High Row
B,6,ADA,Quil,1990-01-02,4 Oak Ln
B,7,Bo,Marsh,1985-07-19,
B,8,Cy,Fenn,1972-11-30,17 Mill Street
B,9,Eve,Tran,1964-09-23,61 Ridge Drive
";
const COLUMNS: &str = "first_name, surname, born, street";

/// The labels `A` and `B` of some rows, and further parts of a mapping.
fn people(rows: &str, parts: &str) -> Project {
    let nodes = |label: &str| node(label, "id").with(COLUMNS).when(&format!("kind = '{label}'"));
    Project::over(rows, "", &[("id", "int"), ("born", "date")], &[&nodes("A"), &nodes("B"), &parts])
}

fn same_as(attributes: &str, sides: [&str; 2]) -> String {
    let [a, b] = sides;
    format!(
        r#"<SameAs entity="Person" label="IS" {attributes}><Records label="A" {a}>{COLUMNS}</Records><Records label="B" {b}>{COLUMNS}</Records></SameAs>"#
    )
}

const DISTINCT: &str = r#"distinct="true""#;
const RECORDS: &str = "(SELECT _uri, id FROM A UNION ALL SELECT _uri, id FROM B)";

fn answer(project: &Project, query: &str) -> String {
    csv_of(&project.graph(), query).split_once('\n').unwrap().1.to_owned()
}

/// The ids of each entity's records, as `1+6 2`.
fn entities(project: &Project) -> String {
    let query = format!(
        r#"SELECT string_agg(CAST(id AS text), '+' ORDER BY id) FROM {RECORDS} r JOIN "IS" ON _from = r._uri GROUP BY _to ORDER BY min(id)"#
    );
    answer(project, &query).trim_end().replace('\n', " ")
}

#[test]
fn each_record_gets_one_edge_to_an_entity_that_has_the_best_values() {
    let plain = people(PEOPLE, "").build();
    let project = people(PEOPLE, &same_as("", [DISTINCT; 2]));
    let built = project.build();
    assert_eq!(entities(&project), "1+6 2 3+7 4+8 5 9");
    assert!(plain.lines.iter().all(|line| built.lines.contains(line)));
    assert_eq!((&built.stats["edge_labels"], built.warnings()), (&json!({"IS": 9}), Vec::new()));
    let joined = "SELECT lower(first_name), surname, born, street, arrow_typeof(born) FROM Person WHERE first_name NOT IN ('Tom', 'Di', 'Eve') ORDER BY 1";
    assert_eq!(
        answer(&project, joined),
        "ada,Quill,1990-01-02,4 Oak Lane,Date32\nbo,Marsh,1985-07-19,9 Elm Road,Date32\ncyrus,Fenn,1972-11-30,17 Mill Street,Date32\n"
    );
    let edges = r#"SELECT count(*) FROM "IS" e JOIN Person p ON _to = p._uri
        WHERE p._uri = uri('Person', entity_id) AND probability > 0.5 AND probability <= 1"#;
    assert_eq!(answer(&project, edges), "9\n");
    let report = &built.stats["report"]["entities"]["Person"];
    assert_eq!(
        (&report["records"], &report["entities"], &report["sizes"]),
        (&json!(9), &json!(6), &json!([[1, 3], [2, 3]]))
    );
}

#[test]
fn an_entity_keeps_its_identity_when_unrelated_records_come() {
    let identities = |rows: &str| {
        let project = people(rows, &same_as("", [""; 2]));
        project.counts();
        answer(
            &project,
            &format!(
                r#"SELECT id, _to FROM {RECORDS} r JOIN "IS" ON _from = r._uri WHERE id < 10 ORDER BY id"#
            ),
        )
    };
    let more = "A,10,Flo,Ibarra,1955-02-17,8 Quay Side\nB,11,Flo,Ibara,1955-02-17,8 Quay Side\nB,12,Gus,Lindqvist,1979-12-01,\n";
    assert_eq!(identities(&format!("{PEOPLE}{more}")), identities(PEOPLE));
}

#[test]
fn a_distinct_label_holds_no_entity_twice_and_others_are_deduplicated() {
    let rows = format!("{PEOPLE}B,10,Ada,Quill,1990-01-02,4 Oak Lane\n");
    for (sides, expected) in
        [([DISTINCT, ""], "1+6+10 2 3+7 4+8 5 9"), ([DISTINCT; 2], "1+10 2 3+7 4+8 5 6 9")]
    {
        let project = people(&rows, &same_as("", sides));
        project.build();
        assert_eq!(entities(&project), expected);
    }
}

#[test]
fn pairs_rank_matches_and_near_misses_with_each_columns_weight() {
    let project = people(PEOPLE, &same_as(r#"pairs="MAYBE""#, [""; 2]));
    project.build();
    let query = format!(
        "SELECT a.id, b.id, is_match, probability > 0.5, first_name_weight > 0, born_weight > 0, street_weight > 0
        FROM MAYBE JOIN {RECORDS} a ON _from = a._uri JOIN {RECORDS} b ON _to = b._uri WHERE a.id + b.id IN (3, 10) ORDER BY a.id + b.id"
    );
    let rows = answer(&project, &query).replace("2,1,", "1,2,");
    // Ada and Tom only share a home. One record of Bo has no street.
    assert_eq!(rows, "1,2,false,false,false,false,true\n3,7,true,true,true,true,\n");
}

#[test]
fn a_higher_threshold_joins_fewer() {
    let project = people(PEOPLE, &same_as(r#"threshold="0.9999999999""#, [""; 2]));
    let built = project.build();
    assert_eq!(entities(&project), "1 2 3 4 5 6 7 8 9");
    has(built.warnings()[0], &["resolving `Person`: no two records agree as matches do"]);
}

fn judged(verdicts: &str, sides: [&str; 2]) -> Project {
    let source = r#"<Source name="v" path="v.csv"/>"#;
    let edges = |label: &str| {
        edge(label, ("A", "a"), ("B", "b")).when(&format!("verdict = '{label}'")).of("v")
    };
    let same_as = same_as(r#"matches="YES" non_matches="NO""#, sides);
    people(PEOPLE, &format!("{source}{}{}{same_as}", edges("YES"), edges("NO")))
        .file("v.csv", format!("a,b,verdict\n{verdicts}"))
}

#[test]
fn known_pairs_are_obeyed_and_their_contradictions_are_named() {
    let project = judged("5,9,YES\n3,7,NO\n", [DISTINCT; 2]);
    project.build();
    assert_eq!(entities(&project), "1+6 2 3 4+8 5+9 7");

    let message = judged("5,9,YES\n2,9,YES\n2,6,YES\n5,6,NO\n", [""; 2]).failure();
    has(
        &message,
        &[
            "the known matches of `Person` join",
            "`A` (5)",
            "`B` (6)",
            "a known non-match",
            "help: remove one",
        ],
    );
    has(
        &judged("5,9,YES\n2,9,YES\n", [DISTINCT; 2]).failure(),
        &["`A` (5)", "`A` (2)", "of one distinct <Records>"],
    );
}

#[test]
fn conditions_divide_a_label_and_must_not_overlap() {
    let divided = |second: &str| {
        let records = |condition: &str| {
            format!(r#"<Records label="P" condition="{condition}" {DISTINCT}>{COLUMNS}</Records>"#)
        };
        let same_as = format!(
            r#"<SameAs entity="Person" label="IS" pairs="MAYBE">{}{}</SameAs>"#,
            records("id &lt; 5"),
            records(second)
        );
        Project::over(PEOPLE, "", &[("id", "int")], &[&node("P", "id").with(COLUMNS), &same_as])
    };
    let stats = divided("id > 5").build().stats;
    assert_eq!(
        (&stats["node_labels"]["Person"], &stats["edge_labels"]["IS"]),
        (&json!(5), &json!(8))
    );
    has(
        &divided("id > 3").failure(),
        &["the node `P` (4) is in <Records> 1 and 2 of `Person`", "change their conditions"],
    );
}

#[test]
fn no_records_empty_records_lists_and_mixed_types_all_build() {
    let project =
        people("kind,id,first_name,surname,born,street\n", &same_as(r#"pairs="MAYBE""#, [""; 2]));
    assert_eq!(project.build().stats["edge_labels"], json!({"IS": 0, "MAYBE": 0}));

    let project = people(
        "kind,id,first_name,surname,born,street\nA,1,,,,\nA,2,,,,\nB,3,N/A,-,,\n",
        &same_as("", [""; 2]),
    );
    has(&project.build().warnings().join("\n"), &["`surname` has no values to compare"]);
    assert_eq!(entities(&project), "1 2 3");

    let mixed = r#"<SameAs entity="Person" label="IS">
        <Records label="A">[first_name, surname] AS names, born, street, NULL AS note</Records>
        <Records label="B">[surname, first_name], CAST(born AS text), street, NULL</Records></SameAs>"#;
    let project = people(PEOPLE, mixed);
    project.build();
    assert_eq!(entities(&project), "1+6 2 3+7 4+8 5 9");
    assert_eq!(
        answer(
            &project,
            "SELECT names[1], born, arrow_typeof(born) FROM Person WHERE street = '2 High Row'"
        ),
        "Di,2001-03-04,Utf8\n"
    );
}

#[test]
fn labels_from_the_data_can_be_resolved_and_two_resolutions_share_a_label() {
    let streets =
        r#"<SameAs entity="Home" label="IS"><Records label="A">street</Records></SameAs>"#;
    let project = Project::over(
        PEOPLE,
        "",
        &[("id", "int")],
        &[&node("$(kind)", "id").with(COLUMNS), &same_as("", [DISTINCT; 2]), &streets],
    );
    let stats = project.build().stats;
    assert_eq!(stats["node_labels"], json!({"A": 5, "B": 4, "Person": 6, "Home": 4}));
    assert_eq!(stats["edge_labels"], json!({"IS": 14}));
}

#[test]
fn mistakes_are_named_with_their_places() {
    let one = |attributes: &str, values: &str| {
        format!(
            r#"<SameAs entity="E" label="IS"><Records label="A" {attributes}>{values}</Records></SameAs>"#
        )
    };
    for (written, message) in [
        (r#"<SameAs entity="E" label="IS"/>"#.to_owned(), "<SameAs> has no <Records>"),
        (same_as(r#"threshold="50""#, [""; 2]), "`50` is not a threshold"),
        (
            same_as(r#"pairs="A""#, [""; 2]),
            "<SameAs> makes the label `A`, but something else has it too",
        ),
        (same_as(r#"matches="KNOWN""#, [""; 2]), "no mapping makes `KNOWN` edges"),
        (
            same_as("", [""; 2]).replace("label=\"B\"", "label=\"A\""),
            "two <Records> have the same `A` nodes",
        ),
        (
            same_as("", [""; 2]).replacen(", street", "", 1),
            "the first <Records> has 3 values, but this has 4",
        ),
        (one(DISTINCT, "surname"), "one distinct <Records> has no matches"),
        (one(r#"distinct="yes""#, "surname"), "`yes` is not a value of `distinct`"),
        (one(r#"via="HAS_PHONE""#, "surname"), "no mapping makes `HAS_PHONE` edges"),
        (one("", "surnam"), "`surname`"),
        (
            one("", "surname, street AS entity_id"),
            "the entity has another column named `entity_id`",
        ),
        (one("", ""), "<Records> names no property"),
    ] {
        has(&people(PEOPLE, &written).diagnostics(), &[message, "m.xml:5:", "help: "]);
    }
}

#[test]
fn the_summary_the_report_and_explain_show_the_steps_and_what_was_learned() {
    let project = people(PEOPLE, &same_as(r#"pairs="MAYBE""#, [DISTINCT; 2]));
    let summary = project.run(&["build", "m.xml", "--out", "graph"]).ok();
    has(
        &summary,
        &[
            "Person from 9 records; entities by size: 3 of 1, 3 of 2",
            "Bits if equal/unlike, between A and B: first_name +",
        ],
    );
    project.run(&["report", "graph", "--out", "r.html"]).ok();
    has(
        &std::fs::read_to_string(project.path("r.html")).unwrap(),
        &["<h2>Entities</h2>", "between A and B", "bar against"],
    );
    let steps = [
        "SameAs Person: A, B",
        "4. Block",
        "match_keys(",
        "7. Cluster by average linkage above 0.5",
        "best_value(",
    ];
    has(&project.run(&["explain", "m.xml", "--label", "MAYBE"]).ok(), &steps);
    has(
        &project.run(&["explain", "m.xml", "--physical", "--analyze"]).ok(),
        &["▸ 9 records", "Comparisons", "MergeExec"],
    );
    has(
        &project.run(&["explain", "m.xml", "--summary"]).ok(),
        &["Edge IS: A → Person, B → Person", "SameAs by first_name"],
    );
}

#[test]
fn merging_mappings_keeps_a_resolution() {
    let other =
        Project::over("code,colour\nx,red\n", "", &[], &[&node("Paint", "code").with("colour")]);
    let project = people(PEOPLE, &same_as(r#"pairs="MAYBE" threshold="0.6""#, [DISTINCT; 2]));
    project
        .run(&["merge", "m.xml", other.path("m.xml").to_str().unwrap(), "--out", "both.xml"])
        .ok();
    project.run(&["build", "both.xml", "--out", "graph"]).ok();
    assert_eq!(entities(&project), "1+6 2 3+7 4+8 5 9");
    has(
        &std::fs::read_to_string(project.path("both.xml")).unwrap(),
        &[r#"pairs="MAYBE" threshold="0.6""#],
    );
}

#[test]
fn too_many_records_for_the_memory_limit_are_an_error_that_gives_the_limit() {
    let rows: String = (0..500_000).map(|id| format!("{id}\n")).collect();
    let same_as =
        r#"<SameAs entity="E" label="IS"><Records label="P">id AS number</Records></SameAs>"#;
    let project = Project::over(format!("id\n{rows}"), "", &[], &[&node("P", "id"), &same_as]);
    match project.build_with(project.builder().memory_limit(1)) {
        Err(Error::Memory(message)) => {
            has(&message, &["`E` has 500,000 records, whose clustering needs a memory limit of"])
        }
        other => panic!("{:?}", other.map(|built| built.stats)),
    }
}
