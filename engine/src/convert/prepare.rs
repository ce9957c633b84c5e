//! Mapping files in; a checked plan, and the files that it reads, out.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use table2graph_mappings::{
    Diagnostic, MappingSpec, Origin, Source, did_you_mean, without_password,
};
use table2graph_planner::{FileSchema, GraphPlan, resolve};

use super::mapping::{self, Mapping};
use crate::common::failure::{Failure, Result};
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;
use crate::exec::cluster::Cluster;
use crate::exec::resources::Resources;
use crate::exec::session::Sessions;
use crate::source::database::{Extract, inspect_all};
use crate::source::files::{SourceFiles, inspect};
use crate::source::input::guess::{Guesses, QuoteCheck};
use crate::source::input::inspector::{InspectError, Inspector};

pub(crate) enum MappingFile {
    At(PathBuf),
    Held(Mapping),
}

pub(crate) struct Prepared {
    pub spec: MappingSpec,
    pub plan: GraphPlan,
    /// By source; `None` for a query.
    pub files: Vec<Option<SourceFiles>>,
    /// By source. A database's `files` are none. A run takes it, so that it closes once it is read.
    pub databases: Mutex<Vec<Option<Extract>>>,
    /// By source: what a database's source reads.
    pub titles: Vec<Option<String>>,
    pub warnings: Vec<String>,
    pub resources: Resources,
    pub sessions: Sessions,
    pub cluster: Option<Cluster>,
    /// The most rows to read from each source.
    pub row_limit: Option<usize>,
    /// `None` unless the build may guess.
    pub guesses: Option<Guesses>,
    /// By id space, the files of its keys, once a survey has written them.
    pub id_spaces: BTreeMap<String, Vec<String>>,
    /// Whether `plan` is a survey's, for the time being.
    pub is_survey: bool,
    pub is_incremental: bool,
}

/// What is special about preparing a graph that is to be published.
#[derive(Default, Clone, Copy)]
pub(crate) struct Publishing<'a> {
    /// Where it goes. Its files are kept out of the sources.
    pub out: Option<&'a Location>,
    pub guesses: Option<&'a Guesses>,
    pub quote_check: QuoteCheck,
    pub is_incremental: bool,
}

/// Sources' names, each with the path or URL to read in place of its own.
pub(super) type SourceOverrides<'a> = &'a [(String, PathBuf)];

/// By source, as in [`Prepared`].
pub(super) struct OpenedSources {
    pub files: Vec<Option<Result<SourceFiles, InspectError>>>,
    pub databases: Vec<Option<Extract>>,
}

/// What the files say, and the mistakes in them so far.
pub(crate) fn read_mappings(mappings: &[MappingFile]) -> Result<(MappingSpec, Vec<Diagnostic>)> {
    if mappings.is_empty() {
        return Err(Failure::usage("no mapping file is given"));
    }
    let texts = mappings.iter().map(|file| match file {
        MappingFile::At(path) => Ok((path.clone(), mapping::read(path)?)),
        MappingFile::Held(held) => Ok((held.path.clone(), held.text.clone().into_bytes())),
    });
    Ok(table2graph_mappings::read(&texts.collect::<Result<Vec<_>>>()?))
}

impl Prepared {
    pub async fn new(
        spec: MappingSpec,
        diagnostics: Vec<Diagnostic>,
        overrides: SourceOverrides<'_>,
        publishing: Publishing<'_>,
        resources: &Resources,
        reporter: &ProgressReporter,
    ) -> Result<Self> {
        if diagnostics.is_empty() {
            check_overrides(&spec, overrides)?;
        }

        let mut sources = OpenedSources { files: Vec::new(), databases: Vec::new() };
        let databases = inspect_all(&spec, overrides, publishing.guesses, &|_| true, false).await;
        for (source, database) in spec.sources.iter().zip(databases) {
            sources
                .databases
                .push(database.as_ref().and_then(|extract| extract.as_ref().ok().cloned()));
            sources.files.push(match database {
                Some(extract) => Some(extract.map(|extract| extract.no_files())),
                None => open_files(&spec, source, overrides, publishing, resources, reporter),
            });
        }
        reporter.check()?;
        Self::over(spec, diagnostics, sources, publishing, resources)
    }

