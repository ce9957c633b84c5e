//! `report`, and diagrams. `python/tests/test_browser.py` opens the page in a browser.

use rand::prelude::*;

use crate::examples::example;
use crate::support::*;

/// The text of a section, with `|` between its elements.
fn section(page: &str, id: &str) -> String {
    let body =
        page.split(&format!("<section id=\"{id}\"")).nth(1).unwrap().split("</section>").next();
    let texts = body.unwrap().split('<').filter_map(|tag| Some(tag.split_once('>')?.1.trim()));
    texts.filter(|text| !text.is_empty()).collect::<Vec<_>>().join("|")
}

#[test]
fn the_report_has_counts_fills_degrees_hubs_disagreements_and_rejects() {
    let project = Project::over(
        "id,name,boss\n1,Ada,\n2,Bo,1\n3,,1\n4,Di,1\n4,Dy,9\n5,Ed,\n",
        "",
        &[("id", "int")],
        &[&node("P", "id").with("name"), &edge("UNDER", ("P", "id"), ("P", "boss"))],
    );
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    assert_eq!(project.run(&["report", "graph", "--out", "r.html"]).ok(), "Wrote r.html\n");
    let page = std::fs::read_to_string(project.path("r.html")).unwrap();
    assert_eq!(section(&page, "schema"), "Schema|P · 5|key: id|UNDER · 3");
    has(&section(&page, "sample"), &["5 nodes and 3 edges.", "P: Ada|id|1|name|Ada"]);
    has(&section(&page, "properties"), &["id|key|int|100%|name|string|80%"]);
    has(&section(&page, "degrees"), &["P|mean 1.2, most 3|Edges|Nodes|0|1|1|3|2–3|1"]);
    has(&section(&page, "hubs"), &["Edges|P|Ada|id = 1|3|P|"]);
    has(&section(&page, "disagreements"), &["|P|name|1"]);
    has(&section(&page, "rejects"), &["UNDER|dangling edges|1", "t|t.csv|6|UNDER|dangling edge"]);
    assert!(!page.contains("src=") && !page.contains("href="));
    assert_eq!(project.run(&["report", "graph", "--out", "graph/manifest.json"]).code, Some(2));
}

#[test]
fn a_report_with_no_values_has_only_names_and_counts() {
    let project = Project::over(
        "id,password,boss,age\nkey1,hash1,key1,1\nkey2,hash2,KEY1,2\nkey3,hash3,key1,oldish\n",
        r#"on_error="skip""#,
        &[("age", "int")],
        &[
            &node("P", "id").with("password, age"),
            &edge("UNDER", ("P", "id"), ("P", "boss")).with("password"),
        ],
    );
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    let values = ["key1", "key2", "KEY1", "hash1", "oldish", "t.csv"];
    has(&project.run(&["report", "graph", "--out", "-"]).ok(), &values);
    let page = project.run(&["report", "graph", "--out", "-", "--no-values"]).ok();
    assert!(!values.iter().any(|value| page.contains(value)));
    assert!(
        !regex::Regex::new(">[0-9a-f]{32}<").unwrap().is_match(&page),
        "a URI is a hash of a key"
    );
    has(&section(&page, "properties"), &["password|string|100%"]);
    has(&section(&page, "rejects"), &["t|bad rows|1", "UNDER|dangling edges|1"]);
    has(&section(&page, "sample"), &["2 nodes and 1 edge"]);
}

#[test]
fn a_node_is_captioned_by_its_own_name_before_a_title() {
    for (label, columns, expected) in [
        ("Staff", "Title,FirstName,LastName", "Staff: b c"),
        ("Staff", "title,username,name", "Staff: c"),
        ("customers", "contact_name,title,customer_name", "customers: c"),
        ("Film", "director_name,title,year", "Film: b"),
        ("Shop", "code,CompanyName,ContactName", "Shop: b"),
        ("City", "code,city,zone", "City: b"),
        ("Order", "x,y,z", "Order: 1"),
    ] {
        let project = Project::over(
            format!("id,{columns}\n1,a,b,c\n"),
            "",
            &[],
            &[&node(label, "id").with(columns)],
        );
        let graph = project.builder().run(project.path("graph")).unwrap();
        has(&graph.draw().html().unwrap(), &[&format!("<h3>{expected}</h3>")]);
    }
}

#[test]
fn a_sample_of_a_larger_graph_is_connected_and_kept_ends_count_for_no_node() {
    let rows: String = (0..900).map(|id| format!("{id},{},{}\n", id / 3, 1000 + id % 2)).collect();
    let project = Project::over(
        format!("id,parent,gone\n{rows}"),
        "",
        &[],
        &[
            &node("N", "id"),
            &edge("IN", ("N", "id"), ("N", "parent")),
            &edge("LOST", ("N", "id"), ("N", "gone")).dangling("keep").when("id < 100"),
        ],
    );
    project.counts();
    let page = project.graph().report().nodes(50).html().unwrap();
    let ends = page.split("data-ends=\"").skip(1).map(|rest| rest.split('"').next().unwrap());
    let ends: Vec<_> = ends.map(|pair| pair.split_once(' ').unwrap()).collect();
    let mut reached = std::collections::BTreeSet::from(["0"]);
    for (a, b) in ends.iter().cycle().take(50 * ends.len()) {
        if reached.contains(a) || reached.contains(b) {
            reached.extend([a, b]);
        }
    }
    assert_eq!(reached.len(), 50);
    has(&section(&page, "degrees"), &["mean 2.1, most 5|Edges|Nodes|1|600|4–7|300"]);
}

#[test]
fn a_graph_with_no_rows_has_a_report() {
    let project =
        Project::over("a,b\n", "", &[], &[&node("N", "a"), &edge("E", ("N", "a"), ("N", "b"))]);
    project.counts();
    for graph in [project.graph(), project.graph().index().run().unwrap()] {
        has(&graph.report().html().unwrap(), &["0 nodes and 0 edges"]);
        assert_eq!(graph.walk("(a {a: 1})--(b)").count().unwrap(), 0);
    }
}

#[test]
fn any_schema_has_a_diagram_that_names_its_labels() {
    has(
        &example("shop").builder().diagram().unwrap(),
        &[">Customer<", ">key: name, country<", ">emails<", ">PLACED<"],
    );
    for (seed, labels) in (0..).zip([1, 2, 3, 3, 5, 8, 20, 60, 110]) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut parts: String =
            (0..labels).map(|label| node(&format!("N{label}"), "a").to_string()).collect();
        for number in 0..2 * labels {
            let [from, to] = [0; 2].map(|_| format!("N{}", random.random_range(0..labels)));
            parts += &edge(&format!("E{number}"), (&from, "a"), (&to, "a")).to_string();
        }
        let diagram = Project::over("a\n", "", &[], &[&parts]).builder().diagram().unwrap();
        assert_eq!(diagram.matches("<rect").count(), labels.min(100));
        assert_eq!(diagram.contains("are not shown"), labels > 100);
        assert!(labels > 100 || diagram.matches(">E").count() == 2 * labels, "{diagram}");
        assert!(!diagram.contains("NaN") && !diagram.contains("inf"));
    }
}
