//! A `RETURN` clause as the operators that follow the matches: group, sort, limit and project.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::find_aggregate_exprs;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, SortExpr};
use table2graph_planner::names::column;

use super::translate::{Translator, Value};
use crate::common::failure::Result;
use crate::query::walk::bind::Subject;
use crate::query::walk::bind::field::{Column, Field};
use crate::query::walk::syntax::Return;

/// All its expressions are over the columns of the matches.
#[derive(Default)]
pub struct Projection {
    pub names: Vec<String>,
    values: Vec<Expr>,
    /// Set if rows are grouped, for an aggregate or for `DISTINCT`.
    keys: Option<Vec<Expr>>,
    aggregates: Vec<Expr>,
    order: Vec<SortExpr>,
    skip: usize,
    limit: Option<usize>,
}

impl Projection {
    pub fn new(
        clause: &Return,
        is_distinct: bool,
        translator: &mut Translator<'_>,
    ) -> Result<Self> {
        let mut items = Vec::new();
        for (name, subject) in translator.matching.variables.iter().filter(|_| clause.has_all) {
            items.push((name.clone(), Value::Graph(*subject), clause.at));
        }
        translator.allows_aggregates = true;
        for item in &clause.items {
            items.push((item.name.clone(), translator.value(&item.value)?, item.value.at));
        }
        if items.is_empty() {
            let help = "name a node, as in (n:Person), or return count(*)";
            return Err(translator.error(clause.at, "there are no variables to return", help));
        }
        let mut projection = Self { skip: clause.skip, limit: clause.limit, ..Self::default() };
        let mut places = Vec::new();
        for (name, value, at) in &items {
            for (name, expr) in columns_of(name, value.clone(), *at, translator)? {
                projection.names.push(name);
                projection.values.push(expr);
                places.push(*at);
            }
        }
        let has_aggregates = !find_aggregate_exprs(&projection.values).is_empty();
        translator.allows_aggregates = has_aggregates;
        translator.aliases = items.iter().map(|item| (item.0.clone(), item.1.clone())).collect();
        for key in &clause.order {
            let value = translator.value(&key.value)?;
            for (_, expr) in columns_of("", value, key.value.at, translator)? {
                // Null is greater than every value.
                projection.order.push(expr.sort(key.is_ascending, !key.is_ascending));
                places.push(key.value.at);
            }
        }
        if has_aggregates || is_distinct || clause.is_distinct {
            let subjects = items.iter().filter_map(|item| match item.1 {
                Value::Graph(subject) => Some(subject),
                Value::Scalar(_) => None,
            });
            projection.group(&subjects.collect::<Vec<_>>(), &places, translator)?;
        }
        Ok(projection)
    }

    fn results(&self) -> impl Iterator<Item = &Expr> {
        self.values.iter().chain(self.order.iter().map(|key| &key.expr))
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.results().chain(self.keys.iter().flatten())
    }

    /// `subjects` are the nodes, edges and paths that are returned whole. `places` has one for each result.
    fn group(
        &mut self,
        subjects: &[Subject],
        places: &[usize],
        translator: &mut Translator<'_>,
    ) -> Result<()> {
        let mut whole = Vec::new();
        for &subject in subjects {
            match subject {
                Subject::Path(path) => {
                    whole.extend([Subject::PathNodes(path), Subject::PathEdges(path)])
                }
                _ => whole.push(subject),
            }
        }
        let is_plain = |value: &&Expr| find_aggregate_exprs([*value]).is_empty();
        let mut keys: Vec<Expr> = self.values.iter().filter(is_plain).cloned().collect();
        // Two edges can have the same properties. And whatever is read of an element is the same in its group.
        keys.extend(whole.iter().map(|&subject| translator.field(subject, Field::Uri)));
        let read = translator.columns_in(self.results()).into_iter();
        keys.extend(read.filter(|read| whole.contains(&read.1.subject)).map(|read| column(read.0)));
        let mut distinct = Vec::new();
        for key in keys {
            if !distinct.contains(&key) {
                distinct.push(key);
            }
        }
        self.keys = Some(distinct);
        self.aggregates = find_aggregate_exprs(self.results());
        for (result, &at) in self.results().zip(places) {
            if !translator.columns_in([&self.after_grouping(result)?]).is_empty() {
                let problem = "this can differ among the matches that make one row";
                let help = "with an aggregate or DISTINCT, use only what RETURN lists on its own";
                return Err(translator.error(at, problem, help));
            }
        }
        Ok(())
    }

    /// Whether a match that comes twice leaves the result as it is.
    pub fn ignores_repeats(&self) -> bool {
        let ignores = |call: &Expr| match call {
            Expr::AggregateFunction(call) => {
                call.params.distinct || ["min", "max"].contains(&call.func.name())
            }
            _ => false,
        };
        self.keys.is_some() && self.aggregates.iter().all(ignores)
    }

    /// An expression over the columns that grouping leaves.
    fn after_grouping(&self, expr: &Expr) -> Result<Expr> {
        let Some(keys) = &self.keys else { return Ok(expr.clone()) };
        let replace = |part: Expr| {
            Ok(match keys.iter().chain(&self.aggregates).position(|known| *known == part) {
                Some(at) => {
                    Transformed::new(column(grouped_name(at)), true, TreeNodeRecursion::Jump)
                }
                None => Transformed::no(part),
            })
        };
        Ok(expr.clone().transform_down(replace).data()?)
    }

    pub fn plan(&self, mut rows: LogicalPlanBuilder) -> Result<LogicalPlanBuilder> {
        if let Some(keys) = &self.keys {
            let all = keys.iter().chain(&self.aggregates).enumerate();
            let mut keys_and_aggregates: Vec<Expr> =
                all.map(|(at, expr)| expr.clone().alias(grouped_name(at))).collect();
            let aggregates = keys_and_aggregates.split_off(keys.len());
            rows = rows.aggregate(keys_and_aggregates, aggregates)?;
        }
        let results = self.results().enumerate();
        let results =
            results.map(|(at, expr)| Ok(self.after_grouping(expr)?.alias(result_name(at))));
        rows = rows.project(results.collect::<Result<Vec<_>>>()?)?;
        if !self.order.is_empty() {
            let positions = self.values.len()..;
            rows = rows.sort(
                positions.zip(&self.order).map(|(at, key)| key.with_expr(column(result_name(at)))),
            )?;
        }
        // DataFusion counts rows in signed numbers, and adds the two.
        let most = |rows: usize| rows.min(i64::MAX as usize / 2);
        rows = rows.limit(most(self.skip), self.limit.map(most))?;
        Ok(rows.project((0..self.values.len()).map(|at| column(result_name(at))))?)
    }
}

fn grouped_name(position: usize) -> String {
    format!("grouped_{position}")
}

fn result_name(position: usize) -> String {
    format!("result_{position}")
}

/// A node or an edge has a column for each of its properties.
fn columns_of(
    name: &str,
    value: Value,
    at: usize,
    translator: &mut Translator<'_>,
) -> Result<Vec<(String, Expr)>> {
    let expr = match value {
        Value::Scalar(expr) => translator.typed(expr, at)?.expr,
        Value::Graph(path @ Subject::Path(_)) => translator.field(path, Field::Pattern),
        Value::Graph(subject) => {
            let columns = Column::showing(subject, translator.matching, translator.lookup)?;
            let named = |(own, column): (String, Column)| {
                (format!("{name}.{own}"), translator.field(subject, column.field))
            };
            return Ok(columns.into_iter().map(named).collect());
        }
    };
    Ok(vec![(name.to_owned(), expr)])
}
