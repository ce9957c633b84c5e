//! The command line.

mod merge;
mod queries;
mod rdf;
mod servers;
mod studio;
mod versions;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
pub use merge::Merge;
pub use queries::{Sql, Walk};
pub use rdf::{AnswerFormat, Check, FileFormat, RdfResources, Sparql, Triples};
pub use servers::{Executor, Scheduler};
pub use studio::Studio;
use table2graph_mappings::without_password;
pub use versions::{Diff, DiffFormat, Load};

const EXAMPLES: &str = "\
Examples:
  table2graph studio shop.sqlite
  table2graph build shop.sqlite --out graph
  table2graph infer shop.sqlite --model natural --out shop.xml
  table2graph build shop.xml --out graph --overwrite
  table2graph sql graph 'SELECT name FROM Customer'
  table2graph export graph --format jsonl --out -
  table2graph load graph --to neo4j://localhost

A command that reads a graph also takes one of its kept versions, as graph@3 or graph@2026-03-01.

Exit codes: 0 done, 1 bad data or a failed run, 2 a bad call or mapping, 3 `check` found violations,
130 interrupted.";

const BUILD_INPUTS: &str = "Mapping files, which act as one; or data, from which the natural model is drafted and saved as GRAPH.mapping.xml";

/// Turns tables into one property graph, from a declarative mapping.
#[derive(Parser)]
#[command(name = "table2graph", version, args_override_self = true, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

/// Exits if the arguments are wrong, or ask for help.
pub fn parse(given: &[OsString]) -> Arguments {
    Arguments::try_parse_from(given).unwrap_or_else(|error| {
        // The message may quote any part of an argument, so it is made again from harmless ones.
        let harmless = given.iter().map(|argument| without_password(&argument.to_string_lossy()));
        let kind = error.kind();
        let generic =
            || Arguments::command().error(kind, "an argument that holds a password is wrong here");
        match harmless.clone().eq(given.iter().map(|argument| argument.to_string_lossy())) {
            true => error.exit(),
            false => Arguments::try_parse_from(harmless).err().unwrap_or_else(generic).exit(),
        }
    })
}

/// A message that may quote some of the arguments.
pub fn without_passwords(message: String, given: &[OsString]) -> String {
    given.iter().map(|argument| argument.to_string_lossy()).fold(message, |message, argument| {
        let value = argument
            .strip_prefix("--")
            .and_then(|option| option.split_once('='))
            .map(|parts| parts.1);
        let value = value.unwrap_or(&argument);
        message.replace(value, &without_password(value))
    })
}

