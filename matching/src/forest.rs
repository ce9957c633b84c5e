//! Disjoint sets of records, each named by its lowest number.

use crate::candidates::Pair;

pub(crate) struct Forest(Vec<u32>);

impl Forest {
    pub fn new(records: usize) -> Self {
        Self((0..records as u32).collect())
    }

    fn root(&mut self, mut own: u32) -> u32 {
        while self.0[own as usize] != own {
            self.0[own as usize] = self.0[self.0[own as usize] as usize];
            own = self.0[own as usize];
        }
        own
    }

    pub fn join(&mut self, pair: Pair) {
        let [a, b] = pair.map(|own| self.root(own));
        self.0[a.max(b) as usize] = a.min(b);
    }

    /// Each record's set.
    pub fn roots(mut self) -> Vec<u32> {
        (0..self.0.len()).for_each(|own| self.0[own] = self.0[self.0[own] as usize]);
        self.0
    }
}
