//! Numbers, dates and keys as people spell them.

use crate::support::*;

fn column(type_and_format: &str, values: &[&str]) -> Project {
    let rows: String =
        values.iter().enumerate().map(|(id, value)| format!("{id};{value}\n")).collect();
    Project::over(
        format!("id;v\n{rows}"),
        "",
        &[("v", type_and_format)],
        &[&node("N", "id").with("v")],
    )
}

#[test]
fn common_spellings_give_the_values_of_plain_ones() {
    for (type_name, plain, spellings) in [
        (
            "int",
            "1234567",
            &[
                " 1234567 ",
                "1,234,567",
                "1.234.567",
                "1 234 567",
                "1'234'567",
                "12,34,567",
                "1.234.567,00",
            ][..],
        ),
        ("decimal(9,2)", "-1234.5", &["-1234,5", "-1.234,50", "-1,234.50", "-1\u{a0}234,5"]),
        ("float", "0.125", &["0,125", " ,125", "1,25e-1"]),
        (r#"float" format="1.234,5"#, "1234", &["1.234", "1234,0"]),
        (r#"int" format="1,234.5"#, "1234", &["1,234", "1234.000"]),
        ("bool", "true", &["Yes", " y ", "TRUE"]),
        ("int", "", &["  "]),
        (
            "date",
            "2020-04-13",
            &[
                "13/04/2020",
                "4/13/2020",
                "13.4.2020",
                "13-04-2020",
                "2020/04/13",
                "20200413",
                "13 Apr 2020",
                "13-APR-2020",
                "April 13, 2020",
                "2020-04-13 00:00:00",
            ],
        ),
        ("date", "2020-04-04", &["04/04/2020"]),
        (r#"date" format="%m/%d/%Y"#, "2020-03-04", &["03/04/2020"]),
        ("time", "13:05:00", &["1:05 PM", "13:05"]),
        (
            "timestamp",
            "2020-04-13T13:05:00",
            &["13.04.2020 13:05", "4/13/2020 1:05:00 pm", "Apr 13, 2020, 1:05 PM"],
        ),
        (
            "timestamptz",
            "2020-04-13T13:05:00Z",
            &["2020-04-13 13:05:00 UTC", "Mon, 13 Apr 2020 15:05:00 +0200"],
        ),
    ] {
        let clean = column(type_name.split('"').next().unwrap(), &vec![plain; spellings.len()]);
        assert_eq!(
            column(type_name, spellings).build().lines,
            clean.build_with(clean.builder()).unwrap().lines,
            "{type_name}"
        );
    }
}

#[test]
fn a_value_that_reads_two_ways_asks_for_a_format() {
    for (type_name, value) in [
        ("float", "1,234"),
        ("int", "1,234"),
        ("int", "1.000"),
        ("date", "03/04/2020"),
        ("timestamp", "3-4-2020 10:00"),
    ] {
        has(
            &column(type_name, &[value]).failure(),
            &["t.csv, line 2", &format!("`{value}` can be read two ways"), "format="],
        );
    }
    let mut values = vec!["7"; 300];
    values[0] = "1.234";
    values[299] = "2,5";
    has(
        &column("float", &values).failure(),
        &["t.csv, line 2", "`1.234` can be read two ways", "also has `2,5`", "format="],
    );
    let beside = |csv: &str| {
        Project::over(csv, "", &[("a", "float"), ("b", "float")], &[&node("N", "a, b")])
    };
    has(&beside("a;b\n1.234;2,5\n").failure(), &["column `a`: `1.234` can be read two ways"]);
    assert_eq!(beside("a;b\n1.234;2,5\n0.5;1\n").build().stats["nodes"], 2);
    for (type_name, value) in [
        ("int", "12,34"),
        ("float", "1,2,3"),
        ("float", "1.234,5.6"),
        (r#"float" format="1.234,5"#, "1.5"),
        ("date", "1/2/20"),
        ("time", "2020-01-02 03:04"),
    ] {
        has(&column(type_name, &[value]).failure(), &[&format!("`{value}` is not")]);
    }
}

fn linked(nodes: &str, ends: &str, policy: &str) -> Project {
    let rows: String =
        nodes.split(',').zip(ends.split(',')).map(|(id, end)| format!("{id},{end}\n")).collect();
    Project::over(
        format!("id,end\n{rows}"),
        "",
        &[],
        &[&node("N", "id"), &edge("E", ("N", "id"), ("N", "end")).dangling(policy)],
    )
}

#[test]
fn dangling_keys_that_nearly_match_get_a_warning_with_the_remedy() {
    for (nodes, ends, cause, remedy) in [
        ("a,b,c", "a , b,x", "spaces, as ` b` would `b`", "trim("),
        ("a,b,c", "A,B,x", "case, as `A` would `a`", "lower("),
        ("1,20,3", "001,020,9", "leading zeros, as `001` would `1`", "as int"),
        ("1,20,3", "1.0,20.0,9", "a trailing `.0`, as `1.0` would `1`", "as int"),
    ] {
        has(
            &linked(nodes, ends, "drop").build().warnings().concat(),
            &["2 of 3 dangling keys of `E` would match a `N` but for", cause, remedy],
        );
    }
    let pair = Project::over(
        "id,end\n1,01\n",
        "",
        &[],
        &[&node("N", "id, 5 AS n"), &edge("E", ("N", "id, 5"), ("N", "end, 5"))],
    );
    has(&pair.build().warnings().concat(), &["as `01, 5` would `1, 5`"]);
    has(&linked("a", "A", "fail").failure(), &["but for case"]);
    assert_eq!(linked("a,b,c", "x,y,z", "drop").build().warnings().len(), 1);
}

#[test]
fn a_key_full_of_null_words_gets_a_warning() {
    for word in ["NULL", "\\N"] {
        let warnings =
            linked("a,b,c", &format!("{word},a,{word}"), "create").build().warnings().concat();
        has(
            &warnings,
            &["2 of the 3 values in the key column `end`", &format!("nulls=\"{word}\"")],
        );
    }
}
