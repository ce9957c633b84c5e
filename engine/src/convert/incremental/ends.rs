//! Proves that a kept set of edges dangles exactly as it did, although the nodes at an end have changed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{AsArray, RecordBatch};

use crate::common::failure::Result;
use crate::common::parquet::{ParallelScan, WrittenFile, stored_files};
use crate::common::runtime::locked;
use crate::common::uri_set::UriSet;
use crate::exec::staging::uris;

/// One end of some edges that an earlier build checked.
pub(crate) struct CheckedEnd<'a> {
    /// 0 for from, and 1 for to.
    pub end: usize,
    /// The edges, unless their ends' label has only gained nodes.
    pub edges: &'a [WrittenFile],
    /// For each check, the ends of the edges that dangled, and which column has this end.
    pub dangling: Vec<(&'a [WrittenFile], usize)>,
}

impl CheckedEnd<'_> {
    fn dangling_rows(&self) -> u64 {
        self.dangling.iter().flat_map(|(files, _)| *files).map(|file| file.rows).sum()
    }

    /// Why it would not be found among `nodes` as it was before, if it might not. `label` is theirs.
    pub fn doubt(
        &self,
        (label, nodes): (&str, &[WrittenFile]),
        scan: ParallelScan<'_>,
        memory_bytes: usize,
    ) -> Result<Option<String>> {
        let dangling_rows = self.dangling_rows() as usize;
        if self.edges.is_empty() && dangling_rows == 0 {
            return Ok(None);
        }
        let count: u64 = nodes.iter().map(|file| file.rows).sum();
        if UriSet::bytes_for(count as usize + dangling_rows) > memory_bytes {
            return Ok(Some(format!("`{label}` changed, and is too large to look up in memory")));
        }
        let present = Mutex::new(UriSet::with_room(count as usize));
        scan.each(&stored_files(nodes), Some(&[0]), |_, batch| {
            locked(&present).add(uris(&batch, 0));
            Ok(())
        })?;
        let present = &*locked(&present);

        let [has_gained, has_lost] = [(); 2].map(|()| AtomicBool::new(false));
        let missing = Mutex::new(UriSet::with_room(dangling_rows));
        for &(files, column) in &self.dangling {
            scan.each(&stored_files(files), Some(&[column, column + 1]), |_, batch| {
                let was_found = batch.column(1).as_boolean().values();
                let is_found = present.contains_each(uris(&batch, 0));
                has_gained
                    .fetch_or((&is_found & &!was_found).count_set_bits() > 0, Ordering::Relaxed);
                has_lost
                    .fetch_or((was_found & &!&is_found).count_set_bits() > 0, Ordering::Relaxed);
                let rows = !was_found;
                let own = Vec::from_iter(rows.set_indices().map(|row| uris(&batch, 0)[row]));
                locked(&missing).add(&own);
                Ok(())
            })?;
        }
        // An edge that was kept though it dangled is among the edges.
        let missing = &*locked(&missing);
        let dangles_anew = |batch: &RecordBatch| {
            let ends = uris(batch, 0);
            let is_absent = !&present.contains_each(ends);
            is_absent.set_indices().any(|row| !missing.contains(u128::from_be_bytes(ends[row])))
        };
        scan.each(&stored_files(self.edges), Some(&[1 + self.end]), |_, batch| {
            has_lost.fetch_or(dangles_anew(&batch), Ordering::Relaxed);
            Ok(())
        })?;
        Ok(match (has_gained.into_inner(), has_lost.into_inner()) {
            (_, true) => Some(format!("a `{label}` at one of its ends is gone")),
            (true, _) => Some(format!("a new `{label}` is the end of an edge that dangled")),
            _ => None,
        })
    }
}
