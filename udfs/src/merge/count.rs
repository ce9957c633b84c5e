//! The groups accumulator of SQL's `count`, with prefetching. Its states are DataFusion's.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::{each_value, filtered, prefetch_group};

/// Counts each group's values that are not null.
#[derive(Debug, Default)]
pub struct Count(Vec<i64>);

impl GroupsAccumulator for Count {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.0.resize(group_count, 0);
        let counts = &mut self.0[..];
        let nulls = filtered(&values[0], filter)?.logical_nulls();
        each_value(groups, nulls.as_ref(), groups, |row, _, group| {
            prefetch_group(counts, groups, row);
            counts[group] += 1;
        });
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.0.resize(group_count, 0);
        for (count, &group) in states[0].as_primitive::<Int64Type>().values().iter().zip(groups) {
            self.0[group] += count;
        }
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(emit_to.take_needed(&mut self.0))))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(emit_to)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut lone = Self::default();
        let groups: Vec<usize> = (0..values[0].len()).collect();
        lone.update_batch(values, &groups, filter, groups.len())?;
        lone.state(EmitTo::All)
    }

    fn size(&self) -> usize {
        size_of_val(&self.0[..])
    }
}
