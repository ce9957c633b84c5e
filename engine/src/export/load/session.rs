//! One load from start to end: check that the server may be written, write, and record its new version.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_128;

use super::constraints;
use super::model::{Model, Names};
use super::report::Loaded;
use super::sender::Sender;
use super::server::{REPEAT_HELP, Server};
use super::state::{STATE_LABEL, State};
use super::survey::{Presence, Survey, Surveyor, count_on_server, has_loaded_nodes};
use super::transfer::{have_same_columns, send_difference, synchronize};
use super::writer::Writer;
use crate::common::failure::{Failure, Result};
use crate::common::output::{counted, grouped};
use crate::export::decimals::Decimals;

/// A load gives up if the server is still in doubt after so many comparisons with it.
const MAX_REPAIRS: usize = 3;
const FULL_LOAD_HELP: &str =
    "load without --since, which compares with the server and sends what differs";

pub(super) struct Session<'a> {
    pub server: &'a Server,
    pub model: &'a Model<'a>,
    /// The states of this graph on the server, and of any others that have its labels.
    pub states: Vec<State>,
    pub connections: usize,
}

impl Model<'_> {
    pub(super) fn content_id(&self) -> String {
        self.job.settings.graph.manifest.content_id()
    }

    /// What a server knows the graph by. A copy of its folder is another graph, since it can be built on its own.
    fn graph_id(&self) -> String {
        let graph = self.job.settings.graph;
        format!(
            "{:032x}",
            xxh3_128(format!("{} {}", graph.version().graph, graph.folder.real()).as_bytes())
        )
    }

    /// Whether a state is that of an earlier load of this graph, or of another that has its labels.
    pub(super) fn concerns(&self, state: &State) -> bool {
        state.graph == self.graph_id() || state.names.overlaps(&self.names)
    }

    /// By label and whether it is of edges.
    fn counts(&self) -> BTreeMap<(&str, bool), u64> {
        self.job
            .tables
            .iter()
            .map(|table| ((table.label, table.is_edge), table.entry.count))
            .collect()
    }
}

