//! Which rows are the same node or edge.

use crate::support::*;

#[test]
fn uris_are_those_of_the_specification() {
    let mappings = [
        node("Person", "id"),
        node("City", "city, country"),
        edge("LIVES_IN", ("Person", "id"), ("City", "city, country")),
    ];
    let built = Project::over(
        "id,city,country\n7,Oslo,\n",
        "",
        &[],
        &[&mappings[0], &mappings[1], &mappings[2]],
    )
    .build();
    assert_eq!(
        built.lines,
        [
            r#"{"type":"edge","uri":"78b030d75500c4d49ce6bdd61c0ee3eb","label":"LIVES_IN","from":"97c775a9c77df6368e8e65f04ed2eb1d","to":"a4710b1a97c78d7bf78fce535b12c0d0","properties":{}}"#,
            r#"{"type":"node","uri":"97c775a9c77df6368e8e65f04ed2eb1d","label":"Person","properties":{"id":"7"}}"#,
            r#"{"type":"node","uri":"a4710b1a97c78d7bf78fce535b12c0d0","label":"City","properties":{"city":"Oslo"}}"#,
        ]
    );
}

#[test]
fn the_boundary_between_key_values_counts() {
    Project::over("a,b\n1,23\n12,3\n,123\n123,\n", "", &[], &[&node("N", "a, b")]).build().is(r#"
        ["N","1","23"] {"a":"1","b":"23"}
        ["N","12","3"] {"a":"12","b":"3"}
        ["N",null,"123"] {"b":"123"}
        ["N","123",null] {"a":"123"}"#);
}

#[test]
fn a_number_and_its_text_are_one_key_but_leading_zeros_make_another() {
    let typed = r#"<Source name="p" path="p.parquet"/>"#;
    let mappings = [
        node("N", "i").of("p"),
        node("N", "d").of("p"),
        node("N", "f").of("p"),
        node("N", "id").with("name"),
    ];
    Project::over(
        "id,name\n1,text\n001,padded\n",
        "",
        &[],
        &[&typed, &mappings[0], &mappings[1], &mappings[2], &mappings[3]],
    )
    .parquet("p.parquet", "SELECT 1 AS i, CAST(1 AS DECIMAL(5,2)) AS d, 1.0 AS f")
    .build()
    .is(r#"
            ["N","1"] {"i":"1","name":"text"}
            ["N","001"] {"i":"001","name":"padded"}"#);
}

#[test]
fn na_is_a_key_and_zero_is_a_value() {
    Project::over(
        "code,n,flag\nNA,0,false\nnull,,\n",
        "",
        &[("n", "int"), ("flag", "bool")],
        &[&node("Country", "code").with("n, flag")],
    )
    .build()
    .is(r#"
            ["Country","NA"] {"code":"NA","n":0,"flag":false}
            ["Country","null"] {"code":"null"}"#);
}

#[test]
fn a_blank_key_loses_only_its_node_and_the_edges_to_it() {
    let edges =
        [edge("IN", ("P", "id"), ("City", "city")), edge("AT", ("P", "id"), ("Firm", "firm"))];
    let built = Project::over(
        "id,city,firm\n1,,Acme\n",
        "",
        &[],
        &[&node("P", "id"), &node("City", "city"), &node("Firm", "firm"), &edges[0], &edges[1]],
    )
    .build();
    built.is(r#"
        ["P","1"] {"id":"1"}
        ["Firm","Acme"] {"firm":"Acme"}
        ["P","1"] ["AT"] ["Firm","Acme"] {}"#);
    assert_eq!(
        ["P", "City", "IN", "AT"].map(|label| built.reported(label, "null_keys").as_u64().unwrap()),
        [0, 1, 1, 0]
    );
    assert_eq!(built.rejects, "");
    assert_eq!(
        built.warnings(),
        [
            "the `City` mapping at m.xml:4 yields nothing: a key is null in every row",
            "the `IN` mapping at m.xml:6 yields nothing: a key is null in every row"
        ]
    );
}

#[test]
fn nan_is_a_null_key_and_negative_zero_is_zero() {
    let built =
        Project::over("x\n-0\n0.0\nNaN\n1e21\n", "", &[("x", "float")], &[&node("N", "x")]).build();
    built.is(r#"
        ["N","0"] {"x":0.0}
        ["N","1000000000000000000000"] {"x":1e+21}"#);
    assert_eq!(built.reported("N", "null_keys"), 1);
}

#[test]
fn typed_keys_are_spelled_one_way() {
    let columns = [
        ("b", "bool"),
        ("d", "date"),
        ("t", "time"),
        ("ts", "timestamp"),
        ("tz", "timestamptz"),
        ("m", "decimal(6,3)"),
    ];
    let csv = "b,d,t,ts,tz,m\nYES,2020-01-02,03:04,2020-01-02 03:04:05.500,2020-01-02T05:04:05+02:00,-0.50\n";
    Project::over(csv, "", &columns, &[&node("N", "*, decode('0AFF', 'hex') AS raw")]).build().is(
        r#"["N","true","2020-01-02","03:04:00","2020-01-02T03:04:05.5","2020-01-02T03:04:05Z","-0.5","0aff"] {"b":true,"d":"2020-01-02","t":"03:04:00","ts":"2020-01-02T03:04:05.5","tz":"2020-01-02T03:04:05Z","m":-0.500,"raw":"0aff"}"#,
    );
}

#[test]
fn edges_merge_unless_their_own_keys_differ() {
    let merged = edge("KNOWS", ("P", "a"), ("P", "b")).dangling("create");
    let parallel = edge("CALLED", ("P", "a"), ("P", "b")).key("day");
    Project::over(
        "a,b,day\n1,2,mon\n1,2,tue\n1,2,mon\n1,2,\n1,2,\n",
        "",
        &[],
        &[&merged, &parallel],
    )
    .build()
    .is(r#"
        ["P","1"] {"a":"1"}
        ["P","2"] {"a":"2"}
        ["P","1"] ["KNOWS"] ["P","2"] {}
        ["P","1"] ["CALLED","mon"] ["P","2"] {"day":"mon"}
        ["P","1"] ["CALLED","tue"] ["P","2"] {"day":"tue"}
        ["P","1"] ["CALLED",null] ["P","2"] {}"#);
}

#[test]
fn without_a_key_each_row_is_a_node() {
    Project::over(
        "v\nx\n\nx\n",
        "",
        &[],
        &[
            &node("Other", "v"),
            &node("N", "").with("v"),
            &node("N", "").with("row_id() AS row").when("row_id() > 1"),
        ],
    )
    .build()
    .is(r#"
            ["Other","x"] {"v":"x"}
            ["N",255,"t","1","1"] {"v":"x"}
            ["N",255,"t","1","2"] {"v":"x"}
            ["N",255,"t","2","2"] {"row":2}"#);
}

#[test]
fn row_ids_count_on_through_splits_files_and_skipped_rows() {
    let rows = |numbers: std::ops::Range<u32>| {
        numbers
            .map(|n| if n % 50 == 0 { "bad\n".into() } else { format!("{n},\"a\nb\"\n") })
            .collect::<String>()
    };
    let project = Project::new(&[
        &r#"<Source name="t" path="*.csv" on_error="skip"/>"#,
        &node("N", "row_id() AS id").with("n"),
    ])
    .file("1.csv", format!("n,x\n{}", rows(1..200)))
    .file("2.csv", format!("n,x\n{}", rows(200..300)));
    assert_eq!(project.build().stats["nodes"], 294);
    assert_eq!(
        csv_of(&project.graph(), "SELECT count(*) AS same FROM N WHERE id = n"),
        "same\n294\n"
    );
}

#[test]
fn keys_match_by_position_and_are_named_by_the_first_mapping() {
    let rule = r#"<Merge rule="list"/>"#;
    Project::over(
        "a,b\n1,2\n2,3\n",
        "",
        &[],
        &[&rule, &node("N", "a AS id").with("a AS id"), &node("N", "b").with("b")],
    )
    .build()
    .is(r#"
        ["N","1"] {"id":"1"}
        ["N","2"] {"id":"2","b":["2"]}
        ["N","3"] {"id":"3","b":["3"]}"#);
}

#[test]
fn extra_labels_add_up_and_are_no_part_of_identity() {
    let staff = node("P", "id")
        .map("extra_labels", "'Staff', string_to_array(roles, ';')")
        .when("roles IS NOT NULL");
    Project::over("id,roles\n1,Lead;Cook\n1,Cook;P\n2,\n", "", &[], &[&staff, &node("P", "id")])
        .build()
        .is(r#"
        ["P","1"] {"id":"1"} ["Cook","Lead","Staff"]
        ["P","2"] {"id":"2"}"#);
}
