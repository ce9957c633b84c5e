//! A sample of records in; the kind of each column, and how common each value, word and trigram is, out.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::counts::{ByHash, Count, CountTable};
use crate::hashing::{each_trigram, hash_of, mixed};
use crate::record::{Layout, values_of, words_of};
use crate::sample::Sample;

/// Trigrams are counted by so many bits of their hashes.
pub(crate) const TRIGRAM_BITS: u32 = 16;
/// A column is prose if its values have more bytes than this, on average.
const PROSE_BYTES: f32 = 100.0;
const QUANTILES: usize = 256;
/// Among a few records nothing would seem rare. So where most values are new, frequencies count so many others too.
const UNSEEN_RECORDS: f32 = 300.0;

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// Names, codes, dates and titles.
    Text,
    /// Descriptions, which are compared by their words alone.
    Prose,
    /// Prices and measures, which are compared by how close they are.
    Amount,
    Neighbours,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    pub kind: Kind,
    /// The records of the sample that have a value.
    pub filled: f32,
    /// The records beyond those that frequencies count.
    unseen: f32,
    pub mean_bytes: f32,
    /// The chance that two values are equal.
    pub collision: f32,
    /// Of amounts, evenly spaced.
    quantiles: Vec<f64>,
}

impl Column {
    /// The share of the column's amounts that are below one.
    pub fn rank(&self, amount: f64) -> f64 {
        let above = self.quantiles.partition_point(|&quantile| quantile <= amount);
        let within = match (above.checked_sub(1), self.quantiles.get(above)) {
            (Some(below), Some(high)) => {
                (amount - self.quantiles[below]) / (high - self.quantiles[below])
            }
            _ => 0.0,
        };
        (above as f64 + within) / self.quantiles.len().max(1) as f64
    }

    /// The share of the other records that have a value or a word, which the sample has `count` times.
    pub fn frequency(&self, count: Count) -> f32 {
        // The pair itself is in the count: as one record if they are strangers, and often as two if not.
        let own = if count.get() < 2.5 { 1.5 } else { 1.0 };
        ((count.get() - own).max(0.0) / (self.filled - 1.0 + self.unseen).max(1.0)).min(1.0)
    }

