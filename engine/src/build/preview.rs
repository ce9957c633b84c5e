//! Builds a graph from the first rows of each source.

use std::path::Path;

use table2graph_mappings::{Dangling, MappingKind, MappingSpec};

use super::Build;
use crate::{Error, Graph, Result};

/// How a preview differs from a build.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Preview {
    pub rows: usize,
    /// Whether an edge's missing end is made, where the mapping would drop the edge or fail.
    pub creates_ends: bool,
}

impl Preview {
    pub(super) fn change(&self, spec: &mut MappingSpec) {
        for mapping in spec.mappings.iter_mut().filter(|_| self.creates_ends) {
            if let MappingKind::Edge {
                dangling: policy @ (Dangling::Drop | Dangling::Fail), ..
            } = &mut mapping.kind
            {
                *policy = Dangling::Create;
            }
        }
    }
}

impl Build<'_> {
    /// Builds in `out` the graph of the first `rows` rows of each file source and database source,
    /// on this machine. If that leaves rows out, an edge's end may be among them, so a missing end
    /// becomes a node with only its key.
    pub fn preview(&self, rows: usize, out: impl AsRef<Path>) -> Result<Graph> {
        if rows == 0 || self.cluster.is_some() {
            let help = "give it at least one row, and no cluster";
            return Err(Error::Usage(format!("this cannot be previewed\n  help: {help}")));
        }
        let build = |creates_ends, overwrite| {
            self.publish(out.as_ref(), overwrite, Some(Preview { rows, creates_ends }))
        };
        let is_cut = |graph: &Graph| {
            graph.manifest.report.sources.values().any(|source| source.rows >= rows as u64)
        };
        let drops_edges = |graph: &Graph| {
            graph.manifest.report.labels.values().any(|label| label.dangling_dropped > 0)
        };
        match build(false, self.overwrite) {
            Ok(graph) if is_cut(&graph) && drops_edges(&graph) => build(true, true),
            Err(error @ Error::Data(_)) => {
                Some(build(true, self.overwrite)?).filter(is_cut).ok_or(error)
            }
            other => other,
        }
    }
}
