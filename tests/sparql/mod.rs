//! `sparql`, `check` and `triples`.

mod paths;
mod random;

use serde_json::Value;
use table2graph_engine::{Rdf, RowFormat, Sparql};

use crate::examples::example;
use crate::support::*;

const PREFIXES: &str = "PREFIX : <e:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> ";

fn script(name: &str) -> std::path::PathBuf {
    repository().join("tests/sparql").join(name)
}

/// Runs rules into `out`, and returns how many rows they and pyoxigraph agree on.
fn agreeing_rows(project: &Project, data: &str, rules: &str, options: &[&str]) -> usize {
    let mut python = python();
    let checked = project
        .run(&[&["check", data, rules, "--out", "out", "--format", "json"], options].concat());
    assert_eq!(checked.code, Some(3), "{}", checked.stderr);
    python.arg(script("compare.py")).args([data, rules, "out"]).current_dir(project.path("."));
    finish(&mut python).ok().trim().parse().unwrap()
}

/// The CSV of a query over some Turtle, without its header.
#[track_caller]
fn answer(turtle: &str, query: &str) -> String {
    let project = Project::empty().file("d.ttl", format!("{PREFIXES}{turtle}"));
    let query = Sparql::new("q.rq", &format!("{PREFIXES}{query}")).unwrap();
    let mut out = Vec::new();
    Rdf::new([project.path("d.ttl")]).write(&query, RowFormat::Csv, &mut out).unwrap();
    String::from_utf8(out).unwrap().split_once('\n').unwrap().1.replace('\n', ";")
}

fn observations() -> Project {
    let project = Project::empty();
    std::os::unix::fs::symlink(
        repository().join("mappings/examples/observations"),
        project.path("ward"),
    )
    .unwrap();
    project
}

#[test]
#[cfg_attr(not(all(has_data, has_python)), ignore = "needs public data and Python")]
fn the_w3c_tests_pass_or_are_refused_by_name() {
    let mut python = python();
    let suite = public_data("w3c-sparql");
    let printed =
        finish(python.arg(script("w3c.py")).arg(env!("CARGO_BIN_EXE_table2graph")).arg(suite)).ok();
    let (others, total) = printed.trim().rsplit_once('\n').unwrap();
    assert!(others.lines().all(|line| line.ends_with("refused GRAPH")), "{printed}");
    assert_eq!(total, "189 passed of 196");
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn the_eight_rules_find_the_planted_faults_as_pyoxigraph_does() {
    let mut python = python();
    let project = observations();
    python.args(["ward/generate.py", "30000", "data.nt"]).current_dir(project.path("."));
    let planted: Value = serde_json::from_str(&finish(&mut python).ok()).unwrap();
    assert_eq!(planted.as_object().unwrap().len(), 8);
    for options in
        [&[][..], &["--cluster", SHARED.url()], &["--memory-limit", "1kB", "--threads", "3"]]
    {
        agreeing_rows(&project, "data.nt", "ward/rules", options);
        for (rule, expected) in planted.as_object().unwrap() {
            let found = std::fs::read(project.path(&format!("out/{rule}.json"))).unwrap();
            let found: Value = serde_json::from_slice(&found).unwrap();
            let found = found["results"]["bindings"].as_array().unwrap().iter();
            let mut expected: Vec<_> =
                expected.as_array().unwrap().iter().map(Value::as_str).collect();
            expected.sort();
            assert!(found.map(|row| row["observation"]["value"].as_str()).eq(expected), "{rule}");
        }
        std::fs::remove_dir_all(project.path("out")).unwrap();
    }
}

#[test]
fn check_counts_each_rule_explains_what_is_shared_and_reads_kept_triples() {
    let project = observations();
    let kept = project.run(&["triples", "ward/observations.ttl", "--out", "kept"]).ok();
    assert_eq!(kept, "Triples 44, subjects 16, predicates 12, objects 31\nKept in kept\n");
    has(&project.run(&["stats", "kept", "--json"]).ok(), &["\"predicates\": 12"]);
    for data in ["ward/observations.ttl", "kept", "ward"] {
        let checked =
            project.run(&["check", data, "ward/rules", "--out", "out", "--spill-dir", "spill"]);
        let counts = checked.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(
            (checked.code, counts.as_str()),
            (
                Some(3),
                "above_maximum 2 above_unexplained 1 above_with_condition 1 above_within_accuracy 0 \
                 below_minimum 1 below_unexplained 0 below_with_condition 0 below_within_accuracy 1"
            ),
            "{}",
            checked.stderr
        );
        assert_eq!(
            std::fs::read_to_string(project.path("out/above_unexplained.csv")).unwrap(),
            "observation,property,time,reading,maximum,accuracy\n\
             http://example.org/ward#o4,http://example.org/ward#systolic,2024-03-01T08:15:00,999.0,140,2.5\n"
        );
        assert_eq!((project.files_in("out").len(), project.files_in("spill").len()), (8, 0));
    }
    project.run(&["check", "kept", "ward/rules/below_unexplained.rq", "--out", "out"]).ok();
    let plan = project.run(&["check", "absent.nt", "ward/rules", "--explain"]).ok();
    has(
        &plan,
        &[
            "8 rules in ",
            "is shared by below_minimum, below_unexplained, below_with_condition, below_within_accuracy\n",
        ],
    );
    // The readings are reached once, for all eight.
    assert_eq!(plan.matches("Unnest: reading_").count(), 1, "{plan}");
}

#[test]
fn a_join_that_does_not_fit_spills() {
    // Each side is 3,000 rows of 30 kB, and the least memory for a join is 64 MiB.
    let numbers: String = (0..3000).map(|number| format!(":t{number} :n {number} .\n")).collect();
    let query = "SELECT (COUNT(?v) AS ?left) (COUNT(?w) AS ?right) {
        { SELECT ?t ?v { ?t :n ?i . :s :big ?v } } OPTIONAL { ?t :n ?j . :s :big ?w FILTER(?j > 9) } }";
    let project = Project::empty()
        .file("d.ttl", format!("{PREFIXES}:s :big '{}' . {numbers}", "x".repeat(30_000)))
        .file("q.rq", format!("{PREFIXES}{query}"));
    let answered =
        project.run(&["sparql", "d.ttl", "q.rq", "--format", "csv", "--memory-limit", "1MB"]);
    assert_eq!(answered.ok(), "left,right\n3000,2990\n");
}

