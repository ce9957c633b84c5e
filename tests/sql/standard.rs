//! Queries that DataFusion alone gets wrong. Each expected result follows from the SQL standard.

use table2graph_engine::{Error, Graph, RowFormat};

use crate::support::*;

const ROWS: &str =
    "id,k,v,big\n1,1,apple,9000000000000000000\n2,1,pear,9000000000000000000\n3,2,grape,\n4,,,1\n";
const TYPES: [(&str, &str); 3] = [("id", "int"), ("k", "int"), ("big", "int")];

fn fruit(parts: &[&dyn std::fmt::Display]) -> Project {
    Project::over(ROWS, "", &TYPES, parts)
}

fn stored() -> (Project, Graph) {
    let project = fruit(&[&node("t", "id").with("k, v, big")]);
    let graph = project.builder().run(project.path("graph")).unwrap();
    (project, graph)
}

/// The sorted rows, with a space between them. A cluster must give the same.
fn answer(graph: &Graph, query: &str) -> Result<String, Error> {
    let [local, cluster] =
        [graph.sql(query), graph.sql(query).cluster(SHARED.url())].map(|query| {
            let mut csv = Vec::new();
            query.write(RowFormat::Csv, &mut csv)?;
            let mut rows: Vec<_> = str::from_utf8(&csv).unwrap().lines().skip(1).collect();
            rows.sort();
            Ok(rows.join(" "))
        });
    assert_eq!(cluster.as_ref().ok(), local.as_ref().ok(), "{query}\n{cluster:?}");
    local
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let (_project, graph) = stored();
    for (query, expected) in cases {
        let found = answer(&graph, query).unwrap_or_else(|error| panic!("{query}\n{error}"));
        assert_eq!(found, *expected, "{query}");
    }
}

#[test]
fn set_operations_with_all_count_repeated_rows() {
    check(&[
        ("SELECT k, 0 FROM t INTERSECT ALL (SELECT 1, 0 UNION ALL SELECT NULL, 0)", ",0 1,0"),
        ("SELECT k, 0 FROM t EXCEPT ALL SELECT 1, 0", ",0 1,0 2,0"),
        ("SELECT k, 0 FROM t EXCEPT SELECT 1, 0", ",0 2,0"),
    ]);
}

#[test]
fn a_null_makes_not_in_unknown_wherever_it_stands() {
    check(&[
        ("SELECT id FROM t WHERE id NOT IN (SELECT k FROM t)", ""),
        ("SELECT id FROM t WHERE id NOT IN (SELECT k FROM t) OR id = 2", "2"),
        ("SELECT id FROM t WHERE NOT (id IN (SELECT k FROM t) OR id = 3)", ""),
        ("SELECT id FROM t WHERE k NOT IN (SELECT id FROM t WHERE id > 1)", "1 2"),
        ("SELECT id FROM t WHERE k NOT IN (SELECT id FROM t WHERE id > 9)", "1 2 3 4"),
        ("SELECT id FROM t WHERE k NOT IN (2, NULL) OR k NOT IN (1, 5)", "3"),
    ]);
}

#[test]
fn names_have_their_own_scope() {
    check(&[
        (
            "SELECT count(*) FROM (WITH t AS (SELECT 1) FROM t) UNION ALL SELECT count(*) FROM t",
            "1 4",
        ),
        ("SELECT id FROM t k WHERE EXISTS (SELECT 1 FROM t u WHERE u.k = k.id)", "1 2"),
        ("SELECT id FROM (SELECT 9 AS id) a FULL JOIN t USING (id)", "1 2 3 4 9"),
        (
            "SELECT count(*) FROM (SELECT * FROM t a LEFT JOIN (SELECT 1 AS id, 2 AS z) b USING (id) ORDER BY a.id)",
            "4",
        ),
        ("FROM (SELECT id, v FROM t WHERE id = 1)", "1,apple"),
    ]);
}

#[test]
fn conditions_are_read_as_the_standard_reads_them() {
    check(&[
        ("SELECT id FROM t WHERE v SIMILAR TO '%pe'", "3"),
        ("SELECT id FROM t WHERE v SIMILAR TO 'ap|p_a.|(app|gra)_e'", "1 3"),
        ("SELECT id FROM t WHERE k IS DISTINCT FROM 1 AND id > 3", "4"),
        ("SELECT id FROM t WHERE id > 3 AND k IS DISTINCT FROM 2 OR id = 1", "1 4"),
        ("SELECT id FROM t WHERE NOT (id > 2) IS DISTINCT FROM true AND id <> 4", "3"),
    ]);
}

#[test]
fn windows_and_outer_joins_are_the_same_on_a_cluster() {
    check(&[
        ("SELECT id, count(*) FILTER (WHERE k = 1) OVER (ORDER BY id) FROM t", "1,1 2,2 3,2 4,2"),
        (
            "SELECT id, ntile(3) OVER (ORDER BY id), cume_dist() OVER (ORDER BY k) FROM t",
            "1,1,0.5 2,1,0.5 3,2,0.75 4,3,1.0",
        ),
        ("SELECT a.id, b.id FROM t a FULL JOIN t b ON a.id > b.id + 2", ",2 ,3 ,4 1, 2, 3, 4,1"),
    ]);
}

