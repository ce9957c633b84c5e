//! The mappings in `mappings/examples`, and the XSD.

use serde_json::json;

use crate::support::*;

/// A copy of an example, with its mapping as `m.xml`.
pub fn example(name: &str) -> Project {
    let files = repository()
        .join("mappings/examples")
        .join(name)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap());
    files.fold(Project::empty(), |project, file| {
        let file_name = file.file_name().into_string().unwrap();
        project.file(
            if file_name.ends_with(".xml") { "m.xml" } else { &file_name },
            std::fs::read(file.path()).unwrap(),
        )
    })
}

#[test]
fn the_shop_builds() {
    let project = example("shop");
    let built = project.build();
    assert_eq!(
        built.stats["node_labels"],
        json!({"Customer": 4, "City": 3, "Product": 4, "Tag": 3, "Order": 5})
    );
    assert_eq!(
        built.stats["edge_labels"],
        json!({"LIVES_IN": 4, "TAGGED": 5, "PLACED": 3, "CONTAINS": 6})
    );
    assert_eq!(
        built.rejects,
        "orders,orders.csv,8,PLACED,dangling edge: no `Customer` has the from key 042,042\n"
    );
}

#[test]
fn one_person_comes_from_two_tables() {
    example("person").build().is(r#"
        ["Person","1"] {"id":"1","name":"Mara Voss","age":34,"street":"12 Larch Row","city":"Eastmere","phones":["555-0101","555-0177"]}
        ["Person","2"] {"id":"2","name":"Teo Brandt","age":51,"street":"4 Quarry Lane","city":"Northolt Bay","phones":["555-0142"]}
        ["Person","3"] {"id":"3","name":"Ines Calder","age":28}
        ["Person","4"] {"id":"4","street":"90 Mill Walk","city":"Eastmere","phones":["555-0163"]}"#);
}

#[test]
fn three_registries_meet_at_shared_features() {
    let project = example("healthcare");
    project.build();
    assert_eq!(
        csv_of(
            &project.graph(),
            &std::fs::read_to_string(project.path("shared_features.sql")).unwrap()
        ),
        "one,other,shared\n1900000011,VT-9001,3\nE-501,1900000011,3\nE-501,VT-9001,3\nE-502,1900000029,1\nE-503,VT-9002,1\n"
    );
    // Colleagues who share an address and a phone stay apart, and so do two people of one name.
    let doctors = "SELECT string_agg(id, '+' ORDER BY id) FROM RESOLVES_TO JOIN Provider p ON _from = p._uri GROUP BY _to ORDER BY 1";
    assert_eq!(
        csv_of(&project.graph(), doctors).split_once('\n').unwrap().1,
        "1900000011+E-501+VT-9001\n1900000029+E-502\n1900000037\n1900000045\n1900000052\nE-503+VT-9002\n"
    );
}

#[test]
fn the_nine_film_lists_give_one_graph() {
    let project = example("imdb");
    let built = project.build();
    assert_eq!((built.rejects.as_str(), built.warnings()), ("", Vec::new()));
    assert_eq!(
        built.stats["node_labels"],
        json!({"Movie": 7, "Series": 1, "Episode": 2, "Year": 6, "Genre": 3, "Language": 3, "City": 2, "State": 3, "Country": 3, "Person": 6})
    );
    let answer =
        |query: &str| csv_of(&project.graph(), query).split_once('\n').unwrap().1.to_owned();
    assert_eq!(
        answer("SELECT title, year FROM Movie WHERE name = 'Harbour Lights' ORDER BY 1"),
        "Harbour Lights (1954),1954\nHarbour Lights (1998/I),1998\nHarbour Lights (1998/II) (TV),1998\n"
    );
    let cast = "SELECT p.name, a.roles, a.billing, a.notes FROM Person p JOIN ACTED_IN a ON a._from = p._uri
        WHERE a._to = uri('Movie', 'Harbour Lights (1998/I)') ORDER BY 1";
    assert_eq!(
        answer(cast),
        "\"Aldery, Zoë\",\"[\"\"Mira\"\"]\",1,\n\"Brandvold, Søren\",\"[\"\"The Pilot\"\"]\",2,\"[\"\"(as S. Brandvold) (voice)\"\"]\"\n"
    );
    let both = "SELECT p.name, m.title FROM Person p JOIN PRODUCED r ON r._from = p._uri
        JOIN ACTED_IN a ON a._from = p._uri AND a._to = r._to JOIN Movie m ON m._uri = r._to";
    assert_eq!(answer(both), "\"Aldery, Zoë\",Harbour Lights (1998/I)\n");
    assert_eq!(
        answer("SELECT name, state, country FROM City ORDER BY 1"),
        "Eastmere,Northshire,Veloria\nPort Sølv,Westfjord,Norland\n"
    );
    assert_eq!(answer("SELECT title FROM Movie WHERE suspended"), "Unfinished Tide (????)\n");
    assert_eq!(
        answer(
            "SELECT e.name FROM Episode e JOIN EPISODE_OF o ON o._from = e._uri JOIN Series s ON s._uri = o._to WHERE s.name = 'Night Ferry' ORDER BY 1"
        ),
        "Last Crossing (#1.2)\nPilot (#1.1)\n"
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn the_xsd_takes_the_examples_and_refuses_an_unknown_attribute() {
    let mut python = python();
    let wrong = Project::new(&[&r#"<Source name="t" pth="t.csv"/>"#]);
    let examples = ["shop", "person", "healthcare", "imdb"]
        .map(|name| format!("mappings/examples/{name}/{name}.xml"));
    let script = "import sys, xmlschema; print(*map(xmlschema.XMLSchema('mappings/mapping.xsd').is_valid, sys.argv[1:]))";
    python
        .current_dir(repository())
        .args(["-c", script])
        .args(examples)
        .args([
            "tests/stackexchange/stackexchange.xml",
            "tests/ldbc/ldbc.xml",
            "benches/providers/providers.xml",
            "benches/tpch/tpch.xml",
            "mappings/examples/colleges/links.xml",
            "tests/fixtures/v1/mapping.xml",
        ])
        .arg(wrong.path("m.xml"));
    assert_eq!(finish(&mut python).ok(), "True ".repeat(10) + "False\n");
}
