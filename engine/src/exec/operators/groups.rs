//! Merges sorted batches, a few buckets at a time.
//!
//! Most keys never repeat, and then merging need not touch their values. So batches are only held
//! until a URI does repeat, and pass through if none has by the end of their buckets. The columns
//! that a URI decides never need an accumulator: they are those of each group's first row.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::FilterBuilder;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use table2graph_udfs::Merge;

use super::aggregates::Aggregates;
use super::merge::{InputOrdering, Merger};
use super::numbering::Numbering;
use crate::common::failure::Failure;
use crate::exec::staging::{SortKey, bytes_of, uris};

/// With this many groups or bytes, they are finished at the end of their bucket.
const ENOUGH_GROUPS: usize = 4096;
const ENOUGH_BYTES: usize = 4 << 20;

pub(super) struct Groups {
    uri: usize,
    all_distinct: bool,
    columns: Vec<MergedColumn>,
    schema: SchemaRef,
    key: SortKey,
    /// That of the last row.
    bucket: usize,
    numbering: Numbering<[u8; 16]>,
    /// The URIs, batch by batch, of the groups that began there. Each column's `firsts` match.
    firsts: Vec<ArrayRef>,
    /// The batches so far, while each row is a group of its own.
    lone: Option<Vec<RecordBatch>>,
    held_bytes: usize,
    memory: MemoryReservation,
}

struct MergedColumn {
    arguments: Vec<usize>,
    takes_states: bool,
    /// `None` if the URI decides the column.
    accumulator: Option<Box<dyn GroupsAccumulator>>,
    /// The rule, if it keeps lone values, so that the accumulator need not see them.
    keeper: Option<Merge>,
    firsts: Vec<ArrayRef>,
}

impl MergedColumn {
    fn update(&mut self, batch: &RecordBatch, groups: &[usize], group_count: usize) -> Result<()> {
        let arguments: Vec<_> =
            self.arguments.iter().map(|&column| Arc::clone(batch.column(column))).collect();
        self.accumulator.as_mut().map_or(Ok(()), |accumulator| match self.takes_states {
            true => accumulator.merge_batch(&arguments, groups, group_count),
            false => accumulator.update_batch(&arguments, groups, None, group_count),
        })
    }
}

impl Groups {
    pub fn new(
        merger: &Merger,
        aggregates: &Aggregates,
        schema: SchemaRef,
        key: SortKey,
        memory: MemoryReservation,
    ) -> Result<Self> {
        let takes_states = merger.takes_states;
        let column = |(index, accumulator): (usize, Option<Box<dyn GroupsAccumulator>>)| {
            let (name, arguments) = &aggregates.calls[index];
            let keeper = Merge::named(name).filter(|merge| merge.keeps_lone_values());
            MergedColumn {
                arguments: if takes_states { &aggregates.state_columns[index] } else { arguments }
                    .clone(),
                takes_states,
                keeper: keeper.filter(|_| accumulator.is_some() && !takes_states),
                accumulator,
                firsts: Vec::new(),
            }
        };
        let columns = aggregates.accumulators()?.into_iter().enumerate().map(column).collect();
        let numbering = Numbering::default();
        let firsts = Vec::new();
        let lone = Some(Vec::new());
        Ok(Self {
            uri: merger.uri,
            all_distinct: merger.ordering == InputOrdering::Distinct,
            columns,
            schema,
            key,
            bucket: 0,
            numbering,
            firsts,
            lone,
            held_bytes: 0,
            memory,
        })
    }

