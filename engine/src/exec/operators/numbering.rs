//! Gives each distinct key a number, in the order in which they first appear.

use datafusion::arrow::buffer::BooleanBuffer;
use table2graph_udfs::{PREFETCH_ROWS, prefetch};

pub(super) trait Key: Copy + PartialEq {
    /// Its low bits choose the key's slot, and its high bits are its tag.
    fn hash(self) -> u64;
}

/// A URI is a hash already. Its first bytes choose its bucket, and are alike within a table.
impl Key for [u8; 16] {
    #[inline(always)]
    fn hash(self) -> u64 {
        u128::from_be_bytes(self) as u64
    }
}

#[derive(Default)]
pub(super) struct Numbering<K> {
    /// By number.
    pub keys: Vec<K>,
    /// An open-addressed table of numbers plus one; 0 is free. At most half full. The spare bits of a slot
    /// hold a tag, so that few other keys are compared.
    slots: Vec<u32>,
}

impl<K: Key> Numbering<K> {
    /// Each key's number, and whether this is its first appearance.
    pub fn number(&mut self, keys: &[K]) -> (Vec<usize>, BooleanBuffer) {
        self.reserve(keys.len());
        let mut numbers = vec![0; keys.len()];
        let is_first = BooleanBuffer::collect_bool(keys.len(), |row| {
            let known = self.keys.len();
            numbers[row] = self.find_or_add(keys[row], keys[row].hash()) as usize;
            numbers[row] == known
        });
        (numbers, is_first)
    }

    /// Each key's number, for a table that may not fit the cache. The rows of those that are new go to
    /// `first_rows`.
    ///
    /// It takes a few keys at a time through three steps, each of which prefetches for the next.
    pub fn number_prefetching(&mut self, keys: &[K], first_rows: &mut Vec<u32>) -> Vec<u32> {
        const AT_ONCE: usize = 256;
        self.reserve(keys.len());
        let mut numbers = vec![0; keys.len()];
        let mut hashes = [0; AT_ONCE];
        let chunks = keys.chunks(AT_ONCE).zip(numbers.chunks_mut(AT_ONCE));
        for (start, (keys, numbers)) in (0..).step_by(AT_ONCE).zip(chunks) {
            for (hash, key) in hashes.iter_mut().zip(keys) {
                *hash = key.hash();
                prefetch(&self.slots, *hash as usize & (self.slots.len() - 1));
            }
            for (number, &hash) in numbers.iter_mut().zip(&hashes) {
                *number = self.find(hash, |_| true).unwrap_or(u32::MAX);
                prefetch(&self.keys, *number as usize);
            }
            for (row, (number, key)) in numbers.iter_mut().zip(keys).enumerate() {
                if self.keys.get(*number as usize) != Some(key) {
                    let known = self.keys.len() as u32;
                    *number = self.find_or_add(*key, hashes[row]);
                    first_rows.extend((*number == known).then_some(start + row as u32));
                }
            }
        }
        numbers
    }

    /// The bits of a slot that hold a number. The others hold a tag.
    #[inline(always)]
    fn mask(&self) -> u32 {
        (self.slots.len() - 1) as u32
    }

    /// The first number with the hash's tag for which `is_same` holds, or else the free slot for it.
    #[inline(always)]
    fn find(&self, hash: u64, is_same: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let mask = self.mask();
        let mut slot = hash as u32 & mask;
        loop {
            let taken = self.slots[slot as usize];
            if taken == 0 {
                return Err(slot as usize);
            } else if (taken ^ (hash >> 32) as u32) & !mask == 0 && is_same((taken & mask) - 1) {
                return Ok((taken & mask) - 1);
            }
            slot = (slot + 1) & mask;
        }
    }

    #[inline(always)]
    fn fill(&mut self, slot: usize, hash: u64, number: usize) {
        self.slots[slot] = (hash >> 32) as u32 & !self.mask() | (number as u32 + 1);
    }

    #[inline(always)]
    fn find_or_add(&mut self, key: K, hash: u64) -> u32 {
        self.find(hash, |number| self.keys[number as usize] == key).unwrap_or_else(|slot| {
            self.fill(slot, hash, self.keys.len());
            self.keys.push(key);
            self.keys.len() as u32 - 1
        })
    }

    fn reserve(&mut self, more: usize) {
        let needed = self.keys.len() + more;
        if self.slots.len() > 2 * needed {
            return;
        }
        self.forget_slots();
        self.slots = vec![0; (3 * needed).next_power_of_two()];
        for number in 0..self.keys.len() {
            if let Some(later) = self.keys.get(number + PREFETCH_ROWS) {
                prefetch(&self.slots, (later.hash() as u32 & self.mask()) as usize);
            }
            let hash = self.keys[number].hash();
            if let Err(slot) = self.find(hash, |_| false) {
                self.fill(slot, hash, number);
            }
        }
    }

    /// Frees the table, so that `keys` may be added to directly. The next look-up builds it again.
    pub fn forget_slots(&mut self) {
        self.slots = Vec::new();
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.slots.fill(0);
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.keys[..]) + size_of_val(&self.slots[..])
    }
}

/// Spreads two words over the bits of one.
#[inline(always)]
pub(super) fn mix(low: u64, high: u64) -> u64 {
    let fold = |word: u64| {
        let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(low ^ 0x243f_6a88_85a3_08d3) ^ high)
}
