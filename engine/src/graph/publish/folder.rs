//! Publishing on a file system: a lock keeps other builds out, and files move by rename.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::{Target, draft_name, leftovers, may_write};
use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::{FOLDERS, MANIFEST_NAME};
use crate::common::storage::Location;

pub(super) struct Folder {
    graph: Location,
    path: PathBuf,
    draft: PathBuf,
    replaces_graph: bool,
    /// The folders that this build made, innermost first.
    made: Vec<PathBuf>,
    /// The system releases the lock when the process ends, however it ends.
    _lock: File,
}

impl Folder {
    pub fn begin(graph: &Location, path: &Path, id: &str, overwrite: bool) -> Result<Self> {
        if path.exists() && !path.is_dir() {
            return Err(
                Failure::usage(format!("{graph} is a file")).help("give a folder for the graph")
            );
        }
        let made =
            path.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
        let lock = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(Failure::io("make", graph))?;
        // Some network file systems have no locks. There, builds must not overlap.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Failure::io("write", graph)(io::Error::new(
                io::ErrorKind::WouldBlock,
                "another build is writing it",
            )));
        }
        let paths = contents(path).map_err(Failure::io("list", graph))?.files;
        let replaces_graph = may_write(graph, overwrite, paths.iter().map(String::as_str))?;
        let folder = Self {
            graph: graph.clone(),
            path: path.to_owned(),
            draft: path.join(draft_name(id)),
            replaces_graph,
            made,
            _lock: lock,
        };
        folder.clean()?;
        fs::create_dir(&folder.draft).map_err(Failure::io("write in", graph))?;
        Ok(folder)
    }

    fn clean(&self) -> Result<()> {
        let Contents { files, folders } =
            contents(&self.path).map_err(Failure::io("list", &self.graph))?;
        for path in leftovers(&self.graph, files)?.into_iter().map(|path| self.path.join(path)) {
            // A cluster's task may still add a file, but not once the folder is gone.
            let remove =
                || if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
            remove()
                .or_else(|_| remove())
                .or_else(|_| remove())
                .map_err(Failure::io("remove", path.display()))?;
        }
        remove_if_empty(folders.iter().rev());
        Ok(())
    }
}

impl Target for Folder {
    fn commit(&mut self, files: Vec<(Location, String)>, manifest: String) -> Result<()> {
        let written = self.draft.join(MANIFEST_NAME);
        let mut touched = BTreeSet::from([written.clone()]);
        for (file, path) in &files {
            let target = self.path.join(path);
            let made = target.parent().map_or(Ok(()), fs::create_dir_all);
            made.and_then(|()| fs::rename(file.as_str(), &target))
                .map_err(Failure::io("write", target.display()))?;
            touched.extend(Path::new(path).ancestors().map(|part| self.path.join(part)));
        }
        // The previous graph is about to be removed, so this one must first be safe from a power cut.
        let sync = |path: &PathBuf| {
            if self.replaces_graph { File::open(path)?.sync_all() } else { Ok(()) }
        };
        fs::write(&written, manifest)
            .and_then(|()| touched.iter().try_for_each(sync))
            .and_then(|()| fs::rename(&written, self.path.join(MANIFEST_NAME)))
            .and_then(|()| sync(&self.path))
            .map_err(Failure::io("write", self.graph.join(MANIFEST_NAME)))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if let Err(error) = self.clean() {
            tracing::warn!("{error}");
        }
        remove_if_empty(self.made.iter());
    }
}

fn remove_if_empty<'a>(folders: impl Iterator<Item = &'a PathBuf>) {
    folders.for_each(|folder| drop(fs::remove_dir(folder)));
}

#[derive(Default)]
struct Contents {
    /// From the graph's folder. A folder that is not for a graph's files counts as one file.
    files: Vec<String>,
    /// Each before those in it.
    folders: Vec<PathBuf>,
}

/// Links are never followed.
fn contents(graph: &Path) -> io::Result<Contents> {
    let mut contents = Contents::default();
    let mut unlisted = vec![String::new()];
    while let Some(folder) = unlisted.pop() {
        for entry in graph.join(&folder).read_dir()? {
            let entry = entry?;
            let path = format!("{folder}{}", entry.file_name().to_string_lossy());
            if entry.file_type()?.is_dir()
                && (!folder.is_empty() || FOLDERS.contains(&path.as_str()))
            {
                contents.folders.push(entry.path());
                unlisted.push(path + "/");
            } else {
                contents.files.push(path);
            }
        }
    }
    Ok(contents)
}
