//! The column that `USING` or `NATURAL` makes of two, in an outer join.
//!
//! It has the value of whichever side has a row. DataFusion takes one side's column, which is null
//! in the other side's unmatched rows. So each mention of it is written out.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Cte, Expr, Ident, JoinConstraint, JoinOperator, Query, ReplaceSelectElement, ReplaceSelectItem,
    Select, SelectItem, SetExpr, TableFactor, TableWithJoins, VisitMut, VisitorMut,
};

use super::{call, last_part, relation_name};
use crate::names::folded;
use crate::sql::error::SqlError;

/// Gives the names of a relation's columns, where some CTEs are visible.
pub(in crate::sql) type ColumnsOf<'a> = &'a dyn Fn(&[Cte], TableWithJoins) -> Option<Vec<String>>;

pub(in crate::sql) fn write_out(
    query: &mut Query,
    columns_of: ColumnsOf<'_>,
) -> Result<(), SqlError> {
    let mut joins = Joins { columns_of, ctes: Vec::new(), outer_ctes: Vec::new() };
    query.visit(&mut joins).break_value().map_or(Ok(()), Err)
}

struct Joins<'a> {
    columns_of: ColumnsOf<'a>,
    ctes: Vec<Cte>,
    /// For each query that is being visited, how many of `ctes` are not its own.
    outer_ctes: Vec<usize>,
}

/// A joined column's name, and its value.
type Joined = Vec<(Ident, Expr)>;

