//! Delimited text as people save it gives the graph of the clean file.

use std::sync::LazyLock;

use crate::support::*;

const CLEAN: &str = "id,name,town\n1,Zoë,\"Oslo, N\"\n2,Bo €,\n3,\"A \"\"B\"\"\",Malmö\n";
const EXPECTED: &str = r#"
    ["t","1"] {"id":1,"name":"Zoë","town":"Oslo, N"}
    ["t","2"] {"id":2,"name":"Bo €"}
    ["t","3"] {"id":3,"name":"A \"B\"","town":"Malmö"}"#;

fn project(name: &str, bytes: &[u8], attributes: &str) -> Project {
    let source = format!(
        r#"<Source name="t" path="{name}" {attributes}><Column name="id" type="int"/></Source>"#
    );
    Project::new(&[&source, &node("t", "id").with("name, town")]).file(name, bytes)
}

/// Checks a written mapping and a drafted one. Returns the warnings.
#[track_caller]
fn reads_clean(name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    static GRAPH: LazyLock<Built> =
        LazyLock::new(|| project("t.csv", CLEAN.as_bytes(), "").build());
    let built = project(name, bytes.as_ref(), "").build();
    assert_eq!(built.lines, GRAPH.is(EXPECTED).lines);
    let drafted = Project::empty().file(name, bytes);
    drafted.infer(name, "full");
    let lower = |lines: &[String]| lines.concat().to_lowercase();
    assert_eq!(lower(&drafted.build_with(drafted.builder()).unwrap().lines), lower(&built.lines));
    built.warnings().into_iter().map(str::to_owned).collect()
}

fn delimited(sign: &str) -> String {
    CLEAN.replace(',', sign).replace(&format!("Oslo{sign}"), "Oslo,")
}

fn windows_1252(text: &str) -> Vec<u8> {
    text.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect()
}

