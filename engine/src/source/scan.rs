//! A source's files as a DataFusion table: splits of them, grouped into partitions.
//!
//! The scan is a `FileScanConfig` with our own `FileSource`, the one kind of leaf that Ballista
//! knows how to hand out in parts. Splits and partitions are in the order of the rows.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::compute::{cast_with_options, filter_record_batch, is_null};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as PlanResult, Statistics, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileOpenFuture, FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use futures::{StreamExt, stream};
use object_store::ObjectStore;
use table2graph_planner::names::{LINES, OFFENDING_VALUE, REASON, ROW, ROW_BITS, ROW_ID};

use super::files::{Layout, SourceFile, SourceFiles};
use super::formats::delimited::read_delimited;
use super::stored;
use crate::common::failure::Result;
use crate::common::storage::Location;
use crate::source::formats::{arrow, objects, parquet, rdf, records};
use crate::source::input::nested::strictly;
use crate::source::input::split::Split;

/// A coarse scan has few, because each task of a cluster stages the keys that it saw, however many others did.
const COARSE_PARTITIONS_PER_THREAD: u64 = 2;
/// More of them let the threads end together, so a fine scan has the most while they stay large enough.
const FINE_PARTITIONS_PER_THREAD: Range<u64> = 4..24;
const FINE_PARTITION_BYTES: u64 = 4 << 20;
const PARTITION_BYTES: Range<u64> = 64..128 << 20;
/// On a cluster each partition makes a staged file, and each merge reads a part of every one.
const MAX_PARTITIONS: u64 = 1024;
/// A file that is read as a stream may be compressed, so its lines are not known. It has room for so many
/// for each of its bytes, if that leaves all the source's `$row`s within their bits, and for some more.
const LINES_PER_COMPRESSED_BYTE: u64 = 1024;
const SPARE_LINES: u64 = 1 << 24;

pub(crate) type SourceSplit = Split<Arc<SourceFile>>;

/// The table that one scan reads.
#[derive(Debug, Clone)]
pub(crate) struct FileScan {
    /// The source's columns that the first columns of `schema` are.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    pub partitions: Vec<Vec<SourceSplit>>,
}

impl SourceFiles {
    /// Cuts the files into a few partitions of about equal size for each thread. They are cut `finely`
    /// where a partition costs next to nothing, as in a local build.
    pub fn scan(
        &self,
        columns: &[usize],
        needs_row_ids: bool,
        threads: usize,
        finely: bool,
    ) -> FileScan {
        let sizes = |file: &SourceFile| match &file.layout {
            Layout::Parquet(parquet::Parquet { row_groups, .. }) => {
                row_groups.iter().map(|group| group.1).sum()
            }
            _ => file.bytes,
        };
        let total: u64 = self.files.iter().map(|file| sizes(file)).sum();
        let share = |per_thread: u64| total.div_ceil(threads as u64 * per_thread);
        let target = if finely {
            let Range { start: fewest, end: most } = FINE_PARTITIONS_PER_THREAD;
            share(most).max(FINE_PARTITION_BYTES).min(share(fewest))
        } else {
            share(share(1).div_ceil(PARTITION_BYTES.end).max(COARSE_PARTITIONS_PER_THREAD))
        };
        let target =
            target.clamp(PARTITION_BYTES.start, PARTITION_BYTES.end).max(total / MAX_PARTITIONS);

        let lines_per_byte = ((1 << (ROW_BITS - 1)) / total.max(1)).min(LINES_PER_COMPRESSED_BYTE);
        let mut partitions = vec![Vec::new()];
        let mut room = target;
        let mut row = 0;
        for file in &self.files {
            for (range, rows, bytes) in pieces(file, target, lines_per_byte) {
                if room < bytes.div_ceil(2) && room < target {
                    partitions.push(Vec::new());
                    room = target;
                }
                let last = partitions.len() - 1;
                partitions[last].push(Split {
                    range,
                    row,
                    room: rows,
                    ..Split::whole(Arc::clone(file))
                });
                room = room.saturating_sub(bytes);
                row += rows as i64;
            }
        }
        let data = columns.iter().map(|&column| self.schema.schema.field(column).clone());
        let positions = [ROW].into_iter().chain(needs_row_ids.then_some(ROW_ID));
        let notes =
            [(REASON, DataType::Utf8), (OFFENDING_VALUE, DataType::Utf8), (LINES, DataType::Int64)];
        let notes = notes
            .into_iter()
            .filter(|_| self.schema.untyped)
            .map(|(name, data_type)| Field::new(name, data_type, true));
        let fields: Vec<_> = data
            .chain(positions.map(|name| Field::new(name, DataType::Int64, false)))
            .chain(notes)
            .collect();
        FileScan { columns: columns.to_vec(), schema: Arc::new(Schema::new(fields)), partitions }
    }
}

