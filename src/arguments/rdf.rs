//! The arguments of the commands that read RDF.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::Resources;

#[derive(Args)]
pub struct Sparql {
    /// RDF files, folders or globs; or kept triples; or a graph
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    /// The query's text, or its file, or - for standard input
    pub query: PathBuf,
    /// JSON is the W3C's format of results [default: ntriples for a CONSTRUCT, and else table]
    #[arg(long, value_enum)]
    pub format: Option<AnswerFormat>,
    #[command(flatten)]
    pub resources: RdfResources,
}

#[derive(Args)]
pub struct Check {
    /// An RDF file, folder or glob; or kept triples; or a graph
    pub data: PathBuf,
    /// Files with one SELECT each, or folders of .rq files; more RDF files may come first
    #[arg(required = true)]
    pub rules: Vec<PathBuf>,
    /// The folder or URL that takes one file of violations for each rule
    #[arg(long, value_name = "DIR", required_unless_present = "explain")]
    pub out: Option<PathBuf>,
    #[arg(long, value_enum, default_value = "csv")]
    pub format: FileFormat,
    /// Replace a file of a rule's name even if it is not that rule's earlier violations
    #[arg(long)]
    pub overwrite: bool,
    /// Show the plan and what the rules share, and run nothing
    #[arg(long)]
    pub explain: bool,
    #[command(flatten)]
    pub resources: RdfResources,
}

#[derive(Args)]
pub struct Triples {
    /// RDF files, folders or globs; or a graph
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    /// The folder or URL to write
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace the triples or the graph that is there; other files are never replaced
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub resources: RdfResources,
}

#[derive(Args)]
pub struct RdfResources {
    #[command(flatten)]
    pub resources: Resources,
    /// The folder or URL for rows between steps, which executors must see [default: the spill folder]
    #[arg(long, value_name = "FOLDER")]
    pub work_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum FileFormat {
    Csv,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum AnswerFormat {
    Table,
    Csv,
    Json,
    Ntriples,
}
