//! Changes to a parsed query, before DataFusion plans it, where its planner would misread the SQL.

pub(super) mod clauses;
pub(super) mod ctes;
pub(super) mod distinct_from;
pub(super) mod fields;
pub(super) mod nested;
pub(super) mod outer_names;
pub(super) mod using;

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Volatility;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList, FunctionArguments, Ident,
    ObjectName, TableFactor, Visit, visit_expressions,
};

fn call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    let unnamed = |argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument));
    Expr::Function(Function {
        name: ObjectName::from(Ident::new(name)),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: arguments.into_iter().map(unnamed).collect(),
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

fn last_part(name: &ObjectName) -> Option<&Ident> {
    name.0.last()?.as_ident()
}

fn function_name(function: &Function) -> String {
    last_part(&function.name).map_or(String::new(), |name| name.value.to_lowercase())
}

/// That of a scalar function's call.
fn volatility(expr: &Expr, state: &SessionState) -> Option<Volatility> {
    let Expr::Function(function) = expr else { return None };
    Some(state.scalar_functions().get(&function_name(function))?.signature().volatility)
}

fn has_volatile_call(node: &impl Visit, state: &SessionState) -> bool {
    let search = visit_expressions(node, |expr| match volatility(expr, state) {
        Some(Volatility::Volatile) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    search.is_break()
}

/// The name that qualifies a relation's columns.
fn relation_name(relation: &TableFactor) -> Option<&Ident> {
    match relation {
        TableFactor::Table { alias: None, name, .. } => last_part(name),
        TableFactor::Table { alias, .. }
        | TableFactor::Derived { alias, .. }
        | TableFactor::UNNEST { alias, .. }
        | TableFactor::NestedJoin { alias, .. } => alias.as_ref().map(|alias| &alias.name),
        _ => None,
    }
}
