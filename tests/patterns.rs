//! Plain text by pattern.

use crate::support::*;

fn project(text: &str, attributes: &str, elements: &str) -> Project {
    let source = format!(
        r#"<Source name="t" path="t.log" format="text" {attributes}>{}</Source>"#,
        elements.replace("(?<", "(?&lt;")
    );
    Project::new(&[&source, &node("N", "row_id() AS n").with("*")]).file("t.log", text)
}

#[test]
fn markers_bound_the_data_and_columns_carry_down() {
    let text = "1 before\nSTART\nnot yet\nSTART\n\n===\n[fruit]\nAda 1\r\n 2\n# note\n\n[nuts]\nBo 3\nEND\nCy 4\n";
    let elements = r#"<Start>START</Start><Start>=+</Start><Stop>END</Stop><Ignore>#.*</Ignore><Heading>\[(?<kind>.+)\]</Heading>
        <Pattern>(?<who>\w+)? (?<count>\d+)</Pattern><Carry column="who" until=""/><Column name="count" type="int"/>"#;
    project(text, "", elements).build().is(r#"
        ["N","1"] {"n":1,"kind":"fruit","who":"Ada","count":1}
        ["N","2"] {"n":2,"kind":"fruit","who":"Ada","count":2}
        ["N","3"] {"n":3,"kind":"nuts","who":"Bo","count":3}"#);
    has(
        &project(&text.replace("===", "---"), "", elements).failure(),
        &["no lines have matched the source's <Start>"],
    );
    has(
        &project(&text.replace("END\n", ""), "", elements).build().warnings().concat(),
        &["no line that matches <Stop>"],
    );
}

#[test]
fn a_line_that_matches_only_in_part_or_has_nothing_to_carry_is_a_bad_row() {
    let text = "Ada 1\nBo 2 and more\n 3\nCy 4\n";
    let elements = r#"<Pattern>(?<who>\w+)? (?<count>\d+)</Pattern><Carry column="who"/>"#;
    has(
        &project(text, "", elements).failure(),
        &["t.log, line 2", "`Bo 2 and more` matches no pattern"],
    );
    let skipping = project(text, r#"on_error="skip""#, elements);
    assert_eq!(skipping.build().stats["nodes"], 2);
    assert_eq!(
        csv_of(&skipping.graph(), "SELECT line, value FROM rejects ORDER BY 1"),
        "line,value\n2,Bo 2 and more\n3, 3\n"
    );
}

#[test]
fn mistakes_in_patterns_are_shown_where_they_are() {
    for (elements, message) in [
        ("<Pattern>(?<a>x</Pattern>", "not a regular expression: unclosed group"),
        ("<Pattern>a)|(?<b>x</Pattern>", "not a regular expression"),
        ("<Pattern>x</Pattern>", "needs a <Pattern> with a named group"),
        (r#"<Pattern>(?<name>x)</Pattern><Carry column="nam"/>"#, "did you mean `name`?"),
    ] {
        has(&project("x\n", "", elements).diagnostics(), &[message, "m.xml:2"]);
    }
    has(
        &project("x\n", r#"delimiter=";""#, "<Pattern>(?<a>x)</Pattern>").diagnostics(),
        &["`delimiter` does not apply to text by pattern"],
    );
}
