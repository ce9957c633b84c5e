//! Compares two versions of a node label, or of an edge label between two node labels.
//!
//! This is a partitioned hash join on the URI. Both sides are staged, which sorts them into buckets and
//! spills what does not fit in memory. Then a few buckets of each are joined at a time.

mod changes;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use table2graph_planner::names::{ENDS, URI};
use table2graph_udfs::URI_TYPE;

use super::manifest::FileEntry;
use super::stored::Graph;
use crate::common::failure::Result;
use crate::common::parquet::{ParallelScan, StoredFile};
use crate::common::runtime::{ProgressReporter, in_parallel};
use crate::exec::resources::Resources;
use crate::exec::staging::{BUCKETS, Overflow, SortKey, StagedLayout, StagedRows, Stager, Staging};

pub(crate) use changes::{Changes, differs};

/// So many bytes of both sides are joined at a time, which keeps the join in the CPU's cache.
const JOIN_BYTES: usize = 1 << 20;
const MIN_TASK_BYTES: usize = 4 << 20;
/// Buckets are sorted again by no later byte of the URI than this.
const LAST_SORT_BYTE: usize = 2;

/// A node label, or an edge label with the labels of its ends.
pub(crate) type Part<'a> = (&'a str, Option<&'a [String; 2]>);

/// One version of a part.
pub(crate) struct Side {
    files: Vec<StoredFile>,
    pub schema: SchemaRef,
}

impl Side {
    /// A part with no files has only the columns of URIs.
    pub fn of(files: Vec<StoredFile>) -> Result<Self> {
        let only_uris = || {
            let fields = [URI, ENDS[0], ENDS[1]].map(|name| Field::new(name, URI_TYPE, false));
            Ok(Arc::new(Schema::new(fields.to_vec())))
        };
        Ok(Self { schema: files.first().map_or_else(only_uris, StoredFile::schema)?, files })
    }

    /// The two versions of a part, without the files that they share. No URI is in two files of one
    /// version, so those files hold no change.
    pub fn both(graphs: [&Graph; 2], (label, ends): Part<'_>) -> Result<[Self; 2]> {
        let entries = graphs.map(|graph| graph.part(label, ends));
        let side = |own: usize| {
            let is_shared = |file: &FileEntry| {
                let is_same = |other: &&FileEntry| {
                    other.path == file.path && other.bytes == file.bytes && other.rows == file.rows
                };
                entries[1 - own].iter().any(is_same)
            };
            let stored = |file: &&FileEntry| graphs[own].file(file);
            let mut side = Self::of(entries[own].iter().take(1).map(stored).collect())?;
            side.files = entries[own].iter().filter(|file| !is_shared(file)).map(stored).collect();
            Result::<Self>::Ok(side)
        };
        Ok([side(0)?, side(1)?])
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

/// The parts that either graph has, nodes first, and otherwise in the order of their names.
pub(crate) fn parts_of(graphs: [&Graph; 2]) -> Vec<Part<'_>> {
    let labels = graphs.into_iter().flat_map(|graph| graph.manifest.labels());
    let parts = labels.flat_map(|entry| {
        entry.files.iter().map(|file| (entry.label.as_str(), file.ends.as_ref()))
    });
    let mut parts = Vec::from_iter(parts.collect::<BTreeSet<_>>());
    parts.sort_by_key(|(_, ends)| ends.is_some());
    parts
}

pub(crate) struct Comparison<'a> {
    resources: &'a Resources,
    pub reporter: &'a ProgressReporter,
}

type Take<'a> = &'a mut dyn FnMut(Changes) -> Result<()>;

impl<'a> Comparison<'a> {
    pub fn new(resources: &'a Resources, reporter: &'a ProgressReporter) -> Self {
        Self { resources, reporter }
    }

    pub fn scan(&self) -> ParallelScan<'a> {
        ParallelScan { threads: self.resources.threads, reporter: self.reporter }
    }

    /// Gives `take` all the changes from the first side to the second, in the order of their URIs. It
    /// advances the progress by `share`.
    pub fn run(&self, sides: [Side; 2], share: f64, take: Take<'_>) -> Result<()> {
        let staging = self.staging(self.resources.staging_bytes());
        let schemas = sides.each_ref().map(|side| Arc::clone(&side.schema));
        let layouts = layouts(&schemas, 0);
        for (set, side) in sides.iter().enumerate() {
            let start = || self.stager(&staging, set, &layouts[set]);
            let stagers = self.scan().fold(&side.files, None, start, |stager, _, batch| {
                let batch =
                    RecordBatch::try_new(Arc::clone(&side.schema), batch.columns().to_vec());
                Ok(stager.add(set, batch?)?)
            })?;
            stagers.into_iter().try_for_each(|mut stager| stager.finish())?;
            self.reporter.advance(share / 3.0);
        }
        self.join([0, 1].map(|set| staging.take(set)), &schemas, 0, take)?;
        self.reporter.advance(share / 3.0);
        Ok(())
    }

    fn staging(&self, budget_bytes: usize) -> Arc<Staging> {
        Arc::new(Staging::new(budget_bytes, Overflow::Spill(self.resources.spill.clone())))
    }

    fn stager(&self, staging: &Arc<Staging>, set: usize, layout: &StagedLayout) -> Stager {
        Stager::new(Arc::clone(staging), [(set, layout.clone())], self.task_bytes())
    }

    fn task_bytes(&self) -> usize {
        self.resources.task_bytes().max(MIN_TASK_BYTES)
    }

    /// Joins two sides that are sorted by one `byte` of their URIs.
    fn join(
        &self,
        sides: [StagedRows; 2],
        schemas: &[SchemaRef; 2],
        byte: usize,
        take: Take<'_>,
    ) -> Result<()> {
        let layouts = layouts(schemas, byte);
        let bytes: usize = sides.iter().map(StagedRows::bytes).sum();
        let count = bytes.div_ceil(JOIN_BYTES).min(BUCKETS);
        let batches = |set: usize, index: usize| {
            let columns = (0..schemas[set].fields().len()).collect();
            sides[set].partition(&layouts[set], index, count).read_columns(&layouts[set], columns)
        };
        if bytes / BUCKETS > self.task_bytes() && byte < LAST_SORT_BYTE {
            let finer = self::layouts(schemas, byte + 1);
            return (0..count).try_for_each(|index| {
                let staging = self.staging(self.resources.pool_bytes() / 2);
                in_parallel(0..2, |set| {
                    let mut stager = self.stager(&staging, set, &finer[set]);
                    batches(set, index).try_for_each(|batch| stager.add(set, batch?))?;
                    Ok(stager.finish()?)
                })?;
                self.join([0, 1].map(|set| staging.take(set)), schemas, byte + 1, take)
            });
        }
        let whole = |set: usize, index: usize| -> Result<RecordBatch> {
            let all = batches(set, index).collect::<Result<Vec<_>, _>>()?;
            Ok(concat_batches(&schemas[set], &all)?)
        };
        for wave in Vec::from_iter(0..count).chunks(self.resources.threads) {
            self.reporter.check()?;
            let join = |&index: &usize| Changes::between(&whole(0, index)?, &whole(1, index)?);
            let changes = in_parallel(wave, join)?;
            changes.into_iter().filter(|changes| !changes.is_empty()).try_for_each(&mut *take)?;
        }
        Ok(())
    }
}

fn layouts(schemas: &[SchemaRef; 2], byte: usize) -> [StagedLayout; 2] {
    schemas.clone().map(|schema| StagedLayout { schema, key: Some(SortKey { column: 0, byte }) })
}