    /// The same, over sources that are open.
    pub(super) fn over(
        spec: MappingSpec,
        mut diagnostics: Vec<Diagnostic>,
        OpenedSources { files, databases }: OpenedSources,
        Publishing { guesses, is_incremental, .. }: Publishing<'_>,
        resources: &Resources,
    ) -> Result<Self> {
        let mut unreadable = None;
        let readable = |opened: Option<Result<SourceFiles, InspectError>>| {
            opened.transpose().unwrap_or_else(|fault| {
                match fault {
                    InspectError::Mapping(diagnostic) => diagnostics.push(diagnostic),
                    InspectError::Other(error) => drop(unreadable.get_or_insert(error)),
                }
                None
            })
        };
        let files: Vec<_> = files.into_iter().map(readable).collect();
        let sessions = Sessions::local(resources)?;
        let resolved = resolve(&spec, &schemas(&files), None, &sessions.queries, diagnostics);
        let resolved = match (resolved, unreadable) {
            (Ok(resolved), _) => resolved,
            (Err(diagnostics), Some(failure)) if diagnostics.is_empty() => return Err(failure),
            (Err(diagnostics), _) => return Err(Failure::mapping(spec.files, diagnostics)),
        };
        let plan =
            GraphPlan::new(resolved.with_rankings(is_incremental)).map_err(Failure::internal)?;

        let mut warnings = plan.warnings.clone();
        for scan in &plan.scans {
            let of_database =
                |extract: &Extract| extract.warnings(&plan.tables[scan.table].name, &scan.columns);
            warnings.extend(databases[scan.table].iter().flat_map(of_database));
            if let Some(files) = &files[scan.table] {
                warnings.extend(
                    files
                        .warnings
                        .iter()
                        .cloned()
                        .chain(files.gaps(&plan.tables[scan.table].name, &scan.columns)),
                );
            }
        }
        Ok(Self {
            spec,
            plan,
            files,
            titles: databases.iter().map(|extract| extract.as_ref().map(Extract::title)).collect(),
            databases: Mutex::new(databases),
            warnings,
            resources: resources.clone(),
            sessions,
            cluster: None,
            row_limit: None,
            guesses: guesses.cloned(),
            id_spaces: BTreeMap::new(),
            is_survey: false,
            is_incremental,
        })
    }

    /// Has the plans run on the cluster at an address.
    pub async fn connect(&mut self, address: &str) -> Result<()> {
        (self.cluster, self.sessions) = Sessions::anywhere(&self.resources, Some(address)).await?;
        Ok(())
    }

    /// How many partitions run at once.
    pub fn parallelism(&self) -> usize {
        self.cluster.as_ref().map_or(self.resources.threads, |cluster| cluster.cores)
    }
}

/// `None` unless the source has a path.
pub(super) fn open_files(
    spec: &MappingSpec,
    source: &Source,
    overrides: SourceOverrides<'_>,
    Publishing { out, guesses, quote_check, .. }: Publishing<'_>,
    resources: &Resources,
    reporter: &ProgressReporter,
) -> Option<Result<SourceFiles, InspectError>> {
    let Some(Origin::Path(path)) = &source.origin else { return None };
    let inspector = Inspector {
        out,
        guesses,
        quote_check,
        mapping_folder: spec.files.folder(source.name.span()),
        spill_folder: Some(resources.spill.0.as_path()),
        ..Inspector::new(source, spec.mentions(source), reporter)
    };
    Some(match overrides.iter().rfind(|given| given.0 == source.name.as_str()) {
        Some((_, given)) => inspect(inspector, Path::new(""), given),
        None => inspect(inspector, spec.files.folder(path.span()), Path::new(path.as_str())),
    })
}

/// By source.
pub(super) fn schemas(files: &[Option<SourceFiles>]) -> Vec<Option<FileSchema>> {
    files.iter().map(|files| files.as_ref().map(|files| files.schema.clone())).collect()
}

pub(super) fn check_overrides(spec: &MappingSpec, overrides: &[(String, PathBuf)]) -> Result<()> {
    let with_files = || {
        spec.sources
            .iter()
            .filter(|source| {
                matches!(source.origin, Some(Origin::Path(_) | Origin::Database { .. }))
            })
            .map(|source| source.name.as_str())
    };
    match overrides.iter().find(|given| !with_files().any(|name| name == given.0)) {
        Some((name, _)) => {
            let help = did_you_mean(name, with_files(), "the sources with a path or a URL are");
            let name = without_password(name);
            Err(Failure::usage(format!("the mapping has no source `{name}` with a path or a URL"))
                .help(help))
        }
        None => Ok(()),
    }
}
