//! The engine against a naive implementation of the rules, on random tables and mappings.

pub mod case;
mod naive;

use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::support::{SHARED, csv_of};

#[test]
fn the_engine_equals_the_naive_implementation_at_1_2_and_7_partitions_and_spilled_or_on_a_cluster()
{
    let rounds = std::env::var("TABLE2GRAPH_ROUNDS").map_or(40, |rounds| rounds.parse().unwrap());
    let mut edges = 0;
    let mut rejects = 0;
    let mut failures = 0;
    for seed in 0..rounds {
        let case = case::Case::random(&mut StdRng::seed_from_u64(seed));
        let project = case.project();
        let expected = naive::build(&case);
        let context =
            || format!("seed {seed}\n{}", std::fs::read_to_string(project.path("m.xml")).unwrap());
        let on = |threads| project.builder().threads(threads);
        let other = if seed % 4 == 0 { on(2).cluster(SHARED.url()) } else { on(2).memory_limit(1) };
        for build in [on(1), on(2), on(7), other] {
            match (project.build_with(build), &expected) {
                (Ok(built), Some(expected)) => {
                    assert_eq!(built.lines, expected.lines, "{}", context());
                    assert_eq!(built.stats["report"]["labels"], expected.report, "{}", context());
                    let found = csv_of(
                        &project.graph(),
                        "SELECT source, line, label FROM rejects ORDER BY 1, 2, 3",
                    );
                    assert_eq!(
                        found.lines().skip(1).collect::<Vec<_>>(),
                        expected.rejects,
                        "{}",
                        context()
                    );
                    edges += built.stats["edges"].as_u64().unwrap();
                    rejects += expected.rejects.len();
                }
                (Err(table2graph_engine::Error::Data(_)), None) => failures += 1,
                (found, _) => {
                    panic!("{found:?} where success is {}\n{}", expected.is_some(), context())
                }
            }
        }
    }
    assert!(
        edges > 500 && rejects > 100 && failures > 0,
        "the cases are too tame: {edges} {rejects} {failures}"
    );
}
