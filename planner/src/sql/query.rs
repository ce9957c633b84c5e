//! One read-only query over named tables in; its logical plan out.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, DataFusionError, Result, SchemaError};
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableSource};
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self, Cte, Ident, Query, SetExpr, Statement, TableWithJoins, VisitMut, VisitorMut, With,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use table2graph_mappings::did_you_mean;

use super::context::Context;
use super::parse::Sql;
use super::{SqlError, standard, syntax};
use crate::names;

/// Plans a `SELECT`. Names match as in mappings, and text compares with numbers as it does there.
/// `tables` must hold those that it [reads](tables_read).
pub fn plan_query(
    text: &str,
    tables: &[(String, Arc<dyn TableSource>)],
    state: &SessionState,
) -> Result<LogicalPlan, SqlError> {
    let sql = Sql::new(text)?;
    let mut query = parse_query(text)?;
    let context = Context { state, tables };
    syntax::distinct_from::regroup(&mut query);
    syntax::clauses::check(&mut query)?;
    syntax::ctes::resolve(&mut query, Some(state))?;
    syntax::using::write_out(&mut query, &|ctes, table| columns_of(ctes, table, &sql, &context))?;
    syntax::nested::cut(&mut query, state);
    let plan = |query: &Query| {
        let plan = plan_ignoring_case(query.clone(), &sql, &context)?;
        standard::plan(plan, state).map_err(|error| SqlError::from_engine(None, &error))
    };
    plan(&query).or_else(|error| {
        syntax::outer_names::qualified(&query).and_then(|query| plan(&query).ok()).ok_or(error)
    })
}

/// The names of a relation's columns, where some CTEs are visible.
fn columns_of(
    ctes: &[Cte],
    table: TableWithJoins,
    sql: &Sql<'_>,
    context: &Context<'_>,
) -> Option<Vec<String>> {
    let mut query = parse_query("SELECT *").ok()?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.from = vec![table];
    }
    let with_token = AttachedToken::empty();
    let cte_tables = ctes.to_vec();
    query.with = Some(With { with_token, recursive: true, cte_tables });
    let plan = plan_ignoring_case(query, sql, context).ok()?;
    Some(plan.schema().fields().iter().map(|field| field.name().clone()).collect())
}

/// Plans a query whose columns may be spelled in another case.
fn plan_ignoring_case(
    mut query: Query,
    sql: &Sql<'_>,
    context: &Context<'_>,
) -> Result<LogicalPlan, SqlError> {
    let failed = |error| SqlError::from_engine(None, &error);
    // Only the planner knows which columns are in scope, so its errors drive the case-insensitive matching.
    let mut tried = Vec::new();
    let plan = loop {
        let statement = Statement::Query(Box::new(query.clone()));
        let error = match context.planner().sql_statement_to_plan(statement) {
            Ok(plan) => break plan,
            Err(error) => error,
        };
        let Some((field, in_scope)) = unknown_column(&error) else { return Err(failed(error)) };
        let same_table = |column: &&Column| {
            let table = |column: &Column| {
                column.relation.as_ref().map(|relation| names::folded(relation.table()))
            };
            field.relation.is_none() || table(field) == table(column)
        };
        let mut in_scope: Vec<&Column> = in_scope.iter().filter(same_table).collect();
        in_scope.sort_by_key(|column| &column.name);
        in_scope.dedup_by_key(|column| &column.name);
        let in_scope_names = in_scope.iter().map(|column| column.name.as_str());
        let found = names::find(in_scope_names.clone(), &field.name)
            .ok()
            .filter(|_| !tried.contains(field));
        let mut respell =
            Respell { from: field, to: found.map(|index| in_scope[index]), first: None };
        let _ = VisitMut::visit(&mut query, &mut respell);
        if respell.to.is_none() || respell.first.is_none() {
            let help = did_you_mean(&field.name, in_scope_names, "the columns here are");
            let place = respell.first.and_then(|name| sql.range(name.span));
            return Err(SqlError::new(
                place,
                format!("unknown column `{}`", field.flat_name()),
                help,
            ));
        }
        tried.push(field.clone());
    };
    let read_only =
        SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    read_only.verify_plan(&plan).map_err(|_| not_a_query())?;
    Ok(plan)
}

fn parse_query(text: &str) -> Result<Query, SqlError> {
    let sql = Sql::new(text)?;
    let mut tokens = sql.tokens.clone();
    tokens.pop_if(|last| last.token == Token::SemiColon);
    match sql.parse(tokens, |parser| parser.parse_statement())? {
        Statement::Query(query) => Ok(*query),
        _ => Err(not_a_query()),
    }
}

fn not_a_query() -> SqlError {
    SqlError::new(
        None,
        "only a query can run here",
        "write one SELECT; tables cannot be made or changed",
    )
}

/// The tables that a query reads, other than its own `WITH` tables.
pub fn tables_read(text: &str) -> Result<Vec<String>, SqlError> {
    let names = syntax::ctes::resolve(&mut parse_query(text)?, None)?;
    Ok(names.into_iter().map(|name| name.value).collect())
}

/// Puts other plans in the place of a plan's table scans, where `replacement` gives one.
pub fn replace_scans(
    plan: LogicalPlan,
    mut replacement: impl FnMut(&TableScan) -> Result<Option<LogicalPlan>>,
) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::TableScan(scan) => {
            Ok(replacement(scan)?.map_or(Transformed::no(node), Transformed::yes))
        }
        _ => Ok(Transformed::no(node)),
    })
    .data()
}

fn unknown_column(error: &DataFusionError) -> Option<(&Column, &[Column])> {
    match error {
        DataFusionError::SchemaError(cause, _) => match cause.as_ref() {
            SchemaError::FieldNotFound { field, valid_fields } => Some((field, valid_fields)),
            _ => None,
        },
        DataFusionError::Diagnostic(_, cause) | DataFusionError::Context(_, cause) => {
            unknown_column(cause)
        }
        DataFusionError::Collection(causes) => unknown_column(causes.first()?),
        _ => None,
    }
}

/// Finds the mentions of one column, and gives them another spelling if there is one.
struct Respell<'a> {
    from: &'a Column,
    to: Option<&'a Column>,
    first: Option<Ident>,
}

impl Respell<'_> {
    fn mention<'e>(&self, node: &'e mut ast::Expr) -> Option<&'e mut [Ident]> {
        let parts = match node {
            ast::Expr::Identifier(name) => std::slice::from_mut(name),
            ast::Expr::CompoundIdentifier(parts) => parts.as_mut_slice(),
            _ => return None,
        };
        let wanted = self
            .from
            .relation
            .iter()
            .map(|relation| relation.table())
            .chain([self.from.name.as_str()]);
        parts.iter().map(|part| part.value.as_str()).eq(wanted).then_some(parts)
    }
}

impl VisitorMut for Respell<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, node: &mut ast::Expr) -> ControlFlow<()> {
        if let Some([qualifiers @ .., name]) = self.mention(node) {
            self.first.get_or_insert_with(|| name.clone());
            if let Some(to) = self.to {
                name.value.clone_from(&to.name);
                qualifiers
                    .iter_mut()
                    .zip(&to.relation)
                    .for_each(|(part, table)| part.value = table.table().to_owned());
            }
        }
        ControlFlow::Continue(())
    }
}
