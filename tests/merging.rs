//! Merge rules, and the types of merged properties.

use serde_json::json;

use crate::support::*;

fn rule(property: &str, rule: &str) -> String {
    format!(r#"<Merge label="N" property="{property}" rule="{rule}"/>"#)
}

#[test]
fn each_rule_gives_its_result() {
    let names = ["first", "last", "min", "max", "sum", "count", "list", "set"];
    let rules: String = names.iter().map(|name| rule(&format!("v_{name}"), name)).collect();
    let properties = names.map(|name| format!("v AS v_{name}")).join(", ");
    let built = Project::over(
        "id,v\n1,\n1,9\n1,10\n1,-3\n1,10\n1,\n2,\n3,5\n3,5\n",
        "",
        &[("v", "int")],
        &[&rules, &node("N", "id").with(&properties)],
    )
    .build();
    built.is(r#"
        ["N","1"] {"id":"1","v_first":9,"v_last":10,"v_min":-3,"v_max":10,"v_sum":26,"v_count":4,"v_list":[9,10,-3,10],"v_set":[-3,9,10]}
        ["N","2"] {"id":"2","v_count":0}
        ["N","3"] {"id":"3","v_first":5,"v_last":5,"v_min":5,"v_max":5,"v_sum":10,"v_count":2,"v_list":[5,5],"v_set":[5]}"#);
    assert_eq!(built.reported("N", "disagreements"), &json!({"v_first": 1, "v_last": 1}));
}

#[test]
fn the_most_specific_rule_wins() {
    let rules =
        format!(r#"{}<Merge label="N" rule="last"/><Merge rule="set"/>"#, rule("b", "count"));
    Project::over(
        "id,v\n1,y\n1,x\n",
        "",
        &[],
        &[&rules, &node("N", "id").with("v AS a, v AS b"), &node("M", "id").with("v")],
    )
    .build()
    .is(r#"
        ["N","1"] {"id":"1","a":"x","b":2}
        ["M","1"] {"id":"1","v":["x","y"]}"#);
}

#[test]
fn components_are_ordered_by_mapping_then_file_then_row_then_element() {
    let split = node("N", "1 AS id").with("unnest(string_to_array(v, ' ')) AS v");
    let whole = node("N", "1").with("w AS v");
    Project::new(&[&r#"<Source name="t" path="data"/><Merge rule="list"/>"#, &split, &whole])
        .file("data/b.csv", "w,v\n7,2 1\n")
        .file("data/a.csv", "v,w\nz y x,9\nc,8\n")
        .build()
        .is(r#"["N","1"] {"id":1,"v":["z","y","x","c","2","1","9","8","7"]}"#);
}

#[test]
fn fail_names_the_key_and_both_values() {
    let project =
        |csv| Project::over(csv, "", &[], &[&rule("name", "fail"), &node("N", "id").with("name")]);
    project("id,name\n7,Ada\n7,\n7,Ada\n").build().is(r#"["N","7"] {"id":"7","name":"Ada"}"#);
    assert_eq!(
        project("id,name\n1,x\n7,Bo\n7,Ada\n").failure(),
        "node `N` with id = `7`: `name` is both `Ada` and `Bo`, and its merge rule is `fail`; correct the data, or choose another rule"
    );
}

#[test]
fn fail_names_an_edge_by_the_keys_of_its_ends() {
    let mapping = edge("N", ("A", "a"), ("B", "a, b")).with("v").dangling("create");
    let failure =
        Project::over("a,b,v\n1,2,x\n1,2,y\n", "", &[], &[&rule("v", "fail"), &mapping]).failure();
    has(&failure, &[r#"edge `N` from `A` `1` to `B` `["1","2"]`: `v` is both `x` and `y`"#]);
}

#[test]
fn sums_are_exact_and_overflow_is_an_error() {
    let project = |csv, type_name| {
        Project::over(
            csv,
            "",
            &[("v", type_name)],
            &[&rule("v", "sum"), &node("N", "'k' AS id").with("v")],
        )
    };
    project("v\n1e100\n1\n-1e100\n", "float").build().is(r#"["N","k"] {"id":"k","v":1.0}"#);
    project("v\n999.99\n0.01\n", "decimal(5,2)").build().is(r#"["N","k"] {"id":"k","v":1000.00}"#);
    project("v\n9223372036854775807\n5\n-6\n", "int")
        .build()
        .is(r#"["N","k"] {"id":"k","v":9223372036854775806}"#);
    has(
        &project("v\n9223372036854775807\n1\n", "int").failure(),
        &["node `N` with id = `k`", "the sum of `v` overflows int"],
    );
}

#[test]
fn ordering_rules_refuse_undeclared_text() {
    for name in ["min", "max", "sum"] {
        let project = Project::over(
            "id,v\n1,9\n",
            "",
            &[],
            &[&rule("v", name), &node("N", "id").with("trim(v) AS v")],
        );
        has(
            &project.diagnostics(),
            &[&format!("the rule `{name}` refuses `v`"), r#"<Column name="v" type="int"/>"#],
        );
    }
    Project::over(
        "id,v\n1,9\n1,10\n",
        "",
        &[("v", "string")],
        &[&rule("v", "max"), &node("N", "id").with("v")],
    )
    .build()
    .is(r#"["N","1"] {"id":"1","v":"9"}"#);
}

#[test]
fn differing_types_widen_without_loss() {
    let first = node("N", "1 AS id").with("arrow_cast(200, 'UInt8') AS a, 18446744073709551615 AS b, 9007199254740993 AS c, DATE '2020-01-02' AS d, 0 AS e");
    let second = node("N", "2").with("arrow_cast(-1, 'Int8') AS a, -1 AS b, CAST('0.25' AS DECIMAL(3,2)) AS c, TIMESTAMP '2020-01-02 03:04:05' AS d, 0.5 AS e");
    Project::over("x\n1\n", "", &[], &[&first, &second]).build().is(r#"
        ["N","1"] {"id":1,"a":200,"b":18446744073709551615,"c":9007199254740993.00,"d":"2020-01-02T00:00:00","e":0.0}
        ["N","2"] {"id":2,"a":-1,"b":-1,"c":0.25,"d":"2020-01-02T03:04:05","e":0.5}"#);
}

#[test]
fn types_that_nothing_holds_are_a_mistake_naming_both() {
    let project = Project::over(
        "id,i,f\n",
        "",
        &[("i", "int"), ("f", "float")],
        &[&node("N", "id").with("i AS v"), &node("N", "id").with("f AS v")],
    );
    has(&project.diagnostics(), &["`v` is float here and int at m.xml:3", "m.xml:4:"]);
}

#[test]
fn nested_values_merge_as_wholes() {
    let mapping = node("N", "id").with("string_to_array(v, ' ') AS a, string_to_array(v, ' ') AS b, named_struct('v', v, 'n', NULL) AS c, MAP {'k': v} AS d");
    let built =
        Project::over("id,v\n1,b c\n1,a\n1,b c\n", "", &[], &[&rule("b", "set"), &mapping]).build();
    built.is(r#"["N","1"] {"id":"1","a":["b","c"],"b":[["a"],["b","c"]],"c":{"v":"b c","n":null},"d":{"k":"b c"}}"#);
    assert_eq!(built.reported("N", "disagreements"), &json!({"a": 1, "c": 1, "d": 1}));
}

#[test]
fn floats_that_are_not_finite_survive() {
    Project::over(
        "id,v\n1,NaN\n1,inf\n1,-Infinity\n1,-nan\n1,0.1\n",
        "",
        &[("v", "float")],
        &[&rule("v", "set"), &node("N", "id").with("v")],
    )
    .build()
    .is(r#"["N","1"] {"id":"1","v":["-Infinity",0.1,"Infinity","NaN"]}"#);
}
