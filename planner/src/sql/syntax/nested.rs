//! Cuts a deep expression into shallow ones, which are planned each on its own.
//!
//! DataFusion finds a node's type by visiting some children twice, and simplifies `coalesce`,
//! `BETWEEN` and `CASE` by repeating their operands. So its time doubles with each level, and a
//! volatile operand is drawn twice. Here such a part becomes one call of
//! [`nested_expression`](crate::sql::nested_function), which takes the part's text and its inputs.
//! A part is still evaluated only for the rows that reach it.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Volatility;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Ident,
    Query, Select, SelectItem, Value, Visit, VisitMut, Visitor, VisitorMut,
};
use table2graph_udfs::OPAQUE;

use super::{call, function_name, has_volatile_call, volatility};
use crate::sql::nested_function::{self, input_name};

/// An expression is cut where it is deeper than this, unless little is left of it.
const MAX_DEPTH: usize = 8;
const MIN_CUT_DEPTH: usize = 3;
/// An operand may be repeated if it is no deeper than this.
const MAX_REPEATED_DEPTH: usize = 5;

pub(in crate::sql) fn cut(node: &mut impl VisitMut, state: &SessionState) {
    let _ = node.visit(&mut Cutter {
        state,
        grouped: Default::default(),
        depths: Default::default(),
        subquery_depths: Default::default(),
        aggregated_calls: 0,
    });
}

struct Cutter<'a> {
    state: &'a SessionState,
    /// The expressions in `GROUP BY`, which the planner must find again in the select list.
    grouped: Vec<Expr>,
    /// For each expression that is being visited: its depth, and whether it is within an aggregate.
    depths: Vec<(usize, bool)>,
    /// The same for the queries around this one.
    subquery_depths: Vec<Vec<(usize, bool)>>,
    aggregated_calls: usize,
}

impl Cutter<'_> {
    fn is_aggregate(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::Function(function) if function.over.is_some()
            || self.state.aggregate_functions().contains_key(&function_name(function)))
    }

    /// Whether a part takes this as an input, since only the whole query can give it a meaning.
    fn is_input(&self, expr: &Expr) -> bool {
        use Expr::*;
        match expr {
            Identifier(_) | CompoundIdentifier(_) | CompoundFieldAccess { .. } => true,
            Subquery(_) | Exists { .. } | InSubquery { .. } | AnyOp { .. } | AllOp { .. } => true,
            // The parser's own printing does not keep every quote.
            Value(value) => {
                value.value.clone().into_string().is_some_and(|text| text.contains('\''))
            }
            Function(function) if function_name(function) == OPAQUE.name => false,
            Function(_) if volatility(expr, self.state) != Some(Volatility::Immutable) => true,
            _ => self.grouped.contains(expr),
        }
    }

    /// Puts a call in a part's place, unless its text would not read back as itself. An
    /// `operand` of it is one more input.
    fn wrap(&self, part: &mut Expr, operand: Option<Expr>) -> bool {
        let mut body = part.clone();
        let found = Vec::new();
        let mut inputs = Inputs { cutter: self, operand, found };
        let _ = VisitMut::visit(&mut body, &mut inputs);
        let text = body.to_string();
        let reads_back = nested_function::parse(&text).is_ok_and(|parsed| parsed == body);
        if reads_back {
            let text = Expr::value(Value::SingleQuotedString(text));
            *part = call(nested_function::NAME, [text].into_iter().chain(inputs.found));
        }
        reads_back
    }

    fn is_costly(&self, operand: &Expr) -> bool {
        reaches(operand, MAX_REPEATED_DEPTH) || has_volatile_call(operand, self.state)
    }

    /// Keeps the simplifier from repeating a costly operand. Returns the operand, if that takes a cut.
    fn guard(&self, expr: &mut Expr) -> Option<Expr> {
        use BinaryOperator::*;
        // `floor(x) = 1` would become `x >= 1 AND x < 2`.
        let hide = |operand: &mut Expr| {
            if self.is_costly(operand) {
                *operand = call(OPAQUE.name, [operand.clone()]);
            }
        };
        let repeated = match expr {
            Expr::BinaryOp { left, op: Eq | NotEq, right }
            | Expr::IsDistinctFrom(left, right)
            | Expr::IsNotDistinctFrom(left, right) => {
                [left, right].into_iter().for_each(|operand| hide(operand));
                return None;
            }
            Expr::InList { expr: subject, .. } => {
                hide(subject);
                return None;
            }
            // Only a CASE with no operand is turned into AND and OR.
            Expr::Case { operand: operand @ None, conditions, .. } => {
                if conditions.iter().any(|arm| self.is_costly(&arm.condition)) {
                    *operand = Some(Box::new(Expr::value(Value::Boolean(true))));
                }
                return None;
            }
            Expr::Between { expr: subject, .. }
            | Expr::BinaryOp {
                left: subject,
                op: PGRegexMatch | PGRegexNotMatch | PGRegexIMatch | PGRegexNotIMatch,
                ..
            } => *subject.clone(),
            _ => {
                let mut choices = choices(expr)?;
                let repeated = &choices[..choices.len().checked_sub(1)?];
                let costly = repeated.iter().position(|choice| self.is_costly(choice))?;
                if costly > 0 {
                    // Only the first choice is evaluated for every row, as an input is.
                    let rest = call("coalesce", choices.split_off(costly));
                    *expr = call("coalesce", choices.into_iter().chain([rest]));
                    return None;
                }
                choices.swap_remove(0)
            }
        };
        self.is_costly(&repeated).then_some(repeated)
    }
}

