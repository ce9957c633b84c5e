//! Merges the elements that a source's new files gave into a stored set.
//!
//! New elements go to a file of their own. A stored file is rewritten only if one of its elements changes.

use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{filter_record_batch, take_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use table2graph_planner::names::LABELS;
use table2graph_planner::{ComponentSet, Label, Tally};
use table2graph_udfs::Merge;

use super::decide::Reading;
use super::marks::Marks;
use super::rules::{MergedValues, Order, merge_values};
use super::upsert::{Found, KeyedFiles};
use crate::common::failure::Result;
use crate::common::parquet::{ParallelScan, WrittenFile};
use crate::common::storage::Location;
use crate::common::uri_set::WantedUris;
use crate::exec::operators::flagged_schema;
use crate::exec::staging::uris;
use crate::graph::compare::differs;

/// Or why the result cannot be proved to be that of a full build.
type Proven<T> = Result<Result<T, String>>;

/// Merged elements, and what their set's tallies count among them.
#[derive(Default)]
pub(crate) struct Elements {
    pub files: Vec<WrittenFile>,
    /// The list of their [`Marks`].
    pub flagged: Vec<WrittenFile>,
    pub tallies: Vec<u64>,
}

pub(crate) struct Extension<'a> {
    pub set: &'a ComponentSet,
    pub label: &'a Label,
    /// For each property, what each mapping that gives it has read, in the order of the mappings.
    pub givers: Vec<Vec<&'a Reading>>,
    pub scan: ParallelScan<'a>,
    /// Takes new files.
    pub folder: &'a Location,
    /// The most bytes that the new elements may take in memory, and the stored ones that they merge with.
    pub max_bytes: usize,
}

