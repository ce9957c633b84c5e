//! Loads a graph into a running Neo4j, over Bolt.
//!
//! A load makes the graph's labels on the server equal to the graph, so repeating one finishes it. The server
//! keeps a `state` node that names the version it has. A node belongs to the graph if it has one of the graph's
//! labels and a `_uri`. A relationship does if it has one of its types and joins two such nodes.

mod constraints;
mod cypher;
mod model;
mod report;
mod sender;
mod server;
mod session;
mod state;
mod survey;
mod transfer;
mod values;
mod writer;

use std::path::PathBuf;

use super::decimals::Decimals;
use super::job::Job;
use super::{ExportFormat, Settings};
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, ProgressCallback, ProgressReporter};
use crate::common::settings::progress_setter;
use crate::common::storage::SpillFolder;
use crate::exec::resources::Resources;
use crate::graph::stored::Graph;
use model::Model;
use server::{Address, Server};
use session::Session;
use state::State;

pub use report::Loaded;

/// The server does most of the work, so this does not follow the cores of this machine.
const DEFAULT_CONNECTIONS: usize = 4;
const MAX_CONNECTIONS: usize = 256;

/// A load of a graph into Neo4j, and its settings.
///
/// The user and the password come from the environment variables `NEO4J_USERNAME` and `NEO4J_PASSWORD`.
#[must_use]
pub struct Load<'a> {
    target: Target<'a>,
    callback: Option<ProgressCallback<'a>>,
}

struct Target<'a> {
    graph: &'a Graph,
    url: String,
    database: Option<String>,
    tls_ca: Option<PathBuf>,
    since: Option<Since<'a>>,
    decimals: Decimals,
    overwrite: bool,
    connections: usize,
    resources: Resources,
}

#[derive(Clone, Copy)]
enum Since<'a> {
    Graph(&'a Graph),
    /// The version that the server says it has.
    Loaded,
}

impl Graph {
    /// Starts a load into the server at a URL such as `neo4j://localhost:7687`, or `neo4j+s://…` for TLS.
    pub fn load(&self, url: impl Into<String>) -> Load<'_> {
        let target = Target {
            graph: self,
            url: url.into(),
            database: None,
            tls_ca: None,
            since: None,
            decimals: Decimals::default(),
            overwrite: false,
            connections: DEFAULT_CONNECTIONS,
            resources: Resources::default(),
        };
        Load { target, callback: None }
    }
}

impl<'a> Load<'a> {
    /// The database to write. The default is `NEO4J_DATABASE` in the environment, or else the user's home database.
    pub fn database(mut self, name: impl Into<String>) -> Self {
        self.target.database = Some(name.into());
        self
    }

    /// The certificate of the authority that signed the server's, if the system does not trust it.
    pub fn tls_ca(mut self, file: impl Into<PathBuf>) -> Self {
        self.target.tls_ca = Some(file.into());
        self
    }

    /// Sends only the difference from an `old` graph. The load fails unless the server has that one.
    pub fn since(mut self, old: &'a Graph) -> Self {
        self.target.since = Some(Since::Graph(old));
        self
    }

    /// The same from whichever of the graph's [kept versions](Graph::history) the server has.
    pub fn since_loaded(mut self) -> Self {
        self.target.since = Some(Since::Loaded);
        self
    }

    /// How to write decimals, which Neo4j lacks.
    pub fn decimals(mut self, decimals: Decimals) -> Self {
        self.target.decimals = decimals;
        self
    }

    /// Whether to replace another graph that was loaded or imported with the same labels.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.target.overwrite = overwrite;
        self
    }

    /// How many transactions run at once. The default is 4.
    pub fn connections(mut self, connections: usize) -> Self {
        self.target.connections = connections;
        self
    }

    /// As [`Build::memory_limit`](crate::Build::memory_limit).
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.target.resources.memory_bytes = bytes;
        self
    }

    /// As [`Build::spill_folder`](crate::Build::spill_folder).
    pub fn spill_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.target.resources.spill = SpillFolder(folder.into());
        self
    }

    progress_setter!('a);

    /// Makes the server's copy of the graph equal to it. A load that fails or is interrupted leaves a part
    /// of the change there, and the next one finishes it.
    pub fn run(&self) -> Result<Loaded, Error> {
        let target = &self.target;
        target.resources.check()?;
        if !(1..=MAX_CONNECTIONS).contains(&target.connections) {
            let cause = format!("the number of connections must be from 1 to {MAX_CONNECTIONS}");
            return Err(Failure::usage(cause).into());
        }
        Ok(runtime::run(target.resources.threads, self.callback, async |reporter| {
            tokio::task::block_in_place(|| target.load(reporter))
        })?)
    }
}

impl Target<'_> {
    fn settings<'b>(&self, graph: &'b Graph) -> Settings<'b> {
        let resources = self.resources.clone();
        Settings { decimals: self.decimals, resources, ..Settings::new(graph, ExportFormat::Neo4j) }
    }

    fn load(&self, reporter: ProgressReporter) -> Result<Loaded> {
        reporter.begin("connecting");
        let settings = self.settings(self.graph);
        let job = Job::new(&settings, reporter.clone())?;
        let address = Address {
            url: &self.url,
            database: self.database.as_deref(),
            tls_ca: self.tls_ca.as_deref(),
        };
        let server = Server::connect(&address, self.connections, reporter.clone())?;
        let model = Model::new(&job)?;
        let mut states = State::all(&server)?;
        let old = match self.since {
            None => None,
            Some(Since::Graph(old)) => Some(old.clone()),
            Some(Since::Loaded) => Some(
                self.loaded_version(&server, states.iter().find(|state| model.concerns(state)))?,
            ),
        };
        let old_content = old.as_ref().map(|old| old.manifest.content_id());
        states
            .retain(|state| model.concerns(state) || Some(&state.content) == old_content.as_ref());
        let session =
            Session { server: &server, model: &model, states, connections: self.connections };
        let Some(old) = old else { return session.load_all(self.overwrite) };
        let settings = self.settings(&old);
        let job = Job::new(&settings, reporter)?;
        session.load_since(&Model::new(&job)?)
    }

    /// The kept version that the server has, or from which an unfinished load started.
    fn loaded_version(&self, server: &Server, state: Option<&State>) -> Result<Graph> {
        let current = self.graph.current()?;
        let Some(state) = state else {
            let help =
                "load without --since; after an import, give --since the version that was exported";
            return Err(Failure::data(format!(
                "{} has no record of a load of this graph",
                server.name
            ))
            .help(help));
        };
        let content = state.since.as_ref().unwrap_or(&state.content);
        match current.manifest.history.iter().rfind(|version| version.content == *content) {
            _ if current.manifest.content_id() == *content => Ok(current),
            Some(version) => current.open_earlier(version),
            None => Err(Failure::data(format!(
                "{} is at a version that {} does not keep",
                server.name, current.folder
            ))
            .help("load without --since, and build with a larger --keep")),
        }
    }
}
