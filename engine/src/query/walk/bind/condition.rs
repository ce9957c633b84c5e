//! One test of a pattern, on a column of a known type.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Scalar, StringArray};
use datafusion::arrow::compute::kernels::boolean::and_not;
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::compute::kernels::comparison::starts_with;
use datafusion::arrow::compute::{and_kleene, cast, is_not_null, or_kleene};
use datafusion::arrow::datatypes::DataType;
use table2graph_udfs::{canonical_text, key_text, ordered_numbers};

use crate::common::failure::Result;
use crate::common::output::texts;
use crate::query::walk::syntax::{Operator, Test};

/// Holds any integer or decimal of up to 38 digits.
const EXACT: DataType = DataType::Decimal256(76, 38);

#[derive(Clone)]
pub(crate) struct Condition {
    pub property: String,
    operator: Operator,
    /// One value. The column is converted to its type.
    value: ArrayRef,
    /// Whether that is the column's own type, so that the column's order is of use.
    is_native: bool,
    /// If the value is a number in the form of [`ordered_numbers`]: its key text, if it has one.
    number: Option<Option<String>>,
}

impl Condition {
    /// `None` if the value is not one of the column's type.
    pub fn new(test: &Test, property: &str, column_type: &DataType) -> Option<Self> {
        let text: ArrayRef = Arc::new(StringArray::from(vec![test.value.text.as_str()]));
        let to =
            |value: &ArrayRef, target| cast(value, target).ok().filter(|value| value.is_valid(0));
        let target =
            if let DataType::List(item) = column_type { item.data_type() } else { column_type };
        let exact = to(&text, &EXACT).filter(|exact| is_same_number(exact, &text));
        let as_numbers = || {
            let value = Some(ordered_numbers(&text).ok()?).filter(|value| value.is_valid(0))?;
            let key = exact
                .as_ref()
                .and_then(|exact| Some(canonical_text(exact).ok()?.value(0).to_owned()));
            let property = property.to_owned();
            let number = Some(key.filter(|_| *column_type == DataType::Utf8));
            Some(Self {
                property,
                operator: test.operator,
                value: Arc::new(value),
                is_native: false,
                number,
            })
        };
        let value = match target {
            _ if test.operator == Operator::StartsWith => Arc::clone(&text),
            DataType::Utf8 if test.is_number => return as_numbers(),
            DataType::Float32 | DataType::Float64 | DataType::Boolean => to(&text, target)?,
            number if number.is_numeric() => {
                let own = exact.as_ref().and_then(|exact| to(exact, number));
                let Some(own) = own.filter(|own| is_same_number(own, &text)) else {
                    return as_numbers();
                };
                own
            }
            time if time.is_temporal() => to(&text, time).filter(|_| !test.is_number)?,
            _ => Arc::clone(&text),
        };
        let is_native = value.data_type() == column_type;
        Some(Self {
            property: property.to_owned(),
            operator: test.operator,
            value,
            is_native,
            number: None,
        })
    }

    /// The text that a key must have, if it must have just one. Text can spell a number in many ways,
    /// unless it is known to have only numbers that are written as canonical text.
    pub fn key_text(&self, has_plain_numbers: bool) -> Option<String> {
        if let Some(key) = &self.number {
            return key.clone().filter(|_| self.operator == Operator::Equal && has_plain_numbers);
        }
        let is_exact = self.operator == Operator::Equal && self.is_native;
        key_text(&self.value).ok().filter(|_| is_exact)?.iter().next()?.map(str::to_owned)
    }

    /// For each row, whether it holds. In a list it must hold for some item.
    pub fn holds(&self, column: &ArrayRef) -> Result<BooleanArray> {
        if let Some(lists) = column.as_list_opt::<i32>() {
            return any_item(lists.iter(), |items| self.holds(items));
        }
        if self.number.is_some() {
            // Text that is no number differs from every number, and is neither less nor greater.
            let numbers: ArrayRef = Arc::new(ordered_numbers(column)?);
            let holds = self.compare(self.operator, &numbers)?;
            return Ok(match self.operator {
                Operator::Unequal => {
                    or_kleene(&holds, &and_not(&is_not_null(column)?, &is_not_null(&numbers)?)?)?
                }
                _ => holds,
            });
        }
        let column = match self.value.data_type() {
            same if same == column.data_type() => Arc::clone(column),
            DataType::Utf8 => Arc::new(texts(column)?),
            other => cast(column, other)?,
        };
        self.compare(self.operator, &column)
    }

    /// For each page of a sorted column, whether it may hold there.
    pub fn may_hold(&self, least: &ArrayRef, greatest: &ArrayRef) -> Result<BooleanArray> {
        use Operator::*;
        Ok(match self.operator {
            _ if !self.is_native => BooleanArray::new_null(least.len()),
            Unequal => BooleanArray::new_null(least.len()),
            Less | AtMost => self.compare(self.operator, least)?,
            Greater | AtLeast => self.compare(self.operator, greatest)?,
            Equal => and_kleene(&self.compare(AtMost, least)?, &self.compare(AtLeast, greatest)?)?,
            StartsWith => {
                let starts_early =
                    or_kleene(&self.compare(AtMost, least)?, &self.compare(StartsWith, least)?)?;
                and_kleene(&starts_early, &self.compare(AtLeast, greatest)?)?
            }
        })
    }

    fn compare(&self, operator: Operator, column: &ArrayRef) -> Result<BooleanArray> {
        let value = Scalar::new(&self.value);
        Ok(match operator {
            Operator::Equal => cmp::eq(column, &value),
            Operator::Unequal => cmp::neq(column, &value),
            Operator::Less => cmp::lt(column, &value),
            Operator::AtMost => cmp::lt_eq(column, &value),
            Operator::Greater => cmp::gt(column, &value),
            Operator::AtLeast => cmp::gt_eq(column, &value),
            Operator::StartsWith => starts_with(column, &value),
        }?)
    }
}

fn is_same_number(one: &ArrayRef, other: &ArrayRef) -> bool {
    ordered_numbers(one).ok().is_some_and(|one| ordered_numbers(other).ok() == Some(one))
}

/// For each list, whether `test` holds for some item.
pub(crate) fn any_item(
    lists: impl Iterator<Item = Option<ArrayRef>>,
    test: impl Fn(&ArrayRef) -> Result<BooleanArray>,
) -> Result<BooleanArray> {
    lists.map(|items| items.map(|items| Ok(test(&items)?.true_count() > 0)).transpose()).collect()
}
