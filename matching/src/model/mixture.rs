//! A mixture of classes of related pairs, fitted by expectation-maximization.
//!
//! In one class the records are the same entity, and in others they are relatives, neighbours or namesakes. Each
//! class shares some columns, and its other columns agree only by chance. So for each column a class has a
//! probability of each level of agreement, and one of being *independent*. A pair in no class is of strangers.

use std::array::from_fn;

use super::chance::Chance;
use crate::evidence::{Evidence, LEVELS, Level};

pub(crate) const CLASSES: usize = 24;
/// The probability of independence has the place of this level, which no shared value has.
pub(crate) const INDEPENDENT: usize = Level::Unlike as usize;
const ITERATIONS: usize = 25;
/// Each class leans on so many imagined pairs.
const PRIOR_PAIRS: f64 = 2.0;

pub(crate) type ByClass = [f64; CLASSES];

/// One column of one pair.
#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub level: Level,
    /// The inverse of its chance between strangers, or 0 for values that have nothing in common.
    pub surprise: f32,
}

pub(crate) fn cells<'a>(
    evidence: Evidence<'a>,
    chance: &'a Chance,
) -> impl Iterator<Item = Cell> + 'a {
    evidence.columns().enumerate().map(|(column, (level, rarity))| {
        let is_agreement = level != Level::Unlike && level != Level::Missing;
        Cell {
            level,
            surprise: if is_agreement {
                chance.of(column, level, rarity).recip() as f32
            } else {
                0.0
            },
        }
    })
}

#[derive(Clone)]
pub(crate) struct Mixture {
    /// How many of all pairs each class has.
    pub sizes: ByClass,
    pub possible_pairs: f64,
    /// By column and level.
    pub levels: Vec<[ByClass; LEVELS]>,
    /// By column, the share of each class's pairs in which both records have a value.
    pub filled: Vec<ByClass>,
}

impl Mixture {
    /// Fits pairs that are `rate` of all the candidates. Each starts in the class of its seed.
    pub fn fit(rows: &[&[Cell]], seeds: &[u8], rate: f64, possible_pairs: f64) -> Self {
        let width = rows.first().map_or(0, |row| row.len());
        let mut counts = vec![[[0.0; CLASSES]; LEVELS]; width];
        let mut sizes = [0.0; CLASSES];
        for (row, &seed) in rows.iter().zip(seeds) {
            sizes[usize::from(seed)] += 1.0;
            for (counts, cell) in
                counts.iter_mut().zip(*row).filter(|each| each.1.level != Level::Missing)
            {
                let shared = (1.25 * cell.level.closeness()).min(0.95);
                counts[cell.level as usize][usize::from(seed)] += shared;
                counts[INDEPENDENT][usize::from(seed)] += 1.0 - shared;
            }
        }
        let mut mixture = Self { sizes, possible_pairs, levels: Vec::new(), filled: Vec::new() };
        mixture.maximize(counts, sizes, rate);
        mixture.improve(rows, rate, ITERATIONS);
        mixture
    }

    /// Leaves the pairs of some classes to the others.
    pub fn dissolve(&mut self, classes: &[usize], rows: &[&[Cell]], rate: f64) {
        classes.iter().for_each(|&class| self.sizes[class] = 0.0);
        self.improve(rows, rate, if classes.is_empty() { 0 } else { ITERATIONS / 4 });
    }

