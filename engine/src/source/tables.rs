//! Table formats: folders in which a log says which Parquet files, and which of their rows, are the table.
//!
//! Read as plain files, they would bring back deleted rows and old values.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use crate::common::storage::Location;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::ListedFile;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
    Paimon,
}

/// The folder in a table that holds its log.
const LOG_FOLDERS: [(&str, TableFormat); 4] = [
    ("_delta_log", TableFormat::Delta),
    ("metadata", TableFormat::Iceberg),
    (".hoodie", TableFormat::Hudi),
    ("snapshot", TableFormat::Paimon),
];

impl TableFormat {
    /// Whether a name in its log's folder shows that the folder is one.
    fn is_shown_by(self, name: &str) -> bool {
        match self {
            Self::Delta => name.starts_with(|first: char| first.is_ascii_digit()),
            // As in `v3.metadata.json` and `00003-UUID.metadata.json`.
            Self::Iceberg => {
                let version = match name.strip_prefix('v') {
                    Some(rest) => rest.split_once('.').map(|parts| parts.0),
                    None => name.split_once('-').map(|parts| parts.0).filter(|own| own.len() >= 5),
                };
                name.contains(".metadata.json")
                    && version.is_some_and(|own| own.parse::<u64>().is_ok())
            }
            Self::Hudi => name == "hoodie.properties",
            Self::Paimon => {
                name.strip_prefix("snapshot-").is_some_and(|id| id.parse::<u64>().is_ok())
            }
        }
    }
}

impl fmt::Display for TableFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Delta => "a Delta Lake table",
            Self::Iceberg => "an Iceberg table",
            Self::Hudi => "a Hudi table",
            Self::Paimon => "a Paimon table",
        })
    }
}

/// The tables that some files lie in, by their folders.
pub(crate) type TableFolders = BTreeMap<Location, TableFormat>;

/// Those at a folder on disk or above it, and above any of the files.
pub(super) fn on_disk(folder: &Location, files: &[ListedFile]) -> TableFolders {
    let parents: BTreeSet<&Path> =
        files.iter().filter_map(|file| file.location.path()?.parent()).collect();
    let folders = parents.into_iter().chain(folder.path()).flat_map(Path::ancestors);
    let format = |folder: &Path| {
        LOG_FOLDERS.into_iter().find_map(|(log, format)| {
            let mut entries = folder.join(log).read_dir().ok()?.flatten();
            let is_log =
                entries.any(|entry| format.is_shown_by(&entry.file_name().to_string_lossy()));
            is_log.then(|| (Location::from(folder.to_string_lossy().into_owned()), format))
        })
    };
    // What lies above `a/..` is not above `a/../b`.
    let is_above = |folder: &&Path| {
        files.is_empty()
            || files.iter().any(|file| {
                let rest = file.location.path().and_then(|path| path.strip_prefix(folder).ok());
                rest.is_some_and(|rest| !rest.iter().any(|name| name == ".."))
            })
    };
    let found = BTreeSet::from_iter(folders).into_iter().filter_map(format);
    found.filter(|table| table.0.path().as_ref().is_some_and(is_above)).collect()
}

/// Those that the keys under a prefix show.
pub(super) fn in_store<'a>(prefix: &Location, keys: impl Iterator<Item = &'a str>) -> TableFolders {
    let table = |key: &str| {
        let (folders, name) = key.rsplit_once('/')?;
        let (root, log) = folders.rsplit_once('/').unwrap_or(("", folders));
        let (_, format) =
            LOG_FOLDERS.into_iter().find(|own| own.0 == log && own.1.is_shown_by(name))?;
        Some((if root.is_empty() { prefix.clone() } else { prefix.join(root) }, format))
    };
    keys.filter_map(table).collect()
}

pub(crate) fn holds(folder: &Location, file: &Location) -> bool {
    file.as_str()
        .strip_prefix(folder.as_str().trim_end_matches('/'))
        .is_some_and(|rest| rest.starts_with('/'))
}

/// The Delta table that all of a source's files lie in, if they lie in any table.
pub(super) fn delta_table<'a>(
    tables: &'a TableFolders,
    files: &[ListedFile],
    inspector: &Inspector<'_>,
) -> Result<Option<&'a Location>, InspectError> {
    let is_read =
        |root: &Location| files.is_empty() || files.iter().any(|file| holds(root, &file.location));
    let Some((root, format)) = tables.iter().rfind(|table| is_read(table.0)) else {
        return Ok(None);
    };
    if *format != TableFormat::Delta {
        let message = format!("{root} is {format}, which cannot be read");
        let help = "its files may hold deleted rows and old values; export the table to plain Parquet or Delta Lake, and give that";
        return Err(inspector.diagnostic(message, help));
    } else if !files.iter().all(|file| holds(root, &file.location)) {
        let message = format!("{root} is {format}, and the path also matches files outside it");
        return Err(inspector.diagnostic(message, "give the table a source of its own"));
    }
    Ok(Some(root))
}
