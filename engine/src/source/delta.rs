//! A Delta Lake table in; the files of its latest version, their deleted rows and its columns out.
//!
//! The Delta project's kernel replays the log. The files are then read like any other Parquet.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use delta_kernel::Snapshot;
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::scan::state::ScanFile;
use delta_kernel_default_engine::DefaultEngine;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use percent_encoding::percent_decode_str;
use table2graph_mappings::Format;
use table2graph_planner::{FileSchema, types};
use url::Url;

use crate::common::failure::{Failure, Result};
use crate::common::secrets::without_secrets;
use crate::common::storage::{Location, Object, split_url};
use crate::source::detect::check_options;
use crate::source::files::{Layout, NO_COLUMN, SourceFile, SourceFiles};
use crate::source::formats::parquet;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::nested::field_names;
use crate::source::input::stream::ListedFile;

/// What the log says of the latest version.
struct Version {
    /// The columns as users know them, and as the files name them.
    logical: Schema,
    physical: Schema,
    /// Each with the positions of its deleted rows.
    files: Vec<(ScanFile, Vec<u64>)>,
}

/// `chosen` has the files that the source's path matches, unless it is the whole table.
pub(super) fn inspect(
    root: &Location,
    chosen: Option<HashSet<&Location>>,
    inspector: &Inspector<'_>,
) -> Result<SourceFiles, InspectError> {
    check_options(Format::Parquet, inspector)?;
    let unreadable = |cause: String| {
        let help = "check that its log is whole; if it uses a feature that is not read, export it to plain Parquet";
        Failure::data(format!("cannot read the Delta table {root}: {}", without_secrets(&cause)))
            .help(help)
    };
    let url = url_of(root).ok_or_else(|| unreadable("its path is not a URL".into()))?;
    let store: Arc<dyn ObjectStore> = match root.path() {
        Some(_) => Arc::new(LocalFileSystem::new()),
        None => Object::at(root).map_err(Failure::io("read", root))?.store,
    };
    let version = latest(&url, store).map_err(|error| unreadable(error.to_string()))?;
    let chosen: Option<HashSet<Location>> =
        chosen.map(|all| all.into_iter().map(Location::real).collect());
    let mut files = Vec::new();
    for (entry, deleted) in &version.files {
        inspector.reporter.check()?;
        let location = location_of(&url, &entry.path)
            .ok_or_else(|| unreadable("its log names a file in another kind of storage".into()))?;
        if chosen.as_ref().is_none_or(|chosen| chosen.contains(&location.real())) {
            let file = ListedFile::plain(location, entry.size as u64);
            files.push(Arc::new(version.source_file(file, entry, deleted)?));
        }
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    let field =
        |field: &Arc<Field>| Field::new(field.name(), types::plain(field.data_type()), true);
    let schema =
        Arc::new(Schema::new(version.logical.fields().iter().map(field).collect::<Vec<_>>()));
    Ok(SourceFiles::new(files, FileSchema { schema, untyped: false }))
}

fn latest(root: &Url, store: Arc<dyn ObjectStore>) -> Result<Version, Box<dyn std::error::Error>> {
    let engine = DefaultEngine::builder(store).build();
    let scan = Snapshot::builder_for(root).build(&engine)?.scan_builder().build()?;
    let mut entries = Vec::new();
    for batch in scan.scan_metadata(&engine)? {
        entries = batch?.visit_scan_files(entries, |entries, file| entries.push(file))?;
    }
    let mut files = Vec::new();
    for entry in entries {
        let deleted = entry.dv_info.get_row_indexes(&engine, root)?.unwrap_or_default();
        files.push((entry, deleted));
    }
    let logical: Schema = scan.logical_schema().as_ref().try_into_arrow()?;
    let is_mapped = scan
        .snapshot()
        .table_properties()
        .column_mapping_mode
        .is_some_and(|mode| mode != delta_kernel::table_features::ColumnMappingMode::None);
    let physical = logical
        .fields()
        .iter()
        .map(|field| if is_mapped { physical(field) } else { Field::clone(field) });
    Ok(Version { physical: Schema::new(physical.collect::<Vec<_>>()), logical, files })
}

/// A field under the names that the files have for it and for those in it.
fn physical(field: &Field) -> Field {
    let name = field.metadata().get("delta.columnMapping.physicalName").unwrap_or(field.name());
    let data_type = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| physical(field)).collect())
        }
        DataType::List(item) => DataType::List(Arc::new(physical(item))),
        DataType::Map(entry, is_sorted) => DataType::Map(Arc::new(physical(entry)), *is_sorted),
        other => other.clone(),
    };
    Field::new(name, data_type, field.is_nullable())
}

impl Version {
    fn source_file(
        &self,
        found: ListedFile,
        entry: &ScanFile,
        deleted: &[u64],
    ) -> Result<SourceFile> {
        let (own, mut layout) = parquet::inspect(&found)?;
        layout.delete(deleted);
        // A file may hold columns that have been dropped since, or the values of its partition.
        let column = |name: &String| {
            self.physical.index_of(name).ok().filter(|_| !entry.partition_values.contains_key(name))
        };
        let columns: Vec<usize> =
            own.iter().map(|own| column(&own.0).unwrap_or(NO_COLUMN)).collect();
        if columns.iter().all(|&column| column == NO_COLUMN) {
            let help = "export the table to plain Parquet, and give that";
            return Err(
                Failure::data(format!("{} has none of its table's columns", found.name)).help(help)
            );
        }
        let stored_names = |&column: &usize| {
            self.physical
                .fields()
                .get(column)
                .map_or(Vec::new(), |field| field_names(field.data_type()))
        };
        layout.field_names = columns.iter().map(stored_names).collect();
        let constant = |(name, value): (&String, &String)| {
            Some((
                self.physical.index_of(name).ok()?,
                Some(value.clone()).filter(|value| !value.is_empty()),
            ))
        };
        let mut constants: Vec<_> = entry.partition_values.iter().filter_map(constant).collect();
        // The log, not the file, says what columns there are, so one that the file lacks is simply null.
        let lacking = (0..self.physical.fields().len()).filter(|column| {
            !columns.contains(column) && constants.iter().all(|own| own.0 != *column)
        });
        constants.extend(lacking.map(|column| (column, None)).collect::<Vec<_>>());
        Ok(SourceFile { found, columns, constants, layout: Layout::Parquet(layout) })
    }
}

fn url_of(root: &Location) -> Option<Url> {
    let Some((scheme, rest)) = split_url(root.as_str()) else {
        return Url::from_directory_path(root.real().path()?).ok();
    };
    let mut names = rest.split('/');
    let mut url = Url::parse(&format!("{scheme}://{}/", names.next()?)).ok()?;
    url.path_segments_mut().ok()?.pop_if_empty().extend(names).push("");
    Some(url)
}

/// `None` if the file lies in another kind of storage than its table.
fn location_of(root: &Url, path: &str) -> Option<Location> {
    let url = root.join(path).ok()?;
    let decoded = percent_decode_str(url.path()).decode_utf8().ok()?;
    match (root.scheme(), url.scheme()) {
        ("file", "file") => Some(Location::from(decoded.into_owned())),
        (own, other) if own == other || own == "s3" && other == "s3a" => {
            Some(Location::from(format!("{own}://{}{decoded}", url.host_str()?)))
        }
        _ => None,
    }
}
