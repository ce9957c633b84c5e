//! The labels that an export covers, and how their rows are streamed through several threads.

use std::io::Write;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use datafusion::parquet::arrow::ProjectionMask;
use table2graph_mappings::{did_you_mean, listing};
use table2graph_planner::names::{self, ENDS, URI};

use super::Settings;
use super::decimals::{Decimals, as_floats, float_type};
use super::notes::Notes;
use super::target::unwritten;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::batch_rows;
use crate::common::runtime::{ProgressReporter, locked};
use crate::graph::manifest::{FileEntry, LabelEntry};
use crate::graph::publish::folder_names;

const BATCH_ROWS: u64 = 4096;
const BATCH_BYTES: u64 = 1 << 20;
/// A thread holds a batch and its text, which can be many times as long.
const THREAD_BYTES: usize = 16 << 20;

pub(super) struct Job<'a> {
    pub settings: &'a Settings<'a>,
    /// Nodes, then edges.
    pub tables: Vec<ExportTable<'a>>,
    pub notes: Notes,
    reporter: ProgressReporter,
}

/// One label.
pub(super) struct ExportTable<'a> {
    pub entry: &'a LabelEntry,
    pub label: &'a str,
    pub is_edge: bool,
    /// A name for its files that is safe anywhere.
    pub stem: String,
    /// All but the URIs. Extra labels are the first, if it has any.
    pub columns: Vec<ExportColumn>,
}

#[derive(Clone)]
pub(super) struct ExportColumn {
    /// Its place in a batch.
    pub index: usize,
    pub name: String,
    pub data_type: DataType,
    /// Whether it is a list whose order means nothing.
    pub is_set: bool,
    /// Its label and name, for notes.
    pub place: String,
}

impl ExportTable<'_> {
    pub fn extra_labels(&self) -> Option<&ExportColumn> {
        self.columns.first().filter(|_| self.entry.extra_labels)
    }

    /// Its keys and other properties.
    pub fn properties(&self) -> &[ExportColumn] {
        &self.columns[usize::from(self.entry.extra_labels)..]
    }

    /// A batch of its stored rows, with the types of its columns.
    pub fn converted(&self, batch: &RecordBatch, notes: &Notes) -> Result<RecordBatch> {
        let is_stored =
            |column: &&ExportColumn| *batch.column(column.index).data_type() == column.data_type;
        let converted = Vec::from_iter(self.columns.iter().filter(|column| !is_stored(column)));
        if converted.is_empty() {
            return Ok(batch.clone());
        }
        let mut fields = batch.schema().fields().to_vec();
        let mut columns = batch.columns().to_vec();
        for column in converted {
            let (floats, rounded) = as_floats(batch.column(column.index))?;
            notes.count(
                "decimals have more digits than a float holds, and are rounded",
                rounded,
                &column.place,
            );
            fields[column.index] =
                Arc::new(Field::new(&column.name, column.data_type.clone(), true));
            columns[column.index] = floats;
        }
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?)
    }

    /// Where its file goes in a folder.
    pub fn path(&self, ending: &str) -> String {
        format!("{}/{}{ending}", if self.is_edge { "edges" } else { "nodes" }, self.stem)
    }
}

impl ExportColumn {
    /// The type of its items, if it is a list.
    pub fn item_type(&self) -> Option<&DataType> {
        if let DataType::List(item) = &self.data_type { Some(item.data_type()) } else { None }
    }
}

