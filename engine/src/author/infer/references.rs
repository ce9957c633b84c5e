//! Finds foreign keys: columns whose values lie among another's unique ones, and not by chance.
//!
//! Small whole numbers lie among the ids of any large table, so there a name must agree too. Text,
//! and numbers that are far apart, speak for themselves.

use table2graph_mappings::draft::{Reference, Schema};

use super::counts::{Columns, Counts};
use super::names::{Likeness, Name};
use super::profile::{ColumnProfile, Kind, Profile};
use crate::common::output::counted;

/// With a name that agrees, this share of a column's distinct values must be found.
const SURE_SHARE: f64 = 0.8;
const DOUBTFUL_SHARE: f64 = 0.4;
/// Without one, the values must be less likely than this to be found by chance.
const MAX_CHANCE: f64 = 1e-6;

pub(super) struct Guess {
    table: usize,
    reference: Reference,
    likeness: Likeness,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Doubtful,
    Sure,
}

impl Guess {
    pub fn own(&self) -> Columns {
        (self.table, self.reference.columns.clone())
    }

    pub fn target(&self) -> Columns {
        (self.reference.target, self.reference.target_columns.clone())
    }

    fn profiles<'a>(&self, profiles: &'a [Profile]) -> [&'a ColumnProfile; 2] {
        [self.own(), self.target()].map(|(table, columns)| &profiles[table].columns[columns[0]])
    }

    /// How likely so many distinct values are to be among the target's by chance.
    fn chance(&self, profiles: &[Profile], distinct: u64) -> f64 {
        let [own, target] = self.profiles(profiles);
        let each = match target.range {
            Some((least, most)) => {
                (target.values as f64 / (most as f64 - least as f64 + 1.0)).max(target.crowding)
            }
            None if own.mean_bytes() < 2.0 => 0.5,
            None => 0.005,
        };
        each.max(0.005).powf(distinct as f64)
    }

    /// The verdict if the target has `found` of the column's `distinct` values, and the reason.
    fn judge(
        &self,
        schema: &Schema,
        profiles: &[Profile],
        found: u64,
        distinct: u64,
    ) -> Option<(Verdict, &'static str)> {
        let [own, target] = self.profiles(profiles);
        let table = &schema.tables[self.table];
        let name = Name::new(&table.columns[self.reference.columns[0]].name);
        let share = found as f64 / distinct.max(1) as f64;
        let covered = found as f64 / target.values.max(1) as f64;
        let is_whole = found == distinct;
        let is_rare = self.chance(profiles, found) < MAX_CHANCE;
        let is_named = self.likeness >= Likeness::Near;
        let has_roots = own.values < profiles[self.table].rows;
        Some(match self.likeness {
            _ if found == 0 => return None,
            _ if self.reference.columns.len() > 1 => {
                is_whole.then_some((Verdict::Sure, "the names agree"))?
            }
            _ if is_named && share >= SURE_SHARE => (Verdict::Sure, "the names agree"),
            _ if is_named && share >= DOUBTFUL_SHARE => (Verdict::Doubtful, "the names agree"),
            _ if share >= 0.95 && is_rare => (Verdict::Sure, "chance cannot explain that"),
            _ if is_whole
                && self.table == self.reference.target
                && has_roots
                && name.names_a_parent() =>
            {
                (Verdict::Sure, "its name suggests a hierarchy")
            }
            Likeness::Hint if is_whole && covered >= 0.9 && found >= 3 => {
                (Verdict::Sure, "the names are alike")
            }
            _ if share >= SURE_SHARE && is_rare => {
                (Verdict::Doubtful, "chance cannot explain that")
            }
            _ if is_whole && found >= 2 && covered >= if name.is_id { 0.3 } else { 0.8 } => {
                (Verdict::Doubtful, "that may be chance")
            }
            _ => return None,
        })
    }
}

