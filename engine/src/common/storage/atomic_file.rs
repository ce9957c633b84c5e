//! Writes one file atomically, so that it appears whole or not at all, on disk or in an object store.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::drafts::Locked;
use super::files::Output;
use super::{Location, refuse_connection_string, split_url};
use crate::common::failure::{Failure, Result};

/// What the name of anything that is still being written starts with.
pub(crate) const DRAFT_PREFIX: &str = ".export-";

/// Dropping it leaves its place as it was.
pub(crate) struct AtomicFile {
    pub output: Output,
    /// On disk, its draft, and the name that it is to have.
    names: Option<(Locked, PathBuf)>,
    shown: PathBuf,
}

impl AtomicFile {
    pub fn begin(out: &Path) -> Result<Self> {
        let target = Location::new(out)?.writable()?;
        let failed = || Failure::io("write", out.display());
        let (output, names) = match target.path() {
            None => (target.create()?, None),
            // A pipe or a device cannot be replaced, nor a file that standard output is sent to.
            Some(path)
                if path.exists() && !path.is_file()
                    || path.starts_with("/dev/fd")
                    || path == "/dev/stdout" =>
            {
                (Output::Local(File::options().append(true).open(out).map_err(failed())?), None)
            }
            Some(path) => {
                let real = path.canonicalize().unwrap_or_else(|_| path.into());
                let folder = real.parent().unwrap_or(Path::new("/"));
                let draft = Locked::file(folder, DRAFT_PREFIX).map_err(failed())?;
                (Output::Local(draft.file.try_clone().map_err(failed())?), Some((draft, real)))
            }
        };
        Ok(Self { output, names, shown: out.into() })
    }

    /// Writes a whole text.
    pub fn save(out: &Path, text: &str) -> Result<()> {
        let mut file = Self::begin(out)?;
        file.write_all(text.as_bytes()).map_err(Failure::io("write", out.display()))?;
        file.commit()
    }

    /// Marks it as output that a later run may replace.
    pub fn marked(self) -> Result<Self> {
        Ok(Self { output: self.output.marked(&Location::new(&self.shown)?), ..self })
    }

    /// Gives it the permissions of another file, if that exists.
    pub fn with_permissions_of(self, other: &Path) -> Result<Self> {
        if let (Some((hidden, _)), Ok(metadata)) = (&self.names, other.metadata()) {
            let changed = hidden.file.set_permissions(metadata.permissions());
            changed.map_err(Failure::io("write", self.shown.display()))?;
        }
        Ok(self)
    }

    pub fn commit(mut self) -> Result<()> {
        match (self.names, &mut self.output) {
            (Some((hidden, real)), _) => fs::rename(&hidden.path, real),
            (None, Output::Local(_)) => Ok(()),
            (None, remote) => remote.finish(),
        }
        .map_err(Failure::io("write", self.shown.display()))
    }

    /// Whether it is a plain file on disk.
    pub fn is_on_disk(&self) -> bool {
        self.names.is_some()
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

/// Refuses a URL as the place of `what`.
pub(crate) fn local_file<'a>(out: &'a Path, what: &str) -> Result<&'a Path> {
    match split_url(&out.to_string_lossy()) {
        Some(_) => Err(Failure::usage(format!("{what} is a local file")).help("give --out a path")),
        None => refuse_connection_string(out).map(|()| out),
    }
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
