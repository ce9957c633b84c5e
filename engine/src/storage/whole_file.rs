//! One file that appears whole or not at all, on disk or in an object store.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::{Location, Output};
use crate::{Error, Result};

/// What the name of anything that is still being written starts with.
pub(crate) const DRAFT_PREFIX: &str = ".export-";

/// Dropping it leaves its place as it was.
pub(crate) struct WholeFile {
    pub output: Output,
    /// On disk, its hidden name, and the one that it is to have.
    names: Option<(TempPath, PathBuf)>,
    shown: PathBuf,
}

impl WholeFile {
    pub fn begin(out: &Path) -> Result<Self> {
        let (target, failed) =
            (Location::new(out)?.writable()?, || Error::io("write", out.display()));
        let (output, names) = match target.path() {
            None => (target.create()?, None),
            // A pipe or a device cannot be replaced.
            Some(path) if path.exists() && !path.is_file() => {
                (Output::Local(File::options().write(true).open(out).map_err(failed())?), None)
            }
            Some(path) => {
                let real = path.canonicalize().unwrap_or_else(|_| path.into());
                let folder = real.parent().unwrap_or(Path::new("/"));
                fs::create_dir_all(folder).map_err(failed())?;
                let draft = tempfile::Builder::new()
                    .prefix(DRAFT_PREFIX)
                    .make_in(folder, |path| File::create_new(path));
                let (file, hidden) = draft.map_err(failed())?.into_parts();
                (Output::Local(file), Some((hidden, real)))
            }
        };
        Ok(Self { output, names, shown: out.into() })
    }

    pub fn commit(mut self) -> Result<()> {
        match (self.names, &mut self.output) {
            (Some((hidden, real)), _) => hidden.persist(real).map_err(|error| error.error),
            (None, Output::Local(_)) => Ok(()),
            (None, remote) => remote.finish(),
        }
        .map_err(Error::io("write", self.shown.display()))
    }

    /// Whether it is a plain file on disk.
    pub fn is_on_disk(&self) -> bool {
        self.names.is_some()
    }
}

impl Write for WholeFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