impl<'a> Extension<'a> {
    fn keyed(&self, files: &'a [WrittenFile], schema: &'a SchemaRef) -> KeyedFiles<'a> {
        KeyedFiles { files, schema, scan: self.scan }
    }

    pub fn run(&self, stored: &Elements, new: &Elements) -> Proven<Elements> {
        let too_large = || Ok(Err("its new rows are too many to merge in memory".to_owned()));
        let Some(new_rows) = self.keyed(&new.files, &self.set.stored).read(self.max_bytes)? else {
            return too_large();
        };
        let wanted = WantedUris::new(uris(&new_rows, 0));
        let files = self.keyed(&stored.files, &self.set.stored);
        let schema = flagged_schema(self.set.tallies.len() + self.set.rankings.len());
        let [stored_list, new_list] = [stored, new].map(|each| self.keyed(&each.flagged, &schema));
        let read = |list| Marks::read(list, &wanted, new_rows.num_rows(), self.max_bytes);
        let found = files.find(&files.holders(&wanted)?, &wanted, self.max_bytes)?;
        let (Some(found), Some(stored_marks), Some(new_marks)) =
            (found, read(&stored_list)?, read(&new_list)?)
        else {
            return too_large();
        };

        let mut marks = new_marks.columns;
        let merged = match self.merge(&found, &new_rows, &stored_marks.columns, &mut marks)? {
            Ok(merged) => merged,
            Err(reason) => return Ok(Err(reason)),
        };
        let count = |marks: &[i16]| marks.iter().filter(|&&mark| mark != 0).count() as u64;
        let tally = |index: usize| {
            stored.tallies.get(index).unwrap_or(&0) + count(&marks[index])
                - count(&stored_marks.columns[index])
        };
        Ok(Ok(Elements {
            files: self.replaced(&files, &found, &merged, (&new.files, &new_rows))?,
            tallies: (0..self.set.tallies.len()).map(tally).collect(),
            flagged: stored_marks.replaced(&stored_list, new_rows.column(0), marks, self.folder)?,
        }))
    }

    /// The stored `files` with the `merged` elements in place of those that were `found`, and the other new ones.
    fn replaced(
        &self,
        files: &KeyedFiles<'_>,
        found: &Found,
        merged: &RecordBatch,
        (new_files, new_rows): (&[WrittenFile], &RecordBatch),
    ) -> Result<Vec<WrittenFile>> {
        let mut is_changed = BooleanBuffer::new_unset(merged.num_rows());
        for (before, after) in found.rows.columns().iter().zip(merged.columns()) {
            if !Arc::ptr_eq(before, after) {
                is_changed = &is_changed | &differs(before, after)?;
            }
        }
        let mut is_new = vec![true; new_rows.num_rows()];
        found.positions.iter().for_each(|&position| is_new[position as usize] = false);
        let added = [
            filter_record_batch(new_rows, &is_new.into())?,
            filter_record_batch(merged, &is_changed.clone().into())?,
        ];
        let added_rows: usize = added.iter().map(RecordBatch::num_rows).sum();
        let mut rewritten = files.to_compact(added_rows as u64);
        rewritten.extend(is_changed.set_indices().map(|row| found.files[row]));
        match (added_rows, found.positions.is_empty() && rewritten.is_empty()) {
            (0, _) => Ok(files.files.to_vec()),
            (_, true) => Ok([files.files, new_files].concat()),
            _ => files.rewrite(&rewritten, uris(&added[1], 0), &added, self.folder),
        }
    }

    /// Merges the stored elements that were `found` among the new ones with those. `marks` starts as the new
    /// elements' own, and ends as those of the merged ones.
    fn merge(
        &self,
        found: &Found,
        new_rows: &RecordBatch,
        stored_marks: &[Vec<i16>],
        marks: &mut [Vec<i16>],
    ) -> Proven<RecordBatch> {
        let stored = &found.rows;
        if stored.num_rows() == 0 {
            return Ok(Ok(stored.clone()));
        }
        let new = take_record_batch(new_rows, &UInt32Array::from(found.positions.clone()))?;
        let positions = || found.positions.iter().map(|&position| position as usize).enumerate();
        let tally_of = |wanted: Tally| self.set.tallies.iter().position(|tally| *tally == wanted);
        let mut columns = stored.columns().to_vec();
        if let Ok(at) = stored.schema().index_of(LABELS) {
            columns[at] = Merge::Union.of_pairs(stored.column(at), new.column(at))?;
        }
        if let Some(mark) = tally_of(Tally::Created) {
            positions().for_each(|(_, at)| marks[mark][at] &= stored_marks[mark][at]);
        }
        let first = columns.len() - self.label.properties.len();
        for (index, property) in self.label.properties.iter().enumerate() {
            let (stored, new) = (stored.column(first + index), new.column(first + index));
            let ranking = self.set.rankings.iter().position(|ranking| ranking.property == index);
            let rank_mark = ranking.map(|ranking| self.set.tallies.len() + ranking);
            let order = |row: usize| {
                let at = found.positions[row] as usize;
                let ranks = rank_mark.map(|mark| [stored_marks[mark][at], marks[mark][at]]);
                Order::of(property.rule, &self.givers[index], ranks)
            };
            let MergedValues { values, conflicts } =
                match merge_values(property, stored, new, order)? {
                    Ok(merged) => merged,
                    Err(reason) => return Ok(Err(reason)),
                };
            columns[first + index] = values;
            if let Some((mark, conflicts)) =
                tally_of(Tally::Disagreed(property.name.clone())).zip(conflicts)
            {
                positions().for_each(|(row, at)| {
                    marks[mark][at] |= stored_marks[mark][at] | i16::from(conflicts.value(row));
                });
            }
            let Some(mark) = rank_mark else { continue };
            for (row, at) in positions() {
                let ranks = [(stored, stored_marks[mark][at]), (new, marks[mark][at])];
                let ranks = ranks.into_iter().filter(|(values, _)| values.is_valid(row));
                marks[mark][at] = ranks.map(|(_, rank)| rank).min().unwrap_or(0);
            }
        }
        Ok(Ok(RecordBatch::try_new(stored.schema(), columns)?))
    }
}
