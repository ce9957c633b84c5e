//! A fitted mixture in; what each class agrees in, and which identifying columns it contradicts, out.

use std::array::from_fn;

use super::mixture::{ByClass, CLASSES, Mixture};
use super::roles::Role;
use crate::profile::{Kind, Profile};

/// A class with fewer pairs is empty.
const MIN_PAIRS: f64 = 0.3;
/// A column can tell entities apart if it has so many bits, and so many pairs have values in it.
const MIN_BITS: f64 = 3.0;
const MIN_FILLED: f64 = 0.25;
/// A column is unshared if no class has this closeness in it.
const MIN_SHARED: f64 = 0.5;
/// A class contradicts a column if it has less than this share of the closeness that the best class has there.
const CONTRADICTION: f64 = 0.35;
/// The classes that have this share of the best one's agreement are as good as it.
pub(super) const AS_GOOD: f64 = 0.8;

/// One bit for each column.
pub(super) type ColumnSet = u32;

pub(super) fn members(set: ColumnSet) -> impl Iterator<Item = usize> {
    (0..ColumnSet::BITS as usize).filter(move |column| set >> column & 1 == 1)
}

/// How much agreement in each column says, on average.
pub(super) fn bits(profile: &Profile) -> Vec<f64> {
    let columns = profile.summary.columns.iter();
    Vec::from_iter(columns.map(|column| {
        let bits = (-f64::from(column.collision).log2()).clamp(0.5, 14.0);
        if matches!(column.kind, Kind::Text | Kind::Neighbours) { bits } else { bits / 3.0 }
    }))
}

pub(super) struct Classes<'a> {
    pub mixture: &'a Mixture,
    /// Those that have pairs, best first.
    pub order: Vec<usize>,
    /// Each one's mean closeness over the columns, as a share of the best one's.
    pub agreement: ByClass,
    pub contradicted: [ColumnSet; CLASSES],
    /// For each column, its share of the evidence.
    weights: Vec<f64>,
    /// For each column, the closeness that a match can be expected to have.
    pub expected: Vec<f64>,
    pub roles: Vec<Role>,
    /// The columns that could tell entities apart, and in which some class agrees.
    pub identifying: ColumnSet,
    /// Those in which none does, such as a row's id.
    pub unshared: ColumnSet,
}

impl<'a> Classes<'a> {
    pub fn new(mixture: &'a Mixture, profile: &Profile) -> Self {
        let (summary, sizes) = (&profile.summary, &mixture.sizes);
        let columns = || 0..summary.columns.len();
        let role = |column: usize| {
            summary.layout.values.get(column).map_or(Role::Other, |names| Role::of(names))
        };
        let roles = Vec::from_iter(columns().map(role));
        let mut order = Vec::from_iter((0..CLASSES).filter(|&class| sizes[class] >= MIN_PAIRS));
        let pairs = order.iter().map(|&class| sizes[class]).sum::<f64>().max(MIN_PAIRS);
        let filled_pairs =
            |class: usize, column: usize| sizes[class] * mixture.filled[column][class];
        let filled = |column: usize| {
            order.iter().map(|&class| filled_pairs(class, column)).sum::<f64>() / pairs
        };
        let filled = Vec::from_iter(columns().map(filled));
        let bits = bits(profile);
        let total = columns().map(|column| bits[column] * filled[column]).sum::<f64>().max(1e-9);
        let weights = Vec::from_iter(columns().map(|column| bits[column] * filled[column] / total));

        let closeness: ByClass = from_fn(|class| {
            columns().map(|column| weights[column] * mixture.closeness(class, column)).sum()
        });
        order.sort_by(|&a, &b| closeness[b].total_cmp(&closeness[a]));
        let best = order.first().map_or(1.0, |&class| closeness[class].max(1e-9));
        let agreement = closeness.map(|own| own / best);
        let good_pairs: f64 = order
            .iter()
            .filter(|&&class| agreement[class] >= AS_GOOD)
            .map(|&class| sizes[class])
            .sum();
        let expected = Vec::from_iter(columns().map(|column| {
            // A few pairs, or weak ones, can agree in a column by chance.
            let counts = |&&class: &&usize| {
                agreement[class] >= 0.5
                    && filled_pairs(class, column) >= MIN_PAIRS.max(0.02 * good_pairs)
            };
            let seen = order.iter().filter(counts).map(|&class| mixture.closeness(class, column));
            if roles[column].is_personal() { 1.0 } else { seen.fold(0.0, f64::max) }
        }));

        let set_of = |test: &dyn Fn(usize) -> bool| {
            columns().map(|column| u32::from(test(column)) << column).sum::<u32>()
        };
        let informative = set_of(&|column| {
            summary.columns[column].kind == Kind::Text
                && (bits[column] >= MIN_BITS || roles[column].is_personal())
                && filled[column] >= MIN_FILLED
        });
        let identifying = informative & set_of(&|column| expected[column] >= MIN_SHARED);
        let contradicted = from_fn(|class| {
            identifying
                & set_of(&|column| {
                    mixture.closeness(class, column) < CONTRADICTION * expected[column]
                        && mixture.filled[column][class] > 0.2 * filled[column]
                })
        });
        let unshared = informative & !identifying;
        Self {
            mixture,
            order,
            agreement,
            contradicted,
            weights,
            expected,
            roles,
            identifying,
            unshared,
        }
    }

    /// How many pairs some of the classes have.
    pub fn pairs(&self, test: impl Fn(usize) -> bool) -> f64 {
        self.order
            .iter()
            .filter(|&&class| test(class))
            .map(|&class| self.mixture.sizes[class])
            .sum()
    }

    pub fn columns(&self, test: impl Fn(usize) -> bool) -> ColumnSet {
        (0..self.roles.len()).map(|column| u32::from(test(column)) << column).sum()
    }

    /// Whether the records are of people, and a class differs only in where they are reached.
    pub fn has_only_moved(&self, class: usize) -> bool {
        self.contradicted[class] != 0
            && members(self.identifying).any(|column| self.roles[column] == Role::BirthDate)
            && members(self.contradicted[class]).all(|column| self.roles[column] == Role::Contact)
    }

    /// The best class's mean closeness in the identifying columns or, if there are none, in all.
    pub fn best_closeness(&self) -> f64 {
        let columns = if self.identifying == 0 { self.columns(|_| true) } else { self.identifying };
        let Some(&best) = self.order.first() else { return 0.0 };
        let weighted = members(columns)
            .map(|column| self.weights[column] * self.mixture.closeness(best, column));
        weighted.sum::<f64>() / self.weight(columns).max(1e-9)
    }

    /// Their share of the evidence.
    pub fn weight(&self, columns: ColumnSet) -> f64 {
        members(columns).map(|column| self.weights[column]).sum()
    }
}
