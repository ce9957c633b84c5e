//! Clauses that the parser accepts and DataFusion's planner would pass over in silence.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Query, Select, SelectFlavor, SelectItem, TableFactor, VisitMut, VisitorMut,
};

use crate::sql::error::SqlError;

/// Gives `FROM t` all its columns, and refuses the clauses that would have no effect.
pub(in crate::sql) fn check(query: &mut Query) -> Result<(), SqlError> {
    query.visit(&mut Clauses).break_value().map_or(Ok(()), Err)
}

struct Clauses;

fn refuse_any<const N: usize>(clauses: [(bool, &str, &str); N]) -> ControlFlow<SqlError> {
    match clauses.into_iter().find(|clause| clause.0) {
        Some((_, name, help)) => {
            ControlFlow::Break(SqlError::new(None, format!("{name} is not supported"), help))
        }
        None => ControlFlow::Continue(()),
    }
}

impl VisitorMut for Clauses {
    type Break = SqlError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<SqlError> {
        refuse_any([
            (query.for_clause.is_some(), "FOR JSON or FOR XML", "leave it out"),
            (query.settings.is_some(), "SETTINGS", "leave it out"),
            (query.format_clause.is_some(), "FORMAT", "leave it out"),
        ])
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<SqlError> {
        if select.flavor == SelectFlavor::FromFirstNoSelect {
            select.flavor = SelectFlavor::Standard;
            select.projection = vec![SelectItem::Wildcard(Default::default())];
        }
        refuse_any([
            (select.projection.is_empty(), "a SELECT with no columns", "write SELECT *"),
            (select.prewhere.is_some(), "PREWHERE", "write WHERE"),
            (!select.connect_by.is_empty(), "CONNECT BY", "write WITH RECURSIVE"),
            (select.exclude.is_some(), "EXCLUDE after a list", "write it after `*`"),
        ])
    }

    fn pre_visit_table_factor(&mut self, relation: &mut TableFactor) -> ControlFlow<SqlError> {
        let sampled = |is_sampled| (is_sampled, "TABLESAMPLE", "write WHERE random() < 0.1");
        match relation {
            TableFactor::Derived { sample, .. } => refuse_any([sampled(sample.is_some())]),
            TableFactor::Table { sample, version, partitions, with_ordinality, .. } => {
                refuse_any([
                    sampled(sample.is_some()),
                    (version.is_some(), "a table's version", "leave it out"),
                    (!partitions.is_empty(), "PARTITION after a table", "write WHERE"),
                    (*with_ordinality, "WITH ORDINALITY", "use row_number()"),
                ])
            }
            _ => ControlFlow::Continue(()),
        }
    }
}
