//! The calls that the page makes. They are private to it, and change with it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use serde::Deserialize;
use serde_json::{Value, json};
use table2graph_mappings::document::Change;
use table2graph_mappings::without_passwords;

use super::file::EditedFile;
use super::job::{Built, Job};
use super::preview::Previews;
use super::view;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::locked;
use crate::common::storage::Location;
use crate::convert::builder::Build;
use crate::convert::explain::Explain;
use crate::convert::mapping::Mapping;
use crate::convert::preview::live::LivePreview;
use crate::exec::resources::Resources;
use crate::export::ExportFormat;
use crate::export::decimals::Decimals;
use crate::graph::stored::Graph;

#[derive(Deserialize)]
#[serde(tag = "call", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Call {
    /// The state, without what the page knows at this version.
    State {
        version: Option<u64>,
    },
    Edit {
        version: u64,
        changes: Vec<Change>,
        accepted: Vec<String>,
    },
    Undo,
    Redo,
    Save,
    SaveCopy,
    Reload,
    Preview {
        opens_sources_again: bool,
    },
    Sample {
        label: Option<String>,
    },
    Table {
        source: String,
    },
    Xml,
    Plan {
        is_summary: bool,
    },
    Build {
        overwrite: bool,
    },
    Cancel,
    Report,
    Expand {
        node: usize,
    },
    Export(ExportCall),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ExportCall {
    format: String,
    out: PathBuf,
    overwrite: bool,
    has_float_decimals: bool,
}

#[derive(Clone)]
pub(super) struct BuildSettings {
    pub sources: Vec<(String, PathBuf)>,
    pub out: PathBuf,
    pub resources: Resources,
}

pub(super) struct Api {
    settings: BuildSettings,
    file: Mutex<EditedFile>,
    previews: Mutex<Previews>,
    job: Job,
    built: Arc<Mutex<Option<Built>>>,
}

impl Api {
    pub fn new(file: EditedFile, settings: BuildSettings) -> Result<Self> {
        let BuildSettings { sources, out, resources } = settings.clone();
        let previews = Previews::new(LivePreview::new(sources, Location::new(&out)?, resources)?);
        Ok(Self {
            settings,
            file: file.into(),
            previews: previews.into(),
            job: Job::default(),
            built: Arc::default(),
        })
    }

    pub fn has_unsaved_changes(&self) -> bool {
        locked(&self.file).has_unsaved_changes()
    }

    pub fn stop(&self) {
        self.job.stop();
    }

    pub fn answer(&self, body: &[u8]) -> Result<Value> {
        let call = serde_json::from_slice(body);
        let mut known_version = Some(locked(&self.file).version);
        match call
            .map_err(|error| Failure::usage(format!("the editor has no such call: {error}")))?
        {
            Call::State { version } => {
                known_version = version;
                locked(&self.file).notice_outside_change();
            }
            Call::Edit { version, changes, accepted } => {
                let mut file = locked(&self.file);
                file.notice_outside_change();
                file.change(version, &changes, accepted)?;
            }
            Call::Undo => locked(&self.file).step_back(),
            Call::Redo => locked(&self.file).step_forward(),
            Call::Save => locked(&self.file).save()?,
            Call::SaveCopy => locked(&self.file).save_copy()?,
            Call::Reload => locked(&self.file).load()?,
            Call::Preview { opens_sources_again } => return self.preview(opens_sources_again),
            Call::Sample { label } => return locked(&self.previews).sample(label.as_deref()),
            Call::Table { source } => {
                return locked(&self.previews).table(&self.mapping(), &source);
            }
            Call::Xml => {
                return Ok(without_passwords(locked(&self.file).current.text.clone()).into());
            }
            Call::Plan { is_summary } => {
                let options =
                    Explain { summary: is_summary, width: Some(130), ..Explain::default() };
                return Ok(locked(&self.previews).live.explain(&self.mapping(), &options)?.into());
            }
            Call::Build { overwrite } => return self.build(overwrite),
            Call::Cancel => self.job.cancel(),
            Call::Report => return self.with_built(|built| Ok(built.fresh_report().into())),
            Call::Expand { node } => return self.with_built(|built| built.expand(node)),
            Call::Export(call) => self.export(call)?,
        }
        let file = view::file(&locked(&self.file), known_version);
        Ok(
            json!({"file": file, "job": self.job.status(), "out": self.settings.out.to_string_lossy()}),
        )
    }

    fn mapping(&self) -> Mapping {
        locked(&self.file).mapping()
    }

    fn preview(&self, opens_sources_again: bool) -> Result<Value> {
        let mut previews = locked(&self.previews);
        if opens_sources_again {
            previews.live.refresh();
        }
        let (version, mapping) = {
            let file = locked(&self.file);
            (file.version, file.mapping())
        };
        let mut preview = previews.run(&mapping)?;
        preview["version"] = version.into();
        Ok(preview)
    }

    /// Saves first, so that the file builds the same graph. Answers false if there is a graph that the
    /// editor did not build, and may not replace.
    fn build(&self, overwrite: bool) -> Result<Value> {
        let BuildSettings { sources, out, resources } = self.settings.clone();
        let overwrite = overwrite || locked(&self.built).is_some();
        if !overwrite && Graph::open(&out).is_ok() {
            return Ok(false.into());
        }
        locked(&self.file).save()?;
        let (mapping, built) = (self.mapping(), Arc::clone(&self.built));
        self.job.start(move |callback| {
            let mut build = Build::of([mapping]).overwrite(overwrite).on_progress(callback);
            build.resources = resources.clone();
            let graph = sources
                .into_iter()
                .fold(build, |build, (name, path)| build.source(name, path))
                .run(out)?;
            let stats = graph.stats();
            *locked(&built) = None;
            let reported = Built::new(graph, &resources, callback)?;
            *locked(&built) = Some(reported);
            Ok(json!({"nodes": stats.nodes, "edges": stats.edges, "rejects": stats.rejects}))
        })?;
        Ok(true.into())
    }

    fn with_built<T>(&self, work: impl FnOnce(&mut Built) -> Result<T>) -> Result<T> {
        work(
            locked(&self.built)
                .as_mut()
                .ok_or_else(|| Failure::usage("there is no graph yet").help("build it"))?,
        )
    }

    fn export(
        &self,
        ExportCall { format, out, overwrite, has_float_decimals }: ExportCall,
    ) -> Result<()> {
        let graph = self.with_built(|built| Ok(Arc::clone(&built.graph)))?;
        let found = ExportFormat::NAMED.iter().find(|known| known.0 == format);
        let format = found
            .ok_or_else(|| Failure::usage(format!("`{format}` is not a format of exports")))?
            .1;
        let Resources { threads, memory_bytes, .. } = self.settings.resources;
        self.job.start(move |callback| {
            let decimals = if has_float_decimals { Decimals::Float } else { Decimals::Exact };
            let export =
                graph.export(format).decimals(decimals).threads(threads).memory_limit(memory_bytes);
            let warnings = export.overwrite(overwrite).on_progress(callback).save(&out)?;
            let out = if out.to_string_lossy().contains("://") {
                out
            } else {
                std::path::absolute(&out).unwrap_or(out)
            };
            Ok(json!({"out": out.to_string_lossy(), "warnings": warnings}))
        })
    }
}
