//! The arguments of the commands that query a stored graph.

use std::path::PathBuf;

use clap::Args;

use super::{Memory, Resources, RowFormat};

pub const SQL_EXAMPLES: &str = "\
Examples:
  table2graph sql graph 'SHOW TABLES'
  table2graph sql graph 'DESCRIBE Customer'
  table2graph sql graph 'SELECT name FROM Customer c JOIN PLACED p ON p._from = c._uri'
  table2graph sql graph query.sql --format csv --memory-limit 2GB --spill-dir /scratch";

pub const WALK_EXAMPLES: &str = r#"Examples:
  table2graph walk graph 'MATCH (p:Person)-[:DIRECTED]->(m) RETURN p.name, count(m) AS films ORDER BY films DESC LIMIT 5'
  table2graph walk graph 'MATCH p = shortestPath((:Person {name: "Ada"})-[*]-(:Person {name: "Bo"})) RETURN p'
  table2graph walk graph '(m:Movie WHERE m.title STARTS WITH "Har")<-[r:ACTED_IN|PRODUCED]-(p)'
  table2graph walk graph '(:Post {id: 7})-[:DUPLICATES*]-(b)' --distinct --count --memory-limit 1GB"#;

#[derive(Args)]
pub struct Sql {
    /// The graph's folder or URL
    pub graph: PathBuf,
    /// One SELECT, SHOW TABLES, DESCRIBE or EXPLAIN; or a file that holds it; or - for standard input
    #[arg(allow_hyphen_values = true, value_parser = not_an_option)]
    pub query: String,
    #[arg(long, value_enum, default_value = "table")]
    pub format: RowFormat,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct Walk {
    /// The graph's folder or URL
    pub graph: PathBuf,
    /// A Cypher MATCH, or only its pattern; or a file that holds it; or - for standard input
    pub query: String,
    #[arg(long, value_enum, default_value = "table")]
    pub format: RowFormat,
    /// Print only the number of rows
    #[arg(long)]
    pub count: bool,
    /// Leave out a row that equals an earlier one
    #[arg(long)]
    pub distinct: bool,
    /// Stop after so many rows
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
    #[command(flatten)]
    pub memory: Memory,
}

/// SQL may start with a comment, which starts as an option does.
fn not_an_option(text: &str) -> Result<String, &'static str> {
    match text.starts_with('-') && text != "-" && !text.contains('\n') {
        true => Err("there is no such option; give the query's text, or the path of its file"),
        false => Ok(text.to_owned()),
    }
}
