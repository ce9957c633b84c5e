//! What a finished resolver has found: each record's entity, the pairs worth a look, and a report.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::candidates::Pair;
use crate::model::{ModelReport, sides_of};
use crate::resolver::Resolver;
use crate::scores::{probability_of, rounded};

/// A pair is listed if it has this probability on its own evidence. So is each record's most similar other
/// pair, from this similarity on.
const MIN_LISTED_PROBABILITY: f64 = 0.01;
const MIN_LISTED_SIMILARITY: f64 = 0.3;
/// A pair is uncertain within this distance of even odds.
const UNCERTAIN: f32 = 0.3;
/// It is a doubt if so many pairs, and this share of the likely ones, are uncertain.
const MIN_UNCERTAIN_PAIRS: usize = 10;
const UNCERTAIN_SHARE: f64 = 0.15;

/// A compared pair, with the reasons for its probability.
pub struct RankedPair {
    /// The record of the earlier side comes first.
    pub records: Pair,
    /// That they are one entity.
    pub probability: f64,
    /// Whether they have become one.
    pub is_match: bool,
    /// From 0 to 1, of the whole records.
    pub similarity: f64,
    /// For each column that both have, in bits.
    pub weights: Vec<Option<f64>>,
}

/// What a `<SameAs>` found.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct EntityReport {
    /// The nodes that it resolved.
    pub records: u64,
    /// The entities that they are.
    pub entities: u64,
    /// The pairs that it compared.
    pub compared_pairs: u64,
    /// Each number of records that some entity has, in order, with how many entities have it.
    pub sizes: Vec<[u64; 2]>,
    /// One for each two `<Records>` that have candidates, and for each one that is not distinct.
    pub models: Vec<ModelReport>,
    /// Why the result may be wrong. The build warns of these.
    pub doubts: Vec<String>,
}

impl EntityReport {
    /// [`sizes`](Self::sizes) in the ranges `1`, `2`, `3–4`, `5–8` and so on, each with its entities.
    pub fn size_ranges(&self) -> Vec<(String, u64)> {
        let ranges = self
            .sizes
            .chunk_by(|a, b| a[0].checked_next_power_of_two() == b[0].checked_next_power_of_two());
        let range = |sizes: &[[u64; 2]]| {
            let (least, most) = (sizes[0][0], sizes[sizes.len() - 1][0]);
            let name = if least == most { least.to_string() } else { format!("{least}–{most}") };
            (name, sizes.iter().map(|size| size[1]).sum())
        };
        ranges.map(range).collect()
    }
}

impl Resolver {
    /// Each record's side.
    pub fn sides(&self) -> &[u8] {
        &self.sides
    }

    /// For each record: the lowest number in its entity, and the mean probability of its pairs there.
    pub fn members(&self) -> impl Iterator<Item = (u32, f64)> {
        let mut totals = vec![(0.0f32, 0u32); self.roots.len()];
        for (pair, probability) in
            self.pairs.iter().zip(&self.probabilities).filter(|each| self.is_match(*each.0))
        {
            for &record in pair {
                let (total, count) = &mut totals[record as usize];
                (*total, *count) = (*total + probability, *count + 1);
            }
        }
        let mean = |(total, count): (f32, u32)| {
            if count == 0 { 1.0 } else { rounded(f64::from(total) / f64::from(count), 4) }
        };
        self.roots.iter().copied().zip(totals.into_iter().map(mean))
    }

    fn is_match(&self, [a, b]: Pair) -> bool {
        self.roots[a as usize] == self.roots[b as usize]
    }

