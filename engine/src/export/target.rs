//! Makes an exported file or folder appear whole or not at all.
//!
//! On disk it is written under a hidden name and then renamed. On an object store each file is a
//! multipart upload, and none is completed until all have been sent.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::storage::{DRAFT_PREFIX, Location, Object, Output, Uncached, WholeFile};
use crate::{Error, Graph, Result};

const SCRIPTS: [&str; 3] = ["import.sh", "indexes.cypher", "load.cypher"];
const HEADERS: [&str; 3] = ["_uri", ":START_ID", "~id"];

pub(crate) fn file(
    graph: &Graph,
    out: &Path,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
) -> Result<()> {
    let target = Location::new(out)?.writable()?;
    let real_name = |place: Location| {
        place
            .path()
            .and_then(|path| path.canonicalize().ok())
            .unwrap_or_else(|| place.as_str().into())
    };
    let real = real_name(target.clone());
    let mut own = graph
        .manifest
        .files()
        .map(|file| file.path.as_str())
        .chain([crate::graph::manifest::FILE_NAME]);
    if real.is_dir() || own.any(|path| real_name(graph.folder.join(path)) == real) {
        return Err(Error::Usage(format!(
            "{} is a folder or one of the graph's own files\n  help: name a new file",
            out.display()
        )));
    }
    let mut file = WholeFile::begin(out)?;
    match (file.is_on_disk(), &mut file.output) {
        (true, Output::Local(file)) => write(&mut Uncached::new(file)),
        (_, other) => write(other),
    }?;
    file.commit()
}

/// A folder that is being written. Dropping it leaves its place as it was.
pub(super) struct Folder {
    place: Location,
    /// On disk, where the files wait.
    draft: Option<TempDir>,
    /// The paths of an earlier export there.
    earlier: Vec<String>,
    /// On an object store, the files that wait.
    uploads: Vec<(String, Output)>,
}

impl Folder {
    pub fn begin(out: &Path, overwrite: bool) -> Result<Self> {
        let place = Location::new(out)?.writable()?;
        let mut earlier = Vec::new();
        match place.path() {
            Some(path) if path.exists() => list(path, "", &mut earlier),
            Some(_) => Ok(()),
            None => Object::at(&place)
                .and_then(|prefix| prefix.list())
                .map(|all| earlier.extend(all.into_iter().map(|object| object.0))),
        }
        .map_err(Error::io("write", &place))?;
        let refuse = |problem: &str, help: &str| {
            Err(Error::Usage(format!("{} {problem}\n  help: {help}", out.display())))
        };
        if !earlier.iter().all(|path| is_exported(&place, path, &earlier)) {
            return refuse(
                "holds files that are not an export's",
                "choose a new or empty folder; --overwrite replaces only an export",
            );
        } else if !earlier.is_empty() && !overwrite {
            return refuse("already holds an export", "add --overwrite to replace it");
        }
        // A folder that exists may be a mount point or someone's working folder, so it stays itself.
        let draft = place.path().map(|path| {
            let parent = if path.exists() { path } else { path.parent().unwrap_or(path) };
            let everyone = std::os::unix::fs::PermissionsExt::from_mode(0o777);
            fs::create_dir_all(parent).and_then(|()| {
                tempfile::Builder::new()
                    .prefix(DRAFT_PREFIX)
                    .permissions(everyone)
                    .tempdir_in(parent)
            })
        });
        Ok(Self {
            draft: draft.transpose().map_err(Error::io("write", &place))?,
            place,
            earlier,
            uploads: Vec::new(),
        })
    }

    /// Where to create the file of a path. It must then be given to [`Self::keep`].
    pub fn location(&self, path: &str) -> Result<Location> {
        let Some(draft) = &self.draft else { return Ok(self.place.join(path)) };
        let file = draft.path().join(path);
        fs::create_dir_all(file.parent().unwrap_or(draft.path()))
            .map_err(Error::io("write", &self.place))?;
        Location::new(&file)
    }

