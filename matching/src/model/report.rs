//! What a model has learned, and what is doubtful about it, for people.

use serde::{Deserialize, Serialize};

use super::classes::members;
use super::context::{Context, dot};
use super::mixture::INDEPENDENT;
use crate::evidence::Level;
use crate::profile::{Kind, Profile};
use crate::scores::rounded;

/// A level is listed if this share of the matches have it.
const MIN_LISTED_SHARE: f64 = 0.02;
/// It is a doubt if there are fewer matches than this for each look-alike.
const FEW_MATCHES: f64 = 0.2;

/// What was learned about the pairs between two `<Records>`, or within one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ModelReport {
    /// The labels of the two, each with its condition if it has one.
    pub between: [String; 2],
    /// The pairs that agree closely, and yet differ as relatives or neighbours do.
    pub look_alikes: u64,
    /// The columns of values, and then those of neighbours.
    pub columns: Vec<ColumnWeights>,
}

/// The weights of one column.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ColumnWeights {
    /// As the first `<Records>` has it, or the label of the edges to its neighbours.
    pub name: String,
    /// From agreement to disagreement.
    pub levels: Vec<LevelWeight>,
}

/// The weight of one level of agreement.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LevelWeight {
    /// Such as `equal`, `one edit` or `unlike`.
    pub level: String,
    /// The share of the matches that have it.
    pub share: f64,
    /// The base-2 logarithm of how much likelier it is in a match than between strangers, for a typical value.
    pub bits: f64,
}

impl ModelReport {
    /// As `within Person`, or `between National and State`.
    pub fn place(&self) -> String {
        match &self.between {
            [first, second] if first == second => format!("within {first}"),
            [first, second] => format!("between {first} and {second}"),
        }
    }
}

impl Context {
    pub fn report(&self, profile: &Profile) -> ModelReport {
        let summary = &profile.summary;
        let column = |(index, name): (usize, &str)| {
            let levels = &self.matches[index];
            let is_listed = |&level: &Level| {
                matches!(level, Level::Equal | Level::Unlike)
                    || levels[level as usize] >= MIN_LISTED_SHARE
            };
            let has_level = |&level: &Level| {
                summary.columns[index].kind != Kind::Neighbours
                    || matches!(level, Level::Equal | Level::Unlike)
            };
            let weight = |level: Level| {
                let chance = match level {
                    Level::Equal => f64::from(summary.columns[index].collision),
                    _ => self.chance.typical(index, level),
                };
                let shared =
                    if level == Level::Unlike { 0.0 } else { levels[level as usize] / chance };
                LevelWeight {
                    level: level.description(summary.columns[index].kind).to_owned(),
                    share: rounded(levels[level as usize], 2),
                    bits: rounded((shared + levels[INDEPENDENT]).log2(), 2),
                }
            };
            let levels = Level::ALL.into_iter().filter(is_listed).filter(has_level).map(weight);
            ColumnWeights { name: name.to_owned(), levels: levels.collect() }
        };
        ModelReport {
            between: self.sides.map(|side| summary.layout.sides[usize::from(side)].name.clone()),
            look_alikes: self.look_alikes.round() as u64,
            columns: summary.layout.columns().enumerate().map(column).collect(),
        }
    }

    pub fn doubts(&self, profile: &Profile) -> Vec<String> {
        let layout = &profile.summary.layout;
        let place = self.report(profile).place();
        let matches = dot(&self.shares, &self.mixture.sizes);
        let mut doubts = Vec::new();
        if self.is_free_text {
            doubts.push(format!(
                "{place}, the records are mostly free text, so variants of one thing may be taken for it; \
                add a column that tells them apart, if there is one"
            ));
        } else if matches >= 1.0 && matches < FEW_MATCHES * self.look_alikes {
            doubts.push(format!(
                "{place}, look-alikes outnumber the matches {:.0} to 1, so only clear matches are joined; \
                review the near misses",
                self.look_alikes / matches
            ));
        }
        let names = Vec::from_iter(layout.columns());
        for column in members(self.unshared).filter(|_| matches >= 1.0) {
            doubts.push(format!(
                "{place}, the matches hardly ever agree in `{}`, so it is ignored; if it should agree, they are false",
                names[column]
            ));
        }
        doubts
    }
}
