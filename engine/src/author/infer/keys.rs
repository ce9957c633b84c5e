//! Finds the columns that tell a table's rows apart.

use std::collections::HashSet;

use table2graph_mappings::draft::Table;

use super::counts::Count;
use super::names::{Likeness, Name};
use super::profile::{Kind, Profile};
use crate::common::output::counted;

/// How many of each kind of candidate are counted exactly.
const MAX_SINGLES: usize = 4;
const MAX_PAIRS: usize = 6;
const MAX_PAIRED_COLUMNS: usize = 8;

/// The keys that the profile allows, the likeliest first. Many columns are unique by chance, so
/// one that looks like an identifier comes first, then a pair with one, and then other text.
pub(super) fn candidates(table: &Table, profile: &Profile) -> Vec<Vec<usize>> {
    let rank = |column: usize| {
        let name = Name::new(&table.columns[column].name);
        match (name.is_id, column) {
            (true, _) if name.is_bare() || name.likeness(&table.name, None) == Likeness::Same => 0,
            (true, 0) => 1,
            (true, _) => 2,
            (false, 0) => 3,
            (false, _) => 4,
        }
    };
    let is_complete = |&column: &usize| {
        profile.columns[column].values == profile.rows
            && profile.columns[column].kind() != Kind::Other
    };
    let mut columns: Vec<(usize, usize)> =
        (0..table.columns.len()).filter(is_complete).map(|column| (rank(column), column)).collect();
    columns.sort();
    let unique = || columns.iter().filter(|each| !profile.columns[each.1].sketch.has_repeat);
    let likely = unique().filter(|each| each.0 < 4).take(MAX_SINGLES);
    let others = unique()
        .filter(|each| each.0 == 4 && profile.columns[each.1].kind() == Kind::Text)
        .take(MAX_SINGLES);

    let repeating = columns.iter().filter(|each| profile.columns[each.1].sketch.has_repeat);
    let parts: Vec<_> = repeating
        .filter(|each| !profile.columns[each.1].sample.is_empty())
        .take(MAX_PAIRED_COLUMNS)
        .collect();
    let mut pairs: Vec<_> = (0..parts.len())
        .flat_map(|second| (0..second).map(move |first| (first, second)))
        .map(|(a, b)| (parts[a], parts[b]))
        .collect();
    // Two columns that are side by side at the start were probably put there as the key.
    pairs.retain(|(a, b)| b.0 < 3 || a.0 < 4 && a.1.max(b.1) < 3);
    pairs.retain(|(a, b)| {
        let mut seen = HashSet::new();
        profile.columns[a.1]
            .sample
            .iter()
            .zip(&profile.columns[b.1].sample)
            .all(|pair| seen.insert(pair))
    });
    let pairs = pairs.iter().take(MAX_PAIRS).map(|(a, b)| vec![a.1.min(b.1), a.1.max(b.1)]);
    likely.map(|each| vec![each.1]).chain(pairs).chain(others.map(|each| vec![each.1])).collect()
}

/// Takes the first candidate that is unique in all the rows.
pub(super) fn choose(
    table: &mut Table,
    rows: u64,
    candidates: &[Vec<usize>],
    count: impl Fn(&[usize]) -> Count,
) {
    let all = counted(rows, "row");
    let note = match candidates.iter().find(|key| count(key).is_key()) {
        Some(key) => {
            table.key = key.clone();
            format!("{} is unique and never null in its {all}.", table.listed(key))
        }
        None => format!("No key was found in its {all}, so each row stays apart."),
    };
    table.notes.insert(0, note);
}
