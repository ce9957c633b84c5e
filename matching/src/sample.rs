//! A random sample of records, in which a group of near copies counts as about one.
//!
//! Otherwise the name of a company that has thousands of records would seem common, and so would be weak evidence.

use std::collections::BTreeMap;

use crate::counts::ByHash;
use crate::hashing::{each_trigram, mixed};
use crate::record::values_of;

const MAX_BYTES: usize = 12 << 20;
/// Near copies are found by locality-sensitive hashing, in so many bands of so many MinHashes.
const BANDS: usize = 8;
const BAND_HASHES: usize = 4;
const HASHES: usize = BANDS * BAND_HASHES;
/// A record with so many near copies leads a large group, of all that share so many of its MinHashes.
const LEADER_COPIES: u32 = 20;
const GROUP_HASHES: usize = 12;
const MAX_LEADERS: usize = 200;

type MinHashes = [u32; HASHES];

/// Some of the records, chosen at random.
pub struct Sample {
    pub(crate) records: Vec<String>,
    /// How much each counts: less than 1 if it has near copies.
    pub(crate) weights: Vec<f32>,
}

/// Keeps the records that have the lowest numbers, whatever order they come in.
pub struct Sampler {
    records: BTreeMap<u32, String>,
    bytes: usize,
    end: u32,
}

impl Default for Sampler {
    fn default() -> Self {
        Self { records: BTreeMap::new(), bytes: 0, end: Self::RECORDS }
    }
}

impl Sampler {
    /// It needs no record with this number or a higher one.
    pub const RECORDS: u32 = 60_000;

    /// Numbers must be as good as random, as the order of hashes is.
    pub fn add(&mut self, number: u32, record: &str) {
        if number < self.end {
            self.bytes += record.len();
            self.records.insert(number, record.to_owned());
        }
        while self.bytes > MAX_BYTES
            && let Some((last, record)) = self.records.pop_last()
        {
            self.bytes -= record.len();
            self.end = last;
        }
    }

    /// The sample.
    pub fn finish(self) -> Sample {
        Sample::new(self.records.into_values().collect())
    }
}

impl Sample {
    fn new(records: Vec<String>) -> Self {
        let hashes = Vec::from_iter(records.iter().map(|record| min_hashes(record)));
        let mut sizes = ByHash::<u32>::default();
        hashes.iter().flat_map(bands).for_each(|band| *sizes.entry(band).or_default() += 1);
        let copies = Vec::from_iter(hashes.iter().map(|own| {
            let mut sizes = bands(own).map(|band| sizes[&band]);
            sizes.sort_unstable();
            // One band can be large by chance.
            sizes[BANDS - 2]
        }));
        let mut weights = Vec::from_iter(copies.iter().map(|&count| 1.0 / count as f32));

        // The bands miss a copy with several mistakes, and a large group has many of those.
        let mut leaders =
            Vec::from_iter((0..records.len()).filter(|&own| copies[own] >= LEADER_COPIES));
        let typicality =
            |own: usize| bands(&hashes[own]).iter().map(|band| sizes[band]).sum::<u32>();
        leaders.sort_by_cached_key(|&own| std::cmp::Reverse(typicality(own)));
        let mut is_grouped = vec![false; records.len()];
        for _ in 0..MAX_LEADERS {
            let Some(&leader) = leaders.iter().find(|&&own| !is_grouped[own]) else { break };
            let shared = |own: usize| {
                hashes[own].iter().zip(hashes[leader]).filter(|(a, b)| **a == *b).count()
            };
            let group = Vec::from_iter(
                (0..records.len()).filter(|&own| !is_grouped[own] && shared(own) >= GROUP_HASHES),
            );
            for &own in &group {
                is_grouped[own] = true;
                weights[own] = weights[own].min(1.0 / group.len() as f32);
            }
        }
        Self { records, weights }
    }
}

fn min_hashes(record: &str) -> MinHashes {
    const FACTORS: MinHashes = {
        let mut factors = [0x9e37_79b1_u32; HASHES];
        let mut index = 1;
        while index < HASHES {
            factors[index] = factors[index - 1].wrapping_mul(0x2c1b_3c6d).rotate_left(13) | 1;
            index += 1;
        }
        factors
    };
    let mut least = [u32::MAX; HASHES];
    for value in values_of(record) {
        each_trigram(value, |hash| {
            for (least, factor) in least.iter_mut().zip(FACTORS) {
                *least = (*least).min(hash.wrapping_mul(factor));
            }
        });
    }
    least
}

fn bands(hashes: &MinHashes) -> [u64; BANDS] {
    std::array::from_fn(|band| {
        let own = &hashes[band * BAND_HASHES..][..BAND_HASHES];
        own.iter().fold(band as u64, |all, &hash| mixed(all, hash.into()))
    })
}
