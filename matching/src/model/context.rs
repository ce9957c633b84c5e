//! The model of the pairs between two sides, or within one. Each has its own, since sources differ in how they write.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::Training;
use super::chance::Chance;
use super::classes::{Classes, ColumnSet, bits};
use super::mixture::{ByClass, CLASSES, Cell, INDEPENDENT, Mixture, cells};
use super::seeds::seeds;
use super::verdict::{CLOSE_AGREEMENT, match_shares};
use crate::candidates::Pair;
use crate::competition::compete;
use crate::evidence::{Evidence, LEVELS, Level};
use crate::scores::probability_of;

/// A class of fewer pairs than this, and than this share of the matches, has only learned itself by heart.
const SMALL_CLASS: f64 = 15.0;
const SMALL_SHARE: f64 = 0.15;
/// The verdict on a class counts like so many known pairs.
const VERDICT_PAIRS: f64 = 2.0;
/// A column is free text if its values have so many bytes, and its matches have less than this closeness.
const FREE_TEXT_BYTES: f32 = 25.0;
const FREE_TEXT_CLOSENESS: f64 = 0.75;
/// Records are free text if such columns have this share of the evidence.
const FREE_TEXT_WEIGHT: f64 = 0.4;
/// The log odds of a unit of similarity: in free text, below the pivot in other records, and between rivals.
const FREE_TEXT_SLOPE: f64 = 25.0;
const SLOPE: f64 = 6.0;
const RANKING_SLOPE: f64 = 8.0;
/// Beyond this, the classes overstate their certainty.
const SURE_LOG_ODDS: f64 = 4.0;
/// A lower similarity than this never speaks for a match of free text, unless most records have one.
const MIN_PIVOT: f64 = 0.42;
/// At least this share of a side is taken to have no match.
const MIN_UNMATCHED: f64 = 0.03;
const CALIBRATIONS: usize = 8;

pub(crate) struct Context {
    pub sides: [u8; 2],
    pub(super) chance: Chance,
    pub(super) mixture: Mixture,
    /// For each class, the share of its pairs that are matches.
    pub(super) shares: ByClass,
    /// By column and level, the probabilities of the matches.
    pub(super) matches: Vec<[f64; LEVELS]>,
    pub(super) unshared: ColumnSet,
    /// Whether the levels of single columns say little, so that the similarity of whole records decides.
    pub(super) is_free_text: bool,
    has_competition: bool,
    /// How many pairs are close, and yet no matches.
    pub(super) look_alikes: f64,
    /// See [`caution`].
    caution: f64,
    /// The similarity that speaks neither for nor against a match.
    pivot: f64,
    /// The log odds that a pair gains because the rivals of its records are mostly taken.
    scarcity: f64,
}

impl Context {
    /// Learns from those of the training pairs that are between its `sides`.
    pub(super) fn fit(
        training: &Training<'_>,
        sides: [u8; 2],
        pairs: &[Pair],
        evidence: &[Evidence<'_>],
    ) -> Self {
        let Training { profile, sample, rate, .. } = *training;
        let [first, second] = sides.map(|side| training.records_of(side));
        let possible =
            if sides[0] == sides[1] { first * (first - 1.0) / 2.0 } else { first * second };
        let chance = Chance::new(profile, sample, sides, evidence, 1.0 / rate / possible);
        let all_cells = Vec::from_iter(evidence.iter().flat_map(|&each| cells(each, &chance)));
        let rows = Vec::from_iter(all_cells.chunks(profile.summary.columns.len()));
        let mut mixture = Mixture::fit(&rows, &seeds(&rows, &bits(profile)), rate, possible);
        let mut classes = Classes::new(&mixture, profile);
        let shares = match_shares(&mut classes);
        let small = (SMALL_CLASS / rate).min(SMALL_SHARE * dot(&shares, &mixture.sizes));
        let is_small = |&class: &usize| {
            shares[class] > 0.0 && mixture.sizes[class] < small && !classes.has_only_moved(class)
        };
        let small = Vec::from_iter((0..CLASSES).filter(is_small));
        mixture.dissolve(&small, &rows, rate);

        let mut classes = Classes::new(&mixture, profile);
        let known = pairs
            .iter()
            .zip(&rows)
            .filter_map(|(&pair, &row)| Some((row, training.known.verdict(pair)?)));
        let shares = corrected(match_shares(&mut classes), &mixture, known);
        let matches = mixture.pooled(&shares);
        let free_text = classes.columns(|column| {
            let closeness =
                Level::ALL.iter().map(|&level| level.closeness() * matches[column][level as usize]);
            profile.summary.columns[column].mean_bytes > FREE_TEXT_BYTES
                && closeness.sum::<f64>() < FREE_TEXT_CLOSENESS
        });
        let has_competition = sides.iter().any(|&side| profile.summary.layout.is_distinct(side));
        let is_free_text = classes.weight(free_text) > FREE_TEXT_WEIGHT;
        let unshared = classes.unshared;
        let look_alikes = classes
            .pairs(|class| classes.agreement[class] >= CLOSE_AGREEMENT && shares[class] < 0.5);
        let outnumbered = look_alikes / dot(&shares, &mixture.sizes).max(1.0);
        let mut context = Self {
            sides,
            chance,
            mixture,
            shares,
            matches,
            unshared,
            is_free_text,
            has_competition,
            look_alikes,
            caution: caution(outnumbered),
            pivot: 0.0,
            scarcity: 0.0,
        };
        context.calibrate(training, pairs, evidence);
        context
    }

    /// Puts the pivot halfway between the similarity of the matches and that of each record's best other pair.
    fn calibrate(&mut self, training: &Training<'_>, pairs: &[Pair], evidence: &[Evidence<'_>]) {
        let layout = &training.profile.summary.layout;
        let scores = Vec::from_iter(
            evidence.iter().map(|&each| (self.class_log_odds(each), each.similarity())),
        );
        self.pivot = if self.is_free_text { 0.2 } else { 0.0 };
        for _ in 0..CALIBRATIONS {
            let mut probabilities = Vec::from_iter(
                scores.iter().map(|&(own, similarity)| self.blend(own, similarity) as f32),
            );
            compete(pairs, &mut probabilities, training.sides, layout.distinct_sides());
            let (mut matches, mut total) = (0.0, 0.0);
            let mut runners_up = BTreeMap::<u32, f64>::new();
            for ((pair, (_, similarity)), probability) in
                pairs.iter().zip(&scores).zip(probabilities)
            {
                matches += f64::from(probability);
                total += f64::from(probability) * similarity;
                for &record in pair.iter().filter(|_| probability < 0.5 && *similarity > 0.0) {
                    runners_up
                        .entry(record)
                        .and_modify(|best| *best = best.max(*similarity))
                        .or_insert(*similarity);
                }
            }
            let runner_up = runners_up.values().sum::<f64>() / runners_up.len().max(1) as f64;
            let middle = (total / matches.max(1e-9) + runner_up) / 2.0;
            self.pivot = if self.is_free_text { middle.max(MIN_PIVOT) } else { middle };
            // A record is taken by its match if the other side is distinct.
            let unmatched = [0, 1].map(|end| match layout.is_distinct(self.sides[1 - end]) {
                true => (1.0 - matches / training.rate / training.records_of(self.sides[end]))
                    .max(MIN_UNMATCHED),
                false => 1.0,
            });
            self.scarcity = -(unmatched[0] * unmatched[1]).ln();
            if !self.has_competition {
                break;
            }
        }
    }

