//! Queries' texts in; their plan, or the reason why one is refused, out.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use table2graph_planner::sparql::{Refusal, RulePlan, SparqlQuery, Unplanned};

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime;
use crate::common::storage::Location;

/// More than any query may have, so that a file of any size is refused.
const READ_BYTES: u64 = 4 << 20;

/// A SPARQL `SELECT`, `ASK` or `CONSTRUCT`.
#[derive(Debug, Clone)]
pub struct Sparql {
    pub(super) path: PathBuf,
    pub(super) parsed: Arc<SparqlQuery>,
}

impl Sparql {
    /// Messages call it `path`, its relative IRIs start there, and as a rule it is named by that
    /// file's stem. No such file need exist.
    pub fn new(path: impl Into<PathBuf>, text: &str) -> Result<Self, Error> {
        let path = path.into();
        let base = Location::new(&path).ok().map(|place| place.iri());
        // The parser needs a deep stack.
        let parsed = runtime::run(1, None, async |_| {
            SparqlQuery::parse(text, base.as_deref()).map_err(|why| refused(&path, why))
        })?;
        Ok(Self { path, parsed: Arc::new(parsed) })
    }

    /// Reads a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        let unreadable = |cause: String, help: &str| {
            Failure::usage(format!("cannot read the query {}: {cause}", path.display())).help(help)
        };
        std::fs::File::open(path)
            .and_then(|file| file.take(READ_BYTES).read_to_end(&mut bytes))
            .map_err(|error| unreadable(error.to_string(), "check the path"))?;
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        match is_damaged {
            true => Err(unreadable("it is not UTF-8".into(), "save it as UTF-8").into()),
            false => Self::new(path, &text),
        }
    }

    /// Reads a file, or those in a folder that end in `.rq` or `.sparql`, in name order.
    pub fn load_all(path: impl AsRef<Path>) -> Result<Vec<Self>, Error> {
        let path = path.as_ref();
        let Ok(entries) = path.read_dir() else { return Ok(vec![Self::load(path)?]) };
        let is_query = |file: &PathBuf| {
            let end = file.extension().unwrap_or_default().to_ascii_lowercase();
            (end == "rq" || end == "sparql")
                && !file.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b".")
        };
        let files =
            entries.map(|entry| entry.map(|entry| entry.path())).collect::<Result<Vec<_>, _>>();
        let mut files = files.map_err(Failure::io("list", path.display()))?;
        files.sort();
        files.into_iter().filter(is_query).map(Self::load).collect()
    }

    /// Whether it is a `CONSTRUCT`. As rows, its answer has the columns `subject`, `predicate` and `object`.
    pub fn is_construct(&self) -> bool {
        self.parsed.is_construct()
    }

    pub(super) fn name(&self) -> String {
        self.path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }
}

pub(super) fn plan(queries: &[Sparql], sorts_all: bool) -> Result<RulePlan> {
    let parsed: Vec<&SparqlQuery> = queries.iter().map(|query| &*query.parsed).collect();
    RulePlan::new(&parsed, sorts_all).map_err(|why| match why {
        Unplanned::Refused(index, why) => refused(&queries[index].path, why),
        Unplanned::Internal(fault) => Failure::internal(fault),
    })
}

fn refused(path: &Path, Refusal { message, help }: Refusal) -> Failure {
    Failure::usage(format!("{}: {message}", path.display())).help(help)
}
