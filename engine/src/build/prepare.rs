//! Mapping files in; a checked plan, and the files that it reads, out.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use table2graph_mappings::{MAX_FILE_BYTES, MappingFiles, MappingSpec, Origin, did_you_mean};
use table2graph_planner::{GraphPlan, resolve};

use crate::cluster::Cluster;
use crate::exec::{Resources, Sessions};
use crate::source::{self, Fault, SourceFiles};
use crate::{Error, Result};

pub(crate) struct Prepared {
    pub mapping_files: MappingFiles,
    pub plan: GraphPlan,
    /// By source; `None` for a query.
    pub files: Vec<Option<SourceFiles>>,
    pub warnings: Vec<String>,
    pub resources: Resources,
    pub sessions: Sessions,
    pub cluster: Option<Cluster>,
}

impl Prepared {
    pub fn new(
        mappings: &[PathBuf],
        overrides: &[(String, PathBuf)],
        resources: &Resources,
    ) -> Result<Self> {
        if mappings.is_empty() {
            return Err(Error::Usage("no mapping file is given".into()));
        }
        let texts = mappings
            .iter()
            .map(|path| Ok((path.clone(), read(path)?)))
            .collect::<Result<Vec<_>>>()?;
        let (spec, mut mistakes) = table2graph_mappings::read(&texts);
        if mistakes.is_empty() {
            check_overrides(&spec, overrides)?;
        }

        let (mut files, mut unreadable) = (Vec::new(), None);
        for source in &spec.sources {
            let given = overrides.iter().rfind(|given| given.0 == source.name.as_str());
            let inspected = match (&source.origin, given) {
                (Some(Origin::Path(_)), Some((_, path))) => {
                    Some(source::inspect(source, Path::new(""), path))
                }
                (Some(Origin::Path(path)), None) => Some(source::inspect(
                    source,
                    spec.files.folder(path.span()),
                    Path::new(path.as_str()),
                )),
                _ => None,
            };
            files.push(inspected.transpose().unwrap_or_else(|fault| {
                match fault {
                    Fault::Mapping(mistake) => mistakes.push(mistake),
                    Fault::Other(error) => drop(unreadable.get_or_insert(error)),
                }
                None
            }));
        }

        let sessions = Sessions::local(resources)?;
        let schemas: Vec<_> =
            files.iter().map(|files| files.as_ref().map(|files| files.schema.clone())).collect();
        let resolved =
            resolve(&spec, &schemas, &sessions.queries, mistakes).map_err(|mistakes| {
                match unreadable {
                    Some(error) if mistakes.is_empty() => error,
                    _ => Error::Mapping(spec.files.render(&mistakes)),
                }
            })?;
        let plan = GraphPlan::new(resolved).map_err(Error::internal)?;

        let mut warnings = plan.warnings.clone();
        for scan in &plan.scans {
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
            mapping_files: spec.files,
            plan,
            files,
            warnings,
            resources: resources.clone(),
            sessions,
            cluster: None,
        })
    }

    /// Has the plans run on the cluster at an address.
    pub async fn connect(&mut self, address: &str) -> Result<()> {
        let cluster = self.cluster.insert(Cluster::connect(address).await?);
        self.sessions = Sessions::on_cluster(&self.resources, cluster)?;
        Ok(())
    }

    /// How many partitions run at once.
    pub fn parallelism(&self) -> usize {
        self.cluster.as_ref().map_or(self.resources.threads, |cluster| cluster.cores)
    }
}

/// Reads one byte more than the limit allows, which is enough to refuse a file of any size.
fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            Error::Usage(format!(
                "cannot read the mapping {}: {error}\n  help: check the path",
                path.display()
            ))
        })?;
    Ok(bytes)
}

fn check_overrides(spec: &MappingSpec, overrides: &[(String, PathBuf)]) -> Result<()> {
    let with_files = || {
        spec.sources
            .iter()
            .filter(|source| matches!(source.origin, Some(Origin::Path(_))))
            .map(|source| source.name.as_str())
    };
    match overrides.iter().find(|given| !with_files().any(|name| name == given.0)) {
        Some((name, _)) => {
            let help = did_you_mean(name, with_files(), "the sources with a path are");
            Err(Error::Usage(format!(
                "the mapping has no source `{name}` with a path\n  help: {help}"
            )))
        }
        None => Ok(()),
    }
}
