//! A source's path in; its files, their layouts and the columns of them all out.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};
use table2graph_mappings::{Format, without_password};
use table2graph_planner::{FileSchema, names, types};
use table2graph_udfs::has_canonical_text;

use super::delta;
use super::detect::{choose, identify, partitions};
use super::formats::objects::{Objects, Survey, json, xml};
use super::formats::records::RecordFormat;
use super::graphs::without_graphs;
use super::listing::{Listing, list};
use super::tables::delta_table;
use crate::common::failure::Result;
use crate::common::parquet::{StoredFile, WrittenFile};
use crate::source::formats::records::{excel, patterns};
use crate::source::formats::{arrow, delimited, parquet, rdf};
use crate::source::input::frame;
use crate::source::input::inspector::{InspectError, Inspected, Inspector};
use crate::source::input::stream::{Compression, ListedFile};

/// A source's files, in name order, and the columns of them all.
#[derive(Debug, Clone)]
pub(crate) struct SourceFiles {
    pub files: Vec<Arc<SourceFile>>,
    pub schema: FileSchema,
    pub warnings: Vec<String>,
    /// The columns that are read as text because no one type holds their values in all the files.
    pub mixed: Vec<usize>,
    /// The binary columns that are read as text.
    pub decoded: Vec<usize>,
}

/// Stands for the source's column where a file's is not one of them.
pub(super) const NO_COLUMN: usize = usize::MAX;

/// One file, and what is needed to read any part of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SourceFile {
    pub(super) found: ListedFile,
    /// For each of the file's columns, the source's column.
    pub(super) columns: Vec<usize>,
    /// The source's columns that its folders' names give, with their values.
    pub(super) constants: Vec<(usize, Option<String>)>,
    pub layout: Layout,
}

impl std::ops::Deref for SourceFile {
    type Target = ListedFile;

