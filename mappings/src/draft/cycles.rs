//! Names the cycles among foreign keys, which other converters must order their loading around.

use std::collections::{BTreeSet, VecDeque};

use super::Schema;
use super::shape::Graph;

const MAX_NAMED: usize = 50;

/// A comment for the shortest cycle through each foreign key that is on one.
pub(super) fn describe(schema: &Schema, graph: &Graph<'_>) -> Vec<String> {
    let targets = |table: usize| {
        schema.tables[table]
            .references
            .iter()
            .filter(|each| !each.is_doubtful)
            .map(|each| each.target)
    };
    let mut cycles = BTreeSet::new();
    for (start, next) in
        (0..schema.tables.len()).flat_map(|table| targets(table).map(move |next| (table, next)))
    {
        let mut came_from = vec![None; schema.tables.len()];
        let mut queue = VecDeque::from([next]);
        came_from[next] = Some(start);
        while let Some(table) = queue.pop_front() {
            for target in targets(table) {
                if came_from[target].is_none() {
                    came_from[target] = Some(table);
                    queue.push_back(target);
                }
            }
        }
        let back = std::iter::successors(came_from[start], |&table| {
            came_from[table].filter(|_| table != start)
        });
        let mut cycle: Vec<usize> = back.collect();
        cycle.reverse();
        let least = (0..cycle.len()).min_by_key(|&at| cycle[at]);
        cycle.rotate_left(least.unwrap_or(0));
        cycles.extend(least.map(|_| cycle));
    }
    let line = |cycle: &Vec<usize>| {
        let labels: Vec<_> = cycle
            .iter()
            .chain(&cycle[..1])
            .map(|&table| graph.shapes[table].label.as_str())
            .collect();
        format!("A cycle of foreign keys: {}.", labels.join(" → "))
    };
    let mut lines: Vec<String> = cycles.iter().take(MAX_NAMED).map(line).collect();
    if cycles.len() > MAX_NAMED {
        lines.push(format!("There are {} more cycles.", cycles.len() - MAX_NAMED));
    }
    lines.extend(
        (!cycles.is_empty()).then(|| {
            "Cycles need no load order, since a node's URI is a hash of its key.".to_owned()
        }),
    );
    lines
}
