//! Notices a source's file that has changed since it was listed.
//!
//! Its splits are read at different moments, perhaps on different machines. If it is the same file
//! after the last of them as before the first, they all read one version.

use std::collections::{BTreeMap, HashMap};
use std::io;

use object_store::ObjectMeta;

use super::files::SourceFiles;
use crate::common::failure::{Failure, Result};
use crate::common::storage::{Location, Object, version_on_disk};
use crate::source::input::stream::ListedFile;

/// With more files than this in one folder of a store, listing them is cheaper than asking for each.
const MAX_REQUESTS: usize = 16;

/// A listing and a request for one object can differ in a tag's quotes and in a time's fraction.
pub(super) fn version_in_store(object: &ObjectMeta) -> String {
    match &object.e_tag {
        Some(tag) => format!("{} {}", object.size, tag.trim_matches('"')),
        None => format!("{} {}", object.size, object.last_modified.timestamp()),
    }
}

impl SourceFiles {
    pub fn check_unchanged(&self) -> Result<()> {
        let mut by_folder: BTreeMap<&str, Vec<&ListedFile>> = BTreeMap::new();
        for members in self.files.chunk_by(|a, b| a.location == b.location) {
            let file: &ListedFile = &members[0];
            let folder = file.location.as_str().rsplit_once('/').map_or("", |parts| parts.0);
            by_folder.entry(folder).or_default().extend(file.version.is_some().then_some(file));
        }
        for (folder, files) in by_folder {
            let folder = Location::from(folder.to_owned());
            let mut listed = None;
            if files.len() > MAX_REQUESTS && files[0].location.path().is_none() {
                listed = Some(versions_in(&folder).map_err(Failure::io("list", &folder))?);
            }
            for file in files {
                let now = match &listed {
                    Some(listed) => listed.get(file.location.as_str()).cloned(),
                    None => version(&file.location).map_err(file.failed())?,
                };
                if now != file.version {
                    return Err(file.changed());
                }
            }
        }
        Ok(())
    }
}

/// `None` if it has gone.
fn version(file: &Location) -> io::Result<Option<String>> {
    let found = match file.path() {
        Some(path) => path.metadata().map(|file| version_on_disk(&file)),
        None => Object::at(file)?.head().map(|object| version_in_store(&object)),
    };
    match found {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn versions_in(folder: &Location) -> io::Result<HashMap<String, String>> {
    let objects = Object::at(folder)?.list()?.into_iter();
    Ok(objects
        .map(|(key, object)| (folder.join(&key).to_string(), version_in_store(&object)))
        .collect())
}