/// A file's splits, each as its range, the most rows that it can have, and its bytes.
fn pieces(file: &SourceFile, target: u64, lines_per_byte: u64) -> Vec<(Range<u64>, u64, u64)> {
    match &file.layout {
        _ if let Some(first_record) = file.layout.start(file) => {
            let length = file.bytes - first_record;
            let step = length.div_ceil(length.div_ceil(target));
            let ranges = (first_record..file.bytes)
                .step_by(step as usize)
                .map(|start| start..file.bytes.min(start + step));
            ranges
                .map(|range| (range.clone(), range.end - range.start, range.end - range.start))
                .collect()
        }
        Layout::Delimited(_)
        | Layout::Objects(_)
        | Layout::Records(_)
        | Layout::Rdf(_)
        | Layout::Stored(_) => {
            vec![(0..u64::MAX, file.bytes * lines_per_byte + SPARE_LINES, file.bytes)]
        }
        Layout::Parquet(parquet::Parquet { row_groups, .. }) | Layout::Arrow { row_groups } => {
            let mut pieces: Vec<(Range<u64>, u64, u64)> = Vec::new();
            for (group, &(rows, bytes)) in (0..).zip(row_groups) {
                match pieces.last_mut().filter(|last| last.2 + bytes <= target) {
                    Some(last) => *last = (last.0.start..group + 1, last.1 + rows, last.2 + bytes),
                    None => pieces.push((group..group + 1, rows, bytes)),
                }
            }
            pieces
        }
    }
}

/// The row that ends a split of text is a batch of its own, and holds no data.
fn data_rows(batch: &RecordBatch) -> usize {
    batch.column_by_name(LINES).map_or(batch.num_rows(), |lines| lines.null_count())
}

fn first_rows(
    mut batches: impl Iterator<Item = Result<RecordBatch>>,
    mut rows: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    std::iter::from_fn(move || {
        let next = (rows > 0).then(|| batches.next())??;
        Some(next.map(|batch| {
            let batch = batch.slice(0, batch.num_rows().min(rows));
            rows -= data_rows(&batch);
            batch
        }))
    })
}

impl FileScan {
    pub fn splits(&self) -> impl Iterator<Item = &SourceSplit> {
        self.partitions.iter().flatten()
    }

    pub fn without_splits(&self) -> Self {
        Self {
            columns: self.columns.clone(),
            schema: Arc::clone(&self.schema),
            partitions: Vec::new(),
        }
    }

    /// The batches of one split.
    pub fn read(
        &self,
        split: &SourceSplit,
    ) -> Result<Box<dyn Iterator<Item = Result<RecordBatch>> + Send>> {
        let target = |column: &usize| self.columns.binary_search(column).ok();
        let targets: Vec<_> = split.file.columns.iter().map(target).collect();
        let schema = Arc::clone(&self.schema);
        let own = &split.clone().with_file(split.file.found.clone());
        let batches: Box<dyn Iterator<Item = Result<RecordBatch>> + Send> = match &split.file.layout
        {
            Layout::Delimited(layout) => Box::new(read_delimited(own, layout, targets, schema)?),
            Layout::Parquet(layout) => Box::new(parquet::read(own, layout, &targets, schema)?),
            Layout::Stored(file) => Box::new(stored::read(own, file, schema)?),
            Layout::Arrow { .. } => Box::new(arrow::read(own, &targets, schema)?),
            Layout::Rdf(layout) => Box::new(rdf::read(own, layout, &targets, schema)?),
            Layout::Objects(layout) => Box::new(objects::read(own, layout, &targets, schema)?),
            Layout::Records(format) => Box::new(records::read(own, format, targets, schema)?),
        };
        let batches = match split.limit {
            Some(rows) => Box::new(first_rows(batches, rows)),
            None => batches,
        };
        let constants = split
            .file
            .constants
            .iter()
            .filter_map(|(column, value)| Some((target(column)?, value.clone()?)));
        let constants: Vec<(usize, String)> = constants.collect();
        if constants.is_empty() {
            return Ok(batches);
        }
        Ok(Box::new(batches.map(move |batch| {
            let (schema, mut columns, rows) = batch?.into_parts();
            for (target, value) in &constants {
                let text = StringArray::from_iter_values(std::iter::repeat_n(value, rows));
                columns[*target] =
                    cast_with_options(&text, schema.field(*target).data_type(), &strictly())?;
            }
            Ok(RecordBatch::try_new(schema, columns)?)
        })))
    }

    /// Leaves out all but the first rows. Returns how many those are.
    pub fn keep_first(&mut self, most: usize) -> Result<usize> {
        let mut rows = most;
        let mut kept = Vec::new();
        for split in self.splits() {
            let mut split = Split { limit: Some(rows), ..split.clone() };
            for batch in self.read(&split)? {
                rows -= data_rows(&batch?);
            }
            split.limit = split.limit.filter(|_| rows == 0);
            kept.push(split);
            if rows == 0 {
                break;
            }
        }
        self.partitions = vec![kept];
        Ok(most - rows)
    }

