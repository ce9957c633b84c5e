//! Reading delimited text.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::support::*;

fn all(csv: impl AsRef<[u8]>, attributes: &str) -> Project {
    Project::over(csv, attributes, &[], &[&node("N", "id").with("*")])
}

#[test]
fn awkward_text_is_read_exactly() {
    all("\u{feff}\"id\",v\r\n1,\"a\r\nb\"\r\n\r\n2,5\" disk\r\n3,\"C:\\\"\r4,\"say \"\"hi\"\"\"\n5, x ", "").build().is(r#"
        ["N","1"] {"id":"1","v":"a\r\nb"}
        ["N","2"] {"id":"2","v":"5\" disk"}
        ["N","3"] {"id":"3","v":"C:\\"}
        ["N","4"] {"id":"4","v":"say \"hi\""}
        ["N","5"] {"id":"5","v":" x "}"#);
}

#[test]
fn any_split_reads_what_the_csv_crate_reads_and_knows_its_lines() {
    let mut rng = StdRng::seed_from_u64(5);
    let fields = [
        "a",
        "",
        "5\" disk",
        "\"x\ny\"",
        "\"\n1,2\n3,4\n\"",
        "\"\"\"\"",
        "\",\"",
        "\\",
        "\"\r\n\"",
        "é\"\"",
        "\"a\"b",
    ];
    for round in 0..12 {
        let mut text = "a,b\n".to_owned();
        let mut bad_lines = Vec::new();
        for _ in 0..120 {
            let count = if rng.random_bool(0.05) { 3 } else { 2 };
            let row: Vec<_> =
                (0..count).map(|_| fields[rng.random_range(0..fields.len())]).collect();
            let line = text.replace("\r\n", "\n").matches(['\r', '\n']).count() + 1;
            bad_lines.extend((count == 3 && !row.concat().is_empty()).then_some(line));
            text += &row.join(",");
            text += ["\n", "\r\n", "\r", "\n\n"][rng.random_range(0..4)];
        }
        let records = csv::ReaderBuilder::new()
            .flexible(true)
            .from_reader(text.as_bytes())
            .into_records()
            .map(Result::unwrap);
        let expected: Vec<_> = records
            .filter(|record| record.len() == 2 && !record.as_slice().is_empty())
            // That crate drops quotes that enclose only a part of a field.
            .map(|record| format!("{}|{}", &record[0], &record[1]).replace("ab", "\"a\"b"))
            .collect();

        let mapping = node("N", "1 AS id").with("concat(a, '|', b) AS v");
        let project = Project::over(
            &text,
            r#"on_error="skip" quote='"' escape="none""#,
            &[],
            &[&r#"<Merge rule="list"/>"#, &mapping],
        );
        let built = project.build_with(project.builder().threads([1, 2, 7][round % 3])).unwrap();
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&built.lines[0]).unwrap()["properties"]["v"],
            serde_json::json!(expected)
        );
        let lines = csv_of(&project.graph(), "SELECT line FROM rejects ORDER BY line");
        assert_eq!(
            lines.lines().skip(1).map(|line| line.parse().unwrap()).collect::<Vec<usize>>(),
            bad_lines
        );
    }
}

