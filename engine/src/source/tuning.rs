//! Changes to a build's scan that make it faster, and leave what the plan sees of its rows as it is.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use table2graph_planner::FieldUse;

use super::files::Layout;
use super::formats::{objects, parquet};
use super::input::feed::Feed;
use super::input::split::Split;
use super::scan::{FileScan, SourceSplit};

/// A smaller file seldom has a second block.
const MIN_SHARED_BYTES: u64 = 16 << 10;

impl FileScan {
    /// Reads some of the source's columns in their dictionaries, if every file has them that way.
    pub fn keep_dictionaries(&mut self, columns: impl Iterator<Item = usize>) {
        let mut fields = self.schema.fields().to_vec();
        for column in columns {
            let is_encoded = |split: &SourceSplit| match &split.file.layout {
                Layout::Parquet(layout) => {
                    layout.encoded_texts.iter().any(|&own| split.file.columns[own] == column)
                }
                _ => false,
            };
            if let Ok(index) = self.columns.binary_search(&column)
                && fields[index].data_type() == &DataType::Utf8
                && self.splits().next().is_some()
                && self.splits().all(is_encoded)
            {
                fields[index] =
                    Arc::new(Field::new(fields[index].name(), parquet::encoded_text(), true));
            }
        }
        self.schema = Arc::new(Schema::new(fields));
    }

    /// Leaves out the members of JSON and XML values that are not used.
    pub fn keep_used_fields(&mut self, used: impl FnOnce() -> FieldUse) {
        let Some(Layout::Objects(layout)) = self.splits().next().map(|split| &split.file.layout)
        else {
            return;
        };
        let FieldUse::Members(columns) = used() else { return };
        let fields = self.schema.fields().iter().map(|field| match columns.get(field.name()) {
            Some(used) => objects::only_used_fields(field, used, layout.guess.as_ref()),
            None => field.as_ref().clone(),
        });
        self.schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    }

    /// Gives a file that cannot be split a partition for each thread, if it is much of the source. Their
    /// rows interleave. The scan must then run once, in this process.
    pub fn share_streams(&mut self, threads: usize) {
        let streams = self.splits().map(|split| {
            split.range.end.min(split.file.bytes) - split.range.start.min(split.file.bytes)
        });
        let least = (streams.sum::<u64>() / (2 * threads as u64)).max(MIN_SHARED_BYTES);
        let is_shared = |split: &SourceSplit| {
            threads > 1 && split.file.bytes >= least && split.file.layout.is_fed(&split.file)
        };
        for splits in std::mem::take(&mut self.partitions) {
            if splits.is_empty() {
                self.partitions.push(Vec::new());
            }
            for run in splits.chunk_by(|a, b| !is_shared(a) && !is_shared(b)) {
                match run {
                    [only] if is_shared(only) => {
                        let feed = Some(Arc::new(Feed::new(threads)));
                        self.partitions.extend(vec![vec![Split { feed, ..only.clone() }]; threads]);
                    }
                    others => self.partitions.push(others.to_vec()),
                }
            }
        }
    }

    /// For each partition, whether its rows interleave with those of the next.
    pub fn interleaved(&self) -> Vec<bool> {
        let row = |splits: &[SourceSplit]| {
            splits.first().filter(|split| split.feed.is_some()).map(|split| split.row)
        };
        let pairs = self.partitions.windows(2);
        pairs.map(|pair| row(&pair[0]).is_some() && row(&pair[0]) == row(&pair[1])).collect()
    }
}
