//! Exact sums. Totals are kept wider than any input can fill, and narrowed once, at the end, so
//! neither the result nor whether it overflows depends on order.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, OffsetBufferBuilder, PrimitiveArray,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::float_sum::FloatTotals;
use super::whole_sum::WholeTotals;
use super::{each_value, filtered, flagged};

/// The type of a sum of values of the type, if they can be summed.
pub fn sum_type(value: &DataType) -> Option<DataType> {
    match value {
        DataType::UInt64 => Some(DataType::UInt64),
        DataType::Decimal128(_, scale) => {
            Some(DataType::Decimal128(DECIMAL128_MAX_PRECISION, *scale))
        }
        _ if value.is_integer() => Some(DataType::Int64),
        _ if value.is_floating() => Some(DataType::Float64),
        _ => None,
    }
}

pub(super) fn accumulator(value: &DataType) -> Result<Box<dyn GroupsAccumulator>> {
    fn boxed<T: ArrowPrimitiveType, S: Totals<T::Native>>(
        data_type: DataType,
    ) -> Box<dyn GroupsAccumulator> {
        Box::new(Sum::<T, S> { data_type, totals: S::default(), input: std::marker::PhantomData })
    }
    match sum_type(value) {
        Some(sum @ DataType::Int64) => Ok(boxed::<Int64Type, WholeTotals>(sum)),
        Some(sum @ DataType::UInt64) => Ok(boxed::<UInt64Type, WholeTotals>(sum)),
        Some(sum @ DataType::Float64) => Ok(boxed::<Float64Type, FloatTotals>(sum)),
        Some(sum) => Ok(boxed::<Decimal128Type, WholeTotals>(sum)),
        None => plan_err!("{value} cannot be summed"),
    }
}

/// A running total of `N`s for each group.
pub(super) trait Totals<N>: Default + Send + 'static {
    fn len(&self) -> usize;
    fn resize(&mut self, groups: usize);
    /// Keeps the groups before `at`, and returns the rest.
    fn split_off(&mut self, at: usize) -> Self;
    /// Asks for the total that a row after this one will be added to.
    fn prefetch(&self, groups: &[usize], row: usize);
    fn add(&mut self, group: usize, value: N);
    fn has_value(&self, group: usize) -> bool;
    fn write(&self, group: usize, out: &mut Vec<u8>);
    /// Adds what `write` wrote.
    fn merge(&mut self, group: usize, state: &[u8]);
    /// `None` on overflow.
    fn finish(&self, group: usize) -> Option<N>;
    fn bytes(&self) -> usize;
}

struct Sum<T, S> {
    data_type: DataType,
    totals: S,
    input: std::marker::PhantomData<fn(T)>,
}

impl<T: ArrowPrimitiveType, S: Totals<T::Native>> Sum<T, S> {
    fn take(&mut self, emit_to: EmitTo) -> S {
        let rest = match emit_to {
            EmitTo::All => S::default(),
            EmitTo::First(count) => self.totals.split_off(count),
        };
        std::mem::replace(&mut self.totals, rest)
    }
}

impl<T: ArrowPrimitiveType, S: Totals<T::Native>> GroupsAccumulator for Sum<T, S> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        let widened = cast(&filtered(&values[0], filter)?, &self.data_type)?;
        self.totals.resize(group_count);
        let values = widened.as_primitive::<T>();
        each_value(values.values(), values.nulls(), groups, |row, value, group| {
            self.totals.prefetch(groups, row);
            self.totals.add(group, value)
        });
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.totals.resize(group_count);
        for (state, &group) in states[0].as_binary::<i32>().iter().zip(groups) {
            if let Some(state) = state {
                self.totals.merge(group, state);
            }
        }
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let totals = self.take(emit_to);
        let sum = |group| totals.has_value(group).then(|| totals.finish(group)).flatten();
        let sums: PrimitiveArray<T> = (0..totals.len()).map(sum).collect();
        let overflowed = BooleanBuffer::collect_bool(totals.len(), |group| {
            totals.has_value(group) && sums.is_null(group)
        });
        flagged(Arc::new(sums.with_data_type(self.data_type.clone())), overflowed.into())
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let totals = self.take(emit_to);
        let valid = BooleanBuffer::collect_bool(totals.len(), |group| totals.has_value(group));
        let mut bytes = Vec::with_capacity(size_of::<i64>() * totals.len());
        let mut offsets = OffsetBufferBuilder::new(totals.len());
        for (group, has_value) in valid.iter().enumerate() {
            let start = bytes.len();
            if has_value {
                totals.write(group, &mut bytes);
            }
            offsets.push_length(bytes.len() - start);
        }
        let nulls = Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0);
        Ok(vec![Arc::new(BinaryArray::try_new(offsets.finish(), bytes.into(), nulls)?)])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut lone = Self { data_type: self.data_type.clone(), totals: S::default(), ..*self };
        let groups: Vec<usize> = (0..values[0].len()).collect();
        lone.update_batch(values, &groups, filter, groups.len())?;
        lone.state(EmitTo::All)
    }

    fn size(&self) -> usize {
        self.totals.bytes()
    }
}
