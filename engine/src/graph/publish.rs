//! Turns written files into a graph, all at once.
//!
//! A build writes into a hidden folder inside the graph's. Publishing moves the files into place
//! under names that no other build has, and then replaces the manifest, which is the one step that
//! changes what readers see. Whatever else a build leaves, however it ends, is recognised by its
//! name and removed by the next.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::manifest::{FILE_NAME, FileEntry, Manifest};
use crate::exec::WrittenFile;
use crate::storage::{Location, unique_id};
use crate::{Error, Graph, Result};

const DRAFT_PREFIX: &str = ".building-";
const FOLDERS: [&str; 3] = ["nodes", "edges", "rejects"];
const MAX_FOLDER_BYTES: usize = 60;

/// A graph whose files are written but which no reader can see.
pub(crate) struct StagedGraph {
    /// Without files and counts.
    pub manifest: Manifest,
    pub files: Vec<StagedFile>,
}

pub(crate) struct StagedFile {
    pub file: WrittenFile,
    /// `None` for rejects.
    pub label: Option<String>,
    pub ends: Option<[String; 2]>,
}

/// The sole right to write a graph's folder. Dropping it removes all that is not published.
pub(crate) struct Draft {
    graph: Location,
    id: String,
    replaces_graph: bool,
    /// The folders that this build made, innermost first.
    made: Vec<PathBuf>,
    /// The system releases the lock when the process ends, however it ends.
    _lock: File,
}

impl Draft {
    pub fn begin(graph: &Location, overwrite: bool) -> Result<Self> {
        let refuse =
            |problem: &str, help: &str| Error::Usage(format!("{graph} {problem}\n  help: {help}"));
        let path = graph.path();
        if path.exists() && !path.is_dir() {
            return Err(refuse("is a file", "give a folder for the graph"));
        }
        let made =
            path.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
        let lock = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(Error::io("make", graph))?;
        // Some network file systems have no locks. There, builds must not overlap.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::io("write", graph)(io::Error::new(
                io::ErrorKind::WouldBlock,
                "another build is writing it",
            )));
        }
        let not_ours = || {
            refuse(
                "holds files that are not a graph's",
                "choose a new or empty folder; --overwrite replaces only a graph",
            )
        };
        let previous = Manifest::read(graph)
            .map_err(|error| if let Error::Data(_) = error { not_ours() } else { error })?;
        match previous {
            Some(_) if !overwrite => {
                return Err(refuse("already holds a graph", "add --overwrite to replace it"));
            }
            None if sweep(path, None).map_err(Error::io("list", graph))? => return Err(not_ours()),
            _ => {}
        }
        let draft = Self {
            graph: graph.clone(),
            id: unique_id(),
            replaces_graph: previous.is_some(),
            made,
            _lock: lock,
        };
        draft.clean()?;
        fs::create_dir(draft.folder().path()).map_err(Error::io("write in", graph))?;
        Ok(draft)
    }

    /// Where the build writes.
    pub fn folder(&self) -> Location {
        self.graph.join(&format!("{DRAFT_PREFIX}{}", self.id))
    }

    pub fn publish(self, staged: StagedGraph) -> Result<Graph> {
        let StagedGraph { mut manifest, files } = staged;
        let folders = folder_names(manifest.labels().map(|entry| entry.label.as_str()));
        let mut touched = HashSet::new();
        for (number, StagedFile { file, label, ends }) in files.into_iter().enumerate() {
            let folder = match (&label, &ends) {
                (None, _) => FOLDERS[2].to_owned(),
                (Some(label), None) => format!("{}/{}", FOLDERS[0], folders[label]),
                (Some(label), Some([from, to])) => {
                    format!("{}/{}/{}-{}", FOLDERS[1], folders[label], folders[from], folders[to])
                }
            };
            let path = format!("{folder}/part-{}-{number}.parquet", self.id);
            let target = self.graph.join(&path);
            fs::create_dir_all(self.graph.join(&folder).path())
                .and_then(|()| fs::rename(file.location.path(), target.path()))
                .map_err(Error::io("write", &target))?;
            touched.extend(Path::new(&path).ancestors().map(|part| self.graph.path().join(part)));

            let entry = FileEntry { path, rows: file.rows, bytes: file.bytes, ends };
            match manifest
                .nodes
                .iter_mut()
                .chain(&mut manifest.edges)
                .find(|each| Some(&each.label) == label.as_ref())
            {
                Some(label) => {
                    label.count += entry.rows;
                    label.files.push(entry);
                }
                None => manifest.rejects.push(entry),
            }
        }
        let (written, target) = (self.folder().join(FILE_NAME), self.graph.join(FILE_NAME));
        let json = serde_json::to_string_pretty(&manifest).map_err(Error::internal)? + "\n";
        fs::write(written.path(), json).map_err(Error::io("write", &target))?;
        // The previous graph is about to be removed, so this one must first be safe from a power cut.
        let sync =
            |path: &Path| if self.replaces_graph { File::open(path)?.sync_all() } else { Ok(()) };
        touched
            .iter()
            .try_for_each(|path| sync(path))
            .and_then(|()| sync(written.path()))
            .map_err(Error::io("write", &self.graph))?;
        fs::rename(written.path(), target.path())
            .and_then(|()| sync(self.graph.path()))
            .map_err(Error::io("write", &target))?;
        Ok(Graph { folder: self.graph.clone(), manifest })
    }

    /// Removes every build's files but those that the manifest lists.
    fn clean(&self) -> Result<()> {
        let manifest = Manifest::read(&self.graph)?;
        let listed = manifest
            .iter()
            .flat_map(Manifest::files)
            .map(|file| self.graph.path().join(&file.path))
            .collect();
        sweep(self.graph.path(), Some(&listed)).map(drop).map_err(Error::io("clean", &self.graph))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Err(error) = self.clean() {
            tracing::warn!("{error}");
        }
        // These stay if they are not empty.
        self.made.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}

