//! File sources. [`inspect`] finds a source's files and their columns; [`SourceFiles::scan`] cuts
//! them into splits that DataFusion reads in parallel.

mod arrow;
mod changes;
mod charset;
mod decode;
mod delimited;
mod formats;
mod frame;
mod graphs;
mod listing;
mod parquet;
mod rdf;
mod records;
mod scan;
mod stored;
mod stream;
mod text_column;
mod typed;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
pub(crate) use formats::{format_of, identify, partitions, split_name};
pub(crate) use graphs::without_graphs;
pub(crate) use listing::list;
pub(crate) use records::excel::sheets;
use records::{RecordFormat, Shape};
pub(crate) use scan::{FileScan, Split};
use serde::{Deserialize, Serialize};
pub(crate) use stored::stored_table;
pub(crate) use stream::{Found, Packing};
use table2graph_mappings::{Format, Mentions, Mistake, Source};
use table2graph_planner::{FileSchema, names, types};

use crate::parquet::{StoredFile, WrittenFile};
use crate::runtime::Meter;
use crate::storage::Location;
use crate::{Error, Result};

/// A source's files, in name order, and the columns of them all.
#[derive(Debug)]
pub(crate) struct SourceFiles {
    pub files: Vec<Arc<SourceFile>>,
    pub schema: FileSchema,
    pub warnings: Vec<String>,
}

/// One file, and what is needed to read any part of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SourceFile {
    found: Found,
    /// For each of the file's columns, the source's column.
    columns: Vec<usize>,
    /// The source's columns that its folders' names give, with their values.
    constants: Vec<(usize, Option<String>)>,
    pub layout: Layout,
}

impl std::ops::Deref for SourceFile {
    type Target = Found;

    fn deref(&self) -> &Found {
        &self.found
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Layout {
    Delimited(delimited::Delimited),
    /// Each row group's rows and bytes.
    Parquet {
        row_groups: Vec<(u64, u64)>,
    },
    /// The same for each batch of a file. A stream is one group.
    Arrow {
        row_groups: Vec<(u64, u64)>,
    },
    /// With the names of its columns, if its records name their values.
    Records {
        format: RecordFormat,
        names: Vec<String>,
    },
    Rdf(rdf::Rdf),
    /// Parquet that Table2Graph wrote, read as it is.
    Stored(StoredFile),
}

impl Layout {
    /// What the position of a row counts, and that of the first if the file has one before it is read.
    pub fn positions(&self) -> (&'static str, Option<u64>) {
        match self {
            Layout::Delimited(layout) => ("line", Some(layout.first_line)),
            Layout::Records { format, .. } => (format.unit(), Some(1)),
            Layout::Rdf(layout) => (layout.unit(), Some(1)),
            Layout::Parquet { .. } | Layout::Arrow { .. } | Layout::Stored(_) => ("row", None),
        }
    }
}

/// A file's own column names and types, and its layout.
type Inspected = (Vec<(String, DataType)>, Layout);

/// Why a source cannot be read.
pub(crate) enum Fault {
    Mapping(Mistake),
    Other(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Fault::Other(error)
    }
}

/// Where there is no mapping, a mistake is one in the call.
impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Mapping(Mistake { message, help, .. }) => Error::Usage(format!(
                "{message}\n  help: {}",
                help.replace(listing::OTHER_PATH_HELP, "")
            )),
            Fault::Other(error) => error,
        }
    }
}

/// A source whose files are being looked at.
pub(crate) struct Inspector<'a> {
    source: &'a Source,
    mentions: Mentions,
    meter: &'a Meter,
    /// Where the graph that is made of it goes.
    out: Option<&'a Location>,
    warnings: Vec<String>,
}

impl<'a> Inspector<'a> {
    pub fn new(source: &'a Source, mentions: Mentions, meter: &'a Meter) -> Self {
        Self { source, mentions, meter, out: None, warnings: Vec::new() }
    }

    /// Keeps the files of the graph that is being built out of the source.
    pub fn for_graph(self, out: Option<&'a Location>) -> Self {
        Self { out, ..self }
    }

    fn mistake(&self, message: String, help: impl Into<String>) -> Fault {
        Fault::Mapping(self.source.span().mistake(message, help))
    }

