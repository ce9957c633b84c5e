//! The paths `+` and `*`: pairs of terms in; each start with every term that it leads to, out.
//!
//! A join for each step would take as many rounds as the longest path has steps, and an RDF list can
//! have thousands. So the steps are held in memory as numbers, and searched breadth first from each
//! start. The result may be far larger, and is streamed.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, StringBuilder};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use table2graph_planner::sparql::Closure;

use crate::common::failure::{Failure, Result};
use crate::exec::tables::table_scan;

/// Besides its text: its entries in the table of numbers, the list of terms and the marks of a search.
const TERM_BYTES: usize = 112;
const STEP_BYTES: usize = 16;
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;

pub(super) struct StepTable {
    numbers: HashMap<Arc<str>, u32>,
    terms: Vec<Arc<str>>,
    steps: Vec<[u32; 2]>,
    listed: Vec<u32>,
    room_bytes: usize,
}

impl StepTable {
    pub fn new(room_bytes: usize) -> Self {
        let (numbers, terms, steps, listed) = Default::default();
        Self { numbers, terms, steps, listed, room_bytes }
    }

    /// A row without an end lists a start.
    pub fn add(&mut self, pairs: &RecordBatch) -> Result<()> {
        let [starts, ends] = [0, 1].map(|column| cast(pairs.column(column), &DataType::Utf8));
        for (start, end) in starts?.as_string::<i32>().iter().zip(ends?.as_string::<i32>()) {
            let Some(start) = start else { continue };
            let start = self.number(start)?;
            match end.map(|end| self.number(end)).transpose()? {
                Some(end) => self.steps.push([start, end]),
                None => self.listed.push(start),
            }
        }
        self.reserve(pairs.num_rows() * STEP_BYTES)
    }

    fn number(&mut self, term: &str) -> Result<u32> {
        if let Some(&number) = self.numbers.get(term) {
            return Ok(number);
        }
        self.reserve(term.len() + TERM_BYTES)?;
        let number = u32::try_from(self.terms.len()).map_err(|_| too_large())?;
        let term: Arc<str> = term.into();
        self.numbers.insert(Arc::clone(&term), number);
        self.terms.push(term);
        Ok(number)
    }

    fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.room_bytes = self.room_bytes.checked_sub(bytes).ok_or_else(too_large)?;
        Ok(())
    }

    /// The closure, as a plan that only this process can run.
    pub fn closure(self, kind: Closure, schema: &SchemaRef, threads: usize) -> Result<LogicalPlan> {
        let Self { terms, mut steps, listed, .. } = self;
        steps.sort_unstable();
        steps.dedup();
        let firsts =
            (0..=terms.len()).map(|term| steps.partition_point(|step| (step[0] as usize) < term));
        let firsts = firsts.collect();
        let mut starts = match kind {
            Closure::FromAll => steps.iter().map(|step| step[0]).collect(),
            Closure::FromListed => listed,
        };
        starts.dedup();
        let graph = Arc::new(StepGraph { terms, steps, firsts });
        let partition = |first: usize| {
            let starts = starts.iter().copied().skip(first).step_by(threads).collect();
            Arc::new(Searches { graph: Arc::clone(&graph), starts, schema: Arc::clone(schema) })
                as _
        };
        let partitions = (0..threads.min(starts.len()).max(1)).map(partition).collect();
        table_scan("closure", Arc::new(StreamingTable::try_new(Arc::clone(schema), partitions)?))
    }
}

fn too_large() -> Failure {
    Failure::memory("the triples that a path with + or * follows must fit in half of the limit")
}

#[derive(Debug)]
struct StepGraph {
    terms: Vec<Arc<str>>,
    /// Sorted. A term's own start at its entry in `firsts`.
    steps: Vec<[u32; 2]>,
    firsts: Vec<usize>,
}

impl StepGraph {
    /// The terms that one or more steps lead to. `is_seen` is all false before and after.
    fn reached(&self, start: u32, is_seen: &mut [bool]) -> Vec<u32> {
        let mut queue = vec![start];
        let mut next = 0;
        while let Some(&term) = queue.get(next) {
            for &[_, end] in &self.steps[self.firsts[term as usize]..self.firsts[term as usize + 1]]
            {
                if !std::mem::replace(&mut is_seen[end as usize], true) {
                    queue.push(end);
                }
            }
            next += 1;
        }
        queue.remove(0);
        queue.iter().for_each(|&term| is_seen[term as usize] = false);
        queue
    }
}

#[derive(Debug)]
struct Searches {
    graph: Arc<StepGraph>,
    starts: Vec<u32>,
    schema: SchemaRef,
}

impl PartitionStream for Searches {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (graph, searched) = (Arc::clone(&self.graph), Arc::clone(&self.graph));
        let mut is_seen = vec![false; graph.terms.len()];
        let mut pairs = self.starts.clone().into_iter().flat_map(move |start| {
            searched.reached(start, &mut is_seen).into_iter().map(move |end| [start, end])
        });
        let schema = Arc::clone(&self.schema);
        let batches = std::iter::from_fn(move || {
            let mut columns = [StringBuilder::new(), StringBuilder::new()];
            for pair in pairs.by_ref().take(BATCH_ROWS) {
                for (column, term) in columns.iter_mut().zip(pair) {
                    column.append_value(&graph.terms[term as usize]);
                }
                if columns.iter().any(|column| column.values_slice().len() > BATCH_BYTES) {
                    break;
                }
            }
            let columns = columns.map(|mut column| Arc::new(column.finish()) as _);
            let batch = RecordBatch::try_new(Arc::clone(&schema), columns.into());
            batch
                .map(|batch| (batch.num_rows() > 0).then_some(batch))
                .map_err(Into::into)
                .transpose()
        });
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            futures::stream::iter(batches),
        ))
    }
}
