//! The first rows of each source, found once for many previews.
//!
//! Finding a source's columns can take a pass over it, a download or a connection. A source is opened
//! again only if its declaration or its files change.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use table2graph_mappings::{MappingSpec, Origin, Source};

use crate::common::failure::Result;
use crate::common::runtime::ProgressReporter;
use crate::common::storage::{Location, ScratchFolder};
use crate::convert::prepare::{Publishing, SourceOverrides, open_files};
use crate::exec::resources::Resources;
use crate::source::database::{RowOrder, inspect_all};
use crate::source::files::{Layout, SourceFiles};
use crate::source::input::guess::Guesses;
use crate::source::input::inspector::InspectError;

pub(crate) struct Sampled {
    /// A database's are a copy of its first rows.
    pub files: SourceFiles,
    /// Whether the source has more rows than a preview reads.
    pub is_cut: bool,
    /// That of its `Column` elements, if those affect how it is opened.
    columns_hash: Option<u64>,
}

/// By source. A query has none.
pub(super) type AllSampled = Vec<Option<Result<Arc<Sampled>, InspectError>>>;

pub(super) struct Samples {
    pub rows: usize,
    pub folder: ScratchFolder,
    hasher: RandomState,
    known: HashMap<u64, Arc<Sampled>>,
}

impl Samples {
    pub fn new(rows: usize, resources: &Resources) -> Result<Self> {
        let folder = ScratchFolder::new(&resources.spill.0)?;
        Ok(Self { rows, folder, hasher: RandomState::new(), known: HashMap::new() })
    }

    pub fn forget(&mut self) {
        self.known.clear();
    }

    fn key(&self, source: &Source) -> u64 {
        self.hasher.hash_one(Source { columns: Vec::new(), skip_bad_rows: false, ..source.clone() })
    }

    fn current(&self, source: &Source) -> Option<Arc<Sampled>> {
        let known = self.known.get(&self.key(source))?;
        let has_same_columns =
            known.columns_hash.is_none_or(|hash| hash == self.hasher.hash_one(&source.columns));
        (has_same_columns && known.files.check_unchanged().is_ok()).then(|| Arc::clone(known))
    }

    /// `out` is where the whole graph goes, which a source's folder may hold.
    pub async fn of(
        &mut self,
        spec: &MappingSpec,
        (overrides, out): (SourceOverrides<'_>, &Location),
        resources: &Resources,
        reporter: &ProgressReporter,
    ) -> AllSampled {
        let mut all: AllSampled =
            spec.sources.iter().map(|source| self.current(source).map(Ok)).collect();
        // The types that a database declares usually hold, and only failing rows cause a scan.
        for guesses in [Some(Guesses::default()), None] {
            let wanted = |index: usize| all[index].as_ref().is_none_or(Result::is_err);
            let extracts = inspect_all(spec, overrides, guesses.as_ref(), &wanted, true).await;
            for (sampled, extract) in all.iter_mut().zip(extracts) {
                let Some(extract) = extract else { continue };
                let copy = async {
                    let extract = extract?;
                    let columns = Vec::from_iter(0..extract.schema.fields().len());
                    let folder = Location::new(&self.folder.path)?;
                    let files =
                        extract.copy(&columns, RowOrder::Any, Some(self.rows + 1), &folder).await?;
                    Ok(self.sampled(files, None))
                };
                *sampled = Some(copy.await);
            }
        }
        for (source, sampled) in
            spec.sources.iter().zip(&mut all).filter(|(_, sampled)| sampled.is_none())
        {
            if let Some(Origin::Path(_)) = source.origin {
                let publishing = Publishing { out: Some(out), ..Publishing::default() };
                let files = open_files(spec, source, overrides, publishing, resources, reporter);
                *sampled = files.map(|files| {
                    let files = files?;
                    let is_sheet =
                        files.files.iter().any(|file| matches!(file.layout, Layout::Records(_)));
                    let reads_columns = is_sheet || !files.schema.untyped;
                    Ok(self.sampled(
                        files,
                        reads_columns.then(|| self.hasher.hash_one(&source.columns)),
                    ))
                });
            }
        }
        for (source, sampled) in spec.sources.iter().zip(&all) {
            if let Some(Ok(sampled)) = sampled {
                self.known.insert(self.key(source), Arc::clone(sampled));
            }
        }
        all
    }

    /// If its rows cannot be read, the preview itself says why.
    fn sampled(&self, files: SourceFiles, columns_hash: Option<u64>) -> Arc<Sampled> {
        let found = files.scan(&[], false, 1, true).keep_first(self.rows + 1);
        Arc::new(Sampled { is_cut: found.is_ok_and(|rows| rows > self.rows), files, columns_hash })
    }
}
