//! `MATCH`, `WHERE` and `RETURN`. The Python tests compare random queries with Neo4j.

use std::fmt::Write;

use table2graph_engine::Error;

use super::{Both, csv, many, ring};
use crate::support::*;

/// The rows in their order, without the header.
#[track_caller]
fn rows(graph: &Both, query: &str) -> String {
    graph.rows(query);
    csv(&graph.0[0], query).lines().skip(1).collect::<Vec<_>>().join(";")
}

#[test]
fn return_chooses_groups_sorts_and_limits() {
    let project = ring();
    let graph = Both::of(&project);
    assert_eq!(
        csv(
            &graph.0[1],
            "match (a)-[r]->(b) return a.name, count( * ), sum(r.w) as total order by total desc, a.name"
        ),
        "a.name,count( * ),total\nO'Neil,2,7\nAda,2,6\nBo,1,2\n"
    );
    assert_eq!(
        csv(&graph.0[1], "MATCH (p:Person {id: 2}) RETURN p AS who, labels(p), p.born.year"),
        "who.id,who.name,who.born,who.tag,who._labels,labels(p),p.born.year\n\
         2,Bo,2001-05-06,\"[\"\"x\"\"]\",,\"[\"\"Person\"\"]\",2001\n"
    );
    for (query, expected) in [
        ("MATCH (p) RETURN p.name ORDER BY p.born DESC, p.name SKIP 1 LIMIT 2", "O'Neil;Bo"),
        ("MATCH (p) WHERE p.born IS NULL XOR p:Staff RETURN p.name ORDER BY p.name", "Ada;Cy"),
        (
            "MATCH (p) WHERE 'y' IN p.tag OR p.id IN [10, 'x'] RETURN p.name ORDER BY p.name",
            "Ada;Cy",
        ),
        ("MATCH (p) WHERE NOT p.name = 7 AND p.born < date('2000-01-01') RETURN p.name", "Ada"),
        ("MATCH (p {born: date('2001-05-06')}) RETURN toUpper(p.name) + 1", "BO1"),
        ("MATCH (p) WHERE p.name =~ '(?i)b.' RETURN CASE p.id WHEN 2 THEN 'two' END", "two"),
        ("MATCH (a)-[r]->(b) WHERE a.id = 1 RETURN DISTINCT type(r), b.name", "KNOWS,Bo"),
        ("MATCH (a)-->(b), (b)-->(c) WHERE a = c RETURN count(*)", "0"),
        ("MATCH (a)-->(b) MATCH (b)-->(c) WHERE a = c RETURN count(*)", "1"),
        (
            "MATCH (p {id: 99}) RETURN count(p), sum(toInteger(p.id)), collect(p.name), max(p.name)",
            "0,0,[],",
        ),
        (
            "MATCH (a:Person:Staff)-[r* WHERE r.w % 2 = 1]->(b {id: 2}) RETURN size(r) AS n ORDER BY n",
            "1;1;2;2",
        ),
        ("(a) WHERE a.id = 10", "10,Cy,,,"),
    ] {
        assert_eq!(rows(&graph, query), expected, "{query}");
    }
    let walk = || graph.0[1].walk("MATCH (a)-->(b) RETURN b.name LIMIT 4");
    let counts = [walk(), walk().distinct(true), walk().limit(2)].map(|walk| walk.count().unwrap());
    assert_eq!(counts, [4, 3, 2]);
}

#[test]
fn shortest_paths_show_their_nodes_and_edges() {
    let project = ring();
    let graph = Both::of(&project);
    assert_eq!(
        rows(&graph, "MATCH p = shortestPath((a {id: 1})-[*]-(b {id: 3})) RETURN p, length(p)"),
        r#""(:Person {id: ""1""})<-[:KNOWS]-(:Person {id: ""3""})",1"#
    );
    assert_eq!(
        rows(
            &graph,
            "MATCH (a), (b {id: 3}), p = allShortestPaths((a)-[r*]->(b)) WHERE a.name = 'Ada' \
             RETURN [n IN nodes(p) | n.name], [e IN r | e.w] AS weights ORDER BY weights"
        )
        .replace('"', ""),
        "[Ada,Bo,O'Neil],[1,2];[Ada,Bo,O'Neil],[5,2]"
    );
    let from_two = |hop: &str| {
        rows(
            &graph,
            &format!(
                "MATCH p = shortestPath(({{id: 2}})-[{hop}]->(b)) RETURN b.id, length(p) ORDER BY b.id"
            ),
        )
    };
    assert_eq!(from_two("*"), "1,2;3,1");
    assert_eq!(from_two("*0..1"), "2,0;3,1");
    assert_eq!(from_two("r* WHERE r.w <> 3"), "3,1");
}