#[test]
fn a_graph_is_seen_as_its_export() {
    let query = "PREFIX : <http://example.org/graph/> SELECT ?name (COUNT(?o) AS ?orders) \
                 { ?c a :Customer ; :name ?name ; :PLACED ?o } GROUP BY ?name ORDER BY DESC(?orders) ?name LIMIT 1";
    let project = example("shop")
        .file("q.rq", query)
        .file("a.rq", "ASK { ?s <http://example.org/graph/nmae> ?o }");
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    let by_sql = "SELECT c.name, count(*) AS orders FROM Customer c JOIN PLACED p ON p._from = c._uri GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 1";
    assert_eq!(
        project.run(&["sparql", "graph", "q.rq", "--format", "csv"]).ok(),
        csv_of(&project.graph(), by_sql)
    );
    let asked = project.run(&["sparql", "graph", "a.rq", "--format", "json"]);
    has(&asked.stderr, &["no triple has the predicate <http://example.org/graph/nmae>"]);
    assert_eq!(asked.ok(), "{\"head\":{},\"boolean\":false}\n");
}

#[test]
fn terms_keep_their_spelling_and_compare_by_value() {
    let data = r#":a :p "007"^^xsd:int, 7.0, 1e1, "7", "x\"y"@EN, "no"^^xsd:integer, 9007199254740993, 9007199254740992 ."#;
    assert_eq!(
        answer(
            data,
            "SELECT ?o (DATATYPE(?o) = xsd:int AS ?i) (STRLEN(STR(?o)) AS ?n) { ?s :p ?o FILTER(?o = 7) } ORDER BY ?o ?i"
        ),
        "7.0,false,3;007,true,3;"
    );
    assert_eq!(
        answer(
            data,
            "SELECT ?o { ?s :p ?o FILTER(sameTerm(?o, 7) || sameTerm(?o, '007'^^xsd:int)) }"
        ),
        "007;"
    );
    assert_eq!(
        answer(
            data,
            "SELECT ?c { ?s :p ?o FILTER(?o = 7) BIND(COALESCE(?none, ?o) AS ?c) } ORDER BY STR(?c)"
        ),
        "007;7.0;"
    );
    assert_eq!(
        answer(data, "SELECT ?o { ?s :p ?o FILTER(?o > 7) } ORDER BY DESC(?o)"),
        "9007199254740993;9007199254740992;1e1;"
    );
    assert_eq!(answer(data, "SELECT ?o { ?s :p ?o FILTER(LANG(?o) = 'en') }"), "\"x\"\"y\";");
    assert_eq!(
        answer("", "SELECT ((1 - (2 - 3)) * -(2) AS ?x) (1 / 0 AS ?y) (2 IN (1 + 1) AS ?z) {}"),
        "-4,,true;"
    );
    assert_eq!(
        answer(
            "",
            "SELECT (COUNT(DISTINCT ?b) AS ?n) { { BIND(BNODE() AS ?b) } UNION { BIND(BNODE() AS ?b) } VALUES ?x { 1 2 } }"
        ),
        "2;"
    );
    assert_eq!(
        answer(
            "",
            "SELECT (COUNT(DISTINCT ?b) AS ?n) { VALUES ?x { 1 1 } BIND(UUID() AS ?b) FILTER(RAND() < 1) }"
        ),
        "2;"
    );
}

