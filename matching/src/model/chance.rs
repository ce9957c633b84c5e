//! How often strangers agree by chance: Fellegi and Sunter's *u*, adjusted for the frequency of each value.

use crate::compare::Comparer;
use crate::evidence::{Evidence, LEVELS, Level, frequency_of};
use crate::hashing::{mixed, pick};
use crate::profile::Profile;
use crate::record::side_of;
use crate::sample::Sample;

/// So many records of the sample are each compared with so many others.
const FIRST_RECORDS: usize = 2500;
const SECOND_RECORDS: usize = 12;
/// A few records show little about strangers, so chances count so many more, which are unlike all others.
const IMAGINED_RECORDS: f64 = 100.0;
const MIN_IMAGINED_PAIRS: f64 = 300.0;
/// Strangers reach a commoner level than this whatever their values, as dates are often two edits apart.
const RARE_LEVEL: f64 = 1e-3;
/// A value is nearly met by chance at least this often, relative to being met.
const NEAR_MISS: f64 = 0.3;

pub(crate) struct Chance {
    /// By column and level.
    levels: Vec<[f64; LEVELS]>,
    frequencies: Vec<f64>,
}

impl Chance {
    /// For the pairs between two `sides`. Random pairs miss the rare levels, so those are counted among the
    /// `candidates`, each of which stands for `share` of all pairs.
    pub fn new(
        profile: &Profile,
        sample: &Sample,
        sides: [u8; 2],
        candidates: &[Evidence<'_>],
        share: f64,
    ) -> Self {
        let width = profile.summary.columns.len();
        let [firsts, seconds] = sides.map(|side| {
            Vec::from_iter(
                (0..sample.records.len()).filter(|&index| side_of(&sample.records[index]) == side),
            )
        });
        let mut comparer = Comparer::new(profile);
        let mut random = vec![[0.0; LEVELS]; width];
        let mut pairs = 0.0;
        for &first in firsts.iter().take(FIRST_RECORDS) {
            for round in 0..SECOND_RECORDS.min(seconds.len()) {
                let start = pick(mixed(first as u64, 0), seconds.len());
                let second = seconds
                    [(start + round * (seconds.len() / SECOND_RECORDS).max(1)) % seconds.len()];
                let weight = f64::from(sample.weights[first] * sample.weights[second])
                    * f64::from(first != second);
                let evidence =
                    Evidence(comparer.compare(&sample.records[first], &sample.records[second]));
                for (counts, (level, _)) in random.iter_mut().zip(evidence.columns()) {
                    counts[level as usize] += weight;
                }
                pairs += weight;
            }
        }
        let mut found = vec![[0.0; LEVELS]; width];
        for evidence in candidates {
            for (counts, (level, _)) in found.iter_mut().zip(evidence.columns()) {
                counts[level as usize] += 1.0;
            }
        }
        let growth = 1.0 + IMAGINED_RECORDS / f64::from(profile.summary.counted.max(1.0));
        let imagined = (pairs * (growth * growth - 1.0)).max(MIN_IMAGINED_PAIRS);
        let levels = random.iter().zip(found).map(|(random, found)| {
            let mut counts = Level::ALL.map(|level| {
                let at = level as usize;
                let prior = if level.closeness() == 0.0 { 0.5 } else { 0.0 };
                random[at].max(((found[at] + 1.0) * share * pairs).min(1.0)) + imagined * prior
            });
            counts[Level::Missing as usize] = 0.0;
            let total: f64 = counts.iter().sum();
            counts.map(|count| (count / total).max(1e-9))
        });
        Self { levels: levels.collect(), frequencies: (0..=u8::MAX).map(frequency_of).collect() }
    }

    /// For values of any frequency.
    pub fn typical(&self, column: usize, level: Level) -> f64 {
        self.levels[column][level as usize]
    }

    pub fn of(&self, column: usize, level: Level, rarity: u8) -> f64 {
        let (own, frequency) =
            (self.levels[column][level as usize], self.frequencies[usize::from(rarity)]);
        match level {
            Level::Missing => 1.0,
            Level::Equal => frequency,
            // Much of a rare value is rare too.
            _ if rarity > 0 => {
                let of_shared_part =
                    self.frequencies[(f64::from(rarity) * level.closeness()) as usize];
                let own = if own < RARE_LEVEL { own.min(of_shared_part) } else { own };
                own.max(NEAR_MISS * frequency)
            }
            _ => own,
        }
    }
}