    /// The source's own columns in all its good rows, for a scan of few.
    pub fn data_batches(&self) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for split in self.splits() {
            for batch in self.read(split)? {
                let mut batch = batch?;
                for marker in [LINES, REASON] {
                    if let Some(marks) = batch.column_by_name(marker) {
                        batch = filter_record_batch(&batch, &is_null(marks)?)?;
                    }
                }
                batches.push(batch.project(&Vec::from_iter(0..self.columns.len()))?);
            }
        }
        Ok(batches)
    }

    /// Puts each download of this process in a folder that executors can read.
    pub fn share_downloads(&mut self, folder: &Location) -> Result<()> {
        let mut copies = HashMap::new();
        for split in
            self.partitions.iter_mut().flatten().filter(|split| split.file.download.is_some())
        {
            let file = Arc::make_mut(&mut split.file);
            if !copies.contains_key(&file.location) {
                copies.insert(file.location.clone(), file.location.copy_into(folder)?);
            }
            file.found.location = copies[&file.location].clone();
        }
        Ok(())
    }

    pub fn is_text(&self) -> bool {
        self.schema.index_of(LINES).is_ok()
    }

    /// The same splits of text with no data and no bad rows marked, so that every record is counted.
    pub fn for_counting(&self) -> FileScan {
        let kept = self
            .schema
            .fields()
            .iter()
            .filter(|field| [ROW, REASON, LINES].contains(&field.name().as_str()));
        FileScan {
            columns: Vec::new(),
            schema: Arc::new(Schema::new(kept.cloned().collect::<Vec<_>>())),
            partitions: self.partitions.clone(),
        }
    }

    /// What a plan scans, if it is made by [`Self::exec_with`]. Ballista may have left it only some partitions.
    pub fn of(plan: &dyn ExecutionPlan) -> Option<Self> {
        let (config, source) =
            plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<SplitSource>()?;
        let splits = |group: &FileGroup| {
            group.iter().map(|file| file.extension::<SourceSplit>().cloned()).collect()
        };
        let partitions = config.file_groups.iter().map(splits).collect::<Option<_>>()?;
        Some(Self {
            columns: source.columns.clone(),
            schema: Arc::clone(source.schema.table_schema()),
            partitions,
        })
    }

    /// Each partition stops after `fetch` rows.
    pub fn exec_with(
        &self,
        statistics: Option<Statistics>,
        fetch: Option<usize>,
    ) -> Arc<dyn ExecutionPlan> {
        let file = |split: &SourceSplit| {
            let file = PartitionedFile::new(split.file.name.clone(), split.file.bytes);
            file.with_range(split.range.start as i64, split.range.end.min(split.file.bytes) as i64)
                .with_extension(split.clone())
        };
        let groups = self
            .partitions
            .iter()
            .map(|splits| FileGroup::new(splits.iter().map(file).collect()))
            .collect();
        let schema = TableSchema::builder(Arc::clone(&self.schema)).build();
        let source = SplitSource {
            columns: self.columns.clone(),
            schema,
            metrics: ExecutionPlanMetricsSet::new(),
        };
        // Keeping the order also keeps each split in its own partition.
        let config =
            FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
                .with_statistics(
                    statistics.unwrap_or_else(|| Statistics::new_unknown(&self.schema)),
                )
                .with_limit(fetch)
                .with_preserve_order(true);
        DataSourceExec::from_data_source(config.with_file_groups(groups).build())
    }
}

#[async_trait]
impl TableProvider for FileScan {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        project(self.exec_with(None, None), projection)
    }
}

#[derive(Clone)]
struct SplitSource {
    columns: Vec<usize>,
    schema: TableSchema,
    metrics: ExecutionPlanMetricsSet,
}

impl FileOpener for SplitSource {
    fn open(&self, file: PartitionedFile) -> PlanResult<FileOpenFuture> {
        let split = file
            .extension::<SourceSplit>()
            .ok_or_else(|| internal_datafusion_err!("a file without its split"))?
            .clone();
        let source = FileScan {
            columns: self.columns.clone(),
            schema: Arc::clone(self.schema.table_schema()),
            partitions: Vec::new(),
        };
        Ok(Box::pin(async move {
            Ok(stream::iter(source.read(&split)?.map(|batch| Ok(batch?))).boxed())
        }))
    }
}

impl FileSource for SplitSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        _: usize,
    ) -> PlanResult<Arc<dyn FileOpener>> {
        Ok(Arc::new(self.clone()))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, _: usize) -> Arc<dyn FileSource> {
        Arc::new(self.clone())
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        if self.schema.table_schema().index_of(LINES).is_ok() { "text" } else { "typed" }
    }

    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}

/// The columns of `input` that a table scan asks for.
fn project(
    input: Arc<dyn ExecutionPlan>,
    projection: Option<&Vec<usize>>,
) -> PlanResult<Arc<dyn ExecutionPlan>> {
    let schema = input.schema();
    let Some(columns) =
        projection.filter(|columns| !columns.iter().copied().eq(0..schema.fields().len()))
    else {
        return Ok(input);
    };
    let column = |&index: &usize| {
        let name = schema.field(index).name();
        (Arc::new(Column::new(name, index)) as Arc<dyn PhysicalExpr>, name.clone())
    };
    Ok(Arc::new(ProjectionExec::try_new(columns.iter().map(column), input)?))
}