impl<'a> Job<'a> {
    pub fn new(settings: &'a Settings<'a>, reporter: ProgressReporter) -> Result<Self> {
        let manifest = &settings.graph.manifest;
        let notes = Notes::new(settings.decimals);
        let all = || manifest.labels().map(|entry| entry.label.as_str());
        let find = |wanted: &String| {
            let found = names::find(all(), wanted).ok().and_then(|at| all().nth(at));
            found.ok_or_else(|| {
                Failure::usage(format!("the graph has no label `{wanted}`")).help(did_you_mean(
                    wanted,
                    all(),
                    "its labels are",
                ))
            })
        };
        let mut chosen: Vec<&str> = if settings.labels.is_empty() {
            all().collect()
        } else {
            settings.labels.iter().map(find).collect::<Result<_>>()?
        };
        if settings.format.needs_both_ends() {
            let edges: Vec<_> = manifest
                .edges
                .iter()
                .filter(|entry| chosen.contains(&entry.label.as_str()))
                .collect();
            let dangles = |label: &&str| settings.graph.keeps_dangling(label);
            let dangling: Vec<_> =
                edges.iter().map(|entry| entry.label.as_str()).filter(dangles).collect();
            if !dangling.is_empty() {
                let help = "build with dangling=\"drop\" or \"create\", or export the other labels with --label";
                return Err(Failure::data(format!(
                    "{} needs both ends of every edge, but dangling ones were kept in {}",
                    settings.format,
                    listing(&dangling)
                ))
                .help(help));
            }
            let is_end = |label: &&str| {
                edges
                    .iter()
                    .flat_map(|entry| &entry.files)
                    .flat_map(|file| file.ends.iter().flatten())
                    .any(|end| end == label)
            };
            let added: Vec<&str> =
                all().filter(is_end).filter(|label| !chosen.contains(label)).collect();
            if !added.is_empty() {
                notes.say(format!("the edges' ends are exported too: {}", listing(&added)));
            }
            chosen.extend(added);
        }

        let stems = folder_names(all());
        let mut tables = Vec::new();
        for (position, entry) in
            manifest.labels().enumerate().filter(|each| chosen.contains(&each.1.label.as_str()))
        {
            let schema = settings.graph.file(&entry.files[0]).reader()?.schema().clone();
            let fields =
                schema.fields().iter().enumerate().filter(|(_, field)| {
                    field.name() != URI && !ENDS.contains(&field.name().as_str())
                });
            let sets: Vec<_> = entry
                .properties
                .iter()
                .filter(|each| each.rule.as_deref() == Some("set"))
                .map(|each| &each.name)
                .collect();
            let float_type = |field: &Field| {
                let is_key = entry.key.iter().any(|key| key.name == *field.name());
                float_type(field.data_type())
                    .filter(|_| settings.decimals == Decimals::Float && !is_key)
            };
            let columns = fields.map(|(index, field)| ExportColumn {
                index,
                name: field.name().clone(),
                data_type: float_type(field).unwrap_or_else(|| field.data_type().clone()),
                is_set: sets.contains(&field.name()),
                place: format!("{}.{}", entry.label, field.name()),
            });
            let label = entry.label.as_str();
            let is_edge = position >= manifest.nodes.len();
            tables.push(ExportTable {
                entry,
                label,
                is_edge,
                stem: stems[label].clone(),
                columns: columns.collect(),
            });
        }
        Ok(Self { settings, tables, notes, reporter })
    }

