//! The arguments of the commands that compare versions of a graph, and send them to a server.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::{Decimals, Limits, Memory};

#[derive(Args)]
pub struct Diff {
    /// The earlier graph or version; if it is alone, the graph whose last change is shown
    pub old: PathBuf,
    /// The later graph or version
    pub new: Option<PathBuf>,
    /// Print the counts as JSON
    #[arg(long, conflicts_with_all = ["list", "format"])]
    pub json: bool,
    /// List each element that was added, removed or changed, with its keys and its values
    #[arg(long)]
    pub list: bool,
    /// The format of that list, which this implies [default: by the extension of --out, or else table]
    #[arg(long, value_enum)]
    pub format: Option<DiffFormat>,
    /// The file or URL to write that list to, or - for standard output
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Replace the file even if it is not an earlier list in JSON Lines
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum DiffFormat {
    Table,
    Csv,
    Jsonl,
    Parquet,
}

#[derive(Args)]
pub struct Load {
    /// The graph's folder or URL
    pub graph: PathBuf,
    /// The server, as neo4j://HOST:PORT, or neo4j+s://HOST for TLS; NEO4J_USERNAME and NEO4J_PASSWORD log in
    #[arg(long, value_name = "URL")]
    pub to: String,
    /// The database to write [default: NEO4J_DATABASE, or the user's home database]
    #[arg(long, value_name = "NAME")]
    pub database: Option<String>,
    /// Send only what changed since a version or another graph, which the server must have [default: the version that it has]
    #[arg(long, value_name = "VERSION|GRAPH", allow_negative_numbers = true)]
    pub since: Option<Option<String>>,
    /// How to write decimals, which Neo4j lacks
    #[arg(long, value_enum, default_value = "exact")]
    pub decimals: Decimals,
    /// Replace another graph that was loaded or imported with the same labels
    #[arg(long, conflicts_with = "since")]
    pub overwrite: bool,
    /// The certificate of the authority that signed the server's, if the system does not trust it
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// How many transactions run at once [default: 4]
    #[arg(long, value_name = "N")]
    pub connections: Option<usize>,
    #[command(flatten)]
    pub memory: Memory,
}
