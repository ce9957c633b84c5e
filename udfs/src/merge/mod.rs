//! The merge aggregates. Each gives the same result for any order and grouping of its input.
//!
//! Rules that depend on the order of components take that order as arguments: an `Int64`, and
//! optionally a `UInt32` that orders the elements unnested from one row. Null values are left out.
//!
//! The size of an array with an item for each group is that of its items. Its spare capacity is never
//! touched, and so takes no memory.

mod cells;
mod collect;
mod count;
mod float_sum;
mod pick;
mod pick_number;
mod single;
mod sum;
#[cfg(test)]
mod tests;
mod whole_sum;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, StructArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::nullif;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, Int64Type, UInt32Type};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, GroupsAccumulator, Signature,
    Volatility,
};

use crate::prefetch::{PREFETCH_ROWS, prefetch};

pub use cells::can_merge;
pub use count::Count;
pub use sum::sum_type;

/// The field of a flagged result that holds the merged value.
pub const VALUE: &str = "value";
/// The field of a flagged result that says that values disagreed, or that a sum overflowed.
pub const FLAG: &str = "flag";

/// A merge aggregate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Merge {
    /// `(value)`: for values that the URI decides, so that any row's will do.
    Key,
    /// `(value, order…)`: the earliest value, flagged if another differs.
    First,
    /// `(value, order…)`: the latest value, flagged if another differs.
    Last,
    /// `(value)`: the least. NaN is greater than every number.
    Min,
    /// `(value)`: the greatest.
    Max,
    /// `(value)`: the exact sum, flagged if it does not fit its type.
    Sum,
    /// `(value, order…)`: every value, in order.
    List,
    /// `(value)`: the distinct values, sorted.
    Set,
    /// `(list)`: the distinct elements of all the lists, sorted.
    Union,
}

impl Merge {
    pub(crate) const ALL: [Merge; 9] = [
        Merge::Key,
        Merge::First,
        Merge::Last,
        Merge::Min,
        Merge::Max,
        Merge::Sum,
        Merge::List,
        Merge::Set,
        Merge::Union,
    ];

