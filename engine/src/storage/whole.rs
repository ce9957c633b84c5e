//! Writes a small local file whole or not at all.

use std::io::Write;
use std::path::Path;

use super::{split_url, unique_id};
use crate::{Error, Result};

/// Refuses a URL as the place of `what`.
pub(crate) fn local_file<'a>(out: &'a Path, what: &str) -> Result<&'a Path> {
    match split_url(&out.to_string_lossy()) {
        Some(_) => Err(Error::Usage(format!("{what} is a local file\n  help: give --out a path"))),
        None => Ok(out),
    }
}

pub(crate) fn save_file(out: &Path, text: &str) -> Result<()> {
    let write = || {
        // A device or a link is written through, not replaced.
        if out.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            return std::fs::File::create(out)?.write_all(text.as_bytes());
        }
        std::fs::create_dir_all(folder_of(out))?;
        let partial = folder_of(out).join(format!(".{}.partial", unique_id()));
        let written = std::fs::write(&partial, text).and_then(|()| std::fs::rename(&partial, out));
        written.inspect_err(|_| drop(std::fs::remove_file(&partial)))
    };
    write().map_err(Error::io("write", out.display()))
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
