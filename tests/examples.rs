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
}

#[test]
fn the_xsd_takes_the_examples_and_refuses_an_unknown_attribute() {
    let Some(mut python) = python() else { return };
    let wrong = Project::new(&[&r#"<Source name="t" pth="t.csv"/>"#]);
    let examples =
        ["shop", "person", "healthcare"].map(|name| format!("mappings/examples/{name}/{name}.xml"));
    let script = "import sys, xmlschema; print(*map(xmlschema.XMLSchema('mappings/mapping.xsd').is_valid, sys.argv[1:]))";
    python
        .current_dir(repository())
        .args(["-c", script])
        .args(examples)
        .args(["tests/ldbc/ldbc.xml", "benches/providers/providers.xml", "benches/tpch/tpch.xml"])
        .arg(wrong.path("m.xml"));
    assert_eq!(finish(&mut python).ok(), "True True True True True True False\n");
}

#[test]
fn the_commands_in_the_guide_run() {
    let project = Project::empty();
    std::os::unix::fs::symlink(repository().join("mappings"), project.path("mappings")).unwrap();
    let guide = std::fs::read_to_string(repository().join("docs/guide.md")).unwrap();
    let blocks: Vec<_> =
        guide.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let script = format!("table2graph() {{ \"$BINARY\" \"$@\"; }}\n{}", blocks.concat());
    let mut shell = std::process::Command::new("bash");
    shell
        .args(["-ec", &script])
        .env("BINARY", env!("CARGO_BIN_EXE_table2graph"))
        .current_dir(project.path("."));
    has(
        &finish(&mut shell).ok(),
        &["The mapping is valid.", "19 nodes, 18 edges and 1 reject", "| Ada Quill ", "| E-503 "],
    );
}