    /// Of a match, before any competition.
    pub fn log_odds(&self, evidence: Evidence<'_>) -> f64 {
        self.blend(self.class_log_odds(evidence), evidence.similarity())
    }

    fn class_log_odds(&self, evidence: Evidence<'_>) -> f64 {
        let odds = self.mixture.odds(cells(evidence, &self.chance), |_, _| {});
        let others = dot(&odds, &self.shares.map(|share| 1.0 - share));
        ((dot(&odds, &self.shares) + 1e-30) / (others + 1.0)).ln() - self.caution
    }

    /// Weighs what the classes say with how similar the whole records are.
    fn blend(&self, class_log_odds: f64, similarity: f64) -> f64 {
        let lead = similarity - self.pivot;
        if self.has_competition && self.is_free_text {
            return FREE_TEXT_SLOPE * lead + 0.2 * class_log_odds.clamp(-10.0, 5.0) + self.scarcity;
        }
        let tempered = class_log_odds.min(SURE_LOG_ODDS + 0.3 * (class_log_odds - SURE_LOG_ODDS));
        if !self.has_competition {
            return tempered + SLOPE * lead.min(0.0);
        }
        // Relatives are similar too, so a high similarity only ranks the pairs that are likely anyway.
        let ranking = RANKING_SLOPE * probability_of(class_log_odds - 3.0) * lead.max(0.0);
        tempered + 2.0 * SLOPE * lead.min(0.0) + ranking + self.scarcity / 2.0
    }

    /// For each column that both records have, how many bits it adds to the odds of a match against strangers.
    pub fn weights<'a>(&'a self, evidence: Evidence<'a>) -> impl Iterator<Item = Option<f64>> + 'a {
        cells(evidence, &self.chance).zip(&self.matches).map(|(cell, levels)| {
            let ratio =
                levels[cell.level as usize] * f64::from(cell.surprise) + levels[INDEPENDENT];
            (cell.level != Level::Missing).then(|| ratio.log2())
        })
    }
}

pub(super) fn dot(first: &ByClass, second: &ByClass) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// The log odds that every pair loses, given how many look-alikes there are for each match. Among hundreds for
/// each, a class of matches may be no more than the closest few look-alikes.
fn caution(look_alikes_per_match: f64) -> f64 {
    let beyond = |ratio: f64| (look_alikes_per_match / ratio).ln().max(0.0);
    (0.55 * beyond(2.0)).min(2.1) + (1.5 * beyond(150.0)).min(3.0)
}

/// A known pair speaks for all the pairs of its class.
fn corrected<'a>(
    shares: ByClass,
    mixture: &Mixture,
    known: impl Iterator<Item = (&'a [Cell], bool)>,
) -> ByClass {
    let (mut matches, mut pairs) =
        (shares.map(|share| share * VERDICT_PAIRS), [VERDICT_PAIRS; CLASSES]);
    for (row, is_match) in known {
        let odds = mixture.odds(row.iter().copied(), |_, _| {});
        let total = 1.0 + odds.iter().sum::<f64>();
        for class in 0..CLASSES {
            pairs[class] += odds[class] / total;
            matches[class] += f64::from(is_match) * odds[class] / total;
        }
    }
    from_fn(|class| matches[class] / pairs[class])
}