#[derive(Subcommand)]
pub enum Command {
    /// Draft a mapping from databases, data files or folders
    #[command(
        after_help = "Examples:\n  table2graph infer shop.sqlite --model natural --out shop.xml\n  table2graph infer postgres://ada@localhost/shop --model node\n  table2graph infer postgres://ada@localhost/shop --schema sales --exclude-table 'audit_*'\n  table2graph infer mysql://ada@localhost/shop --table orders --table customers\n  table2graph infer exports/ customers.xlsx --out exports.xml"
    )]
    Infer {
        /// A postgres:// or mysql:// URL, a SQLite file, a file of data or RDF, or a folder of such files
        #[arg(required = true, value_name = "SOURCE")]
        sources: Vec<PathBuf>,
        /// What becomes a node
        #[arg(long, value_enum, default_value = "full")]
        model: Model,
        /// Draft only this schema of a database, by name or glob; may be repeated
        #[arg(long, value_name = "NAME")]
        schema: Vec<String>,
        /// Draft only this table or view, by name, SCHEMA.NAME or glob; may be repeated
        #[arg(long, value_name = "NAME")]
        table: Vec<String>,
        /// Leave out this table; may be repeated
        #[arg(long, value_name = "NAME")]
        exclude_table: Vec<String>,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "MAPPING")]
        out: Option<PathBuf>,
        /// Replace the file even if it is not an unedited draft
        #[arg(long)]
        overwrite: bool,
        #[command(flatten)]
        limits: Limits,
    },
    /// Edit a mapping in the browser, with a live preview, and build and export its graph
    #[command(
        mut_arg("mappings", |argument| argument.value_name("MAPPING|DATA").help(studio::INPUTS)),
        after_help = studio::EXAMPLES
    )]
    Studio(Studio),
    /// Integrate mappings whose schemas differ into one, and print each match with its evidence
    #[command(
        after_help = "Examples:\n  table2graph merge erp.xml tickets.xml --out both.xml\n  table2graph merge erp.xml tickets.xml --match Employee=User --no-match Invoice=Ticket"
    )]
    Merge(Merge),
    /// Convert tables to a graph
    #[command(
        mut_arg("mappings", |argument| argument.value_name("MAPPING|DATA").help(BUILD_INPUTS)),
        after_help = "Examples:\n  table2graph build shop.sqlite --out graph\n  table2graph build shop.xml --source orders='2026/*.csv' --out graph --overwrite\n  table2graph build shop.xml --out graph --incremental --keep 7\n  table2graph build shop.xml --out s3://graphs/shop --cluster df://10.0.0.1:50050 --tls-cert tls/cert.pem --tls-key tls/key.pem --tls-ca tls/ca.pem"
    )]
    Build {
        #[command(flatten)]
        input: Input,
        /// The folder, or s3://, gs:// or az:// URL, to write the graph to
        #[arg(long, value_name = "GRAPH")]
        out: PathBuf,
        /// Replace the graph that is there; other files are never replaced
        #[arg(long)]
        overwrite: bool,
        /// Keep so many earlier versions beside the new graph, in this build and in later ones
        #[arg(long, value_name = "N")]
        keep: Option<usize>,
        /// Update the graph that is there, reading only what changed since the last incremental build
        #[arg(long)]
        incremental: bool,
        #[command(flatten)]
        resources: Resources,
    },
    /// Check a mapping against its sources' schemas
    #[command(
        after_help = "Examples:\n  table2graph validate nodes.xml edges.xml\n  table2graph validate shop.xml --json"
    )]
    Validate {
        #[command(flatten)]
        input: Input,
        /// Print the errors and warnings as JSON, each with its file, line and column
        #[arg(long)]
        json: bool,
    },
    /// Print the plans
    #[command(
        after_help = "Examples:\n  table2graph explain shop.xml --summary\n  table2graph explain shop.xml --label Customer --analyze\n  table2graph explain shop.xml --format dot | dot -Tsvg > plan.svg"
    )]
    Explain {
        #[command(flatten)]
        input: Input,
        /// Show the operators that run instead of the logical plans
        #[arg(long)]
        physical: bool,
        /// Show a line or two for each label, within the terminal's width
        #[arg(long, conflicts_with = "physical")]
        summary: bool,
        /// Run the build, keeping no graph, and add rows and times; with --physical, show what ran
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
        /// The graph's folder or URL
        graph: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the versions that a graph keeps
    #[command(
        after_help = "Examples:\n  table2graph history graph\n  table2graph history graph --json"
    )]
    History {
        /// The graph's folder or URL
        graph: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show what was added, removed and changed between two graphs, or two versions of one
    #[command(
        after_help = "Examples:\n  table2graph diff graph\n  table2graph diff yesterday today --list\n  table2graph diff graph@3 graph@2026-03-01 --out changes.parquet --memory-limit 1GB"
    )]
    Diff(Diff),
    /// Query a graph; each label is a table, and so is `rejects`
    #[command(after_help = queries::SQL_EXAMPLES)]
    Sql(Sql),
    /// Write a graph in another format
    #[command(
        after_help = "Examples:\n  table2graph export graph --format neo4j --out import --decimals float --memory-limit 1GB\n  table2graph export graph --format graphml --label Person --label KNOWS --out people.graphml"
    )]
    Export(Export),
    /// Write a graph into a running Neo4j, or bring that up to date
    #[command(
        after_help = "Examples:\n  table2graph load graph --to neo4j://localhost --decimals float\n  table2graph load graph --to neo4j+s://db.example.com --database shop --tls-ca ca.pem --connections 8\n  table2graph load graph --to neo4j://localhost --since\n  table2graph load today --to neo4j://localhost --since yesterday"
    )]
    Load(Load),
    /// Write a page that shows a graph: its schema, properties, degrees, rejects and a sample
    #[command(
        after_help = "Examples:\n  table2graph report graph --out report.html --overwrite\n  table2graph report graph --out shareable.html --no-values"
    )]
    Report {
        /// The graph's folder or URL
        graph: PathBuf,
        /// The file or URL to write, or - for standard output
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Show only names and counts, and no value from the data
        #[arg(long)]
        no_values: bool,
        /// Replace the file even if it is not an earlier report or export
        #[arg(long)]
        overwrite: bool,
        #[command(flatten)]
        limits: Limits,
    },
    /// Add an index to a graph, which makes `walk` fast
    #[command(after_help = "Example:\n  table2graph index graph --memory-limit 2GB")]
    Index {
        /// The graph's folder or URL
        graph: PathBuf,
        #[command(flatten)]
        limits: Limits,
    },
    /// Query a graph with Cypher's MATCH, WHERE and RETURN
    #[command(after_help = queries::WALK_EXAMPLES)]
    Walk(Walk),
    /// Answer a SPARQL SELECT, ASK or CONSTRUCT over RDF, kept triples or a graph
    #[command(
        after_help = "Examples:\n  table2graph sparql data.ttl query.rq\n  table2graph sparql graph 'SELECT * { ?s ?p ?o } LIMIT 5' --format json\n  table2graph sparql data.ttl 'CONSTRUCT { ?a a ?c } { ?a a/<http://www.w3.org/2000/01/rdf-schema#subClassOf>* ?c }'"
    )]
    Sparql(Sparql),
    /// Run SPARQL rules that select violations, in one shared plan; exits with 3 if there are any
    #[command(
        after_help = "Examples:\n  table2graph check data.nt rules/*.rq --out violations --overwrite\n  table2graph check data.nt rules --explain"
    )]
    Check(Check),
    /// Keep RDF as Parquet, grouped by subject, for `sparql` and `check` to read again
    #[command(after_help = "Example:\n  table2graph triples data.nt.gz --out kept")]
    Triples(Triples),
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  source <(table2graph completions bash)")]
    Completions {
        #[arg(value_enum)]
        shell: clap_complete::Shell,
    },
    /// Run a cluster's scheduler
    #[command(
        after_help = "Example:\n  table2graph scheduler --bind 10.0.0.1 --tls-cert tls/cert.pem --tls-key tls/key.pem --tls-ca tls/ca.pem"
    )]
    Scheduler(Scheduler),
    /// Run one of a cluster's executors
    #[command(
        after_help = "Example:\n  table2graph executor --scheduler df://10.0.0.1:50050 --bind 10.0.0.2 --memory-limit 32GB --tls-cert tls/cert.pem --tls-key tls/key.pem --tls-ca tls/ca.pem"
    )]
    Executor(Executor),
}

