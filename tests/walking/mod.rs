//! `index` and `walk`.

mod cypher;
mod random;

use std::fmt::Write;

use table2graph_engine::{Error, Graph, RowFormat};

use crate::examples::example;
use crate::support::*;

fn csv(graph: &Graph, pattern: &str) -> String {
    let mut out = Vec::new();
    graph.walk(pattern).write(RowFormat::Csv, &mut out).unwrap_or_else(|error| panic!("{error}"));
    String::from_utf8(out).unwrap()
}

/// A graph without an index, and the same with one.
struct Both([Graph; 2]);

impl Both {
    fn of(project: &Project) -> Self {
        let plain = project.builder().overwrite(true).run(project.path("graph")).unwrap();
        let indexed = plain.index().run().unwrap();
        Self([plain, indexed])
    }

    /// The header and the sorted rows.
    #[track_caller]
    fn rows(&self, pattern: &str) -> Vec<String> {
        let [plain, indexed] = self.0.each_ref().map(|graph| csv(graph, pattern));
        assert_eq!(plain, indexed, "{pattern}");
        let mut lines: Vec<_> = plain.lines().map(str::to_owned).collect();
        lines[1..].sort();
        lines
    }

    /// The sorted values of one column.
    #[track_caller]
    fn column(&self, pattern: &str, name: &str) -> Vec<String> {
        let text = self.rows(pattern).join("\n");
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let at = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
        let mut values: Vec<_> = reader.records().map(|row| row.unwrap()[at].to_owned()).collect();
        values.sort();
        values
    }

