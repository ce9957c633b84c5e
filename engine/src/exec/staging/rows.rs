//! The staged rows of one set, and how they are read in shares.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};

use super::Held;
use super::ahead::AheadFile;
use super::loose::{Loose, Prints};
use super::run::{BUCKETS, Run, SortKey};
use super::segment::{Segment, Stretch};
use super::weave::{Strand, Weave};
use crate::common::runtime::Workers;

const BATCH_BYTES: usize = 4 << 20;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A set's columns, and what its rows are sorted by.
#[derive(Debug, Clone)]
pub(crate) struct Shape {
    pub schema: SchemaRef,
    pub key: Option<SortKey>,
}

#[derive(Default)]
pub(crate) struct Rows {
    pub(super) runs: Vec<Run>,
    pub(super) segments: Vec<Segment>,
    /// These cannot be read until they are settled.
    pub(super) loose: Vec<Loose>,
    /// If there are any, they hold all the rows, which are distinct.
    pub ahead: Vec<Arc<AheadFile>>,
    /// No URI repeats, and the rows are not sorted.
    pub are_distinct: bool,
    /// Counts the runs against the staging's budget.
    pub(super) held: Vec<Held>,
}

/// One share of a set, apart from any runs that are in memory.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Share {
    buckets: Range<usize>,
    stretches: Vec<Stretch>,
    #[serde(skip)]
    runs: Vec<Run>,
    #[serde(skip)]
    ahead: Vec<Arc<AheadFile>>,
}

impl Rows {
    pub fn count(&self) -> usize {
        let in_memory = self
            .runs
            .iter()
            .map(|run| run.batch.num_rows())
            .chain(self.loose.iter().map(Loose::rows))
            .chain(self.ahead.iter().map(|ahead| ahead.file.rows as usize));
        in_memory.chain(self.segments.iter().map(|segment| segment.rows)).sum()
    }

    pub fn bytes(&self) -> usize {
        let in_memory =
            self.runs.iter().map(|run| run.bytes).chain(self.loose.iter().map(|loose| loose.bytes));
        let ahead = self.ahead.iter().map(|ahead| ahead.file.bytes as usize);
        in_memory.chain(self.segments.iter().map(Segment::bytes)).chain(ahead).sum()
    }

    /// Makes the loose rows readable: as they are if no URI repeats, else sorted like the rest.
    pub async fn settled(mut self, workers: &Workers) -> crate::common::failure::Result<Self> {
        let (loose, prints): (Vec<_>, Vec<_>) =
            self.loose.drain(..).map(|loose| (loose.batches, loose.prints)).unzip();
        if self.runs.is_empty() && self.segments.is_empty() && !loose.is_empty() {
            self.are_distinct = Prints::are_distinct(prints, workers).await?;
        }
        if self.are_distinct {
            self.runs.extend(loose.into_iter().flatten().map(Run::unsorted));
        } else {
            let sort = |batches: Vec<RecordBatch>| {
                workers.run(async move { Run::new(&batches, Some(SortKey::FIRST)) })
            };
            let sorted = try_join_all(loose.into_iter().map(sort)).await?;
            self.runs.extend(sorted.into_iter().collect::<Result<Vec<_>>>()?);
        }
        Ok(self)
    }

    /// The `index`th of `count` shares. Sorted rows are shared by bucket, and others by batch.
    pub fn share(&self, shape: &Shape, index: usize, count: usize) -> Share {
        let part =
            |length: usize, index: usize| index * length / count..(index + 1) * length / count;
        let buckets = part(BUCKETS, index);
        let stretch = |(number, segment): (usize, &Segment)| match shape.key {
            Some(_) => segment.stretch(segment.batches_of(&buckets)),
            None => segment.stretch(part(segment.batch_count(), (index + number) % count)),
        };
        let runs = if shape.key.is_some() {
            &self.runs[..]
        } else {
            &self.runs[part(self.runs.len(), index)]
        };
        Share {
            stretches: self.segments.iter().enumerate().filter_map(stretch).collect(),
            runs: runs.to_vec(),
            ahead: self.ahead[part(self.ahead.len(), index)].to_vec(),
            buckets,
        }
    }

    /// All the rows, with all their columns.
    pub fn read_all(&self, shape: &Shape) -> Batches {
        self.share(shape, 0, 1).read(shape, (0..shape.schema.fields().len()).collect(), BATCH_BYTES)
    }
}

impl Share {
    /// The given columns. If the set is sorted, so are they.
    pub fn read_columns(self, shape: &Shape, columns: Vec<usize>) -> Batches {
        self.read(shape, columns, BATCH_BYTES)
    }

    pub(super) fn read(self, shape: &Shape, columns: Vec<usize>, batch_bytes: usize) -> Batches {
        if !self.ahead.is_empty() {
            let schema = Arc::clone(&shape.schema);
            return Box::new(self.ahead.into_iter().flat_map(move |file| {
                file.read(&schema, &columns)
                    .unwrap_or_else(|error| Box::new([Err(error)].into_iter()))
            }));
        }
        let columns: Arc<[usize]> = columns.into();
        let in_memory =
            self.runs.into_iter().map(|run| Box::new(std::iter::once(Ok(run))) as Strand);
        let on_disk = self
            .stretches
            .into_iter()
            .map(|stretch| stretch.read(Arc::clone(&shape.schema), shape.key));
        let projected = |strand: Strand| {
            let columns = Arc::clone(&columns);
            Box::new(strand.map(move |run| run?.project(&columns))) as Strand
        };
        let strands: Vec<Strand> = in_memory.chain(on_disk).map(projected).collect();
        match shape.key {
            Some(_) => Box::new(Weave::new(strands, self.buckets, batch_bytes)),
            None => Box::new(strands.into_iter().flatten().map(|run| Ok(run?.batch))),
        }
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} staged rows", self.count())
    }
}
