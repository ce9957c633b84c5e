//! Edges whose ends are no nodes.

use crate::support::*;

const PEOPLE: &str = "id,boss\n1,\n2,1\n3,9\n\"4\",\"9\"\n";
const NODES: &str = r#"
    ["P","1"] {"id":"1"}
    ["P","2"] {"id":"2"}
    ["P","3"] {"id":"3"}
    ["P","4"] {"id":"4"}
    ["P","2"] ["UNDER"] ["P","1"] {}
"#;
const DANGLING: &str = r#"
    ["P","3"] ["UNDER"] ["P","9"] {}
    ["P","4"] ["UNDER"] ["P","9"] {}
"#;

fn under() -> Xml {
    edge("UNDER", ("P", "id"), ("P", "boss"))
}

#[test]
fn by_default_they_are_dropped_listed_and_warned_of() {
    let built = Project::over(PEOPLE, "", &[], &[&node("P", "id"), &under()]).build();
    built.is(NODES);
    assert_eq!(
        built.rejects,
        "t,t.csv,4,UNDER,dangling edge: no `P` has the to key 9,9\nt,t.csv,5,UNDER,dangling edge: no `P` has the to key 9,9\n"
    );
    assert_eq!(built.reported("UNDER", "dangling_dropped"), 2);
    assert_eq!(
        built.warnings(),
        [
            "dropped 2 dangling `UNDER` edges, listed in the rejects; the first is at t.csv, line 4 (source `t`): dangling edge: no `P` has the to key 9"
        ]
    );
}

#[test]
fn keep_keeps_and_counts_them() {
    let built =
        Project::over(PEOPLE, "", &[], &[&node("P", "id"), &under().dangling("keep")]).build();
    built.is(&format!("{NODES}{DANGLING}"));
    assert_eq!(
        (built.reported("UNDER", "dangling_kept").as_u64(), built.rejects.as_str()),
        (Some(2), "")
    );
}

#[test]
fn fail_names_the_first_row_and_its_key() {
    let failure =
        Project::over(PEOPLE, "", &[], &[&node("P", "id"), &under().dangling("fail")]).failure();
    has(
        &failure,
        &[
            "t.csv, line 4 (source `t`): dangling edge: no `P` has the to key 9",
            "2 of its rows dangle",
        ],
    );
}

#[test]
fn created_nodes_count_as_ends_for_every_mapping() {
    let earlier = edge("BY", ("P", "boss"), ("P", "boss")).dangling("fail");
    let built =
        Project::over(PEOPLE, "", &[], &[&earlier, &node("P", "id"), &under().dangling("create")])
            .build();
    let more = r#"
        ["P","9"] {"id":"9"}
        ["P","1"] ["BY"] ["P","1"] {}
        ["P","9"] ["BY"] ["P","9"] {}"#;
    built.is(&format!("{NODES}{DANGLING}{more}"));
    assert_eq!(built.reported("P", "created"), 1);
}

#[test]
fn a_row_that_makes_no_edge_creates_no_end() {
    Project::over(
        "a,b\n1,\n2,x\n3,y\n",
        "",
        &[],
        &[&edge("E", ("A", "a"), ("B", "b")).dangling("create").when("a <> 3")],
    )
    .build()
    .is(r#"
        ["A","2"] {"a":"2"}
        ["B","x"] {"b":"x"}
        ["A","2"] ["E"] ["B","x"] {}"#);
}

#[test]
fn the_root_sets_the_policy_and_a_mapping_overrides_it() {
    let dropped = under().dangling("drop").when("id = 4");
    let mapping = format!(
        r#"<Mappings dangling="keep"><Source name="t" path="t.csv"/>{}{}{dropped}</Mappings>"#,
        node("P", "id"),
        under().when("id < 4")
    );
    let built = Project::empty().file("m.xml", mapping).file("t.csv", PEOPLE).build();
    built.is(&format!(r#"{NODES}["P","3"] ["UNDER"] ["P","9"] {{}}"#));
    assert_eq!(built.rejects.lines().count(), 1);
}

#[test]
fn an_end_from_the_same_row_is_checked_if_the_node_has_a_condition_of_its_own() {
    let built = Project::over(
        "a,b,c\n1,x,\n2,y,z\n",
        "",
        &[],
        &[
            &node("A", "a").when("a > 1"),
            &node("B", "b, c").when("c IS NOT NULL"),
            &edge("E", ("A", "a"), ("B", "b, c")),
        ],
    )
    .build();
    assert_eq!(built.stats["edges"], 1);
    assert_eq!(
        built.rejects,
        "t,t.csv,2,E,\"dangling edge: no `A` has the from key 1, and no `B` has the to key [\"\"x\"\",null]\",1\n"
    );
}

#[test]
fn one_edge_label_joins_several_pairs() {
    let edges = [
        edge("LIKES", ("P", "id"), ("P", "boss")).with("1 AS n"),
        edge("LIKES", ("P", "id"), ("Q", "id")).with("'x' AS mark"),
    ];
    let project = Project::over(
        PEOPLE,
        "",
        &[],
        &[&node("P", "id"), &node("Q", "id").when("id = 1"), &edges[0], &edges[1]],
    );
    assert_eq!(project.build().reported("LIKES", "dangling_dropped"), 5);
    assert_eq!(
        csv_of(&project.graph(), "SELECT _from_label, _to_label, n, mark FROM LIKES ORDER BY 2"),
        "_from_label,_to_label,n,mark\nP,P,1,\nP,Q,,x\n"
    );
}