    /// The name in plans.
    pub fn name(self) -> &'static str {
        match self {
            Merge::Key => "merge_key",
            Merge::First => "merge_first",
            Merge::Last => "merge_last",
            Merge::Min => "merge_min",
            Merge::Max => "merge_max",
            Merge::Sum => "merge_sum",
            Merge::List => "merge_list",
            Merge::Set => "merge_set",
            Merge::Union => "merge_union",
        }
    }

    /// The function, for a registry.
    pub fn udaf(self) -> Arc<AggregateUDF> {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(AggregateUDF::new_from_impl(Udaf { merge: self, signature }))
    }

    /// A call to it.
    pub fn call(self, arguments: impl IntoIterator<Item = Expr>) -> Expr {
        self.udaf().call(arguments.into_iter().collect())
    }

    /// The merge aggregate of a name.
    pub fn named(name: &str) -> Option<Merge> {
        Merge::ALL.into_iter().find(|merge| merge.name() == name)
    }

    /// Whether a value that is alone in its group is that group's result, as it is.
    pub fn keeps_lone_values(self) -> bool {
        matches!(self, Merge::Key | Merge::First | Merge::Last | Merge::Min | Merge::Max)
    }

    /// The results for groups of one value each, where [`Self::keeps_lone_values`].
    pub fn of_lone_values(self, values: &ArrayRef) -> Result<ArrayRef> {
        let rows = values.len();
        let values = cells::one_nan(values);
        match self {
            Merge::First | Merge::Last => flagged(values, BooleanBuffer::new_unset(rows).into()),
            _ => Ok(values),
        }
    }

    /// The result for each row, of the value in `earlier` and then that in `later`. Not for `List` and `Set`.
    pub fn of_pairs(self, earlier: &ArrayRef, later: &ArrayRef) -> Result<ArrayRef> {
        let rows = earlier.len();
        let groups = Vec::from_iter(0..rows);
        let order = self.is_flagged().then_some(DataType::Int64);
        let types = Vec::from_iter([earlier.data_type().clone()].into_iter().chain(order));
        let mut accumulator = self.accumulator(&types)?;
        for (order, values) in (0..).zip([earlier, later]) {
            let arguments = [Arc::clone(values), Arc::new(Int64Array::from_value(order, rows))];
            accumulator.update_batch(&arguments[..types.len()], &groups, None, rows)?;
        }
        accumulator.evaluate(EmitTo::All)
    }

    /// Whether it says if values disagreed.
    fn is_flagged(self) -> bool {
        matches!(self, Merge::First | Merge::Last)
    }

    fn accumulator(self, types: &[DataType]) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(match self {
            Merge::Sum => sum::accumulator(&types[0])?,
            Merge::List | Merge::Set | Merge::Union => {
                Box::new(collect::Collect::new(self, types)?)
            }
            Merge::Key => Box::new(pick::Pick::new(self, types)?),
            _ => match pick_number::accumulator(self, types) {
                Some(accumulator) => accumulator,
                None => Box::new(pick::Pick::new(self, types)?),
            },
        })
    }

    fn state_types(self, types: &[DataType]) -> Vec<DataType> {
        match self {
            Merge::Key | Merge::Min | Merge::Max | Merge::Union => types.to_vec(),
            Merge::First | Merge::Last => [types, &[DataType::Boolean]].concat(),
            Merge::List | Merge::Set => {
                types.iter().map(|item| DataType::new_list(item.clone(), true)).collect()
            }
            Merge::Sum => vec![DataType::Binary],
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Udaf {
    merge: Merge,
    signature: Signature,
}

impl AggregateUDFImpl for Udaf {
    fn name(&self) -> &str {
        self.merge.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let value = types[0].clone();
        Ok(match self.merge {
            Merge::Key | Merge::Min | Merge::Max | Merge::Union => value,
            Merge::First | Merge::Last => DataType::Struct(flagged_fields(value)),
            Merge::List | Merge::Set => DataType::new_list(value, true),
            Merge::Sum => DataType::Struct(flagged_fields(
                sum_type(&value).ok_or_else(|| plan_datafusion_err!("{value} cannot be summed"))?,
            )),
        })
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let types = self.merge.state_types(&types_of(arguments.input_fields));
        let field = |(index, data_type): (usize, DataType)| {
            Arc::new(Field::new(
                format_state_name(arguments.name, &index.to_string()),
                data_type,
                true,
            ))
        };
        Ok(types.into_iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(single::Single(self.create_groups_accumulator(arguments)?.into())))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        self.merge.accumulator(&types_of(arguments.expr_fields))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

fn types_of(fields: &[FieldRef]) -> Vec<DataType> {
    fields.iter().map(|field| field.data_type().clone()).collect()
}

fn flagged_fields(value: DataType) -> Fields {
    vec![Field::new(VALUE, value, true), Field::new(FLAG, DataType::Boolean, true)].into()
}

fn flagged(values: ArrayRef, flags: BooleanArray) -> Result<ArrayRef> {
    let fields = flagged_fields(values.data_type().clone());
    Ok(Arc::new(StructArray::try_new(fields, vec![values, Arc::new(flags)], None)?))
}

/// The values, null where an aggregate's `FILTER` leaves the row out.
fn filtered(values: &ArrayRef, filter: Option<&BooleanArray>) -> Result<ArrayRef> {
    let Some(filter) = filter else { return Ok(Arc::clone(values)) };
    let left_out: BooleanArray = filter.iter().map(|kept| Some(kept != Some(true))).collect();
    Ok(nullif(values, &left_out)?)
}

/// The states of groups of one row each, for a rule that keeps one value.
fn lone_states(
    rule: Merge,
    values: &[ArrayRef],
    filter: Option<&BooleanArray>,
) -> Result<Vec<ArrayRef>> {
    let mut state = values.to_vec();
    state[0] = filtered(&values[0], filter)?;
    let agreed =
        || Arc::new(BooleanArray::from(BooleanBuffer::new_unset(values[0].len()))) as ArrayRef;
    state.extend(rule.is_flagged().then(agreed));
    Ok(state)
}

/// Asks for the slot that a later row will update.
#[inline(always)]
fn prefetch_group<T>(slots: &[T], groups: &[usize], row: usize) {
    if let Some(&group) = groups.get(row + PREFETCH_ROWS) {
        prefetch(slots, group);
    }
}

/// Visits the row, value and group of each value that is not null.
#[inline(always)]
fn each_value<N: Copy>(
    values: &[N],
    nulls: Option<&NullBuffer>,
    groups: &[usize],
    mut visit: impl FnMut(usize, N, usize),
) {
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    // One loop for both cases, so that `visit` is inlined.
    let ranges = nulls.iter().flat_map(|nulls| nulls.valid_slices());
    for (start, end) in ranges.chain(nulls.is_none().then_some((0, groups.len()))) {
        for (row, (&value, &group)) in
            (start..).zip(values[start..end].iter().zip(&groups[start..]))
        {
            visit(row, value, group);
        }
    }
}

/// A component's place in the order: mapping and row, then unnested element.
type Order = (i64, u32);

/// The order columns of a batch. Those that a rule does not take read as 0.
struct Orders<'a>(&'a [i64], &'a [u32]);

impl<'a> Orders<'a> {
    fn new(columns: &'a [ArrayRef]) -> Self {
        Orders(
            columns.first().map_or(&[], |column| column.as_primitive::<Int64Type>().values()),
            columns.get(1).map_or(&[], |column| column.as_primitive::<UInt32Type>().values()),
        )
    }

    #[inline]
    fn at(&self, row: usize) -> Order {
        (self.0.get(row).copied().unwrap_or(0), self.1.get(row).copied().unwrap_or(0))
    }

    /// The first `count` order columns, from their values.
    fn columns(orders: impl Iterator<Item = Order> + Clone, count: usize) -> Vec<ArrayRef> {
        use datafusion::arrow::array::{Int64Array, UInt32Array};
        let column = |index| -> ArrayRef {
            match index {
                0 => Arc::new(Int64Array::from_iter_values(orders.clone().map(|order| order.0))),
                _ => Arc::new(UInt32Array::from_iter_values(orders.clone().map(|order| order.1))),
            }
        };
        (0..count).map(column).collect()
    }
}
