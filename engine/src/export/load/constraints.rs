//! Checks that a server's constraints and indexes suit a graph, and makes those that a load needs.

use neo4rs::{Query, Row};
use table2graph_mappings::draft::quoted;
use table2graph_planner::names::URI;

use super::cypher::DYNAMIC_LABELS;
use super::model::{Model, Names, Part};
use super::server::{Server, described, field};
use super::state::STATE_LABEL;
use crate::common::failure::{Failure, Result};
use crate::common::output::{printable, texts};
use crate::export::neo4j_schema::name_in_cypher;

/// A constraint or an index.
struct Rule {
    name: String,
    kind: String,
    is_of_edges: bool,
    labels: Vec<String>,
    properties: Vec<String>,
}

impl Rule {
    /// `shown` is `CONSTRAINTS` or `INDEXES`.
    fn all(server: &Server, shown: &str, condition: &str) -> Result<Vec<Self>> {
        let rule = |row: &Row| {
            Ok(Self {
                name: field(row, "name")?,
                kind: field(row, "type")?,
                is_of_edges: field::<&str>(row, "entityType")? != "NODE",
                labels: field::<Option<_>>(row, "labelsOrTypes")?.unwrap_or_default(),
                properties: field::<Option<_>>(row, "properties")?.unwrap_or_default(),
            })
        };
        let columns = "name, type, entityType, labelsOrTypes, properties";
        server
            .run(format!("SHOW {shown} YIELD * {condition} RETURN {columns}"))?
            .iter()
            .map(rule)
            .collect()
    }

    fn is_on(&self, label: &str, is_edge: bool) -> bool {
        self.is_of_edges == is_edge && self.labels == [label]
    }

    fn is_unique(&self) -> bool {
        self.kind.ends_with("UNIQUENESS") || self.kind.ends_with("KEY")
    }

    fn needs_values(&self) -> bool {
        self.kind.ends_with("EXISTENCE") || self.kind.ends_with("KEY")
    }

    fn identifies(&self, label: &str, property: &str) -> bool {
        self.is_on(label, false) && self.is_unique() && self.properties == [property]
    }
}

/// Refuses a server on which the load would fail midway. It changes nothing.
pub(super) fn check(server: &Server, model: &Model<'_>, names: &Names) -> Result<()> {
    if names.nodes.values().any(|names| !names.extra_labels.is_empty()) {
        let query = Query::from(DYNAMIC_LABELS).param("labels", vec![STATE_LABEL]);
        server.try_run(&[query])?.map_err(|error| {
            Failure::usage(format!("{} cannot set extra labels", server.name))
                .note(described(&error))
                .help("use Neo4j 5.26 or later, or import an export")
        })?;
    }
    let constraints = Rule::all(server, "CONSTRAINTS", "")?;
    for part in model.parts.chunk_by(|a, b| a.table.label == b.table.label).map(|parts| &parts[0]) {
        let own =
            constraints.iter().filter(|rule| rule.is_on(&part.table.label, part.table.is_edge));
        for rule in own {
            if let Some(problem) = violation(rule, part, model)? {
                let name = printable(&rule.name);
                let cause = format!(
                    "the graph breaks the constraint `{name}` of {}: {problem}",
                    server.name
                );
                let help = format!(
                    "correct the mapping or the data, or run DROP CONSTRAINT {}",
                    name_in_cypher(&name)
                );
                return Err(Failure::data(cause).help(help));
            }
        }
    }
    // A load that was killed while it made a constraint leaves that one's index, which the next attempt takes up.
    let plain =
        "WHERE owningConstraint IS NULL AND type = 'RANGE' AND NOT name STARTS WITH 'constraint_'";
    let is_in_the_way = |index: &Rule| {
        index.properties == [URI] && model.names.nodes.keys().any(|label| index.is_on(label, false))
    };
    match Rule::all(server, "INDEXES", plain)?.into_iter().find(is_in_the_way) {
        Some(Rule { name, labels, .. }) => Err(Failure::data(format!(
            "`{}` needs a uniqueness constraint on `{URI}`, but {} has the plain index `{}` in its place",
            labels[0],
            server.name,
            printable(&name)
        ))
        .help(format!("run DROP INDEX {}", name_in_cypher(&printable(&name))))),
        None => Ok(()),
    }
}

/// How the elements of a label break a constraint on it, if they do.
fn violation(rule: &Rule, part: &Part<'_>, model: &Model<'_>) -> Result<Option<String>> {
    let table = &part.table;
    if !table.is_edge && rule.properties.iter().any(|name| name == URI) {
        return Ok(None);
    }
    let column = |name: &String| {
        let position = table.properties.names.iter().position(|own| own == name);
        position.map_or("NULL".to_owned(), |at| quoted(&part.export.properties()[at].name, '"'))
    };
    let columns = Vec::from_iter(rule.properties.iter().map(column));
    let has_values =
        Vec::from_iter(columns.iter().map(|column| format!("{column} IS NOT NULL"))).join(" AND ");
    let (label, list) = (quoted(&table.label, '"'), columns.join(", "));
    let first_row = |sql: String| -> Result<Option<String>> {
        let settings = model.job.settings;
        let mut query = settings.graph.sql(&sql);
        query.resources = settings.resources.clone();
        let mut batches = Vec::new();
        query.each(|batch| batches.push(batch))?;
        let Some(batch) = batches.iter().find(|batch| batch.num_rows() > 0) else {
            return Ok(None);
        };
        let values = batch.columns().iter().map(|values| Ok(printable(texts(values)?.value(0))));
        Ok(Some(values.collect::<Result<Vec<_>>>()?.join(", ")))
    };
    let properties = printable(&rule.properties.join(", "));
    if rule.needs_values()
        && first_row(format!("SELECT 1 FROM {label} WHERE NOT ({has_values}) LIMIT 1"))?.is_some()
    {
        return Ok(Some(format!("some `{}` has no {properties}", table.label)));
    } else if !rule.is_unique() || columns.iter().any(|column| column == "NULL") {
        return Ok(None);
    }
    let sql = format!(
        "SELECT {list} FROM {label} WHERE {has_values} GROUP BY {list} HAVING count(*) > 1 LIMIT 1"
    );
    Ok(first_row(sql)?
        .map(|values| format!("several of `{}` have {properties} = {values}", table.label)))
}

/// Makes `_uri` unique in each node label. A load finds nodes by it, and relies on it to write none twice.
pub(super) fn create(server: &Server, model: &Model<'_>) -> Result<()> {
    let existing = Rule::all(server, "CONSTRAINTS", "")?;
    let labels = model.names.nodes.keys().map(|label| (label.as_str(), URI));
    for (label, property) in labels.chain([(STATE_LABEL, "graph")]) {
        if existing.iter().any(|rule| rule.identifies(label, property)) {
            continue;
        }
        let pattern = name_in_cypher(label);
        let text = format!(
            "CREATE CONSTRAINT IF NOT EXISTS FOR (n:{pattern}) REQUIRE n.{property} IS UNIQUE"
        );
        server.try_run(&[text.into()])?.map_err(|error| {
            server
                .failure(&error)
                .context(format!("`{property}` cannot be made unique in `{label}`"))
        })?;
    }
    Ok(())
}

/// Indexes the nodes' keys. That is faster once they are loaded, and the server does it in the background.
pub(super) fn index_keys(server: &Server, model: &Model<'_>) -> Result<()> {
    let mut statements =
        model.parts.iter().filter_map(|part| part.table.properties.key_index(part.export));
    statements.try_for_each(|text| server.run(text).map(drop))
}
