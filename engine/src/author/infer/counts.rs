//! Counts exactly, in bounded memory, the distinct values of columns and those that two have in common.
//!
//! Values are hashed from their key text and staged by bucket, as a build's components are. So what is
//! equal here is what a build merges.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{Array, FixedSizeBinaryArray, RecordBatch, StringArray};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema as ArrowSchema};
use futures::future::try_join_all;
use table2graph_mappings::draft::Schema;
use table2graph_planner::types::declared;
use table2graph_udfs::{URI_TYPE, canonical_text, parse_text, unmarked, uri_of};

use super::discover::{Reader, TableRows};
use crate::common::failure::{Failure, Result};
use crate::exec::staging::{BUCKETS, Overflow, SortKey, StagedLayout, Stager, Staging, uris};

/// About how many values are compared at once.
const SHARE_VALUES: usize = 1 << 18;

/// A table, and some of its columns.
pub(super) type Columns = (usize, Vec<usize>);

#[derive(Default, Clone, Copy)]
pub(super) struct Count {
    pub rows: u64,
    /// The rows with a value in some of the columns, and in all of them.
    pub begun: u64,
    pub complete: u64,
    /// Among the complete.
    pub distinct: u64,
}

impl Count {
    pub fn is_unique(self) -> bool {
        self.distinct == self.complete
    }

    pub fn is_key(self) -> bool {
        self.distinct == self.rows
    }
}

#[derive(Default)]
pub(super) struct Counts {
    /// The number of each set of columns that is asked about.
    sets: BTreeMap<Columns, usize>,
    counts: Vec<Count>,
    overlaps: BTreeMap<[usize; 2], u64>,
}

impl Counts {
    pub fn ask(&mut self, columns: Columns) {
        self.sets.entry(columns).or_insert_with(|| {
            self.counts.push(Count::default());
            self.counts.len() - 1
        });
    }

    pub fn ask_overlap(&mut self, a: Columns, b: Columns) {
        self.ask(a.clone());
        self.ask(b.clone());
        self.overlaps.insert([self.sets[&a], self.sets[&b]], 0);
    }

    pub fn of(&self, columns: Columns) -> Count {
        self.counts[self.sets[&columns]]
    }

    pub fn overlap(&self, a: Columns, b: Columns) -> u64 {
        self.overlaps[&[self.sets[&a], self.sets[&b]]]
    }

