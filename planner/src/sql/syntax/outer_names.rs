//! Makes `boss.id` in a subquery mean the outer table `boss`, though a column has that name too.
//!
//! DataFusion tries it as a field of the inner column first. With a schema before it, it cannot.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Ident, Query, Select, VisitMut, VisitorMut};

use super::relation_name;

/// The query with a schema before each outer table's name, if it has any.
pub(in crate::sql) fn qualified(query: &Query) -> Option<Query> {
    let mut query = query.clone();
    let mut scopes = Scopes::default();
    let _ = query.visit(&mut scopes);
    scopes.has_changed.then_some(query)
}

#[derive(Default)]
struct Scopes {
    /// The relations of each `SELECT` that is being visited.
    relations: Vec<Vec<String>>,
    has_changed: bool,
}

impl VisitorMut for Scopes {
    type Break = ();

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        let relations = select.from.iter().flat_map(|table| {
            table.joins.iter().map(|join| &join.relation).chain([&table.relation])
        });
        let names = relations.filter_map(relation_name).map(|name| name.value.clone());
        self.relations.push(names.collect());
        ControlFlow::Continue(())
    }

    fn post_visit_select(&mut self, _: &mut Select) -> ControlFlow<()> {
        self.relations.pop();
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let Expr::CompoundIdentifier(parts) = expr
            && let [table, _] = &parts[..]
            && let Some((own, outer)) = self.relations.split_last()
            && !own.contains(&table.value)
            && outer.iter().any(|names| names.contains(&table.value))
        {
            parts.insert(0, Ident::with_quote('"', "$outer"));
            self.has_changed = true;
        }
        ControlFlow::Continue(())
    }
}