impl VisitorMut for Joins<'_> {
    type Break = SqlError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<SqlError> {
        self.outer_ctes.push(self.ctes.len());
        self.ctes.extend(query.with.iter().flat_map(|with| with.cte_tables.clone()));
        if let SetExpr::Select(select) = &*query.body
            && let Ok(joined) = self.joined_in(select)
        {
            mention(&mut query.order_by, &not_selected(&joined, select));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<SqlError> {
        self.ctes.truncate(self.outer_ctes.pop().unwrap_or(0));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<SqlError> {
        let joined = match self.joined_in(select) {
            Ok(joined) => joined,
            Err(error) => return ControlFlow::Break(error),
        };
        // These two clauses see the select list's names.
        let hidden = not_selected(&joined, select);
        mention(&mut select.having, &hidden);
        mention(&mut select.qualify, &hidden);
        select.projection.iter_mut().for_each(|item| select_joined(item, &joined));
        mention(&mut select.selection, &joined);
        mention(&mut select.group_by, &joined);
        mention(&mut select.distinct, &joined);
        mention(&mut select.named_window, &joined);
        ControlFlow::Continue(())
    }
}

impl Joins<'_> {
    fn joined_in(&self, select: &Select) -> Result<Joined, SqlError> {
        let mut joined = Joined::new();
        select.from.iter().try_for_each(|table| self.add_joined(table, &mut joined))?;
        Ok(joined)
    }

    fn add_joined(&self, table: &TableWithJoins, joined: &mut Joined) -> Result<(), SqlError> {
        use JoinOperator::*;
        let refuse = |what: &str| {
            let help = "join with ON, and write coalesce(a.key, b.key) for the joined column";
            SqlError::new(None, format!("{what} is not supported"), help)
        };
        for relation in table.joins.iter().map(|join| &join.relation).chain([&table.relation]) {
            if let TableFactor::NestedJoin { table_with_joins, alias } = relation {
                let before = joined.len();
                self.add_joined(table_with_joins, joined)?;
                if alias.is_some() && joined[before..].iter().any(is_written_out) {
                    return Err(refuse("an alias for a right or full join with USING"));
                }
            }
        }
        for (position, join) in table.joins.iter().enumerate() {
            let (constraint, keeps_left, keeps_right) = match &join.join_operator {
                Left(constraint) | LeftOuter(constraint) => (constraint, true, false),
                Right(constraint) | RightOuter(constraint) => (constraint, false, true),
                FullOuter(constraint) => (constraint, true, true),
                Join(constraint) | Inner(constraint) => (constraint, false, false),
                _ => continue,
            };
            let is_outer = keeps_left || keeps_right;
            let names: Vec<Ident> = match constraint {
                JoinConstraint::Using(names) => {
                    names.iter().filter_map(last_part).cloned().collect()
                }
                JoinConstraint::Natural if is_outer || !joined.is_empty() => self
                    .common_columns(table, position)
                    .ok_or_else(|| refuse("a NATURAL outer join of these relations"))?,
                JoinConstraint::On(condition) => {
                    let mut written = condition.clone();
                    mention(&mut written, joined);
                    if written != *condition {
                        return Err(refuse("ON with the column of a right or full join's USING"));
                    }
                    continue;
                }
                _ => continue,
            };
            for name in names {
                let earlier = joined.iter().position(|known| known.0.value == name.value);
                if earlier.is_some_and(|earlier| is_written_out(&joined[earlier])) {
                    return Err(refuse("USING the column of a right or full join again"));
                } else if !is_outer {
                    continue;
                }
                let left = Expr::Identifier(name.clone());
                let right = relation_name(&join.relation)
                    .map(|table| Expr::CompoundIdentifier(vec![table.clone(), name.clone()]))
                    .ok_or_else(|| refuse("a right or full join with USING and no alias"));
                let value = match (keeps_left, keeps_right) {
                    (true, true) => call("coalesce", [left, right?]),
                    (false, true) => right?,
                    _ => left,
                };
                joined.retain(|known| known.0.value != name.value);
                joined.push((name, value));
            }
        }
        Ok(())
    }

    /// The columns that the join at a position shares with all that comes before it.
    fn common_columns(&self, table: &TableWithJoins, position: usize) -> Option<Vec<Ident>> {
        let columns = |relation: &TableFactor, joins: &[_]| {
            let table = TableWithJoins { relation: relation.clone(), joins: joins.to_vec() };
            (self.columns_of)(&self.ctes, table)
        };
        let left = columns(&table.relation, &table.joins[..position])?;
        let right = columns(&table.joins[position].relation, &[])?;
        let common = right.into_iter().filter(|name| left.contains(name));
        Some(common.map(|name| Ident::with_quote('"', name)).collect())
    }
}

/// The bare name means the left side's column, which is right for a left join.
fn is_written_out((_, value): &(Ident, Expr)) -> bool {
    !matches!(value, Expr::Identifier(_))
}

fn same(one: &Ident, other: &Ident) -> bool {
    folded(&one.value) == folded(&other.value)
}

fn not_selected(joined: &Joined, select: &Select) -> Joined {
    let selects = |item: &SelectItem, name: &Ident| match item {
        SelectItem::Wildcard(_) => true,
        SelectItem::UnnamedExpr(Expr::Identifier(own))
        | SelectItem::ExprWithAlias { alias: own, .. } => same(own, name),
        _ => false,
    };
    let is_hidden = |name: &Ident| !select.projection.iter().any(|item| selects(item, name));
    joined.iter().filter(|(name, _)| is_hidden(name)).cloned().collect()
}

fn select_joined(item: &mut SelectItem, joined: &Joined) {
    match item {
        SelectItem::Wildcard(options) if !joined.is_empty() => {
            let replaced = options.opt_replace.get_or_insert(ReplaceSelectItem { items: vec![] });
            replaced.items.iter_mut().for_each(|own| mention(&mut own.expr, joined));
            for (name, value) in joined {
                if !replaced.items.iter().any(|own| own.column_name.value == name.value) {
                    let expr = value.clone();
                    let column_name = name.clone();
                    let element = ReplaceSelectElement { expr, column_name, as_keyword: true };
                    replaced.items.push(Box::new(element));
                }
            }
        }
        SelectItem::UnnamedExpr(Expr::Identifier(own)) => {
            let found = joined.iter().find(|each| same(&each.0, own) && is_written_out(each));
            if let Some((name, value)) = found {
                *item = SelectItem::ExprWithAlias { expr: value.clone(), alias: name.clone() };
            }
        }
        other => mention(other, joined),
    }
}

/// Writes out each bare mention of a joined column. A subquery has columns of its own.
fn mention(node: &mut impl VisitMut, joined: &Joined) {
    struct Mentions<'a> {
        joined: &'a Joined,
        open_subqueries: usize,
    }
    impl VisitorMut for Mentions<'_> {
        type Break = ();

        fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
            self.open_subqueries += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
            self.open_subqueries -= 1;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
            if let Expr::Identifier(own) = expr
                && self.open_subqueries == 0
                && let Some((_, value)) =
                    self.joined.iter().find(|each| same(&each.0, own) && is_written_out(each))
            {
                *expr = value.clone();
            }
            ControlFlow::Continue(())
        }
    }
    if !joined.is_empty() {
        let _ = node.visit(&mut Mentions { joined, open_subqueries: 0 });
    }
}
