//! Rows whose keys repeat are merged during the scan. The graph is the same as if they were not.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use table2graph_engine::{Build, Explain};

use crate::support::*;

const ROWS: usize = 60_000;

/// How many merges take states, and the bytes that all of them staged.
fn combined(build: Build<'_>) -> (usize, usize) {
    let mut options = Explain::default();
    (options.physical, options.analyze) = (true, true);
    let plan = build.explain(&options).unwrap();
    let staged = regex::Regex::new(r"(\d+) bytes staged").unwrap();
    let bytes = staged.captures_iter(&plan).map(|found| found[1].parse::<usize>().unwrap());
    (plan.matches(" states, aggregates").count(), bytes.sum())
}

fn merges(label: &str, rules: &[(&str, &str)]) -> String {
    rules
        .iter()
        .map(|(name, rule)| format!(r#"<Merge label="{label}" property="{name}" rule="{rule}"/>"#))
        .collect()
}

#[test]
fn every_rule_gives_its_result_and_disagreements_are_counted() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut csv = String::from("a,b,n,big\n");
    let mut groups = BTreeMap::<(u32, u32), Vec<i64>>::new();
    for _ in 0..ROWS {
        let (a, b) = (rng.random_range(10..40), rng.random_range(10..20));
        // Some edges have no value, some agree on one, and some disagree in a few rows.
        let n = (a > 11 && rng.random_bool(0.6))
            .then(|| if rng.random_bool(0.01) { rng.random_range(-9..9) } else { 3 });
        groups.entry((a, b)).or_default().extend(n);
        let text = |scale: i64| n.map_or(String::new(), |n| (n * scale).to_string());
        csv += &format!("{a},{b},{},{}\n", text(1), text(1 << 59));
    }
    let rules = [
        ("l", "last"),
        ("lo", "min"),
        ("hi", "max"),
        ("c", "count"),
        ("s", "sum"),
        ("w", "sum"),
        ("q", "sum"),
        ("e", "set"),
    ];
    let properties =
        "n AS f, 'x' || n AS l, n AS lo, n AS hi, n AS c, n AS s, big AS w, n / 4.0e0 AS q, n AS e";
    let mapping = edge("E", ("N", "a"), ("N", "b")).with(properties).dangling("create");
    let types = [("n", "int"), ("big", "decimal(30,0)")];
    // Compressed, it is one split, so that a cluster's task has enough rows to combine.
    let project = Project::over(gzip(&csv), "", &types, &[&merges("E", &rules), &mapping]);
    let built = project.build();

    let row = |((a, b), values): (&(u32, u32), &Vec<i64>)| {
        let (Some(first), Some(last)) = (values.first(), values.last()) else {
            return format!("{a},{b},,,,,0,,,,\n");
        };
        let distinct = BTreeSet::from_iter(values);
        let (least, greatest) = (distinct.first().unwrap(), distinct.last().unwrap());
        let sum: i64 = values.iter().sum();
        let wide = i128::from(sum) << 59;
        format!(
            "{a},{b},{first},x{last},{least},{greatest},{},{sum},{wide},{sum},{}\n",
            values.len(),
            distinct.len()
        )
    };
    let query = "SELECT x.a, y.a AS b, f, l, lo, hi, c, s, w, CAST(q * 4 AS bigint) AS q, array_length(e) AS e
        FROM E JOIN N x ON x._uri = _from JOIN N y ON y._uri = _to ORDER BY 1, 2";
    let expected: String = groups.iter().map(row).collect();
    assert_eq!(csv_of(&project.graph(), query), format!("a,b,f,l,lo,hi,c,s,w,q,e\n{expected}"));
    let disagreeing =
        groups.values().filter(|values| values.iter().any(|value| *value != values[0])).count();
    assert_eq!(
        built.reported("E", "disagreements"),
        &serde_json::json!({"f": disagreeing, "l": disagreeing})
    );
    assert_eq!(built.reported("E", "components"), ROWS);
    assert_eq!(built.reported("N", "created"), 30);
    for build in [project.builder().threads(1), project.builder().cluster(SHARED.url())] {
        assert_eq!(combined(build).0, 2);
    }
}

#[test]
fn keys_of_every_type_group_as_their_uris_do() {
    let keys = [
        ("Whole", "n % 7 AS k", 7),
        ("Day", "DATE '2020-01-01' + CAST(n % 5 AS int) AS k", 5),
        ("Zeros", "(n % 3 - 1) * 0.0e0 AS k", 1),
        ("Flag", "n % 2 = 0 AS k", 2),
        ("Price", "CAST(n % 4 AS decimal(20,2)) AS k", 4),
        ("Lengths", "repeat('a', n % 40) AS k", 40),
        ("Tails", "'one prefix of more than 16 bytes ' || (n % 9) AS k", 9),
        ("Nulls", "nullif(n % 3, 0) AS k, nullif(repeat('a', n % 3), 'a') AS j, n % 2 AS i", 6),
        ("Constant", "'all' AS k", 1),
        ("Items", "unnest([n % 2, 2]) AS k", 3),
    ];
    let mappings: String = keys
        .iter()
        .map(|(label, key, _)| node(label, key).with("n AS total").to_string())
        .collect();
    let csv: String = (0..ROWS).map(|row| format!("{row}\n")).collect();
    let project = Project::over(
        format!("n\n{csv}"),
        "",
        &[("n", "int")],
        &[&keys.map(|key| merges(key.0, &[("total", "sum")])).concat(), &mappings],
    );
    project.build_with(project.builder().threads(1)).unwrap();
    for (label, _, count) in keys {
        let total = ROWS * (ROWS - 1) / 2 * if label == "Items" { 2 } else { 1 };
        let query = format!("SELECT count(*) AS n, sum(total) AS s FROM {label}");
        assert_eq!(csv_of(&project.graph(), &query), format!("n,s\n{count},{total}\n"), "{label}");
    }
    assert_eq!(combined(project.builder().threads(1)).0, keys.len());
}

#[test]
fn parquet_s_dictionaries_give_the_graph_that_its_text_does() {
    let text =
        |row: usize, count: usize| (row % 11 != 3).then(|| format!("k{}", row * row % count));
    let column = |count| -> ArrayRef {
        std::sync::Arc::new(StringArray::from_iter((0..ROWS).map(|row| text(row + count, count))))
    };
    let numbers = std::sync::Arc::new(Int64Array::from_iter_values(0..ROWS as i64));
    let batch = RecordBatch::try_from_iter([("a", column(101)), ("b", column(13)), ("n", numbers)])
        .unwrap();
    let settings = WriterProperties::builder().set_max_row_group_row_count(Some(17_000)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(settings)).unwrap();
    writer.write(&batch).unwrap();
    let field = |row: usize, count: usize| text(row + count, count).unwrap_or_default();
    let csv: String =
        (0..ROWS).map(|row| format!("{},{},{row}\n", field(row, 101), field(row, 13))).collect();

    let pairs = node("Pair", "a, b").with("n, upper(a) AS u").when("b IS NULL OR b <> 'k1'");
    let edges = edge("E", ("N", "a"), ("N", "b")).with("n").dangling("create");
    let source = r#"<Source name="t" path="t.parquet"><Column name="n" type="int"/></Source>"#;
    let project = Project::new(&[&source, &pairs, &edges])
        .file("t.parquet", writer.into_inner().unwrap())
        .file("t.csv", format!("a,b,n\n{csv}"));
    let from_text = project.builder().source("t", project.path("t.csv")).memory_limit(1);
    assert_eq!(project.build(), project.build_with(from_text).unwrap());
    assert_eq!(combined(project.builder().threads(1)).0, 3);
}

#[test]
fn what_is_staged_follows_the_keys_and_not_the_rows() {
    let staged = |rows: usize, key: fn(usize) -> usize| {
        let csv: String = (0..rows).map(|row| format!("{}\n", key(row))).collect();
        let project = Project::over(
            format!("k\n{csv}"),
            "",
            &[],
            &[&merges("N", &[("c", "count")]), &node("N", "k").with("1 AS c")],
        );
        project.build_with(project.builder().threads(1)).unwrap();
        let distinct = BTreeSet::from_iter((0..rows).map(key)).len();
        assert_eq!(
            csv_of(&project.graph(), "SELECT count(*) AS n, sum(c) AS c FROM N"),
            format!("n,c\n{distinct},{rows}\n")
        );
        combined(project.builder().threads(1))
    };
    assert_eq!(staged(ROWS, |row| row).0, 0);
    assert!(staged(4 * ROWS, |row| row % 100).1 < 2 * staged(ROWS, |row| row % 100).1);
    // The first repeat comes late, or the repeats end.
    assert_eq!(staged(2 * ROWS, |row| row % 30_000).0, 1);
    assert_eq!(staged(2 * ROWS, |row| if row < 30_000 { row % 10 } else { row }).0, 1);
}

#[test]
fn threads_that_run_out_of_memory_share_a_combiner_and_lose_nothing() {
    let rows = 6 * ROWS;
    let csv: String = (0..rows).map(|row| format!("{}\n", row * 7919 % 6000)).collect();
    let project = Project::over(
        format!("k\n{csv}"),
        "",
        &[],
        &[&merges("N", &[("c", "count")]), &node("N", "k").with("1 AS c")],
    );
    // The keys take about 0.5 MB, and a thread's combiner may take 7/16 of its share of the limit.
    for (threads, limit) in [(2, 1_400_000), (3, 2_000_000), (5, 1_000_000)] {
        project.build_with(project.builder().threads(threads).memory_limit(limit)).unwrap();
        let counts = csv_of(&project.graph(), "SELECT c, count(*) AS n FROM N GROUP BY c");
        assert_eq!(counts, "c,n\n60,6000\n");
    }
}

#[test]
fn a_bad_row_adds_nothing_to_a_group() {
    let csv: String =
        (0..ROWS).map(|row| format!("{},{}\n", row % 2, usize::from(row != 50_000))).collect();
    let mappings = [node("N", "k").with("1 AS s"), node("M", "k").with("1 / d AS s")];
    let parts: [&dyn std::fmt::Display; 3] = [
        &["N", "M"].map(|label| merges(label, &[("s", "sum")])).concat(),
        &mappings[0],
        &mappings[1],
    ];
    let built =
        Project::over(gzip(&format!("k,d\n{csv}")), r#"on_error="skip""#, &[("d", "int")], &parts)
            .build();
    built.is(r#"
        ["N","0"] {"k":"0","s":29999}
        ["N","1"] {"k":"1","s":30000}
        ["M","0"] {"k":"0","s":29999}
        ["M","1"] {"k":"1","s":30000}
    "#);
    has(&built.rejects, &["t.csv,50002,"]);
}