impl Session<'_> {
    /// Makes the server equal to the graph, whatever version it has.
    pub fn load_all(&self, overwrite: bool) -> Result<Loaded> {
        let names = self.names(None);
        let own = self.model.graph_id();
        let is_ours =
            self.states.iter().all(|state| state.graph == own) && !self.has_unrecorded_nodes()?;
        if !is_ours && !overwrite {
            let survey = self.survey(self.model, &names)?;
            let affected = survey.stale + survey.count(Presence::Differs);
            if affected > 0 {
                let elements = counted(affected, "element");
                return Err(Failure::usage(format!(
                    "{} holds another graph with the same labels, of which this load would change or remove {elements}",
                    self.server.name
                ))
                .help("add --overwrite to replace it, or choose another --database"));
            }
        }
        self.write(&names, None)
    }

    /// Sends what has changed since `old`, if the server is at that version.
    pub fn load_since(&self, old: &Model<'_>) -> Result<Loaded> {
        let (name, number) = (&self.server.name, old.job.settings.graph.version().number);
        let refuse = |problem: String| {
            Err(Failure::data(format!("{name} is not at version {number}: {problem}"))
                .help(FULL_LOAD_HELP))
        };
        let names = self.names(Some(old));
        let state = match &self.states[..] {
            [state] => state,
            // An import leaves no state, so the server's content decides.
            [] => {
                let survey = self.survey(old, &names)?;
                return match survey.count(Presence::Missing)
                    + survey.count(Presence::Differs)
                    + survey.stale
                {
                    0 => self.write(&names, Some(old)),
                    count => refuse(format!(
                        "it has no record of a load, and differs in {}",
                        counted(count, "element")
                    )),
                };
            }
            _ => return refuse("it holds several graphs with these labels".into()),
        };
        let is_at = |model: &Model<'_>| state.content == model.content_id();
        if state.has_float_decimals != self.has_float_decimals() {
            return refuse("it was loaded with the other choice of --decimals".into());
        } else if is_at(self.model) && state.is_complete {
            // Nothing differs, but the version may have a later number.
            return self
                .shortfall(self.model)?
                .map_or_else(|| self.write(&names, Some(self.model)), refuse);
        } else if is_at(self.model) && state.since == Some(old.content_id()) {
            // The same load was interrupted, and only the server knows how far it came.
            return self.write(&names, None);
        } else if !state.is_complete {
            return refuse(format!("a load of version {} has not finished", state.version));
        } else if !is_at(old) {
            let whose = if state.graph == old.graph_id() { "" } else { " of another graph" };
            return refuse(format!("it is at version {}{whose}", state.version));
        } else if self.has_unrecorded_nodes()? {
            return refuse("it has imported nodes under a label that the graph has gained".into());
        }
        self.shortfall(old)?.map_or_else(|| self.write(&names, Some(old)), refuse)
    }

    /// Whether one of the graph's labels has nodes with URIs that no recorded load has made, as after an import.
    fn has_unrecorded_nodes(&self) -> Result<bool> {
        let is_recorded =
            |label: &String| self.states.iter().any(|state| state.names.has_label(label));
        has_loaded_nodes(
            self.server,
            self.model.names.nodes.keys().filter(|label| !is_recorded(label)),
        )
    }

    fn has_float_decimals(&self) -> bool {
        self.model.job.settings.decimals == Decimals::Float
    }

    /// The graph's names, and all that it has had on the server.
    fn names(&self, old: Option<&Model<'_>>) -> Names {
        let mut names = self.model.names.clone();
        let others = self.states.iter().map(|state| &state.names).chain(old.map(|old| &old.names));
        others.for_each(|other| names.add(other));
        names
    }

    fn survey(&self, model: &Model<'_>, names: &Names) -> Result<Survey> {
        let memory_bytes = model.job.settings.resources.pool_bytes();
        Surveyor { server: self.server, model, names, memory_bytes }.run(&mut |_, _| Ok(()))
    }

    /// Says which label has fewer elements on the server than in a version, if one has.
    fn shortfall(&self, model: &Model<'_>) -> Result<Option<String>> {
        for ((label, is_edge), count) in model.counts() {
            let found = count_on_server(self.server, label, is_edge)?;
            if found < count {
                let [found, count] = [found, count].map(grouped);
                return Ok(Some(format!(
                    "it has only {found} of the {count} `{label}`, so some were deleted there"
                )));
            }
        }
        Ok(None)
    }

    /// Whether the server has exactly as many relationships of each type as the graph.
    fn has_edge_counts(&self) -> Result<bool> {
        for ((label, _), count) in self.model.counts().into_iter().filter(|each| each.0.1) {
            if count_on_server(self.server, label, true)? != count {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn write(&self, names: &Names, old: Option<&Model<'_>>) -> Result<Loaded> {
        let Self { server, model, .. } = *self;
        if names.has_label(STATE_LABEL) {
            let cause = format!("the label `{STATE_LABEL}` is reserved in a server");
            return Err(Failure::usage(cause).help("give the nodes another"));
        }
        server.reporter.begin("making constraints");
        constraints::check(server, model, names)?;
        constraints::create(server, model)?;
        let version = model.job.settings.graph.version();
        let unfinished = self.states.iter().find(|state| !state.is_complete);
        let resumed = unfinished.filter(|state| state.content == model.content_id());
        let state = State {
            graph: model.graph_id(),
            version: version.number,
            content: model.content_id(),
            is_complete: false,
            since: old.map(Model::content_id).or_else(|| resumed?.since.clone()),
            has_float_decimals: self.has_float_decimals(),
            names: names.clone(),
        };
        let lease = state
            .claim(server, &Vec::from_iter(self.states.iter().map(|state| state.graph.clone())))?;
        let sender = Sender::new(server.clone(), lease.clone(), self.connections);
        let mut writer = Writer::new(sender, names, model.job.settings.resources.pool_bytes());
        match old.filter(|old| have_same_columns(old, model)) {
            Some(old) => send_difference(server, old, model, &mut writer)?,
            None => synchronize(server, model, &mut writer)?,
        }
        // The last transactions of a load that was killed may have committed after the comparison.
        writer.is_in_doubt |= unfinished.is_some() && !self.has_edge_counts()?;
        for repairs in 0.. {
            if !std::mem::take(&mut writer.is_in_doubt) {
                break;
            } else if repairs == MAX_REPAIRS {
                let cause = format!("the graph in {} keeps changing during the load", server.name);
                return Err(Failure::data(cause)
                    .help(format!("stop whatever else writes its labels; then {REPEAT_HELP}")));
            }
            synchronize(server, model, &mut writer)?;
        }
        constraints::index_keys(server, model)?;
        State { is_complete: true, since: None, names: model.names.clone(), ..state }
            .store(server, &lease)?;

        let mut warnings = model.job.notes.warnings();
        if writer.detached > 0 {
            let relationships = counted(writer.detached, "relationship");
            warnings.push(format!(
                "removing nodes also removed {relationships} that the graph never had"
            ));
        }
        Ok(Loaded { version: version.number, warnings, ..writer.loaded })
    }
}
