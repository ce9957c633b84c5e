//! Hash tables of URIs. A URI is a hash already, so its low bits choose its slot. Its high bits
//! choose its bucket, and are alike within a table.

use datafusion::arrow::buffer::BooleanBuffer;

/// Numbers URIs in the order in which they first appear.
#[derive(Default)]
pub(super) struct Numbering {
    uris: Vec<u128>,
    /// An open-addressed table of numbers plus one; 0 is free. At most half full.
    slots: Vec<u32>,
}

impl Numbering {
    /// Each URI's number, and whether this is its first appearance.
    pub fn number(&mut self, uris: &[[u8; 16]]) -> (Vec<usize>, BooleanBuffer) {
        self.reserve(uris.len());
        let (mut numbers, mask) = (vec![0; uris.len()], self.slots.len() - 1);
        let is_first = BooleanBuffer::collect_bool(uris.len(), |row| {
            let uri = u128::from_be_bytes(uris[row]);
            let mut slot = uri as usize & mask;
            loop {
                match self.slots[slot] as usize {
                    0 => {
                        numbers[row] = self.uris.len();
                        self.uris.push(uri);
                        self.slots[slot] = self.uris.len() as u32;
                        return true;
                    }
                    taken if self.uris[taken - 1] == uri => {
                        numbers[row] = taken - 1;
                        return false;
                    }
                    _ => slot = (slot + 1) & mask,
                }
            }
        });
        (numbers, is_first)
    }

    fn reserve(&mut self, more: usize) {
        let needed = self.uris.len() + more;
        if self.slots.len() > 2 * needed {
            return;
        }
        self.slots = vec![0; (4 * needed).next_power_of_two()];
        let mask = self.slots.len() - 1;
        for (number, uri) in (1..).zip(&self.uris) {
            let mut slot = *uri as usize & mask;
            while self.slots[slot] != 0 {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = number;
        }
    }

    pub fn clear(&mut self) {
        self.uris.clear();
        self.slots.fill(0);
    }

    pub fn len(&self) -> usize {
        self.uris.len()
    }

    pub fn bytes(&self) -> usize {
        self.uris.capacity() * size_of::<u128>() + self.slots.capacity() * size_of::<u32>()
    }
}

/// A set of URIs, laid out so that a look-up mostly touches one cache line.
pub(super) struct UriSet {
    /// Open-addressed, and at most half full; 0 is free.
    slots: Vec<u128>,
    has_zero: bool,
}

/// A look-up asks for the slot of a URI this far ahead, so that memory is fetched in parallel.
const LOOK_AHEAD: usize = 24;

impl UriSet {
    pub fn bytes_for(count: usize) -> usize {
        (2 * count + 1) * size_of::<u128>()
    }

    /// A set with room for `count` URIs, and no more.
    pub fn with_room(count: usize) -> Self {
        Self { slots: vec![0; 2 * count + 1], has_zero: false }
    }

    #[inline]
    fn home(&self, uri: u128) -> usize {
        ((u128::from(uri as u64) * self.slots.len() as u128) >> 64) as usize
    }

    /// The slot that has the URI in a row, or else the free one that would take it.
    #[inline]
    fn slot(&self, uris: &[[u8; 16]], row: usize) -> (usize, u128) {
        #[cfg(target_arch = "x86_64")]
        if let Some(ahead) = uris.get(row + LOOK_AHEAD) {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            // SAFETY: a prefetch reads nothing, and the address is within the slots.
            unsafe {
                _mm_prefetch::<_MM_HINT_T0>(
                    self.slots.as_ptr().add(self.home(u128::from_be_bytes(*ahead))).cast(),
                )
            };
        }
        let uri = u128::from_be_bytes(uris[row]);
        let mut slot = self.home(uri);
        while self.slots[slot] != uri && self.slots[slot] != 0 {
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
        (slot, uri)
    }

    pub fn add(&mut self, uris: &[[u8; 16]]) {
        for row in 0..uris.len() {
            let (slot, uri) = self.slot(uris, row);
            self.slots[slot] = uri;
            self.has_zero |= uri == 0;
        }
    }

    pub fn contains(&self, uris: &[[u8; 16]]) -> BooleanBuffer {
        BooleanBuffer::collect_bool(uris.len(), |row| match self.slot(uris, row) {
            (_, 0) => self.has_zero,
            (slot, _) => self.slots[slot] != 0,
        })
    }
}
