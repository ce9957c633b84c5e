//! What a set's merge knew of each element beside its values: the flags that its tallies count, and the
//! ranks of its rankings. Only the elements with a mark other than 0 are listed.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int16Array};
use datafusion::arrow::datatypes::Int16Type;

use super::upsert::{Found, KeyedFiles};
use crate::common::failure::Result;
use crate::common::parquet::WrittenFile;
use crate::common::storage::Location;
use crate::common::uri_set::WantedUris;
use crate::exec::operators::flagged_rows;
use crate::exec::staging::uris;

/// The marks that some files list for the elements from new files.
pub(super) struct Marks {
    /// For each tally and then each ranking, the mark of each of those elements.
    pub columns: Vec<Vec<i16>>,
    listed: Found,
}

impl Marks {
    /// Those of `count` elements, unless they take more than `max_bytes`.
    pub fn read(
        files: &KeyedFiles<'_>,
        wanted: &WantedUris,
        count: usize,
        max_bytes: usize,
    ) -> Result<Option<Self>> {
        let all = Vec::from_iter(0..files.files.len());
        let Some(listed) = files.find(&all, wanted, max_bytes)? else { return Ok(None) };
        let spread = |marks: &ArrayRef| {
            let mut spread = vec![0; count];
            let marks = marks.as_primitive::<Int16Type>().values();
            listed
                .positions
                .iter()
                .zip(marks)
                .for_each(|(&position, &mark)| spread[position as usize] = mark);
            spread
        };
        Ok(Some(Self { columns: listed.rows.columns()[1..].iter().map(spread).collect(), listed }))
    }

    /// The files that it was read from, once the elements with these `uri_column` have the `new` marks.
    pub fn replaced(
        &self,
        files: &KeyedFiles<'_>,
        uri_column: &ArrayRef,
        mut new: Vec<Vec<i16>>,
        folder: &Location,
    ) -> Result<Vec<WrittenFile>> {
        let is_changed =
            |at: usize| self.columns.iter().zip(&new).any(|(old, new)| old[at] != new[at]);
        let is_changed = Vec::from_iter((0..uri_column.len()).map(is_changed));
        if !is_changed.contains(&true) {
            return Ok(files.files.to_vec());
        }
        for marks in &mut new {
            marks
                .iter_mut()
                .zip(&is_changed)
                .filter(|each| !each.1)
                .for_each(|(mark, _)| *mark = 0);
        }
        let new = Vec::from_iter(
            new.into_iter().map(|marks| Arc::new(Int16Array::from(marks)) as ArrayRef),
        );
        let added = flagged_rows(uri_column, &new)?;
        let Found { rows, positions, files: holders } = &self.listed;
        let stale =
            Vec::from_iter((0..positions.len()).filter(|&row| is_changed[positions[row] as usize]));
        let mut rewritten = files.to_compact(added.num_rows() as u64);
        rewritten.extend(stale.iter().map(|&row| holders[row]));
        let removed = Vec::from_iter(stale.iter().map(|&row| uris(rows, 0)[row]));
        files.rewrite(&rewritten, &removed, &[added], folder)
    }
}
