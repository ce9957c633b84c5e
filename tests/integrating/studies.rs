//! `merge` on the cases of Aggarwal and Davis, with invented rows, and on two restaurant guides.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::merge;
use crate::cardinality::stated;
use crate::support::*;

/// Drafts `a.xml` and `b.xml`.
fn drafted(project: Project, sources: [&str; 2]) -> Project {
    for (source, out) in sources.into_iter().zip(["a.xml", "b.xml"]) {
        project.run(&["infer", source, "--out", out]).ok();
    }
    project
}

/// Each element as its sorted values, an edge also with those of its ends. Names and `uid` are left out.
fn contents(project: &Project, mapping: &str) -> Vec<String> {
    project.run(&["build", mapping, "--out", "graph", "--overwrite"]).ok();
    let elements: Vec<Value> =
        project.built().lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let values = |element: &Value| {
        let all =
            element["properties"].as_object().unwrap().iter().filter(|(name, _)| *name != "uid");
        let mut all: Vec<_> = all
            .map(|(_, value)| value.as_f64().map_or(value.to_string(), |number| number.to_string()))
            .collect();
        all.sort();
        all.join(" ")
    };
    let by_uri: HashMap<_, _> =
        elements.iter().map(|element| (element["uri"].as_str(), values(element))).collect();
    let shown = |element: &Value| {
        ["uri", "from", "to"]
            .map(|end| by_uri.get(&element[end].as_str()).cloned().unwrap_or_default())
            .join(" | ")
    };
    let mut all: Vec<_> = elements.iter().map(shown).collect();
    all.sort();
    all
}

#[track_caller]
fn assert_nothing_is_lost(project: &Project) {
    let mut apart = [contents(project, "a.xml"), contents(project, "b.xml")].concat();
    apart.sort();
    assert_eq!(contents(project, "m.xml"), apart);
    assert_eq!(project.built().warnings(), Vec::<&str>::new());
}

#[test]
fn two_colleges_become_one_graph() {
    let path = |name: &str| {
        repository().join("mappings/examples/colleges").join(name).display().to_string()
    };
    let project = drafted(Project::empty(), [&path("engineering.sqlite"), &path("arts.ttl")]);
    has(
        &merge(&project, &[]),
        &["FacultyMember -> Faculty", "lastname -> lname", "office is added"],
    );
    assert_nothing_is_lost(&project);
    let edges = |file: &str| stated(&std::fs::read_to_string(project.path(file)).unwrap());
    for (file, expected) in
        [("a.xml", "(1,1) (0,n)"), ("b.xml", "(0,1) (0,n)"), ("m.xml", "(0,1) (0,n)")]
    {
        assert!(
            edges(file)
                .iter()
                .filter_map(|edge| edge.strip_prefix("has_advisor "))
                .all(|found| found == expected)
        );
    }
    project.build();
    assert_eq!(
        csv_of(
            &project.graph(),
            "SELECT lname, _labels[1] AS origin FROM Student WHERE id = 1 ORDER BY 1"
        ),
        "lname,origin\nCalder,RelationalResource\nWhitlock,RDFResource\n"
    );
    project.run(&["build", "m.xml", &path("links.xml"), "--out", "graph", "--overwrite"]).ok();
    assert_eq!(
        project
            .run(&[
                "walk",
                "graph",
                "(:Student {id: 2})-[:Maps_With]->(:Student {id: 3})",
                "--count"
            ])
            .ok(),
        "1\n"
    );

    // The example's database is the one that its script makes.
    let project =
        project.sqlite("made.sqlite", &std::fs::read_to_string(path("engineering.sql")).unwrap());
    project.infer("made.sqlite", "full");
    assert_eq!(contents(&project, "m.xml"), contents(&project, "a.xml"));
}

