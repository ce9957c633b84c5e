//! Stated cardinalities: how `build` checks them, and how `infer` finds them.

use crate::support::*;

const ROWS: &str = "id,boss\n1,\n2,1\n3,1\n3,2\n4,9\n";

fn staff(from: &str, to: &str) -> Project {
    Project::over(
        ROWS,
        "",
        &[],
        &[&node("P", "id"), &edge("UNDER", ("P", "id"), ("P", "boss")).cardinality(from, to)],
    )
}

/// Each edge mapping's label and its two cardinalities, in order.
pub fn stated(mapping: &str) -> Vec<String> {
    let edge = |text: &str| {
        let after =
            |start: &str, end: char| Some(text.split_once(start)?.1.split_once(end)?.0.to_owned());
        let [from, to] = ["from_cardinality=\"", "to_cardinality=\""]
            .map(|name| after(name, '"').unwrap_or_default());
        Some(format!("{} {from} {to}", after("edge_type_label\">", '<')?))
    };
    mapping.split("<Mapping ").filter_map(edge).collect()
}

#[test]
fn nodes_with_too_few_or_too_many_edges_are_counted_and_nothing_is_dropped() {
    // 1 and 4 have no boss, 3 has two, and 1 is the boss of two.
    for (from, to, count) in [
        ("(0,n)", "(0,*)", 0),
        ("(0,2)", "(0,2)", 0),
        ("(0,1)", "(0,n)", 1),
        ("(1,n)", "(0,n)", 2),
        ("(1,1)", "(0,1)", 4),
    ] {
        let built = staff(from, to).build();
        assert_eq!(
            (built.reported("UNDER", "cardinality_violations"), &built.stats["edges"]),
            (&count.into(), &3.into())
        );
    }
    let project = staff("(0,1)", "(0,n)");
    assert_eq!(
        project.build().warnings()[1],
        "the from_cardinality (0,1) of `UNDER` does not hold for 1 `P` node; one has the key 3"
    );
    has(&project.run(&["explain", "m.xml"]).ok(), &["cardinality check, from: (0,1)"]);
    has(
        &staff("(2,1)", "1:n").diagnostics(),
        &["`(2,1)` is not a cardinality", "`1:n` is not a cardinality"],
    );
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_draft_takes_them_from_what_a_database_declares() {
    let sql = "CREATE TABLE a (id int PRIMARY KEY);
        CREATE TABLE b (id int PRIMARY KEY, must int NOT NULL, may int, one int NOT NULL UNIQUE, FOREIGN KEY (must) REFERENCES a (id),
          FOREIGN KEY (may) REFERENCES a (id), FOREIGN KEY (one) REFERENCES a (id), UNIQUE (must, may));
        INSERT INTO a VALUES (1);
        INSERT INTO b VALUES (1, 1, 1, 1)";
    let project = Project::empty().sqlite("t.sqlite", sql);
    let servers = [Kind::Postgres, Kind::Mysql]
        .into_iter()
        .map(|kind| Database::new(kind, "cardinality", sql));
    for source in servers.map(|database| database.url).chain(["t.sqlite".into()]) {
        let found: Vec<_> = stated(&project.infer(&source, "full"))
            .iter()
            .map(|edge| edge.split_once(' ').unwrap().1.to_owned())
            .collect();
        assert_eq!(found, ["(1,1) (0,n)", "(0,1) (0,n)", "(1,1) (0,1)"]);
    }
}

#[test]
fn a_draft_of_files_takes_them_from_the_rows() {
    let project = Project::empty()
        .file("in/desk.csv", "id,floor\n11,1\n12,1\n13,2\n")
        .file("in/clerk.csv", "id,desk_id\n1,11\n2,12\n3,\n")
        .file("d.ttl", "PREFIX : <e:> :a a :A ; :p :x, :y . :b a :A ; :p :z .");
    assert_eq!(stated(&project.infer("in", "full")), ["clerk_desk_id (0,1) (0,1)"]);
    assert_eq!(stated(&project.infer("d.ttl", "full")), ["p (1,n) (1,1)"]);
}
