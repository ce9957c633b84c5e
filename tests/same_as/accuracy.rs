//! Pairwise accuracy, with one mapping for all data: on generated people, and on sets that their publishers labelled.

use std::collections::HashMap;
use std::path::Path;

use crate::support::*;

struct Scores {
    precision: f64,
    f1: f64,
    /// How many records each entity has.
    sizes: Vec<usize>,
}

/// A folder has `a.csv`, `matches.csv` and perhaps `b.csv`. An id starts with its table's letter.
fn project(data: &Path) -> Project {
    let sides = Vec::from_iter(
        ["a", "b"].into_iter().filter(|side| data.join(format!("{side}.csv")).exists()),
    );
    let (mut parts, mut records) = (String::new(), String::new());
    for side in &sides {
        let path = data.join(format!("{side}.csv"));
        let header = csv::Reader::from_path(&path).unwrap().headers().unwrap().clone();
        let columns =
            Vec::from_iter(header.iter().skip(1).map(|name| format!("\"{name}\""))).join(", ");
        parts += &format!(
            r#"<Source name="{side}" path="{}"/>{}"#,
            path.display(),
            node(side, "id").with(&columns).of(side)
        );
        records += &format!(
            r#"<Records label="{side}" distinct="{}">{columns}</Records>"#,
            sides.len() > 1
        );
    }
    Project::new(&[&parts, &format!(r#"<SameAs entity="E" label="OF">{records}</SameAs>"#)])
}

fn scores(data: &Path) -> Scores {
    let project = project(data);
    project.counts();
    let is_linked = data.join("b.csv").exists();
    let records =
        if is_linked { "(SELECT _uri, id FROM a UNION ALL SELECT _uri, id FROM b)" } else { "a" };
    let rows = csv_of(
        &project.graph(),
        &format!(r#"SELECT id, _to FROM {records} r JOIN "OF" ON _from = r._uri"#),
    );
    let entities: HashMap<&str, &str> =
        rows.lines().skip(1).map(|line| line.split_once(',').unwrap()).collect();
    let mut sizes = HashMap::<&str, usize>::new();
    entities.values().for_each(|entity| *sizes.entry(entity).or_default() += 1);
    let found: usize = sizes.values().map(|size| size * (size - 1) / 2).sum();
    let truth = std::fs::read_to_string(data.join("matches.csv")).unwrap();
    let truth = Vec::from_iter(truth.lines().skip(1).map(|line| line.split_once(',').unwrap()));
    let right = truth.iter().filter(|(a, b)| entities[a] == entities[b]).count() as f64;
    Scores {
        precision: right / found as f64,
        f1: 2.0 * right / (found + truth.len()) as f64,
        sizes: sizes.into_values().collect(),
    }
}

fn people(arguments: &[&str]) -> Project {
    let folder = Project::empty();
    finish(
        python()
            .arg(repository().join("benches/matching/people.py"))
            .args(arguments)
            .arg(folder.path(".")),
    )
    .ok();
    folder
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn generated_people_are_deduplicated_and_linked() {
    for arguments in [&["8000"][..], &["--link", "8000"]] {
        let Scores { f1, .. } = scores(&people(arguments).path("."));
        assert!(f1 >= 0.95, "{arguments:?}: {f1}");
    }
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn relatives_are_not_joined_where_duplicates_are_rare_or_absent() {
    let Scores { precision, f1, .. } = scores(&people(&["--duplicates=0.01", "20000"]).path("."));
    assert!(precision >= 0.9 && f1 >= 0.75, "{precision}, {f1}");
    for arguments in [&["--duplicates=0", "8000"][..], &["--duplicates=0", "--link", "8000"]] {
        let joined: usize =
            scores(&people(arguments).path(".")).sizes.into_iter().filter(|&size| size > 1).sum();
        assert!(joined < 8, "{arguments:?}: {joined}");
    }
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn threads_spilling_a_cluster_and_the_order_of_rows_change_nothing() {
    let data = people(&["--group=200", "2500"]);
    let project = project(&data.path("."));
    let mapping = std::fs::read_to_string(project.path("m.xml")).unwrap();
    project.write("m.xml", mapping.replace("label=\"OF\"", r#"label="OF" pairs="MAYBE""#));
    let built = project.build();
    let rows = std::fs::read_to_string(data.path("a.csv")).unwrap();
    let mut rows = Vec::from_iter(rows.lines());
    rows[1..].reverse();
    data.write("a.csv", rows.join("\n"));
    assert_eq!(project.build_with(project.builder()).unwrap(), built);
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs public data")]
fn the_public_sets_are_resolved_about_as_well_as_by_splink_at_its_best() {
    // Splink's F1, with a model written for each set and the best threshold in hindsight.
    let sets = [
        ("febrl3", 1.0),
        ("febrl4", 1.0),
        ("historical", 0.839),
        ("fodors-zagats", 0.978),
        ("chicago-sites", 0.912),
        ("dblp-acm", 0.991),
        ("cora", 0.869),
        ("abt-buy", 0.878),
    ];
    let found = sets.map(|(name, splink)| {
        let Scores { f1, .. } = scores(&public_data("matching").join(name));
        assert!(f1 >= splink - 0.02, "{name}: {f1}");
        f1
    });
    assert!(found.iter().sum::<f64>() / 8.0 >= 0.95, "{found:?}");
}
