//! One read-only query over named tables in; its logical plan out.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, DFSchema, DataFusionError, Result, SchemaError};
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableSource};
use datafusion::sql::sqlparser::ast::{
    self, Ident, Query, Statement, Visit, VisitMut, Visitor, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use table2graph_mappings::did_you_mean;

use super::context::Context;
use super::parse::Sql;
use super::{SqlError, comparisons};
use crate::names;

/// Plans a `SELECT`. Names match as in mappings, and text compares with numbers as it does there.
pub fn plan_query(
    text: &str,
    tables: &[(String, Arc<dyn TableSource>)],
    state: &SessionState,
) -> Result<LogicalPlan, SqlError> {
    let (sql, mut query) = (Sql::new(text)?, parse_query(text)?);
    let known = || tables.iter().map(|table| table.0.as_str());
    if let Some(name) =
        table_names(&query).into_iter().find(|name| names::find(known(), &name.value).is_err())
    {
        let help = did_you_mean(&name.value, known(), "the tables are");
        return Err(SqlError::new(
            sql.range(name.span),
            format!("unknown table `{}`", name.value),
            help,
        ));
    }
    let context = Context { state, tables };
    let failed = |error| SqlError::from_engine(None, &error);
    // Only the planner knows which columns are in scope, so its complaints drive the loose matching.
    let mut tried = Vec::new();
    let plan = loop {
        let error = match context.planner().sql_statement_to_plan(Statement::Query(query.clone())) {
            Ok(plan) => break plan,
            Err(error) => error,
        };
        let Some((field, in_scope)) = unknown_column(&error) else { return Err(failed(error)) };
        let same_table = |column: &&Column| {
            let table = |column: &Column| {
                column.relation.as_ref().map(|relation| names::loosely(relation.table()))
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
    rewrite_comparisons(plan).map_err(failed)
}

fn parse_query(text: &str) -> Result<Box<Query>, SqlError> {
    let sql = Sql::new(text)?;
    let mut tokens = sql.tokens.clone();
    tokens.pop_if(|last| last.token == Token::SemiColon);
    match sql.parse(tokens, |parser| parser.parse_statement())? {
        Statement::Query(query) => Ok(query),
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
    Ok(table_names(&*parse_query(text)?).into_iter().map(|name| name.value).collect())
}

fn table_names(query: &Query) -> Vec<Ident> {
    #[derive(Default)]
    struct Names {
        read: Vec<Ident>,
        defined: Vec<String>,
    }
    impl Visitor for Names {
        type Break = ();

        fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
            let recursive = query.with.iter().filter(|with| with.recursive);
            self.defined.extend(
                recursive
                    .flat_map(|with| &with.cte_tables)
                    .map(|table| table.alias.name.value.clone()),
            );
            for table in query.with.iter().flat_map(|with| &with.cte_tables) {
                // A table's own definition still sees the outer table of that name.
                let mut inner = Names { read: Vec::new(), defined: self.defined.clone() };
                Visit::visit(&table.query, &mut inner)?;
                self.read.append(&mut inner.read);
                self.defined.push(table.alias.name.value.clone());
            }
            ControlFlow::Continue(())
        }

        fn pre_visit_relation(&mut self, name: &ast::ObjectName) -> ControlFlow<()> {
            let name = name.0.last().and_then(ast::ObjectNamePart::as_ident);
            self.read.extend(name.filter(|name| !self.defined.contains(&name.value)).cloned());
            ControlFlow::Continue(())
        }
    }
    let mut names = Names::default();
    let _ = Visit::visit(query, &mut names);
    names.read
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

fn rewrite_comparisons(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        let mut schema: DFSchema = merge_schema(&node.inputs());
        schema.merge(node.schema());
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(comparisons::rewrite(expr, &schema)?.update_data(|expr| name.restore(expr)))
        })
    })
    .data()
}