    pub fn keep(&mut self, path: &str, mut file: Output) -> Result<()> {
        file.seal().map_err(Error::io("write", self.place.join(path)))?;
        self.uploads.extend(self.draft.is_none().then(|| (path.to_owned(), file)));
        Ok(())
    }

    pub fn file(
        &mut self,
        path: &str,
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
    ) -> Result<()> {
        let mut file = self.location(path)?.create()?;
        match &mut file {
            Output::Local(file) => write(&mut Uncached::new(file)),
            remote => write(remote),
        }?;
        self.keep(path, file)
    }

    pub fn script(&mut self, path: &str, text: &str) -> Result<()> {
        self.file(path, |file| file.write_all(text.as_bytes()).map_err(super::unwritten))?;
        if let Some(draft) = self.draft.as_ref().filter(|_| text.starts_with("#!")) {
            // Without this, it still runs as `sh FILE`.
            let _ = fs::set_permissions(
                draft.path().join(path),
                std::os::unix::fs::PermissionsExt::from_mode(0o755),
            );
        }
        Ok(())
    }

    pub fn commit(mut self) -> Result<()> {
        match (self.draft.take(), self.place.path()) {
            (Some(draft), Some(path)) if draft.path().parent() == Some(path) => {
                replace_contents(path, draft)
            }
            (Some(draft), Some(path)) => fs::rename(draft.path(), path),
            _ => self.complete_uploads(),
        }
        .map_err(Error::io("write", &self.place))
    }

    /// The scripts come last, so a loader that follows them finds all the data.
    fn complete_uploads(&mut self) -> io::Result<()> {
        let remove = |path: &String| Object::at(&self.place.join(path))?.remove();
        let paths: Vec<String> = self.uploads.iter().map(|upload| upload.0.clone()).collect();
        let completed = self.uploads.iter_mut().try_for_each(|upload| upload.1.finish());
        if completed.is_err() {
            // Half of each export would be worse than neither.
            paths.iter().chain(&self.earlier).for_each(|path| drop(remove(path)));
        }
        completed.and_then(|()| {
            self.earlier.iter().filter(|path| !paths.contains(path)).try_for_each(remove)
        })
    }
}

/// Moves the draft's entries up into its folder, in place of all the others.
fn replace_contents(folder: &Path, draft: TempDir) -> io::Result<()> {
    let entries = |folder: &Path| {
        folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<PathBuf>>>()
    };
    let (new, old) = (entries(draft.path())?, tempfile::tempdir_in(draft.path())?);
    let move_to = |folder: &Path, path: &Path| {
        fs::rename(path, folder.join(path.file_name().unwrap_or_default()))
    };
    entries(folder)?
        .iter()
        .filter(|path| *path != draft.path())
        .try_for_each(|path| move_to(old.path(), path))?;
    new.iter().try_for_each(|path| move_to(folder, path))
}

/// The files of a folder and of those in it, apart from what a killed export has left.
fn list(folder: &Path, prefix: &str, paths: &mut Vec<String>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        match entry.file_name().to_string_lossy().as_ref() {
            draft if draft.starts_with(DRAFT_PREFIX) => {}
            name @ ("nodes" | "edges") if prefix.is_empty() && entry.file_type()?.is_dir() => {
                list(&entry.path(), &format!("{name}/"), paths)?
            }
            name => paths.push(format!("{prefix}{name}")),
        }
    }
    Ok(())
}

/// An export has no list of its files, which a bulk loader would try to load. So they are known by sight.
fn is_exported(folder: &Location, path: &str, all: &[String]) -> bool {
    let starts_as_ours = || {
        let mut start = Vec::new();
        let read = folder.join(path).open().is_ok_and(|file| {
            io::Read::read_to_end(&mut io::Read::take(file, 16), &mut start).is_ok()
        });
        read && HEADERS.iter().any(|header| start.starts_with(header.as_bytes()))
    };
    SCRIPTS.contains(&path)
        || path.ends_with(".parquet") && all.iter().any(|path| path == SCRIPTS[2])
        || path.ends_with(".csv") && starts_as_ours()
}
