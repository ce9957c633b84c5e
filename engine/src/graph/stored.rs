//! Opens a stored graph, and counts what it holds.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::history;
use super::manifest::{FileEntry, LabelEntry, LabelUpdate, Manifest, Report, TripleCounts};
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::{StoredFile, WrittenFile};
use crate::common::storage::Location;

/// A published graph.
#[derive(Debug, Clone)]
pub struct Graph {
    pub(crate) folder: Location,
    pub(crate) manifest: Manifest,
    /// Whether it is a version from the folder's history.
    pub(crate) is_earlier: bool,
}

/// A graph's counts, and the report of the build that made it. This is the JSON of `stats --json`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// How many nodes it has.
    pub nodes: u64,
    /// How many edges it has.
    pub edges: u64,
    /// How many property values its nodes and edges have, keys included. A list counts once.
    pub properties: u64,
    /// Nodes plus edges. Of two graphs of the same data, the one with fewer is the more concise.
    pub conciseness: u64,
    /// Edges for each node, or 0 if it has no nodes.
    pub connectivity: f64,
    /// The nodes of each label.
    pub node_labels: BTreeMap<String, u64>,
    /// The edges of each label.
    pub edge_labels: BTreeMap<String, u64>,
    /// How many rows its rejects list.
    pub rejects: u64,
    /// What the build read, left out and merged.
    pub report: Report,
    /// If it holds kept triples, their counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rdf: Option<TripleCounts>,
    /// If an incremental build made it, what that did with each label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub incremental: Option<BTreeMap<String, LabelUpdate>>,
}

impl Graph {
    /// Opens the graph in a folder, or at an object store's URL. Only its manifest is read.
    ///
    /// `FOLDER@3` or `FOLDER@2026-03-01` opens one of its [versions](Self::at).
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let path = folder.as_ref();
        match Self::find(path)? {
            Some(graph) => Ok(graph),
            None => Err(Self::missing(&Location::new(path)?).into()),
        }
    }

    /// The graph or the version that a path names, if there is one. A folder's own name may end like a version.
    pub(crate) fn find(path: &Path) -> Result<Option<Self>> {
        let Some((folder, version)) = history::split_version(path) else {
            return Self::in_folder(Location::new(path)?);
        };
        if let Ok(Some(graph)) = Location::new(path).and_then(Self::in_folder) {
            return Ok(Some(graph));
        }
        Self::in_folder(Location::new(folder)?)?.map(|graph| graph.select(version)).transpose()
    }

    /// The current version of the graph in a folder, if it has one.
    pub(crate) fn in_folder(folder: Location) -> Result<Option<Self>> {
        Ok(Manifest::read(&folder)?.map(|manifest| Self { folder, manifest, is_earlier: false }))
    }

    pub(crate) fn missing(folder: &Location) -> Failure {
        Failure::usage(format!("there is no graph at {folder}"))
            .help("give the folder that `build --out` wrote")
    }

    /// Its counts and report.
    pub fn stats(&self) -> Stats {
        let Manifest { nodes, edges, rejects, report, .. } = &self.manifest;
        let by_label = |entries: &[LabelEntry]| {
            entries.iter().map(|entry| (entry.label.clone(), entry.count)).collect()
        };
        let [node_count, edge_count] = self.manifest.counts();
        Stats {
            nodes: node_count,
            edges: edge_count,
            properties: self.manifest.labels().map(|entry| entry.values).sum(),
            conciseness: node_count + edge_count,
            connectivity: if node_count == 0 { 0.0 } else { edge_count as f64 / node_count as f64 },
            node_labels: by_label(nodes),
            edge_labels: by_label(edges),
            rejects: rejects.iter().map(|file| file.rows).sum(),
            report: report.clone(),
            rdf: self.manifest.triples,
            incremental: self.manifest.incremental.as_ref().map(|entry| entry.labels.clone()),
        }
    }

    /// One of its files, which must be as the manifest says.
    pub(crate) fn file(&self, entry: &FileEntry) -> StoredFile {
        let FileEntry { rows, bytes, tail, .. } = *entry;
        StoredFile { location: self.folder.join(&entry.path), rows, bytes, tail }
    }

    /// The same as a file that a new version can take over.
    pub(crate) fn written_file(&self, entry: &FileEntry) -> WrittenFile {
        WrittenFile { stored: self.file(entry), values: entry.values.unwrap_or(0) }
    }

    /// The files of a node label, or of an edge label between two node labels.
    pub(crate) fn part(&self, label: &str, ends: Option<&[String; 2]>) -> Vec<&FileEntry> {
        let entries = self.manifest.labels().filter(|entry| entry.label == label);
        entries.flat_map(|entry| &entry.files).filter(|file| file.ends.as_ref() == ends).collect()
    }

    /// Whether some edges of a label were kept though an end of theirs is no node.
    pub(crate) fn keeps_dangling(&self, label: &str) -> bool {
        self.manifest.report.labels.get(label).is_some_and(|report| report.dangling_kept > 0)
    }
}