/// Returns whether a graph's folder holds anything that no build made. Given the files to keep, it
/// also removes all others that builds made. Links are never followed.
fn sweep(graph: &Path, keep: Option<&HashSet<PathBuf>>) -> io::Result<bool> {
    let mut foreign = false;
    for entry in graph.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        match (entry.file_type()?.is_dir(), name.strip_prefix(DRAFT_PREFIX).is_some_and(is_id)) {
            (true, true) if keep.is_some() => fs::remove_dir_all(entry.path())?,
            (true, true) => {}
            (true, _) if FOLDERS.contains(&name.as_str()) => {
                foreign |= sweep_parts(&entry.path(), keep)?
            }
            _ => foreign = true,
        }
    }
    Ok(foreign)
}

fn sweep_parts(folder: &Path, keep: Option<&HashSet<PathBuf>>) -> io::Result<bool> {
    let mut foreign = false;
    for entry in folder.read_dir()? {
        let entry = entry?;
        let path = entry.path();
        if entry.file_type()?.is_dir() {
            foreign |= sweep_parts(&path, keep)?;
        } else if !is_part(&entry.file_name().to_string_lossy()) {
            foreign = true;
        } else if keep.is_some_and(|keep| !keep.contains(&path)) {
            fs::remove_file(path)?;
        }
    }
    if keep.is_some() {
        // It stays if it is not empty.
        let _ = fs::remove_dir(folder);
    }
    Ok(foreign)
}

fn is_id(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn is_part(name: &str) -> bool {
    let middle =
        name.strip_prefix("part-").and_then(|rest| rest.strip_suffix(".parquet")?.split_once('-'));
    middle.is_some_and(|(id, number)| is_id(id) && number.parse::<u64>().is_ok())
}

/// A folder name for each label that is safe on any file system, and distinct even where case is not.
fn folder_names<'a>(labels: impl Iterator<Item = &'a str>) -> HashMap<String, String> {
    let mut taken = HashSet::new();
    let name = |label: &str| {
        let safe: String = label
            .chars()
            .take(MAX_FOLDER_BYTES)
            .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
            .collect();
        // Spark and Hive pass over folders whose names start with `_`.
        let stem = if safe.starts_with('_') { format!("label{safe}") } else { safe };
        let mut candidates =
            [stem.clone()].into_iter().chain((2..).map(|number| format!("{stem}_{number}")));
        (
            label.to_owned(),
            candidates.find(|candidate| taken.insert(candidate.to_lowercase())).unwrap_or_default(),
        )
    };
    labels.map(name).collect()
}