    fn deref(&self) -> &ListedFile {
        &self.found
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Layout {
    Delimited(delimited::Delimited),
    Parquet(parquet::Parquet),
    /// The rows and bytes of each batch of a file. A stream is one group.
    Arrow {
        row_groups: Vec<(u64, u64)>,
    },
    Objects(Objects),
    Records(RecordFormat),
    Rdf(rdf::RdfLayout),
    /// Parquet that Table2Graph wrote, read as it is.
    Stored(StoredFile),
}

impl Layout {
    /// Where the records start among the bytes of a file of text, if it can be read from anywhere.
    pub fn start(&self, file: &ListedFile) -> Option<u64> {
        match self {
            Layout::Delimited(layout) => layout.start(file),
            Layout::Objects(layout) => layout.start(file),
            Layout::Rdf(layout) => layout.start(file),
            _ => None,
        }
    }

    /// Whether the file is read from its start, but in blocks that any thread can parse.
    pub fn is_fed(&self, file: &ListedFile) -> bool {
        self.start(file).is_none()
            && match self {
                Layout::Delimited(_) | Layout::Objects(_) => true,
                Layout::Rdf(layout) => layout.is_by_line(),
                _ => false,
            }
    }

    /// What the position of a row counts, and that of the first if the file has one before it is read.
    pub fn positions(&self) -> (&'static str, Option<u64>) {
        match self {
            Layout::Delimited(layout) => ("line", Some(layout.first_line)),
            Layout::Objects(layout) => (layout.unit(), Some(1)),
            Layout::Records(format) => (format.unit(), Some(1)),
            Layout::Rdf(layout) => (layout.unit(), Some(1)),
            Layout::Parquet(_) | Layout::Arrow { .. } | Layout::Stored(_) => ("row", None),
        }
    }
}

/// Lists the files at `path`, which starts at `folder`, and finds their columns.
pub(crate) fn inspect(
    mut inspector: Inspector<'_>,
    folder: &Path,
    path: &Path,
) -> Result<SourceFiles, InspectError> {
    let Listing { files: mut found, is_folder, root, tables } = list(&inspector, folder, path)?;
    let mut files = match delta_table(&tables, &found, &inspector)? {
        Some(table) => {
            let chosen = found.iter().map(|file| &file.location).collect();
            delta::inspect(
                table,
                Some(chosen).filter(|_| !is_folder || *table != root),
                &inspector,
            )?
        }
        None => {
            let written = path.to_string_lossy();
            let shown = if found.iter().any(|file| file.download.is_some()) {
                without_password(&written).into()
            } else {
                written
            };
            let header_file = header_file(&inspector)?;
            if let Some(header) = header_file.as_ref().map(|file| file.location.real()) {
                found.retain(|file| file.location.real() != header);
            }
            let found = without_graphs(found, is_folder, &shown, &mut inspector)?;
            let all = identify(found, is_folder, &inspector)?;
            let chosen = choose(all, is_folder, &shown, &mut inspector)?;
            let untyped = !matches!(chosen[0].1, Format::Parquet | Format::Arrow);
            let inspected = inspect_each(&mut inspector, chosen, header_file.as_ref())?;
            check_members(&inspected, &inspector)?;
            unite(inspected, untyped, &shown, &inspector)?
        }
    };
    files.warnings = std::mem::take(&mut inspector.warnings);
    files.decode_binary_text(&inspector)?;
    Ok(files)
}

fn header_file(inspector: &Inspector<'_>) -> Result<Option<ListedFile>, InspectError> {
    let Some(path) = &inspector.source.header_file else { return Ok(None) };
    match &list(inspector, inspector.mapping_folder, Path::new(path.as_str()))?.files[..] {
        [file] => Ok(Some(file.clone().examined()?)),
        _ => Err(InspectError::Mapping(path.span().diagnostic(
            "`header_file` is not one file",
            "give the path of the file that holds the header",
        ))),
    }
}

/// Matches the files' columns by name, and finds a type for each that holds its values in them all.
fn unite(
    inspected: Vec<(ListedFile, Inspected<Layout>)>,
    untyped: bool,
    shown: &str,
    inspector: &Inspector<'_>,
) -> Result<SourceFiles, InspectError> {
    let mut fields: Vec<Field> = Default::default();
    let mut files: Vec<Arc<SourceFile>> = Default::default();
    let mut mixed = Vec::new();
    for (found, (mut own, layout)) in inspected {
        let mut constants = partitions(&found, shown);
        constants.retain(|constant| own.iter().all(|column| column.0 != constant.0));
        own.extend(constants.iter().map(|constant| (constant.0.clone(), DataType::Utf8)));
        let mut columns =
            match_columns(&names::distinct(own.iter().map(|column| column.0.clone())), &mut fields);
        for (&column, (_, data_type)) in columns.iter().zip(&own) {
            let wider = match types::widen(fields[column].data_type(), data_type) {
                Some(wider) => wider,
                None => {
                    check_mixed(&fields, column, data_type, &found, inspector)?;
                    mixed.push(column);
                    DataType::Utf8
                }
            };
            fields[column].set_data_type(wider);
        }
        let in_folders = columns.split_off(own.len() - constants.len());
        let constants =
            in_folders.into_iter().zip(constants.into_iter().map(|constant| constant.1)).collect();
        files.push(Arc::new(SourceFile { found, columns, constants, layout }));
    }
    if files.is_empty() {
        return Err(inspector.diagnostic(
            format!("{shown} holds no header and no rows"),
            "check the file, and any `skip_rows` or `record`",
        ));
    }
    let schema = FileSchema { schema: Arc::new(Schema::new(fields)), untyped };
    Ok(SourceFiles { mixed, ..SourceFiles::new(files, schema) })
}

/// Values of types that do not widen are read as canonical text, if a `Column` says what to make of that.
fn check_mixed(
    fields: &[Field],
    column: usize,
    here: &DataType,
    file: &ListedFile,
    inspector: &Inspector<'_>,
) -> Result<(), InspectError> {
    let (name, before) = (fields[column].name(), fields[column].data_type());
    let names: Vec<String> = fields.iter().map(|field| field.name().clone()).collect();
    let help = match inspector.declarations(&names)[column] {
        _ if !has_canonical_text(here) || !has_canonical_text(before) => {
            "no type holds both; read the files as two sources".into()
        }
        Some(declared) if declared.format.is_some() => {
            "its `format` cannot apply to both; read the files as two sources".into()
        }
        None if !inspector.is_drafting => {
            format!("declare the type to read both as, with <Column name=\"{name}\" type=\"…\"/>")
        }
        _ => return Ok(()),
    };
    let [here, before] = [here, before].map(types::name);
    let message =
        format!("column `{name}` is {here} in {} and {before} in earlier files", file.name);
    Err(inspector.diagnostic(message, help))
}

/// The columns and layout of each file that holds something.
fn inspect_each(
    inspector: &mut Inspector<'_>,
    files: Vec<(ListedFile, Format)>,
    header_file: Option<&ListedFile>,
) -> Result<Vec<(ListedFile, Inspected<Layout>)>, InspectError> {
    let mut all = Vec::new();
    let mut survey = Survey::new(inspector.guesses.is_some());
    let is_alone = files.len() == 1;
    let is_xml = files[0].1 == Format::Xml;
    let named = |layout| (Vec::new(), Layout::Objects(layout));
    for (file, format) in files {
        inspector.reporter.check()?;
        let inspected = match format {
            Format::Csv | Format::Tsv => delimited::inspect(&file, format, header_file, inspector)?
                .map(with_layout(Layout::Delimited)),
            Format::Parquet => Some(parquet::inspect(&file)?).map(with_layout(Layout::Parquet)),
            Format::Arrow => Some(arrow::inspect(&file)?)
                .map(with_layout(|row_groups| Layout::Arrow { row_groups })),
            Format::Json | Format::Jsonl => {
                json::inspect(&file, format, inspector, &mut survey)?.map(named)
            }
            Format::Xml => xml::inspect(&file, inspector, &mut survey)?.map(named),
            Format::Excel => excel::inspect(&file, is_alone, inspector)?
                .map(with_layout(|sheet| Layout::Records(RecordFormat::Excel(sheet)))),
            Format::Text => {
                Some(patterns::inspect(&file, inspector)?).map(with_layout(Layout::Records))
            }
            Format::NTriples | Format::NQuads | Format::Turtle | Format::RdfXml => {
                Some(rdf::inspect(&file, format, inspector)?).map(with_layout(Layout::Rdf))
            }
        };
        all.extend(inspected.map(|inspected| (file, inspected)));
    }
    // Records that name their values have the columns of all the files.
    let guesses = inspector.guesses.filter(|_| survey.is_sample).inspect(|all| all.note_one());
    let shape = survey.finish();
    let has_unlisted_names = shape.has_unlisted_names;
    let shared = shape.columns(is_xml);
    if has_unlisted_names || shared.len() > frame::MAX_COLUMNS {
        let message =
            format!("the records have more names than the limit of {}", frame::MAX_COLUMNS);
        return Err(inspector
            .diagnostic(message, "give one object for each row, with a name for each column"));
    }
    for (_, (columns, layout)) in all.iter_mut().filter(|_| !shared.is_empty()) {
        if let Layout::Objects(layout) = layout {
            layout.names = shared.iter().map(|column| column.0.clone()).collect();
            layout.guess = guesses.map(|_| inspector.mentions.clone());
            *columns = shared.clone();
        }
    }
    Ok(all)
}

fn with_layout<T>(wrap: impl Fn(T) -> Layout) -> impl Fn(Inspected<T>) -> Inspected<Layout> {
    move |(columns, layout)| (columns, wrap(layout))
}

/// An archive often holds several tables. They are one source only if they have the same columns.
fn check_members(
    files: &[(ListedFile, Inspected<Layout>)],
    inspector: &Inspector<'_>,
) -> Result<(), InspectError> {
    let columns = |file: &(ListedFile, Inspected<Layout>)| {
        file.1.0.iter().map(|column| names::folded(&column.0)).collect::<HashSet<_>>()
    };
    for archive in files
        .chunk_by(|a, b| a.0.location == b.0.location)
        .filter(|_| inspector.source.member.is_none())
    {
        if archive.iter().any(|member| columns(member) != columns(&archive[0])) {
            let name = |member: &(ListedFile, Inspected<Layout>)| {
                if let Compression::Member(_, name) = &member.0.compression {
                    name.clone()
                } else {
                    String::new()
                }
            };
            let all = table2graph_mappings::listing(&archive.iter().map(name).collect::<Vec<_>>());
            let help =
                format!("give the source member=\"…\", a name or a glob, to choose from {all}");
            return Err(inspector.diagnostic("the archive holds several tables".into(), help));
        }
    }
    Ok(())
}

/// The source's column for each of a file's, adding those that earlier files lack.
fn match_columns(own: &[String], fields: &mut Vec<Field>) -> Vec<usize> {
    if own.iter().eq(fields.iter().map(Field::name)) {
        return (0..own.len()).collect();
    }
    let earlier = fields.len();
    let exact: Vec<_> =
        own.iter().map(|name| fields.iter().position(|field| field.name() == name)).collect();
    let mut taken: Vec<usize> = exact.iter().flatten().copied().collect();
    let mut place = |(name, exact): (&String, Option<usize>)| {
        let inexact =
            || names::find(fields[..earlier].iter().map(|field| field.name().as_str()), name).ok();
        let column = exact
            .or_else(|| inexact().filter(|column| !taken.contains(column)))
            .unwrap_or_else(|| {
                fields.push(Field::new(name, DataType::Null, true));
                fields.len() - 1
            });
        taken.push(column);
        column
    };
    own.iter().zip(exact).map(&mut place).collect()
}

impl SourceFiles {
    pub fn new(files: Vec<Arc<SourceFile>>, schema: FileSchema) -> Self {
        Self { files, schema, warnings: Vec::new(), mixed: Vec::new(), decoded: Vec::new() }
    }

    /// Adds a Parquet file that this process wrote, which has these of the source's columns.
    pub fn add_written(&mut self, file: WrittenFile, columns: &[usize]) -> Result<()> {
        let found = ListedFile::plain(file.stored.location, file.stored.bytes);
        let layout = Layout::Parquet(parquet::inspect(&found)?.1);
        self.files.push(Arc::new(SourceFile {
            found,
            columns: columns.to_vec(),
            constants: Vec::new(),
            layout,
        }));
        Ok(())
    }

    /// Whether nothing has said what type a column's values are of.
    pub fn is_untyped(&self, column: usize) -> bool {
        self.schema.untyped
            || self.mixed.contains(&column)
            || self.files.iter().all(|file| !file.columns.contains(&column))
    }

    /// A warning for each of `columns` that some file lacks.
    pub fn gaps(&self, source: &str, columns: &[usize]) -> Vec<String> {
        let width = self.schema.schema.fields().len();
        let gap = |&column: &usize| {
            let mut lacking = self.files.iter().filter(|file| {
                file.columns.len() + file.constants.len() < width
                    && !file.columns.contains(&column)
                    && file.constants.iter().all(|constant| constant.0 != column)
            });
            let first = &lacking.next()?.name;
            let name = self.schema.schema.field(column).name();
            let others = match lacking.count() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            Some(format!(
                "column `{name}` of source `{source}` is missing from {first}{others}, and is null there"
            ))
        };
        columns.iter().filter_map(gap).collect()
    }
}