    /// Takes a batch, and returns the groups that it is time to finish.
    pub fn take(&mut self, batch: &RecordBatch) -> Result<Vec<RecordBatch>> {
        if self.all_distinct {
            self.add(batch)?;
            return self.finish();
        }
        let mut buckets = self.key.buckets(batch);
        if ![self.bucket].into_iter().chain(buckets.clone()).is_sorted() {
            return Err(Failure::internal("components are out of order").into());
        }
        let mut finished = Vec::new();
        let enough = self.numbering.len() >= ENOUGH_GROUPS || self.memory.size() >= ENOUGH_BYTES;
        match enough.then(|| buckets.clone().position(|bucket| bucket > self.bucket)).flatten() {
            Some(next_bucket) => {
                self.add(&batch.slice(0, next_bucket))?;
                finished = self.finish()?;
                self.add(&batch.slice(next_bucket, batch.num_rows() - next_bucket))?;
            }
            None => self.add(batch)?,
        }
        self.bucket = buckets.next_back().unwrap_or(self.bucket);
        Ok(finished)
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let (groups, is_first) = match self.all_distinct {
            true => ((0..batch.num_rows()).collect(), BooleanBuffer::new_set(batch.num_rows())),
            false => self.numbering.number(uris(batch, self.uri)),
        };
        let group_count = if self.all_distinct { groups.len() } else { self.numbering.len() };
        let only_firsts = FilterBuilder::new(&BooleanArray::from(is_first)).optimize().build();
        if only_firsts.count() < batch.num_rows() {
            self.accumulate_lone_batches()?;
        }
        for column in
            self.columns.iter_mut().filter(|column| column.keeper.is_none() || self.lone.is_none())
        {
            column.update(batch, &groups, group_count)?;
        }
        if only_firsts.count() > 0 {
            let keys = self
                .columns
                .iter_mut()
                .filter(|column| column.accumulator.is_none())
                .map(|column| (column.arguments[0], &mut column.firsts));
            for (argument, firsts) in keys.chain([(self.uri, &mut self.firsts)]) {
                firsts.push(only_firsts.filter(batch.column(argument))?);
                self.held_bytes +=
                    if self.lone.is_some() { 0 } else { bytes_of(&firsts[firsts.len() - 1..]) };
            }
        }
        if let Some(lone) = &mut self.lone {
            self.held_bytes += bytes_of(batch.columns());
            lone.push(batch.clone());
        }
        let accumulated: usize = self
            .columns
            .iter()
            .filter_map(|column| Some(column.accumulator.as_ref()?.size()))
            .sum();
        self.memory.try_resize(self.numbering.bytes() + self.held_bytes + accumulated)
    }

    fn accumulate_lone_batches(&mut self) -> Result<()> {
        let mut done = 0;
        for batch in self.lone.take().into_iter().flatten() {
            let groups: Vec<usize> = (done..done + batch.num_rows()).collect();
            done += batch.num_rows();
            self.columns
                .iter_mut()
                .filter(|column| column.keeper.is_some())
                .try_for_each(|column| column.update(&batch, &groups, done))?;
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<Vec<RecordBatch>> {
        let uris = std::mem::take(&mut self.firsts);
        let lone = self.lone.replace(Vec::new());
        let mut batches: Vec<Vec<ArrayRef>> =
            uris.iter().map(|uris| vec![Arc::clone(uris)]).collect();
        for column in &mut self.columns {
            let parts: Vec<ArrayRef> =
                match (&mut column.accumulator, column.keeper.zip(lone.as_ref())) {
                    (None, _) => std::mem::take(&mut column.firsts),
                    (_, Some((rule, lone))) => lone
                        .iter()
                        .map(|batch| rule.of_lone_values(batch.column(column.arguments[0])))
                        .collect::<Result<_>>()?,
                    (Some(accumulator), None) => {
                        let merged = accumulator.evaluate(EmitTo::All)?;
                        let mut done = 0;
                        let part = |uris: &ArrayRef| {
                            done += uris.len();
                            merged.slice(done - uris.len(), uris.len())
                        };
                        uris.iter().map(part).collect()
                    }
                };
            batches.iter_mut().zip(parts).for_each(|(batch, part)| batch.push(part));
        }
        self.numbering.clear();
        self.held_bytes = 0;
        self.memory.free();
        batches
            .into_iter()
            .map(|columns| Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?))
            .collect()
    }
}
