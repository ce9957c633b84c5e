//! Mapping mistakes, and the limits on mappings.

use crate::support::*;

#[test]
fn mistakes_are_reported_together_with_places_and_remedies() {
    let mapping = r#"<Mappings version="1">
  <Source name="t" path="t.csv">
    <Column name="age" type="integer"/>
  </Source>
  <Merge label="P" rule="frist"/>
  <Mapping source="t" dangle="keep">
    <Map name="node_type_label">P</Map>
    <Map name="key_properties">custmer_id</Map>
    <Map name="condition">age &lt; 9 AND
      nmae = 'x'</Map>
  </Mapping>
  <Maping source="t"/>
</Mappings>"#;
    assert_eq!(
        Project::empty()
            .file("m.xml", mapping)
            .file("t.csv", "customer_id,name,age\n")
            .diagnostics(),
        r#"error: unknown type `integer`
  --> m.xml:3:30
  |
3 |     <Column name="age" type="integer"/>
  |                              ^^^^^^^
  |
  = help: did you mean `int`?

error: `frist` is not a value of `rule`
  --> m.xml:5:26
  |
5 |   <Merge label="P" rule="frist"/>
  |                          ^^^^^
  |
  = help: did you mean `first`?

error: <Mapping> has no attribute `dangle`
  --> m.xml:6:23
  |
6 |   <Mapping source="t" dangle="keep">
  |                       ^^^^^^
  |
  = help: did you mean `dangling`?

error: source `t` has no column `custmer_id`
  --> m.xml:8:32
  |
8 |     <Map name="key_properties">custmer_id</Map>
  |                                ^^^^^^^^^^
  |
  = help: did you mean `customer_id`?

error: source `t` has no column `nmae`
   --> m.xml:10:7
   |
10 |       nmae = 'x'</Map>
   |       ^^^^
   |
   = help: did you mean `name`?

error: <Mappings> cannot hold the element `Maping`
   --> m.xml:12:4
   |
12 |   <Maping source="t"/>
   |    ^^^^^^
   |
   = help: did you mean `Mapping`?

6 mistakes in the mapping"#
    );
}

