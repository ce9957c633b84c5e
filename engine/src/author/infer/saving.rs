//! Puts a draft in a file, without losing anyone's edits to an earlier one.

use std::path::{Component, Path, PathBuf};

use crate::common::failure::{Failure, Result};
use crate::common::storage::{Location, folder_of, local_file, split_url, without_query};
use crate::convert::signature::unedited;
use crate::graph::publish;

pub(crate) fn check(out: &Path, overwrite: bool) -> Result<()> {
    local_file(out, "a mapping")?;
    let is_unedited = || unedited(&std::fs::read_to_string(out).unwrap_or_default()).is_some();
    let bytes = out.metadata().ok().filter(std::fs::Metadata::is_file).map_or(0, |file| file.len());
    if overwrite
        || bytes == 0
        || bytes <= table2graph_mappings::MAX_FILE_BYTES as u64 && is_unedited()
    {
        return Ok(());
    }
    let help = "choose another name, or add --overwrite";
    Err(Failure::usage(format!("{} exists, and is not an unedited draft", out.display()))
        .help(help))
}

/// Where the draft for a graph goes, if that place is free or has an unedited draft.
pub(super) fn beside(graph: &Path, overwrite: bool) -> Result<PathBuf> {
    // A build that will be refused must not replace the mapping of the graph that is there.
    drop(publish::Draft::begin(&Location::new(graph)?.writable()?, overwrite)?);
    let out = path_beside(graph)?;
    let help = format!("build {} to keep your edits, or remove it to draft again", out.display());
    check(&out, false).map_err(|failure| failure.help(help)).map(|()| out)
}

/// `graph.mapping.xml` for `graph`.
pub(crate) fn path_beside(graph: &Path) -> Result<PathBuf> {
    let graph = match graph.to_str().filter(|text| split_url(text).is_some()) {
        Some(url) => url.trim_end_matches('/').rsplit('/').next().unwrap_or("graph").into(),
        None if graph.file_name().is_some() => graph.to_owned(),
        None => graph.canonicalize().map_err(Failure::io("find", graph.display()))?,
    };
    let mut name = graph.file_name().unwrap_or_default().to_owned();
    name.push(".mapping.xml");
    Ok(graph.with_file_name(name))
}

/// How the mapping at `out` names a file or folder.
pub(super) fn path_from(out: Option<&Path>, path: &Path) -> Result<String> {
    if let Some(url) = path.to_str().filter(|text| split_url(text).is_some()) {
        return Ok(without_query(url).unwrap_or_else(|| url.to_owned()));
    }
    // The name itself may be a link, whose own extension tells the format.
    let real = |path: &Path| match path.file_name() {
        Some(name) => Ok(folder_of(path).canonicalize()?.join(name)),
        None => path.canonicalize(),
    };
    let full = real(path).map_err(Failure::io("read", path.display()))?;
    let start = out
        .filter(|out| !out.starts_with("/dev"))
        .and_then(|out| folder_of(out).canonicalize().ok());
    let written = match start.filter(|start| path.is_relative() || full.starts_with(start)) {
        Some(start) => {
            let shared =
                start.components().zip(full.components()).take_while(|(a, b)| a == b).count();
            let up = start.components().skip(shared).map(|_| Component::ParentDir);
            up.chain(full.components().skip(shared)).collect()
        }
        None => full,
    };
    let written = if written == PathBuf::new() { ".".into() } else { written };
    written.into_os_string().into_string().map_err(|_| {
        Failure::usage(format!("the path {} is not UTF-8", path.display())).help("rename it")
    })
}
