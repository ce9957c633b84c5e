//! The difference between two graphs, as counts or as a list of elements.

mod counts;
mod listing;

use std::io::Write;
use std::path::Path;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::output::{RowFormat, RowWriter};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters};
use crate::exec::resources::Resources;
use crate::export::target::{check_not_in_graph, unwritten, write_file};
use crate::graph::compare::{Changes, Comparison, Part, Side, parts_of};
use crate::graph::stored::Graph;
use listing::Listing;

pub use counts::{ChangeCounts, DiffCounts, LabelChanges};

/// A row group of the list is held in memory until it has so many bytes.
const ROW_GROUP_BYTES: usize = 16 << 20;

/// How a list of changes is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiffFormat {
    /// Aligned, for reading.
    Table,
    /// With a header.
    Csv,
    /// One JSON object on each line.
    Jsonl,
    /// One Parquet file.
    Parquet,
}

/// A comparison of two graphs, and its settings.
#[must_use]
pub struct Diff<'a> {
    graphs: [&'a Graph; 2],
    overwrite: bool,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

impl Graph {
    /// Starts to find what has changed from this graph to a `new` one.
    pub fn diff<'a>(&'a self, new: &'a Graph) -> Diff<'a> {
        Diff {
            graphs: [self, new],
            overwrite: false,
            resources: Resources::default(),
            callback: None,
        }
    }
}

impl<'a> Diff<'a> {
    resource_setters!();

    /// Whether [`save`](Self::save) may replace a file other than an earlier list in JSON Lines, or an export.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    progress_setter!('a);

    /// Counts the changes, by label and by property.
    pub fn counts(&self) -> Result<DiffCounts, Error> {
        Ok(self.run(|job| job.compare(&mut |_, _| Ok(())))?)
    }

    /// Lists each element that was added, removed or changed. Keys and values are JSON text.
    pub fn collect(&self) -> Result<(SchemaRef, Vec<RecordBatch>), Error> {
        let mut batches = Vec::new();
        self.run(|job| {
            job.list(&mut |batch| {
                batches.push(batch);
                Ok(())
            })
        })?;
        Ok((listing::schema(), batches))
    }

    /// Writes that list as it comes, and returns the counts.
    pub fn write(
        &self,
        format: DiffFormat,
        out: &mut (dyn Write + Send),
    ) -> Result<DiffCounts, Error> {
        Ok(self.run(|job| {
            job.comparison.reporter.begin("");
            job.write(format, out)
        })?)
    }

    /// The same in a file, at a path or an object store's URL. It appears whole or not at all.
    pub fn save(&self, format: DiffFormat, out: impl AsRef<Path>) -> Result<DiffCounts, Error> {
        let (out, overwrite) = (out.as_ref(), self.overwrite);
        Ok(self.run(|job| {
            let mut counts = DiffCounts::default();
            check_not_in_graph(job.graphs[0], out)?;
            write_file(job.graphs[1], out, overwrite, |file| {
                job.write(format, file).map(|found| counts = found)
            })?;
            Ok(counts)
        })?)
    }

    fn run<T: Send>(&self, work: impl FnOnce(&Job<'_>) -> Result<T> + Send) -> Result<T> {
        let Self { graphs, resources, .. } = self;
        resources.check()?;
        runtime::run(1, self.callback, async move |reporter| {
            reporter.begin("comparing");
            let comparison = Comparison::new(resources, &reporter);
            work(&Job { graphs: *graphs, comparison, buffer_bytes: resources.pool_bytes() / 4 })
        })
    }
}

struct Job<'a> {
    graphs: [&'a Graph; 2],
    comparison: Comparison<'a>,
    /// The most bytes of changed edges that may wait for the keys of their ends.
    buffer_bytes: usize,
}

impl<'a> Job<'a> {
    fn compare(&self, take: &mut dyn FnMut(Part<'a>, Changes) -> Result<()>) -> Result<DiffCounts> {
        let parts = parts_of(self.graphs);
        let sides = parts.iter().map(|&part| Side::both(self.graphs, part));
        let sides = sides.collect::<Result<Vec<_>>>()?;
        let all_rows: u64 = sides.iter().flatten().map(Side::rows).sum();
        let mut counts = DiffCounts::default();
        for (part, sides) in parts.into_iter().zip(sides) {
            let share = sides.iter().map(Side::rows).sum::<u64>() as f64 / all_rows.max(1) as f64;
            self.comparison.run(sides, share, &mut |changes| {
                counts.add(part, &changes);
                take(part, changes)
            })?;
        }
        Ok(counts)
    }

    fn list(&self, take: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<DiffCounts> {
        let mut listing =
            Listing::new(self.graphs, self.comparison.scan(), self.buffer_bytes, take);
        let counts = self.compare(&mut |part, changes| listing.add(part, changes))?;
        listing.flush().map(|()| counts)
    }

    fn write(&self, format: DiffFormat, out: &mut (dyn Write + Send)) -> Result<DiffCounts> {
        match format {
            DiffFormat::Table => {
                // A URI tells a reader nothing that the keys do not.
                let shown = Vec::from_iter(0..listing::COLUMNS.len() - 1);
                let schema = listing::schema().project(&shown)?;
                let mut writer = RowWriter::new(RowFormat::Table, &schema, out);
                let counts = self.list(&mut |batch| writer.write(&batch.project(&shown)?))?;
                writer.finish().map(|()| counts)
            }
            DiffFormat::Csv => {
                let mut writer = RowWriter::new(RowFormat::Csv, &listing::schema(), out);
                let counts = self.list(&mut |batch| writer.write(&batch))?;
                writer.finish().map(|()| counts)
            }
            DiffFormat::Jsonl => {
                let mut write =
                    |batch| out.write_all(&listing::json_lines(&batch)).map_err(unwritten);
                let counts = self.list(&mut write)?;
                out.flush().map_err(unwritten).map(|()| counts)
            }
            DiffFormat::Parquet => {
                let failed = || Failure::parquet("write", "the list of changes");
                let settings = WriterProperties::builder().set_compression(Compression::SNAPPY);
                let writer = ArrowWriter::try_new(out, listing::schema(), Some(settings.build()));
                let mut writer = writer.map_err(failed())?;
                let counts = self.list(&mut |batch| {
                    writer.write(&batch).map_err(failed())?;
                    match writer.in_progress_size() > ROW_GROUP_BYTES {
                        true => writer.flush().map_err(failed()),
                        false => Ok(()),
                    }
                })?;
                writer.close().map_err(failed()).map(|_| counts)
            }
        }
    }
}