/// Each node points to the next three, so there are far too many paths to list.
fn dense(count: usize) -> Project {
    let mut csv = String::from("a,b\n");
    for (a, step) in (0..count).flat_map(|a| (1..=3).map(move |step| (a, step))) {
        writeln!(csv, "{a},{}", (a + step) % count).unwrap();
    }
    let links = edge("E", ("N", "a AS id"), ("N", "b AS id")).dangling("create");
    Project::over(csv, "", &[("a", "int"), ("b", "int")], &[&links])
}

#[test]
fn reachability_visits_each_node_once() {
    let project = dense(60);
    let graph = Both::of(&project);
    for (query, expected) in [
        ("MATCH ({id: 0})-[*]->(b) RETURN count(DISTINCT b)", "60"),
        ("MATCH ({id: 0})-[*..5]-(b) RETURN count(DISTINCT b)", "31"),
        ("MATCH ({id: 0})-[*3..6]->(b) RETURN min(b.id), max(b.id)", "3,18"),
        ("MATCH (a)-[*]->(b) RETURN count(DISTINCT [a.id, b.id])", "3600"),
        ("MATCH ({id: 0})-[*]->(b)-->(c {id: 1}) RETURN DISTINCT b.id ORDER BY b.id", "0;58;59"),
        ("MATCH p = shortestPath(({id: 0})-[*]->({id: 59})) RETURN length(p)", "20"),
    ] {
        assert_eq!(rows(&graph, query), expected, "{query}");
    }
    for memory in [1, 1 << 30] {
        let walk = graph.0[1].walk("({id: 0})-[*]->(b)").distinct(true).memory_limit(memory);
        assert_eq!(walk.count().unwrap(), 60);
    }
    // The search is told to stop once the limit is met.
    assert_eq!(graph.0[0].walk("MATCH (a)-[*]->(b) RETURN b.id LIMIT 3").count().unwrap(), 3);
    assert_eq!(graph.0[0].walk("MATCH (a)-[*]->(b) RETURN count(*) LIMIT 0").count().unwrap(), 0);
}

#[test]
fn a_pattern_that_cannot_match_and_a_label_without_its_colon_get_warnings() {
    let project = many(4);
    let pets = Project::over(
        "id,name,town\n1,Ada,Alby\n",
        "",
        &[],
        &[
            &node("Pet", "id").with("name"),
            &node("Town", "town"),
            &edge("IN", ("Pet", "id"), ("Town", "town")),
        ],
    );
    let [numbers, pets] = [Both::of(&project), Both::of(&pets)];
    let warnings =
        |graph: &Both, query: &str| graph.0[0].walk(query).warnings().unwrap().join("\n");
    assert_eq!(
        warnings(&pets, "(p:Pet)<-[:IN]-(t:Town)"),
        "the pattern cannot match: no such edge lies between `Pet` and `Town`; \
         `IN` runs from `Pet` to `Town`, so reverse the arrow"
    );
    for (query, expected) in [
        ("MATCH (a)-->(b)-->(c) RETURN c", "cannot match"),
        ("(:Pet)-[*2..]->()", "no such path"),
        ("(a:Pet:Town)", "no label fits"),
        ("(Pet)", "`Pet` is a variable, which matches any node; write (:Pet)"),
        ("(a)-[IN]->(b)", "write [:IN]"),
        ("MATCH (t:Town) RETURN t.name", "`name` is null here: it is a property of `Pet`"),
    ] {
        has(&warnings(&pets, query), &[expected]);
    }
    for query in
        ["(pet)-->(town)", "(Pet:Pet)-[*0..]-(:Pet)", "(:Pet)--()--(:Pet)", "(:Pet {id: 'none'})"]
    {
        assert_eq!(warnings(&pets, query), "", "{query}");
    }
    assert_eq!(warnings(&numbers, "(:N)-[*1000]->(b)"), "");
    has(
        &project.run(&["walk", "graph", "(:Name)-->()"]).stderr,
        &["warning: the pattern cannot match"],
    );
}

