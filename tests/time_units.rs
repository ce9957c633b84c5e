//! Times are stored in microseconds wherever that loses nothing, since Spark cannot open nanoseconds.

use crate::support::*;

fn types_and_values(project: &Project, columns: &[&str]) -> String {
    let items = columns.iter().map(|column| format!("arrow_typeof({column}), {column}"));
    project.rows(&format!("SELECT {} FROM A ORDER BY id", Vec::from_iter(items).join(", ")))
}

#[test]
fn a_cast_to_timestamp_reaches_the_year_9999_and_a_number_counts_seconds() {
    let properties = "CAST(t AS TIMESTAMP) AS a, CAST(CAST(id AS BIGINT) AS TIMESTAMP) AS b, TRY_CAST(id || 'x' AS TIMESTAMP) AS c";
    let project = Project::over(
        "id,t\n60,9999-12-31 23:59:59.5\n",
        "",
        &[],
        &[&node("A", "id").with(properties)],
    );
    assert_eq!(
        types_and_values(&project, &["a", "b", "c"]),
        "Timestamp(µs),9999-12-31T23:59:59.5,Timestamp(µs),1970-01-01T00:01:00,Timestamp(µs),\n"
    );
}

#[test]
fn nanoseconds_stay_only_in_a_column_that_needs_them() {
    let properties = "to_timestamp(whole) AS a, [to_timestamp(whole)] AS b, CAST(fine AS TIMESTAMP(9)) AS c, CAST('01:02:03' AS TIME) AS d, \
        arrow_cast('01:02:03', 'Time32(Second)') AS e";
    let csv = "id,whole,fine\n1,1969-01-02 03:04:05.678901,1969-01-02 03:04:05.678901234\n";
    let project = Project::over(csv, "", &[], &[&node("A", "id").with(properties)]);
    assert_eq!(
        types_and_values(&project, &["a", "b[1]", "c", "d", "e"]),
        "Timestamp(µs),1969-01-02T03:04:05.678901,Timestamp(µs),1969-01-02T03:04:05.678901,\
        Timestamp(ns),1969-01-02T03:04:05.678901234,Time64(µs),01:02:03,Time64(µs),01:02:03\n"
    );
    let built = project.built();
    let [warning] = built.warnings()[..] else { panic!() };
    has(
        warning,
        &["`A.c` has times finer than microseconds, so Spark cannot open", "cast to TIMESTAMP"],
    );
}

#[test]
fn an_incremental_build_changes_the_unit_of_the_whole_label() {
    let mapping = node("A", "id").with("to_timestamp(t) AS t");
    let project = Project::new(&[&r#"<Source name="t" path="t"/><Merge rule="last"/>"#, &mapping]);
    for (number, (row, expected)) in [
        ("1,2020-01-01 00:00:00", "Timestamp(µs),1"),
        ("2,2020-01-01 00:00:01", "Timestamp(µs),2"),
        ("3,2020-01-01 00:00:00.000000001", "Timestamp(ns),3"),
        ("3,2020-01-01 00:00:02", "Timestamp(µs),3"),
    ]
    .into_iter()
    .enumerate()
    {
        project.write(&format!("t/{number}.csv"), format!("id,t\n{row}\n"));
        let graph = project.builder().incremental(true).run(project.path("graph")).unwrap();
        let found =
            csv_of(&graph, "SELECT arrow_typeof(max(t)) AS a, count(DISTINCT t) AS b FROM A");
        assert_eq!(found, format!("a,b\n{expected}\n"));
    }
}

#[test]
fn now_has_whole_microseconds() {
    let project = Project::over("id\n1\n", "", &[], &[&node("A", "id").with("now() AS seen")]);
    project.counts();
    assert_eq!(
        csv_of(&project.graph(), "SELECT arrow_typeof(seen) AS t FROM A"),
        "t\nTimestamp(µs)\n"
    );
}
