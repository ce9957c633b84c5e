//! How hard to look for matches. A few records can each afford more keys and neighbours than many can.

use crate::evidence::evidence_bytes;

/// What a record takes in the driver besides its neighbours: its URI, side, root and probability.
const RECORD_BYTES: usize = 40;
/// What a pair takes besides its evidence: its numbers, its scores and its votes.
const PAIR_BYTES: usize = 36;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Effort {
    pub keys: usize,
    /// How many neighbours a record has in each block, and in all.
    pub block_neighbours: usize,
    pub neighbours: usize,
    /// Out of 255.
    pub min_similarity: u8,
    /// About the most pairs that are compared.
    pub pairs: usize,
}

impl Effort {
    pub fn of(records: usize) -> Self {
        // From 0 at 10,000 records to 1 at 320,000.
        let size = ((records.max(1) as f32 / 10_000.0).log2() / 5.0).clamp(0.0, 1.0);
        let between = |few: f32, many: f32| (few * (many / few).powf(size)).round();
        Self {
            keys: between(64.0, 10.0) as usize,
            block_neighbours: between(8.0, 4.0) as usize,
            neighbours: between(20.0, 8.0) as usize,
            min_similarity: between(7.0, 36.0) as u8,
            pairs: 300_000 + records * 5 / 2,
        }
    }
}

/// About the most memory that resolving some records takes outside its plans.
pub fn resolver_bytes(records: usize, columns: usize) -> usize {
    let effort = Effort::of(records);
    let pairs = effort.pairs.min(records * effort.neighbours);
    let blocking = records * effort.neighbours * size_of::<u64>() + pairs * 2 * size_of::<u64>();
    records * RECORD_BYTES + blocking.max(pairs * (PAIR_BYTES + evidence_bytes(columns)))
}
