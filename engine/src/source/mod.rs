//! File sources. [`inspect`] finds a source's files and their columns; [`SourceFiles::scan`] cuts
//! them into splits that DataFusion reads in parallel.

mod decode;
mod delimited;
mod listing;
mod parquet;
mod scan;
mod text_column;

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};
use table2graph_mappings::{Format, Mistake, Source, TextOptions};
use table2graph_planner::{FileSchema, names, types};

pub(crate) use scan::{FileScan, Split};

use crate::Error;
use crate::storage::Location;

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
    pub location: Location,
    /// The path as the mapping or the caller wrote it.
    pub name: String,
    pub bytes: u64,
    /// For each of the file's columns, the source's column.
    pub columns: Vec<usize>,
    pub layout: Layout,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Layout {
    /// The options are settled: the delimiter is set, and the encoding is `None` for UTF-8.
    Text { options: TextOptions, first_record: u64, first_line: u64 },
    /// Each row group's rows and bytes.
    Parquet { row_groups: Vec<(u64, u64)> },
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

/// Lists the files at `path`, which starts at `folder`, and reads their headers.
pub(crate) fn inspect(source: &Source, folder: &Path, path: &Path) -> Result<SourceFiles, Fault> {
    let mistake =
        |message: String, help: &str| Fault::Mapping(source.span().mistake(message, help));
    let listed = listing::list(source, folder, path)?;
    if let Some(option) =
        source.text_option.as_ref().filter(|_| listed.files[0].1 == Format::Parquet)
    {
        return Err(Fault::Mapping(
            option.span().mistake(format!("`{option}` does not apply to Parquet"), "remove it"),
        ));
    }
    let untyped = listed.files[0].1 != Format::Parquet;
    let (mut fields, mut files): (Vec<Field>, Vec<Arc<SourceFile>>) = Default::default();
    for (listing::Found { location, name, bytes }, format) in listed.files {
        let found = match format {
            Format::Parquet => Some(parquet::inspect(&location, &name)?),
            _ => delimited::inspect(&location, &name, format, &source.text)?,
        };
        let Some((own, layout)) = found else { continue };
        let own_names = names::distinct(own.iter().map(|column| column.0.clone()));
        let columns = match_columns(&own_names, &mut fields);
        for (&column, (_, data_type)) in columns.iter().zip(&own) {
            let field = &mut fields[column];
            let Some(wider) = types::widen(field.data_type(), data_type) else {
                let (here, before) = (types::name(data_type), types::name(field.data_type()));
                let message = format!(
                    "column `{}` is {here} in {name} and {before} in earlier files",
                    field.name()
                );
                return Err(mistake(message, "no type holds both; read the files as two sources"));
            };
            field.set_data_type(wider);
        }
        files.push(Arc::new(SourceFile { location, name, bytes, columns, layout }));
    }
    if files.is_empty() {
        return Err(mistake(
            format!("{} holds no header and no rows", path.display()),
            "check the file, and `skip_rows`",
        ));
    }
    let schema = FileSchema { schema: Arc::new(Schema::new(fields)), untyped };
    Ok(SourceFiles { files, schema, warnings: listed.warnings })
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
    /// A warning for each of `columns` that some file lacks.
    pub fn gaps(&self, source: &str, columns: &[usize]) -> Vec<String> {
        let width = self.schema.schema.fields().len();
        let gap = |&column: &usize| {
            let mut lacking = self
                .files
                .iter()
                .filter(|file| file.columns.len() < width && !file.columns.contains(&column));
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
