//! JSON, XML, Excel, Arrow and partitioned folders.

use crate::support::*;

const CLEAN: &str = r#"
    ["t","1"] {"id":1,"name":"Zoë <&>","born":"1980-02-01"}
    ["t","2"] {"id":2,"name":"007"}"#;

fn project(name: &str, attributes: &str, properties: &str) -> Project {
    let born =
        if properties.contains("born") { r#"<Column name="born" type="date"/>"# } else { "" };
    let source = format!(
        r#"<Source name="t" path="{name}" {attributes}><Column name="id" type="int"/>{born}</Source>"#
    );
    Project::new(&[&source, &node("t", "id").with(properties)])
}

/// Checks a written mapping and a drafted one.
#[track_caller]
fn reads_clean(project: Project, name: &str) {
    project.build().is(CLEAN);
    std::fs::remove_file(project.path("m.xml")).unwrap();
    project.infer(name, "full");
    project.build_with(project.builder()).unwrap().is(CLEAN);
}

/// Runs Python in the project's folder.
fn with_python(project: Project, script: &str) -> Project {
    finish(python().current_dir(project.path(".")).args(["-c", script])).ok();
    project
}

#[test]
fn json_and_xml_give_the_graph_of_the_clean_file() {
    let [a, b] = [
        r#"{"id": 1, "name": "Zo\u00eb <&>", "born": "1980-02-01"}"#,
        r#"{"name": "007", "id": 2, "born": null}"#,
    ];
    let name = "Zoë &lt;&amp;&#x3E;";
    for (file, text) in [
        ("t.csv", "id,name,born\n1,Zoë <&>,1980-02-01\n2,007,\n".to_owned()),
        ("t.jsonl", format!("\u{feff}{a}\r\n\r\n{b}")),
        ("t.json", format!("{a}\n{b}\n")),
        ("t.json", format!("[{a},{b}]")),
        ("t.json", format!(" [\n{},\n {b}\n]\n", a.replace(", ", ",\n"))),
        ("t.json", format!("{}{b}", a.replace('{', "{\n"))),
        (
            "t.xml",
            format!(
                "\u{feff}<?xml version=\"1.0\"?>\n<rows>\n<row id=\"1\" name=\"{name}\" born=\"1980-02-01\"/>\n<row id=\"2\" name=\"007\"/></rows>"
            ),
        ),
        (
            "t.xml",
            format!(
                "<x:a xmlns:x=\"u\"><list><p id=\"1\"><name>{name}</name><born>1980-02-01</born></p><!-- c --><p id=\"2\"><x:name><![CDATA[007]]></x:name><born/></p></list></x:a>"
            ),
        ),
    ] {
        reads_clean(project(file, "", "name, born").file(file, text), file);
    }
    let latin =
        b"<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><r><p id=\"1\" name=\"Zo\xeb\"/></r>";
    project("t.xml", "", "name")
        .file("t.xml", latin)
        .build()
        .is(r#"["t","1"] {"id":1,"name":"Zoë"}"#);
}

#[test]
fn json_keeps_every_value_and_expressions_reach_nested_ones() {
    let rows = r#"{"id": 1, "at": {"town": "Oslo", "xy": [1.5, 2]}, "tags": ["a", "b"], "big": 12345678901234567890, "mixed": 1, "s": ""}
        {"id": 2, "at": null, "tags": [], "big": 1, "mixed": {"a": true}, "exact": 0.1234567890123456789, "late": false}"#;
    project("t.jsonl", "", "*").file("t.jsonl", rows).build().is(r#"
        ["t","1"] {"id":1,"at":{"town":"Oslo","xy":[1.5,2.0]},"tags":["a","b"],"big":12345678901234567890,"mixed":"1","s":""}
        ["t","2"] {"id":2,"tags":[],"big":1,"mixed":"{\"a\": true}","exact":0.1234567890123456789,"late":false}"#);
    let mappings = [node("Tag", "unnest(tags) AS name").with("at.town, at['xy'][1] AS x")];
    Project::new(&[&r#"<Source name="t" path="t.jsonl"/>"#, &mappings[0]])
        .file("t.jsonl", rows)
        .build()
        .is(r#"
        ["Tag","a"] {"name":"a","town":"Oslo","x":1.5}
        ["Tag","b"] {"name":"b","town":"Oslo","x":1.5}"#);
}

#[test]
fn a_bad_json_line_is_a_bad_row_and_a_cut_document_is_an_error() {
    let lines = "{\"id\": 1}\n{\"id\": 2,\n[3]\n{\"id\": 4, \"id\": 5}\n\n{\"id\": \"x\"}\n";
    has(
        &project("t.jsonl", "", "").file("t.jsonl", lines).failure(),
        &["t.jsonl, line 2", "not a sound JSON object"],
    );
    let skipping = project("t.jsonl", r#"on_error="skip""#, "").file("t.jsonl", lines);
    skipping.build().is(r#"["t","1"] {"id":1}"#);
    assert_eq!(
        csv_of(&skipping.graph(), "SELECT line FROM rejects ORDER BY 1"),
        "line\n2\n3\n4\n6\n"
    );
    has(
        &project("t.json", "", "").file("t.json", r#"[{"id": 1}, {"id": "x"}]"#).failure(),
        &["t.json, record 2"],
    );
    for (file, text, cause) in [
        ("t.json", "[{\"id\": 1},\n{\"id\": 2}", "line 2: the JSON ends before its array does"),
        ("t.json", "[{\"id\": 1},\n{\"id", "line 2: the JSON ends inside"),
        ("t.xml", "<r>\n<p id=\"1\"/>\n", "the XML ends before"),
        (
            "t.xml",
            "<!DOCTYPE r [<!ENTITY e SYSTEM \"m.xml\">]><r><p id=\"1\">&e;</p></r>",
            "entity",
        ),
    ] {
        has(&project(file, r#"on_error="skip""#, "").file(file, text).failure(), &[file, cause]);
    }
}

#[test]
fn xml_children_nest_and_repeat_and_several_kinds_need_a_record() {
    let xml = r#"<shop><title>x</title>
        <item id="1"><tag>a</tag><tag>b</tag><price unit="kr">5</price></item>
        <item id="2"><tag>c</tag><price>6</price></item></shop>"#;
    let lone = r#"<shop><item id="1"><tag>a</tag><tag>b</tag></item></shop>"#;
    project("t.xml", "", "tag")
        .file("t.xml", lone)
        .build()
        .is(r#"["t","1"] {"id":1,"tag":["a","b"]}"#);
    has(
        &project("t.xml", "", "*").file("t.xml", xml).diagnostics(),
        &["record=", "`item`, `title`"],
    );
    project("t.xml", r#"record="item""#, "tag, price.unit, price.text AS price")
        .file("t.xml", xml)
        .build()
        .is(r#"
        ["t","1"] {"id":1,"tag":["a","b"],"unit":"kr","price":"5"}
        ["t","2"] {"id":2,"tag":["c"],"price":"6"}"#);
}

#[test]
fn excel_sheets_give_the_graph_of_the_clean_file() {
    let one = project("t.xlsx", "", "name, born").file("t.xlsx", fixture("one_sheet.xlsx"));
    let two = fixture("two_sheets.xlsx");
    reads_clean(one, "t.xlsx");
    let sheet = |attributes: &str, properties: &str| {
        project("two.xlsx", attributes, properties).file("two.xlsx", &two)
    };
    has(
        sheet("", "name, born").build().is(CLEAN).warnings()[0],
        &["only the sheet `Sheet`", "`Other`"],
    );
    has(&sheet(r#"sheet="Othr""#, "v").diagnostics(), &["did you mean `Other`?"]);
    has(&sheet(r#"sheet="Other""#, "v").failure(), &["two.xlsx, row 6", "`#DIV/0!`"]);
    sheet(r##"sheet="Other" nulls="#DIV/0!""##, "v").build().is(r#"
        ["t","1"] {"id":1,"v":"2020-01-02T03:04:05"}
        ["t","2"] {"id":2,"v":"13:05:00"}
        ["t","3"] {"id":3,"v":"true"}
        ["t","4"] {"id":4,"v":"0.1"}
        ["t","5"] {"id":5}"#);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn arrow_files_and_streams_give_the_graph_of_the_clean_file() {
    for (name, write) in [
        ("t.feather", "write_ipc('t.feather', compression='zstd')"),
        ("t.arrows", "write_ipc_stream('t.arrows')"),
    ] {
        let script = format!(
            "import datetime, polars\npolars.DataFrame({{'id': [1, 2], 'name': ['Zoë <&>', '007'], 'born': [datetime.date(1980, 2, 1), None]}}).{write}"
        );
        let whole = with_python(project(name, "", "name, born"), &script);
        let bytes = std::fs::read(whole.path(name)).unwrap();
        reads_clean(whole, name);
        has(
            &project(name, "", "name").file(name, &bytes[..bytes.len() - 8]).failure(),
            &[name, "as Arrow"],
        );
    }
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn folders_named_by_a_value_give_a_column() {
    let script = r#"import duckdb
duckdb.sql("COPY (FROM (VALUES (1, 'Zoë <&>', DATE '1980-02-01'), (2, '007', NULL)) t(id, name, born)) TO 't' (FORMAT parquet, PARTITION_BY (name, born))")"#;
    for path in ["t", "./t/*/*/*.parquet"] {
        let project = with_python(project(path, "", "name, born"), script);
        assert_eq!(project.build().is(CLEAN).warnings(), [""; 0]);
        std::fs::remove_file(project.path("m.xml")).unwrap();
        has(&project.infer("t", "full"), &[r#"<Source name="t" path="t""#]);
        assert_eq!(project.counts(), (2, 0));
        assert_eq!(
            csv_of(&project.graph(), "SELECT born + 1 AS next FROM t WHERE id = 1"),
            "next\n1980-02-02\n"
        );
    }
}