#[test]
fn a_date_with_a_zone_and_one_without_are_unequal_only_if_no_zone_makes_them_equal() {
    let data = r#":a :on "2021-05-04Z"^^xsd:date . :b :on "2021-05-09Z"^^xsd:date .
        :c :on "2021-05-04"^^xsd:date . :d :on "2021-05-04T12:00:00Z"^^xsd:dateTime . :e :on 4 ."#;
    let subjects =
        |test: &str| answer(data, &format!("SELECT ?s {{ ?s :on ?d FILTER({test}) }} ORDER BY ?s"));
    assert_eq!(subjects("?d != '2021-05-04'^^xsd:date"), "e:b;e:d;e:e;");
    assert_eq!(subjects("?d = '2021-05-04'^^xsd:date"), "e:c;");
    assert_eq!(subjects("?d NOT IN (4, xsd:date('2021-05-04'))"), "e:b;e:d;");
    assert_eq!(subjects("?d IN ('2021-05-04'^^xsd:date, '2021-05-04Z'^^xsd:date)"), "e:a;e:c;");
    assert_eq!(subjects("!(?d = '2021-05-04T09:00:00'^^xsd:dateTime)"), "e:a;e:b;e:c;e:e;");
}

#[test]
fn a_query_may_be_text_its_booleans_have_any_case_and_a_star_keeps_its_variables_order() {
    let project = Project::empty().file("d.ttl", "<e:s> <e:TRUE> true, 'TRUE' .");
    let csv = |query: &str| project.run(&["sparql", "d.ttl", query, "--format", "csv"]).ok();
    assert_eq!(csv("SELECT * { ?s ?p ?o FILTER(?o = TRUE || False) }"), "s,p,o\ne:s,e:TRUE,true\n");
    assert_eq!(
        csv("PREFIX : <e:> SELECT ?TRUE { ?s :TRUE True. ?s :TRUE ?TRUE, 'TRUE' } LIMIT 1"),
        "TRUE\nTRUE\n"
    );
    assert_eq!(
        csv("SELECT DISTINCT * { # ?a\n $z ^<e:TRUE> ?m ; ?a '?a' BIND(1 AS ?b) }"),
        "z,m,a,b\n"
    );
    assert_eq!(csv("SELECT ?o (COUNT(*) AS ?a) { ?a2 ?p ?o FILTER(?o = 1) } GROUP BY ?o"), "o,a\n");
}

#[test]
fn construct_gives_each_valid_triple_once() {
    let data = r#":a :p 1, "x\"\n"@en . :b :p 1 ; :q :a ."#;
    let project = Project::empty().file("d.ttl", format!("{PREFIXES}{data}"));
    let triples = |query: &str| {
        let text = project.run(&["sparql", "d.ttl", &format!("{PREFIXES}{query}")]).ok();
        let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
        lines.sort();
        lines
    };
    assert_eq!(
        triples(
            "CONSTRUCT { :all :has ?o . ?o :of ?s . ?s ?o ?s . ?s :r ?r } { ?s :p ?o OPTIONAL { ?s :q ?r } }"
        ),
        [
            r#"<e:all> <e:has> "1"^^<http://www.w3.org/2001/XMLSchema#integer> ."#,
            r#"<e:all> <e:has> "x\"\n"@en ."#,
            "<e:b> <e:r> <e:a> .",
        ]
    );
    assert_eq!(triples("CONSTRUCT WHERE { ?s :q ?o }"), ["<e:b> <e:q> <e:a> ."]);
    assert_eq!(triples("CONSTRUCT { ?s a :T } { ?s :p ?o } ORDER BY DESC(?s) LIMIT 1").len(), 1);
    assert!(triples("CONSTRUCT {} { ?s ?p ?o }").is_empty());
    // Each of the three solutions has one blank node, which both its triples share.
    let reified = triples("CONSTRUCT { [] :s ?s ; :o ?o } { ?s :p ?o }");
    let subjects: Vec<_> = reified.iter().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(subjects.chunk_by(|a, b| a == b).map(<[_]>::len).collect::<Vec<_>>(), [2, 2, 2]);
    assert_eq!(answer(data, "CONSTRUCT { ?o :r ?s } { ?s :q ?o }"), "e:a,e:r,e:b;");
    let select = project.run(&["sparql", "d.ttl", "SELECT * {}", "--format", "ntriples"]);
    has(&select.stderr, &["only a CONSTRUCT gives triples"]);
}

