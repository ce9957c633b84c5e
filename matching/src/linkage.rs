//! Pairs with probabilities in, clusters out, by greedy average linkage.
//!
//! Most pairs between two clusters were never compared. Some of those count as votes against, so that one record
//! which resembles two entities cannot join them. Where only such votes keep two clusters apart, the pairs are
//! *wanted*: they should be compared, and the records clustered again.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use crate::candidates::Pair;
use crate::forest::Forest;
use crate::hashing::{mixed, pick};
use crate::known::Known;

/// Two clusters need so many compared pairs for each record of the smaller, if they have so many.
const PAIRS_PER_RECORD: u64 = 4;
/// A cluster that is so many times the size of another starts to multiply their odds, up to a limit.
const PULL_RATIO: f64 = 30.0;
const MAX_PULL: f64 = 20.0;
/// A cluster wants pairs with at most so many others at a time.
const WANTED_CLUSTERS: usize = 3;

pub(crate) struct Linkage<'a> {
    pub pairs: &'a [Pair],
    pub probabilities: &'a [f32],
    pub sides: &'a [u8],
    pub distinct_sides: u16,
    pub threshold: f64,
    pub known: &'a Known,
}

pub(crate) struct Clusters {
    /// For each record, the lowest number in its cluster.
    pub roots: Vec<u32>,
    pub wanted: Vec<Pair>,
}

impl Linkage<'_> {
    /// No cluster reaches beyond a component of the likely pairs, so each of those is clustered alone.
    pub fn run(&self) -> Clusters {
        let mut components = Forest::new(self.sides.len());
        let likely = self
            .pairs
            .iter()
            .zip(self.probabilities)
            .filter(|each| f64::from(*each.1) > self.threshold / MAX_PULL);
        likely
            .map(|each| each.0)
            .chain(&self.known.matches)
            .for_each(|&pair| components.join(pair));
        let components = components.roots();
        let vote = |(&[a, b], probability): (&Pair, f32)| {
            let component = components[a as usize];
            (component == components[b as usize]).then_some((component, [a, b], probability))
        };
        let compared = self.pairs.iter().zip(self.probabilities.iter().copied());
        let joined = self.known.matches.iter().map(|pair| (pair, f32::INFINITY));
        let apart = self.known.non_matches.iter().map(|pair| (pair, f32::NEG_INFINITY));
        let mut votes = Vec::from_iter(compared.chain(joined).chain(apart).filter_map(vote));
        votes.sort_by_key(|each| each.0);

        let mut clusters =
            Clusters { roots: (0..self.sides.len() as u32).collect(), wanted: Vec::new() };
        for votes in votes.chunk_by(|a, b| a.0 == b.0) {
            let mut component = Component::new(self, votes);
            component.merge_all();
            component.report(&mut clusters);
        }
        clusters
    }
}

/// The compared pairs between two clusters. A known match or non-match makes the total infinite.
#[derive(Clone, Copy, Default)]
struct Votes {
    total: f64,
    count: u64,
}

#[derive(Default)]
struct Cluster {
    /// None once it has been merged into another.
    records: Vec<u32>,
    distinct_sides: u16,
    votes: BTreeMap<u32, Votes>,
}

struct Component<'a> {
    linkage: &'a Linkage<'a>,
    clusters: Vec<Cluster>,
    /// The bits of a positive mean, which order as it does, a tie-break, and two clusters.
    offers: BinaryHeap<(u64, u64, u32, u32)>,
}

impl<'a> Component<'a> {
    fn new(linkage: &'a Linkage<'a>, votes: &[(u32, Pair, f32)]) -> Self {
        let mut records = Vec::from_iter(votes.iter().flat_map(|each| each.1));
        records.sort_unstable();
        records.dedup();
        let alone = |&record: &u32| Cluster {
            records: vec![record],
            distinct_sides: linkage.distinct_sides & 1 << linkage.sides[record as usize],
            votes: BTreeMap::new(),
        };
        let mut component = Self {
            linkage,
            clusters: records.iter().map(alone).collect(),
            offers: BinaryHeap::new(),
        };
        for &(_, pair, probability) in votes {
            let [a, b] = pair.map(|own| records.partition_point(|&other| other < own) as u32);
            component.add(a, b, Votes { total: probability.into(), count: 1 });
        }
        component
    }

    fn add(&mut self, a: u32, b: u32, more: Votes) {
        let votes = self.clusters[a as usize].votes.entry(b).or_default();
        *votes = Votes { total: votes.total + more.total, count: votes.count + more.count };
        let votes = *votes;
        self.clusters[b as usize].votes.insert(a, votes);
        self.offer(a, b);
    }