    /// The compared pairs between two sides, the earlier first, that are matches or near misses.
    pub fn ranked_pairs(&self, sides: [u8; 2]) -> impl Iterator<Item = RankedPair> {
        let similarity = |position: usize| self.evidence(position).similarity();
        let mut nearest = vec![u32::MAX; self.roots.len()];
        let is_near_miss = |&position: &usize| {
            similarity(position) >= MIN_LISTED_SIMILARITY && !self.is_match(self.pairs[position])
        };
        for position in (0..self.probabilities.len()).filter(is_near_miss) {
            for record in self.pairs[position] {
                let own = &mut nearest[record as usize];
                if *own == u32::MAX || similarity(*own as usize) < similarity(position) {
                    *own = position as u32;
                }
            }
        }
        let is_listed = move |&position: &usize| {
            let pair = self.pairs[position];
            self.is_match(pair)
                || probability_of(self.log_odds[position].into()) >= MIN_LISTED_PROBABILITY
                || pair.iter().any(|&record| nearest[record as usize] == position as u32)
        };
        let is_between =
            move |&position: &usize| sides_of(self.pairs[position], &self.sides) == sides;
        (0..self.probabilities.len())
            .filter(is_between)
            .filter(is_listed)
            .map(|position| self.ranked(position))
    }

    fn ranked(&self, position: usize) -> RankedPair {
        let (mut records, evidence) = (self.pairs[position], self.evidence(position));
        let mut weights = Vec::with_capacity(self.profile.summary.columns.len());
        if let Some(context) = self.model.context(records, &self.sides) {
            weights.extend(context.weights(evidence).map(|bits| Some(rounded(bits?, 2))));
        }
        weights.resize(self.profile.summary.columns.len(), None);
        records.sort_by_key(|&record| self.sides[record as usize]);
        RankedPair {
            records,
            probability: rounded(self.probabilities[position].into(), 4),
            is_match: self.is_match(records),
            similarity: evidence.similarity().min(1.0),
            weights,
        }
    }

    /// The report.
    pub fn report(&self) -> EntityReport {
        let mut records = vec![0u32; self.roots.len()];
        self.roots.iter().for_each(|&root| records[root as usize] += 1);
        let mut sizes = BTreeMap::<u64, u64>::new();
        records
            .into_iter()
            .filter(|&size| size > 0)
            .for_each(|size| *sizes.entry(size.into()).or_default() += 1);
        let entities = sizes.values().sum();
        EntityReport {
            records: self.roots.len() as u64,
            entities,
            compared_pairs: self.pairs.len() as u64,
            sizes: sizes.into_iter().map(<[u64; 2]>::from).collect(),
            models: self
                .model
                .contexts
                .iter()
                .map(|context| context.report(&self.profile))
                .collect(),
            doubts: self.doubts(entities < self.roots.len() as u64),
        }
    }

    fn doubts(&self, has_matches: bool) -> Vec<String> {
        let summary = &self.profile.summary;
        let columns = summary.layout.columns().zip(&summary.columns);
        let empty = columns.filter(|(_, column)| column.filled == 0.0 && summary.records > 0);
        let mut doubts =
            Vec::from_iter(empty.map(|(name, _)| format!("`{name}` has no values to compare")));
        if !has_matches {
            let help = "if there should be some, leave out the columns that differ between the records of one entity";
            doubts.push(format!(
                "no two records agree as matches do, so each is an entity of its own; {help}"
            ));
            return doubts;
        }
        doubts.extend(self.model.contexts.iter().flat_map(|context| context.doubts(&self.profile)));
        let count = |test: fn(f32) -> bool| {
            self.probabilities.iter().filter(|&&probability| test(probability)).count()
        };
        let uncertain = count(|probability| (probability - 0.5).abs() < UNCERTAIN);
        let likely = count(|probability| probability > 0.5);
        if uncertain >= MIN_UNCERTAIN_PAIRS && uncertain as f64 > UNCERTAIN_SHARE * likely as f64 {
            doubts.push(format!(
                "{uncertain} pairs have a probability between 0.2 and 0.8, beside {likely} likely ones; \
                add columns, or judge some of those pairs"
            ));
        }
        doubts
    }
}