#[test]
fn a_name_gives_one_blank_node_in_each_solution() {
    let nodes = "{ VALUES ?x { 'a' 'b' } BIND(BNODE('a') AS ?p) BIND(BNODE(?x) AS ?q) }";
    assert_eq!(answer("", &format!("SELECT ?x {{ {nodes} FILTER(?p = ?q) }}")), "a;");
    assert_eq!(answer("", &format!("SELECT (COUNT(DISTINCT ?p) AS ?n) {nodes}")), "2;");
}

#[test]
fn aggregates_are_exact_and_an_error_leaves_them_unbound() {
    let data = ":a :p 0.1, 0.2 ; :q 1 . :b :p 0.1, 'x' . :c :p 9223372036854775807, 1 .";
    let all = "SELECT (SUM(?o) AS ?sum) (AVG(?o) AS ?avg) (MAX(?o) AS ?max) { ?s :p ?o } GROUP BY ?s ORDER BY ?s";
    assert_eq!(answer(data, all), "0.3,0.15,0.2;,,x;,4611686018427387904,9223372036854775807;");
    let distinct = "SELECT (SUM(DISTINCT ?o) AS ?sum) (GROUP_CONCAT(DISTINCT ?o; SEPARATOR='/') AS ?all) (COUNT(DISTINCT *) AS ?n) \
                    { [] :p ?o FILTER(?o < 1) }";
    assert_eq!(answer(data, distinct), "0.3,0.1/0.2,2;");
    assert_eq!(
        answer(data, "SELECT (SUM(?o) AS ?s) (MIN(?o) AS ?m) (COUNT(*) AS ?n) { ?x :none ?o }"),
        "0,,0;"
    );
}

#[test]
fn what_is_not_supported_is_refused_by_name_and_mistakes_by_place() {
    let project = Project::empty()
        .file("d.nt", "")
        .file("t.csv", "a\n")
        .file("one/r.rq", "SELECT * {}")
        .file("two/r.rq", "SELECT * {}");
    let deep = format!("SELECT * {}{}", "{".repeat(5000), "}".repeat(5000));
    let long = format!("SELECT * {{ FILTER(1{}) }}", "+1".repeat(100_000));
    for (query, expected) in [
        ("SELECT * { FILTER EXISTS { GRAPH ?g {} } }", "GRAPH is not supported"),
        ("SELECT * FROM <e:g> {}", "FROM is not supported"),
        ("SELECT * { SERVICE <e:s> {} }", "SERVICE is not supported"),
        ("DESCRIBE <e:a>", "DESCRIBE is not supported"),
        ("CLEAR ALL", "SPARQL Update is not supported"),
        ("ASK { FILTER(<e:f>(1)) }", "the function <e:f> is not supported"),
        ("SELECT * {\n ?a x:p ?b }", "q.rq: not valid SPARQL at line 2"),
        (&deep, "limit of 50 levels of brackets"),
        (&long, "limit of 500 levels of operators"),
    ] {
        std::fs::write(project.path("q.rq"), query).unwrap();
        let refused = project.run(&["sparql", "d.nt", "q.rq"]);
        assert_eq!((refused.code, refused.stdout.as_str()), (Some(2), ""), "{}", refused.stderr);
        has(&refused.stderr, &[expected, "help:"]);
    }
    has(
        &project.run(&["check", "d.nt", "one", "two", "--out", "o"]).stderr,
        &["two rules are named `r`"],
    );
    has(&project.run(&["sparql", "t.csv", "one/r.rq"]).stderr, &["t.csv is not RDF"]);
    has(&project.run(&["sparql", "e.nt", "one/r.rq"]).stderr, &["there is no file e.nt"]);
}
