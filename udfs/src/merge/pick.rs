//! The rules that keep one of a group's values, of any type: key, first, last, min and max.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::cells::{Arena, CellPlace, Cells};
use super::{Merge, Order, Orders, filtered, flagged, lone_states, prefetch_group};
use crate::prefetch::PREFETCH_ROWS;

pub(super) struct Pick {
    rule: Merge,
    order_columns: usize,
    cells: Cells,
    slots: Vec<Slot>,
    arena: Arena,
    replaced_bytes: usize,
}

#[derive(Default, Clone, Copy)]
struct Slot {
    order: Order,
    place: CellPlace,
    filled: bool,
    disagreed: bool,
}

impl Pick {
    pub fn new(rule: Merge, types: &[DataType]) -> Result<Self> {
        Ok(Self {
            rule,
            order_columns: types.len() - 1,
            cells: Cells::new(&types[0])?,
            slots: Default::default(),
            arena: Default::default(),
            replaced_bytes: Default::default(),
        })
    }

    /// Takes rows, or states, which are rows followed by a flag.
    fn offer(
        &mut self,
        values: &ArrayRef,
        rest: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.slots.resize(group_count, Slot::default());
        let cells = self.cells.encode(values)?;
        let orders = Orders::new(&rest[..self.order_columns]);
        let flags = rest.get(self.order_columns).map(|flags| flags.as_boolean().values());
        for (row, &group) in groups.iter().enumerate().filter(|(row, _)| cells.is_valid(*row)) {
            prefetch_group(&self.slots, groups, row);
            if let Some(&later) = groups.get(row + PREFETCH_ROWS / 2) {
                self.arena.prefetch(self.slots[later].place);
            }
            let slot = &mut self.slots[group];
            let value = cells.value(row);
            let order = orders.at(row);
            slot.disagreed |= flags.is_some_and(|flags| flags.value(row));
            if !slot.filled {
                slot.filled = true;
                slot.order = order;
                slot.place = self.arena.add(value);
                continue;
            }
            let held = self.arena.get(slot.place);
            let wins = match self.rule {
                Merge::First => order < slot.order,
                Merge::Last => order > slot.order,
                Merge::Min => value < held,
                Merge::Max => value > held,
                _ => continue,
            };
            let differs = value != held;
            slot.disagreed |= differs;
            if wins {
                slot.order = order;
            }
            if wins && differs {
                self.replaced_bytes += slot.place.length();
                slot.place = self.arena.add(value);
            }
        }
        if self.replaced_bytes > self.arena.len() / 2 + self.slots.len() {
            self.compact();
        }
        Ok(())
    }

    fn compact(&mut self) {
        self.arena.keep(self.slots.iter_mut().map(|slot| &mut slot.place));
        self.replaced_bytes = 0;
    }

    fn emit(&mut self, emit_to: EmitTo) -> Result<(ArrayRef, BooleanArray, Vec<Slot>)> {
        let slots = emit_to.take_needed(&mut self.slots);
        let values = self
            .cells
            .decode(slots.iter().map(|slot| slot.filled.then(|| self.arena.get(slot.place))))?;
        let flags = BooleanBuffer::collect_bool(slots.len(), |group| slots[group].disagreed);
        self.slots.shrink_to_fit();
        self.compact();
        Ok((values, flags.into(), slots))
    }
}

impl GroupsAccumulator for Pick {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.offer(&filtered(&values[0], filter)?, &values[1..], groups, group_count)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.offer(&states[0], &states[1..], groups, group_count)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let (values, flags, _) = self.emit(emit_to)?;
        if self.rule.is_flagged() { flagged(values, flags) } else { Ok(values) }
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (values, flags, slots) = self.emit(emit_to)?;
        let mut state = vec![values];
        state.extend(Orders::columns(slots.iter().map(|slot| slot.order), self.order_columns));
        state.extend(self.rule.is_flagged().then(|| Arc::new(flags) as ArrayRef));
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
        size_of_val(&self.slots[..]) + self.arena.capacity()
    }
}