#[derive(Args)]
pub struct Export {
    /// The graph's folder or URL
    pub graph: PathBuf,
    #[arg(long, value_enum)]
    pub format: ExportFormat,
    /// The file, folder or URL to write, or - for standard output
    #[arg(long, value_name = "PATH")]
    pub out: PathBuf,
    /// Export only this label; may be repeated
    #[arg(long = "label", value_name = "LABEL")]
    pub labels: Vec<String>,
    /// For ntriples: what every IRI starts with [default: http://example.org/graph/]
    #[arg(long, value_name = "IRI")]
    pub base_iri: Option<String>,
    /// For csv: put ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub formula_safe: bool,
    /// How to write decimals, which Neo4j, Neptune and GraphML lack, and Ladybug cannot sum
    #[arg(long, value_enum, default_value = "exact")]
    pub decimals: Decimals,
    /// Replace the export that is in the folder, or the file even if it is not an export; a folder's other files are never replaced
    #[arg(long)]
    pub overwrite: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The most memory to use, such as 2GB or 512MiB [default: 3/4 of the machine's or its cgroup's]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory_limit: Option<usize>,
}

#[derive(Args)]
pub struct Input {
    /// Mapping files, which act as one
    #[arg(required = true, value_name = "MAPPING")]
    pub mappings: Vec<PathBuf>,
    /// Read a source from another file, folder, glob or database URL
    #[arg(long = "source", value_name = "NAME=PATH", value_parser = named_path)]
    pub sources: Vec<(String, PathBuf)>,
}

