//! The evidence about a pair, and its form as bytes: a similarity, and then each column's level and rarity.

use crate::profile::Kind;

/// A frequency is kept as its logarithm, in so many steps for each halving.
const RARITY_STEPS: f32 = 8.0;
/// A similarity is kept in a byte, in so many steps for each unit.
const SIMILARITY_STEPS: f32 = 200.0;

/// How well two values agree. Those with a number have at least that cosine of their terms, in hundredths.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Missing,
    Equal,
    /// One edit, or the same words in another order.
    Typo,
    Alike80,
    TwoEdits,
    /// One is the start of the other, or has only its words.
    Part,
    Alike65,
    Alike50,
    /// The other record has the value in another column.
    Moved,
    Alike35,
    Initial,
    Alike20,
    Alike08,
    Unlike,
}

pub(crate) const LEVELS: usize = Level::ALL.len();

impl Level {
    pub const ALL: [Self; 14] = {
        use Level::*;
        [
            Missing, Equal, Typo, Alike80, TwoEdits, Part, Alike65, Alike50, Moved, Alike35,
            Initial, Alike20, Alike08, Unlike,
        ]
    };

    /// From 0 for unlike values to 1 for equal ones.
    pub fn closeness(self) -> f64 {
        [0.0, 1.0, 0.9, 0.85, 0.7, 0.75, 0.7, 0.55, 0.75, 0.35, 0.5, 0.15, 0.0, 0.0][self as usize]
    }

    /// What it means in a kind of column, for people.
    pub fn description(self, kind: Kind) -> &'static str {
        use Level::*;
        match (self, kind) {
            (Equal, Kind::Neighbours) => "shared",
            (_, Kind::Neighbours) => "none shared",
            (Alike80, Kind::Amount) => "within 0.1 percentiles",
            (Alike65, Kind::Amount) => "within 1 percentile",
            (Alike50, Kind::Amount) => "within 4 percentiles",
            (Alike35, Kind::Amount) => "within 10 percentiles",
            (Alike20, Kind::Amount) => "within 20 percentiles",
            (Alike08, Kind::Amount) => "within 35 percentiles",
            (Missing, _) => "missing",
            (Equal, _) => "equal",
            (Typo, _) => "one edit",
            (Alike80, _) => "80% alike",
            (TwoEdits, _) => "two edits",
            (Part, _) => "a part",
            (Alike65, _) => "65% alike",
            (Alike50, _) => "50% alike",
            (Moved, _) => "in another column",
            (Alike35, _) => "35% alike",
            (Initial, _) => "an initial",
            (Alike20, _) => "20% alike",
            (Alike08, _) => "8% alike",
            (Unlike, _) => "unlike",
        }
    }
}

/// The bytes that [`Comparer`](crate::Comparer) gives for a pair.
#[derive(Clone, Copy)]
pub(crate) struct Evidence<'a>(pub &'a [u8]);

/// How many bytes of evidence a pair of records with so many columns has.
pub(crate) fn evidence_bytes(columns: usize) -> usize {
    1 + 2 * columns
}

impl<'a> Evidence<'a> {
    /// Each column's level, and the rarity of the commoner value.
    pub fn columns(self) -> impl Iterator<Item = (Level, u8)> + 'a {
        let columns = self.0[1..].as_chunks().0.iter();
        columns.map(|&[level, rarity]| (Level::ALL[usize::from(level) % LEVELS], rarity))
    }

    /// The cosine of the whole records, corrected for their codes.
    pub fn similarity(self) -> f64 {
        f64::from(self.0[0]) / f64::from(SIMILARITY_STEPS)
    }
}

pub(crate) fn frequency_of(rarity: u8) -> f64 {
    (-f64::from(rarity) / f64::from(RARITY_STEPS)).exp2()
}

/// Appends the evidence about a pair. Each column has a level, and the frequency of the commoner value.
pub(crate) fn push_evidence(
    similarity: f32,
    columns: impl Iterator<Item = (Level, f32)>,
    out: &mut Vec<u8>,
) {
    out.push((similarity * SIMILARITY_STEPS).round() as u8);
    for (level, frequency) in columns {
        let rarity = if frequency < 1.0 { (-frequency.log2() * RARITY_STEPS) as u8 } else { 0 };
        out.extend([level as u8, rarity]);
    }
}