    fn needed(&self, a: u32, b: u32) -> u64 {
        let [a, b] = [a, b].map(|own| self.clusters[own as usize].records.len() as u64);
        (a * b).min(PAIRS_PER_RECORD * a.min(b))
    }

    /// The votes between two clusters, if they may be merged.
    fn votes(&self, a: u32, b: u32) -> Option<Votes> {
        let [first, second] = [a, b].map(|own| &self.clusters[own as usize]);
        first.votes.get(&b).copied().filter(|_| first.distinct_sides & second.distinct_sides == 0)
    }

    /// Their mean probability, if that is enough to merge them.
    fn mean(&self, a: u32, b: u32) -> Option<f64> {
        let votes = self.votes(a, b)?;
        let mean = self.pulled(a, b, votes.total / votes.count.max(self.needed(a, b)) as f64);
        Some(mean).filter(|&mean| mean > self.linkage.threshold)
    }

    /// A record is more likely to belong to an entity that has very many than to one that has few.
    fn pulled(&self, a: u32, b: u32, probability: f64) -> f64 {
        let [a, b] = [a, b].map(|own| self.clusters[own as usize].records.len() as f64);
        let pull = (a.max(b) / a.min(b) / PULL_RATIO).clamp(1.0, MAX_PULL);
        if probability.is_finite() {
            probability * pull / (1.0 + probability * (pull - 1.0))
        } else {
            probability
        }
    }

    fn offer(&mut self, a: u32, b: u32) {
        if let Some(mean) = self.mean(a, b) {
            self.offers.push((mean.to_bits(), mixed(a.min(b).into(), a.max(b).into()), a, b));
        }
    }

    fn merge_all(&mut self) {
        while !self.offers.is_empty() {
            while let Some((offered, _, a, b)) = self.offers.pop() {
                match self.mean(a, b) {
                    Some(mean) if mean.to_bits() < offered => self.offer(a, b),
                    Some(_) => self.merge(a, b),
                    None => {}
                }
            }
            // A cluster that has grown may now pull in one that it had refused.
            for own in 0..self.clusters.len() as u32 {
                let later = Vec::from_iter(
                    self.clusters[own as usize].votes.range(own..).map(|each| *each.0),
                );
                later.into_iter().for_each(|other| self.offer(own, other));
            }
        }
    }

    fn merge(&mut self, a: u32, b: u32) {
        let neighbours = |own: u32| self.clusters[own as usize].votes.len();
        let (kept, gone) = if neighbours(a) >= neighbours(b) { (a, b) } else { (b, a) };
        let Cluster { mut records, distinct_sides, votes } =
            std::mem::take(&mut self.clusters[gone as usize]);
        let cluster = &mut self.clusters[kept as usize];
        if records.len() > cluster.records.len() {
            std::mem::swap(&mut records, &mut cluster.records);
        }
        cluster.records.extend(records);
        cluster.distinct_sides |= distinct_sides;
        for (other, votes) in votes {
            self.clusters[other as usize].votes.remove(&gone);
            if other != kept {
                self.add(kept, other, votes);
            }
        }
    }

    fn report(&self, all: &mut Clusters) {
        let mut wanted = BTreeSet::new();
        for (own, cluster) in (0u32..).zip(&self.clusters) {
            let Some(&root) = cluster.records.iter().min() else { continue };
            cluster.records.iter().for_each(|&record| all.roots[record as usize] = root);
            let shortfall = |&other: &u32| {
                let (votes, needed) = (self.votes(own, other)?, self.needed(own, other));
                let is_promising = votes.count < needed
                    && self.pulled(own, other, votes.total / votes.count as f64)
                        > self.linkage.threshold;
                is_promising.then_some((votes.total / needed as f64, other))
            };
            let mut promising = Vec::from_iter(cluster.votes.keys().filter_map(shortfall));
            promising.sort_by(|a, b| b.0.total_cmp(&a.0));
            wanted.extend(
                promising
                    .iter()
                    .take(WANTED_CLUSTERS)
                    .map(|&(_, other)| [own.min(other), own.max(other)]),
            );
        }
        for [a, b] in wanted {
            let [first, second] = [a, b].map(|own| &self.clusters[own as usize].records);
            let (few, many) =
                if first.len() <= second.len() { (first, second) } else { (second, first) };
            for &own in few {
                let start = pick(mixed(own.into(), many.len() as u64), many.len());
                let count = many.len().min(PAIRS_PER_RECORD as usize);
                let others =
                    (0..count).map(|step| many[(start + step * (many.len() / count)) % many.len()]);
                all.wanted.extend(others.map(|other| [own.min(other), own.max(other)]));
            }
        }
    }
}