/// The foreign keys that the profiles allow, given each table's possible `keys`.
pub(super) fn candidates(
    schema: &Schema,
    profiles: &[Profile],
    keys: &[Vec<Vec<usize>>],
) -> Vec<Guess> {
    let names: Vec<Vec<Name>> = schema
        .tables
        .iter()
        .map(|table| table.columns.iter().map(|column| Name::new(&column.name)).collect())
        .collect();
    let mut guesses = Vec::new();
    for (target, keys) in keys.iter().enumerate() {
        // A foreign key may also refer to a unique column that is not the key.
        let is_unique = |column: &Vec<usize>| {
            !profiles[target].columns[column[0]].sketch.has_repeat && !keys.contains(column)
        };
        let others = (0..names[target].len()).map(|column| vec![column]).filter(is_unique);
        for target_columns in keys.iter().cloned().chain(others) {
            let is_key = keys.contains(&target_columns);
            let mut guess = |table: usize, columns: Vec<usize>, likeness: Likeness| {
                let reference = Reference {
                    columns,
                    target,
                    target_columns: target_columns.clone(),
                    ..Reference::default()
                };
                guesses.push(Guess { table, reference, likeness });
            };
            for (table, own) in names.iter().enumerate() {
                match target_columns[..] {
                    [key] => {
                        for column in
                            (0..own.len()).filter(|&column| (table, column) != (target, key))
                        {
                            let [a, b] =
                                [&profiles[table].columns[column], &profiles[target].columns[key]];
                            if may_lie_within(a, b) && (is_key || a.kind() == b.kind()) {
                                let likeness = own[column].likeness(
                                    &schema.tables[target].name,
                                    Some(&names[target][key]),
                                );
                                if is_key || likeness >= Likeness::Role {
                                    guess(table, vec![column], likeness);
                                }
                            }
                        }
                    }
                    [_, _, ..] if table != target => {
                        let twin = |&key: &usize| {
                            let fits = |&column: &usize| {
                                may_lie_within(
                                    &profiles[table].columns[column],
                                    &profiles[target].columns[key],
                                )
                            };
                            (0..own.len())
                                .filter(fits)
                                .find(|&column| own[column].is_like(&names[target][key]))
                        };
                        let columns: Option<Vec<usize>> = target_columns.iter().map(twin).collect();
                        columns
                            .filter(|columns| columns[0] != columns[1])
                            .into_iter()
                            .for_each(|columns| guess(table, columns, Likeness::Near));
                    }
                    _ => {}
                }
            }
        }
    }
    guesses.retain(|guess| {
        let [own, target] = guess.profiles(profiles);
        let distinct = own.sketch.distinct().min(target.values);
        guess.judge(schema, profiles, distinct, distinct).is_some()
    });
    guesses
}

fn may_lie_within(own: &ColumnProfile, target: &ColumnProfile) -> bool {
    let (found, sampled) = own.sketch.found_in(&target.sketch);
    let is_id = |column: &ColumnProfile| matches!(column.kind(), Kind::Whole | Kind::Text);
    let are_apart = own.range.zip(target.range).is_some_and(|(a, b)| a.1 < b.0 || b.1 < a.0);
    let is_complete_sample = sampled as u64 == own.sketch.distinct();
    is_id(own)
        && is_id(target)
        && !are_apart
        && (sampled < 16 && !is_complete_sample || 5 * found >= sampled)
}

/// Gives each column the best of its guesses that the exact counts bear out.
pub(super) fn choose(
    schema: &mut Schema,
    profiles: &[Profile],
    guesses: &[Guess],
    counts: &Counts,
) {
    let mut judged = Vec::new();
    for guess in guesses {
        let table = &schema.tables[guess.table];
        let target = &schema.tables[guess.reference.target];
        let own = counts.of(guess.own());
        let found = counts.overlap(guess.own(), guess.target());
        let is_own_key = guess.reference.columns.iter().all(|column| table.key.contains(column))
            && guess.reference.columns.len() == table.key.len();
        // Many tables number their rows alike, so a key refers to another only if its name says so.
        let at_home =
            Name::new(&table.columns[guess.reference.columns[0]].name).likeness(&table.name, None);
        if is_own_key && (guess.likeness < Likeness::Role || guess.likeness <= at_home)
            || guess.reference.target_columns != target.key
                && (guess.likeness < Likeness::Role
                    || !counts.of(guess.target()).is_unique()
                    || guess.table == guess.reference.target)
        {
            continue;
        }
        let Some((verdict, reason)) = guess.judge(schema, profiles, found, own.distinct) else {
            continue;
        };
        let evidence = format!(
            "{}{} refers to {} of `{}`, which has {} of its {}; {reason}.",
            if verdict == Verdict::Doubtful { "Perhaps " } else { "" },
            table.listed(&guess.reference.columns),
            target.listed(&guess.reference.target_columns),
            target.name,
            if found == own.distinct { "all".into() } else { found.to_string() },
            counted(own.distinct, "distinct value"),
        );
        let reference = Reference {
            has_nulls: own.complete < own.rows,
            is_partly_null: own.complete < own.begun,
            is_unique: own.distinct == own.complete,
            dangles: found < own.distinct,
            is_doubtful: verdict == Verdict::Doubtful,
            evidence: Some(evidence),
            ..guess.reference.clone()
        };
        judged.push((guess, verdict, found, reference, is_own_key));
    }
    // A key that is itself a foreign key only borrows its values.
    let borrowed: Vec<Columns> = judged
        .iter()
        .filter(|each| each.4 && each.1 == Verdict::Sure)
        .map(|each| each.0.own())
        .collect();
    judged.sort_by_cached_key(|(guess, verdict, found, reference, _)| {
        let is_key = reference.target_columns == schema.tables[reference.target].key;
        let named = guess.likeness.max(Likeness::Hint);
        let fit = (
            *verdict,
            named,
            !borrowed.contains(&guess.target()),
            *found,
            is_key,
            guess.likeness,
            guess.table == reference.target,
        );
        (guess.own(), std::cmp::Reverse(fit), counts.of(guess.target()).distinct)
    });
    judged.dedup_by_key(|each| each.0.own());
    for (guess, _, _, reference, _) in judged {
        schema.tables[guess.table].references.push(reference);
    }
}
