//! Parquet, sources of several files, and queries.

use std::sync::Arc;

use datafusion::parquet::data_type::{FixedLenByteArrayType, Int96Type};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;

use crate::support::*;

const CARS: &str = "car,colour\ncar1,blue\ncar2,blue\ncar3,green\n";

fn query(name: &str, sql: &str) -> String {
    format!(r#"<Source name="{name}"><Query><![CDATA[{sql}]]></Query></Source>"#)
}

#[test]
fn a_self_join_on_colour_gives_five_edges() {
    let pairs = query(
        "pairs",
        "SELECT a.car AS one, b.car AS other FROM t a JOIN t b ON a.colour = b.colour",
    );
    let built = Project::over(
        CARS,
        "",
        &[],
        &[&pairs, &node("Car", "car"), &edge("LIKE", ("Car", "one"), ("Car", "other")).of("pairs")],
    )
    .build();
    built.is(r#"
        ["Car","car1"] {"car":"car1"}
        ["Car","car2"] {"car":"car2"}
        ["Car","car3"] {"car":"car3"}
        ["Car","car1"] ["LIKE"] ["Car","car1"] {}
        ["Car","car1"] ["LIKE"] ["Car","car2"] {}
        ["Car","car2"] ["LIKE"] ["Car","car1"] {}
        ["Car","car2"] ["LIKE"] ["Car","car2"] {}
        ["Car","car3"] ["LIKE"] ["Car","car3"] {}"#);
    assert_eq!(built.stats["report"]["sources"]["t"]["rows"], 3);
}

#[test]
fn a_query_is_ordered_by_its_values_and_may_read_another() {
    let outer = query(
        "outer",
        "WITH t AS (SELECT * FROM Inner_Q) SELECT N, (SELECT count(*) FROM t) AS total FROM t WHERE n IN (SELECT n FROM t WHERE label > 1)",
    );
    let inner = query("inner_q", "SELECT T.N, Label FROM t");
    let mapping = node("N", "total").with("n, row_id() AS row").of("outer");
    Project::over(
        "n,label\n10,5\n9,10\nx,3\n7,1\n11,2\n",
        r#"on_error="skip""#,
        &[("n", "int")],
        &[&outer, &inner, &r#"<Merge rule="list"/>"#, &mapping],
    )
    .build()
    .is(r#"["N","4"] {"total":4,"n":[9,10,11],"row":[1,2,3]}"#);
}

#[test]
fn a_query_can_count_rows_or_read_no_table() {
    let count = query("a", "SELECT count(*) AS n FROM t");
    let constant = query("b", "VALUES (8), (9)");
    Project::over(
        CARS,
        "",
        &[],
        &[&count, &constant, &node("N", "n").of("a"), &node("N", "column1").of("b")],
    )
    .build()
    .is(r#"
        ["N","3"] {"n":3}
        ["N","8"] {"n":8}
        ["N","9"] {"n":9}"#);
}

#[test]
fn a_query_s_mistakes_and_failures_name_it() {
    let project =
        |sql| Project::over(CARS, "", &[], &[&query("q", sql), &node("N", "car").of("q")]);
    has(
        &project("SELECT car, color FROM t").diagnostics(),
        &["unknown column `color`", "did you mean `colour`?", "m.xml:3:46"],
    );
    has(&project("SELECT car FROM q").diagnostics(), &["in a circle"]);
    has(&project("SELECT car FROM 't.csv'").diagnostics(), &["unknown source `t.csv`"]);
    has(&project("COPY t TO 'out.csv'").diagnostics(), &["m.xml:3:"]);
    has(&project("SELECT car INTO other FROM t").diagnostics(), &["only a query can run here"]);
    has(
        &project("SELECT car FROM t WHERE colour > 1").failure(),
        &["the query of source `q` failed", "`blue` is compared with a number"],
    );
}

#[test]
fn files_are_matched_by_column_name_and_gaps_are_warned_of() {
    let built = Project::new(&[&r#"<Source name="t" path="in"/>"#, &node("N", "id").with("a, b")])
        .file("in/1.csv", "id,a,b\n1,a1,b1\n")
        .file("in/deeper/2.tsv", "B\tID \nb2\t2\n")
        .file("in/empty.csv", "")
        .file("in/_SUCCESS", "")
        .file("in/.hidden.csv", "id\n9\n")
        .file("in/notes.md", "x")
        .build();
    built.is(r#"
        ["N","1"] {"id":"1","a":"a1","b":"b1"}
        ["N","2"] {"id":"2","b":"b2"}"#);
    assert_eq!(
        built.warnings(),
        [
            "source `t` leaves out files of no known format, or of another: `in/notes.md`",
            "column `a` of source `t` is missing from in/deeper/2.tsv, and is null there"
        ]
    );
}

#[test]
fn parquet_values_keep_their_types() {
    let values = "SELECT arrow_cast(1, 'Int32') AS id, arrow_cast('x', 'Dictionary(Int8, Utf8)') AS d, arrow_cast('y', 'LargeUtf8') AS l, \
        arrow_cast(0.1, 'Float32') AS f, arrow_cast(1577934245000000001, 'Timestamp(Nanosecond, Some(\"+02:00\"))') AS at, \
        [1, NULL] AS list, named_struct('zip', '007') AS address, decode('00ff', 'hex') AS raw, arrow_cast(5, 'Duration(Second)') AS wait";
    Project::new(&[&r#"<Source name="t" path="t.parquet"/>"#, &node("N", "id").with("*, address.zip")]).parquet("t.parquet", values).build().is(
        r#"["N","1"] {"id":1,"d":"x","l":"y","f":0.1,"at":"2020-01-02T03:04:05.000000001Z","list":[1,null],"address":{"zip":"007"},"raw":"00ff","wait":"PT5S","zip":"007"}"#,
    );
}

#[test]
fn parquet_files_widen_and_their_rows_are_numbered() {
    let source = r#"<Source name="t" path="*.parquet" on_error="skip"><Column name="n" type="int"/></Source>"#;
    let built = Project::new(&[&source, &node("N", "id").with("n, row_id() AS row")])
        .parquet("a.parquet", "SELECT arrow_cast(column1, 'Int8') AS id, column2 AS n FROM (VALUES (1, 1.0), (2, 2.0), (3, 3.0))")
        .parquet("b.parquet", "SELECT column2 AS n, column1 AS id FROM (VALUES (400, 4.0), (500, NULL), (600, 6.5))")
        .build();
    built.is(r#"
        ["N","1"] {"id":1,"n":1,"row":1}
        ["N","2"] {"id":2,"n":2,"row":2}
        ["N","3"] {"id":3,"n":3,"row":3}
        ["N","400"] {"id":400,"n":4,"row":4}
        ["N","500"] {"id":500,"row":5}"#);
    assert!(
        built.rejects.starts_with("t,b.parquet,3,,") && built.rejects.ends_with(",6.5\n"),
        "{}",
        built.rejects
    );
}

#[test]
fn a_uuid_is_its_hyphenated_text_and_a_far_int96_time_is_itself() {
    let schema = "message m { required fixed_len_byte_array(16) id (UUID); required int96 at; }";
    let mut writer = SerializedFileWriter::new(
        Vec::new(),
        Arc::new(parse_message_type(schema).unwrap()),
        Default::default(),
    )
    .unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column
        .typed::<FixedLenByteArrayType>()
        .write_batch(&[(0xa0..0xb0).collect::<Vec<u8>>().into()], None, None)
        .unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    // Julian day 5,373,484 is 31 December 9999.
    column.typed::<Int96Type>().write_batch(&[vec![0, 0, 5_373_484].into()], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    Project::new(&[&r#"<Source name="t" path="t.parquet"/>"#, &node("N", "id").with("at")])
        .file("t.parquet", writer.into_inner().unwrap())
        .build()
        .is(r#"["N","a0a1a2a3-a4a5-a6a7-a8a9-aaabacadaeaf"] {"id":"a0a1a2a3-a4a5-a6a7-a8a9-aaabacadaeaf","at":"9999-12-31T00:00:00"}"#);
}

#[test]
fn a_damaged_parquet_file_is_named() {
    let project = Project::new(&[&r#"<Source name="t" path="t.parquet"/>"#, &node("N", "id")])
        .file("t.parquet", "id\n1\n2\n3\n4\n5\n");
    has(&project.failure(), &["cannot read t.parquet as Parquet"]);
}

#[test]
fn several_mapping_files_act_as_one_and_paths_start_at_each() {
    let edges = format!(
        r#"<Mappings><Source name="e" path="e.csv"/>{}</Mappings>"#,
        edge("E", ("Car", "a"), ("Car", "b")).of("e")
    );
    let project = Project::over(CARS, "", &[], &[&node("Car", "car")])
        .file("more/edges.xml", edges)
        .file("more/e.csv", "a,b\ncar1,car3\n");
    let built = project
        .build_with(table2graph_engine::Build::new([
            project.path("m.xml"),
            project.path("more/edges.xml"),
        ]))
        .unwrap();
    assert_eq!((built.stats["nodes"].as_u64(), built.stats["edges"].as_u64()), (Some(3), Some(1)));
}
