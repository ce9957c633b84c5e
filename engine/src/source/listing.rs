//! A source's path in; its files, in name order, out.

use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use table2graph_mappings::{Format, Source, did_you_mean, listing};

use super::Fault;
use crate::Error;
use crate::storage::Location;

pub(super) struct Listing {
    /// Never empty, and all Parquet or all text.
    pub files: Vec<Listed>,
    pub warnings: Vec<String>,
}

pub(super) struct Listed {
    pub location: Location,
    pub name: String,
    pub bytes: u64,
    pub format: Format,
}

pub(super) fn list(source: &Source, folder: &Path, path: &Path) -> Result<Listing, Fault> {
    let mistake =
        |message: String, help: String| Fault::Mapping(source.span().mistake(message, help));
    let (full, shown) = (folder.join(path), path.display());
    let is_folder = full.is_dir();
    let mut found = Vec::new();
    if full.exists() {
        walk(&full, &mut found).map_err(Error::io("list", full.display()))?;
    } else if path.to_string_lossy().contains(['*', '?', '[']) {
        let pattern = Path::new(&Pattern::escape(&folder.to_string_lossy())).join(path);
        let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
        let matches = glob::glob_with(&pattern.to_string_lossy(), options).map_err(|error| {
            mistake(
                format!("`{shown}` is not a valid glob: {}", error.msg),
                "use `*`, `?`, `[a-z]` and `**/`".into(),
            )
        })?;
        for matched in matches {
            matched
                .map_err(io::Error::from)
                .and_then(|matched| walk(&matched, &mut found))
                .map_err(Error::io("list", &shown))?;
        }
    } else {
        let siblings = full
            .parent()
            .and_then(|parent| Path::new(".").join(parent).read_dir().ok())
            .into_iter()
            .flatten();
        let mut siblings: Vec<_> = siblings
            .flatten()
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .collect();
        siblings.sort();
        let wanted = full.file_name().unwrap_or_default().to_string_lossy();
        let help = did_you_mean(
            &wanted,
            siblings,
            "correct the path, or give --source NAME=PATH; beside it are",
        );
        return Err(mistake(format!("there is no file {}", full.display()), help));
    }
    found.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    found.dedup();

    let (mut files, mut skipped) = (Vec::new(), Vec::new());
    for file in found {
        let name = file
            .strip_prefix(folder)
            .ok()
            .filter(|_| path.is_relative())
            .unwrap_or(&file)
            .display()
            .to_string();
        let metadata = file.metadata().map_err(Error::io("read", &name))?;
        let by_options = (source.text.delimiter.is_some() && !is_folder).then_some(Format::Csv);
        match source.format.or_else(|| format_of(&name)).or(by_options) {
            _ if !metadata.is_file() => {
                return Err(mistake(
                    format!("{name} is a pipe or a device"),
                    "save it to a file, which can be read in parallel".into(),
                ));
            }
            Some(format) => files.push(Listed {
                location: Location::new(&file)?,
                name,
                bytes: metadata.len(),
                format,
            }),
            None if is_folder => skipped.push(name),
            None => {
                let help = "add format=\"csv\", format=\"tsv\" or format=\"parquet\"";
                return Err(mistake(
                    format!("the name of {name} does not tell its format"),
                    help.into(),
                ));
            }
        }
    }
    let is_parquet = |file: &Listed| file.format == Format::Parquet;
    if files.is_empty() {
        let help =
            "check the path; give `format` for files that do not end in .csv, .tsv or .parquet";
        return Err(mistake(format!("no data file matches {}", full.display()), help.into()));
    } else if files.iter().any(is_parquet) && !files.iter().all(is_parquet) {
        return Err(mistake(
            format!("{shown} holds both Parquet and text files"),
            "choose one kind with a glob, such as *.csv".into(),
        ));
    }
    let skipped = (!skipped.is_empty()).then(|| {
        format!(
            "source `{}` leaves out files of no known format: {}",
            source.name,
            listing(&skipped)
        )
    });
    Ok(Listing { files, warnings: skipped.into_iter().collect() })
}

fn format_of(name: &str) -> Option<Format> {
    match name.rsplit_once('.')?.1.to_lowercase().as_str() {
        "csv" => Some(Format::Csv),
        "tsv" | "tab" => Some(Format::Tsv),
        "parquet" | "parq" | "pq" => Some(Format::Parquet),
        _ => None,
    }
}

/// Adds a file, or the files under a folder but for hidden ones and markers such as `_SUCCESS`.
fn walk(path: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    if !path.metadata()?.is_dir() {
        found.push(path.to_owned());
        return Ok(());
    }
    for entry in path.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !(name.starts_with('.') || name.starts_with('_') && format_of(&name).is_none()) {
            walk(&entry.path(), found)?;
        }
    }
    Ok(())
}
