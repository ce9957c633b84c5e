//! JSON and XML as web APIs and catalogues write them.

use crate::support::*;

fn project(name: &str, text: &str, attributes: &str, properties: &str) -> Project {
    let source = format!(r#"<Source name="t" path="{name}" {attributes}/>"#);
    Project::new(&[&source, &node("t", "id").with(properties)]).file(name, text)
}

#[test]
fn records_under_a_name_are_rows() {
    let text = r#"{"ok": true, "result": {"data": [{"id": 1, "name": "Ana"}, {"id": 2, "name": "Bo"}]}, "next": null}"#;
    let query = "SELECT id, name FROM t ORDER BY id";
    assert_eq!(
        project("t.json", text, r#"record="result.data""#, "name").rows(query),
        "1,Ana\n2,Bo\n"
    );
    let unstated = project("t.json", text, "", "name");
    assert_eq!(unstated.rows(query), "1,Ana\n2,Bo\n");
    has(&unstated.built().warnings().concat(), &[r#"record="result.data""#]);
    assert_eq!(unstated.drafted_rows("t.json", query), "1,Ana\n2,Bo\n");
    has(
        &project("t.json", text, r#"record="rows""#, "name").diagnostics(),
        &["nothing under `rows`", "result.data"],
    );
}

#[test]
fn each_array_of_a_document_is_drafted_as_a_table() {
    let text = r#"{"people": [{"id": 1}, {"id": 2}], "towns": [{"id": 7, "name": "Oslo"}]}"#;
    let query = "SELECT (SELECT count(*) FROM people), name FROM towns";
    assert_eq!(Project::empty().file("t.json", text).drafted_rows("t.json", query), "2,Oslo\n");
}

#[test]
fn a_wrapped_array_may_exceed_the_limit_of_a_record() {
    let filler = "x".repeat(1 << 20);
    let features: Vec<_> =
        (0..34).map(|id| format!(r#"{{"id": {id}, "geometry": "{filler}"}}"#)).collect();
    let text = format!(r#"{{"type": "FeatureCollection", "features": [{}]}}"#, features.join(","));
    assert_eq!(project("t.json", &text, r#"record="features""#, "id").counts(), (34, 0));
}

#[test]
fn floats_that_json_lacks_are_read_as_python_writes_them() {
    let text = "{\"id\": 1, \"x\": NaN}\n{\"id\": 2, \"x\": -Infinity}\n{\"id\": 3, \"x\": 1.5}\n";
    let rows = project("t.jsonl", text, "", "x")
        .rows("SELECT id FROM t WHERE x < 2 AND NOT isnan(x) ORDER BY x");
    assert_eq!(rows, "2\n3\n");
}

#[test]
fn a_field_follows_an_element_of_a_list() {
    let text = r#"{"id": 1, "items": [{"sku": "a"}, {"sku": "b"}]}"#;
    let source = r#"<Source name="t" path="t.jsonl"/>"#;
    let project = Project::new(&[
        &source,
        &node("t", "unnest(items).sku AS sku").with("items[1].sku AS head"),
    ]);
    assert_eq!(
        project.file("t.jsonl", text).rows("SELECT sku, head FROM t ORDER BY sku"),
        "a,a\nb,a\n"
    );
}

#[test]
fn text_with_inline_markup_stays_whole() {
    let text = "<all><a><id>1</id><title>Growth of <i>E. <b>coli</b></i> in brine</title></a>\
        <a><id>2</id><title>Plain</title></a></all>";
    let rows =
        project("t.xml", text, "", "title.text AS title").rows("SELECT title FROM t ORDER BY id");
    assert_eq!(rows, "Growth of E. coli in brine\nPlain\n");
}

#[test]
fn short_entities_expand_and_a_bomb_does_not() {
    let document = |entities: &str| {
        format!(r#"<!DOCTYPE all [{entities}]><all><a id="&o;"><name>K&o;ln</name></a></all>"#)
    };
    let short = project("t.xml", &document(r#"<!ENTITY o "&#246;">"#), "", "name");
    assert_eq!(short.rows("SELECT id, name FROM t"), "ö,Köln\n");
    let level = |n| format!(r#"<!ENTITY e{} "{}">"#, n + 1, format!("&e{n};").repeat(10));
    let bomb =
        format!(r#"<!ENTITY e0 "x">{}<!ENTITY o "&e9;">"#, (0..9).map(level).collect::<String>());
    let refused =
        project("t.xml", &document(&bomb), "", "name").run(&["build", "m.xml", "--out", "graph"]);
    has(&refused.stderr, &["error", "t.xml", "entit"]);
}
