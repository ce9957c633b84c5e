//! Finds a stored graph's rows by URI or by key: in its index if it has one, and else by scanning.
//!
//! Either way gives the same rows, though not in the same order.

mod pages;
mod uris;

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::file::metadata::PageIndexPolicy;
use table2graph_planner::names::{LABELS, URI};

use crate::common::failure::{Failure, Result};
use crate::common::parquet::{CheckedInput, CheckedTail, batch_rows, row_bytes};
use crate::common::runtime::ProgressReporter;
use crate::graph::manifest::{FileEntry, LabelEntry, SortedFile};
use crate::graph::stored::Graph;

pub(crate) use uris::{SortedUris, Uri, UriMap, uri_hex, uris};

const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 4 << 20;

/// The nodes of one label, or the edges of one label between two node labels.
pub(crate) struct Part<'a> {
    pub entry: &'a LabelEntry,
    pub files: &'a [FileEntry],
    /// For edges, the parts of their from and to nodes.
    pub ends: Option<[usize; 2]>,
    schema: OnceCell<SchemaRef>,
}

impl<'a> Part<'a> {
    pub fn label(&self) -> &'a str {
        &self.entry.label
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// Its key and its other properties.
    pub fn properties(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.entry.key.iter().chain(&self.entry.properties).map(|column| column.name.as_str())
    }

    /// Its properties, and then its extra labels if it has any.
    pub fn columns(&self) -> Vec<&'a str> {
        self.properties().chain(self.entry.extra_labels.then_some(LABELS)).collect()
    }
}

/// Takes a batch, and says whether it wants more.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<bool>;

/// Takes each page's least and greatest value, and says which pages may hold what is wanted.
pub(crate) type PageTest<'a> = &'a dyn Fn(&ArrayRef, &ArrayRef) -> Result<BooleanArray>;

pub(crate) struct Lookup<'a> {
    pub graph: &'a Graph,
    /// The node labels in the manifest's order, and then the edges.
    pub parts: Vec<Part<'a>>,
    pub reporter: ProgressReporter,
    footers: RefCell<HashMap<String, (CheckedTail, ArrowReaderMetadata)>>,
}

impl<'a> Lookup<'a> {
    pub fn new(graph: &'a Graph, reporter: ProgressReporter) -> Result<Self> {
        let manifest = &graph.manifest;
        let part = |entry, files, ends| Part { entry, files, ends, schema: OnceCell::new() };
        let mut parts: Vec<_> =
            manifest.nodes.iter().map(|entry| part(entry, &entry.files[..], None)).collect();
        for entry in &manifest.edges {
            for files in entry.files.chunk_by(|a, b| a.ends == b.ends) {
                let end = |end: usize| {
                    let label = &files[0].ends.as_ref()?[end];
                    manifest.nodes.iter().position(|node| &node.label == label)
                };
                let ends = end(0).zip(end(1)).ok_or_else(|| {
                    Failure::data(format!(
                        "the manifest at {} lacks an end of `{}`",
                        graph.folder, entry.label
                    ))
                    .help("build the graph again")
                })?;
                parts.push(part(entry, files, Some(ends.into())));
            }
        }
        Ok(Self { graph, parts, reporter, footers: RefCell::default() })
    }

    pub fn node_parts(&self) -> std::ops::Range<usize> {
        0..self.graph.manifest.nodes.len()
    }

    /// Each part of edges, with its ends.
    pub fn edge_parts(&self) -> impl Iterator<Item = (usize, [usize; 2])> + Clone {
        self.parts.iter().enumerate().filter_map(|(index, part)| Some((index, part.ends?)))
    }

    pub fn schema(&self, part: usize) -> Result<SchemaRef> {
        let part = &self.parts[part];
        if let Some(schema) = part.schema.get() {
            return Ok(schema.clone());
        }
        let schema = self.open(&part.files[0], PageIndexPolicy::Skip)?.schema().clone();
        Ok(part.schema.get_or_init(|| schema).clone())
    }

    /// About how many bytes a row of a part takes once it is read.
    pub fn row_bytes(&self, part: usize) -> Result<usize> {
        let first = self.open(&self.parts[part].files[0], PageIndexPolicy::Skip)?;
        Ok(first.metadata().row_groups().iter().map(row_bytes).max().unwrap_or(0) as usize)
    }

    /// Whether the index says that a part's key has each number only as its canonical text.
    pub fn has_plain_numbers(&self, part: usize) -> bool {
        let index = self.graph.manifest.index.as_ref();
        index.is_some_and(|index| index.plain_numbers.contains(self.parts[part].label()))
    }

    /// Some columns of all a part's rows.
    pub fn scan(&self, part: usize, columns: &[&str], sink: Sink<'_>) -> Result<()> {
        for file in self.parts[part].files {
            if !self.read(file, self.open(file, PageIndexPolicy::Skip)?, columns, sink)? {
                break;
            }
        }
        Ok(())
    }