#[derive(Args)]
pub struct Resources {
    #[command(flatten)]
    pub limits: Limits,
    /// Run on the cluster whose scheduler is at df://HOST:PORT
    #[arg(long, value_name = "URL")]
    pub cluster: Option<String>,
    #[command(flatten)]
    pub tls: servers::TlsFiles,
}

#[derive(Args, Clone)]
pub struct Limits {
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub memory: Memory,
}

#[derive(Args, Clone)]
pub struct Memory {
    /// The most memory to use, such as 2GB or 512MiB [default: 3/4 of the machine's or its cgroup's]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory_limit: Option<usize>,
    /// The folder that takes what does not fit in memory [default: the temporary folder]
    #[arg(long, value_name = "FOLDER")]
    pub spill_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Model {
    /// Each row, except that a junction table of a many-to-many relationship becomes edges
    Full,
    /// Each row
    Node,
    /// Each row, and each of its values outside its keys
    Zero,
    /// Each thing that the data identifies, under labels such as Customer and REPORTS_TO
    Natural,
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
    /// A folder of CSV for neo4j-admin database import, with the command and key indexes
    Neo4j,
    /// A folder of Parquet for Ladybug and Kuzu, with load.cypher
    Ladybug,
    /// A folder of Gremlin CSV for Amazon Neptune's bulk loader
    Neptune,
    /// One file for Gephi, NetworkX and igraph
    Graphml,
    /// One file of RDF
    Ntriples,
    /// A folder with one plain file for each label
    Csv,
    /// One file with a JSON object on each line
    Jsonl,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Decimals {
    /// With all their digits, even if only text can hold those
    Exact,
    /// As floats, which can be compared and summed; keys stay exact
    Float,
}

impl From<Decimals> for table2graph_engine::Decimals {
    fn from(decimals: Decimals) -> Self {
        match decimals {
            Decimals::Exact => Self::Exact,
            Decimals::Float => Self::Float,
        }
    }
}

impl From<RowFormat> for table2graph_engine::RowFormat {
    fn from(format: RowFormat) -> Self {
        match format {
            RowFormat::Table => Self::Table,
            RowFormat::Csv => Self::Csv,
            RowFormat::Json => Self::Json,
        }
    }
}

fn halves<T: for<'a> From<&'a str>>(text: &str) -> Option<(String, T)> {
    let pair = text.split_once('=').filter(|(one, other)| !one.is_empty() && !other.is_empty());
    pair.map(|(one, other)| (one.to_owned(), other.into()))
}

fn named_path(text: &str) -> Result<(String, PathBuf), &'static str> {
    // A URL with no name before it may have `=` in its password.
    halves(text)
        .filter(|(name, _)| !name.contains("://"))
        .ok_or("write NAME=PATH, as in orders=data/orders.csv")
}

/// A size such as `2GB`.
pub fn bytes(text: &str) -> Result<usize, &'static str> {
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