    /// The rows of some files, or one of their columns.
    pub fn batches<'f>(
        &'f self,
        files: &'f [&'f FileEntry],
        only: Option<usize>,
    ) -> impl Iterator<Item = Result<(&'f FileEntry, RecordBatch)>> + Send + 'f {
        let graph = self.settings.graph;
        let open = move |file: &'f FileEntry| -> Result<_> {
            let builder = graph.file(file).reader()?;
            let failed = graph.file(file).unreadable();
            let rows = batch_rows(builder.metadata().row_groups(), BATCH_BYTES, BATCH_ROWS);
            let mask = only.map_or(ProjectionMask::all(), |column| {
                ProjectionMask::roots(builder.parquet_schema(), [column])
            });
            let reader =
                builder.with_projection(mask).with_batch_size(rows).build().map_err(&failed)?;
            Ok(reader.map(move |batch| {
                self.reporter
                    .check()
                    .and(batch.map(|batch| (file, batch)).map_err(|error| failed(error.into())))
            }))
        };
        files.iter().flat_map(move |&file| {
            let (reader, error) = open(file)
                .map_or_else(|error| (None, Some(Err(error))), |reader| (Some(reader), None));
            reader.into_iter().flatten().chain(error)
        })
    }

    /// Whether `test` holds for some batch of a column's values or, in a list, of its items.
    pub fn any(
        &self,
        table: &ExportTable<'_>,
        column: &ExportColumn,
        mut test: impl FnMut(&ArrayRef) -> Result<bool>,
    ) -> Result<bool> {
        for batch in self.batches(&table.entry.files.iter().collect::<Vec<_>>(), Some(column.index))
        {
            let values = batch?.1.column(0).clone();
            if test(values.as_list_opt::<i32>().map_or(&values, |list| list.values()))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a column, or its items, are whole numbers that a signed 64-bit integer holds.
    pub fn fits_long(&self, table: &ExportTable<'_>, column: &ExportColumn) -> Result<bool> {
        let is_beyond = |values: &ArrayRef| {
            Ok(values
                .as_primitive::<UInt64Type>()
                .iter()
                .flatten()
                .any(|value| value > i64::MAX as u64))
        };
        Ok(match column.item_type().unwrap_or(&column.data_type) {
            DataType::UInt64 => !self.any(table, column, is_beyond)?,
            other => other.is_integer(),
        })
    }

    /// Whether a list has items that a delimiter cannot set apart: null ones, or text that `is_unfit`.
    pub fn has_unfit_items(
        &self,
        table: &ExportTable<'_>,
        column: &ExportColumn,
        is_unfit: impl Fn(&str) -> bool,
    ) -> Result<bool> {
        self.any(table, column, |items| {
            Ok(items.null_count() > 0
                || items
                    .as_string_opt::<i32>()
                    .is_some_and(|texts| texts.iter().flatten().any(&is_unfit)))
        })
    }

    /// Streams a label's rows as text.
    pub fn text(
        &self,
        table: &ExportTable<'_>,
        out: &mut (dyn Write + Send),
        encode: impl Fn(&FileEntry, &RecordBatch, &mut Vec<u8>) -> Result<()> + Sync,
    ) -> Result<()> {
        let encode = |file: &FileEntry, batch: &RecordBatch, bytes: &mut Vec<u8>| {
            bytes.clear();
            encode(file, batch, bytes)
        };
        self.stream(table, &table.entry.files.iter().collect::<Vec<_>>(), encode, |bytes| {
            out.write_all(bytes).map_err(unwritten)
        })
    }

    /// Threads take turns to read a batch, encode it side by side, and hand it over in the files' order.
    pub fn stream<T: Default>(
        &self,
        table: &ExportTable<'_>,
        files: &[&FileEntry],
        encode: impl Fn(&FileEntry, &RecordBatch, &mut T) -> Result<()> + Sync,
        take: impl FnMut(&T) -> Result<()> + Send,
    ) -> Result<()> {
        let all_rows = self.tables.iter().map(|table| table.entry.count).sum::<u64>().max(1);
        let batches = Mutex::new(self.batches(files, None).enumerate());
        let turn_ends = Condvar::new();
        // Whose turn it is, or the error that has ended all turns.
        let turns = Mutex::new((Ok(0), take));
        let work = || {
            let mut encoded = T::default();
            while let Some((number, batch)) = { locked(&batches).next() } {
                // A panic must end the turns too, or the other threads would wait for ever.
                let encoding = std::panic::AssertUnwindSafe(|| {
                    batch.and_then(|(file, batch)| {
                        encode(file, &table.converted(&batch, &self.notes)?, &mut encoded)
                            .map(|()| batch.num_rows())
                    })
                });
                let rows = std::panic::catch_unwind(encoding)
                    .unwrap_or_else(|_| Err(Failure::internal("a thread panicked")));
                let is_early = |(turn, _): &mut (Result<usize>, _)| {
                    turn.as_ref().is_ok_and(|&turn| turn != number)
                };
                let (turn, take) = &mut *turn_ends
                    .wait_while(locked(&turns), is_early)
                    .unwrap_or_else(PoisonError::into_inner);
                *turn = turn.clone().and(rows).and_then(|rows| {
                    self.reporter.advance(rows as f64 / all_rows as f64);
                    take(&encoded).map(|()| number + 1)
                });
                turn_ends.notify_all();
                if turn.is_err() {
                    break;
                }
            }
        };
        let resources = &self.settings.resources;
        let threads = resources.threads.min(resources.memory_bytes / 2 / THREAD_BYTES);
        let rows: u64 = files.iter().map(|file| file.rows).sum();
        std::thread::scope(|scope| {
            for _ in 1..threads.min(rows.div_ceil(BATCH_ROWS) as usize) {
                // With fewer threads the work is only slower.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
        locked(&turns).0.clone().map(drop)
    }
}