    /// Some columns of the rows that have a `wanted` URI in the column `by`, and that column too.
    pub fn find(
        &self,
        part: usize,
        by: &str,
        wanted: &SortedUris,
        columns: &[&str],
        sink: Sink<'_>,
    ) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let columns = [&[by], columns].concat();
        let mut only_wanted = |batch: RecordBatch| {
            let flags: Vec<bool> = uris(&batch, by)?.map(|uri| wanted.contains(uri)).collect();
            let batch = filter_record_batch(&batch, &flags.into())?;
            Ok(batch.num_rows() == 0 || sink(batch)?)
        };
        let Some(files) = self.sorted(part, by) else {
            return self.scan(part, &columns, &mut only_wanted);
        };
        let files = files.filter(|sorted| wanted.may_lie_in(sorted.range.as_ref()));
        let test = |least: &ArrayRef, greatest: &ArrayRef| Ok(wanted.lies_between(least, greatest));
        self.read_pages(files, &test, &columns, &mut only_wanted)
    }

    /// The URI and the first key value of some nodes, among them all in pages that pass the test.
    pub fn by_key(&self, part: usize, test: PageTest<'_>, sink: Sink<'_>) -> Result<()> {
        let key = self.parts[part].entry.key[0].name.as_str();
        match self.sorted(part, key) {
            Some(files) => self.read_pages(files, test, &[URI, key], sink),
            None => self.scan(part, &[URI, key], sink),
        }
    }

    /// The extra labels that some node of a part has.
    pub fn extra_labels(&self, part: usize) -> Result<BTreeSet<String>> {
        let entry = self.parts[part].entry;
        let mut found = BTreeSet::new();
        let index = self.graph.manifest.index.as_ref();
        if let Some(known) = index.and_then(|index| index.extra_labels.get(&entry.label)) {
            return Ok(known.clone());
        } else if entry.extra_labels {
            self.scan(part, &[LABELS], &mut |batch| {
                let lists = batch.column(0).as_list::<i32>();
                for label in lists.values().as_string::<i32>().iter().flatten() {
                    if !found.contains(label) {
                        found.insert(label.to_owned());
                    }
                }
                Ok(true)
            })?;
        }
        Ok(found)
    }

    /// The files of the index that hold a part in the order of a column, if there is an index.
    fn sorted(&self, part: usize, by: &str) -> Option<impl Iterator<Item = &'a SortedFile>> {
        let index = self.graph.manifest.index.as_ref()?;
        let part = &self.parts[part];
        Some(index.files.iter().filter(move |sorted| {
            sorted.label == part.label()
                && sorted.by == by
                && sorted.file.ends == part.files[0].ends
        }))
    }

    fn read_pages(
        &self,
        files: impl Iterator<Item = &'a SortedFile>,
        test: PageTest<'_>,
        columns: &[&str],
        sink: Sink<'_>,
    ) -> Result<()> {
        for SortedFile { file, by, .. } in files {
            let whole = self.open(file, PageIndexPolicy::Required)?;
            let chosen = pages::choose(whole, by, test, self.graph.file(file).unreadable())?;
            if !self.read(file, chosen, columns, sink)? {
                break;
            }
        }
        Ok(())
    }

    fn open(
        &self,
        file: &FileEntry,
        pages: PageIndexPolicy,
    ) -> Result<ParquetRecordBatchReaderBuilder<CheckedInput>> {
        let stored = self.graph.file(file);
        let mut footers = self.footers.borrow_mut();
        let (input, footer) = match footers.get(&file.path) {
            Some((tail, footer)) => {
                (CheckedInput::reopened(tail, stored.open_unchecked()?), footer.clone())
            }
            None => {
                let input = stored.open()?;
                let options = ArrowReaderOptions::new();
                let footer =
                    ArrowReaderMetadata::load(&input, options.with_page_index_policy(pages));
                let footer = footer.map_err(stored.unreadable())?;
                footers.insert(file.path.clone(), (input.checked_tail(), footer.clone()));
                (input, footer)
            }
        };
        Ok(ParquetRecordBatchReaderBuilder::new_with_metadata(input, footer))
    }

    /// Returns whether the sink wants more.
    fn read(
        &self,
        file: &FileEntry,
        builder: ParquetRecordBatchReaderBuilder<CheckedInput>,
        columns: &[&str],
        sink: Sink<'_>,
    ) -> Result<bool> {
        let failed = self.graph.file(file).unreadable();
        let roots = columns.iter().map(|name| builder.schema().index_of(name));
        let roots = roots.collect::<Result<Vec<_>, _>>().map_err(|error| failed(error.into()))?;
        let mask = ProjectionMask::roots(builder.parquet_schema(), roots);
        let rows = batch_rows(builder.metadata().row_groups(), BATCH_BYTES, BATCH_ROWS);
        let builder = builder.with_projection(mask).with_batch_size(rows);
        for batch in builder.build().map_err(&failed)? {
            self.reporter.check()?;
            if !sink(batch.map_err(|error| failed(error.into()))?)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
