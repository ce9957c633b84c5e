//! The rules that keep many of a group's values: list, set and union.
//!
//! Values are appended as they come and sorted into their groups once, on output. A set also drops
//! its repeats whenever it has doubled, so its memory follows the distinct values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BooleanArray, ListArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::cells::{Arena, CellPlace, Cells, TOO_LARGE_HELP};
use super::{Merge, Order, Orders, filtered};

const FIRST_TIDY_BYTES: usize = 8 << 20;

pub(super) struct Collect {
    rule: Merge,
    order_columns: usize,
    cells: Cells,
    entries: Vec<Entry>,
    arena: Arena,
    group_count: usize,
    next_tidy_bytes: usize,
}

#[derive(Default, Clone, Copy)]
struct Entry {
    order: Order,
    place: CellPlace,
    group: u32,
}

impl Collect {
    pub fn new(rule: Merge, types: &[DataType]) -> Result<Self> {
        let item = match &types[0] {
            DataType::List(item) if rule == Merge::Union => item.data_type(),
            other => other,
        };
        Ok(Self {
            rule,
            order_columns: types.len() - 1,
            cells: Cells::new(item)?,
            entries: Vec::new(),
            arena: Arena::default(),
            group_count: 0,
            next_tidy_bytes: FIRST_TIDY_BYTES,
        })
    }

    /// Adds the cells at the given rows to the given groups.
    fn add(
        &mut self,
        cells: &BinaryArray,
        orders: &[ArrayRef],
        rows: impl Iterator<Item = (usize, usize)>,
        group_count: usize,
    ) {
        self.group_count = group_count;
        let orders = Orders::new(orders);
        for (row, group) in rows.filter(|(row, _)| cells.is_valid(*row)) {
            self.entries.push(Entry {
                order: orders.at(row),
                place: self.arena.add(cells.value(row)),
                group: group as u32,
            });
        }
        if self.rule != Merge::List && self.used_bytes() > self.next_tidy_bytes {
            self.sort();
            self.compact();
        }
    }

    fn used_bytes(&self) -> usize {
        self.entries.len() * size_of::<Entry>() + self.arena.len()
    }

    fn compact(&mut self) {
        self.entries.shrink_to_fit();
        self.arena.keep(self.entries.iter_mut().map(|entry| &mut entry.place));
        self.next_tidy_bytes = FIRST_TIDY_BYTES.max(2 * self.used_bytes());
    }

    /// Sorts the entries by group and then as the rule asks, and drops a set's repeats.
    fn sort(&mut self) {
        let mut next = vec![0usize; self.group_count + 1];
        self.entries.iter().for_each(|entry| next[entry.group as usize + 1] += 1);
        (1..next.len()).for_each(|group| next[group] += next[group - 1]);
        let mut sorted = vec![Entry::default(); self.entries.len()];
        for entry in &self.entries {
            sorted[next[entry.group as usize]] = *entry;
            next[entry.group as usize] += 1;
        }
        let bytes = |entry: &Entry| self.arena.get(entry.place);
        for group in sorted.chunk_by_mut(|a, b| a.group == b.group).filter(|group| group.len() > 1)
        {
            match self.rule {
                Merge::List => group.sort_unstable_by_key(|entry| entry.order),
                _ => group.sort_unstable_by_key(bytes),
            }
        }
        if self.rule != Merge::List {
            sorted.dedup_by(|a, b| a.group == b.group && bytes(a) == bytes(b));
        }
        self.entries = sorted;
    }

    /// One list per group of the values, and one of each of the first `order_columns`.
    fn emit(&mut self, emit_to: EmitTo, order_columns: usize) -> Result<Vec<ArrayRef>> {
        let count = match emit_to {
            EmitTo::All => self.group_count,
            EmitTo::First(count) => count,
        };
        self.sort();
        let kept = self
            .entries
            .split_off(self.entries.partition_point(|entry| (entry.group as usize) < count));
        let emitted = std::mem::replace(&mut self.entries, kept);
        if emitted.len() > i32::MAX as usize {
            return exec_err!("a merged property holds more than 2^31 values; {TOO_LARGE_HELP}");
        }
        let mut items =
            vec![self.cells.decode(emitted.iter().map(|entry| Some(self.arena.get(entry.place))))?];
        items.extend(Orders::columns(emitted.iter().map(|entry| entry.order), order_columns));
        let mut lengths = vec![0; count];
        emitted.iter().for_each(|entry| lengths[entry.group as usize] += 1);

        self.group_count -= count;
        self.entries.iter_mut().for_each(|entry| entry.group -= count as u32);
        self.compact();
        let nulls = NullBuffer::new(BooleanBuffer::collect_bool(count, |group| lengths[group] > 0));
        lists(items, OffsetBuffer::from_lengths(lengths), Some(nulls))
    }
}

fn lists(
    items: Vec<ArrayRef>,
    offsets: OffsetBuffer<i32>,
    nulls: Option<NullBuffer>,
) -> Result<Vec<ArrayRef>> {
    let list = |items: ArrayRef| -> Result<ArrayRef> {
        let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(field, offsets.clone(), items, nulls.clone())?))
    };
    items.into_iter().map(list).collect()
}

impl GroupsAccumulator for Collect {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        let kept = filtered(&values[0], filter)?;
        if self.rule == Merge::Union {
            return self.merge_batch(&[kept], groups, group_count);
        }
        self.add(
            &self.cells.encode(&kept)?,
            &values[1..],
            groups.iter().copied().enumerate(),
            group_count,
        );
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        // The lists may be slices of larger ones, each at its own offset.
        let items = |state: &ArrayRef| {
            let list = state.as_list::<i32>();
            let (first, last) = (list.offsets()[0] as usize, list.offsets()[list.len()] as usize);
            list.values().slice(first, last - first)
        };
        let items: Vec<ArrayRef> = states.iter().map(items).collect();
        let list = states[0].as_list::<i32>();
        let offset = |row: usize| (list.offsets()[row] - list.offsets()[0]) as usize;
        let rows = groups.iter().enumerate().filter(|(row, _)| list.is_valid(*row));
        let rows = rows.flat_map(|(row, &group)| {
            (offset(row)..offset(row + 1)).map(move |item| (item, group))
        });
        self.add(&self.cells.encode(&items[0])?, &items[1..], rows, group_count);
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(self.emit(emit_to, 0)?.remove(0))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.emit(emit_to, self.order_columns)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut items = values.to_vec();
        items[0] = filtered(&values[0], filter)?;
        match self.rule {
            Merge::Union => Ok(items),
            _ => lists(items, OffsetBuffer::from_repeated_length(1, values[0].len()), None),
        }
    }

    fn size(&self) -> usize {
        self.entries.capacity() * size_of::<Entry>() + self.arena.capacity()
    }
}