    fn note(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn note_titles(&mut self, file: &Found, lines: u64) {
        let remedy =
            format!("give the source skip_rows=\"{lines}\" to confirm that, or another number");
        self.note(format!(
            "the header of {} is taken from line {}, and what is above it for a title; {remedy}",
            file.name,
            lines + 1
        ));
    }

    /// Those of the files that hold something.
    fn each(&mut self, files: Vec<(Found, Format)>) -> Result<Vec<(Found, Inspected)>, Fault> {
        let (mut all, mut shape, is_xml) =
            (Vec::new(), Shape::default(), files[0].1 == Format::Xml);
        let named = |format| (Vec::new(), Layout::Records { format, names: Vec::new() });
        for (file, format) in files {
            self.meter.check()?;
            let inspected = match format {
                Format::Csv | Format::Tsv => delimited::inspect(&file, format, self)?,
                Format::Parquet => Some(parquet::inspect(&file)?),
                Format::Arrow => Some(arrow::inspect(&file)?),
                Format::Json | Format::Jsonl => {
                    records::json::inspect(&file, format, self, &mut shape)?.map(named)
                }
                Format::Xml => records::xml::inspect(&file, self, &mut shape)?.map(named),
                Format::Excel => records::excel::inspect(&file, self)?,
                Format::Text => Some(records::patterns::inspect(&file, self)?),
                Format::NTriples | Format::NQuads | Format::Turtle | Format::RdfXml => {
                    Some(rdf::inspect(&file, format, self)?)
                }
            };
            all.extend(inspected.map(|inspected| (file, inspected)));
        }
        // Records that name their values have the columns of all the files.
        let shared = shape.columns(is_xml);
        if shared.len() > frame::MAX_COLUMNS {
            let message =
                format!("the records have more names than the limit of {}", frame::MAX_COLUMNS);
            return Err(
                self.mistake(message, "give one object for each row, with a name for each column")
            );
        }
        for (_, (columns, layout)) in all.iter_mut().filter(|_| !shared.is_empty()) {
            if let Layout::Records { names, .. } = layout {
                (*names, *columns) =
                    (shared.iter().map(|column| column.0.clone()).collect(), shared.clone());
            }
        }
        Ok(all)
    }
}

/// Lists the files at `path`, which starts at `folder`, and finds their columns.
pub(crate) fn inspect(
    mut inspector: Inspector<'_>,
    folder: &Path,
    path: &Path,
) -> Result<SourceFiles, Fault> {
    let (shown, (found, is_folder)) =
        (path.to_string_lossy(), list(inspector.source, folder, path)?);
    let found = without_graphs(found, is_folder, &shown, &mut inspector)?;
    let chosen = formats::choose(
        identify(found, is_folder, &inspector)?,
        is_folder,
        &shown,
        &mut inspector,
    )?;
    let untyped = !matches!(chosen[0].1, Format::Parquet | Format::Arrow);
    let inspected = inspector.each(chosen)?;
    check_members(&inspected, &inspector)?;
    let (mut fields, mut files): (Vec<Field>, Vec<Arc<SourceFile>>) = Default::default();
    for (found, (mut own, layout)) in inspected {
        let mut constants = partitions(&found, &shown);
        constants.retain(|constant| own.iter().all(|column| column.0 != constant.0));
        own.extend(constants.iter().map(|constant| (constant.0.clone(), DataType::Utf8)));
        let mut columns =
            match_columns(&names::distinct(own.iter().map(|column| column.0.clone())), &mut fields);
        for (&column, (_, data_type)) in columns.iter().zip(&own) {
            let field = &mut fields[column];
            let Some(wider) = types::widen(field.data_type(), data_type) else {
                let (here, before) = (types::name(data_type), types::name(field.data_type()));
                let message = format!(
                    "column `{}` is {here} in {} and {before} in earlier files",
                    field.name(),
                    found.name
                );
                return Err(
                    inspector.mistake(message, "no type holds both; read the files as two sources")
                );
            };
            field.set_data_type(wider);
        }
        let in_folders = columns.split_off(own.len() - constants.len());
        let constants =
            in_folders.into_iter().zip(constants.into_iter().map(|constant| constant.1)).collect();
        files.push(Arc::new(SourceFile { found, columns, constants, layout }));
    }
    if files.is_empty() {
        return Err(inspector.mistake(
            format!("{shown} holds no header and no rows"),
            "check the file, and any `skip_rows` or `record`",
        ));
    }
    let schema = FileSchema { schema: Arc::new(Schema::new(fields)), untyped };
    Ok(SourceFiles { files, schema, warnings: inspector.warnings })
}

/// An archive often holds several tables. They are one source only if they have the same columns.
fn check_members(files: &[(Found, Inspected)], inspector: &Inspector<'_>) -> Result<(), Fault> {
    let columns = |file: &(Found, Inspected)| {
        file.1.0.iter().map(|column| names::loosely(&column.0)).collect::<HashSet<_>>()
    };
    for archive in files
        .chunk_by(|a, b| a.0.location == b.0.location)
        .filter(|_| inspector.source.member.is_none())
    {
        if archive.iter().any(|member| columns(member) != columns(&archive[0])) {
            let name = |member: &(Found, Inspected)| {
                if let Packing::Member(_, name) = &member.0.packing {
                    name.clone()
                } else {
                    String::new()
                }
            };
            let all = table2graph_mappings::listing(&archive.iter().map(name).collect::<Vec<_>>());
            let help =
                format!("give the source member=\"…\", a name or a glob, to choose from {all}");
            return Err(inspector.mistake("the archive holds several tables".into(), help));
        }
    }
    Ok(())
}

/// A header's names without the spaces around them, unless that makes two the same.
fn header_names(names: Vec<String>) -> Vec<String> {
    let is_needed =
        |name: &String| names.iter().any(|other| other != name && other.trim() == name.trim());
    names
        .iter()
        .map(|name| {
            if name.trim() != name && !is_needed(name) { name.trim() } else { name }.to_owned()
        })
        .collect()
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
        let loose =
            || names::find(fields[..earlier].iter().map(|field| field.name().as_str()), name).ok();
        let column = exact
            .or_else(|| loose().filter(|column| !taken.contains(column)))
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
    /// Adds a Parquet file that this process wrote, which has these of the source's columns.
    pub fn add_written(&mut self, file: WrittenFile, columns: &[usize]) -> Result<()> {
        let found = Found::plain(file.stored.location, file.stored.bytes);
        let layout = parquet::inspect(&found)?.1;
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
        self.schema.untyped || self.files.iter().all(|file| !file.columns.contains(&column))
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
            let (first, name) = (&lacking.next()?.name, self.schema.schema.field(column).name());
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
