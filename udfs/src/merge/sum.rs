//! Exact sums. Totals are kept wider than any input can fill, and narrowed once, at the end, so
//! neither the result nor whether it overflows depends on order.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, BooleanArray, PrimitiveArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::float_sum::FloatSum;
use super::{filtered, flagged};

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
    fn boxed<T: ArrowPrimitiveType, S: Total<T::Native>>(
        data_type: DataType,
    ) -> Box<dyn GroupsAccumulator> {
        Box::new(Sum::<T, S> {
            data_type,
            totals: Vec::new(),
            heap_bytes: 0,
            input: std::marker::PhantomData,
        })
    }
    match sum_type(value) {
        Some(sum @ DataType::Int64) => Ok(boxed::<Int64Type, i256>(sum)),
        Some(sum @ DataType::UInt64) => Ok(boxed::<UInt64Type, i256>(sum)),
        Some(sum @ DataType::Float64) => Ok(boxed::<Float64Type, FloatSum>(sum)),
        Some(sum) => Ok(boxed::<Decimal128Type, i256>(sum)),
        None => plan_err!("{value} cannot be summed"),
    }
}

/// A running total of `N`s.
pub(super) trait Total<N>: Default + Send + 'static {
    fn add(&mut self, value: N);
    fn write(&self, out: &mut Vec<u8>);
    /// Adds what `write` wrote.
    fn merge(&mut self, state: &[u8]);
    /// `None` on overflow.
    fn finish(&self) -> Option<N>;
    fn heap_bytes(&self) -> usize;
}

impl<N: Into<i128> + TryFrom<i128>> Total<N> for i256 {
    fn add(&mut self, value: N) {
        *self = self.wrapping_add(i256::from_i128(value.into()));
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.to_le_bytes());
    }

    fn merge(&mut self, state: &[u8]) {
        *self = self.wrapping_add(i256::from_le_bytes(state.try_into().unwrap_or_default()));
    }

    fn finish(&self) -> Option<N> {
        let fits = |total: &i128| {
            Decimal128Type::is_valid_decimal_precision(*total, DECIMAL128_MAX_PRECISION)
        };
        self.to_i128().filter(fits)?.try_into().ok()
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}

struct Sum<T, S> {
    data_type: DataType,
    totals: Vec<Option<S>>,
    heap_bytes: usize,
    input: std::marker::PhantomData<fn(T)>,
}

impl<T: ArrowPrimitiveType, S: Total<T::Native>> Sum<T, S> {
    fn widen(&self, values: &ArrayRef, filter: Option<&BooleanArray>) -> Result<PrimitiveArray<T>> {
        Ok(cast(&filtered(values, filter)?, &self.data_type)?.as_primitive().clone())
    }

    fn change<V>(
        &mut self,
        values: impl Iterator<Item = Option<V>>,
        groups: &[usize],
        group_count: usize,
        change: impl Fn(&mut S, V),
    ) {
        self.totals.resize_with(group_count, || None);
        for (value, &group) in values.zip(groups) {
            let Some(value) = value else { continue };
            let total = self.totals[group].get_or_insert_default();
            self.heap_bytes -= total.heap_bytes();
            change(total, value);
            self.heap_bytes += total.heap_bytes();
        }
    }

    fn take(&mut self, emit_to: EmitTo) -> Vec<Option<S>> {
        let totals = emit_to.take_needed(&mut self.totals);
        self.totals.shrink_to_fit();
        self.heap_bytes -= totals.iter().flatten().map(S::heap_bytes).sum::<usize>();
        totals
    }

    fn states(totals: impl Iterator<Item = Option<S>>) -> Vec<ArrayRef> {
        let mut states = BinaryBuilder::new();
        let mut bytes = Vec::new();
        for total in totals {
            bytes.clear();
            states.append_option(total.map(|total| total.write(&mut bytes)).map(|()| &bytes));
        }
        vec![Arc::new(states.finish())]
    }
}

impl<T: ArrowPrimitiveType, S: Total<T::Native>> GroupsAccumulator for Sum<T, S> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.change(self.widen(&values[0], filter)?.iter(), groups, group_count, S::add);
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.change(states[0].as_binary::<i32>().iter(), groups, group_count, S::merge);
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let totals = self.take(emit_to);
        let sums: PrimitiveArray<T> = totals.iter().map(|total| total.as_ref()?.finish()).collect();
        let overflowed = totals
            .iter()
            .enumerate()
            .map(|(group, total)| Some(total.is_some() && sums.is_null(group)))
            .collect();
        flagged(Arc::new(sums.with_data_type(self.data_type.clone())), overflowed)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(Self::states(self.take(emit_to).into_iter()))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let alone = |value| {
            let mut total = S::default();
            total.add(value);
            total
        };
        Ok(Self::states(self.widen(&values[0], filter)?.iter().map(|value| value.map(alone))))
    }

    fn size(&self) -> usize {
        self.totals.capacity() * size_of::<Option<S>>() + self.heap_bytes
    }
}