    #[track_caller]
    fn refusal(&self, pattern: &str) -> String {
        match self.0[1].walk(pattern).count() {
            Err(Error::Usage(message)) => message,
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn the_film_lists_answer_the_six_questions_of_the_thesis() {
    let project = example("imdb");
    let films = Both::of(&project);
    let film = "(:Movie {title: 'Harbour Lights (1998/I)'})";
    assert_eq!(films.column(&format!("{film}-[:MADE_IN]->(c)"), "c.name"), ["Norland", "Veloria"]);
    assert_eq!(
        films.column("(:Movie {name: 'Harbour Lights'})-[:RELEASED_IN]->(y)", "y.year"),
        ["1954", "1998", "1998"]
    );
    assert_eq!(
        films.column(&format!("{film}<-[:ACTED_IN]-(p)"), "p.name"),
        ["Aldery, Zoë", "Brandvold, Søren"]
    );
    let filmed = "(:Person {name: 'Okonedo, Wren'})-[:DIRECTED]->(:Movie)-[:SHOT_IN]->(c:Country)";
    assert_eq!(films.column(filmed, "c.name"), ["Norland", "Tessaly Isles", "Veloria"]);
    assert_eq!(
        films.column(
            "(p:Person {name: 'Aldery, Zoë'})-[:PRODUCED]->(m)<-[:ACTED_IN]-(p)",
            "m.title"
        ),
        ["Harbour Lights (1998/I)"]
    );
    let produced = r#"(:Person {name: "Aldery, Zoë"})-[:PRODUCED]->(:Movie)"#;
    assert_eq!(project.run(&["walk", "graph", produced, "--count"]).ok(), "2\n");
}

/// 1 → 2 → 3 → 1, a loop at 3, a second edge from 1 to 2, and one to a person who does not exist.
fn ring() -> Project {
    let people = "id,name,born,role,tag\n1,Ada,1990-01-02,Staff,x\n1,,,,y\n2,Bo,2001-05-06,,x\n3,O'Neil,,Staff,\n10,Cy,,,\n";
    Project::over(
        people,
        "",
        &[("born", "date")],
        &[
            &r#"<Source name="k" path="k.csv"><Column name="w" type="int"/></Source>"#,
            &r#"<Merge label="Person" property="tag" rule="set"/>"#,
            &node("Person", "id").with("name, born, tag").map("extra_labels", "role"),
            &edge("KNOWS", ("Person", "a"), ("Person", "b")).key("w").of("k").dangling("keep"),
        ],
    )
    .file("k.csv", "a,b,w\n1,2,1\n2,3,2\n3,1,3\n3,3,4\n1,2,5\n2,99,6\n99,3,7\n")
}

#[test]
fn an_edge_is_used_once_a_loop_matches_once_and_a_dangling_edge_never() {
    let project = ring();
    let graph = Both::of(&project);
    assert_eq!(graph.column("({id: 3})-[r]-()", "r.w"), ["2", "3", "4"]);
    assert_eq!(graph.column("({id: 1})-[:KNOWS]->()<-[r]-()", "r.w"), ["1", "5"]);
    let from_two =
        ["[2,3,1]", "[2,3,5]", "[2,3]", "[2,4,3,1]", "[2,4,3,5]", "[2,4,3]", "[2,4]", "[2]"];
    assert_eq!(graph.column("({id: 2})-[r*]->()", "r.w"), from_two);
    // The search starts at the right, and the list still reads from the left.
    assert_eq!(graph.column("()-[r*2]->({id: 1})", "r.w"), ["[2,3]", "[4,3]"]);
    assert_eq!(graph.column("({id: 2})-->{0,1}(b)", "b.id"), ["2", "3"]);
}

#[test]
fn tests_compare_as_the_type_of_their_property() {
    let project = ring();
    let graph = Both::of(&project);
    let ids = |test: &str| graph.column(&format!("(p:person {test})"), "p.id").join(" ");
    assert_eq!(ids("{id: 1.0}"), "1");
    assert_eq!(ids("WHERE p.id >= 2 AND p.id <> 3"), "10 2");
    assert_eq!(ids("WHERE p.id >= '2'"), "2 3");
    assert_eq!(ids("WHERE p.id STARTS WITH '1'"), "1 10");
    assert_eq!(ids(r"{NAME: 'O\'Neil'}"), "3");
    assert_eq!(ids("WHERE born < '2000-01-01'"), "1");
    assert_eq!(ids("{tag: 'x'}"), "1 2");
    assert_eq!(graph.column("(p:Staff)", "p.id"), ["1", "3"]);
    assert_eq!(graph.column("()-[r WHERE r.w > 3.5]->()", "r.w"), ["4", "5"]);
    assert_eq!(graph.rows("({id: 10})"), ["n1.id,n1.name,n1.born,n1.tag,n1._labels", "10,Cy,,,"]);
}

#[test]
fn the_command_counts_limits_and_leaves_out_repeats() {
    let project = ring();
    Both::of(&project);
    let walk =
        |more: &[&str]| project.run(&[&["walk", "graph", "({id: 1})-->(b)"], more].concat()).ok();
    assert_eq!(walk(&["--count"]), "2\n");
    assert_eq!(walk(&["--count", "--distinct"]), "1\n");
    assert_eq!(walk(&["--count", "--limit", "0"]), "0\n");
    assert_eq!(walk(&["--limit", "1", "--format", "csv"]).lines().count(), 2);
    assert_eq!(
        walk(&["--distinct", "--format", "json"]),
        "[\n{\"b.id\":\"2\",\"b.name\":\"Bo\",\"b.born\":\"2001-05-06\",\"b.tag\":[\"x\"],\"b._labels\":null}\n]\n"
    );
    has(&walk(&[]), &["| b.id | b.name |", "| 2    | Bo "]);
    assert_eq!(project.run(&["walk", "graph", "(a"]).code, Some(2));
}

#[test]
fn a_mistake_in_a_pattern_shows_its_place_and_a_remedy() {
    let project = ring();
    let graph = Both::of(&project);
    assert_eq!(
        graph.refusal("(é:Persn)"),
        "unknown node label `Persn`\n  (é:Persn)\n     ^\n  help: did you mean `Person`?"
    );
    for (pattern, parts) in [
        ("()-[:KNOW]->()", ["unknown edge label `KNOW`", "did you mean `KNOWS`?"]),
        ("(:Person {nmae: 'a'})", ["unknown property `nmae`", "did you mean `name`?"]),
        ("(:Person {born: 'soon'})", ["`born` is of type date", "in quotes"]),
        ("(a) (b)", ["needs an edge, WHERE or RETURN here", "such as MATCH"]),
        ("(a)-[r]->()-[r]->()", ["`r` names an edge and something else", "rename"]),
        ("(a)-[*3..1]->()", ["this range is empty", "least first"]),
        ("(a {id: 'x})", ["never closed", "close it"]),
        ("(a WHERE b.id = 1)", ["unknown variable `b`", "the variables are `a`"]),
    ] {
        has(&graph.refusal(pattern), &parts);
    }
    let whole = "(a:Person|`Staff` {id: -1.5e3, name: \"é\\u00e9\"})<-[r:KNOWS*1..2 WHERE r.w <= 2]-(b)--{1,2}()";
    for (end, _) in whole.char_indices() {
        assert!(matches!(graph.0[1].walk(&whole[..end]).count(), Ok(_) | Err(Error::Usage(_))));
    }
}

/// Enough rows for many pages. Each node points to the one with seven times its number.
fn many(count: usize) -> Project {
    let mut csv = String::from("id,next,name\n");
    (0..count).for_each(|id| writeln!(csv, "{id},{},n{id}", id * 7 % count).unwrap());
    Project::over(
        csv,
        "",
        &[("id", "int")],
        &[&node("N", "id"), &node("Name", "name"), &edge("E", ("N", "id"), ("N", "next"))],
    )
}

#[test]
fn an_index_of_many_pages_finds_keys_ranges_and_prefixes() {
    let project = many(6000);
    let graph = Both::of(&project);
    for id in [0, 511, 512, 3000, 5999] {
        let next = id * 7 % 6000;
        assert_eq!(graph.column(&format!("(:N {{id: {id}}})-->(b)"), "b.id"), [next.to_string()]);
        assert_eq!(graph.column(&format!("(a)-->(:N {{id: {next}}})"), "a.id"), [id.to_string()]);
    }
    let count = |pattern: &str| graph.rows(pattern).len() - 1;
    assert_eq!(count("(a:N WHERE a.id >= 500 AND a.id < 1537)-->(b)"), 1037);
    assert_eq!(count("(a:N WHERE a.id > 5998.5)"), 1);
    assert_eq!(count("(a:Name WHERE a.name STARTS WITH 'n2')"), 1111);
    assert_eq!(count("(a:Name WHERE a.name STARTS WITH 'm')"), 0);
    assert_eq!(count("(a)-->(b)"), 6000);
}

#[test]
fn a_look_up_reads_only_the_index_and_a_rebuild_removes_it() {
    let project = many(10);
    project.counts();
    for _ in 0..2 {
        has(&project.run(&["index", "graph", "--memory-limit", "1"]).ok(), &["Indexed graph"]);
        assert_eq!(project.files_in("graph/index").len(), 6);
    }
    // All but the footer of the edges' own file is destroyed.
    let edges = project.path(&format!("graph/edges/{}", project.files_in("graph/edges")[0]));
    let mut bytes = std::fs::read(&edges).unwrap();
    bytes[4..400].fill(0xff);
    std::fs::write(edges, bytes).unwrap();
    assert_eq!(csv(&project.graph(), "(:N {id: 2})-->(b)"), "b.id\n4\n");

    let project = project.file("t.csv", "id,next,name\n2,2,x\n");
    project.counts();
    assert!(!project.path("graph/index").exists());
    assert_eq!(csv(&project.graph(), "(:N {id: 2})-->(b)"), "b.id\n2\n");
}

#[test]
fn indexing_that_fails_leaves_the_graph_as_it_was() {
    let project = many(10);
    project.counts();
    let indexed = project.graph().index().run().unwrap();
    let names =
        project.path(&format!("graph/nodes/Name/{}", project.files_in("graph/nodes/Name")[0]));
    std::fs::write(names, "cut").unwrap();
    let before = project.files_in("graph");
    assert!(matches!(indexed.index().run(), Err(Error::Data(_))));
    assert_eq!(project.files_in("graph"), before);
    assert_eq!(csv(&project.graph(), "(:N {id: 2})-->(b)"), "b.id\n4\n");
}
