//! Gives each distinct key a number, in the order in which they first appear.

use datafusion::arrow::buffer::BooleanBuffer;

pub(super) trait Key: Copy + PartialEq {
    /// Its low bits choose the key's slot.
    fn hash(self) -> usize;
}

/// A URI is a hash already. Its first bytes choose its bucket, and are alike within a table.
impl Key for [u8; 16] {
    #[inline(always)]
    fn hash(self) -> usize {
        u128::from_be_bytes(self) as usize
    }
}

#[derive(Default)]
pub(super) struct Numbering<K> {
    /// By number.
    pub keys: Vec<K>,
    /// An open-addressed table of numbers plus one; 0 is free. At most half full.
    slots: Vec<u32>,
}

impl<K: Key> Numbering<K> {
    /// Each key's number, and whether this is its first appearance.
    pub fn number(&mut self, keys: &[K]) -> (Vec<usize>, BooleanBuffer) {
        self.reserve(keys.len());
        let mut numbers = vec![0; keys.len()];
        let is_first = BooleanBuffer::collect_bool(keys.len(), |row| {
            let known = self.keys.len();
            numbers[row] = self.find_or_add(keys[row]) as usize;
            numbers[row] == known
        });
        (numbers, is_first)
    }

    /// Each key's number, for a table that may not fit the cache and that has most of them already.
    /// The rows of those that are new go to `first_rows`.
    ///
    /// The first two passes have no branch that depends on a load, so their cache misses overlap.
    pub fn number_repeated(&mut self, keys: &[K], first_rows: &mut Vec<u32>) -> Vec<u32> {
        self.reserve(keys.len());
        let mask = self.slots.len() - 1;
        let mut numbers: Vec<u32> =
            keys.iter().map(|key| self.slots[key.hash() & mask].saturating_sub(1)).collect();
        let mut unsettled: Vec<u32> = (0..keys.len() as u32).collect();
        if !self.keys.is_empty() {
            let mut count = 0;
            for (row, (key, &number)) in (0..).zip(keys.iter().zip(&numbers)) {
                unsettled[count] = row;
                count += usize::from(self.keys[number as usize] != *key);
            }
            unsettled.truncate(count);
        }
        for row in unsettled {
            let known = self.keys.len() as u32;
            let number = self.find_or_add(keys[row as usize]);
            numbers[row as usize] = number;
            if number == known {
                first_rows.push(row);
            }
        }
        numbers
    }

    #[inline(always)]
    fn find_or_add(&mut self, key: K) -> u32 {
        let mask = self.slots.len() - 1;
        let mut slot = key.hash() & mask;
        loop {
            match self.slots[slot] {
                0 => {
                    self.keys.push(key);
                    self.slots[slot] = self.keys.len() as u32;
                    return self.slots[slot] - 1;
                }
                taken if self.keys[taken as usize - 1] == key => return taken - 1,
                _ => slot = (slot + 1) & mask,
            }
        }
    }

    fn reserve(&mut self, more: usize) {
        let needed = self.keys.len() + more;
        if self.slots.len() > 2 * needed {
            return;
        }
        self.forget_slots();
        self.slots = vec![0; (3 * needed).next_power_of_two()];
        let mask = self.slots.len() - 1;
        for (number, key) in (1..).zip(&self.keys) {
            let mut slot = key.hash() & mask;
            while self.slots[slot] != 0 {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = number;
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
        self.keys.capacity() * size_of::<K>() + self.slots.capacity() * size_of::<u32>()
    }
}

/// Spreads two words over the bits of one.
#[inline(always)]
pub(super) fn mix(low: u64, high: u64) -> usize {
    let fold = |word: u64| {
        let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(low ^ 0x243f_6a88_85a3_08d3) ^ high) as usize
}
