//! What an incremental build leaves in the manifest for the next: fingerprints of its inputs, and all that
//! a report needs to know of the work that may not be done again.
//!
//! It holds no text of the mapping, and nothing of a database server.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::common::failure::RowLocation;
use crate::exec::operators::{BranchCounts, QualityFindings};
use crate::graph::stored::Graph;

/// Another release may read or merge a value differently.
pub(crate) const RELEASE: &str =
    concat!(env!("CARGO_PKG_VERSION"), "+", env!("TABLE2GRAPH_FINGERPRINT"));

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub release: String,
    /// Of the mapping files and the listings of all sources, if those show every change.
    pub listing: Option<String>,
    pub sources: BTreeMap<String, SourceRecord>,
    /// By the sets' keys.
    pub sets: BTreeMap<String, SetRecord>,
    pub links: BTreeMap<String, LinkRecord>,
    /// By the label of its entities, the fingerprint of each `<SameAs>`.
    pub resolutions: BTreeMap<String, String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SourceRecord {
    /// `None` if nothing shows when the source changes.
    pub stamp: Option<SourceStamp>,
    pub counts: SourceCounts,
    pub bad_rows: RejectsRecord,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SourceStamp {
    /// Of its declaration.
    pub declaration: String,
    /// Of what else its rows come from: a database, or other sources.
    pub upstream: String,
    /// Of all the mappings that read it.
    pub mappings: String,
    /// Each file's name and fingerprint.
    pub files: Vec<(String, String)>,
}

/// What reading some of a source's rows found.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct SourceCounts {
    pub rows: u64,
    pub bad_rows: u64,
    pub unused_rows: u64,
    /// In the order of the scan's constructors.
    pub branches: Vec<BranchCounts>,
    pub warnings: Vec<String>,
    pub quality: QualityFindings,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SetRecord {
    /// Of its mappings, its columns and its merge rules.
    pub definition: String,
    /// In the order of the set's tallies.
    pub tallies: Vec<u64>,
    /// In the order of the set's checks.
    pub dangling: Vec<RejectsRecord>,
    /// For each end, how many nodes break its cardinality and the warning, if any do.
    pub violations: [Option<(u64, String)>; 2],
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LinkRecord {
    pub definition: String,
    pub warning: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct RejectsRecord {
    pub count: u64,
    pub first: Option<(RowLocation, String)>,
    pub near_misses: Vec<String>,
}

impl Record {
    /// The record of a graph, or why there is none that this build can use.
    pub fn of(graph: &Graph) -> Result<Self, String> {
        let entry = graph.manifest.incremental.as_ref();
        let entry = entry.ok_or("the last build was not incremental")?;
        let record = Self::deserialize(&entry.record).ok().filter(|own| own.release == RELEASE);
        let record = record.ok_or("another release of Table2Graph built the graph")?;
        let elements = graph.manifest.labels().flat_map(|label| &label.files);
        let mut files = elements.chain(&graph.manifest.rejects).chain(&entry.files);
        match files.find(|file| graph.file(file).open_unchecked().is_err()) {
            Some(file) => Err(format!("the graph's file {} is missing or damaged", file.path)),
            None => Ok(record),
        }
    }
}

impl SourceCounts {
    /// Adds what was found in other files, which come first.
    pub fn add_earlier(&mut self, earlier: &Self) {
        self.rows += earlier.rows;
        self.bad_rows += earlier.bad_rows;
        self.unused_rows += earlier.unused_rows;
        self.branches.iter_mut().zip(&earlier.branches).for_each(|(own, other)| *own += *other);
        self.warnings.splice(..0, earlier.warnings.iter().cloned());
    }
}

/// The tags of the files that the next build must find again.
pub(crate) mod tags {
    pub fn bad_rows(source: &str) -> String {
        format!("bad rows {source}")
    }

    /// The rejects of one of a set's checks.
    pub fn dangling(set: &str, check: usize) -> String {
        format!("dangling {check} {set}")
    }

    /// The ends of those edges, each with whether it was found.
    pub fn dangling_ends(set: &str, check: usize) -> String {
        format!("dangling ends {check} {set}")
    }

    /// The elements that a set's tallies count.
    pub fn flagged(set: &str) -> String {
        format!("flagged {set}")
    }

    /// The values that a link left out.
    pub fn unlinked(set: &str) -> String {
        format!("unlinked {set}")
    }
}
