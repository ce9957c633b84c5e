//! What was stored with each released format version must open, whole, for ever.

use table2graph_engine::{Build, ExportFormat, Graph};

use crate::support::*;

const VERSION_1: &str = r#"
    ["Person","007"] {"id":"007","name":"Zoë Aldery","born":"1980-01-31","score":3.75,"phone":["555-01","555-02"]} ["Head"]
    ["Person","8"] {"id":"8","name":"Teo Brandt","born":"1990-02-01","phone":["555-02"]}
    ["Person","10"] {"id":"10","name":"Mara Voss"}
    ["Town","map:Eastmere"] {"uid":"map:Eastmere"}
    ["Town","map:Northolt"] {"uid":"map:Northolt"}
    ["Person","8"] ["UNDER"] ["Person","007"] {}
    ["Person","007"] ["LIVES_IN"] ["Town","map:Eastmere"] {}
    ["Person","8"] ["LIVES_IN"] ["Town","map:Eastmere"] {}
    ["Person","10"] ["LIVES_IN"] ["Town","map:Northolt"] {}
    ["Person","8"] ["SHARES_PHONE"] ["Person","007"] {}"#;

#[test]
fn the_graph_and_the_mapping_of_version_1_open() {
    let folder = repository().join("tests/fixtures/v1");
    let project = Project::empty();
    let rebuilt = project.build_with(Build::new([folder.join("mapping.xml")])).unwrap();
    rebuilt.is(VERSION_1);

    let stored = Graph::open(folder.join("graph")).unwrap();
    let mut jsonl = Vec::new();
    stored.export(ExportFormat::Jsonl).write(&mut jsonl).unwrap();
    let mut lines: Vec<_> = str::from_utf8(&jsonl).unwrap().lines().collect();
    lines.sort();
    assert_eq!(lines, rebuilt.lines);
    assert_eq!(
        csv_of(&stored, "SELECT line, value FROM rejects ORDER BY 1"),
        "line,value\n5,never\n6,42\n"
    );
    assert_eq!(stored.stats().report.labels["Person"].disagreements["name"], 1);
    // It has an index, which this reads.
    assert_eq!(stored.walk("(:Town {uid: 'map:Eastmere'})<-[:LIVES_IN]-(p)").count().unwrap(), 2);
}
