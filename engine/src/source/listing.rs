//! A source's path in; its files, in name order, out.

use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;
use table2graph_mappings::{Source, did_you_mean};

use super::changes::{version_in_store, version_on_disk};
use super::detect::is_passed_over;
use crate::common::failure::Failure;
use crate::common::storage::{Location, Object, refuse_connection_string, split_url};
use crate::source::input::inspector::InspectError;
use crate::source::input::stream::ListedFile;

const GLOB_CHARACTERS: [char; 3] = ['*', '?', '['];
const MATCHING: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// The files at a path, and whether it is a folder.
type Search = Result<(Vec<ListedFile>, bool), InspectError>;

fn diagnostic(source: &Source, message: String, help: impl Into<String>) -> InspectError {
    InspectError::Mapping(source.span().diagnostic(message, help))
}

pub(crate) fn list(source: &Source, folder: &Path, path: &Path) -> Search {
    let (mut found, is_folder) = match split_url(&path.to_string_lossy()) {
        Some(_) => in_store(source, Location::new(path)?)?,
        None => {
            if !folder.join(path).exists() {
                refuse_connection_string(path)?;
            }
            on_disk(source, folder, path)?
        }
    };
    found.sort_by(|a, b| a.name.cmp(&b.name));
    found.dedup_by(|a, b| a.name == b.name);
    Ok((found, is_folder))
}

fn bad_glob(source: &Source, error: glob::PatternError) -> InspectError {
    diagnostic(
        source,
        format!("the path is not a valid glob: {}", error.msg),
        "use `*`, `?`, `[a-z]` and `**/`",
    )
}

fn on_disk(source: &Source, folder: &Path, path: &Path) -> Search {
    let full = folder.join(path);
    let mut paths = Vec::new();
    if full.exists() {
        walk(&full, &mut paths).map_err(Failure::io("list", full.display()))?;
    } else if path.to_string_lossy().contains(GLOB_CHARACTERS) {
        let pattern = Path::new(&Pattern::escape(&folder.to_string_lossy())).join(path);
        for matched in glob::glob_with(&pattern.to_string_lossy(), MATCHING)
            .map_err(|error| bad_glob(source, error))?
        {
            matched
                .map_err(io::Error::from)
                .and_then(|matched| walk(&matched, &mut paths))
                .map_err(Failure::io("list", path.display()))?;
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
        let other_path = if source.origin.is_some() { ", or give --source NAME=PATH" } else { "" };
        let help = did_you_mean(
            &wanted,
            siblings,
            &format!("correct the path{other_path}; beside it are"),
        );
        return Err(diagnostic(source, format!("there is no file {}", full.display()), help));
    }
    let found = |file: PathBuf| {
        let name = file
            .strip_prefix(folder)
            .ok()
            .filter(|_| path.is_relative())
            .unwrap_or(&file)
            .display()
            .to_string();
        match file.metadata().map_err(Failure::io("read", &name))? {
            metadata if metadata.is_file() => Ok(ListedFile {
                name,
                version: Some(version_on_disk(&metadata)),
                ..ListedFile::plain(Location::new(&file)?, metadata.len())
            }),
            _ => Err(diagnostic(
                source,
                format!("{name} is a pipe or a device"),
                "save it to a file, which can be read in parallel",
            )),
        }
    };
    Ok((paths.into_iter().map(found).collect::<Result<_, _>>()?, full.is_dir()))
}

fn walk(path: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    if !path.metadata()?.is_dir() {
        found.push(path.to_owned());
        return Ok(());
    }
    for entry in path.read_dir()? {
        let entry = entry?;
        if !is_passed_over(&entry.file_name().to_string_lossy()) {
            walk(&entry.path(), found)?;
        }
    }
    Ok(())
}

fn in_store(source: &Source, url: Location) -> Search {
    let found = |location: Location, object: ObjectMeta| ListedFile {
        version: Some(version_in_store(&object)),
        ..ListedFile::plain(location, object.size)
    };
    let text = url.as_str();
    let on_the_web = url.as_str().starts_with("http");
    let glob_start = text
        .find(GLOB_CHARACTERS)
        .filter(|_| !on_the_web)
        .and_then(|character| text[..character].rfind('/'));
    if glob_start.is_none() && text.matches('/').count() > 2 {
        match Object::at(&url).and_then(|object| object.head()) {
            Ok(object) => return Ok((vec![found(url, object)], false)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(Failure::io("read", &url)(error).into()),
        }
    }
    if on_the_web {
        return Err(diagnostic(
            source,
            format!("there is no file {url}"),
            "check the address; it must be of one file",
        ));
    }
    let (prefix, pattern) =
        glob_start.map_or((text, None), |at| (&text[..at], Some(Pattern::new(&text[at + 1..]))));
    let prefix = Location::from(prefix.to_owned());
    let pattern = pattern.transpose().map_err(|error| bad_glob(source, error))?;
    // As on a disk, a glob may match a folder, which then counts with what is in it.
    let chosen = |key: &str| {
        let ends = key.match_indices('/').map(|(at, _)| at).chain([key.len()]);
        let matched = pattern.as_ref().map_or(Some(0), |pattern| {
            ends.into_iter().find(|&end| pattern.matches_with(&key[..end], MATCHING))
        });
        matched.is_some_and(|end| !key[end..].split('/').any(is_passed_over))
    };
    let objects = Object::at(&prefix)
        .and_then(|prefix| prefix.list())
        .map_err(Failure::io("list", &prefix))?;
    Ok((
        objects
            .into_iter()
            .filter(|(key, _)| chosen(key))
            .map(|(key, object)| found(prefix.join(&key), object))
            .collect(),
        pattern.is_none(),
    ))
}
