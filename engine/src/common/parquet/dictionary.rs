//! A column chunk's dictionary, and the encoding of the numbers that refer to it.

use xxhash_rust::xxh3::xxh3_64;

/// Text shorter than this is its own key, with its length in the last byte. Longer text has its hash
/// as its key, with `LONG` in that byte.
const KEY_BYTES: usize = 24;
const LONG: u64 = 0xff << 56;
const NEAR: usize = 8192;

/// So that a group of eight numbers is at most 128 bits.
pub(super) const MAX_VALUES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Dictionary {
    /// The values in plain encoding, which is the dictionary's page.
    pub page: Vec<u8>,
    /// Where each value starts in the page.
    starts: Vec<usize>,
    /// A column uses one of these.
    fixed: Table<1>,
    text: Table<3>,
    /// The number plus one of each value near the first, from `least` on. Days and counts lie close
    /// together, and this stays in the processor's cache where their table would not.
    near: Vec<u16>,
    least: u64,
}

/// An open-addressed table of keys, each with its value's number plus one; 0 is free.
#[derive(Default)]
struct Table<const WORDS: usize> {
    slots: Vec<([u64; WORDS], u32)>,
}

impl<const WORDS: usize> Table<WORDS> {
    #[inline(always)]
    fn home(&self, key: [u64; WORDS]) -> usize {
        let mix = |hash: u64, word: &u64| {
            (hash.rotate_left(32) ^ word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        ((u128::from(key.iter().fold(0, mix)) * self.slots.len() as u128) >> 64) as usize
    }

    /// The number of the value with this key for which `same` holds, or else the slot for it.
    #[inline(always)]
    fn find(&self, key: [u64; WORDS], same: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let mut slot = self.home(key);
        while let Some(&(known, taken @ 1..)) = self.slots.get(slot) {
            if known.iter().zip(key).fold(0, |differ, (a, b)| differ | a ^ b) == 0
                && same(taken - 1)
            {
                return Ok(taken - 1);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        Err(slot)
    }

    fn insert(&mut self, key: [u64; WORDS], number: usize) {
        if self.slots.len() <= 4 * number {
            let larger = vec![([0; WORDS], 0); 256.max(4 * number + 1).next_power_of_two()];
            for (key, taken) in std::mem::replace(&mut self.slots, larger) {
                if taken > 0 {
                    self.insert(key, taken as usize - 1);
                }
            }
        }
        if let Err(slot) = self.find(key, |_| false) {
            self.slots[slot] = (key, number as u32 + 1);
        }
    }
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn bytes(&self) -> usize {
        let tables = size_of_val(&self.fixed.slots[..]) + size_of_val(&self.text.slots[..]);
        self.page.len() + size_of_val(&self.near[..]) + tables
    }

    /// The number of a value of `width` bytes.
    #[inline(always)]
    pub fn fixed(&mut self, value: u64, width: usize) -> u32 {
        match self.near.get(value.wrapping_sub(self.least) as usize) {
            Some(&taken @ 1..) => u32::from(taken) - 1,
            _ => {
                self.fixed.find([value], |_| true).unwrap_or_else(|_| self.add_fixed(value, width))
            }
        }
    }

    #[inline(never)]
    fn add_fixed(&mut self, value: u64, width: usize) -> u32 {
        if self.starts.is_empty() {
            self.near = vec![0; NEAR];
            self.least = value.wrapping_sub(NEAR as u64 / 2);
        }
        let taken = u16::try_from(self.len() + 1).ok();
        match self.near.get_mut(value.wrapping_sub(self.least) as usize).zip(taken) {
            Some((slot, taken)) => *slot = taken,
            None => self.fixed.insert([value], self.len()),
        }
        self.starts.push(self.page.len());
        self.page.extend_from_slice(&value.to_le_bytes()[..width]);
        self.len() as u32 - 1
    }

    /// The number of the text that is the first `length` bytes of `rest`.
    #[inline(always)]
    pub fn text(&mut self, rest: &[u8], length: usize) -> u32 {
        match rest.first_chunk().filter(|_| length < KEY_BYTES) {
            Some(block) => {
                let key = short_key(block, length);
                self.text
                    .find(key, |_| true)
                    .unwrap_or_else(|_| self.add_text(key, &rest[..length]))
            }
            None => self.any_text(&rest[..length]),
        }
    }

    #[inline(never)]
    fn any_text(&mut self, text: &[u8]) -> u32 {
        let key = match text.len() {
            KEY_BYTES.. => [xxh3_64(text), text.len() as u64, LONG],
            length => short_key(&std::array::from_fn(|at| *text.get(at).unwrap_or(&0)), length),
        };
        let same = |number: u32| self.page[self.starts[number as usize] + 4..].starts_with(text);
        self.text.find(key, same).unwrap_or_else(|_| self.add_text(key, text))
    }

    #[inline(never)]
    fn add_text(&mut self, key: [u64; 3], text: &[u8]) -> u32 {
        self.text.insert(key, self.len());
        self.starts.push(self.page.len());
        plain_text(text, &mut self.page);
        self.len() as u32 - 1
    }

    /// Appends numbers as a data page has them: their width in bits, then one bit-packed run.
    /// The dictionary must have at most [`MAX_VALUES`].
    pub fn write_numbers(&self, numbers: &[u32], out: &mut Vec<u8>) {
        let bits = 1.max(usize::BITS - self.len().saturating_sub(1).leading_zeros()) as usize;
        out.push(bits as u8);
        if numbers.is_empty() {
            return;
        }
        let groups = numbers.len().div_ceil(8);
        varint(groups << 1 | 1, out);
        let start = out.len();
        out.resize(start + groups * bits + size_of::<u128>(), 0);
        let pack = |four: &[u32]| {
            u128::from(
                four.iter().rev().fold(0, |packed, &number| packed << bits | u64::from(number)),
            )
        };
        let (whole, rest) = numbers.as_chunks::<8>();
        let last = std::array::from_fn(|at| *rest.get(at).unwrap_or(&0));
        for (group, eight) in whole.iter().chain([&last]).take(groups).enumerate() {
            let at = start + group * bits;
            out[at..at + 16].copy_from_slice(
                &(pack(&eight[..4]) | pack(&eight[4..]) << (4 * bits)).to_le_bytes(),
            );
        }
        out.truncate(start + groups * bits);
    }
}

/// The first `length` bytes of a block, and that length. It has no branch, as lengths are random.
#[inline(always)]
fn short_key(block: &[u8; KEY_BYTES], length: usize) -> [u64; 3] {
    const MASKS: [[u8; KEY_BYTES]; 2] = [[0xff; KEY_BYTES], [0; KEY_BYTES]];
    let mask = MASKS.as_flattened()[KEY_BYTES - length..][..KEY_BYTES].as_chunks::<8>().0;
    let block = block.as_chunks::<8>().0;
    let word = |at: usize| u64::from_le_bytes(block[at]) & u64::from_le_bytes(mask[at]);
    [word(0), word(1), word(2) | (length as u64) << 56]
}

#[inline]
pub(super) fn plain_text(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&(text.len() as u32).to_le_bytes());
    out.extend_from_slice(text);
}

pub(super) fn varint(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}
