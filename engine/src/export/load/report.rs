//! What a load did.

use serde::Serialize;

/// What a load did.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Loaded {
    /// The [version](crate::Version) of the graph that the server now has.
    pub version: u64,
    /// The nodes that it created or changed.
    pub nodes_written: u64,
    /// The nodes that it deleted.
    pub nodes_removed: u64,
    /// The relationships that it created or changed.
    pub edges_written: u64,
    /// The relationships that it deleted.
    pub edges_removed: u64,
    /// What the user should know, such as the values that Neo4j has no type for.
    pub warnings: Vec<String>,
}