#[test]
fn encodings_are_found() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
    ] {
        assert_eq!(reads_clean("t.csv", bytes), [""; 0]);
    }
    reads_clean("t.txt", utf16(&format!("\u{feff}{}", delimited("\t")), u16::to_le_bytes));
    has(
        &reads_clean("t.csv", windows_1252(CLEAN)).concat(),
        &["t.csv is not UTF-8, and is read as Windows-1252"],
    );
    project("t.csv", b"id,name,town\n1,\x93\x8c\x8b\x9e,\n", r#"encoding="shift_jis""#)
        .build()
        .is(r#"["t","1"] {"id":1,"name":"東京"}"#);
}

#[test]
fn a_late_byte_is_windows_1252_unless_the_file_also_has_utf8() {
    let rows: String = (10..20_000).map(|id| format!("{id},plain,text\n")).collect();
    let late = [format!("id,name,town\n{rows}").as_bytes(), b"1,Zo\xeb,\n"].concat();
    let sound = project("t.csv", &late, "");
    assert_eq!(sound.build().warnings().len(), 1);
    assert_eq!(csv_of(&sound.graph(), "SELECT name FROM t WHERE id = 1"), "name\nZoë\n");
    let damaged = [b"id,name,town\n1,Zo\xeb,\n", format!("{rows}2,Zoë,\n").as_bytes()].concat();
    has(
        &project("t.csv", &damaged, "").failure(),
        &["t.csv, line 2", "`Zo\\xeb` is not UTF-8 text", "encoding="],
    );
}

#[test]
fn delimiters_and_line_endings_are_found() {
    for text in [
        delimited(";"),
        delimited("\t"),
        delimited("|"),
        format!("sep=;\r\n{}", delimited(";").replace('\n', "\r\n")),
        format!("\u{feff}\"sep=:\"\n{}", delimited(":")),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
    ] {
        assert_eq!(reads_clean("t.csv", &text), [""; 0], "{text}");
    }
}

#[test]
fn blank_rows_trailing_delimiters_and_loose_names_change_nothing() {
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    has(
        &reads_clean("t.csv", format!("{header}\n{}", rows.replace('\n', ",\n"))).concat(),
        &["one more field than its header"],
    );
    for text in [
        format!("\n,,\n{}  \n,,,,\n", CLEAN.replace("\n2", "\n\n,,\n2")),
        CLEAN.replace('\n', ",\n"),
        format!("{header},\n{rows}"),
        format!(" ID , Name,TOWN \n{rows}"),
    ] {
        assert_eq!(reads_clean("t.csv", &text), [""; 0], "{text}");
    }
}

#[test]
fn titles_above_the_header_are_passed_over_with_a_note() {
    for (titles, sign, line) in [
        ("Staff list\n\n", ",", 3),
        ("Staff,,\nMade on 1 May,,\n,,\n", ",", 4),
        ("Staff, as of May\n", ";", 2),
        ("Staff\nDate:,2020-05-01\n", ",", 3),
    ] {
        let warnings = reads_clean("t.csv", format!("{titles}{}", delimited(sign)));
        has(
            &warnings.concat(),
            &[&format!("the header of t.csv is taken from line {line}"), "skip_rows="],
        );
    }
    let bad = format!("Staff list\n\n{CLEAN}4,x\n");
    has(&project("t.csv", bad.as_bytes(), "").failure(), &["t.csv, line 7"]);
}

#[test]
fn a_space_after_each_delimiter_gets_a_note() {
    let spaced =
        |attributes| project("t.csv", b"id, name, town\n1, Al, Oslo\n", attributes).build();
    has(
        spaced("").is(r#"["t","1"] {"id":1,"name":" Al","town":" Oslo"}"#).warnings()[0],
        &[r#"trim="true""#],
    );
    assert_eq!(
        spaced(r#"trim="true""#).is(r#"["t","1"] {"id":1,"name":"Al","town":"Oslo"}"#).warnings(),
        [""; 0]
    );
}

#[test]
fn a_header_is_not_taken_for_a_title() {
    let all = |csv: &str, key: &str| {
        Project::over(csv, r#"on_error="skip""#, &[], &[&node("N", key).with("*")]).build()
    };
    all("tags\na;b\nc;d\n", "tags")
        .is("[\"N\",\"a;b\"] {\"tags\":\"a;b\"}\n[\"N\",\"c;d\"] {\"tags\":\"c;d\"}");
    all("id,,\na,b,c\n", "id").is(r#"["N","a"] {"id":"a","column_2":"b","column_3":"c"}"#);
    all(",v\na,b\nc,d\n", "").lines.iter().for_each(|line| has(line, &["column_1"]));
    assert_eq!(all("name\nSmith, Jo\nDoe, Al\n", "").is("").stats["rejects"], 2);
}

#[test]
fn two_delimiters_that_fit_equally_are_asked_about() {
    let project =
        |key: &str| Project::over("a,b;c\n1,2;3\n", "", &[], &[&node("N", key).with("*")]);
    has(&project("").diagnostics(), &["both `,` and `;` split t.csv evenly", r#"delimiter=";""#]);
    project("c").build().is(r#"["N","3"] {"c":"3","a,b":"1,2"}"#);
}

#[test]
fn a_stray_comma_is_a_bad_row_even_where_the_last_field_is_empty() {
    let bad = ["4,Smith, Jo,Oslo", "5,Doe, \"Al\","];
    let csv = format!("{CLEAN}{}\n6,,\n{}\r\n", bad[0], bad[1]);
    has(
        &project("t.csv", csv.as_bytes(), "").failure(),
        &["t.csv, line 5", "4 fields where 3 are expected"],
    );
    let skipping = project("t.csv", csv.as_bytes(), r#"on_error="skip""#);
    assert_eq!(skipping.build().stats["nodes"], 4);
    let listed = skipping
        .run(&["sql", "graph", "SELECT line, value FROM rejects ORDER BY 1", "--format", "json"])
        .ok();
    let expected = serde_json::json!([{"line": 5, "value": bad[0]}, {"line": 7, "value": bad[1]}]);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&listed).unwrap(), expected);
}

#[test]
fn compressed_files_are_read_whole_or_not_at_all() {
    for (name, file) in [
        ("t.csv.gz", "two_members.gz"),
        ("t.csv", "one_member.gz"),
        ("t.csv.zst", "one_frame.zst"),
        ("t.csv.bz2", "two_streams.bz2"),
        ("t.csv.xz", "one_stream.xz"),
        ("t.zip", "with_notes.zip"),
    ] {
        let bytes = fixture(file);
        reads_clean(name, &bytes);
        for cut in [3, 30] {
            let failed = project(name, &bytes[..bytes.len() - cut], r#"on_error="skip""#)
                .run(&["build", "m.xml", "--out", "graph"]);
            assert_eq!(failed.code, Some(1), "{name}");
            has(&failed.stderr, &[name, "damaged or cut short"]);
        }
    }
    let changed = fixture("wrong_checksum.zip");
    has(
        &project("t.zip", &changed, "").run(&["build", "m.xml", "--out", "graph"]).stderr,
        &["checksum"],
    );
}

#[test]
fn an_archive_of_several_tables_needs_a_member() {
    let bytes = fixture("several_tables.zip");
    has(
        &project("all.zip", &bytes, "").diagnostics(),
        &["several tables", "member=", "`other.csv`"],
    );
    let chosen = project("all.zip", &bytes, r#"member="t*.csv""#);
    chosen.build().is(EXPECTED);
    std::fs::remove_file(chosen.path("m.xml")).unwrap();
    chosen.infer("all.zip", "full");
    assert_eq!(chosen.counts(), (4, 0));
}