impl VisitorMut for Cutter<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subquery_depths.push(std::mem::take(&mut self.depths));
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depths = self.subquery_depths.pop().unwrap_or_default();
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        let GroupByExpr::Expressions(groups, _) = &select.group_by else {
            return ControlFlow::Continue(());
        };
        for group in groups {
            match group {
                Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) => {
                    self.grouped.extend(sets.concat())
                }
                other => self.grouped.push(other.clone()),
            }
        }
        // A group may also be given by its position or its alias.
        for (position, item) in (1..).zip(&select.projection) {
            let (expr, alias) = match item {
                SelectItem::UnnamedExpr(expr) => (expr, None),
                SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.to_string())),
                _ => continue,
            };
            let names = [Some(usize::to_string(&position)), alias];
            if groups.iter().any(|group| names.contains(&Some(group.to_string()))) {
                self.grouped.push(expr.clone());
            }
        }
        self.grouped.retain(|group| !matches!(group, Expr::Value(_)));
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        let (above, is_aggregated) = self.depths.last().copied().unwrap_or_default();
        let mut depth = if self.is_input(expr) { 0 } else { above + weight(expr) };
        if depth > MAX_DEPTH
            && is_value(expr)
            && reaches(expr, MIN_CUT_DEPTH)
            && self.wrap(expr, None)
        {
            depth = 0;
        } else if let Some(operand) = self.guard(expr) {
            self.wrap(expr, Some(operand));
        }
        self.depths.push((depth, is_aggregated || self.is_aggregate(expr)));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        // The planner computes equal aggregates once, so their volatile calls must differ.
        if self.depths.pop().is_some_and(|(_, is_aggregated)| is_aggregated)
            && volatility(expr, self.state) == Some(Volatility::Volatile)
        {
            self.aggregated_calls += 1;
            if self.aggregated_calls > 1 {
                let tag = Expr::value(Value::Number(self.aggregated_calls.to_string(), false));
                *expr = call(OPAQUE.name, [expr.clone(), tag]);
            }
        }
        ControlFlow::Continue(())
    }
}

/// Replaces each input of a part by a numbered name.
struct Inputs<'a> {
    cutter: &'a Cutter<'a>,
    operand: Option<Expr>,
    found: Vec<Expr>,
}

impl VisitorMut for Inputs<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if self.operand.take_if(|operand| operand == expr).is_some() || self.cutter.is_input(expr) {
            let is_name = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
            let known = self.found.iter().position(|known| is_name && known == expr);
            let name = input_name(known.unwrap_or(self.found.len()));
            let input = std::mem::replace(expr, Expr::Identifier(Ident::with_quote('"', name)));
            self.found.extend(known.is_none().then_some(input));
        }
        ControlFlow::Continue(())
    }
}

/// How many levels a node counts for. A chain such as `a + b + c` is planned as fast as one level,
/// and the optimizer must see the terms of a condition.
fn weight(expr: &Expr) -> usize {
    match expr {
        Expr::Nested(_) => 0,
        Expr::BinaryOp { op: BinaryOperator::And | BinaryOperator::Or, .. } => 0,
        Expr::BinaryOp { left, .. } if matches!(**left, Expr::BinaryOp { .. }) => 0,
        _ => 1,
    }
}

/// The arguments of `coalesce`, under any of its names.
fn choices(expr: &Expr) -> Option<Vec<Expr>> {
    let Expr::Function(function) = expr else { return None };
    let FunctionArguments::List(list) = &function.args else { return None };
    if !["coalesce", "nvl", "ifnull"].contains(&function_name(function).as_str()) {
        return None;
    }
    let plain = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(choice)) => Some(choice.clone()),
        _ => None,
    };
    list.args.iter().map(plain).collect()
}

/// Whether a call can stand in its place, as it cannot for a tuple or a lambda.
fn is_value(expr: &Expr) -> bool {
    use Expr::*;
    matches!(
        expr,
        Function(_)
            | BinaryOp { .. }
            | UnaryOp { .. }
            | Case { .. }
            | Cast { .. }
            | Between { .. }
            | InList { .. }
            | Like { .. }
            | IsNull(_)
            | IsNotNull(_)
            | Trim { .. }
            | Substring { .. }
    )
}

fn reaches(expr: &Expr, depth: usize) -> bool {
    /// How many levels are still to go.
    struct Descent(usize);
    impl Visitor for Descent {
        type Break = ();

        fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
            match self.0.checked_sub(1) {
                Some(rest) => self.0 = rest,
                None => return ControlFlow::Break(()),
            }
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
            self.0 += 1;
            ControlFlow::Continue(())
        }
    }
    Visit::visit(expr, &mut Descent(depth)).is_break()
}
