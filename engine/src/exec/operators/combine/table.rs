//! One table of groups: rows in, and a row of states for each group out.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use table2graph_planner::Branch;

use super::keys::KeyValues;
use super::pairs::{Numbers, Pairs};
use super::plan::{SetPlan, TablePlan, key_name};
use crate::exec::batches::with_schema;
use crate::exec::operators::aggregates::Aggregates;
use crate::exec::operators::program::Program;

const BATCH_ROWS: usize = 8192;

pub(super) struct Table {
    pub aggregates: Arc<Aggregates>,
    /// The first numbers the pairs of the first two keys. Each later one pairs that with one more key.
    levels: Vec<Pairs>,
    accumulators: Vec<Option<Box<dyn GroupsAccumulator>>>,
}

impl Table {
    pub fn new(plan: &TablePlan, aggregates: Arc<Aggregates>) -> Result<Self> {
        let levels = (1..plan.domains.len().max(2)).map(|_| Pairs::default()).collect();
        Ok(Self { levels, accumulators: aggregates.accumulators()?, aggregates })
    }

    /// `arguments` are the columns that `set` names.
    pub fn add(
        &mut self,
        set: &SetPlan,
        keys: &[Numbers<'_>],
        arguments: &[ArrayRef],
        rows: usize,
    ) -> Result<()> {
        let zeros = vec![0; if keys.len() < 2 { rows } else { 0 }];
        let key = |position: usize| keys.get(position).copied().unwrap_or((&zeros, 1));
        let mut groups = self.levels[0].number(key(0), key(1));
        for level in 1..self.levels.len() {
            let so_far = (&groups[..], self.levels[level - 1].len());
            groups = self.levels[level].number(so_far, key(level + 1));
        }
        if arguments.is_empty() {
            return Ok(());
        }
        let groups: Vec<usize> = groups.into_iter().map(|group| group as usize).collect();
        let count = self.len();
        for (call, accumulator) in self.aggregates.calls.iter().zip(&mut self.accumulators) {
            let Some(accumulator) = accumulator else { continue };
            let argument = |column: &usize| {
                Arc::clone(&arguments[set.arguments.partition_point(|c| c < column)])
            };
            let own: Vec<ArrayRef> = call.1.iter().map(argument).collect();
            accumulator.update_batch(&own, &groups, None, count)?;
        }
        Ok(())
    }

    /// Gives `stage` a row of states for each group.
    pub fn empty(
        self,
        plan: &TablePlan,
        domains: &mut [KeyValues],
        mut stage: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let count = self.len();
        let levels: Vec<_> = self.levels.into_iter().map(Pairs::into_pairs).collect();
        let state = |accumulator: Option<Box<dyn GroupsAccumulator>>| {
            accumulator.map(|mut accumulator| accumulator.state(EmitTo::All)).transpose()
        };
        let states: Vec<_> = self.accumulators.into_iter().map(state).collect::<Result<_>>()?;
        let mut program = None;
        for start in (0..count).step_by(BATCH_ROWS) {
            let rows = BATCH_ROWS.min(count - start);
            let keys = keys_of((start as u32..).take(rows).collect(), &levels, plan, domains)?;
            let program = match &program {
                Some(program) => program,
                None => &*program.insert(Program::new(
                    keys.schema(),
                    &[Branch::of_columns(plan.set, plan.identity.clone())],
                )?),
            };
            let identity = program.on(&keys).branch(0).map_err(|failed| failed.error)?;
            let mut identity = identity.columns.into_iter();
            let mut columns = Vec::from_iter(identity.next());
            for state in &states {
                match state {
                    Some(state) => columns.extend(state.iter().map(|all| all.slice(start, rows))),
                    None => columns.extend(identity.next()),
                }
            }
            stage(with_schema(&self.aggregates.states, columns)?)?;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.levels.last().map_or(0, Pairs::len)
    }

    pub fn bytes(&self) -> usize {
        let accumulated = self.accumulators.iter().flatten().map(|each| each.size());
        self.levels.iter().map(Pairs::bytes).chain(accumulated).sum()
    }
}

/// The key values of some groups.
fn keys_of(
    mut groups: Vec<u32>,
    levels: &[Vec<[u32; 2]>],
    plan: &TablePlan,
    domains: &mut [KeyValues],
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(groups.len()));
    let mut last_first = Vec::new();
    for pairs in levels.iter().rev() {
        let key: Vec<u32>;
        (groups, key) = groups.iter().map(|&group| <(_, _)>::from(pairs[group as usize])).unzip();
        last_first.push(key);
    }
    last_first.push(groups);
    let values = |(&domain, numbers): (&usize, _)| domains[domain].values(numbers);
    let columns: Vec<ArrayRef> =
        plan.domains.iter().zip(last_first.into_iter().rev()).map(values).collect::<Result<_>>()?;
    let field = |(position, key): (usize, &ArrayRef)| {
        Field::new(key_name(position), key.data_type().clone(), true)
    };
    let schema = Schema::new(columns.iter().enumerate().map(field).collect::<Vec<_>>());
    Ok(RecordBatch::try_new_with_options(Arc::new(schema), columns, &options)?)
}
