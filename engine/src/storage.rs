//! Where files are, and blocking access to them.

use std::fmt;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::Url;

use crate::{Error, Result};

/// An absolute path.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Location(String);

impl Location {
    /// The place that a user's path names. A relative one starts at the working folder.
    pub fn new(path: &Path) -> Result<Self> {
        let absolute = std::path::absolute(path)
            .map_err(|_| Error::Usage(format!("`{}` is not a path", path.display())))?;
        let not_text = |_| {
            Error::Usage(format!("the path {} is not UTF-8\n  help: rename it", path.display()))
        };
        absolute.into_os_string().into_string().map(Location).map_err(not_text)
    }

    pub fn join(&self, relative: &str) -> Location {
        Location(format!("{}/{relative}", self.0.trim_end_matches('/')))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn path(&self) -> &Path {
        Path::new(&self.0)
    }

    /// The URL under which DataFusion's own readers find the file.
    pub fn url(&self) -> Result<Url> {
        let real: PathBuf = self.path().canonicalize().map_err(Error::io("read", self))?;
        Url::from_file_path(real).map_err(|()| Error::internal(format!("{self} has no URL")))
    }

    pub fn open(&self) -> Result<File> {
        File::open(self.path()).map_err(Error::io("read", self))
    }

    /// Makes a new file, in a folder that exists.
    pub fn create(&self) -> Result<File> {
        File::create_new(self.path()).map_err(Error::io("write", self))
    }
}

impl From<String> for Location {
    fn from(absolute: String) -> Self {
        Location(absolute)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// 16 hex digits that no other build or task has.
pub(crate) fn unique_id() -> String {
    format!(
        "{:016x}",
        RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()))
    )
}
