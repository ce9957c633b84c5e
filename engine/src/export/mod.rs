//! Writes a graph in another format, or loads it into a server.
//!
//! Each format first settles how it will hold each column, looking at the values where that depends
//! on them, and then streams the rows. Whatever it must convert or rename goes into its notes.

mod csv;
pub(crate) mod decimals;
mod delimited;
mod graphml;
mod job;
mod jsonl;
mod ladybug;
pub(crate) mod load;
mod neo4j;
mod neo4j_schema;
mod neptune;
mod notes;
mod ntriples;
pub(crate) mod target;

use std::fmt;
use std::io::Write;
use std::path::Path;

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::progress_setter;
use crate::exec::resources::Resources;
use crate::graph::stored::Graph;
use decimals::Decimals;
use job::Job;
use target::{Folder, unwritten, write_file};

/// A format that a graph can be exported to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// A file with one JSON object a line, nodes first.
    Jsonl,
    /// A folder of CSV files for `neo4j-admin database import`, with the command and key indexes.
    Neo4j,
    /// A folder of Parquet files for Ladybug and Kuzu, with the statements that load them.
    Ladybug,
    /// A folder of Gremlin CSV files for Amazon Neptune's bulk loader.
    Neptune,
    /// A file for Gephi, NetworkX and igraph.
    Graphml,
    /// A file of RDF.
    Ntriples,
    /// A folder with one plain CSV file for each label.
    Csv,
}

impl ExportFormat {
    /// Each format with the name that users give it. For this project's own front ends.
    #[doc(hidden)]
    pub const NAMED: &[(&str, Self)] = &[
        ("neo4j", Self::Neo4j),
        ("ladybug", Self::Ladybug),
        ("neptune", Self::Neptune),
        ("graphml", Self::Graphml),
        ("ntriples", Self::Ntriples),
        ("csv", Self::Csv),
        ("jsonl", Self::Jsonl),
    ];

    fn is_one_file(self) -> bool {
        matches!(self, Self::Jsonl | Self::Graphml | Self::Ntriples)
    }

    fn needs_both_ends(self) -> bool {
        matches!(self, Self::Neo4j | Self::Ladybug | Self::Neptune | Self::Graphml)
    }
}

impl fmt::Display for ExportFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// An export of a graph, and its settings. Running it returns a warning for each kind of value or
/// name that the format could not hold as it was.
#[must_use]
pub struct Export<'a> {
    settings: Settings<'a>,
    callback: Option<ProgressCallback<'a>>,
}

struct Settings<'a> {
    graph: &'a Graph,
    format: ExportFormat,
    labels: Vec<String>,
    base_iri: Option<String>,
    formula_safe: bool,
    decimals: Decimals,
    overwrite: bool,
    resources: Resources,
}

impl<'a> Settings<'a> {
    fn new(graph: &'a Graph, format: ExportFormat) -> Self {
        Self {
            graph,
            format,
            labels: Default::default(),
            base_iri: Default::default(),
            formula_safe: false,
            decimals: Default::default(),
            overwrite: false,
            resources: Default::default(),
        }
    }
}

impl Graph {
    /// Starts an export.
    pub fn export(&self, format: ExportFormat) -> Export<'_> {
        Export { settings: Settings::new(self, format), callback: None }
    }
}

impl<'a> Export<'a> {
    /// Exports this label, and any others that are named, instead of all. A format that needs both
    /// ends of an edge also gets the labels of those ends.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.settings.labels.push(label.into());
        self
    }

    /// For N-Triples: what every IRI starts with. The default is `http://example.org/graph/`.
    pub fn base_iri(mut self, iri: impl Into<String>) -> Self {
        self.settings.base_iri = Some(iri.into());
        self
    }

    /// For CSV: whether to put `'` before text that a spreadsheet would run as a formula.
    pub fn formula_safe(mut self, formula_safe: bool) -> Self {
        self.settings.formula_safe = formula_safe;
        self
    }

    /// How to write decimals. Neo4j, Neptune and GraphML have none, and Ladybug cannot sum them.
    pub fn decimals(mut self, decimals: Decimals) -> Self {
        self.settings.decimals = decimals;
        self
    }

    /// Whether to replace an earlier export in a folder, or a file that is no export. A folder that holds
    /// other files is never replaced.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.settings.overwrite = overwrite;
        self
    }

    /// As [`Build::threads`](crate::Build::threads).
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.resources.threads = threads;
        self
    }

    /// The most memory to use, in bytes. An export streams, so this only limits its threads.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.settings.resources.memory_bytes = bytes;
        self
    }

    progress_setter!('a);

    /// Writes a file or a folder, at a path or an object store's URL. It appears whole or not at
    /// all. A file replaces an earlier export or report of its name.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<Vec<String>, Error> {
        let out = out.as_ref();
        let Settings { graph, format, overwrite, .. } = &self.settings;
        Ok(self.run(|job| {
            if format.is_one_file() {
                return write_file(graph, out, *overwrite, |file| one_file(job, file));
            }
            let mut folder = Folder::begin(graph, out, *overwrite)?;
            match format {
                ExportFormat::Neo4j => neo4j::write(job, &mut folder),
                ExportFormat::Ladybug => ladybug::write(job, &mut folder),
                ExportFormat::Neptune => neptune::write(job, &mut folder),
                _ => csv::write(job, &mut folder),
            }?;
            folder.commit()
        })?)
    }

    /// Writes a format that is one file to a stream.
    pub fn write(&self, out: &mut (dyn Write + Send)) -> Result<Vec<String>, Error> {
        let format = self.settings.format;
        if !format.is_one_file() {
            return Err(Failure::usage(format!("a {format} export is several files"))
                .help("give --out a folder")
                .into());
        }
        Ok(self.run(|job| one_file(job, out))?)
    }

    fn run(&self, work: impl FnOnce(&Job<'_>) -> Result<()> + Send) -> Result<Vec<String>> {
        let settings = &self.settings;
        settings.resources.check()?;
        for (is_given, option, format) in [
            (settings.base_iri.is_some(), "a base IRI", ExportFormat::Ntriples),
            (settings.formula_safe, "formula safety", ExportFormat::Csv),
        ] {
            if is_given && settings.format != format {
                return Err(Failure::usage(format!("{option} is only for the format {format}"))
                    .help("leave it out"));
            }
        }
        runtime::run(1, self.callback, async move |reporter| {
            reporter.begin("exporting");
            let job = Job::new(settings, reporter)?;
            work(&job).map(|()| job.notes.warnings())
        })
    }
}

fn one_file(job: &Job<'_>, out: &mut (dyn Write + Send)) -> Result<()> {
    match job.settings.format {
        ExportFormat::Graphml => graphml::write(job, out),
        ExportFormat::Ntriples => ntriples::write(job, out),
        _ => jsonl::write(job, out),
    }?;
    out.flush().map_err(unwritten)
}
