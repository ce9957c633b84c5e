//! `<Link>`.

use crate::support::*;

fn linked(rows: &str, link: &str) -> Project {
    let nodes =
        |label: &str| node(label, "id").with("phone, zip").when(&format!("kind = '{label}'"));
    let rule = r#"<Merge label="B" property="phone" rule="set"/>"#;
    Project::over(
        format!("kind,id,phone,zip\n{rows}"),
        "",
        &[],
        &[&nodes("A"), &nodes("B"), &rule, &link],
    )
}

fn pairs(project: &Project, to: &str) -> String {
    let query = format!(
        "SELECT a.id || '-' || b.id FROM L JOIN A a ON _from = a._uri JOIN {to} b ON _to = b._uri ORDER BY 1"
    );
    csv_of(&project.graph(), &query).split_once('\n').unwrap().1.replace('\n', " ")
}

#[test]
fn nodes_are_linked_by_their_merged_values_and_by_any_item_of_a_list() {
    let rows = "A,1,555-01,7\nA,2,555-02,8\nA,3,n/a,\nA,4,,7\nB,5,55501,7\nB,5,55502,\nB,6,55501,\nB,7,,\n";
    let from = r#"<From label="A">regexp_replace(phone, '\D', '', 'g')"#;
    let project =
        linked(rows, &format!(r#"<Link label="L">{from}</From><To label="B">phone</To></Link>"#));
    assert_eq!(
        (project.build().stats["edge_labels"]["L"].as_u64(), pairs(&project, "B").as_str()),
        (Some(3), "1-5 1-6 2-5 ")
    );
    has(&project.run(&["explain", "m.xml", "--label", "L"]).ok(), &["Link L: A → B"]);
    assert_eq!(project.run(&["walk", "graph", "(:B {id: 5})<-[:L]-(a)", "--count"]).ok(), "2\n");

    let project = linked(
        rows,
        &format!(
            r#"<Link label="L">{from}, CAST(zip AS int)</From><To label="B" condition="id != '7'">phone, zip</To></Link>"#
        ),
    );
    let lines = project.build().lines;
    assert!(
        lines.contains(&expected_line(r#"["A","1"] ["L"] ["B","5"] {}"#))
            && pairs(&project, "B") == "1-5 "
    );
}

#[test]
fn a_value_that_very_many_share_is_reported_and_a_pair_of_one_label_is_linked_once() {
    let crowd: String = (10..3010).map(|id| format!("A,{id},000,\n")).collect();
    let link = r#"<Link label="L"><From label="A">phone</From><To label="A">phone</To></Link>"#;
    let project = linked(&format!("A,1,5,\nA,2,5,\nA,3,5,\nA,4,6,\nB,1,5,\n{crowd}"), link);
    let built = project.build();
    let reason = r#"too many nodes share the value 000: 3000 of `A` and 3000 of `A`, beyond max_pairs="1000""#;
    assert_eq!((&built.stats["edges"], &built.stats["rejects"]), (&3.into(), &1.into()));
    assert_eq!(
        built.warnings(),
        [format!("the link `L` left out 1 value, listed in the rejects; in the first, {reason}")]
    );
    has(&project.graph().report().html().unwrap(), &["too many nodes share"]);
}

#[test]
fn mistakes_in_a_link_are_named() {
    let link = |attributes: &str, from: &str, to: &str| {
        linked("", &format!("<Link {attributes}><From {from}</From><To {to}</To></Link>"))
            .diagnostics()
    };
    has(
        &link(r#"label="L""#, r#"label="A">phon"#, r#"label="C">zip"#),
        &["`phon`", "did you mean `phone`", "no mapping makes `C` nodes"],
    );
    has(
        &link(r#"label="L""#, r#"label="A">phone, zip"#, r#"label="B">zip"#),
        &["<From> has 2 values, but <To> has 1"],
    );
    has(
        &link(r#"label="A" max_pairs="x""#, r#"label="A">zip"#, r#"label="B">zip"#),
        &["`A` labels both", "`x` is not a number of pairs"],
    );
}
