//! Finds and replaces rows by URI in stored files, rewriting as few of them as it can.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{cast, concat_batches, filter_record_batch, take_record_batch};
use datafusion::arrow::datatypes::SchemaRef;

use crate::common::failure::Result;
use crate::common::parquet::{FileSeries, ParallelScan, WrittenFile, stored_files};
use crate::common::storage::Location;
use crate::common::uri_set::WantedUris;
use crate::exec::staging::{bytes_of, uris};

/// A set with more files than this has its smallest ones compacted.
const MAX_FILES: usize = 8;
const WRITE_ROWS: usize = 8192;

/// Files whose first column is a URI, which no two rows share.
pub(super) struct KeyedFiles<'a> {
    pub files: &'a [WrittenFile],
    pub schema: &'a SchemaRef,
    pub scan: ParallelScan<'a>,
}

/// Some rows of [`KeyedFiles`], in no order.
pub(super) struct Found {
    pub rows: RecordBatch,
    /// For each row, the position of its URI among those that were looked for.
    pub positions: Vec<u32>,
    /// For each row, its file.
    pub files: Vec<usize>,
}

impl KeyedFiles<'_> {
    /// A published file may have microseconds where the build has nanoseconds.
    fn conform(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns = batch.columns().iter().zip(self.schema.fields());
        let columns = columns.map(|(values, field)| cast(values, field.data_type()));
        Ok(RecordBatch::try_new(Arc::clone(self.schema), columns.collect::<Result<_, _>>()?)?)
    }

    /// All their rows, unless those take more than `max_bytes`.
    pub fn read(&self, max_bytes: usize) -> Result<Option<RecordBatch>> {
        let all = Vec::from_iter(0..self.files.len());
        let found = self.gather(&all, max_bytes, |batch| Ok((batch, Vec::new())))?;
        Ok(found.map(|found| found.rows))
    }

    /// The files that have some of the `wanted` URIs.
    pub fn holders(&self, wanted: &WantedUris) -> Result<Vec<usize>> {
        let files = stored_files(self.files);
        let found = self.scan.fold(&files, Some(&[0]), BTreeSet::new, |found, file, batch| {
            if !found.contains(&file) && !wanted.find(uris(&batch, 0)).0.is_empty() {
                found.insert(file);
            }
            Ok(())
        })?;
        Ok(Vec::from_iter(found.into_iter().flatten().collect::<BTreeSet<_>>()))
    }

    /// The rows with the `wanted` URIs in some of the files, unless those take more than `max_bytes`.
    pub fn find(
        &self,
        holders: &[usize],
        wanted: &WantedUris,
        max_bytes: usize,
    ) -> Result<Option<Found>> {
        self.gather(holders, max_bytes, |batch| {
            let (rows, positions) = wanted.find(uris(&batch, 0));
            Ok((take_record_batch(&batch, &UInt32Array::from(rows))?, positions))
        })
    }

    fn gather(
        &self,
        chosen: &[usize],
        max_bytes: usize,
        pick: impl Fn(RecordBatch) -> Result<(RecordBatch, Vec<u32>)> + Sync,
    ) -> Result<Option<Found>> {
        let files = Vec::from_iter(chosen.iter().map(|&file| self.files[file].stored.clone()));
        let bytes = AtomicUsize::new(0);
        let picked = self.scan.fold(&files, None, Vec::new, |picked, file, batch| {
            let (rows, positions) = pick(self.conform(&batch)?)?;
            if bytes.fetch_add(bytes_of(rows.columns()), Ordering::Relaxed) <= max_bytes {
                picked.push((rows, positions, chosen[file]));
            }
            Ok(())
        })?;
        if bytes.into_inner() > max_bytes {
            return Ok(None);
        }
        let picked = || picked.iter().flatten();
        Ok(Some(Found {
            rows: concat_batches(self.schema, picked().map(|(rows, ..)| rows))?,
            positions: picked().flat_map(|(_, positions, _)| positions).copied().collect(),
            files: picked()
                .flat_map(|(rows, _, file)| std::iter::repeat_n(*file, rows.num_rows()))
                .collect(),
        }))
    }

    /// The smallest files, if there are too many. A file is rewritten only with as many other rows, so each
    /// row is copied a logarithmic number of times.
    pub fn to_compact(&self, new_rows: u64) -> BTreeSet<usize> {
        let mut by_size = Vec::from_iter(0..self.files.len());
        by_size.sort_by_key(|&file| self.files[file].rows);
        let is_crowded = self.files.len() >= MAX_FILES;
        let mut rows = new_rows;
        let is_compacted = |&file: &usize| {
            let own = self.files[file].rows;
            let is_small = own == 0 && rows > 0 || is_crowded && own <= 2 * rows;
            rows += own;
            is_small
        };
        by_size.into_iter().take_while(is_compacted).collect()
    }

    /// The files after `removed` rows have left the `rewritten` ones, and `added` rows have joined them.
    /// New files go in `folder`.
    pub fn rewrite(
        &self,
        rewritten: &BTreeSet<usize>,
        removed: &[[u8; 16]],
        added: &[RecordBatch],
        folder: &Location,
    ) -> Result<Vec<WrittenFile>> {
        let removed = WantedUris::new(removed);
        let files = Vec::from_iter(rewritten.iter().map(|&file| self.files[file].stored.clone()));
        let start = || FileSeries::new(folder.clone());
        let mut writers = self.scan.fold(&files, None, start, |writer, _, batch| {
            let mut stays = vec![true; batch.num_rows()];
            removed.find(uris(&batch, 0)).0.into_iter().for_each(|row| stays[row as usize] = false);
            writer.write(&filter_record_batch(&self.conform(&batch)?, &stays.into())?)
        })?;
        for batch in added {
            for start in (0..batch.num_rows()).step_by(WRITE_ROWS) {
                writers[0].write(&batch.slice(start, WRITE_ROWS.min(batch.num_rows() - start)))?;
            }
        }
        let kept = (0..self.files.len()).filter(|file| !rewritten.contains(file));
        let mut all = Vec::from_iter(kept.map(|file| self.files[file].clone()));
        for writer in writers {
            all.extend(writer.finish()?);
        }
        Ok(all)
    }
}
