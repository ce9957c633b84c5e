//! Reads stored files on several threads, a row group at a time and in no order.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};

use super::{StoredFile, batch_rows};
use crate::common::failure::Result;
use crate::common::runtime::{ProgressReporter, in_parallel, locked};

const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct ParallelScan<'a> {
    pub threads: usize,
    pub reporter: &'a ProgressReporter,
}

impl ParallelScan<'_> {
    /// Gives `visit` each batch, with the position of its file. A batch has the `columns` at the given
    /// positions, which ascend, or else all.
    pub fn each(
        &self,
        files: &[StoredFile],
        columns: Option<&[usize]>,
        visit: impl Fn(usize, RecordBatch) -> Result<()> + Sync,
    ) -> Result<()> {
        self.fold(files, columns, || (), |(), file, batch| visit(file, batch)).map(drop)
    }

    /// The same with a state for each thread. Returns the states.
    pub fn fold<State: Send>(
        &self,
        files: &[StoredFile],
        columns: Option<&[usize]>,
        start: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, usize, RecordBatch) -> Result<()> + Sync,
    ) -> Result<Vec<State>> {
        let mut groups = Vec::new();
        for (position, file) in files.iter().enumerate().filter(|each| each.1.rows > 0) {
            let footer = ArrowReaderMetadata::load(&file.open()?, ArrowReaderOptions::new());
            let footer = footer.map_err(file.unreadable())?;
            let count = footer.metadata().num_row_groups();
            groups.extend((0..count).map(|group| (position, footer.clone(), group)));
        }
        let threads = self.threads.min(groups.len()).max(1);
        let groups = Mutex::new(groups.into_iter());
        let has_failed = AtomicBool::new(false);
        let read = |state: &mut State| {
            while let Some((position, footer, group)) = { locked(&groups).next() } {
                for batch in read_group(&files[position], footer, group, columns)? {
                    self.reporter.check()?;
                    if has_failed.load(Ordering::Relaxed) {
                        return Ok(());
                    }
                    visit(state, position, batch?)?;
                }
            }
            Ok(())
        };
        in_parallel(0..threads, |_| {
            let mut state = start();
            let outcome: Result<()> = read(&mut state);
            has_failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
            outcome.map(|()| state)
        })
    }
}

fn read_group(
    file: &StoredFile,
    footer: ArrowReaderMetadata,
    group: usize,
    columns: Option<&[usize]>,
) -> Result<impl Iterator<Item = Result<RecordBatch>>> {
    let mask = columns.map_or(ProjectionMask::all(), |columns| {
        ProjectionMask::roots(footer.parquet_schema(), columns.iter().copied())
    });
    let rows = batch_rows([footer.metadata().row_group(group)], BATCH_BYTES, BATCH_ROWS);
    let failed = file.unreadable();
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file.open()?, footer)
        .with_row_groups(vec![group])
        .with_projection(mask)
        .with_batch_size(rows)
        .build();
    Ok(reader.map_err(&failed)?.map(move |batch| batch.map_err(|error| failed(error.into()))))
}