#[test]
fn a_constant_column_is_not_constant_after_grouping_sets() {
    let rows = "SELECT 'x' AS s, k FROM t UNION ALL SELECT 'x', id FROM t";
    let groups = format!("SELECT s, count(*) AS n FROM ({rows}) GROUP BY CUBE (s, k)");
    check(&[
        (&format!("SELECT s, count(*) FROM ({groups}) GROUP BY s"), ",6 x,6"),
        (&format!("SELECT s, 0 FROM ({groups}) ORDER BY s NULLS FIRST LIMIT 2 OFFSET 5"), ",0 x,0"),
    ]);
}

#[test]
fn a_filter_after_an_outer_join_stays_on_its_own_side() {
    let join = "SELECT b.id FROM t a RIGHT JOIN t b ON a.id = b.id + 1 AND a.k = b.k";
    check(&[
        (&format!("{join} WHERE a.k IN (1, 2)"), "1"),
        (&format!("{join} WHERE coalesce(a.k, 0) = 1"), "1"),
    ]);
}

#[test]
fn overflow_is_an_error() {
    let (_project, graph) = stored();
    for value in ["big + big", "-big - big", "big * 2", "sum(big)", "sum(big) OVER ()"] {
        let failed = answer(&graph, &format!("SELECT {value} FROM t"));
        assert!(failed.is_err(), "{value} gave {failed:?}");
    }
    assert_eq!(answer(&graph, "SELECT sum(big * (3 - 2 * id)) FROM t").unwrap(), "-5");

    let query = r#"<Source name="q"><Query>SELECT id, big * 2 AS x FROM t</Query></Source>"#;
    for project in [
        fruit(&[&query, &node("N", "id").of("q").with("x")]),
        fruit(&[&node("N", "id").with("big * 2 AS x")]),
    ] {
        let failed = project.builder().run(project.path("graph")).map(drop).unwrap_err();
        has(&failed.to_string().to_lowercase(), &["overflow"]);
    }
}

#[test]
fn each_volatile_call_draws_its_own_value() {
    let project = fruit(&[
        &node("N", "id").with("uuid() AS x, uuid() AS y"),
        &node("M", "id").with("uuid() AS x"),
    ]);
    let graph = project.builder().run(project.path("graph")).unwrap();
    let all =
        "SELECT x FROM N UNION SELECT y FROM N UNION SELECT x FROM M UNION SELECT uuid() FROM N";
    assert_eq!(answer(&graph, &format!("SELECT count(*) FROM ({all})")).unwrap(), "16");
}

#[test]
fn what_would_be_answered_wrongly_is_refused_by_name() {
    let (_project, graph) = stored();
    for (query, named) in [
        ("SELECT * FROM t TABLESAMPLE (10 PERCENT)", "TABLESAMPLE"),
        ("WITH r AS (SELECT random() AS x) SELECT * FROM r a, r b", "`r`"),
        (
            "SELECT id FROM t WHERE EXISTS (SELECT 1 FROM t u WHERE u.k = t.k LIMIT 1 OFFSET 1)",
            "OFFSET",
        ),
    ] {
        match answer(&graph, query) {
            Err(Error::Usage(message)) => has(&message, &[named, "help:"]),
            other => panic!("{query} gave {other:?}"),
        }
    }
    assert!(answer(&graph, "SELECT (SELECT id FROM t)").is_err());
}

/// Each of these once doubled the work with each level, so a fault is a test that never ends.
#[test]
fn deeply_nested_expressions_are_planned() {
    let (_project, graph) = stored();
    for shape in [
        "coalesce(@, 7)",
        "nullif(@, 9)",
        "CASE WHEN @ BETWEEN 1 AND 2 THEN 2 END",
        "CAST(floor(@) = 2 AS BIGINT) + 1",
    ] {
        let nested = (0..24).fold("k".to_owned(), |inner, _| shape.replace('@', &inner));
        assert_eq!(answer(&graph, &format!("SELECT {nested} FROM t WHERE id = 3")).unwrap(), "2");
        let project = fruit(&[&node("N", "id").with(&format!("{nested} AS x")).when("id = 3")]);
        project.build().is(r#"["N","3"] {"id":3,"x":2}"#);
    }
}

#[test]
fn walk_and_sql_compare_text_with_numbers_alike() {
    let texts = "id\n1e3\n1000\n01000.0\n999\n9007199254740993\n";
    let project = Project::over(texts, "", &[("id", "string")], &[&node("N", "id")]);
    let plain = project.builder().run(project.path("graph")).unwrap();
    let indexed = plain.index().run().unwrap();
    for (test, expected) in [
        ("= 1000", 3),
        ("= 1e3", 3),
        ("< 1000", 1),
        ("> 9007199254740992", 1),
        ("<> 1000", 2),
        ("= '1000'", 1),
    ] {
        let counted = answer(&plain, &format!("SELECT count(*) FROM N WHERE id {test}")).unwrap();
        assert_eq!(counted, expected.to_string(), "{test}");
        for graph in [&plain, &indexed] {
            assert_eq!(
                graph.walk(&format!("(n:N WHERE n.id {test})")).count().unwrap(),
                expected,
                "{test}"
            );
        }
    }
}
