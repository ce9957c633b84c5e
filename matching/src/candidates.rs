//! The neighbours that blocks have found in, in any order; the pairs to compare out.

use crate::blocking::NEIGHBOURS_BYTES;
use crate::effort::Effort;
use crate::hashing::{mixed, pick};

/// The model learns from about so many pairs, at most.
const TRAINING_PAIRS: usize = 120_000;

/// Two records' numbers, the lower first.
pub type Pair = [u32; 2];

/// Each record's nearest neighbours so far.
pub struct Neighbours {
    effort: Effort,
    /// For each record, a list in descending order. An entry is a similarity, a tie-break and a number, or 0.
    lists: Vec<u64>,
}

/// The pairs to compare.
pub(crate) struct Candidates {
    /// In order.
    pub pairs: Vec<Pair>,
    /// For each record: whether the model learns from the pairs in which it is the first.
    pub is_training: Vec<bool>,
}

impl Neighbours {
    /// For so many records.
    pub fn new(records: usize) -> Self {
        let effort = Effort::of(records);
        Self { effort, lists: vec![0; records * effort.neighbours] }
    }

    /// Takes what [`BlockSearch`](crate::BlockSearch) has found.
    pub fn add(&mut self, found: &[[u8; NEIGHBOURS_BYTES]]) {
        for &[a0, a1, a2, a3, b0, b1, b2, b3, similarity] in found {
            let pair = [[a0, a1, a2, a3], [b0, b1, b2, b3]].map(u32::from_be_bytes);
            let rank = u64::from(similarity) << 24 | mixed(pair[0].into(), pair[1].into()) >> 40;
            for (own, other) in [(pair[0], pair[1]), (pair[1], pair[0])] {
                let entry = rank << 32 | u64::from(other);
                let list = &mut self.lists[own as usize * self.effort.neighbours..]
                    [..self.effort.neighbours];
                if let Some(place) = list
                    .iter()
                    .position(|&kept| kept <= entry)
                    .filter(|&place| list[place] != entry)
                {
                    list[place..].rotate_right(1);
                    list[place] = entry;
                }
            }
        }
    }

    /// If there are too many pairs, those go that are furthest behind the best of their records.
    pub(crate) fn candidates(self, known: impl IntoIterator<Item = Pair>) -> Candidates {
        let lists = || (0u32..).zip(self.lists.chunks_exact(self.effort.neighbours));
        let entries = || {
            lists().flat_map(|(own, list)| {
                let found = list.iter().take_while(|&&entry| entry != 0).enumerate();
                found.map(move |(place, &entry)| (own, entry as u32, worth(entry, place)))
            })
        };
        let mut counts = [0; 256];
        entries().for_each(|(.., worth)| counts[usize::from(worth)] += 1);
        // Most pairs are in the lists of both their records.
        let mut room = (self.effort.pairs * 3 / 2) as i64;
        let too_many = (0..=u8::MAX).rev().find(|&worth| {
            room -= counts[usize::from(worth)];
            room < 0
        });
        let least = too_many.map_or(0, |worth| worth.min(ALWAYS_WORTH - 1) + 1);
        let kept = entries().filter(|entry| entry.2 >= least);
        let mut pairs = Vec::from_iter(kept.map(|(a, b, _)| [a.min(b), a.max(b)]).chain(known));
        pairs.sort_unstable_by_key(|&[a, b]| u64::from(a) << 32 | u64::from(b));
        pairs.dedup();
        pairs.shrink_to_fit();

        // Following nearest neighbours ends at two records that are each other's. All the records that lead
        // there are taken together, so that the model sees whole groups.
        let nearest = |own: u32| {
            Some(self.lists[own as usize * self.effort.neighbours]).filter(|&entry| entry != 0)
        };
        let root = |mut own: u32| {
            for _ in 0..32 {
                let Some(next) = nearest(own).map(|entry| entry as u32) else { break };
                if nearest(next).is_some_and(|entry| entry as u32 == own) {
                    return own.min(next);
                }
                own = next;
            }
            own
        };
        let is_training =
            lists().map(|(own, _)| pick(mixed(root(own).into(), 0), pairs.len()) < TRAINING_PAIRS);
        Candidates { is_training: is_training.collect(), pairs }
    }
}

/// A pair that is worth this much is compared, however many there are.
const ALWAYS_WORTH: u8 = 128;

/// A similarity, with a bonus for the first places in a record's list.
fn worth(entry: u64, place: usize) -> u8 {
    ((entry >> 56) as u8).saturating_add(24u8.saturating_sub(4 * place as u8))
}
