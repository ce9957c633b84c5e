//! Log odds in, probabilities out. A record has at most one match on a distinct side, so its candidates there
//! compete. Belief propagation finds each pair's share.

use crate::candidates::Pair;
use crate::scores::probability_of;

/// A pair with lower log odds takes nothing from its rivals.
const MIN_LOG_ODDS: f32 = -9.0;
const ITERATIONS: usize = 30;

/// Replaces each pair's log odds by its probability.
pub(crate) fn compete(pairs: &[Pair], scores: &mut [f32], sides: &[u8], distinct_sides: u16) {
    // A contest is a record's choice among one side.
    let contest = |own: u32, other: u32| {
        let side = sides[other as usize];
        (distinct_sides >> side & 1 == 1).then_some(u64::from(own) << 8 | u64::from(side))
    };
    // With the ends in the order of their sides, the sides take turns, and the messages do not oscillate.
    let contests_of = |[a, b]: Pair| match sides[a as usize] <= sides[b as usize] {
        true => [contest(a, b), contest(b, a)],
        false => [contest(b, a), contest(a, b)],
    };
    let is_rival =
        |&index: &usize| scores[index] > MIN_LOG_ODDS && contests_of(pairs[index]) != [None; 2];
    let rivals = Vec::from_iter((0..pairs.len()).filter(is_rival));
    let mut contests =
        Vec::from_iter(rivals.iter().flat_map(|&index| contests_of(pairs[index])).flatten());
    contests.sort_unstable();
    contests.dedup();
    let mut claims = Vec::from_iter(rivals.iter().map(|&index| Claim {
        odds: f64::from(scores[index].min(30.0)).exp(),
        contests:
            contests_of(pairs[index]).map(|own| Some(contests.binary_search(&own?).ok()? as u32)),
        free: [1.0; 2],
    }));
    let mut totals = vec![0.0; contests.len()];
    for end in (0..2).cycle().take(2 * ITERATIONS) {
        totals.fill(0.0);
        for claim in &claims {
            for (own, contest) in claim.contests.iter().enumerate() {
                if let Some(contest) = contest {
                    totals[*contest as usize] += claim.strength(own);
                }
            }
        }
        for claim in &mut claims {
            if let Some(contest) = claim.contests[end] {
                claim.free[end] =
                    1.0 / (1.0 + (totals[contest as usize] - claim.strength(end)).max(0.0));
            }
        }
    }
    let ties = ties(&claims, contests.len());
    for (index, claim) in rivals.into_iter().zip(claims) {
        let others =
            claim.contests().map(|contest| ties[contest].saturating_sub(1)).max().unwrap_or(0);
        let odds = claim.strength(0) * claim.free[0];
        scores[index] = odds.min(f64::from(others).recip()).ln() as f32;
    }
    scores.iter_mut().for_each(|score| *score = probability_of(f64::from(*score)) as f32);
}

/// For each contest, how many claims are as strong as any in both their contests. Nothing tells those apart, though
/// propagation may favour one because others were never compared.
fn ties(claims: &[Claim], contests: usize) -> Vec<u32> {
    let mut best = vec![0.0f64; contests];
    for claim in claims {
        claim.contests().for_each(|contest| best[contest] = best[contest].max(claim.odds));
    }
    let mut ties = vec![0; contests];
    for claim in
        claims.iter().filter(|claim| claim.contests().all(|contest| claim.odds == best[contest]))
    {
        claim.contests().for_each(|contest| ties[contest] += 1);
    }
    ties
}

struct Claim {
    odds: f64,
    contests: [Option<u32>; 2],
    /// For each end, the probability that no rival takes it.
    free: [f64; 2],
}

impl Claim {
    fn contests(&self) -> impl Iterator<Item = usize> {
        self.contests.into_iter().flatten().map(|contest| contest as usize)
    }

    fn strength(&self, end: usize) -> f64 {
        self.odds * self.free[1 - end]
    }
}

#[cfg(test)]
mod tests {
    /// Records 0 and 1 are of one side, and the others of another.
    fn shares(pairs: &[[u32; 2]], odds: &[f32], distinct_sides: u16) -> Vec<f32> {
        let mut scores = Vec::from_iter(odds.iter().map(|odds| odds.ln()));
        super::compete(pairs, &mut scores, &[0, 0, 1, 1], distinct_sides);
        scores.iter().map(|share| (share * 1000.0).round() / 1000.0).collect()
    }

    #[test]
    fn on_a_tree_the_shares_are_those_of_all_matchings() {
        let pairs = [[0, 2], [0, 3], [1, 3]];
        // The matchings weigh 1 (none), 6, 2, 3 and 6 × 3.
        assert_eq!(shares(&pairs, &[6.0, 2.0, 3.0], 0b11), [0.8, 0.067, 0.7]);
        // Record 3 chooses among the first side, with weights 1, 2 and 3. Record 0 may take both.
        assert_eq!(shares(&pairs, &[6.0, 2.0, 3.0], 0b01), [0.857, 0.333, 0.5]);
    }

    #[test]
    fn equal_rivals_get_at_most_even_odds_though_one_pair_is_missing() {
        assert!(
            shares(&[[0, 2], [0, 3], [1, 3]], &[1e6; 3], 0b11).iter().all(|&share| share <= 0.5)
        );
    }
}