    /// Answers all that was asked.
    pub async fn count(
        &mut self,
        schema: &Schema,
        rows: &[TableRows],
        reader: &Reader<'_>,
    ) -> Result<()> {
        let resources = reader.resources;
        let staging = Arc::new(Staging::new(
            resources.staging_bytes(),
            Overflow::Spill(resources.spill.clone()),
        ));
        for (index, (table, rows)) in schema.tables.iter().zip(rows).enumerate() {
            let sets: Vec<_> = self
                .sets
                .iter()
                .filter(|set| set.0.0 == index)
                .map(|(set, &id)| (id, &set.1))
                .collect();
            let used: Vec<usize> = BTreeSet::from_iter(sets.iter().flat_map(|set| set.1).copied())
                .into_iter()
                .collect();
            if used.is_empty() {
                continue;
            }
            reader.reporter.begin(format!("checking {}", table.name));
            let place = |column: &usize| used.partition_point(|other| other < column);
            let start = || Hasher {
                types: used
                    .iter()
                    .map(|&column| {
                        table.columns[column]
                            .declared
                            .clone()
                            .map(|(own, format)| (declared(own), format))
                    })
                    .collect(),
                sets: sets
                    .iter()
                    .map(|&(id, columns)| {
                        (id, columns.iter().map(place).collect(), Count::default())
                    })
                    .collect(),
                stager: Stager::new(
                    Arc::clone(&staging),
                    sets.iter().map(|set| (set.0, shape())),
                    resources.task_bytes(),
                ),
            };
            for hasher in reader.fold(rows, &used, start, Hasher::add).await?.0 {
                for (id, _, count) in hasher.sets {
                    let total = &mut self.counts[id];
                    total.rows += count.rows;
                    total.begun += count.begun;
                    total.complete += count.complete;
                }
            }
        }

        reader.reporter.begin("comparing values");
        let staged: Arc<[_]> = (0..self.counts.len()).map(|id| staging.take(id)).collect();
        let pairs: Arc<[_]> = self.overlaps.keys().copied().collect();
        let shares = (staged.iter().map(|rows| rows.count()).sum::<usize>() / SHARE_VALUES)
            .clamp(1, BUCKETS);
        let compare = |share: usize| {
            let staged = Arc::clone(&staged);
            let pairs = Arc::clone(&pairs);
            reader.workers.run(async move {
                let mut sets = Vec::new();
                for rows in staged.iter() {
                    let mut values: Vec<u128> = Vec::new();
                    for batch in
                        rows.partition(&shape(), share, shares).read_columns(&shape(), vec![0])
                    {
                        values.extend(uris(&batch?, 0).iter().copied().map(u128::from_be_bytes));
                    }
                    sets.push(distinct(values));
                }
                let common = |&[a, b]: &[usize; 2]| {
                    sets[a].iter().filter(|value| sets[b].binary_search(value).is_ok()).count()
                };
                Ok::<_, Failure>((
                    sets.iter().map(Vec::len).collect::<Vec<_>>(),
                    pairs.iter().map(common).collect::<Vec<_>>(),
                ))
            })
        };
        for share in try_join_all((0..shares).map(compare)).await? {
            let (distinct, common) = share?;
            self.counts
                .iter_mut()
                .zip(distinct)
                .for_each(|(count, more)| count.distinct += more as u64);
            self.overlaps.values_mut().zip(common).for_each(|(count, more)| *count += more as u64);
        }
        Ok(())
    }
}

fn shape() -> StagedLayout {
    StagedLayout {
        schema: Arc::new(ArrowSchema::new(vec![Field::new("value", URI_TYPE, false)])),
        key: Some(SortKey::FIRST),
    }
}

fn distinct(mut values: Vec<u128>) -> Vec<u128> {
    values.sort_unstable();
    values.dedup();
    values
}

/// Stages the values of one part of a table.
struct Hasher {
    /// What is declared for each column that is read.
    types: Vec<Option<(DataType, Option<String>)>>,
    sets: Vec<(usize, Vec<usize>, Count)>,
    stager: Stager,
}

impl Hasher {
    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut texts: Vec<StringArray> = Vec::new();
        for (column, declared) in batch.columns().iter().zip(&self.types) {
            let text = canonical_text(column)?;
            texts.push(match declared {
                Some((data_type, format)) => {
                    canonical_text(&parse_text(&text, data_type, format.as_deref())?)?
                }
                None => text,
            });
        }
        for (id, columns, count) in &mut self.sets {
            let mut hashes = Vec::new();
            let mut key = Vec::new();
            for row in 0..batch.num_rows() {
                key.clear();
                key.extend(columns.iter().map(|&column| {
                    texts[column].is_valid(row).then(|| unmarked(texts[column].value(row)))
                }));
                count.begun += u64::from(key.iter().any(Option::is_some));
                hashes.extend(
                    key.iter().all(Option::is_some).then(|| u128::from_be_bytes(uri_of("", &key))),
                );
            }
            count.rows += batch.num_rows() as u64;
            count.complete += hashes.len() as u64;
            let hashes: Vec<u128> = distinct(hashes).into_iter().map(u128::to_be).collect();
            if !hashes.is_empty() {
                let hashes = FixedSizeBinaryArray::try_new(16, Buffer::from_vec(hashes), None)?;
                self.stager
                    .add(*id, RecordBatch::try_new(shape().schema, vec![Arc::new(hashes)])?)?;
            }
        }
        // Nothing may wait here once the part has ended, and an empty batch ends each part.
        if batch.num_rows() == 0 {
            self.stager.finish()?;
        }
        Ok(())
    }
}
