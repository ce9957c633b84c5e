//! Divides pairs by their patterns of agreement, as the start of the mixture.

use std::collections::BTreeMap;

use super::mixture::{CLASSES, Cell};
use crate::evidence::Level;

/// So many classes start as the pairs that differ in just one column.
const SINGLE_DIFFERENCES: usize = 8;
/// Only the commonest patterns can become seeds.
const MAX_PATTERNS: usize = 2000;

/// For each column, its closeness in thirds, if it has values.
type Pattern = Vec<Option<u8>>;

/// Each pair's class. `weights` say how much each column counts.
pub(crate) fn seeds(rows: &[&[Cell]], weights: &[f64]) -> Vec<u8> {
    let pattern_of = |row: &[Cell]| -> Pattern {
        let thirds = |cell: &Cell| (cell.level.closeness() * 3.0).round() as u8;
        row.iter().map(|cell| Some(thirds(cell)).filter(|_| cell.level != Level::Missing)).collect()
    };
    let mut patterns = BTreeMap::<Pattern, Vec<usize>>::new();
    for (index, row) in rows.iter().enumerate() {
        patterns.entry(pattern_of(row)).or_default().push(index);
    }
    let distance = |pattern: &Pattern, centre: &[f64]| -> f64 {
        let columns = pattern.iter().zip(centre).zip(weights);
        columns
            .filter_map(|((own, centre), weight)| {
                Some(weight * (f64::from((*own)?) - centre).powi(2))
            })
            .sum()
    };
    let mut heaviest = Vec::from_iter(0..weights.len());
    heaviest.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    let all_but = |other: Option<usize>| {
        Vec::from_iter((0..weights.len()).map(|own| if Some(own) == other { 0.0 } else { 3.0 }))
    };
    let mut centres = vec![all_but(None)];
    centres.extend(heaviest.into_iter().take(SINGLE_DIFFERENCES).map(Some).map(all_but));

    let mut common =
        Vec::from_iter(patterns.iter().map(|(pattern, rows)| (pattern, rows.len() as f64)));
    common.sort_by(|a, b| b.1.total_cmp(&a.1));
    common.truncate(MAX_PATTERNS);
    let nearest = |pattern: &Pattern, centres: &[Vec<f64>]| {
        let distances = centres.iter().map(|centre| distance(pattern, centre)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0))
    };
    while centres.len() < CLASSES {
        // Strangers need no class, so a pattern counts by how much it agrees.
        let need = |&(pattern, count): &(&Pattern, f64)| {
            let agreement = distance(pattern, &vec![0.0; weights.len()]);
            count.sqrt() * agreement * nearest(pattern, &centres).1
        };
        let needs = common.iter().map(|each| (each.0, need(each)));
        let Some((pattern, _)) =
            needs.filter(|each| each.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        centres.push(pattern.iter().map(|own| own.map_or(1.5, f64::from)).collect());
    }
    let mut seeds = vec![0; rows.len()];
    for (pattern, own) in &patterns {
        let class = nearest(pattern, &centres).0 as u8;
        own.iter().for_each(|&row| seeds[row] = class);
    }
    seeds
}
