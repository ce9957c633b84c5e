//! Tells what an earlier export or report wrote from a user's own files.

use std::io::ErrorKind;

use crate::common::failure::Result;
use crate::common::storage::Location;
use crate::graph::publish::folder_names;
use crate::graph::stored::Graph;

const START_BYTES: u64 = 4096;
const SCRIPT_BYTES: u64 = 64 << 20;
pub(crate) const GRAPHML_START: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n";
pub(crate) const NEO4J_SCRIPT_START: &str =
    "#!/bin/sh\n# usage: import.sh [DATABASE [OPTION]...]\n";
/// Neo4j's importer leaves this beside the files that it reads.
const IMPORT_REPORT: &str = "import.report";
const CSV_STARTS: [&str; 3] = ["_uri", ":START_ID", "~id"];
const JSONL_STARTS: [&str; 5] = [
    r#"{"type":"node","uri":""#,
    r#"{"type":"edge","uri":""#,
    r#"{"change":"added","label":""#,
    r#"{"change":"removed","label":""#,
    r#"{"change":"changed","label":""#,
];
const PAGE_PARTS: [&str; 2] =
    ["<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n", "; script-src 'nonce-"];

/// How a file starts. `None` if writing there loses nothing: there is no file, or it is empty or a pipe.
pub(crate) fn start_of(file: &Location) -> Result<Option<String>> {
    if file.path().is_some_and(|path| !path.is_file()) {
        return Ok(None);
    }
    match file.start(START_BYTES) {
        Err(failure) if failure.io_kind() == Some(ErrorKind::NotFound) => Ok(None),
        start => {
            Ok(Some(String::from_utf8_lossy(&start?).into_owned())
                .filter(|start| !start.is_empty()))
        }
    }
}

/// Whether a file starts as a report does, a list of changes, or an export that is one file.
pub(super) fn is_ours(start: &str) -> bool {
    let subject =
        start.strip_prefix('<').and_then(|rest| rest.split_once("> <")).map(|parts| parts.0);
    let is_triple = subject.and_then(|iri| iri.rsplit_once('/')).is_some_and(|(base, uri)| {
        base.ends_with("node")
            && uri.len() == 32
            && uri.bytes().all(|digit| digit.is_ascii_hexdigit())
    });
    is_triple
        || JSONL_STARTS.iter().chain([&GRAPHML_START]).any(|ours| start.starts_with(ours))
        || start.starts_with(PAGE_PARTS[0]) && start.contains(PAGE_PARTS[1])
}

/// One of a folder's files that no export wrote, if there is any.
///
/// If none has a mark, the export may be of an earlier release, a copy, or on a file system that keeps
/// none. Its files are then known by its scripts, or by having a label's name and our header.
pub(super) fn foreign_file<'a>(
    graph: &Graph,
    folder: &Location,
    paths: &'a [String],
) -> Option<&'a String> {
    let first_unmarked = paths.iter().position(|path| !folder.join(path).is_marked())?;
    let others = &paths[first_unmarked + 1..];
    let has_marks =
        first_unmarked > 0 || others.iter().take(100).any(|path| folder.join(path).is_marked());
    let read = |path: &str, bytes| {
        let is_file = folder.join(path).path().is_none_or(|path| path.is_file());
        let start = is_file.then(|| folder.join(path).start(bytes).ok()).flatten();
        String::from_utf8_lossy(&start.unwrap_or_default()).into_owned()
    };
    let import =
        Some(read("import.sh", SCRIPT_BYTES)).filter(|text| text.starts_with(NEO4J_SCRIPT_START));
    let load = Some(read("load.cypher", SCRIPT_BYTES)).filter(|text| {
        text.starts_with("CREATE NODE TABLE ") && text.contains("(`_uri` STRING PRIMARY KEY")
    });
    let stems = folder_names(graph.manifest.labels().map(|entry| entry.label.as_str()));
    let is_known_by_sight = |path: &str| match path.strip_suffix(".csv") {
        Some(stem) => {
            let stem = stem.trim_start_matches("nodes/").trim_start_matches("edges/");
            let is_named = match &import {
                Some(script) => script.contains(&format!("={path}")),
                None => stems.values().any(|label| label == stem),
            };
            is_named && CSV_STARTS.iter().any(|header| read(path, 16).starts_with(header))
        }
        None if ["import.sh", "indexes.cypher", IMPORT_REPORT].contains(&path) => import.is_some(),
        None => load
            .as_ref()
            .is_some_and(|script| path == "load.cypher" || script.contains(&format!("'{path}'"))),
    };
    // An editor may save a script as a new file, without its mark.
    let is_script = |path: &str| path.ends_with(".sh") || path.ends_with(".cypher");
    paths[first_unmarked..].iter().find(|path| {
        let is_ours = (!has_marks || is_script(path) || *path == IMPORT_REPORT)
            && is_known_by_sight(path)
            || has_marks && folder.join(path).is_marked();
        !is_ours
    })
}