    /// The chance of meeting a value that the sample does not have, at most.
    pub fn rare_frequency(&self) -> f32 {
        0.5 / (self.filled + UNSEEN_RECORDS)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Summary {
    pub layout: Layout,
    /// How many records there are in all, and in the sample.
    pub records: usize,
    pub sampled: usize,
    /// The sample's size, with near copies discounted.
    pub counted: f32,
    pub columns: Vec<Column>,
}

/// What blocking and comparing need to know of all the records.
pub struct Profile {
    pub(crate) summary: Summary,
    trigrams: Vec<u8>,
    terms: CountTable,
}

impl Profile {
    /// Learns from a sample of so many `records`.
    pub fn new(layout: Layout, sample: &Sample, records: usize) -> Self {
        let weighted = || sample.records.iter().zip(sample.weights.iter().copied());
        let mut terms = ByHash::<f32>::default();
        let mut columns = Vec::new();
        let mut rows = Vec::from_iter(sample.records.iter().map(|record| values_of(record)));
        for index in 0..layout.columns().count() {
            let values = rows.iter_mut().map(|row| row.next().unwrap_or(""));
            let values = values.zip(sample.weights.iter().copied());
            let values = Vec::from_iter(values.filter(|each| !each.0.is_empty()));
            columns.push(column_of(index, &values, index >= layout.values.len(), &mut terms));
        }
        let mut trigrams = vec![0.0; 1 << TRIGRAM_BITS];
        let mut last_records = vec![usize::MAX; trigrams.len()];
        let mut words = Vec::new();
        for (index, (record, weight)) in weighted().enumerate() {
            words.clear();
            for (value, column) in values_of(record).zip(&columns) {
                words.extend(words_of(value).map(hash_of));
                if column.kind == Kind::Text {
                    each_trigram(value, |hash| {
                        let slot = (hash >> (32 - TRIGRAM_BITS)) as usize;
                        if std::mem::replace(&mut last_records[slot], index) != index {
                            trigrams[slot] += weight;
                        }
                    });
                }
            }
            words.sort_unstable();
            words.dedup();
            words.iter().for_each(|&word| *terms.entry(word).or_default() += weight);
        }
        let counted = sample.weights.iter().sum();
        Self {
            summary: Summary { layout, records, sampled: sample.records.len(), counted, columns },
            trigrams: trigrams.into_iter().map(|count| Count::new(count).0).collect(),
            terms: CountTable::new(terms),
        }
    }

    /// In how many of the sample's records a word is.
    pub(crate) fn word_count(&self, hash: u64) -> Count {
        self.terms.get(hash)
    }

    pub(crate) fn value_count(&self, column: usize, hash: u64) -> Count {
        self.terms.get(mixed(hash, column as u64))
    }

    pub(crate) fn trigram_count(&self, slot: usize) -> Count {
        Count(self.trigrams[slot])
    }

    /// As a literal for a plan, of at most about 3 MB.
    pub fn to_text(&self) -> String {
        let mut bytes = serde_json::to_vec(&self.summary).unwrap_or_default();
        bytes.push(0);
        bytes.extend(&self.trigrams);
        bytes.extend(self.terms.slots.iter().flat_map(|slot| slot.to_le_bytes()));
        BASE64_STANDARD.encode(bytes)
    }

    /// `None` unless [`to_text`](Self::to_text) gave the text.
    pub fn from_text(text: &str) -> Option<Self> {
        let bytes = BASE64_STANDARD.decode(text).ok()?;
        let (summary, tables) = bytes.split_at(bytes.iter().position(|&byte| byte == 0)?);
        let (trigrams, slots) = tables[1..].split_at_checked(1 << TRIGRAM_BITS)?;
        let slots =
            Vec::from_iter(slots.as_chunks().0.iter().map(|&slot| u32::from_le_bytes(slot)));
        let is_table = slots.len().is_power_of_two() && slots.contains(&0);
        Some(Self {
            summary: serde_json::from_slice(summary).ok().filter(|_| is_table)?,
            trigrams: trigrams.to_vec(),
            terms: CountTable { slots },
        })
    }
}

/// Also adds the counts of its values to `terms`.
fn column_of(
    index: usize,
    values: &[(&str, f32)],
    has_neighbours: bool,
    terms: &mut ByHash<f32>,
) -> Column {
    let filled: f32 = values.iter().map(|each| each.1).sum();
    let bytes: f32 = values.iter().map(|&(value, weight)| value.len() as f32 * weight).sum();
    let mean_bytes = bytes / filled.max(f32::MIN_POSITIVE);
    let mut counts = ByHash::<f32>::default();
    let mut equal_pairs = 0.0;
    for &(value, weight) in values {
        let count = counts.entry(mixed(hash_of(value), index as u64)).or_default();
        equal_pairs += 2.0 * f64::from(*count * weight);
        *count += weight;
    }
    let mut lone = Vec::from_iter(counts.values().copied().filter(|&count| count < 1.5));
    lone.sort_unstable_by(f32::total_cmp);
    let novelty = lone.iter().sum::<f32>() / filled.max(f32::MIN_POSITIVE);
    let unseen = UNSEEN_RECORDS * novelty * novelty;
    terms.extend(counts.into_iter().filter(|each| each.1 > 1.0));

    let fractions = values.iter().filter(|each| each.0.contains('.')).count();
    let mut amounts = Vec::new();
    if fractions * 10 > values.len() * 3 {
        amounts.extend(values.iter().filter_map(|each| amount_of(each.0)));
        amounts.sort_unstable_by(f64::total_cmp);
    }
    let kind = if has_neighbours {
        Kind::Neighbours
    } else if amounts.len() * 10 > values.len() * 8 {
        Kind::Amount
    } else if mean_bytes > PROSE_BYTES {
        Kind::Prose
    } else {
        Kind::Text
    };
    let quantiles = amounts.iter().step_by(amounts.len().div_ceil(QUANTILES).max(1));
    let collision =
        equal_pairs as f32 / (filled + unseen).max(1.0).powi(2) + 1.0 / (filled + UNSEEN_RECORDS);
    Column { kind, filled, unseen, mean_bytes, collision, quantiles: quantiles.copied().collect() }
}

pub(crate) fn amount_of(value: &str) -> Option<f64> {
    value.parse().ok().filter(|amount: &f64| amount.abs() < 1e100)
}
