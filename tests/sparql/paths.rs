//! Property paths.

use std::fmt::Write;

use rand::prelude::*;

use super::{PREFIXES, agreeing_rows, answer};
use crate::support::*;

const QUERIES: usize = 40;

fn path(random: &mut StdRng, depth: usize) -> String {
    let mut predicate = || *[":p", ":q", ":r"].choose(random).unwrap();
    let (one, other) = (predicate(), predicate());
    match random.random_range(0..if depth > 0 { 11 } else { 4 }) {
        0 | 1 => one.to_owned(),
        2 => format!("^{one}"),
        3 => [format!("!{one}"), format!("!({one}|^{other})")].choose(random).unwrap().clone(),
        4 => format!("^({})", path(random, depth - 1)),
        5 | 6 => format!("({})/({})", path(random, depth - 1), path(random, depth - 1)),
        7 => format!("({})|({})", path(random, depth - 1), path(random, depth - 1)),
        repeat => format!("({}){}", path(random, depth - 1), ["*", "+", "?"][repeat - 8]),
    }
}

fn query(random: &mut StdRng) -> String {
    let (one, other) = (path(random, 3), path(random, 2));
    match random.random_range(0..10) {
        0 | 1 => format!("* {{ ?a {one} ?b }}"),
        2 => format!("* {{ :n0 {one} ?b }}"),
        3 => format!("* {{ ?a {one} :n1 }}"),
        // pyoxigraph counts the ways between two ends that are both known in more than one manner.
        4 => format!("DISTINCT * {{ ?a {one} ?a }}"),
        5 => format!("DISTINCT * {{ ?a :p ?b . ?b {one} ?c . ?d {other} ?a }}"),
        6 => format!("DISTINCT * {{ VALUES ?a {{ :n0 :absent 1 }} ?a {one} ?b }}"),
        7 => format!("DISTINCT * {{ ?a :q ?b OPTIONAL {{ ?b {one} ?c }} }}"),
        8 => format!("* {{ ?a :r ?b FILTER NOT EXISTS {{ ?b {one} ?a }} }}"),
        _ => format!("DISTINCT * {{ ?a :q ?b . :n2 {one} :n3 MINUS {{ ?a {other} ?b }} }}"),
    }
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn random_paths_give_what_pyoxigraph_gives() {
    let rounds =
        std::env::var("TABLE2GRAPH_ROUNDS").map_or(2, |rounds| rounds.parse::<u64>().unwrap() / 10);
    for seed in 0..rounds {
        let mut random = StdRng::seed_from_u64(seed);
        let mut data = format!("{PREFIXES}:n0 :p :n1 . :n2 :q :n3 . :n4 :r 1 . :n5 :other :n6 .");
        for _ in 0..8 {
            let [subject, object] = [0; 2].map(|_| random.random_range(0..6));
            write!(
                data,
                ":n{subject} :{} :n{object} .",
                ["p", "q", "r"][random.random_range(0..3)]
            )
            .unwrap();
        }
        let mut project = Project::empty().file("data.ttl", data);
        for number in 0..QUERIES {
            let query = format!("{PREFIXES}SELECT {}", query(&mut random));
            project = project.file(&format!("rules/{number}.rq"), query);
        }
        assert!(agreeing_rows(&project, "data.ttl", "rules", &[]) > QUERIES, "{seed}");
    }
}

/// As section 18.4 of SPARQL 1.1 has it. pyoxigraph finds no empty path from such a term.
#[test]
fn the_empty_path_leads_from_a_term_of_the_pattern_even_if_the_data_lacks_it() {
    let data = ":a :p :b .";
    assert_eq!(answer(data, "SELECT ?o { :absent :p* ?o }"), "e:absent;");
    assert_eq!(answer(data, "SELECT ?s { ?s :p? 7 }"), "7;");
    assert_eq!(answer(data, "SELECT ?o { :absent :p+ ?o }"), "");
    assert_eq!(answer(data, "SELECT ?s { VALUES ?s { :absent :b } ?s :p? ?s }"), "e:b;");
}

#[test]
fn a_long_list_is_followed_locally_and_on_a_cluster() {
    let items: Vec<String> = (1..=5000).map(|item| item.to_string()).collect();
    let project =
        Project::empty().file("d.ttl", format!("{PREFIXES}:s :items ({}) .", items.join(" ")));
    let query = format!(
        "{PREFIXES}PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> \
         SELECT (SUM(?item) AS ?sum) {{ :s :items/rdf:rest*/rdf:first ?item }}"
    );
    for options in [&[][..], &["--cluster", SHARED.url()]] {
        let arguments = [&["sparql", "d.ttl", &query, "--format", "csv"], options].concat();
        assert_eq!(project.run(&arguments).ok(), format!("sum\n{}\n", 5000 * 5001 / 2));
    }
    let project = project.file("r.rq", query);
    has(&project.run(&["check", "d.ttl", "r.rq", "--explain"]).ok(), &["Transitive closure"]);
}