#[test]
fn each_kind_of_mistake_has_its_message() {
    let p = || node("P", "id");
    let cases: Vec<(String, &[&str])> = vec![
        (p().of("u").to_string(), &["unknown source `u`", "the sources are `t`"]),
        (
            p().with("uper(v) AS v").to_string(),
            &["Invalid function 'uper'", "did you mean `upper`?"],
        ),
        (p().with("v +").to_string(), &["invalid SQL", "found the end"]),
        (p().with("'open").to_string(), &["invalid SQL", "Unterminated"]),
        (p().with("v w").to_string(), &["`w` follows without a comma"]),
        (p().with("v, w AS v").to_string(), &["gives `v` twice"]),
        (p().with("v AS id").to_string(), &["`id` names a key value of `P`"]),
        (p().with("v * 2 AS x").to_string(), &["<Column>"]),
        (p().with("max(v) AS x").to_string(), &["one row at a time"]),
        (p().with("INTERVAL '1 day' AS x").to_string(), &["interval, which cannot be stored"]),
        (p().when("v").to_string(), &["cannot be a condition"]),
        (p().when("unnest([true])").to_string(), &["a condition cannot use unnest"]),
        (p().map("extra_labels", "1").to_string(), &["cannot be a label"]),
        (
            p().map("propertys", "v").to_string(),
            &["unknown Map name", "did you mean `properties`?"],
        ),
        (p().key("v").to_string(), &["`key_properties` is given twice"]),
        (
            p().map("to_key_properties", "v").to_string(),
            &["a node mapping cannot have `to_key_properties`"],
        ),
        (p().with("${x}").to_string(), &["unknown variable `x`"]),
        (node("P", "[id] AS k").to_string(), &["list<string>, which cannot be a key"]),
        (
            format!("{}{}", p(), node("P", "id, v")),
            &["the key of `P` has 1 values, but this has 2"],
        ),
        (format!("{}{}", p(), edge("E", ("P", "id"), ("P", "v, w"))), &["but this has 2"]),
        (
            format!("{}{}", node("Person", "id"), edge("E", ("Person", "id"), ("Persn", "v"))),
            &["no mapping makes `Persn` nodes", "did you mean `Person`?"],
        ),
        (
            format!("{}{}", p(), edge("P", ("P", "id"), ("P", "v"))),
            &["`P` labels both nodes and edges"],
        ),
        (
            format!("{}{}{}", p(), node("Q", ""), edge("E", ("P", "id"), ("Q", "v"))),
            &["`Q` nodes have no key"],
        ),
        (
            format!("{}{}", p(), edge("E", ("P", "id"), ("P", ""))),
            &["edge `E` has no `to_key_properties`"],
        ),
        (format!(r#"{}<Merge label="Q" rule="set"/>"#, p()), &["no mapping has the label `Q`"]),
        (
            format!(r#"{}<Merge label="P" property="x" rule="set"/>"#, p()),
            &["`P` has no property `x`"],
        ),
        (
            format!(r#"{}<Merge rule="set"/><Merge rule="list"/>"#, p()),
            &["`set` and `list` apply to the same thing"],
        ),
        (format!(r#"{}<Source name="t" path="t.csv"/>"#, p()), &["two sources named `t`"]),
        (
            format!(r#"{}<Source name="u" path="tt.csv"/>"#, p()),
            &["there is no file tt.csv", "did you mean `t.csv`?"],
        ),
        (format!(r#"{}<Source name="u" path="*.parquet"/>"#, p()), &["no data file matches"]),
        (
            format!(r#"{}<Source name="u" path="t.csv" delimiter="comma"/>"#, p()),
            &["cannot be the delimiter"],
        ),
        (
            format!(
                r#"{}<Source name="u" path="t.csv"><Column name="v" type="date" format="%Y-%m"/></Source>"#,
                p()
            ),
            &["give the year, month and day"],
        ),
        (format!("{}<ForEach/>", p()), &["needs one thing to repeat over"]),
        ("<Mapping>".into(), &["not well formed"]),
        ("<Mapping><Map>a < 1</Map></Mapping>".into(), &["write `<` as `&lt;`"]),
    ];
    for (body, parts) in cases {
        let diagnostics = Project::over("id,v,w\n", "", &[], &[&body]).diagnostics();
        has(&diagnostics, parts);
        has(&diagnostics, &["--> m.xml:", "help: "]);
        assert_eq!(diagnostics.matches("error: ").count(), 1, "{diagnostics}");
    }
}

#[test]
fn a_repeated_mistake_is_shown_once() {
    let repeated =
        format!(r#"<ForEach><Range name="i" from="1" to="90"/>{}</ForEach>"#, node("N", "c${i}"));
    let diagnostics = Project::over("c1,c2\n", "", &[], &[&repeated]).diagnostics();
    assert_eq!(diagnostics.matches("error: ").count(), 1);
    has(&diagnostics, &["no column `c3`"]);
}

#[test]
fn entities_never_load_files() {
    let project = Project::empty().file("secret.txt", "hunter2").file("t.csv", "id\n1\n");
    let doctype = format!(
        r#"<!DOCTYPE Mappings [<!ENTITY x SYSTEM "file://{}">]>"#,
        project.path("secret.txt").display()
    );
    let body = r#"<Mappings><Source name="t" path="t.csv"/><Mapping source="t"><Map name="node_type_label">&x;</Map></Mapping></Mappings>"#;
    let project = project.file("m.xml", format!("{doctype}\n{body}"));
    let diagnostics = project.diagnostics();
    has(&diagnostics, &["cannot have a DOCTYPE"]);
    assert!(!diagnostics.contains("hunter2"));
    has(&project.file("m.xml", body).diagnostics(), &["starts no known entity"]);
}

#[test]
fn a_mapping_beyond_a_limit_is_refused() {
    let refusal = |body: String| Project::over("id\n", "", &[], &[&body]).diagnostics();
    let nested = |head: &str, depth: usize, body: &str| {
        format!("{}{body}{}", format!("<ForEach>{head}").repeat(depth), "</ForEach>".repeat(depth))
    };
    let mapping = node("N", "id").to_string();
    has(&refusal(format!("<!--{}-->", " ".repeat(4 << 20))), &["larger than the limit of 4 MiB"]);
    has(&refusal(nested("", 100_000, "")), &["deeper than the limit of 32"]);
    has(
        &refusal(nested(r#"<Range name="i" from="1" to="9223372036854775807"/>"#, 1, &mapping)),
        &["limit of 10000 mappings"],
    );
    has(
        &refusal(nested(r#"<Range name="i" from="1" to="1000"/>"#, 4, &mapping)),
        &["limit of 10000 mappings"],
    );
    has(&refusal(nested(r#"<Range name="i" from="1" to="1000"/>"#, 20, "")), &["beyond the limit"]);
    let doubling = nested(r#"<Values a="${a}${a}${a}${a}"/>"#, 25, &mapping);
    has(
        &refusal(format!(r#"<ForEach><Values a="x"/>{doubling}</ForEach>"#)),
        &["beyond the limit of 16 MiB"],
    );
    has(
        &refusal(node("N", &format!("{}id{}", "(".repeat(5000), ")".repeat(5000))).to_string()),
        &["nests deeper than the limit"],
    );
    has(
        &refusal(node("N", &["id"; 20_000].join(" || ")).to_string()),
        &["nests deeper than the limit"],
    );
    has(&refusal(node("N", &["id"; 30_000].join(" || ")).to_string()), &["longer than the limit"]);
}

#[test]
fn the_deepest_expression_allowed_runs() {
    let chain = (0..250).map(|n| format!("id = '{n}'")).collect::<Vec<_>>().join(" OR ");
    Project::over("id\n249\n250\n", "", &[], &[&node("N", "id").when(&chain)])
        .build()
        .is(r#"["N","249"] {"id":"249"}"#);
}

#[test]
fn a_mapping_saved_in_another_encoding_is_the_same_mapping() {
    let body = format!(
        "<Mappings>\r\n<Source name=\"t\" path=\"t.csv\"/>\r\n{}</Mappings>",
        node("Größe", "id")
    );
    let utf16: Vec<u8> =
        format!("\u{feff}{body}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    let latin1: Vec<u8> = body.chars().map(|c| c as u8).collect();
    for bytes in [
        format!("\u{feff}{body}").into_bytes(),
        utf16,
        [br#"<?xml version="1.0" encoding="ISO-8859-1"?>"#, &latin1[..]].concat(),
    ] {
        Project::empty()
            .file("m.xml", bytes)
            .file("t.csv", "id\n1\n")
            .build()
            .is(r#"["Größe","1"] {"id":"1"}"#);
    }
    has(
        &Project::empty().file("m.xml", latin1).diagnostics(),
        &["not text in its encoding", "m.xml:3:"],
    );
}

#[test]
fn a_mapping_may_start_with_several_byte_order_marks() {
    let project = Project::over("id\n1\n", "", &[], &[&node("N", "id")]);
    let mapping = std::fs::read_to_string(project.path("m.xml")).unwrap();
    assert_eq!(project.file("m.xml", format!("\u{feff}\u{feff}{mapping}")).counts(), (1, 0));
}

#[test]
fn validate_gives_diagnostics_as_json_with_their_spans() {
    let diagnose = |project: &Project, mapping: &str| {
        let finished = project.run(&["validate", mapping, "--json"]);
        assert_eq!(finished.stderr, "");
        (finished.code, serde_json::from_str::<serde_json::Value>(&finished.stdout).unwrap())
    };
    let mapping = r#"<Mappings version="1"><Source name="t" path="t.csv"/>
<Mapping source="t"><Map name="node_type_label">Pé</Map><Map name="key_properties">nmae</Map></Mapping>
</Mappings>"#;
    let project = Project::empty().file("m.xml", mapping).file("t.csv", "name\n");
    let expected = serde_json::json!({"valid": false, "diagnostics": [{
        "severity": "error",
        "kind": "mapping",
        "message": "source `t` has no column `nmae`",
        "help": "did you mean `name`?",
        "span": {"file": "m.xml", "line": 2, "column": 84, "end_line": 2, "end_column": 88},
    }]});
    assert_eq!(diagnose(&project, "m.xml"), (Some(2), expected));

    let (code, absent) = diagnose(&project, "absent.xml");
    let only = &absent["diagnostics"][0];
    assert_eq!(
        (code, &only["kind"], &only["help"]),
        (Some(2), &"usage".into(), &"check the path".into())
    );

    let rule = r#"<Merge label="P" property="id" rule="max"/>"#;
    let (code, valid) =
        diagnose(&Project::over("id\n", "", &[], &[&rule, &node("P", "id")]), "m.xml");
    let only = &valid["diagnostics"][0];
    assert_eq!(
        (code, &valid["valid"], &only["severity"]),
        (Some(0), &true.into(), &"warning".into())
    );

    let (code, unreadable) =
        diagnose(&Project::over("\"id", r#"quote='"'"#, &[], &[&node("P", "id")]), "m.xml");
    let only = &unreadable["diagnostics"][0];
    assert_eq!((code, &only["kind"]), (Some(1), &"data".into()));
    assert_eq!(only["message"], "t.csv, line 1: a quote opens here and never closes");
}
