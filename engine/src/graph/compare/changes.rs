//! Two batches of one label's elements in; those that were added, removed and changed out.

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, make_comparator};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::compute::{SortOptions, take, take_record_batch};
use table2graph_planner::names::{ENDS, URI};
use table2graph_udfs::canonical_text;

use crate::common::failure::Result;
use crate::common::output::json_writer;
use crate::common::uri_set::UriPositions;
use crate::exec::staging::uris;

/// Each batch is sorted by URI, and has the columns of its own version.
pub(crate) struct Changes {
    pub removed: RecordBatch,
    pub added: RecordBatch,
    /// The changed elements as they were, and as they are.
    pub changed: [RecordBatch; 2],
    /// Each column in which some changed elements differ, and which do.
    pub columns: Vec<(String, BooleanBuffer)>,
}

impl Changes {
    pub(super) fn between(old: &RecordBatch, new: &RecordBatch) -> Result<Self> {
        let mut is_matched = vec![false; old.num_rows()];
        let mut matched = [Vec::new(), Vec::new()];
        let mut added = Vec::new();
        for (row, found) in (0..).zip(UriPositions::new(uris(old, 0)).find(uris(new, 0))) {
            let Some(old_row) = found else {
                added.push(row);
                continue;
            };
            is_matched[old_row as usize] = true;
            matched[0].push(old_row);
            matched[1].push(row);
        }
        let removed = (0..).zip(is_matched).filter(|each| !each.1).map(|each| each.0).collect();

        let matched = matched.map(UInt32Array::from);
        let mut columns = Vec::new();
        let mut is_changed = BooleanBuffer::new_unset(matched[0].len());
        for name in value_names(old, new) {
            let values = |batch: &RecordBatch, rows: &UInt32Array| {
                let values = batch.column_by_name(name).map(|values| match rows.len() {
                    all if all == values.len() && rows.values().is_sorted() => Ok(values.clone()),
                    _ => take(values, rows, None),
                });
                values.transpose()
            };
            let is_different = match (values(old, &matched[0])?, values(new, &matched[1])?) {
                (Some(old), Some(new)) => differs(&old, &new)?,
                (Some(only), None) | (None, Some(only)) => is_present(&only),
                (None, None) => continue,
            };
            if is_different.count_set_bits() > 0 {
                is_changed = &is_changed | &is_different;
                columns.push((name.to_owned(), is_different));
            }
        }

        let mut pairs = Vec::from_iter(is_changed.set_indices());
        let new_uris = uris(new, 0);
        pairs.sort_unstable_by_key(|&pair| new_uris[matched[1].value(pair) as usize]);
        for (_, is_different) in &mut columns {
            *is_different = pairs.iter().map(|&pair| is_different.value(pair)).collect();
        }
        let changed = |batch, rows: &UInt32Array| {
            let rows = UInt32Array::from_iter_values(pairs.iter().map(|&pair| rows.value(pair)));
            take_record_batch(batch, &rows)
        };
        Ok(Self {
            removed: in_uri_order(old, removed)?,
            added: in_uri_order(new, added)?,
            changed: [changed(old, &matched[0])?, changed(new, &matched[1])?],
            columns,
        })
    }

    /// How many elements it has.
    pub fn len(&self) -> usize {
        self.removed.num_rows() + self.added.num_rows() + self.changed[0].num_rows()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// The columns of either batch that the URI does not decide, those of the new one first.
fn value_names<'a>(old: &'a RecordBatch, new: &'a RecordBatch) -> Vec<&'a str> {
    let names = |batch: &'a RecordBatch| {
        batch.schema_ref().fields().iter().map(|field| field.name().as_str())
    };
    let dropped = names(old).filter(|name| new.column_by_name(name).is_none());
    names(new).chain(dropped).filter(|name| *name != URI && !ENDS.contains(name)).collect()
}

fn in_uri_order(batch: &RecordBatch, mut rows: Vec<u32>) -> Result<RecordBatch> {
    let uris = uris(batch, 0);
    rows.sort_unstable_by_key(|&row| u128::from_be_bytes(uris[row as usize]));
    Ok(take_record_batch(batch, &UInt32Array::from(rows))?)
}

fn is_present(values: &ArrayRef) -> BooleanBuffer {
    values.logical_nulls().map_or(BooleanBuffer::new_set(values.len()), |nulls| nulls.into_inner())
}

/// The rows in which two columns differ. Null equals null, and NaN equals NaN. Values of two types are
/// equal if they are the same number, or else the same in JSON.
pub(crate) fn differs(old: &ArrayRef, new: &ArrayRef) -> Result<BooleanBuffer> {
    if old.data_type() == new.data_type() {
        if !old.data_type().is_nested() {
            return Ok(distinct(old, new)?.into_parts().0);
        } else if let Ok(compare) = make_comparator(old, new, SortOptions::default()) {
            return Ok(BooleanBuffer::collect_bool(old.len(), |row| compare(row, row).is_ne()));
        }
    }
    let is_exact =
        |values: &ArrayRef| values.data_type().is_integer() || values.data_type().is_decimal();
    if old.data_type().is_numeric()
        && new.data_type().is_numeric()
        && (is_exact(old) || is_exact(new))
    {
        return Ok(distinct(&canonical_text(old)?, &canonical_text(new)?)?.into_parts().0);
    }
    let writers = [json_writer(old)?, json_writer(new)?];
    let mut texts = [Vec::new(), Vec::new()];
    Ok(BooleanBuffer::collect_bool(old.len(), |row| {
        for (write, text) in writers.iter().zip(&mut texts) {
            text.clear();
            write(row, text);
        }
        texts[0] != texts[1]
    }))
}
