//! Select lists and conditions over one table in; typed expressions over its exact columns out.
//!
//! `row_id()` becomes a column of the scan. Each `unnest(list)` becomes a column too, one per
//! distinct list of the table, so that equal SQL in two mappings gives equal expressions. Only
//! a volatile call differs from every other, by a number, so that each is drawn once and on its own.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable, lit};
use datafusion::sql::planner::PlannerContext;
use datafusion::sql::sqlparser::ast::{
    self, ExcludeSelectItem, FunctionArguments, Ident, SelectItem, visit_expressions_mut,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use table2graph_mappings::draft::quoted;
use table2graph_mappings::{Diagnostic, Span, Text, listing};
use table2graph_udfs::OPAQUE;

use super::context::Context;
use super::parse::Sql;
use super::{SqlError, standard, syntax};
use crate::names::{self, ITEM, ROW_ID};
use crate::types::plain;

/// Common names of columns, which are keywords only elsewhere in SQL.
const PLAIN_KEYWORDS: [Keyword; 6] =
    [Keyword::ID, Keyword::NAME, Keyword::TYPE, Keyword::YEAR, Keyword::STATUS, Keyword::VALUE];

/// One item of a select list, or a condition.
#[derive(Debug, Clone)]
pub(crate) struct Bound {
    /// Its alias, else the column as the mapping spells it, else its SQL.
    pub name: String,
    /// As it is written, without its alias.
    pub sql: String,
    pub expr: Expr,
    /// A [`plain`] type.
    pub data_type: DataType,
    pub span: Span,
}

/// Binds SQL to one table.
#[derive(Debug)]
pub(crate) struct Binder {
    table: String,
    /// The table's columns, then `row_id()`, then the items of `lists`.
    schema: DFSchemaRef,
    columns: Vec<String>,
    /// Each unnested list, and the column that stands for its items.
    pub lists: Vec<(String, Expr)>,
    volatile_calls: i64,
}

impl Binder {
    pub fn new(table: &str, schema: &Schema) -> Result<Self> {
        let columns = schema.fields().iter().map(|field| field.name().clone()).collect();
        let schema = Arc::new(DFSchema::try_from(schema.clone())?);
        let table = table.to_owned();
        let lists = Vec::new();
        let mut binder = Self { table, schema, columns, lists, volatile_calls: 0 };
        binder.add_column(ROW_ID, DataType::Int64)?;
        Ok(binder)
    }

    pub fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn add_column(&mut self, name: &str, data_type: DataType) -> Result<()> {
        let fields = self
            .schema
            .fields()
            .iter()
            .cloned()
            .chain([Arc::new(Field::new(name, data_type, true))]);
        self.schema = Arc::new(DFSchema::try_from(Schema::new(fields.collect::<Vec<_>>()))?);
        Ok(())
    }

    /// Binds every item that has no mistake.
    pub fn select_list(
        &mut self,
        text: &Text,
        state: &SessionState,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Vec<Bound> {
        let mut bound = Vec::new();
        let mut errors = Vec::new();
        match Sql::new(text) {
            Ok(sql) => {
                for tokens in sql.items() {
                    match self.item(&sql, tokens, text.span_of(sql.range_of(tokens)), state) {
                        Ok(items) => bound.extend(items),
                        Err(found) => errors.extend(self.or_unquoted_name(&sql, tokens, found)),
                    }
                }
            }
            Err(error) => errors.push(error),
        }
        diagnostics.extend(errors.into_iter().map(|error| error.in_mapping(text)));
        bound
    }

    pub fn condition(
        &mut self,
        text: &Text,
        state: &SessionState,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Bound> {
        let mut bind = || {
            let sql = Sql::new(text).map_err(|error| vec![error])?;
            let parsed = sql.parse(self.quote_keywords(&sql.tokens), |parser| parser.parse_expr());
            self.bind(&sql, parsed.map_err(|error| vec![error])?, 0..text.len(), state)
        };
        let (expr, data_type) = bind()
            .map_err(|errors| {
                diagnostics.extend(errors.into_iter().map(|error| error.in_mapping(text)))
            })
            .ok()?;
        Some(Bound {
            name: text.to_string(),
            sql: text.to_string(),
            expr,
            data_type,
            span: text.span(),
        })
    }

    fn item(
        &mut self,
        sql: &Sql<'_>,
        tokens: &[TokenWithSpan],
        span: Span,
        state: &SessionState,
    ) -> Result<Vec<Bound>, Vec<SqlError>> {
        let place = sql.range_of(tokens);
        let parsed = sql
            .parse(self.quote_keywords(tokens), |parser| parser.parse_select_item())
            .map_err(|error| vec![error])?;
        let alias = match parsed {
            SelectItem::ExprWithAlias { .. } => 1 + usize::from(is_as(&tokens[tokens.len() - 2])),
            _ => 0,
        };
        let written = &sql.text[sql.range_of(&tokens[..tokens.len() - alias])];
        let written = match tokens.first().map(|first| &first.token) {
            // Inside another expression it would be read as a keyword.
            Some(Token::Word(word))
                if written == word.value
                    && word.keyword != Keyword::NoKeyword
                    && !PLAIN_KEYWORDS.contains(&word.keyword)
                    && self.find(written).is_ok() =>
            {
                quoted(written, '"')
            }
            _ => written.to_owned(),
        };
        let (name, parsed) = match parsed {
            SelectItem::UnnamedExpr(ast::Expr::Identifier(name)) => {
                (name.value.clone(), ast::Expr::Identifier(name))
            }
            SelectItem::UnnamedExpr(ast::Expr::CompoundIdentifier(parts)) => {
                let name = Some(dotted(&parts)).filter(|name| self.find(name).is_ok());
                (
                    name.unwrap_or_else(|| dotted(&parts[parts.len() - 1..])),
                    ast::Expr::CompoundIdentifier(parts),
                )
            }
            SelectItem::UnnamedExpr(parsed) => {
                (sql.text[place.clone()].split_whitespace().collect::<Vec<_>>().join(" "), parsed)
            }
            SelectItem::ExprWithAlias { alias, .. }
                if !is_as(&tokens[tokens.len() - 2]) && self.find(&alias.value).is_ok() =>
            {
                let message = format!("`{}` follows without a comma", alias.value);
                return Err(vec![SqlError::new(
                    sql.range(alias.span),
                    message,
                    "put a comma before it, or AS to rename",
                )]);
            }
            SelectItem::ExprWithAlias { expr, alias } => (alias.value, expr),
            SelectItem::Wildcard(options) => {
                return self.wildcard(sql, options, place, span).map_err(|error| vec![error]);
            }
            _ => {
                return Err(vec![SqlError::new(
                    Some(place),
                    "this cannot stand in a mapping",
                    "write `*`, or an expression with AS and a name",
                )]);
            }
        };
        let (expr, data_type) = self.bind(sql, parsed, place, state)?;
        Ok(vec![Bound { name, sql: written, expr, data_type, span }])
    }

    fn wildcard(
        &self,
        sql: &Sql<'_>,
        options: ast::WildcardAdditionalOptions,
        place: Range<usize>,
        span: Span,
    ) -> Result<Vec<Bound>, SqlError> {
        if options.opt_ilike.is_some()
            || options.opt_replace.is_some()
            || options.opt_rename.is_some()
            || options.opt_alias.is_some()
        {
            return Err(SqlError::new(
                Some(place),
                "`*` takes only EXCLUDE here",
                "write `* EXCLUDE (a), … AS a`",
            ));
        }
        let excluded = match options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => vec![name],
            Some(ExcludeSelectItem::Multiple(names)) => names,
            None => Vec::new(),
        };
        let excluded =
            excluded.iter().flat_map(|name| &name.0).filter_map(ast::ObjectNamePart::as_ident);
        let excepted = options
            .opt_except
            .iter()
            .flat_map(|list| [&list.first_element].into_iter().chain(&list.additional_elements));
        let left_out = excluded
            .chain(excepted)
            .map(|name| self.exact(sql, name))
            .collect::<Result<Vec<_>, _>>()?;
        let fields = self.schema.fields().iter().take(self.columns.len());
        Ok(fields
            .filter(|field| !left_out.iter().any(|name| &name.value == field.name()))
            .map(|field| Bound {
                name: field.name().clone(),
                sql: quoted(field.name(), '"'),
                expr: names::column(field.name()),
                data_type: plain(field.data_type()),
                span,
            })
            .collect())
    }

    /// Lets a column such as `from` or `user` stand unquoted at the start, before an operator or AS.
    fn quote_keywords(&self, tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
        let mut tokens = tokens.to_vec();
        let operator = |next: &TokenWithSpan| {
            matches!(
                next.token,
                Token::Eq | Token::Neq | Token::Lt | Token::Gt | Token::LtEq | Token::GtEq
            )
        };
        let alone = tokens.get(1).is_none_or(|next| is_as(next) || operator(next));
        if let Some(Token::Word(word)) = tokens.first_mut().map(|first| &mut first.token)
            && alone
            && word.keyword != Keyword::NoKeyword
            && self.find(&word.value).is_ok()
        {
            word.quote_style = Some('"');
            word.keyword = Keyword::NoKeyword;
        }
        tokens
    }

    /// If an item that failed is a column's name as it stands, the mistake is the lack of quotes.
    fn or_unquoted_name(
        &self,
        sql: &Sql<'_>,
        tokens: &[TokenWithSpan],
        errors: Vec<SqlError>,
    ) -> Vec<SqlError> {
        let place = sql.range_of(&tokens[..tokens.iter().rposition(is_as).unwrap_or(tokens.len())]);
        let name = &sql.text[place.clone()];
        if self.find(name).is_err() {
            return errors;
        }
        let help = format!("write \"{}\"", name.replace('"', "\"\""));
        vec![SqlError::new(
            Some(place),
            format!("the column name `{name}` needs double quotes"),
            help,
        )]
    }

    fn find(&self, name: &str) -> Result<usize, Vec<usize>> {
        names::find(self.columns.iter().map(String::as_str), name)
    }

    fn exact(&self, sql: &Sql<'_>, name: &Ident) -> Result<Ident, SqlError> {
        let table = &self.table;
        let wanted = &name.value;
        let place = sql.range(name.span);
        match self.find(wanted) {
            Ok(index) => Ok(Ident::with_quote('"', &self.columns[index])),
            Err(matches) if matches.is_empty() => {
                let help = names::column_help(wanted, &self.columns);
                Err(SqlError::new(
                    place,
                    format!("source `{table}` has no column `{wanted}`"),
                    help,
                ))
            }
            Err(matches) => {
                let matches: Vec<_> =
                    matches.into_iter().map(|index| &self.columns[index]).collect();
                let message = format!("`{wanted}` matches several columns of source `{table}`");
                Err(SqlError::new(
                    place,
                    message,
                    format!("write one exactly: {}", listing(&matches)),
                ))
            }
        }
    }

    fn bind(
        &mut self,
        sql: &Sql<'_>,
        mut parsed: ast::Expr,
        place: Range<usize>,
        state: &SessionState,
    ) -> Result<(Expr, DataType), Vec<SqlError>> {
        syntax::fields::as_subscripts(&mut parsed);
        let mut errors = Vec::new();
        let _: ControlFlow<()> = visit_expressions_mut(&mut parsed, |node| {
            errors.extend(self.resolve_name(sql, node).err());
            ControlFlow::Continue(())
        });
        if !errors.is_empty() {
            return Err(errors);
        }
        let failed = |error| vec![SqlError::from_engine(Some(place.clone()), &error)];
        syntax::distinct_from::regroup(&mut parsed);
        syntax::nested::cut(&mut parsed, state);
        let context = Context { state, tables: &[] };
        let expr = context
            .planner()
            .sql_to_expr(parsed, &self.schema, &mut PlannerContext::new())
            .map_err(failed)?;
        let not_of_one_row = |node: &Expr| {
            use Expr::*;
            Ok(matches!(
                node,
                AggregateFunction(_)
                    | WindowFunction(_)
                    | Exists(_)
                    | InSubquery(_)
                    | ScalarSubquery(_)
                    | SetComparison(_)
                    | Placeholder(_)
            ))
        };
        if expr.exists(not_of_one_row).map_err(failed)? {
            let help = "combine values with a <Merge> rule, or move this into a <Query> source";
            return Err(vec![SqlError::new(
                Some(place),
                "a mapping's SQL sees one row at a time",
                help,
            )]);
        }
        let expr = expr
            .transform_up(|node| {
                self.number_call(node).transform_data(|node| self.unnest(node, state))
            })
            .data()
            .and_then(|expr| self.coerce(expr, state))
            .map_err(failed)?;
        let data_type = plain(&expr.get_type(&self.schema).map_err(failed)?);
        Ok((expr, data_type))
    }

    fn resolve_name(&self, sql: &Sql<'_>, node: &mut ast::Expr) -> Result<(), SqlError> {
        match node {
            ast::Expr::Identifier(name) => *name = self.exact(sql, name)?,
            ast::Expr::CompoundIdentifier(parts) => {
                let mut whole = Ident::new(dotted(parts));
                whole.span = parts[0].span.union(&parts[parts.len() - 1].span);
                if parts[0].value == self.table
                    && self.find(&whole.value).is_err()
                    && self.find(&self.table).is_err()
                {
                    parts.remove(0);
                } else if self.find(&whole.value).is_ok() || self.find(&parts[0].value).is_err() {
                    *parts = vec![whole];
                }
                parts[0] = self.exact(sql, &parts[0])?;
                if let [only] = parts.as_slice() {
                    *node = ast::Expr::Identifier(only.clone());
                }
            }
            ast::Expr::Function(call)
                if call.name.to_string().eq_ignore_ascii_case("row_id")
                    && matches!(&call.args, FunctionArguments::List(list) if list.args.is_empty()) =>
            {
                *node = ast::Expr::Identifier(Ident::with_quote('"', ROW_ID));
            }
            _ => {}
        }
        Ok(())
    }

    fn number_call(&mut self, node: Expr) -> Transformed<Expr> {
        if !node.is_volatile_node() {
            return Transformed::no(node);
        }
        self.volatile_calls += 1;
        Transformed::yes(OPAQUE.call([node, lit(self.volatile_calls)]))
    }

    fn unnest(&mut self, node: Expr, state: &SessionState) -> Result<Transformed<Expr>> {
        let Expr::Unnest(unnest) = node else { return Ok(Transformed::no(node)) };
        if self.lists_in(&unnest.expr).next().is_some() {
            return plan_err!("unnest cannot be nested; use flatten inside it");
        }
        let list = self.coerce(*unnest.expr, state)?;
        let list_type = plain(&list.get_type(&self.schema)?);
        let DataType::List(item) = &list_type else {
            return plan_err!("only a list can be unnested");
        };
        let list = list.cast_to(&list_type, &self.schema)?;
        if let Some((name, _)) = self.lists.iter().find(|known| known.1 == list) {
            return Ok(Transformed::yes(names::column(name)));
        }
        let name = format!("{ITEM}{}", self.lists.len() + 1);
        self.add_column(&name, item.data_type().clone())?;
        self.lists.push((name.clone(), list));
        Ok(Transformed::yes(names::column(name)))
    }

    /// The lists whose items `expr` uses.
    pub fn lists_in<'a>(&'a self, expr: &'a Expr) -> impl Iterator<Item = &'a (String, Expr)> {
        let used = expr.column_refs();
        self.lists.iter().filter(move |(name, _)| used.iter().any(|column| &column.name == name))
    }

    /// Adds the implicit casts, and checks that the result can run.
    fn coerce(&self, expr: Expr, state: &SessionState) -> Result<Expr> {
        if matches!(expr, Expr::Column(_)) {
            return Ok(expr);
        }
        let expr = standard::expression(expr, &self.schema)?;
        standard::compile(expr.clone(), &self.schema, state)?;
        Ok(expr)
    }
}

fn is_as(token: &TokenWithSpan) -> bool {
    matches!(&token.token, Token::Word(word) if word.keyword == Keyword::AS)
}

fn dotted(parts: &[Ident]) -> String {
    parts.iter().map(|part| part.value.as_str()).collect::<Vec<_>>().join(".")
}
