//! The evidence about a sample of the candidates in; a model that scores any pair out.
//!
//! `mixture` finds classes of related pairs, `verdict` decides which of them are matches, and `context` weighs
//! that with the similarity of whole records. No pair needs to be labelled.

mod chance;
mod classes;
mod context;
mod mixture;
mod report;
mod roles;
mod seeds;
mod verdict;

use std::collections::BTreeMap;

use crate::candidates::Pair;
use crate::evidence::Evidence;
use crate::known::Known;
use crate::profile::Profile;
use crate::sample::Sample;
use context::Context;

pub use report::{ColumnWeights, LevelWeight, ModelReport};

/// What a model learns from.
pub(crate) struct Training<'a> {
    pub profile: &'a Profile,
    pub sample: &'a Sample,
    /// Each record's side.
    pub sides: &'a [u8],
    pub known: &'a Known,
    /// The share of the candidates that it has.
    pub rate: f64,
}

impl Training<'_> {
    fn records_of(&self, side: u8) -> f64 {
        self.sides.iter().filter(|&&own| own == side).count() as f64
    }
}

#[derive(Default)]
pub(crate) struct Model {
    pub contexts: Vec<Context>,
}

impl Model {
    /// The pairs must come in the same order in every build.
    pub fn fit<'a>(
        training: &Training<'_>,
        compared: impl Iterator<Item = (Pair, Evidence<'a>)>,
    ) -> Self {
        let mut by_sides = BTreeMap::<[u8; 2], (Vec<Pair>, Vec<Evidence<'_>>)>::new();
        for (pair, evidence) in compared {
            by_sides.entry(sides_of(pair, training.sides)).or_default().extend([(pair, evidence)]);
        }
        let contexts = by_sides
            .iter()
            .map(|(&sides, (pairs, evidence))| Context::fit(training, sides, pairs, evidence));
        Self { contexts: contexts.collect() }
    }

    /// `None` if it has seen no pair between those records' sides.
    pub fn context(&self, pair: Pair, sides: &[u8]) -> Option<&Context> {
        self.contexts.iter().find(|context| context.sides == sides_of(pair, sides))
    }
}

pub(crate) fn sides_of(pair: Pair, sides: &[u8]) -> [u8; 2] {
    let [a, b] = pair.map(|own| sides[own as usize]);
    [a.min(b), a.max(b)]
}
