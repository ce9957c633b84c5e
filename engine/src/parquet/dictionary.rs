//! A column chunk's dictionary, and the encoding of the numbers that refer to it.

use xxhash_rust::xxh3::xxh3_64;

/// Text shorter than this is its own key, with its length in the last byte. Longer text has its hash
/// as its key, with `LONG` in that byte.
const KEY_BYTES: usize = 8;
const LONG: u64 = 0xff << 56;

#[derive(Default)]
pub(super) struct Dictionary {
    /// The values in plain encoding, which is the dictionary's page.
    pub page: Vec<u8>,
    /// Each value's key, and where it starts in the page.
    entries: Vec<(u64, usize)>,
    /// An open-addressed table of numbers plus one; 0 is free.
    slots: Vec<u32>,
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The number of a value of `width` bytes.
    #[inline]
    pub fn fixed(&mut self, value: u64, width: usize) -> u32 {
        self.number(value, |_| true, |page| page.extend_from_slice(&value.to_le_bytes()[..width]))
    }

    /// The number of the text that is the first `length` bytes of `rest`.
    #[inline]
    pub fn text(&mut self, rest: &[u8], length: usize) -> u32 {
        let text = &rest[..length];
        if length >= KEY_BYTES {
            let same = |stored: &[u8]| {
                stored[..4] == (length as u32).to_le_bytes() && &stored[4..4 + length] == text
            };
            return self.number(xxh3_64(text) | LONG, same, |page| plain_text(text, page));
        }
        let block = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|at| text.get(at).copied().unwrap_or(0)));
        let key = u64::from_le_bytes(block) & ((1 << (8 * length)) - 1) | (length as u64) << 56;
        self.number(key, |_| true, |page| plain_text(text, page))
    }

    #[inline]
    fn number(
        &mut self,
        key: u64,
        same: impl Fn(&[u8]) -> bool,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> u32 {
        if self.slots.len() <= 4 * self.entries.len() {
            self.grow();
        }
        let mut slot = self.home(key);
        while let Some(number) = self.slots[slot].checked_sub(1) {
            let (known, start) = self.entries[number as usize];
            if known == key && same(&self.page[start..]) {
                return number;
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.entries.push((key, self.page.len()));
        self.slots[slot] = self.entries.len() as u32;
        write(&mut self.page);
        self.slots[slot] - 1
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        ((key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    #[cold]
    fn grow(&mut self) {
        self.slots = vec![0; 256.max(4 * self.slots.len())];
        for (number, &(key, _)) in (1..).zip(&self.entries) {
            let mut slot = self.home(key);
            while self.slots[slot] != 0 {
                slot = (slot + 1) & (self.slots.len() - 1);
            }
            self.slots[slot] = number;
        }
    }

    /// Appends numbers as a data page has them: their width in bits, then one bit-packed run.
    pub fn write_numbers(&self, numbers: &[u32], out: &mut Vec<u8>) {
        let bits = 1.max(usize::BITS - self.len().saturating_sub(1).leading_zeros()) as usize;
        out.push(bits as u8);
        if numbers.is_empty() {
            return;
        }
        let groups = numbers.len().div_ceil(8);
        varint(groups << 1 | 1, out);
        let end = out.len() + groups * bits;
        let (mut pending, mut pending_bits) = (0u64, 0);
        for &number in numbers {
            pending |= u64::from(number) << pending_bits;
            pending_bits += bits;
            if pending_bits >= 32 {
                out.extend_from_slice(&(pending as u32).to_le_bytes());
                (pending, pending_bits) = (pending >> 32, pending_bits - 32);
            }
        }
        out.extend_from_slice(&pending.to_le_bytes());
        out.resize(end, 0);
    }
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
