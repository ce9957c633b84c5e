//! The mapping editor: a page in the user's browser, and the server on loopback behind it.
//!
//! The server holds the mapping's text, and changes it as the page asks. The page knows what a change
//! means, such as all that renaming a label takes. It never has the file's passwords.

mod api;
mod assets;
mod file;
mod guard;
mod job;
mod mistakes;
mod preview;
mod server;
mod view;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use table2graph_mappings::draft::Model;
use tempfile::NamedTempFile;

use crate::author::infer::Infer;
use crate::author::infer::saving;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{ProgressCallback, locked};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::Location;
use crate::exec::resources::Resources;
use api::{Api, BuildSettings};
use file::EditedFile;
use server::Server;

/// A mapping, or data to draft one from, and how to edit it.
///
/// ```
/// use table2graph_engine::Studio;
///
/// let editor = Studio::new(["../mappings/examples/shop/shop.xml"]).start()?;
/// assert!(editor.url().starts_with("http://127.0.0.1:"));
/// # Ok::<(), table2graph_engine::Error>(())
/// ```
#[must_use]
pub struct Studio<'a> {
    inputs: Vec<PathBuf>,
    sources: Vec<(String, PathBuf)>,
    out: PathBuf,
    port: u16,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

/// A running editor. Dropping it stops the server and any build, and discards what is not saved.
pub struct Editor {
    server: Server,
    api: Arc<Api>,
    launcher: Mutex<Option<NamedTempFile>>,
}

impl<'a> Studio<'a> {
    /// One mapping file; or databases, files and folders, of which the natural model is drafted.
    pub fn new(inputs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            sources: Vec::new(),
            out: "graph".into(),
            port: 0,
            resources: Resources::default(),
            callback: None,
        }
    }

    /// As [`Build::source`](crate::Build::source).
    pub fn source(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.sources.push((name.into(), path.into()));
        self
    }

    /// Where a build puts the graph. The default is `graph`. A draft is saved beside it, as `graph.mapping.xml`.
    pub fn out(mut self, graph: impl Into<PathBuf>) -> Self {
        self.out = graph.into();
        self
    }

    /// The port on 127.0.0.1. The default is any that is free.
    pub fn port(mut self, port: u16) -> Self {
        self.port = port;
        self
    }

    resource_setters!();

    progress_setter!('a);

    /// Opens or drafts the mapping, and starts the server. No file is written until the user saves or builds.
    pub fn start(&self) -> Result<Editor, Error> {
        self.resources.check()?;
        Location::new(&self.out)?.writable()?;
        let listener = server::listen(self.port)?;
        let file = match &self.inputs[..] {
            [first, others @ ..] if self.inputs.iter().all(Infer::is_data) => {
                self.draft(first, others)?
            }
            [mapping] => EditedFile::open(mapping)?,
            _ => {
                let help = "give one mapping file, or only data";
                return Err(Failure::usage("the editor opens one mapping").help(help).into());
            }
        };
        let Self { sources, out, resources, .. } = self;
        let settings = BuildSettings {
            sources: sources.clone(),
            out: out.clone(),
            resources: resources.clone(),
        };
        let api = Arc::new(Api::new(file, settings)?);
        Ok(Editor {
            server: Server::start(listener, Arc::clone(&api))?,
            api,
            launcher: Mutex::default(),
        })
    }

    fn draft(&self, first: &Path, others: &[PathBuf]) -> Result<EditedFile> {
        let path = saving::path_beside(&self.out)?;
        let help = format!("open {} to go on with it, or choose another --out", path.display());
        saving::check(&path, false).map_err(|failure| failure.help(help))?;
        let mut infer = Infer::new(first).and(others).model(Model::Natural);
        (infer.resources, infer.callback) = (self.resources.clone(), self.callback);
        EditedFile::drafted(&path, || infer.draft(Some(&path)))
    }
}

impl Editor {
    /// The page's address. Whoever has it can read and write files as this process can.
    pub fn url(&self) -> String {
        self.server.url()
    }

    /// Asks the system to show the page in the user's browser.
    pub fn open_browser(&self) -> Result<(), Error> {
        // Other users can read a command's arguments, so the address goes in a file that they cannot.
        let launch = || {
            let mut file =
                tempfile::Builder::new().prefix("table2graph-").suffix(".html").tempfile()?;
            writeln!(
                file,
                "<!DOCTYPE html><meta http-equiv=\"refresh\" content=\"0; url={}\">",
                self.url()
            )?;
            let mut command =
                Command::new(if cfg!(target_os = "macos") { "open" } else { "xdg-open" });
            let silent = command
                .arg(file.path())
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::null());
            let mut child = silent.spawn()?;
            *locked(&self.launcher) = Some(file);
            std::thread::Builder::new().spawn(move || child.wait()).map(drop)
        };
        Ok(launch().map_err(Failure::io("start", "a browser"))?)
    }

    /// Whether the page has changes that the mapping's file lacks.
    pub fn has_unsaved_changes(&self) -> bool {
        self.api.has_unsaved_changes()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        self.api.stop();
    }
}
