//! What an export has converted or renamed. Each rule is told once, with a count.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::UniqueNames;
use table2graph_mappings::listing;

use super::decimals::Decimals;
use crate::common::output::printable;
use crate::common::runtime::locked;

const DECIMALS_AS_TEXT: &str = "decimals are written as text, with all their digits";
pub(super) const UNSUMMABLE_DECIMALS: &str =
    "decimals keep all their digits, but Ladybug cannot sum them";
const DECIMALS_REMEDY: &str = "; for numbers that can be compared and summed, use --decimals float";

#[derive(Default)]
pub(super) struct Notes {
    decimals: Decimals,
    /// By rule: how many values it changed, and where.
    counts: Mutex<BTreeMap<&'static str, (u64, BTreeSet<String>)>>,
    renamed: Mutex<BTreeSet<String>>,
    others: Mutex<Vec<String>>,
}

/// The rule for a type that a format lacks.
pub(super) fn as_text(data_type: &DataType) -> &'static str {
    match data_type {
        DataType::List(_) => "lists are written as JSON text",
        DataType::Struct(_) | DataType::Map(..) => "structs and maps are written as JSON text",
        DataType::Binary | DataType::FixedSizeBinary(_) => {
            "binary values are written as hexadecimal text"
        }
        DataType::UInt64 => "whole numbers are written as text, as some are too large for a long",
        decimal if decimal.is_decimal() => DECIMALS_AS_TEXT,
        _ => "dates, times and durations are written as ISO 8601 text",
    }
}

impl Notes {
    pub fn new(decimals: Decimals) -> Self {
        Self { decimals, ..Self::default() }
    }

    pub fn count(&self, rule: &'static str, count: usize, place: &str) {
        if count > 0 {
            let mut counts = locked(&self.counts);
            let (total, places) = counts.entry(rule).or_default();
            *total += count as u64;
            places.insert(place.to_owned());
        }
    }

    /// Counts all the values that are not null, if a rule converts them.
    pub fn count_all(&self, rule: Option<&'static str>, values: &ArrayRef, place: &str) {
        if let Some(rule) = rule {
            self.count(rule, values.len() - values.logical_null_count(), place);
        }
    }

    pub fn say(&self, warning: String) {
        locked(&self.others).push(warning);
    }

    /// Names that a format takes, all distinct. Each is the one that is `wanted` if it can be, and
    /// otherwise has `_` for each character that `is_unfit`, and a number if need be. Two that `fold` alike
    /// are the same to the format, and the `reserved` ones are taken.
    pub fn names<'a>(
        &self,
        wanted: impl Iterator<Item = &'a str>,
        reserved: &[&str],
        is_unfit: impl Fn(char) -> bool,
        fold: fn(&str) -> String,
    ) -> Vec<String> {
        let mut names = UniqueNames::new(fold);
        for name in reserved {
            names.reserve(name);
        }
        let fit = |name: &str| {
            name.replace(|character: char| character.is_control() || is_unfit(character), "_")
        };
        let kept: Vec<_> =
            wanted.map(|name| (name, fit(name) == name && names.reserve(name))).collect();
        let name = |(name, is_kept): (&str, bool)| {
            if is_kept {
                return name.to_owned();
            }
            let new = names.take(&fit(name));
            locked(&self.renamed).insert(format!("`{name}` to `{new}`"));
            new
        };
        kept.into_iter().map(name).collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut all = locked(&self.others).clone();
        for (rule, (count, places)) in locked(&self.counts).iter() {
            let has_remedy = self.decimals == Decimals::Exact
                && [DECIMALS_AS_TEXT, UNSUMMABLE_DECIMALS].contains(rule);
            let remedy = if has_remedy { DECIMALS_REMEDY } else { "" };
            all.push(format!("{rule}: {count} in {}{remedy}", listing(&Vec::from_iter(places))));
        }
        let renamed = Vec::from_iter(locked(&self.renamed).clone());
        if !renamed.is_empty() {
            all.push(format!(
                "names that the format cannot hold are changed: {}, {}",
                renamed.len(),
                renamed.join(", ")
            ));
        }
        all.iter().map(|warning| printable(warning)).collect()
    }
}
