//! A source's path in; its files, in name order, out.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;
use table2graph_mappings::{Source, did_you_mean};

use super::changes::version_in_store;
use super::detect::is_passed_over;
use super::tables::{self, TableFolders};
use crate::common::failure::Failure;
use crate::common::storage::{
    Download, Location, Object, UNREADABLE_MARK, from_file_url, is_web_address,
    refuse_connection_string, split_url, version_on_disk,
};
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::ListedFile;

const GLOB_CHARACTERS: [char; 3] = ['*', '?', '['];
const MATCHING: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// What is at a path.
pub(crate) struct Listing {
    pub files: Vec<ListedFile>,
    pub is_folder: bool,
    /// The path itself.
    pub root: Location,
    /// The table formats that the files lie in. A file that is named by itself is only a file.
    pub tables: TableFolders,
}

type Search = Result<Listing, InspectError>;

impl Listing {
    fn of_one(file: ListedFile) -> Self {
        Self {
            root: file.location.clone(),
            files: vec![file],
            is_folder: false,
            tables: TableFolders::new(),
        }
    }
}

fn diagnostic(source: &Source, message: String, help: impl Into<String>) -> InspectError {
    InspectError::Mapping(source.span().diagnostic(message, help))
}

pub(crate) fn list(inspector: &Inspector<'_>, folder: &Path, path: &Path) -> Search {
    let source = inspector.source;
    let path = &from_file_url(path)?;
    let text = path.to_string_lossy();
    let mut listing = match split_url(&text) {
        Some(_) if is_web_address(&text) => on_the_web(inspector, &text)?,
        Some(_) => in_store(source, Location::new(path)?)?,
        None => {
            if !folder.join(path).exists() {
                refuse_connection_string(path)?;
            }
            on_disk(source, folder, path)?
        }
    };
    listing.files.sort_by(|a, b| a.name.cmp(&b.name));
    listing.files.dedup_by(|a, b| a.name == b.name);
    Ok(listing)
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
    let files: Vec<_> = paths.into_iter().map(found).collect::<Result<_, _>>()?;
    let root = Location::new(&full.components().collect::<PathBuf>())?;
    let tables = if full.is_file() { TableFolders::new() } else { tables::on_disk(&root, &files) };
    Ok(Listing { files, is_folder: full.is_dir(), root, tables })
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

fn stored(location: Location, object: &ObjectMeta) -> ListedFile {
    ListedFile {
        version: Some(version_in_store(object)),
        ..ListedFile::plain(location, object.size)
    }
}

/// A file is read in place if its server gives any range of it. Any other is downloaded.
fn on_the_web(inspector: &Inspector<'_>, address: &str) -> Search {
    let (plain, query) =
        address.split_once('?').map_or((address, None), |(plain, query)| (plain, Some(query)));
    let url = Location::new(Path::new(plain))?;
    let in_place = || {
        let object =
            Object::at(&url).ok().filter(|_| query.is_none() && !Download::exists(address))?;
        let found = object.head().ok().filter(|found| found.size > 1)?;
        object.fetch(1..2, None).wait().is_ok().then(|| stored(url.clone(), &found))
    };
    if let Some(file) = in_place() {
        return Ok(Listing::of_one(file));
    }
    let folder = inspector.spill_folder.map_or_else(std::env::temp_dir, Path::to_owned);
    let Some(download) = Download::of(address, &folder, inspector.reporter)? else {
        let help = "check the address; it must be of one file";
        return Err(diagnostic(inspector.source, format!("there is no file {url}"), help));
    };
    let copy = ListedFile::plain(download.location.clone(), download.bytes);
    Ok(Listing::of_one(ListedFile { name: url.to_string(), download: Some(download), ..copy }))
}

fn in_store(source: &Source, url: Location) -> Search {
    let text = url.as_str();
    let glob_start = text.find(GLOB_CHARACTERS).and_then(|character| text[..character].rfind('/'));
    // An empty object may only mark a folder.
    let mut empty = None;
    if glob_start.is_none() && text.matches('/').count() > 2 {
        match Object::at(&url).and_then(|object| object.head()) {
            Ok(object) if object.size == 0 => empty = Some(stored(url.clone(), &object)),
            Ok(object) => return Ok(Listing::of_one(stored(url, &object))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(Failure::io("read", &url)(error).into()),
        }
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
    let objects = match (Object::at(&prefix).and_then(|prefix| prefix.list()), empty) {
        (Ok(objects), _) if !objects.is_empty() => objects,
        (_, Some(file)) => return Ok(Listing::of_one(file)),
        (listed, None) => listed.map_err(Failure::io("list", &prefix))?,
    };
    let keys = || objects.iter().map(|object| object.0.as_str());
    let folders: HashSet<&str> =
        keys().flat_map(|key| key.match_indices('/').map(|(at, _)| &key[..at])).collect();
    let is_marker = |key: &str| folders.contains(key) || key.ends_with("_$folder$");
    let mut files = Vec::new();
    for (key, object) in objects.iter().filter(|(key, object)| object.size > 0 || !is_marker(key)) {
        let written = key.replace(UNREADABLE_MARK, "");
        if chosen(&written) && written == *key {
            files.push(stored(prefix.join(key), object));
        } else if chosen(&written) && object.size > 0 {
            let message = format!(
                "{} cannot be read, as its key has `//`, `/./`, `/../` or a control character",
                prefix.join(&written)
            );
            return Err(diagnostic(
                source,
                message,
                "rename the object, or leave it out with a glob",
            ));
        }
    }
    let tables = tables::in_store(&prefix, keys());
    Ok(Listing { files, is_folder: pattern.is_none(), root: url.clone(), tables })
}
