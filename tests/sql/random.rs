//! Random queries give the same rows on one machine, on a cluster and in DuckDB.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;
use table2graph_engine::{Error, Query, RowFormat};

use super::generator::{Generator, LARGE_TABLES};
use crate::support::*;

/// Each large table is several files, and so several partitions. The wide ones are also too large
/// to be shared by a join's tasks, for a column that no query reads.
fn tables() -> Project {
    let mut project = Project::empty();
    let mut parts = String::new();
    let random = &mut StdRng::seed_from_u64(0);
    for table in LARGE_TABLES.into_iter().chain(["Few"]) {
        let mut csv = "id,a,b,s,padding\n".to_owned();
        for id in 0..if table == "Few" { 6 } else { 400 } {
            let values = [
                random.random_range(0..250).to_string(),
                random.random_range(0..6).to_string(),
                ["a", "ab", "b", "x", "é"].choose(random).unwrap().to_string(),
            ];
            let values =
                values.map(|value| if random.random_ratio(1, 12) { "".into() } else { value });
            let padding = Alphanumeric
                .sample_string(random, if table.starts_with("Wide") { 20_000 } else { 1500 });
            csv += &format!("{id},{},{padding}\n", values.join(","));
        }
        let columns = r#"<Column name="a" type="int"/><Column name="b" type="int"/>"#;
        parts += &format!(r#"<Source name="{table}" path="{table}.csv">{columns}</Source>"#);
        parts += &node(table, "id").of(table).with("a, b, s, padding").to_string();
        project = project.file(&format!("{table}.csv"), csv);
    }
    let project = project.file("m.xml", format!(r#"<Mappings version="1">{parts}</Mappings>"#));
    project.builder().cluster(SHARED.url()).run(project.path("graph")).unwrap();
    for table in LARGE_TABLES {
        assert!(project.files_in(&format!("graph/nodes/{table}")).len() > 1, "{table}");
    }
    project
}

fn rows(query: Query<'_>) -> Result<Vec<String>, Error> {
    let mut csv = Vec::new();
    query.write(RowFormat::Csv, &mut csv)?;
    let mut rows: Vec<_> =
        String::from_utf8(csv).unwrap().lines().skip(1).map(Into::into).collect();
    rows.sort();
    Ok(rows)
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn random_queries_agree_locally_on_a_cluster_and_with_duckdb() {
    let mut python = python();
    let project = tables();
    let graph = project.graph();
    python.arg(repository().join("tests/sql/answers.py")).args(LARGE_TABLES).arg("Few");
    python.current_dir(project.path("")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut duckdb = python.spawn().unwrap();
    let mut answers = BufReader::new(duckdb.stdout.take().unwrap()).lines();

    let seeds = seeds(60);
    let count = seeds.clone().count();
    let mut refusals = [0; 3];
    let mut differences = 0;
    for seed in seeds {
        let query = Generator::query(seed);
        writeln!(duckdb.stdin.as_ref().unwrap(), "{query}").unwrap();
        let local = rows(graph.sql(&query).threads(1 + seed as usize % 4));
        let cluster = rows(graph.sql(&query).cluster(SHARED.url()));
        let answer = answers.next().unwrap().unwrap();
        let Ok(mut expected) = serde_json::from_str::<Vec<String>>(&answer) else {
            println!("seed {seed} was refused by DuckDB: {answer}");
            refusals[2] += 1;
            continue;
        };
        expected.sort();
        for (index, (place, found)) in
            [("locally", local), ("on a cluster", cluster)].into_iter().enumerate()
        {
            let fault = match found {
                Ok(found) if found == expected => continue,
                Err(Error::Usage(reason)) => {
                    println!("seed {seed} was refused {place}: {reason}\n  {query}");
                    refusals[index] += 1;
                    continue;
                }
                Ok(found) => format!(
                    "{} rows for {}, first {:?}",
                    found.len(),
                    expected.len(),
                    found.iter().zip(&expected).find(|(found, expected)| found != expected)
                ),
                Err(error) => error.to_string(),
            };
            println!("seed {seed} differs {place}: {fault}\n  {query}");
            differences += 1;
        }
    }
    assert!(duckdb.wait().unwrap().success());
    println!("{count} queries; refused locally, on a cluster and by DuckDB: {refusals:?}");
    assert_eq!(differences, 0);
    assert!(refusals.iter().all(|refused| refused * 10 <= count));
}
