//! Data-quality checks of a text source. They find values that are each fine, but together suggest a
//! misreading: `NULL` throughout a key, or `1.234` in a table that elsewhere has a decimal comma.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::{Array, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::Schema;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use memchr::memmem;
use serde::{Deserialize, Serialize};
use table2graph_planner::Construct;
use table2graph_planner::names::LINES;
use table2graph_udfs::{DecimalMark, HAS_KEY, PARSE, plain_number, reads_two_ways};

use super::bad_rows::positions;
use crate::common::failure::Failure;

const NULL_WORDS: [&str; 2] = ["NULL", "\\N"];
/// A key is full of a word if it is at least one in so many values. Some people are called Null.
const MAX_VALUES_PER_WORD: u64 = 20;

/// The input's columns to watch.
#[derive(Debug, Default)]
pub(super) struct QualityChecks {
    keys: BTreeSet<usize>,
    numbers: BTreeSet<usize>,
}

/// What has been seen, by column.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct QualityFindings {
    /// How many values a key has, and how many of them are each word.
    keys: BTreeMap<String, (u64, [u64; 2])>,
    /// The first number with a decimal comma, the first like `1.234`, and the first with a decimal
    /// point beyond doubt, each with its `$row`.
    numbers: BTreeMap<String, [Option<(i64, String)>; 3]>,
}

impl QualityChecks {
    pub fn new(construct: &Construct, input: &Schema) -> Self {
        let mut watch = Self::default();
        let text = |expr: &Expr| {
            let (index, field) = input
                .column_with_name(&expr.try_as_col()?.name)
                .filter(|_| input.index_of(LINES).is_ok())?;
            field.data_type().is_string().then_some(index)
        };
        let arguments = |expr: &'_ Expr, name: &str| match expr {
            Expr::ScalarFunction(call) if call.name() == name => call.args.clone(),
            _ => Vec::new(),
        };
        for (_, conversion) in &construct.columns {
            if let [column, Expr::Literal(target, _), Expr::Literal(format, _)] =
                &arguments(conversion, PARSE.name)[..]
                && target.data_type().is_numeric()
                && format.is_null()
            {
                watch.numbers.extend(text(column));
            }
        }
        for branch in &construct.branches {
            // A condition on the column may well be there to leave such rows out.
            let tested: Vec<_> = branch.condition.iter().flat_map(Expr::column_refs).collect();
            let keys = branch
                .has_key
                .iter()
                .flat_map(split_conjunction)
                .flat_map(|part| arguments(part, HAS_KEY.name));
            watch.keys.extend(
                keys.filter(|key| key.try_as_col().is_some_and(|key| !tested.contains(&key)))
                    .filter_map(|key| text(&key)),
            );
        }
        watch
    }

    pub fn look(&self, batch: &RecordBatch, seen: &mut QualityFindings) {
        let column = |&index: &usize| -> Option<(&String, &StringArray)> {
            let values = batch.column(index).as_string_opt()?;
            (values.null_count() < values.len())
                .then(|| (batch.schema_ref().field(index).name(), values))
        };
        for (name, values) in self.keys.iter().filter_map(column) {
            let (count, words) = seen.keys.entry(name.clone()).or_default();
            *count += (values.len() - values.null_count()) as u64;
            for (found, word) in words
                .iter_mut()
                .zip(NULL_WORDS)
                .filter(|(_, word)| memmem::find(values.value_data(), word.as_bytes()).is_some())
            {
                *found += values.iter().filter(|value| *value == Some(word)).count() as u64;
            }
        }
        for (name, values) in self.numbers.iter().filter_map(column) {
            let first = |test: fn(&str) -> bool| {
                let row = values
                    .iter()
                    .position(|value| value.is_some_and(|value| test(value.trim_ascii())))?;
                Some((positions(batch)[row], values.value(row).to_owned()))
            };
            let [comma, doubtful, point] = seen.numbers.entry(name.clone()).or_default();
            if comma.is_none() && memchr::memchr(b',', values.value_data()).is_some() {
                *comma = first(|value| {
                    value.contains(',')
                        && plain_number(value, DecimalMark::Point).is_none()
                        && plain_number(value, DecimalMark::Comma)
                            .is_some_and(|plain| plain.parse::<f64>().is_ok())
                });
            }
            if memchr::memchr(b'.', values.value_data()).is_none() {
                continue;
            } else if point.is_none() {
                *point = first(|value| {
                    !reads_two_ways(value, b'.')
                        && value.contains('.')
                        && value.parse::<f64>().is_ok()
                });
            }
            if doubtful.is_none() {
                *doubtful = first(|value| reads_two_ways(value, b'.'));
            }
        }
    }
}

impl QualityFindings {
    /// Adds what was seen in other rows.
    pub fn add(&mut self, other: Self) {
        for (name, (values, words)) in other.keys {
            let own = self.keys.entry(name).or_default();
            *own = (own.0 + values, [own.1[0] + words[0], own.1[1] + words[1]]);
        }
        for (name, firsts) in other.numbers {
            let own = self.numbers.entry(name).or_default();
            for (own, other) in own.iter_mut().zip(firsts) {
                *own = own.take().into_iter().chain(other).min();
            }
        }
    }

    /// The `$row` of a number that may have been misread, and why.
    pub fn failure(&self) -> Option<(i64, Failure)> {
        let any_comma = self.numbers.values().find_map(|[comma, ..]| comma.as_ref());
        self.numbers.iter().find_map(|(name, [comma, doubtful, point])| {
            let (_, comma) = comma.as_ref().or(any_comma.filter(|_| point.is_none()))?;
            let (row, value) = doubtful.as_ref()?;
            let [one, other] = [DecimalMark::Comma, DecimalMark::Point].map(DecimalMark::format);
            let reason = format!("since the source also has `{comma}`");
            let cause = format!("column `{name}`: `{value}` can be read two ways, {reason}");
            let help = format!("give the column format=\"{one}\" or format=\"{other}\"");
            Some((*row, Failure::data(cause).help(help)))
        })
    }

    pub fn warnings(&self, source: &str) -> Vec<String> {
        let mut warnings = Vec::new();
        for (name, (values, words)) in &self.keys {
            for (count, word) in words
                .iter()
                .zip(NULL_WORDS)
                .filter(|(count, _)| **count * MAX_VALUES_PER_WORD >= *values)
            {
                warnings.push(format!(
                    "{count} of the {values} values in the key column `{name}` of source `{source}` are the text `{word}`; \
                    if that means null, give the source nulls=\"{word}\""
                ));
            }
        }
        warnings
    }
}
