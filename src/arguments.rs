//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

const EXAMPLES: &str = "\
Examples:
  table2graph build shop.xml --out graph
  table2graph sql graph 'SELECT name FROM Customer'
  table2graph export graph --format jsonl --out -

Exit codes: 0 done, 1 bad data or a failed run, 2 a bad call or mapping, 130 interrupted.";

/// Turns tables into one property graph, from a declarative mapping.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Convert tables to a graph
    #[command(
        after_help = "Example:\n  table2graph build shop.xml --source orders='2026/*.csv' --out graph --overwrite"
    )]
    Build {
        #[command(flatten)]
        input: Input,
        /// The folder to write the graph to
        #[arg(long, value_name = "GRAPH")]
        out: PathBuf,
        /// Replace the graph that is there; other files are never replaced
        #[arg(long)]
        overwrite: bool,
        #[command(flatten)]
        resources: Resources,
    },
    /// Check a mapping against its sources' schemas
    #[command(after_help = "Example:\n  table2graph validate nodes.xml edges.xml")]
    Validate {
        #[command(flatten)]
        input: Input,
    },
    /// Print the plans
    #[command(
        after_help = "Examples:\n  table2graph explain shop.xml --label Customer --analyze\n  table2graph explain shop.xml --format dot | dot -Tsvg > plan.svg"
    )]
    Explain {
        #[command(flatten)]
        input: Input,
        /// Show the operators that run instead of the logical plans
        #[arg(long)]
        physical: bool,
        /// Run the build, keeping no graph, and add rows and times
        #[arg(long)]
        analyze: bool,
        /// Show only this label, with every repetition of its mappings
        #[arg(long, value_name = "LABEL")]
        label: Option<String>,
        #[arg(long, value_enum, default_value = "text")]
        format: PlanFormat,
        #[command(flatten)]
        resources: Resources,
    },
    /// Show a graph's counts and its build's report
    #[command(after_help = "Example:\n  table2graph stats graph --json")]
    Stats {
        /// The graph's folder
        graph: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Query a graph; each label is a table, and so is `rejects`
    #[command(
        after_help = "Example:\n  table2graph sql graph 'SELECT reason, count(*) FROM rejects GROUP BY 1' --format csv"
    )]
    Sql {
        /// The graph's folder
        graph: PathBuf,
        /// One SELECT
        query: String,
        #[arg(long, value_enum, default_value = "table")]
        format: RowFormat,
    },
    /// Write a graph in another format
    #[command(after_help = "Example:\n  table2graph export graph --format jsonl --out graph.jsonl")]
    Export {
        /// The graph's folder
        graph: PathBuf,
        #[arg(long, value_enum)]
        format: ExportFormat,
        /// The file to write, or - for standard output
        #[arg(long, value_name = "PATH")]
        out: PathBuf,
    },
}

#[derive(Args)]
pub struct Input {
    /// Mapping files, which act as one
    #[arg(required = true, value_name = "MAPPING")]
    pub mappings: Vec<PathBuf>,
    /// Read a source from another file, folder or glob
    #[arg(long = "source", value_name = "NAME=PATH", value_parser = named_path)]
    pub sources: Vec<(String, PathBuf)>,
}

#[derive(Args)]
pub struct Resources {
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The most memory to use, such as 2GB or 512MiB
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory_limit: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum PlanFormat {
    Text,
    Dot,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RowFormat {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Jsonl,
}

fn named_path(text: &str) -> Result<(String, PathBuf), &'static str> {
    let pair = text.split_once('=').filter(|(name, path)| !name.is_empty() && !path.is_empty());
    pair.map(|(name, path)| (name.to_owned(), path.into()))
        .ok_or("write NAME=PATH, as in orders=data/orders.csv")
}

fn bytes(text: &str) -> Result<usize, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_lowercase();
    let (prefix, base) = unit
        .strip_suffix("ib")
        .map_or((unit.trim_end_matches('b'), 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|bytes| *bytes >= 1.0)
        .map(|bytes| bytes as usize)
        .ok_or("write a size such as 2GB or 512MiB")
}
