//! One test of a pattern, on a column of a known type.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Scalar, StringArray};
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::compute::kernels::comparison::starts_with;
use datafusion::arrow::compute::{and_kleene, cast, or_kleene};
use datafusion::arrow::datatypes::DataType;
use table2graph_udfs::{key_text, spell};

use super::pattern::{Operator, Test};
use crate::Result;
use crate::output::texts;

/// Holds any integer or decimal of up to 38 digits, so numbers of two types compare exactly in it.
const EXACT: DataType = DataType::Decimal256(76, 38);

#[derive(Clone)]
pub(super) struct Condition {
    pub property: String,
    operator: Operator,
    /// One value. The column is converted to its type.
    value: ArrayRef,
    /// Whether that is the column's own type, so that the column's order is of use.
    is_native: bool,
}

impl Condition {
    /// `None` if the value is not one of the column's type.
    pub fn new(test: &Test, property: &str, column_type: &DataType) -> Option<Self> {
        let text: ArrayRef = Arc::new(StringArray::from(vec![test.value.text.as_str()]));
        let to =
            |value: &ArrayRef, target| cast(value, target).ok().filter(|value| value.is_valid(0));
        let target =
            if let DataType::List(item) = column_type { item.data_type() } else { column_type };
        let is_equality = matches!(test.operator, Operator::Equal | Operator::Unequal);
        let value = match target {
            _ if test.operator == Operator::StartsWith => text,
            // As in a key, the number 7 is the text `7`.
            DataType::Utf8 if test.is_number && is_equality => {
                Arc::new(spell(&to(&text, &EXACT)?).ok()?)
            }
            DataType::Utf8 if test.is_number => to(&text, &EXACT)?,
            DataType::Float32 | DataType::Float64 | DataType::Boolean => to(&text, target)?,
            number if number.is_numeric() => {
                let exact = to(&text, &EXACT)?;
                let is_same = |own: &ArrayRef| to(own, &EXACT).as_ref() == Some(&exact);
                to(&exact, number).filter(is_same).unwrap_or(exact)
            }
            time if time.is_temporal() => to(&text, time).filter(|_| !test.is_number)?,
            _ => text,
        };
        let is_native = value.data_type() == column_type;
        Some(Self { property: property.to_owned(), operator: test.operator, value, is_native })
    }

    /// The text that a key must have, if it must have just one.
    pub fn key_text(&self) -> Option<String> {
        let is_exact = self.operator == Operator::Equal && self.is_native;
        key_text(&self.value).ok().filter(|_| is_exact)?.iter().next()?.map(str::to_owned)
    }

    /// For each row, whether it holds. In a list it must hold for some item.
    pub fn holds(&self, column: &ArrayRef) -> Result<BooleanArray> {
        if let Some(lists) = column.as_list_opt::<i32>() {
            return any_item(lists.iter(), |items| self.holds(items));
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

/// For each list, whether `test` holds for some item.
pub(super) fn any_item(
    lists: impl Iterator<Item = Option<ArrayRef>>,
    test: impl Fn(&ArrayRef) -> Result<BooleanArray>,
) -> Result<BooleanArray> {
    lists.map(|items| items.map(|items| Ok(test(&items)?.true_count() > 0)).transpose()).collect()
}
