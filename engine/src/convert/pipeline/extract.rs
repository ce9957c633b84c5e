//! Copies the rows of a build's databases to Parquet before anything else runs, so that their
//! snapshots are held no longer than they must be.

use std::collections::HashMap;

use super::run::Run;
use crate::common::failure::Result;
use crate::common::runtime::locked;
use crate::common::storage::{Location, ScratchFolder};
use crate::source::files::SourceFiles;

pub(super) struct Extracted {
    /// By source.
    pub files: HashMap<usize, SourceFiles>,
    _scratch: Option<ScratchFolder>,
}

impl Run<'_> {
    pub(super) async fn extract_databases(&self) -> Result<Extracted> {
        let prepared = self.prepared;
        let mut files = HashMap::new();
        let databases = std::mem::take(&mut *locked(&prepared.databases));
        // They go beside the graph, where executors find them, unless that is a needless upload.
        let is_upload = prepared.cluster.is_none()
            && self.folder.path().is_none()
            && databases.iter().any(Option::is_some);
        let scratch =
            is_upload.then(|| ScratchFolder::new(&prepared.resources.spill.0)).transpose()?;
        let folder = scratch
            .as_ref()
            .map_or(Ok(self.folder.clone()), |scratch| Location::new(&scratch.path))?;
        for scan in &prepared.plan.scans {
            if let Some(extract) = &databases[scan.table] {
                self.reporter.begin(format!("copying {}", prepared.plan.tables[scan.table].name));
                files.insert(
                    scan.table,
                    extract.copy(&scan.columns, prepared.row_limit, &folder).await?,
                );
            }
        }
        Ok(Extracted { files, _scratch: scratch })
    }
}
