//! The pairs that a user has judged.

use std::collections::HashMap;

use crate::candidates::Pair;
use crate::forest::Forest;
use crate::record::Layout;

/// Matches and non-matches that agree with one another.
#[derive(Debug, Default)]
pub struct Known {
    /// Both are in order.
    pub(crate) matches: Vec<Pair>,
    pub(crate) non_matches: Vec<Pair>,
}

/// Two records that the known matches join, directly or through others, and that must stay apart.
#[derive(Debug, PartialEq)]
pub enum Conflict {
    /// They are a known non-match.
    NonMatch(Pair),
    /// They are of one distinct side.
    Distinct(Pair),
}

impl Known {
    /// A pair's records may come in either order. `sides` has each record's.
    pub fn new(
        matches: Vec<Pair>,
        non_matches: Vec<Pair>,
        sides: &[u8],
        layout: &Layout,
    ) -> Result<Self, Conflict> {
        let [mut matches, non_matches] = [matches, non_matches].map(|mut pairs| {
            pairs.iter_mut().for_each(|pair| pair.sort_unstable());
            pairs.sort_unstable();
            pairs.dedup();
            pairs
        });
        matches.retain(|[a, b]| a != b);
        let mut forest = Forest::new(sides.len());
        matches.iter().for_each(|&pair| forest.join(pair));
        let roots = forest.roots();
        if let Some(&pair) =
            non_matches.iter().find(|&&[a, b]| roots[a as usize] == roots[b as usize])
        {
            return Err(Conflict::NonMatch(pair));
        }
        let mut seen = HashMap::new();
        for &own in matches.iter().flatten().filter(|&&own| layout.is_distinct(sides[own as usize]))
        {
            let first = *seen.entry((roots[own as usize], sides[own as usize])).or_insert(own);
            if first != own {
                return Err(Conflict::Distinct([first, own]));
            }
        }
        Ok(Self { matches, non_matches })
    }

    /// Whether a pair is a match, if that is known.
    pub(crate) fn verdict(&self, pair: Pair) -> Option<bool> {
        let is_match = self.matches.binary_search(&pair).is_ok();
        (is_match || self.non_matches.binary_search(&pair).is_ok()).then_some(is_match)
    }
}
