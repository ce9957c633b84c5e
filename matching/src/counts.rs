//! Approximate counts by hash, in a table that is small enough to travel inside a plan.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::LazyLock;

const MAX_SLOTS: usize = 1 << 19;
/// A count is kept as its logarithm, in so many steps for each doubling.
const STEPS: f32 = 12.0;
/// A term that is counted less often is left out.
const MIN_COUNT: f32 = 1.25;

static COUNTS: LazyLock<[f32; 256]> =
    LazyLock::new(|| std::array::from_fn(|step| (step as f32 / STEPS).exp2()));

/// A count in one byte. Any count up to 1 is 1.
#[derive(Clone, Copy, Default)]
pub(crate) struct Count(pub u8);

impl Count {
    pub fn new(count: f32) -> Self {
        Self((count.max(1.0).log2() * STEPS).round() as u8)
    }

    pub fn get(self) -> f32 {
        COUNTS[usize::from(self.0)]
    }

    pub fn ln(self) -> f32 {
        f32::from(self.0) * (std::f32::consts::LN_2 / STEPS)
    }
}

/// Its keys are hashes already.
#[derive(Default)]
pub(crate) struct Unhashed(u64);

impl Hasher for Unhashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {}

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }
}

pub(crate) type ByHash<T> = HashMap<u64, T, BuildHasherDefault<Unhashed>>;

/// Open addressing. A slot has 24 bits of a hash, and then its count. An empty one is 0.
#[derive(Default)]
pub(crate) struct CountTable {
    pub slots: Vec<u32>,
}

impl CountTable {
    /// Keeps the terms that repeat or, if those are too many, the commonest.
    pub fn new(counts: ByHash<f32>) -> Self {
        let repeated = counts.into_iter().filter(|each| each.1 >= MIN_COUNT);
        let mut kept = Vec::from_iter(repeated.map(|(hash, count)| (Count::new(count).0, hash)));
        kept.sort_unstable_by(|a, b| b.cmp(a));
        kept.truncate(MAX_SLOTS / 3 * 2);
        let mut table = Self { slots: vec![0; (kept.len() * 3 / 2 + 1).next_power_of_two()] };
        for (count, hash) in kept {
            let slot = table.slot_of(hash);
            if table.slots[slot] == 0 {
                table.slots[slot] = fingerprint(hash) | u32::from(count);
            }
        }
        table
    }

    pub fn get(&self, hash: u64) -> Count {
        Count(self.slots[self.slot_of(hash)] as u8)
    }

    fn slot_of(&self, hash: u64) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = hash as usize & mask;
        while self.slots[slot] != 0 && self.slots[slot] & !0xff != fingerprint(hash) {
            slot = (slot + 1) & mask;
        }
        slot
    }
}

fn fingerprint(hash: u64) -> u32 {
    (hash >> 32) as u32 & !0xff
}
