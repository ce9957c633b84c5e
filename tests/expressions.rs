//! The SQL in mappings.

use crate::support::*;

fn chosen(csv: &str, condition: &str) -> String {
    let project =
        Project::over(csv, "", &[], &[&node("N", "row_id() AS row").with("v").when(condition)]);
    project.build();
    csv_of(&project.graph(), "SELECT v FROM N ORDER BY row")
        .lines()
        .skip(1)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn text_compares_with_numbers_as_a_number_without_loss() {
    let csv = "v\n9\n10\n10.5\n010\n1e1\n-11\n9007199254740993\n12345678901234567890123\n";
    assert_eq!(chosen(csv, "v > 10 AND 1000 > v"), "10.5");
    assert_eq!(chosen(csv, "v IN (10, -11)"), "10 010 1e1 -11");
    assert_eq!(chosen(csv, "v BETWEEN 9.5 AND 10.5 AND v <> '10'"), "10.5 010 1e1");
    assert_eq!(chosen(csv, "v = 9007199254740992 OR v = 12345678901234567890124"), "");
    assert_eq!(
        chosen(csv, "CASE v WHEN 12345678901234567890123 THEN true END"),
        "12345678901234567890123"
    );
}

#[test]
fn a_non_number_in_such_a_comparison_is_a_bad_row_unless_guarded() {
    let csv = "v\n11\nn/a\n5\n";
    assert_eq!(chosen(csv, "v <> 'n/a' AND v > 10"), "11");
    let failure = Project::over(csv, "", &[], &[&node("N", "v").when("v > 10")]).failure();
    has(
        &failure,
        &["t.csv, line 3 (source `t`): column `v`: `n/a` is compared with a number but is not one"],
    );
    let built = Project::over(
        csv,
        r#"on_error="skip""#,
        &[],
        &[&node("All", "v"), &node("N", "v").when("v > 10")],
    )
    .build();
    assert_eq!(
        (built.stats["nodes"].as_u64(), built.stats["rejects"].as_u64()),
        (Some(3), Some(1))
    );
}

#[test]
fn an_expression_that_fails_names_its_row_and_values() {
    let failure = |properties| {
        Project::over(
            "id,n\n1,2\n2,0\n3,9223372036854775807\n",
            "",
            &[("n", "int")],
            &[&node("N", "id").with(properties)],
        )
        .failure()
    };
    has(
        &failure("10 / n AS x"),
        &["t.csv, line 3", "column `n`: 10 / n fails for `0`", "Divide by zero"],
    );
    has(&failure("n + 1 AS x"), &["t.csv, line 4", "overflow"]);
}

#[test]
fn a_condition_keeps_its_rows_from_the_other_expressions() {
    let built = Project::over(
        "id,v\n1,5\n2,five\n",
        "",
        &[],
        &[&node("N", "id").with("CAST(v AS INT) * 2 AS v").when("id = 1")],
    )
    .build();
    assert_eq!(built.is(r#"["N","1"] {"id":"1","v":10}"#).reported("N", "rows_filtered"), 1);
}

#[test]
fn scalar_functions_work_in_any_case() {
    let properties = "UPPER(v) AS up, coalesce(w, 'none') AS w, substr(v, 2) AS rest, concat_ws('-', v, w) AS both, \
        CAST(id AS VARCHAR) AS text, now() > TIMESTAMP '2000-01-01' AS late, md5(v) AS hash, NULL AS nothing, length(v)";
    Project::over("id,v,w\n1,abc,\n", "", &[], &[&node("N", "id").with(properties)]).build().is(
        r#"["N","1"] {"id":"1","up":"ABC","w":"none","rest":"bc","both":"abc","text":"1","late":true,"hash":"900150983cd24fb0d6963f7d28e17f72","length(v)":3}"#,
    );
}

#[test]
fn unnested_lists_advance_together() {
    let tagged =
        edge("HAS", ("N", "id"), ("Tag", "trim(unnest(string_to_array(tags, ';'))) AS name"))
            .with("unnest(string_to_array(weights, ';')) AS weight");
    let mappings = [node("N", "id"), tagged.dangling("create")];
    let project = |csv| Project::over(csv, "", &[], &[&mappings[0], &mappings[1]]);
    let built = project("id,tags,weights\n1,a; b,5;6\n2,,\n").build();
    built.is(r#"
        ["N","1"] {"id":"1"}
        ["N","2"] {"id":"2"}
        ["Tag","a"] {"name":"a"}
        ["Tag","b"] {"name":"b"}
        ["N","1"] ["HAS"] ["Tag","a"] {"weight":"5"}
        ["N","1"] ["HAS"] ["Tag","b"] {"weight":"6"}"#);
    assert_eq!(built.reported("HAS", "null_keys"), 1);
    has(
        &project("id,tags,weights\n1,a,5\n2,a;b,5\n").failure(),
        &["t.csv, line 3", "have 1 and 2 elements"],
    );
}

#[test]
fn an_empty_list_gives_no_key_but_only_a_missing_property() {
    let item = "unnest(string_to_array(tags, ';')) AS tag";
    Project::over(
        "id,tags\n1,b;a\n2,\n",
        "",
        &[],
        &[
            &r#"<Merge rule="set"/>"#,
            &node("N", "id").with(item),
            &node("Pair", &format!("id, {item}")),
        ],
    )
    .build()
    .is(r#"
        ["N","1"] {"id":"1","tag":["a","b"]}
        ["N","2"] {"id":"2"}
        ["Pair","1","a"] {"id":"1","tag":"a"}
        ["Pair","1","b"] {"id":"1","tag":"b"}"#);
}

#[test]
fn each_repetition_comes_whole_before_the_next() {
    let one = node("N", "id").with("'${a}${i}' AS v");
    let other = node("N", "id").with("'${a}' AS v");
    let repeated = format!(
        r#"<ForEach><Values a="x" n="2"/><Values a="&lt;" n="1"/><ForEach><Range name="i" from="1" to="${{n}}"/>{one}</ForEach>{other}</ForEach>"#
    );
    Project::over("id\n1\n", "", &[], &[&r#"<Merge rule="list"/>"#, &repeated])
        .build()
        .is(r#"["N","1"] {"id":"1","v":["x1","x2","x","<1","<"]}"#);
}
