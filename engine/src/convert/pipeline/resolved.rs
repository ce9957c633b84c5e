//! The result of resolving entities, which a run makes or reuses.

use std::collections::BTreeMap;

use table2graph_matching::EntityReport;

use crate::common::parquet::WrittenFile;

/// A label, with those of its ends if it is of edges.
pub(crate) type Part = (usize, Option<[usize; 2]>);

/// What a `<SameAs>` made.
#[derive(Debug)]
pub(crate) struct Resolved {
    /// Each of its parts has a file.
    pub files: BTreeMap<Part, Vec<WrittenFile>>,
    pub report: EntityReport,
    /// If an incremental build made it again, why.
    pub rebuilt: Option<String>,
}
