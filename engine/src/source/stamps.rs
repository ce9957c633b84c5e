//! Stamps a source's files, so that a later build can tell which have changed without reading them.

use std::path::Path;
use std::sync::Arc;

use super::files::{Layout, SourceFile, SourceFiles};
use super::listing::list;
use crate::common::fingerprint::fingerprint;
use crate::common::storage::{Location, is_web_address, lasting_version};
use crate::source::input::inspector::Inspector;
use crate::source::input::stream::ListedFile;

/// What differs once a file has been written again.
fn version(file: &ListedFile) -> (Location, u64, &Option<String>, Option<String>) {
    (file.location.real(), file.bytes, &file.version, file.location.path().map(lasting_version))
}

impl SourceFiles {
    /// Each file's name, and a fingerprint of its version and of how it is read. `None` for a file on the
    /// web, whose server need not say when it changes.
    pub fn stamps(&self) -> Option<Vec<(String, String)>> {
        let name =
            |column: usize| self.schema.schema.fields().get(column).map(|field| field.name());
        let stamp = |file: &Arc<SourceFile>| {
            let (columns, layout) = match &file.layout {
                // Their values are found by name, among the columns of all the files.
                Layout::Objects(_) => (&[][..], None),
                // It lists the rows that a Delta table has deleted.
                Layout::Parquet(layout) => (&file.columns[..], serde_json::to_string(layout).ok()),
                // Its relative IRIs start at its path as that is written.
                Layout::Rdf(_) => (&file.columns[..], Some(file.iri())),
                _ => (&file.columns[..], None),
            };
            let columns = Vec::from_iter(columns.iter().map(|&column| name(column)));
            let constants = file.constants.iter().map(|(column, value)| (name(*column), value));
            let reading = (columns, Vec::from_iter(constants), layout);
            let stamp = fingerprint((version(file), reading));
            (!is_web_address(&file.name)).then(|| (file.name.clone(), stamp))
        };
        self.files.iter().map(stamp).collect()
    }

    /// The source with only the files at some positions.
    pub fn only(&self, positions: &[usize]) -> Self {
        Self {
            files: positions.iter().map(|&at| Arc::clone(&self.files[at])).collect(),
            schema: self.schema.clone(),
            warnings: Vec::new(),
            mixed: self.mixed.clone(),
            decoded: self.decoded.clone(),
        }
    }
}

/// A fingerprint of all the files at a path, none of which is opened. `None` if they cannot be listed, or
/// if a listing would not show every change.
pub(crate) fn listing_stamp(
    inspector: &Inspector<'_>,
    folder: &Path,
    path: &Path,
) -> Option<String> {
    if is_web_address(&path.to_string_lossy()) {
        return None;
    }
    let listing = list(inspector, folder, path).ok().filter(|listing| listing.tables.is_empty())?;
    let graph = inspector.out.map(|out| out.real().join(""));
    let is_of_graph = |file: &ListedFile| {
        graph
            .as_ref()
            .is_some_and(|graph| file.location.real().as_str().starts_with(graph.as_str()))
    };
    let files = listing.files.iter().filter(|file| !is_of_graph(file));
    Some(fingerprint(Vec::from_iter(files.map(|file| (&file.name, &file.location, version(file))))))
}
