//! Candidates in; entities out. It asks for pairs to be compared, until it has enough evidence.

use crate::candidates::{Candidates, Neighbours, Pair};
use crate::competition::compete;
use crate::evidence::{Evidence, evidence_bytes};
use crate::known::Known;
use crate::linkage::{Clusters, Linkage};
use crate::model::{Model, Training};
use crate::profile::Profile;
use crate::sample::Sample;

/// After the candidates, it asks for more pairs at most so many times.
const MAX_ROUNDS: usize = 4;
/// The log odds of a known match. A pair that no model is for has the opposite.
const CERTAIN: f32 = 30.0;

/// One resolution, from its candidates on.
pub struct Resolver {
    pub(crate) profile: Profile,
    /// Until the model has learned: the sample, and the records whose pairs it learns from.
    training: Option<(Sample, Vec<bool>)>,
    pub(crate) sides: Vec<u8>,
    known: Known,
    pub(crate) threshold: f64,
    pub(crate) model: Model,
    /// The candidates, and then the pairs of each later round. Each of those parts is in order.
    pub(crate) pairs: Vec<Pair>,
    round_starts: Vec<usize>,
    evidence: Vec<u8>,
    /// Of the pairs that have been compared.
    pub(crate) log_odds: Vec<f32>,
    pub(crate) probabilities: Vec<f32>,
    /// For each record, the lowest number in its entity.
    pub(crate) roots: Vec<u32>,
}

impl Resolver {
    /// `sides` has each record's. Records are joined if their mean probability is above `threshold`.
    pub fn new(
        profile: Profile,
        sample: Sample,
        sides: Vec<u8>,
        neighbours: Neighbours,
        known: Known,
        threshold: f64,
    ) -> Self {
        let may_match = |&[a, b]: &Pair| {
            sides[a as usize] != sides[b as usize]
                || !profile.summary.layout.is_distinct(sides[a as usize])
        };
        let judged = known.matches.iter().chain(&known.non_matches).copied().filter(may_match);
        let Candidates { pairs, is_training } = neighbours.candidates(judged);
        Self {
            training: Some((sample, is_training)),
            evidence: vec![0; pairs.len() * evidence_bytes(profile.summary.columns.len())],
            roots: (0..sides.len() as u32).collect(),
            profile,
            sides,
            known,
            threshold,
            model: Model::default(),
            pairs,
            round_starts: vec![0],
            log_odds: Vec::new(),
            probabilities: Vec::new(),
        }
    }

    /// The pairs to compare next, and the position of the first among all. There are none once it has finished.
    pub fn wanted(&self) -> (usize, &[Pair]) {
        (self.log_odds.len(), &self.pairs[self.log_odds.len()..])
    }

    /// Takes what a [`Comparer`](crate::Comparer) gave for the pair at a position.
    pub fn add_evidence(&mut self, position: usize, evidence: &[u8]) {
        self.evidence[position * evidence.len()..][..evidence.len()].copy_from_slice(evidence);
    }

    pub(crate) fn evidence(&self, position: usize) -> Evidence<'_> {
        let bytes = evidence_bytes(self.profile.summary.columns.len());
        Evidence(&self.evidence[position * bytes..][..bytes])
    }

    /// Call it when it has the evidence of all the pairs that it wanted. It scores them, and clusters the records.
    pub fn advance(&mut self) {
        if let Some((sample, is_training)) = self.training.take() {
            self.model = self.learn(&sample, &is_training);
        }
        self.log_odds.reserve_exact(self.pairs.len() - self.log_odds.len());
        for position in self.log_odds.len()..self.pairs.len() {
            self.log_odds.push(self.score(position));
        }
        let distinct_sides = self.profile.summary.layout.distinct_sides();
        self.probabilities.clone_from(&self.log_odds);
        compete(&self.pairs, &mut self.probabilities, &self.sides, distinct_sides);
        let Self { pairs, probabilities, sides, threshold, known, .. } = &*self;
        let linkage =
            Linkage { pairs, probabilities, sides, distinct_sides, threshold: *threshold, known };
        let Clusters { roots, mut wanted } = linkage.run();
        self.roots = roots;
        if self.round_starts.len() <= MAX_ROUNDS {
            wanted.sort_unstable();
            wanted.dedup();
            wanted.retain(|pair| !self.is_compared(pair));
            self.round_starts.push(self.pairs.len());
            let bytes = wanted.len() * evidence_bytes(self.profile.summary.columns.len());
            self.evidence.reserve_exact(bytes);
            self.evidence.resize(self.evidence.len() + bytes, 0);
            self.pairs.reserve_exact(wanted.len());
            self.pairs.extend(wanted);
        }
    }

    fn learn(&self, sample: &Sample, is_training: &[bool]) -> Model {
        let Self { profile, sides, known, pairs, .. } = self;
        let is_used = |&position: &usize| {
            is_training[pairs[position][0] as usize] || known.verdict(pairs[position]).is_some()
        };
        let positions = Vec::from_iter((0..pairs.len()).filter(is_used));
        let training = Training {
            profile,
            sample,
            sides,
            known,
            rate: positions.len() as f64 / pairs.len() as f64,
        };
        Model::fit(
            &training,
            positions.iter().map(|&position| (pairs[position], self.evidence(position))),
        )
    }

    fn score(&self, position: usize) -> f32 {
        let pair = self.pairs[position];
        match (self.known.verdict(pair), self.model.context(pair, &self.sides)) {
            (Some(true), _) => CERTAIN,
            (Some(false), _) | (_, None) => -CERTAIN,
            (None, Some(context)) => {
                (context.log_odds(self.evidence(position)) as f32).min(CERTAIN - 8.0)
            }
        }
    }

    fn is_compared(&self, pair: &Pair) -> bool {
        let ends = self.round_starts[1..].iter().copied().chain([self.pairs.len()]);
        self.round_starts
            .iter()
            .zip(ends)
            .any(|(&start, end)| self.pairs[start..end].binary_search(pair).is_ok())
    }
}
