//! Dangling edges in; a warning out, if many of their keys are only spelled differently from the nodes'.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::parquet::arrow::ProjectionMask;
use table2graph_planner::Label;
use table2graph_udfs::{BadValue, canonical_text};

use crate::common::failure::Result;
use crate::common::parquet::WrittenFile;
use crate::exec::operators::TextSample;

/// The search is a hint, so it looks at no more than this.
const MAX_NODES: usize = 20_000_000;
/// "Many" is at least one in so many of the distinct dangling keys.
const MAX_KEYS_PER_MISS: usize = 5;

type Key = Vec<Option<String>>;

/// A way in which spellings differ: its name, how to undo it, and the remedy.
type Difference = (&'static str, fn(&str) -> String, &'static str);

const DIFFERENCES: [Difference; 4] = [
    (
        "spaces",
        |text| text.split_whitespace().collect::<Vec<_>>().join(" "),
        "use trim(…) in both keys, or give the sources trim=\"true\"",
    ),
    ("case", str::to_lowercase, "use lower(…) in both keys"),
    (
        "a trailing `.0`",
        |text| {
            text.split_once('.')
                .filter(|(whole, zeros)| is_digits(whole) && zeros.bytes().all(|zero| zero == b'0'))
                .map_or(text, |split| split.0)
                .to_owned()
        },
        "declare both columns as int",
    ),
    (
        "leading zeros",
        |text| {
            if is_digits(text) {
                format!("{:0>1}", text.trim_start_matches('0'))
            } else {
                text.to_owned()
            }
        },
        "declare both columns as int",
    ),
];

fn is_digits(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit())
}

/// A key without any of the differences, or without all but one.
fn plain(key: &Key, but: Option<usize>) -> Key {
    let undo = |text: &String| {
        (0..DIFFERENCES.len())
            .filter(|&each| Some(each) != but)
            .fold(text.clone(), |text, each| DIFFERENCES[each].1(&text))
    };
    key.iter().map(|value| value.as_ref().map(undo)).collect()
}

/// Looks at some `missing` keys of an edge label's end, whose `nodes` have the `label`. A composite key
/// is a JSON array.
pub(super) fn warning(
    edge: &str,
    label: &Label,
    missing: &TextSample,
    nodes: &[WrittenFile],
) -> Result<Option<String>> {
    let key = |text: &str| match label.key.len() {
        1 => Some(vec![Some(text.to_owned())]),
        _ => serde_json::from_str(text).ok(),
    };
    let dangling: BTreeSet<Key> = missing.texts().filter_map(key).collect();
    if dangling.is_empty() {
        return Ok(None);
    }
    let mut sought: HashMap<Key, Vec<&Key>> = HashMap::new();
    dangling.iter().for_each(|key| sought.entry(plain(key, None)).or_default().push(key));

    let names = label.key.iter().map(|key| key.0.as_str()).collect::<Vec<_>>();
    let mut misses = BTreeMap::<&Key, Key>::new();
    each_batch(nodes, &names, MAX_NODES, |batch| {
        let columns = batch
            .columns()
            .iter()
            .map(|column| canonical_text(column))
            .collect::<Result<Vec<_>, _>>()?;
        for row in 0..batch.num_rows() {
            let key: Key = columns
                .iter()
                .map(|column| column.is_valid(row).then(|| column.value(row).to_owned()))
                .collect();
            for &dangler in sought.get(&plain(&key, None)).into_iter().flatten() {
                let least = misses.entry(dangler).or_insert_with(|| key.clone());
                *least = key.clone().min(std::mem::take(least));
            }
        }
        Ok(())
    })?;
    let Some((dangler, node)) =
        misses.first_key_value().filter(|_| misses.len() * MAX_KEYS_PER_MISS >= dangling.len())
    else {
        return Ok(None);
    };
    let matters = |&each: &usize| {
        misses.iter().any(|(dangler, node)| plain(dangler, Some(each)) != plain(node, Some(each)))
    };
    let (causes, mut remedies): (Vec<_>, Vec<_>) = (0..DIFFERENCES.len())
        .filter(matters)
        .map(|each| (DIFFERENCES[each].0, DIFFERENCES[each].2))
        .unzip();
    remedies.dedup();
    let shown = |key: &Key| {
        BadValue::quote(
            &key.iter()
                .map(|value| value.as_deref().unwrap_or("null"))
                .collect::<Vec<_>>()
                .join(", "),
        )
    };
    Ok(Some(format!(
        "{} of {} dangling keys of `{edge}` would match a `{}` but for {}, as {} would {}; {}",
        misses.len(),
        dangling.len(),
        label.name,
        causes.join(" or "),
        shown(dangler),
        shown(node),
        remedies.join("; ")
    )))
}

/// Visits some columns of about the first `rows` rows.
fn each_batch(
    files: &[WrittenFile],
    columns: &[&str],
    mut rows: usize,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    for file in files {
        let builder = file.reader()?;
        let roots = columns.iter().filter_map(|name| builder.schema().index_of(name).ok());
        let mask = ProjectionMask::roots(builder.parquet_schema(), roots);
        let reader = builder.with_projection(mask).with_limit(rows).build();
        for batch in reader.map_err(file.unreadable())? {
            let batch = batch?;
            rows -= batch.num_rows();
            visit(batch)?;
        }
    }
    Ok(())
}
