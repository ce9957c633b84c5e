//! What `sql` says of a graph's tables, and how it takes a query and shows a result.

use table2graph_engine::{Error, RowFormat};

use crate::support::*;

fn pets() -> Project {
    let project = Project::over(
        "id,name,town\n1,Ada,Alby\n2,Bo,Brill\n",
        "",
        &[("id", "int")],
        &[
            &node("Pet", "id").with("name"),
            &node("Market town", "town"),
            &edge("LIVES_IN", ("Pet", "id"), ("Market town", "town")),
        ],
    );
    project.counts();
    project
}

#[test]
fn show_tables_and_describe_give_the_schema() {
    let project = pets();
    let graph = project.graph();
    let tables = "name,kind,rows,key,from,to\nPet,node,2,id,,\nMarket town,node,2,town,,\n\
        LIVES_IN,edge,2,,Pet,Market town\nrejects,rejects,0,,,\n";
    for statement in ["SHOW TABLES", "show all tables;", "-- all\nDESCRIBE"] {
        assert_eq!(csv_of(&graph, statement), tables);
    }
    let pet = "column_name,column_type,role\n_uri,uri,identity\nid,int,key\nname,string,property\n";
    for statement in ["DESCRIBE Pet", "desc table pet;", "SHOW COLUMNS FROM \"Pet\"", "SHOW Pet"] {
        assert_eq!(csv_of(&graph, statement), pet);
    }
    has(
        &csv_of(&graph, "DESCRIBE LIVES_IN"),
        &["_from,uri,joins Pet._uri\n_to,uri,joins Market town._uri\n"],
    );
    assert_eq!(
        csv_of(&graph, "DESCRIBE SELECT id > 1 AS late FROM Pet"),
        "column_name,column_type,role\nlate,bool,\n"
    );
    has(
        &csv_of(&graph, "EXPLAIN SELECT name FROM Pet WHERE id = 1"),
        &["Filter: ", "TableScan: Pet"],
    );
    for (statement, expected) in [
        ("DESCRIBE Pets", "did you mean `Pet`?"),
        ("DESCRIBE Market town", "double quotes"),
        ("EXPLAIN DROP TABLE Pet", "not supported"),
    ] {
        let Err(Error::Usage(message)) = graph.sql(statement).collect() else {
            panic!("{statement}")
        };
        has(&message, &[expected]);
    }
}

#[test]
fn comparing_an_end_with_a_key_says_how_to_join() {
    let project = pets();
    let graph = project.graph();
    for query in [
        "SELECT * FROM Pet p JOIN LIVES_IN e ON e._from = p.id",
        "SELECT * FROM LIVES_IN WHERE _to = 'Alby'",
        "SELECT * FROM LIVES_IN WHERE _from IN (1, 2)",
        "SELECT * FROM LIVES_IN WHERE _from IN (SELECT id FROM Pet)",
        "SELECT _from = 1 FROM LIVES_IN",
    ] {
        let Err(Error::Usage(message)) = graph.sql(query).collect() else { panic!("{query}") };
        has(&message, &["e._from = n._uri", "uri('Label', 7)"]);
    }
    assert_eq!(
        csv_of(&graph, "SELECT count(*) AS n FROM LIVES_IN e WHERE e._from = uri('Pet', 1)"),
        "n\n1\n"
    );
}

#[test]
fn an_argument_of_the_wrong_type_is_named_without_the_other_signatures() {
    let project = pets();
    let graph = project.graph();
    for (call, expected) in [
        (
            "string_to_array(DATE '2020-01-01', ';')",
            "`string_to_array` takes String, and was given Date",
        ),
        ("repeat(name, name)", "`repeat` takes Int64, and was given String"),
    ] {
        let query = format!("SELECT {call} FROM Pet");
        let Err(Error::Usage(message)) = graph.sql(&query).collect() else { panic!("{query}") };
        has(&message, &[expected, "CAST"]);
        assert!(!message.contains("Internal error"), "{message}");
    }
}

#[test]
fn a_query_comes_from_a_file_or_may_start_with_a_comment() {
    let query = "-- the first\nSELECT min(name) AS first FROM Pet;\n";
    let project = pets()
        .file("my query.sql", format!("\u{feff}{query}"))
        .file("q.cypher", "MATCH (p:Pet) // all\nRETURN min(p.name) AS first;");
    for [command, query] in [["sql", "my query.sql"], ["sql", query], ["walk", "q.cypher"]] {
        assert_eq!(project.run(&[command, "graph", query, "--format", "csv"]).ok(), "first\nAda\n");
    }
    let missing = project.run(&["sql", "graph", "absent.sql"]);
    assert_eq!(missing.code, Some(2));
    has(&missing.stderr, &["cannot read the query absent.sql"]);
}

#[test]
fn a_table_fits_a_width_and_says_what_it_cut() {
    let project = pets();
    let graph = project.graph();
    let table = |query: &str, width: usize| {
        let mut out = Vec::new();
        graph.sql(query).width(width).write(RowFormat::Table, &mut out).unwrap();
        String::from_utf8(out).unwrap()
    };
    assert_eq!(table("SELECT 1 AS n", 40), "+---+\n| n |\n+---+\n| 1 |\n+---+\n");
    assert_eq!(
        table("SELECT 7 AS n, repeat('字', 40) AS long", 30),
        "+---+------------------------+\n\
         | n | long                   |\n\
         +---+------------------------+\n\
         | 7 | 字字字字字字字字字字…  |\n\
         +---+------------------------+\n\
         Long values are cut.\n--format csv has everything.\n"
    );
    let wide = table("SELECT _uri AS a, _uri AS b, _uri AS c, _uri AS d, _uri AS e FROM Pet", 60);
    assert!(wide.lines().all(|line| line.chars().count() <= 60), "{wide}");
    has(&wide, &["Not shown: 2 columns. --format csv has everything."]);
    assert_eq!(table("SELECT name FROM Pet", 0).lines().count(), 8);
}