#[test]
fn the_rest_of_cypher_is_refused_by_name_and_mistakes_by_place() {
    let project = ring();
    let graph = Both::of(&project);
    for (query, name) in [
        ("OPTIONAL MATCH (a) RETURN a", "OPTIONAL MATCH"),
        ("MATCH (a) WITH a RETURN a", "WITH"),
        ("unwind [1] AS n RETURN n", "UNWIND"),
        ("MATCH (a) RETURN a UNION MATCH (a) RETURN a", "UNION"),
        ("CREATE (a:Person)", "CREATE"),
        ("MATCH (a) WHERE a.id = 1 DETACH DELETE a", "DETACH DELETE"),
        ("MATCH (a) SET a.name = 'x'", "SET"),
        ("CALL db.labels()", "CALL"),
        ("MATCH (a {id: $id}) RETURN a", "a parameter"),
        ("MATCH (a) WHERE NOT (a)-[:KNOWS]->() RETURN a", "a pattern in an expression"),
        ("MATCH (a) WHERE EXISTS { (a)-->() } RETURN a", "a subquery with EXISTS"),
        ("MATCH (a) RETURN a {.name}", "a map projection"),
        ("MATCH (a) RETURN apoc.text.join(a.tag, '')", "the function `apoc.text.join`"),
        ("MATCH (a) RETURN keys(a)", "the function `keys`"),
        ("MATCH (a) RETURN [t IN a.tag | t + 'x']", "this list comprehension"),
        ("MATCH p = SHORTEST 1 (a)-->+(b) RETURN p", "SHORTEST"),
        ("MATCH (a) ((b)-->(c)){1,2} RETURN a", "a quantified path pattern"),
        (
            "MATCH p = shortestPath((a)-[*]->(b)) WHERE length(p) > 1 RETURN p",
            "this condition on a shortest path",
        ),
    ] {
        has(&graph.refusal(query), &[&format!("`walk` does not support {name}\n"), "help: "]);
    }
    assert_eq!(
        graph.refusal("MATCH (a)\nRETURN a.nmae"),
        "unknown property `nmae`, on line 2\n  RETURN a.nmae\n           ^\n  help: did you mean `name`?"
    );
    for (query, expected) in [
        ("MATCH (a) RETURN sum(a.name)", "must be a number, and it is string"),
        ("MATCH (a) WHERE a.tag = 'x' RETURN a", "write 'x' IN n.tags"),
        ("MATCH (a) WHERE count(a) > 1 RETURN a", "an aggregate cannot be used here"),
        ("MATCH (a) RETURN DISTINCT a.name ORDER BY a.id", "can differ among the matches"),
        ("MATCH (a) RETURN a + 1", "this is a node"),
        ("MATCH (a) WHERE a.born > 'soon' OR true RETURN a", "not of type date"),
        (&format!("MATCH (a) RETURN {}1", "(".repeat(9000)), "at most 250 operators deep"),
    ] {
        has(&graph.refusal(query), &[expected]);
    }
    let whole = "MATCH p = (a:Person)-[r*..2]->(é) /* c */ WHERE NOT a.id IN [1, 'é'] AND size(r) ^ 2 >= -.5e1 \
        RETURN DISTINCT CASE WHEN a:Staff THEN a.tag[0] END AS `é`, count(*) ORDER BY é DESC SKIP 0 LIMIT 1;";
    for (end, _) in whole.char_indices() {
        let outcome = graph.0[1].walk(&whole[..end]).count();
        assert!(matches!(outcome, Ok(_) | Err(Error::Usage(_))), "{}: {outcome:?}", &whole[..end]);
    }
}
