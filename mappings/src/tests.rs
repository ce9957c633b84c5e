//! Reading, expanding and editing mappings, with no table in sight.

use crate::{Dangling, MappingKind, MappingSpec, did_you_mean, edit, read, words};

const SOURCE: &str = r#"<Source name="t" path="t.csv"/>"#;

/// `body` starts on line 2.
fn parse(body: &str) -> (MappingSpec, Vec<String>) {
    let text = format!("<Mappings version=\"1\">{SOURCE}\n{body}</Mappings>");
    let (spec, diagnostics) = read(&[("m.xml".into(), text.into_bytes())]);
    let shown = diagnostics.iter().map(|each| {
        let [(line, column), _] = spec.files.positions(each.span);
        format!("{line}:{column} {}; {}", each.message, each.help)
    });
    let shown = shown.collect();
    (spec, shown)
}

fn node(label: &str, key: &str) -> String {
    format!(
        r#"<Mapping source="t"><Map name="node_type_label">{label}</Map><Map name="key_properties">{key}</Map></Mapping>"#
    )
}

#[test]
fn an_edge_has_two_ends_and_drops_dangling_ones_by_default() {
    let maps = [
        ("edge_type_label", "KNOWS"),
        ("from_node_type_label", "A"),
        ("from_key_properties", "a"),
        ("to_node_type_label", "B"),
        ("to_key_properties", "b, c"),
    ];
    let maps = maps.map(|(name, text)| format!(r#"<Map name="{name}">{text}</Map>"#)).concat();
    let (spec, diagnostics) = parse(&format!(r#"<Mapping source="t">{maps}</Mapping>"#));
    assert_eq!(diagnostics, [""; 0]);
    let MappingKind::Edge { ends, dangling } = &spec.mappings[0].kind else { panic!("a node") };
    assert_eq!(
        ends.each_ref().map(|end| (end.label.as_str(), end.key.as_str())),
        [("A", "a"), ("B", "b, c")]
    );
    assert_eq!(*dangling, Dangling::Drop);
}

#[test]
fn nested_for_each_repeats_with_the_outer_variable_changing_last() {
    let inner = format!(
        r#"<ForEach><Range name="i" from="1" to="2"/>{}</ForEach>"#,
        node("${kind}", "c${i}")
    );
    let (spec, _) =
        parse(&format!(r#"<ForEach><Values kind="A"/><Values kind="B"/>{inner}</ForEach>"#));
    let made =
        spec.mappings.iter().map(|each| format!("{} {}", each.label, each.key.as_ref().unwrap()));
    assert_eq!(made.collect::<Vec<_>>(), ["A c1", "A c2", "B c1", "B c2"]);
}

#[test]
fn a_runaway_for_each_is_refused() {
    let (_, diagnostics) = parse(&format!(
        r#"<ForEach><Range name="i" from="1" to="999999999"/>{}</ForEach>"#,
        node("N", "c${i}")
    ));
    assert!(diagnostics.len() == 1 && diagnostics[0].contains("10000"), "{diagnostics:?}");
}

#[test]
fn independent_diagnostics_come_together_each_at_its_place() {
    let (_, mut diagnostics) = parse("<Merge rule=\"frist\"/>\n<Maping/>");
    diagnostics.sort();
    assert_eq!(
        diagnostics,
        [
            "2:14 `frist` is not a value of `rule`; did you mean `first`?",
            "3:2 <Mappings> cannot hold the element `Maping`; did you mean `Mapping`?",
        ]
    );
}

#[test]
fn a_span_within_sql_points_past_the_entities_before_it() {
    let line = node("N", "a &lt; bad");
    let (spec, _) = parse(&line);
    let key = spec.mappings[0].key.as_ref().unwrap();
    assert_eq!(key.as_str(), "a < bad");
    let column = line.find("bad").unwrap() + 1;
    assert_eq!(spec.files.positions(key.span_of(4..7)), [(2, column), (2, column + 3)]);
}

#[test]
fn a_quoted_line_has_no_password() {
    let text = r#"<Mappings version="1"><Source name="t" url="postgres://ada:hunter2@db/shop" tabel="t"/></Mappings>"#;
    let (spec, diagnostics) = read(&[("m.xml".into(), text.into())]);
    let shown = spec.files.render(&diagnostics);
    assert!(shown.contains("tabel") && !shown.contains("hunter2"), "{shown}");
}

#[test]
fn moving_a_source_leaves_the_rest_of_the_text_as_it_is() {
    let text = |path| {
        format!(
            "<Mappings version=\"1\">\n  <!-- t.csv -->\n  <Source  name=\"t\" path=\"{path}\"/>\n</Mappings>"
        )
    };
    assert_eq!(
        edit::with_paths(&text("t.csv"), |path| Some(format!("a&b/{path}"))),
        text("a&amp;b/t.csv")
    );
}

#[test]
fn a_suggestion_is_the_nearest_name_or_else_a_list() {
    let known = ["customer_id", "name"];
    assert_eq!(did_you_mean("CustomerID", known, "they are"), "did you mean `customer_id`?");
    assert_eq!(did_you_mean("zip", known, "they are"), "they are `customer_id`, `name`");
}

#[test]
fn names_are_split_into_singular_words() {
    assert_eq!(words("billingAddresses_2"), ["billing", "address"]);
    assert_eq!(words("PEOPLE status"), ["person", "status"]);
}
