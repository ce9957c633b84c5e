//! The arguments of the mapping editor.

use std::path::PathBuf;

use clap::Args;

use super::{Input, Limits};

pub const EXAMPLES: &str = "\
Examples:
  table2graph studio exports/
  table2graph studio postgres://ada@localhost/shop --out shop
  table2graph studio shop.xml --source orders=2026.csv --port 8765 --no-browser";

pub const INPUTS: &str = "One mapping file; or data, from which the natural model is drafted";

#[derive(Args)]
pub struct Studio {
    #[command(flatten)]
    pub input: Input,
    /// Where a build puts the graph; a draft is saved beside it, as GRAPH.mapping.xml
    #[arg(long, value_name = "GRAPH", default_value = "graph")]
    pub out: PathBuf,
    /// The port on 127.0.0.1 [default: any that is free]
    #[arg(long, value_name = "PORT")]
    pub port: Option<u16>,
    /// Only print the editor's address
    #[arg(long)]
    pub no_browser: bool,
    #[command(flatten)]
    pub limits: Limits,
}
