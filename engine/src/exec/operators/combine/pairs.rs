//! Gives each distinct pair of numbers a number. Repeated, that groups rows by any number of keys.
//!
//! Where the possible pairs are few, each has a cell in a grid, and nothing is hashed or compared.
//! Frequent keys tend to appear early and so have small numbers, which keeps their cells together.

use table2graph_udfs::{PREFETCH_ROWS, prefetch};

use crate::exec::operators::numbering::{Key, Numbering, mix};

/// A grid may always have so many cells, and so many for each pair that has appeared.
const FREE_CELLS: usize = 2 << 20;
const CELLS_PER_PAIR: usize = 16;

impl Key for [u32; 2] {
    #[inline(always)]
    fn hash(self) -> u64 {
        mix(self[0].into(), self[1].into())
    }
}

#[derive(Default)]
pub(super) struct Pairs {
    numbering: Numbering<[u32; 2]>,
    /// Each pair's number plus one, or 0. It is empty while the pairs are hashed.
    grid: Vec<u32>,
    /// A row of the grid has `2^width_bits` cells.
    width_bits: u32,
}

/// A number for each row, and a limit that all numbers so far are below.
pub(super) type Numbers<'a> = (&'a [u32], usize);

impl Pairs {
    pub fn number(&mut self, (left, height): Numbers<'_>, (right, width): Numbers<'_>) -> Vec<u32> {
        self.fit(height, width);
        let pairs = left.iter().zip(right).map(|(&left, &right)| [left, right]);
        if self.grid.is_empty() {
            return self.numbering.number_prefetching(&pairs.collect::<Vec<_>>(), &mut Vec::new());
        }
        let bits = self.width_bits;
        let mut numbers = vec![0; left.len()];
        let (grid, known) = (&mut self.grid[..], &mut self.numbering.keys);
        for (row, (number, pair)) in numbers.iter_mut().zip(pairs).enumerate() {
            let later = row + PREFETCH_ROWS;
            if let Some((&left, &right)) = left.get(later).zip(right.get(later)) {
                prefetch(grid, cell([left, right], bits));
            }
            let taken = &mut grid[cell(pair, bits)];
            if *taken == 0 {
                known.push(pair);
                *taken = known.len() as u32;
            }
            *number = *taken - 1;
        }
        numbers
    }

    /// Chooses between the grid and hashing, and makes the grid large enough.
    fn fit(&mut self, height: usize, width: usize) {
        let width_bits = width.next_power_of_two().ilog2();
        let cells = height << width_bits;
        // A grid must earn its return, so that the two do not alternate.
        let allowed = FREE_CELLS.max(CELLS_PER_PAIR * self.len());
        if cells > if self.grid.is_empty() { allowed / 2 } else { allowed } {
            self.grid = Vec::new();
        } else if self.grid.is_empty() || width_bits != self.width_bits {
            self.numbering.forget_slots();
            self.grid = vec![0; cells];
            self.width_bits = width_bits;
            for (taken, &pair) in (1..).zip(&self.numbering.keys) {
                self.grid[cell(pair, width_bits)] = taken;
            }
        } else if cells > self.grid.len() {
            self.grid.resize(cells, 0);
        }
    }

    /// All the pairs, by number.
    pub fn into_pairs(self) -> Vec<[u32; 2]> {
        self.numbering.keys
    }

    pub fn len(&self) -> usize {
        self.numbering.len()
    }

    pub fn bytes(&self) -> usize {
        self.numbering.bytes() + size_of_val(&self.grid[..])
    }
}

#[inline(always)]
fn cell([left, right]: [u32; 2], width_bits: u32) -> usize {
    (left as usize) << width_bits | right as usize
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::Pairs;

    #[test]
    fn numbers_stay_the_same_between_the_grid_and_hashing() {
        let mut pairs = Pairs::default();
        let mut expected = HashMap::new();
        let mut used_grid = Vec::new();
        for (height, width, rows) in
            [(9, 3, 50), (90, 40, 900), (2000, 2000, 900), (2000, 2000, 1 << 21), (2000, 2000, 900)]
        {
            let left: Vec<u32> = (0..rows).map(|row| row * 7 % height).collect();
            let right: Vec<u32> = (0..rows).map(|row| (row + row / height) % width).collect();
            let numbers = pairs.number((&left, height as usize), (&right, width as usize));
            for (pair, number) in left.into_iter().zip(right).zip(numbers) {
                let next = expected.len() as u32;
                assert_eq!(number, *expected.entry(pair).or_insert(next));
            }
            used_grid.push(!pairs.grid.is_empty());
        }
        assert_eq!(used_grid, [true, true, false, false, true]);
    }
}
