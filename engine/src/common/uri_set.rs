//! A hash set of URIs. A URI is a hash already, so its low bits choose its slot.

use datafusion::arrow::buffer::BooleanBuffer;

/// A set of URIs, laid out so that a look-up mostly touches one cache line.
pub(crate) struct UriSet {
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
        (self.probe(uri), uri)
    }

    #[inline]
    fn probe(&self, uri: u128) -> usize {
        let mut slot = self.home(uri);
        while self.slots[slot] != uri && self.slots[slot] != 0 {
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
        slot
    }

    pub fn add(&mut self, uris: &[[u8; 16]]) {
        for row in 0..uris.len() {
            let (slot, uri) = self.slot(uris, row);
            self.slots[slot] = uri;
            self.has_zero |= uri == 0;
        }
    }

    /// How many slots it has.
    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    /// The slot of each URI, or else a free one.
    pub fn slots_of(&self, uris: &[[u8; 16]]) -> impl Iterator<Item = usize> {
        (0..uris.len()).map(move |row| self.slot(uris, row).0)
    }

    pub fn contains(&self, uri: u128) -> bool {
        if uri == 0 { self.has_zero } else { self.slots[self.probe(uri)] != 0 }
    }

    /// The same for many, and faster.
    pub fn contains_each(&self, uris: &[[u8; 16]]) -> BooleanBuffer {
        BooleanBuffer::collect_bool(uris.len(), |row| match self.slot(uris, row) {
            (_, 0) => self.has_zero,
            (slot, _) => self.slots[slot] != 0,
        })
    }
}

/// The position of each of some distinct URIs.
pub(crate) struct UriPositions {
    set: UriSet,
    /// By slot.
    positions: Vec<u32>,
}

impl UriPositions {
    const NONE: u32 = u32::MAX;

    pub fn new(uris: &[[u8; 16]]) -> Self {
        let mut set = UriSet::with_room(uris.len());
        set.add(uris);
        // The URI 0 has no slot of its own, so its position comes last.
        let mut positions = vec![Self::NONE; set.slots() + 1];
        for (row, slot) in Self::slots(&set, uris).enumerate() {
            positions[slot] = row as u32;
        }
        Self { set, positions }
    }

    fn slots(set: &UriSet, uris: &[[u8; 16]]) -> impl Iterator<Item = usize> {
        let slots = set.slots_of(uris).zip(uris);
        slots.map(|(slot, uri)| if *uri == [0; 16] { set.slots() } else { slot })
    }

    /// The position of each URI, if it has one.
    pub fn find(&self, uris: &[[u8; 16]]) -> impl Iterator<Item = Option<u32>> {
        let positions = Self::slots(&self.set, uris).map(|slot| self.positions[slot]);
        positions.map(|position| Some(position).filter(|&position| position != Self::NONE))
    }
}

/// The same for URIs that are looked for among many others. A filter of a few bits each rules most of those out,
/// in the CPU's cache and with no mispredicted branch.
pub(crate) struct WantedUris {
    positions: UriPositions,
    /// Its number of bits is a power of two.
    filter: Vec<u64>,
}

impl WantedUris {
    pub fn new(uris: &[[u8; 16]]) -> Self {
        let filter = vec![0; uris.len().next_power_of_two()];
        let mut wanted = Self { positions: UriPositions::new(uris), filter };
        for uri in uris {
            let (word, bit) = wanted.place(uri);
            wanted.filter[word] |= bit;
        }
        wanted
    }

    #[inline]
    fn place(&self, uri: &[u8; 16]) -> (usize, u64) {
        let hash = (u128::from_le_bytes(*uri) >> 64) as u64;
        ((hash >> 6) as usize & (self.filter.len() - 1), 1 << (hash & 63))
    }

    /// The rows that have a wanted URI, and the position of each among those that are wanted.
    pub fn find(&self, uris: &[[u8; 16]]) -> (Vec<u32>, Vec<u32>) {
        let may_be_wanted = |&row: &usize| {
            let (word, bit) = self.place(&uris[row]);
            self.filter[word] & bit != 0
        };
        let rows = Vec::from_iter((0..uris.len()).filter(may_be_wanted));
        let candidates = Vec::from_iter(rows.iter().map(|&row| uris[row]));
        let found = rows.into_iter().zip(self.positions.find(&candidates));
        found.filter_map(|(row, position)| Some((row as u32, position?))).unzip()
    }
}
