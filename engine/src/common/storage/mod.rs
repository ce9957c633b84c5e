//! Where files are, and blocking access to them, on a file system or in an object store.

mod atomic_file;
mod aws;
mod download;
mod drafts;
mod files;
mod marks;
mod remote;
mod scratch;
mod transport;
mod uncached;
mod version;
mod window;

use std::fmt;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{password_start, without_password};
use url::Url;

use crate::common::failure::{Failure, Result};

pub(crate) use atomic_file::{AtomicFile, DRAFT_PREFIX, folder_of, local_file};
pub(crate) use download::{Download, QUERY_VARIABLE, without_query};
pub(crate) use drafts::Locked;
pub(crate) use files::{Input, Output};
pub(crate) use remote::{Object, copy, network};
pub(crate) use scratch::{ScratchFolder, SpillFolder, WorkFolder};
pub(crate) use transport::UNREADABLE_MARK;
pub(crate) use uncached::Uncached;
pub(crate) use version::{lasting_version, version_on_disk};

const SCHEMES: [&str; 6] = ["s3", "s3a", "gs", "az", "https", "http"];

/// An absolute path, or a URL with no credentials in it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Location(String);

/// The scheme and the rest, if the text has the form of a URL.
pub(crate) fn split_url(text: &str) -> Option<(&str, &str)> {
    text.split_once("://").filter(|(scheme, _)| {
        !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

pub(crate) fn is_web_address(text: &str) -> bool {
    split_url(text).is_some_and(|(scheme, _)| ["http", "https"].contains(&scheme))
}

/// The path that a `file://` URL names. Anything else stays as it is.
pub(crate) fn from_file_url(path: &Path) -> Result<PathBuf> {
    let Some(("file", rest)) = path.to_str().and_then(split_url) else {
        return Ok(path.to_owned());
    };
    // Unlike a URL's parser, this leaves a glob's `?` in the path.
    let own =
        Some(rest.strip_prefix("localhost").unwrap_or(rest)).filter(|own| own.starts_with('/'));
    let own = own.ok_or_else(|| {
        Failure::usage("a file:// URL must name a path on this machine")
            .help("write file:///PATH, or only the path")
    })?;
    Ok(percent_decode_str(own)
        .decode_utf8()
        .map_or_else(|_| own.into(), |decoded| decoded.as_ref().into()))
}

/// Refuses what is given as a path, but is none and seems to hold a password, before a message quotes it.
pub(crate) fn refuse_connection_string(path: &Path) -> Result<()> {
    let text = path.to_string_lossy();
    let is_in_store = split_url(&text).is_some_and(|(scheme, rest)| {
        SCHEMES.contains(&scheme)
            && !rest.split('/').next().unwrap_or("").contains('@')
            && (is_web_address(&text) || !rest.contains('?'))
    });
    // A folder's own name, such as `pass=2`, is no secret.
    let is_on_disk =
        |start| path.ancestors().any(|folder| folder.as_os_str().len() >= start && folder.exists());
    match password_start(&text) {
        Some(start) if !is_in_store && !is_on_disk(start) => Err(Failure::usage(format!("{} is a connection string, where a path is wanted", without_password(&text))).help("a database is read by `infer` or a \
            source's `url`, as postgres://USER@HOST:PORT/DATABASE or mysql://…; give a store's credentials in the environment")),
        _ => Ok(()),
    }
}

impl Location {
    /// The place that a user's path or URL names. A relative path starts at the working folder.
    pub fn new(path: &Path) -> Result<Self> {
        let not_text = || {
            Failure::usage(format!("the path {} is not UTF-8", path.display())).help("rename it")
        };
        let path = &from_file_url(path)?;
        let text = path.to_str().ok_or_else(not_text)?;
        let Some((scheme, rest)) = split_url(text) else {
            refuse_connection_string(path)?;
            let absolute = std::path::absolute(path)
                .map_err(|_| Failure::usage(format!("`{text}` is not a path")))?;
            return absolute.into_os_string().into_string().map(Location).map_err(|_| not_text());
        };
        // These messages leave the URL out, as it may hold a secret.
        let authority = rest.split('/').next().unwrap_or("");
        if !SCHEMES.contains(&scheme) {
            Err(Failure::usage(format!("`{scheme}://` is not a kind of storage"))
                .help("use a path, s3://, gs://, az:// or https://"))
        } else if authority.contains(['@', '?']) || scheme.starts_with("http") && rest.contains('?')
        {
            let help =
                "give credentials in the environment, so that they stay out of plans and manifests";
            Err(Failure::usage(format!(
                "a {scheme}:// URL cannot have a user, a password or a query"
            ))
            .help(help))
        } else if authority.is_empty() {
            Err(Failure::usage(format!("{text} names no bucket or host"))
                .help(format!("write {scheme}://NAME/path")))
        } else {
            let scheme = if scheme == "s3a" { "s3" } else { scheme };
            Ok(Location(format!("{scheme}://{}", rest.trim_end_matches('/'))))
        }
    }

    pub fn join(&self, relative: &str) -> Location {
        Location(format!("{}/{relative}", self.0.trim_end_matches('/')))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `None` for a URL.
    pub fn path(&self) -> Option<&Path> {
        self.0.starts_with('/').then(|| Path::new(&self.0))
    }

    /// Refuses a place that can only be read.
    pub fn writable(self) -> Result<Self> {
        match self.0.starts_with("http") {
            true => Err(Failure::usage(format!("{self} can only be read"))
                .help("write to a path, s3://, gs:// or az://")),
            false => Ok(self),
        }
    }

    /// The same place with no link or `..` in its path, if it exists.
    pub fn real(&self) -> Location {
        let real = self.path().and_then(|path| path.canonicalize().ok());
        real.and_then(|real| real.into_os_string().into_string().ok())
            .map_or_else(|| self.clone(), Location)
    }

    /// What relative IRIs in the file start from.
    pub fn iri(&self) -> String {
        let url = self
            .path()
            .map_or_else(|| Url::parse(&self.0).ok(), |path| Url::from_file_path(path).ok());
        url.map_or_else(|| self.0.clone(), String::from)
    }

    pub fn open(&self) -> Result<Input> {
        Input::open(self).map_err(Failure::io("read", self))
    }

    /// Reads some bytes in one request.
    pub fn read(&self, range: Range<u64>) -> Result<Bytes> {
        match self.path() {
            Some(path) => File::open(path).and_then(|file| read_range(&file, range)),
            None => Object::at(self).and_then(|object| object.fetch(range, None).wait()),
        }
        .map_err(Failure::io("read", self))
    }

    /// Starts a new file. On a file system, its folder must exist.
    pub fn create(&self) -> Result<Output> {
        Output::create(self).map_err(Failure::io("write", self))
    }

    /// Copies the file into a folder, under a new name.
    pub fn copy_into(&self, folder: &Location) -> Result<Location> {
        let copy = folder.join(&unique_id());
        let mut output = copy.create()?;
        let copied = std::io::copy(&mut self.open()?, &mut output).and_then(|_| output.finish());
        copied.map_err(Failure::io("write", &copy))?;
        Ok(copy)
    }

    /// Its first bytes, or all if it has fewer.
    pub fn start(&self, bytes: u64) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        self.open()?.take(bytes).read_to_end(&mut start).map_err(Failure::io("read", self))?;
        Ok(start)
    }
}

pub(crate) fn read_range(file: &File, range: Range<u64>) -> std::io::Result<Bytes> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes.into())
}

impl From<String> for Location {
    fn from(checked: String) -> Self {
        Location(checked)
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

pub(crate) fn is_unique_id(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
