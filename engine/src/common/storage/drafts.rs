//! Files and folders for work in progress, which nothing can leave behind for long.
//!
//! Each is locked while its process lives. So one that is not locked is a killed process's, and is
//! removed when the next of its kind is made beside it.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use super::{is_unique_id, unique_id};

/// Dropping it removes whatever then has its path.
pub(crate) struct Locked {
    pub path: PathBuf,
    pub file: File,
}

impl Locked {
    pub fn file(parent: &Path, prefix: &str) -> io::Result<Self> {
        Self::new(parent, prefix, |path| File::create_new(path))
    }

    pub fn folder(parent: &Path, prefix: &str, mode: u32) -> io::Result<Self> {
        Self::new(parent, prefix, |path| {
            fs::DirBuilder::new().mode(mode).create(path).and_then(|()| File::open(path))
        })
    }

    fn new(
        parent: &Path,
        prefix: &str,
        make: impl Fn(&Path) -> io::Result<File>,
    ) -> io::Result<Self> {
        fs::create_dir_all(parent)?;
        Self::sweep(parent, prefix);
        let mut tries = 0..3;
        loop {
            let path = std::path::absolute(parent)?.join(format!("{prefix}{}", unique_id()));
            // Another process may sweep it away before it is locked.
            let file = match make(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && tries.next().is_some() => {
                    continue;
                }
                made => made?,
            };
            let is_taken = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
            if !is_taken && path.exists() {
                return Ok(Self { path, file });
            }
        }
    }

    pub fn is_named(name: &str, prefix: &str) -> bool {
        name.strip_prefix(prefix).is_some_and(is_unique_id)
    }

    /// Removes what killed processes have left in a folder.
    pub fn sweep(folder: &Path, prefix: &str) {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            if Self::is_named(&entry.file_name().to_string_lossy(), prefix)
                && entry.file_type().is_ok_and(|kind| kind.is_dir() || kind.is_file())
                && let Ok(file) = File::open(entry.path())
                && file.try_lock().is_ok()
            {
                drop(Self { path: entry.path(), file });
            }
        }
    }

    pub fn move_to(&mut self, folder: &Path) -> io::Result<()> {
        let path = folder.join(self.path.file_name().unwrap_or_default());
        fs::rename(&self.path, &path).map(|()| self.path = path)
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path).or_else(|_| fs::remove_dir_all(&self.path));
    }
}
