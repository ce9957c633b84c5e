//! Visualizations of a graph: a diagram of its schema, a drawing of some nodes, and a report with both.
//!
//! A page is one file that loads nothing. Layout is done here, so its script only moves the view.

pub(crate) mod drawing;
mod elements;
mod entities;
pub(crate) mod markup;
mod measures;
pub(crate) mod report;
pub(crate) mod sample;
pub(crate) mod schema;
pub(crate) mod shapes;

use std::io::Write;
use std::path::Path;

use table2graph_layout::Memory;
use table2graph_mappings::{did_you_mean, listing};
use table2graph_planner::names::{self, URI};
use table2graph_udfs::uri_of;

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters};
use crate::exec::resources::Resources;
use crate::exec::session::Sessions;
use crate::export::target::write_file;
use crate::graph::lookup::{Lookup, Uri};
use crate::graph::stored::Graph;
use sample::Sample;
use schema::{Diagram, PAGE_ASPECT};

const NODES: usize = 80;
/// So many can be read in a section of a page.
pub(crate) const REPORT_NODES: usize = 50;
const MAX_NODES: usize = 2000;

/// A page that shows a graph, and its settings.
#[must_use]
pub struct Picture<'a> {
    graph: &'a Graph,
    subject: Subject,
    nodes: usize,
    has_values: bool,
    overwrite: bool,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

enum Subject {
    Report,
    Sample,
    Around { label: String, key: Vec<Option<String>>, hops: usize },
}

impl Graph {
    /// Its labels with their counts, and how they are joined, as SVG.
    pub fn diagram(&self) -> String {
        Diagram::of_graph(&self.manifest).svg(PAGE_ASPECT, &mut Memory::default()).0
    }

    /// A page with its schema, properties, degrees, hubs, disagreements, rejects and a sample.
    pub fn report(&self) -> Picture<'_> {
        self.picture(Subject::Report).nodes(REPORT_NODES)
    }

    /// A page with only a connected sample.
    pub fn draw(&self) -> Picture<'_> {
        self.picture(Subject::Sample)
    }

    /// A page with the node that has this text as its key, and those within so many hops of it.
    pub fn draw_around(&self, label: &str, key: &[Option<&str>], hops: usize) -> Picture<'_> {
        let key = key.iter().map(|value| value.map(str::to_owned)).collect();
        self.picture(Subject::Around { label: label.to_owned(), key, hops })
    }

    fn picture(&self, subject: Subject) -> Picture<'_> {
        Picture {
            graph: self,
            subject,
            nodes: NODES,
            has_values: true,
            overwrite: false,
            resources: Resources::default(),
            callback: None,
        }
    }
}

impl<'a> Picture<'a> {
    /// The most nodes to draw, up to 2,000. The default is 80, and 50 in a report.
    pub fn nodes(mut self, nodes: usize) -> Self {
        self.nodes = nodes;
        self
    }

    /// Whether the page may hold values from the data. Without them it has only names and counts.
    pub fn values(mut self, values: bool) -> Self {
        self.has_values = values;
        self
    }

    /// Whether [`save`](Self::save) may replace any file. It always replaces an earlier report or export.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    resource_setters!();

    progress_setter!('a);

    /// The page.
    pub fn html(&self) -> Result<String, Error> {
        let Self { graph, subject, nodes, has_values, resources, callback, .. } = self;
        resources.check()?;
        if !(1..=MAX_NODES).contains(nodes) {
            return Err(Failure::usage(format!("a drawing has from 1 to {MAX_NODES} nodes")).into());
        }
        Ok(runtime::run(resources.threads, *callback, async move |reporter| {
            reporter.begin("sampling");
            let lookup = Lookup::new(graph, reporter)?;
            let name = title(graph);
            let mut sample = match subject {
                Subject::Report | Subject::Sample => Sample::of_graph(&lookup, *nodes, None)?,
                Subject::Around { label, key, hops } => {
                    Sample::around(&lookup, node(&lookup, label, key)?, *hops, *nodes)?
                }
            };
            if !has_values {
                sample.remove_values();
            }
            let mut body =
                drawing::drawing(&lookup, &sample, drawing::PAGE_VIEW, &mut Memory::default());
            if let Subject::Report = subject {
                let session = Sessions::local(resources)?.queries;
                body = report::report(&lookup, name, body, *has_values, &session).await?;
            }
            Ok(markup::page(name, body))
        })?)
    }

    /// Writes the page to a path or an object store's URL, whole or not at all.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<(), Error> {
        let out = out.as_ref();
        Ok(write_file(self.graph, out, self.overwrite, |file: &mut (dyn Write + Send)| {
            file.write_all(self.html()?.as_bytes()).map_err(Failure::io("write", out.display()))
        })?)
    }
}

/// The name of a graph's folder.
pub(crate) fn title(graph: &Graph) -> &str {
    graph.folder.as_str().trim_end_matches(['/', '.']).rsplit('/').next().unwrap_or("")
}

fn node(lookup: &Lookup<'_>, label: &str, key: &[Option<String>]) -> Result<elements::Node> {
    let labels = || lookup.node_parts().map(|part| lookup.parts[part].label());
    let part = names::find(labels(), label).map_err(|_| {
        let help = did_you_mean(label, labels(), "the node labels are");
        Failure::usage(format!("unknown node label `{label}`")).help(help)
    })?;
    let entry = lookup.parts[part].entry;
    let key = key.iter().map(Option::as_deref).collect::<Vec<_>>();
    let uri = Uri::from_be_bytes(uri_of(&entry.label, &key));
    let mut is_there = false;
    lookup.find(part, URI, &[uri].into_iter().collect(), &[], &mut |_| {
        is_there = true;
        Ok(false)
    })?;
    is_there.then_some((part, uri)).ok_or_else(|| {
        let given = listing(&key.iter().map(|value| value.unwrap_or("null")).collect::<Vec<_>>());
        let names = listing(&entry.key.iter().map(|key| &key.name).collect::<Vec<_>>());
        Failure::usage(format!("no `{}` has the key {given}", entry.label))
            .help(format!("its key is {names}"))
    })
}
