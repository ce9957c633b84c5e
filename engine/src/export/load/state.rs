//! The node in which a server remembers which graph it holds, and at which version.

use neo4rs::{Query, Row};

use super::model::Names;
use super::server::{Server, field};
use crate::common::failure::{Failure, Result};
use crate::common::storage::unique_id;

pub(super) const STATE_LABEL: &str = "_Table2Graph";

#[derive(Debug, Clone)]
pub(super) struct State {
    /// The id that all the versions in one folder share.
    pub graph: String,
    /// The number and the content id of the version that was loaded, or is being loaded.
    pub version: u64,
    pub content: String,
    pub is_complete: bool,
    /// While a difference is being sent, the content id of the version that it starts from.
    pub since: Option<String>,
    pub has_float_decimals: bool,
    /// Until a load is complete, those of the version before it too.
    pub names: Names,
}

impl State {
    pub fn all(server: &Server) -> Result<Vec<Self>> {
        let rows = server.run(format!(
            "MATCH (s:{STATE_LABEL}) RETURN s.graph AS graph, s.version AS version, s.content AS content, \
            s.is_complete AS is_complete, s.since AS since, s.has_float_decimals AS has_float_decimals, \
            s.names AS names"
        ))?;
        let state = |row: &Row| {
            Ok(Self {
                graph: field(row, "graph")?,
                version: field(row, "version")?,
                content: field(row, "content")?,
                is_complete: field(row, "is_complete")?,
                since: field(row, "since")?,
                has_float_decimals: field(row, "has_float_decimals")?,
                names: serde_json::from_str(field(row, "names")?)
                    .map_err(|error| Failure::data(error.to_string()))?,
            })
        };
        rows.iter().map(state).collect::<Result<_>>().map_err(|failure| {
            failure
                .context(format!("a `{STATE_LABEL}` node in {} cannot be read", server.name))
                .help("delete that node, and load with --overwrite")
        })
    }

    /// Stores it in place of some other graphs' states, and takes over from any load that is still running.
    pub fn claim(&self, server: &Server, replaced: &[String]) -> Result<Lease> {
        let lease = Lease { graph: self.graph.clone(), id: unique_id() };
        let delete = format!(
            "MATCH (s:{STATE_LABEL}) WHERE s.graph IN $replaced AND s.graph <> $graph DELETE s"
        );
        let statements = [
            Query::from(delete)
                .param("replaced", replaced.to_vec())
                .param("graph", self.graph.as_str()),
            self.write(&format!("MERGE (s:{STATE_LABEL} {{graph: $graph}})"), &lease)?,
        ];
        server.try_run(&statements)?.map_err(|error| server.failure(&error))?;
        Ok(lease)
    }

    /// Stores it, unless another load has taken over.
    pub fn store(&self, server: &Server, lease: &Lease) -> Result<()> {
        match server.count(
            self.write(&format!("MATCH (s:{STATE_LABEL} {{graph: $graph, load: $load}})"), lease)?,
        )? {
            0 => Err(lease.lost(server)),
            _ => Ok(()),
        }
    }

    fn write(&self, find: &str, lease: &Lease) -> Result<Query> {
        let text = format!(
            "{find} SET s.load = $load, s.version = $version, s.content = $content, s.is_complete = $is_complete, \
            s.since = $since, s.has_float_decimals = $has_float_decimals, s.names = $names, s.time = datetime() \
            RETURN count(*) AS count"
        );
        Ok(lease
            .query(text)
            .param("version", self.version as i64)
            .param("content", self.content.as_str())
            .param("is_complete", self.is_complete)
            .param("since", self.since.clone())
            .param("has_float_decimals", self.has_float_decimals)
            .param("names", serde_json::to_string(&self.names).map_err(Failure::internal)?))
    }
}

/// One load's right to write. Each of its transactions checks it, so that of two loads only the later goes on.
#[derive(Clone)]
pub(super) struct Lease {
    graph: String,
    id: String,
}

impl Lease {
    fn query(&self, text: String) -> Query {
        Query::from(text).param("graph", self.graph.as_str()).param("load", self.id.as_str())
    }

    /// It returns a row while the lease holds.
    pub fn check(&self) -> Query {
        self.query(format!("MATCH (s:{STATE_LABEL} {{graph: $graph, load: $load}}) RETURN 1"))
    }

    pub fn lost(&self, server: &Server) -> Failure {
        Failure::io("write to", &server.name)(std::io::Error::other("another load has taken over"))
            .help("let that one finish, and run one load at a time")
    }
}
