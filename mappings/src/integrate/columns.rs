//! Pairs the properties of two labels, and settles the type and the rule of those that become one.

use std::collections::BTreeSet;

use super::Family;
use super::matcher::{Matcher, Score};
use super::overrides::MatchOverrides;
use super::profile::{LabelProfile, PropertyProfile};
use crate::model::Rule;

const LEAST_SCORE: f64 = 0.5;

/// One property of the result.
#[derive(Debug)]
pub(super) struct MergedProperty {
    pub name: String,
    pub rule: Rule,
    /// Those of all the values that it is given.
    pub families: BTreeSet<Family>,
    pub outgrows_floats: bool,
}

impl MergedProperty {
    pub fn new(name: String, first: &PropertyProfile) -> Self {
        Self { name, rule: rule(first), families: BTreeSet::new(), outgrows_floats: false }
    }

    /// The family to cast its values to and that one's name in SQL, if a build would not widen them.
    pub fn cast(&self) -> Option<(Family, &'static str)> {
        let are_numbers =
            self.families.iter().all(|family| matches!(family, Family::Exact | Family::Float));
        match self.families.len() {
            0 | 1 => None,
            _ if self.families.iter().any(|family| matches!(family, Family::Apart(_))) => None,
            _ if are_numbers && !self.outgrows_floats => Some((Family::Float, "double")),
            _ => Some((Family::Text, "text")),
        }
    }
}

fn rule(property: &PropertyProfile) -> Rule {
    property.rule.unwrap_or(Rule::First)
}

/// The rule that keeps all that both keep.
pub(super) fn common_rule(a: Rule, b: Rule) -> Option<Rule> {
    let keeps = |rule| [Rule::First, Rule::Set, Rule::List].iter().position(|known| *known == rule);
    match a == b {
        true => Some(a),
        false => Some(if keeps(a)? > keeps(b)? { a } else { b }),
    }
}

/// The positions of the properties that match, each at most once, the best first.
pub(super) fn pair(
    labels: [&LabelProfile; 2],
    matcher: &dyn Matcher,
    overrides: &MatchOverrides,
) -> Vec<([usize; 2], Score)> {
    let mut candidates = Vec::new();
    for (one, a) in labels[0].properties.iter().enumerate() {
        for (other, b) in labels[1].properties.iter().enumerate() {
            let is_apart = |property: &PropertyProfile| matches!(property.family, Family::Apart(_));
            let fit = (a.family == b.family || !is_apart(a) && !is_apart(b))
                && common_rule(rule(a), rule(b)).is_some();
            let forced = overrides.about_properties([(labels[0], a), (labels[1], b)]);
            let score = match forced {
                Some(true) if fit => Score::new(1.0, "forced"),
                None if fit => matcher.properties(labels, [a, b]),
                _ => continue,
            };
            candidates.extend((score.value >= LEAST_SCORE).then_some((
                forced,
                [one, other],
                score,
            )));
        }
    }
    candidates.sort_by(|a, b| b.0.cmp(&a.0).then(b.2.value.total_cmp(&a.2.value)));
    let mut pairs: Vec<([usize; 2], Score)> = Vec::new();
    for (_, positions, score) in candidates {
        if pairs.iter().all(|known| known.0[0] != positions[0] && known.0[1] != positions[1]) {
            pairs.push((positions, score));
        }
    }
    pairs
}
