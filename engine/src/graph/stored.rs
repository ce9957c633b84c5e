//! Opens a stored graph, and counts what it holds.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::manifest::{FileEntry, LabelEntry, Manifest, Report, TripleCounts};
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::StoredFile;
use crate::common::storage::Location;

/// A published graph.
#[derive(Debug, Clone)]
pub struct Graph {
    pub(crate) folder: Location,
    pub(crate) manifest: Manifest,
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
}

impl Graph {
    /// Opens the graph in a folder, or at an object store's URL. Only its manifest is read.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let folder = Location::new(folder.as_ref())?;
        let missing = || {
            Failure::usage(format!("there is no graph at {folder}"))
                .help("give the folder that `build --out` wrote")
        };
        Ok(Self { manifest: Manifest::read(&folder)?.ok_or_else(missing)?, folder })
    }

    /// Its counts and report.
    pub fn stats(&self) -> Stats {
        let Manifest { nodes, edges, rejects, report, .. } = &self.manifest;
        let by_label = |entries: &[LabelEntry]| {
            entries.iter().map(|entry| (entry.label.clone(), entry.count)).collect()
        };
        let [node_count, edge_count] =
            [nodes, edges].map(|entries| entries.iter().map(|entry| entry.count).sum());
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
        }
    }

    /// One of its files, which must be as the manifest says.
    pub(crate) fn file(&self, entry: &FileEntry) -> StoredFile {
        let FileEntry { rows, bytes, tail, .. } = *entry;
        StoredFile { location: self.folder.join(&entry.path), rows, bytes, tail }
    }

    /// Whether some edges of a label were kept though an end of theirs is no node.
    pub(crate) fn keeps_dangling(&self, label: &str) -> bool {
        self.manifest.report.labels.get(label).is_some_and(|report| report.dangling_kept > 0)
    }
}
