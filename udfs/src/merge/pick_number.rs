//! First, last, min and max for numbers, dates and times, which are compared as they are held.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, make_array};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeTypeOp, DataType};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::cells::one_nan;
use super::{Merge, Order, Orders, each_value, filtered, flagged, lone_states, prefetch_group};

/// `None` unless the values are of a type that is held as a signed number.
pub(super) fn accumulator(rule: Merge, types: &[DataType]) -> Option<Box<dyn GroupsAccumulator>> {
    use DataType::*;
    Some(match types[0] {
        Int32 | Date32 => Box::new(PickNumber::<i32>::new(rule, types)),
        Int64 | Time64(_) | Timestamp(..) => Box::new(PickNumber::<i64>::new(rule, types)),
        Decimal128(..) => Box::new(PickNumber::<i128>::new(rule, types)),
        Float64 => Box::new(PickNumber::<f64>::new(rule, types)),
        _ => return None,
    })
}

struct PickNumber<N> {
    rule: Merge,
    data_type: DataType,
    order_columns: usize,
    /// What a group holds before its first value. In min and max, any other value beats it.
    start: N,
    values: Vec<N>,
    /// Min and max set it only for a value that equals `start`, so that they touch one array.
    filled: Vec<bool>,
    /// For first and last: each value's order, and whether another differed.
    ranks: Vec<(Order, bool)>,
}

impl<N: ArrowNativeTypeOp> PickNumber<N> {
    fn new(rule: Merge, types: &[DataType]) -> Self {
        Self {
            rule,
            data_type: types[0].clone(),
            order_columns: types.len() - 1,
            start: if rule == Merge::Min { N::MAX_TOTAL_ORDER } else { N::MIN_TOTAL_ORDER },
            values: Vec::new(),
            filled: Vec::new(),
            ranks: Vec::new(),
        }
    }

    /// Takes rows, or states, which are rows followed by a flag.
    fn offer(&mut self, values: &ArrayRef, rest: &[ArrayRef], groups: &[usize], count: usize) {
        let data = one_nan(values).to_data();
        let numbers = ScalarBuffer::<N>::new(data.buffers()[0].clone(), data.offset(), data.len());
        self.values.resize(count, self.start);
        self.filled.resize(count, false);
        match self.rule {
            Merge::Min => self.keep_best(&numbers, data.nulls(), groups, N::is_lt),
            Merge::Max => self.keep_best(&numbers, data.nulls(), groups, N::is_gt),
            _ => self.keep_by_order(&numbers, data.nulls(), rest, groups),
        }
    }

    fn keep_best(
        &mut self,
        numbers: &[N],
        nulls: Option<&NullBuffer>,
        groups: &[usize],
        beats: impl Fn(N, N) -> bool,
    ) {
        let (values, filled, start) = (&mut self.values[..], &mut self.filled[..], self.start);
        each_value(numbers, nulls, groups, |row, value, group| {
            prefetch_group(values, groups, row);
            let held = &mut values[group];
            *held = std::hint::select_unpredictable(beats(value, *held), value, *held);
            if value.is_eq(start) {
                filled[group] = true;
            }
        });
    }

    fn keep_by_order(
        &mut self,
        numbers: &[N],
        nulls: Option<&NullBuffer>,
        rest: &[ArrayRef],
        groups: &[usize],
    ) {
        self.ranks.resize(self.values.len(), Default::default());
        let orders = Orders::new(&rest[..self.order_columns]);
        let flags = rest.get(self.order_columns).map(|flags| flags.as_boolean().values());
        each_value(numbers, nulls, groups, |row, value, group| {
            prefetch_group(&self.values, groups, row);
            prefetch_group(&self.ranks, groups, row);
            let (held_order, disagreed) = &mut self.ranks[group];
            let order = orders.at(row);
            let was_filled = std::mem::replace(&mut self.filled[group], true);
            *disagreed |= was_filled && value.is_ne(self.values[group])
                || flags.is_some_and(|flags| flags.value(row));
            if !was_filled || (order < *held_order) == (self.rule == Merge::First) {
                *held_order = order;
                self.values[group] = value;
            }
        });
    }

    /// The values and, for first and last, their orders and flags.
    fn emit(&mut self, emit_to: EmitTo) -> Result<(ArrayRef, Vec<(Order, bool)>)> {
        let values = emit_to.take_needed(&mut self.values);
        let filled = emit_to.take_needed(&mut self.filled);
        let ranks =
            if self.rule.is_flagged() { emit_to.take_needed(&mut self.ranks) } else { Vec::new() };
        let valid = BooleanBuffer::collect_bool(values.len(), |group| {
            filled[group] || values[group].is_ne(self.start)
        });
        let data = ArrayData::builder(self.data_type.clone())
            .len(values.len())
            .add_buffer(Buffer::from_vec(values))
            .nulls(Some(valid.into()));
        Ok((make_array(data.build()?), ranks))
    }
}

fn flags(ranks: &[(Order, bool)]) -> BooleanArray {
    BooleanBuffer::collect_bool(ranks.len(), |group| ranks[group].1).into()
}

impl<N: ArrowNativeTypeOp> GroupsAccumulator for PickNumber<N> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.offer(&filtered(&values[0], filter)?, &values[1..], groups, group_count);
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.offer(&states[0], &states[1..], groups, group_count);
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let (values, ranks) = self.emit(emit_to)?;
        if self.rule.is_flagged() { flagged(values, flags(&ranks)) } else { Ok(values) }
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (values, ranks) = self.emit(emit_to)?;
        let mut state = vec![values];
        state.extend(Orders::columns(ranks.iter().map(|rank| rank.0), self.order_columns));
        state.extend(self.rule.is_flagged().then(|| Arc::new(flags(&ranks)) as ArrayRef));
        Ok(state)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        lone_states(self.rule, values, filter)
    }

    fn size(&self) -> usize {
        size_of_val(&self.values[..]) + self.filled.len() + size_of_val(&self.ranks[..])
    }
}
