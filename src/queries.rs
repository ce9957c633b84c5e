//! The commands that query a stored graph, and the ways to give any command its query.

use std::io::{self, Read};
use std::path::Path;

use table2graph_engine::{Error, Graph};

use crate::arguments::{Sql, Walk};
use crate::commands::{Failure, print, terminal_width, warn, with_limits};
use crate::progress;

const EXTENSIONS: [&str; 5] = ["sql", "cypher", "cql", "gql", "txt"];

pub fn sql(Sql { graph, query, format, resources }: Sql) -> Result<(), Failure> {
    let graph = Graph::open(graph)?;
    let text = query_text(query)?;
    let mut query = with_limits!(graph.sql(&text), resources.limits);
    if let Some(columns) = terminal_width() {
        query = query.width(columns);
    }
    let out = &mut io::stdout();
    Ok(match resources.cluster {
        Some(cluster) => progress::show(|callback| {
            let query = query.cluster(cluster).tls(resources.tls.given());
            query.on_progress(callback).write(format.into(), out)
        }),
        None => query.write(format.into(), out),
    }?)
}

pub fn walk(arguments: Walk) -> Result<(), Failure> {
    let Walk { graph, query, format, count, distinct, limit, memory } = arguments;
    let graph = Graph::open(graph)?;
    let text = query_text(query)?;
    let mut walk = graph.walk(&text).distinct(distinct).limit(limit.unwrap_or(usize::MAX));
    if let Some(bytes) = memory.memory_limit {
        walk = walk.memory_limit(bytes);
    }
    if let Some(folder) = memory.spill_dir {
        walk = walk.spill_folder(folder);
    }
    if let Some(columns) = terminal_width() {
        walk = walk.width(columns);
    }
    warn(&walk.warnings()?);
    match count {
        true => print(&format!("{}\n", walk.count()?)),
        false => Ok(walk.write(format.into(), &mut io::stdout())?),
    }
}

/// The argument itself, unless it is `-` or names a file.
fn query_text(argument: String) -> Result<String, Error> {
    let path = Path::new(&argument);
    let is_named_as_file = !argument.contains([' ', '\n', '('])
        && path.extension().is_some_and(|end| EXTENSIONS.iter().any(|known| end == *known));
    if argument == "-" {
        standard_input()
    } else if is_named_as_file || (path.exists() && !path.is_dir()) {
        text_of(&argument, std::fs::read_to_string(path))
    } else {
        Ok(argument)
    }
}

pub fn standard_input() -> Result<String, Error> {
    let mut text = String::new();
    let read = io::stdin().read_to_string(&mut text);
    text_of("on standard input", read.map(|_| text))
}

fn text_of(place: &str, read: io::Result<String>) -> Result<String, Error> {
    read.map(|text| text.trim_start_matches('\u{feff}').to_owned()).map_err(|error| {
        let help = match error.kind() {
            io::ErrorKind::InvalidData => "save it as UTF-8",
            _ => "check the path",
        };
        Error::Usage(format!("cannot read the query {place}: {error}\n  help: {help}"))
    })
}