#[test]
fn an_erp_and_a_ticket_system_share_their_people() {
    let erp = "CREATE TABLE Employee (id integer PRIMARY KEY, name text, email text, salary int);
        CREATE TABLE Customer (id integer PRIMARY KEY, name text, phone text, manager int NOT NULL REFERENCES Employee);
        CREATE TABLE Invoice (id integer PRIMARY KEY, total real, issued date, customer int NOT NULL REFERENCES Customer);
        INSERT INTO Employee VALUES (1, 'Ada Quill', 'ada@example.com', 50), (2, 'Bo Lind', 'bo@example.com', 60), (3, 'Cy Moss', 'cy@example.com', 55);
        INSERT INTO Customer VALUES (1, 'Alder Works', '555-010-0001', 1), (2, 'Birch Tools', '555-010-0002', 1), (3, 'Cedar Foods', '555-010-0003', 2);
        INSERT INTO Invoice VALUES (1, 10.5, '2024-01-02', 1), (2, 7.25, '2024-01-03', 3);";
    let tickets = "PREFIX : <http://example.org/desk/>
        :u1 a :User ; :fullName 'Bo Lind' ; :mbox 'bo@example.com' ; :role 'agent' .
        :u2 a :User ; :fullName 'Ada Quill' ; :mbox 'ada@example.com' ; :role 'admin' .
        :u3 a :User ; :fullName 'Di Vance' ; :mbox 'di@example.com' ; :role 'agent' .
        :c1 a :Client ; :organisation 'Cedar Foods' ; :tel '(555) 010 0003' .
        :c2 a :Client ; :organisation 'Alder Works' ; :tel '(555) 010 0001' .
        :t1 a :Ticket ; :subject 'No power' ; :raisedBy :c1 ; :assignedTo :u1 .
        :t2 a :Ticket ; :subject 'Late part' ; :raisedBy :c2 .";
    let project = drafted(
        Project::empty().sqlite("erp.sqlite", erp).file("desk.ttl", tickets),
        ["erp.sqlite", "desk.ttl"],
    );
    has(
        &merge(&project, &[]),
        &[
            "User -> Employee",
            "mbox -> email",
            "Client -> Customer",
            "tel -> phone",
            "Ticket is added",
        ],
    );
    assert_nothing_is_lost(&project);
    assert_eq!(
        project
            .run(&[
                "walk",
                "graph",
                "(:Customer)<-[:raisedBy]-(:Ticket)-[:assignedTo]->(:Employee)",
                "--count"
            ])
            .ok(),
        "1\n"
    );
}

#[test]
fn books_merge_with_publications_and_one_to_one_gives_way_to_one_to_many() {
    let library = "CREATE TABLE Topics (id integer PRIMARY KEY, name text);
        CREATE TABLE Book (isbn text PRIMARY KEY, title text, year int, topic int NOT NULL UNIQUE REFERENCES Topics);
        INSERT INTO Topics VALUES (1, 'Tides'), (2, 'Bridges'), (3, 'Lichen');
        INSERT INTO Book VALUES ('978-1', 'The Turning Sea', 1999, 1), ('978-2', 'Spans', 2004, 2), ('978-3', 'Slow Growth', 2011, 3);";
    let catalogue = "PREFIX : <http://example.org/catalogue/>
        :k1 a :Keywords ; :term 'tides' . :k2 a :Keywords ; :term 'bridges' . :k3 a :Keywords ; :term 'steel' .
        :p1 a :Publication ; :title 'The Turning Sea' ; :year 1999 ; :hasKeyword :k1 .
        :p2 a :Publication ; :title 'Spans' ; :year 2004 ; :venue 'Quay Press' ; :hasKeyword :k2, :k3 .";
    let project = drafted(
        Project::empty().sqlite("l.sqlite", library).file("c.ttl", catalogue),
        ["l.sqlite", "c.ttl"],
    );
    has(
        &merge(&project, &[]),
        &["Publication -> Book", "Keywords -> Topics", "term -> name", "hasKeyword -> Book_topic"],
    );
    assert_nothing_is_lost(&project);
    let edges = |file: &str| stated(&std::fs::read_to_string(project.path(file)).unwrap());
    assert_eq!(
        [edges("a.xml"), edges("b.xml")].concat(),
        ["Book_topic (1,1) (0,1)", "hasKeyword (1,n) (1,1)"]
    );
    assert_eq!(edges("m.xml"), ["Book_topic (1,n) (0,1)"; 2]);
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn two_restaurant_guides_merge_without_their_column_names_and_link_by_phone() {
    let folder = public_data("fodors-zagats");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let renamed = format!("c1,c2,c3,c4,c5,c6\n{}", read("zagats.csv").split_once('\n').unwrap().1);
    let side = |tag: &str, source: &str| {
        format!(
            r#"<{tag} label="fodors" condition="uid LIKE '{source}:%'">regexp_replace(phone, '\D', '', 'g')</{tag}>"#
        )
    };
    let link = format!(
        r#"<Mappings version="1"><Link label="SAME">{}{}</Link></Mappings>"#,
        side("From", "a"),
        side("To", "b")
    );
    let project = Project::empty()
        .file("fodors.csv", read("fodors.csv"))
        .file("zagats.csv", renamed)
        .file("link.xml", link);
    let project = drafted(project, ["fodors.csv", "zagats.csv"]);
    has(
        &merge(&project, &[]),
        &[
            "zagats -> fodors",
            "c2 -> name",
            "c3 -> addr",
            "c4 -> city",
            "c5 -> phone",
            "c6 -> type",
        ],
    );
    assert_nothing_is_lost(&project);
    project.run(&["build", "m.xml", "link.xml", "--out", "graph", "--overwrite"]).ok();
    let found = csv_of(
        &project.graph(),
        "SELECT a.id, b.c1 FROM SAME JOIN fodors a ON _from = a._uri JOIN fodors b ON _to = b._uri",
    );
    let [found, known] = [found, read("matches_fodors_zagats.csv")]
        .map(|text| text.lines().skip(1).map(str::to_owned).collect::<BTreeSet<_>>());
    // The same join in plain Python gives these counts.
    assert_eq!((found.len(), known.len(), found.intersection(&known).count()), (115, 112, 108));
}