    fn improve(&mut self, rows: &[&[Cell]], rate: f64, iterations: usize) {
        let width = self.levels.len();
        let mut ratios = vec![[0.0; CLASSES]; width];
        for _ in 0..iterations {
            let mut counts = vec![[[0.0; CLASSES]; LEVELS]; width];
            let mut sizes = [0.0; CLASSES];
            for row in rows {
                let odds = self.odds(row.iter().copied(), |column, own| ratios[column] = *own);
                let strangers = (1.0 + odds.iter().sum::<f64>()).recip();
                if strangers > 0.999 {
                    continue;
                }
                let shares = odds.map(|odds| odds * strangers);
                add(&mut sizes, &shares);
                for (column, cell) in
                    row.iter().enumerate().filter(|each| each.1.level != Level::Missing)
                {
                    let counts = &mut counts[column];
                    if cell.surprise == 0.0 {
                        add(&mut counts[INDEPENDENT], &shares);
                        continue;
                    }
                    let independent = &self.levels[column][INDEPENDENT];
                    let by_chance =
                        from_fn(|class| shares[class] * independent[class] / ratios[column][class]);
                    add(&mut counts[INDEPENDENT], &by_chance);
                    add(
                        &mut counts[cell.level as usize],
                        &from_fn(|class| (shares[class] - by_chance[class]).max(0.0)),
                    );
                }
            }
            self.maximize(counts, sizes, rate);
        }
    }

    fn maximize(&mut self, mut counts: Vec<[ByClass; LEVELS]>, sizes: ByClass, rate: f64) {
        self.sizes = sizes.map(|size| size / rate);
        self.filled.clear();
        for column in &mut counts {
            let totals: ByClass = from_fn(|class| column.iter().map(|level| level[class]).sum());
            self.filled.push(from_fn(|class| totals[class] / sizes[class].max(1e-9)));
            for (class, total) in totals.into_iter().enumerate() {
                // The prior only spreads what the class shares over the levels, so it cannot invent agreement.
                let shared = (total - column[INDEPENDENT][class] + 0.05) / (total + 0.1);
                for level in Level::ALL {
                    let count = &mut column[level as usize][class];
                    *count = (*count + PRIOR_PAIRS * prior(level, shared)) / (total + PRIOR_PAIRS);
                }
            }
        }
        self.levels = counts;
    }

    /// The odds of each class against strangers. `visit` gets each filled column's likelihood ratios.
    pub fn odds(
        &self,
        row: impl Iterator<Item = Cell>,
        mut visit: impl FnMut(usize, &ByClass),
    ) -> ByClass {
        let mut odds = self.sizes.map(|size| size / self.possible_pairs);
        for (column, cell) in row.enumerate().filter(|each| each.1.level != Level::Missing) {
            let (shared, independent) =
                (&self.levels[column][cell.level as usize], &self.levels[column][INDEPENDENT]);
            let ratios =
                from_fn(|class| shared[class] * f64::from(cell.surprise) + independent[class]);
            (0..CLASSES).for_each(|class| odds[class] *= ratios[class]);
            visit(column, &ratios);
        }
        odds
    }

    /// By column and level, the probabilities of some `shares` of the classes together.
    pub fn pooled(&self, shares: &ByClass) -> Vec<[f64; LEVELS]> {
        let pool = |(levels, filled): (&[ByClass; LEVELS], &ByClass)| {
            let weights: ByClass =
                from_fn(|class| shares[class] * self.sizes[class] * filled[class]);
            Level::ALL.map(|level| {
                let count: f64 =
                    (0..CLASSES).map(|class| weights[class] * levels[level as usize][class]).sum();
                (count + prior(level, 1.0)) / (weights.iter().sum::<f64>() + 1.0)
            })
        };
        self.levels.iter().zip(&self.filled).map(pool).collect()
    }

    /// From 0 to 1, how closely a class agrees in a column, apart from chance.
    pub fn closeness(&self, class: usize, column: usize) -> f64 {
        Level::ALL
            .iter()
            .map(|&level| level.closeness() * self.levels[column][level as usize][class])
            .sum()
    }
}

fn add(totals: &mut ByClass, more: &ByClass) {
    totals.iter_mut().zip(more).for_each(|(total, more)| *total += more);
}

/// The probability of a level before anything is learned, in a class that shares a column to some degree.
fn prior(level: Level, shared: f64) -> f64 {
    const TYPICAL: [f64; LEVELS] =
        [0.0, 0.55, 0.15, 0.05, 0.05, 0.06, 0.04, 0.03, 0.02, 0.02, 0.02, 0.008, 0.002, 0.0];
    if level as usize == INDEPENDENT {
        1.0 - 0.9 * shared
    } else {
        0.9 * shared * TYPICAL[level as usize]
    }
}
