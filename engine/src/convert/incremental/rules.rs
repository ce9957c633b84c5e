//! Merges the stored values of some elements with the merged values of their new components.
//!
//! The result is that of merging all the components at once. Where that cannot be told from the two
//! values, there is a reason in its place.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{CastOptions, cast_with_options, interleave};
use table2graph_mappings::Rule;
use table2graph_planner::Property;
use table2graph_udfs::{FLAG, Merge, VALUE};

use super::decide::Reading;
use crate::common::failure::Result;

/// Where a new value stands to a stored one in the merge order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Order {
    NewFirst,
    NewLast,
    Unknown,
}

impl Order {
    /// Components are ordered by mapping, and then by file. `givers` has what each mapping of the property has
    /// read, and `ranks` those of the stored value and of the new one, if the property has a ranking.
    pub fn of(rule: Rule, givers: &[&Reading], ranks: Option<[i16; 2]>) -> Self {
        let in_one_mapping = |giver: Option<&&Reading>| match giver {
            Some(Reading::NewFiles { are_last: false, .. }) => Self::Unknown,
            _ => Self::NewLast,
        };
        let Some(ranks) = ranks else {
            let mut earlier = givers.iter().rev().skip(1);
            let is_only_last = earlier.all(|giver| matches!(giver, Reading::Nothing));
            return if is_only_last { in_one_mapping(givers.last()) } else { Self::Unknown };
        };
        let position = |rank: i16| match rule {
            Rule::Last => givers.len().saturating_sub(1 + rank as usize),
            _ => rank as usize,
        };
        let [stored, new] = ranks.map(position);
        match new.cmp(&stored) {
            Ordering::Less => Self::NewFirst,
            Ordering::Greater => Self::NewLast,
            Ordering::Equal => in_one_mapping(givers.get(new)),
        }
    }
}

pub(super) struct MergedValues {
    pub values: ArrayRef,
    /// Under `first` and `last`, the rows whose two values disagree.
    pub conflicts: Option<BooleanBuffer>,
}

/// `order` gives that of the two values in a row.
pub(super) fn merge_values(
    property: &Property,
    stored: &ArrayRef,
    new: &ArrayRef,
    order: impl Fn(usize) -> Order,
) -> Result<Result<MergedValues, String>> {
    let name = &property.name;
    let with_both = || (0..stored.len()).filter(|&row| stored.is_valid(row) && new.is_valid(row));
    let unknown_order = || {
        let rule = property.rule;
        Ok(Err(format!("the rule `{rule}` of `{name}` needs the order of new and earlier rows")))
    };
    let plain = |values| Ok(Ok(MergedValues { values, conflicts: None }));
    if stored.data_type().is_null() {
        return plain(Arc::clone(stored));
    }
    match property.rule {
        Rule::Min => plain(Merge::Min.of_pairs(stored, new)?),
        Rule::Max => plain(Merge::Max.of_pairs(stored, new)?),
        Rule::Set => plain(Merge::Union.of_pairs(stored, new)?),
        Rule::List if with_both().any(|row| order(row) != Order::NewLast) => unknown_order(),
        Rule::List => plain(concatenated(stored.as_list(), new.as_list())?),
        Rule::Sum if stored.data_type().is_floating() && with_both().next().is_some() => {
            Ok(Err(format!("the stored sums of the floats in `{name}` are rounded")))
        }
        Rule::Sum | Rule::Count if !stored.data_type().is_floating() => {
            let (sums, overflows) = flagged(&Merge::Sum.of_pairs(stored, new)?);
            let exactly = CastOptions { safe: false, ..CastOptions::default() };
            match cast_with_options(&sums, stored.data_type(), &exactly) {
                Ok(sums) if overflows.count_set_bits() == 0 => plain(sums),
                _ => Ok(Err(format!("a sum of `{name}` overflows"))),
            }
        }
        // At most one of the two is a value.
        Rule::Sum | Rule::Count => plain(Merge::Min.of_pairs(stored, new)?),
        Rule::Fail => match flagged(&Merge::First.of_pairs(stored, new)?) {
            (values, conflicts) if conflicts.count_set_bits() == 0 => plain(values),
            _ => Ok(Err(format!("values of `{name}` disagree"))),
        },
        Rule::First | Rule::Last => {
            let merge = if property.rule == Rule::First { Merge::First } else { Merge::Last };
            let is_swapped =
                BooleanArray::from_iter((0..stored.len()).map(|row| order(row) == Order::NewFirst));
            let (earlier, later) = (zip(&is_swapped, new, stored)?, zip(&is_swapped, stored, new)?);
            let (values, conflicts) = flagged(&merge.of_pairs(&earlier, &later)?);
            if conflicts.set_indices().any(|row| order(row) == Order::Unknown) {
                return unknown_order();
            }
            Ok(Ok(MergedValues { values, conflicts: Some(conflicts) }))
        }
    }
}

/// The values and the flags of a flagged result.
fn flagged(result: &ArrayRef) -> (ArrayRef, BooleanBuffer) {
    let result = result.as_struct();
    let flags = result[FLAG].as_boolean().iter().map(|flag| flag == Some(true));
    (Arc::clone(&result[VALUE]), flags.collect())
}

/// Each list of `first`, followed by that of `second`. The result is null where both are.
fn concatenated(first: &ListArray, second: &ListArray) -> Result<ArrayRef> {
    let mut items = Vec::new();
    let mut lengths = Vec::new();
    for row in 0..first.len() {
        let before = items.len();
        for (side, list) in
            [first, second].into_iter().enumerate().filter(|each| each.1.is_valid(row))
        {
            let offsets = list.value_offsets();
            items.extend((offsets[row]..offsets[row + 1]).map(|item| (side, item as usize)));
        }
        lengths.push(items.len() - before);
    }
    let nulls = NullBuffer::from_iter(lengths.iter().map(|&length| length > 0));
    let items = interleave(&[first.values(), second.values()], &items)?;
    let field = first.clone().into_parts().0;
    Ok(Arc::new(ListArray::try_new(
        field,
        OffsetBuffer::from_lengths(lengths),
        items,
        Some(nulls),
    )?))
}
