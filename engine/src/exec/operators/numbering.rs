//! Gives each URI its group's number. A URI is a hash already, so its low bits choose its slot. Its
//! high bits choose its bucket, and are alike within a table.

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
        let mut numbers = vec![0; uris.len()];
        let mask = self.slots.len() - 1;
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