#[test]
fn options_change_how_text_is_read() {
    let expected = r#"["N","1"] {"id":"1","v":"é;b"}"#;
    all(
        "it's a \"title\r\n\nid;v;w\n 1 ;'é;b';NA\n",
        r#"delimiter=";" quote="'" skip_rows="2" trim="true" nulls="NA, -""#,
    )
    .build()
    .is(expected);
    all(b"id,v\n1,\xe9;b\n", r#"encoding="latin-1""#).build().is(expected);
    all(
        "\u{feff}id\tv\n1\té;b".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        r#"format="tsv""#,
    )
    .build()
    .is(expected);
    all("id,v\n1,\"a\n", r#"quote="none""#).build().is(r#"["N","1"] {"id":"1","v":"\"a"}"#);
    Project::over("1,x\n", r#"header="false""#, &[], &[&node("N", "column_1").with("*")])
        .build()
        .is(r#"["N","1"] {"column_1":"1","column_2":"x"}"#);
}

#[test]
fn a_quoted_empty_field_is_null_unless_asked() {
    all("id,a,b\n1,\"\",\n", "").build().is(r#"["N","1"] {"id":"1"}"#);
    all("id,a,b\n1,\"\",\n", r#"quoted_empty="text""#).build().is(r#"["N","1"] {"id":"1","a":""}"#);
}

#[test]
fn repeated_and_missing_header_names_are_made_distinct() {
    all("id,a,a,,a_2,a\n1,2,3,4,5,6\n", "")
        .build()
        .is(r#"["N","1"] {"id":"1","a":"2","a_3":"3","column_4":"4","a_2":"5","a_4":"6"}"#);
}

#[test]
fn a_header_alone_gives_an_empty_label_and_a_warning() {
    let project = all("id,v", "");
    assert_eq!(
        project.build().is("").warnings(),
        ["the `N` mapping at m.xml:3 yields nothing: its source has no rows"]
    );
    assert_eq!(csv_of(&project.graph(), "SELECT * FROM N"), "_uri,id,v\n");
}

#[test]
fn the_first_bad_row_fails_the_build_with_its_place() {
    let good = "1,\"two\nlines\",5\n".repeat(100);
    let project = |rest: &str| {
        Project::over(
            format!("id,v,n\n{good}{rest}{good}9,9,9,9\n"),
            "",
            &[("n", "int")],
            &[&node("N", "id").with("*")],
        )
    };
    assert_eq!(
        project("2,x,five\n3,a,b,c\n").failure(),
        "t.csv, line 202 (source `t`): column `n`: `five` is not an int; correct it, or declare another type\n  \
         help: on_error=\"skip\" on the source lists such rows in the rejects and goes on"
    );
    has(
        &project("3,a\n2,x,five\n").failure(),
        &["t.csv, line 202 (source `t`): 2 fields where 3 are expected, in `3,a`"],
    );
}

#[test]
fn a_skipped_row_is_listed_and_reaches_no_mapping() {
    let csv = b"id,n,v,unused\n1,5,a,\xff\n2,x,b,\n3,\"a,b\",c,d,e\n4,7,caf\xe9,\n";
    let built = Project::over(
        csv,
        r#"on_error="skip" encoding="utf-8""#,
        &[("n", "int")],
        &[&node("N", "id").with("n, v"), &node("M", "id")],
    )
    .build();
    built.is(r#"
        ["N","1"] {"id":"1","n":5,"v":"a"}
        ["M","1"] {"id":"1"}"#);
    let rejects: Vec<_> = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(built.rejects.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    let found: Vec<_> = rejects.iter().map(|reject| (&reject[1], &reject[2], &reject[5])).collect();
    assert_eq!(
        found,
        [("t.csv", "3", "x"), ("t.csv", "4", "3,\"a,b\",c,d,e"), ("t.csv", "5", "caf\\xe9")]
    );
    has(&rejects[2][4], &["column `v`", "is not UTF-8 text", "encoding=\"windows-1252\""]);
}

#[test]
fn a_quote_that_never_closes_names_the_line_where_it_opened() {
    let csv = format!("id,v\n{}\"2\n2\",\"open\n{}", "1,a\n".repeat(50), "3,b\n".repeat(50));
    has(
        &all(csv, r#"on_error="skip""#).failure(),
        &["t.csv, line 53 (source `t`): a quote opens here and never closes"],
    );
}

#[test]
fn a_record_beyond_the_limit_is_refused() {
    let project = all(format!("id,v\n1,a\n2,{}\n", "x".repeat(32 << 20)), "");
    let error = project.build_with(project.builder().threads(1)).unwrap_err();
    has(&error.to_string(), &["t.csv, line 3", "longer than the limit of 32 MiB"]);
}

#[test]
fn a_typed_value_is_read_exactly_or_not_at_all() {
    let refused = [
        ("int", "1.5"),
        ("int", "9223372036854775808"),
        ("int", "1.23457E+11"),
        ("float", "1e999"),
        ("float", "1_0"),
        ("decimal(4,2)", "1.005"),
        ("decimal(4,2)", "100"),
        ("bool", "2"),
        ("date", "2021-02-29"),
        ("date", "80-01-02"),
        ("date", "2020-01-02 03:04:05"),
        ("time", "24:00:00"),
        ("time", "23:59:60"),
        ("timestamp", "2020-01-02T03:04:05Z"),
        ("timestamp", "2020-01-02T03:04:05.0000001"),
        ("timestamptz", "2020-01-02T03:04:05"),
    ];
    let names: Vec<_> = (0..refused.len()).map(|index| format!("c{index}")).collect();
    let columns: Vec<_> =
        names.iter().zip(refused).map(|(name, case)| (name.as_str(), case.0)).collect();
    let row = |index: usize| {
        format!(
            "{}{}{}\n",
            ",".repeat(index),
            refused[index].1,
            ",".repeat(refused.len() - 1 - index)
        )
    };
    let csv = format!("{}\n{}", names.join(","), (0..refused.len()).map(row).collect::<String>());
    let project = Project::over(csv, r#"on_error="skip""#, &columns, &[&node("N", "").with("*")]);
    project.build().is("");
    assert_eq!(
        csv_of(&project.graph(), "SELECT value FROM rejects ORDER BY line")
            .lines()
            .skip(1)
            .collect::<Vec<_>>(),
        refused.map(|case| case.1)
    );

    let columns =
        [("id", "int"), ("d", "decimal(38,2)"), ("t", "timestamptz"), ("far", "timestamp")];
    Project::over("id,d,t,far\n +007.0 ,123456789012345678901234567890123456.70,2010-06-27T23:36:57.962-0130,9999-12-31\n", "", &columns, &[&node("N", "id").with("*")])
        .build()
        .is(r#"["N","7"] {"id":7,"d":123456789012345678901234567890123456.70,"t":"2010-06-28T01:06:57.962Z","far":"9999-12-31T00:00:00"}"#);
}
