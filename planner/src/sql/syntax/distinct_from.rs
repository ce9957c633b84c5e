//! Gives `IS [NOT] DISTINCT FROM` its precedence. The parser takes all the rest of a condition as
//! its right side, so it reads `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, UnaryOperator, Value, VisitMut, visit_expressions_mut,
};

/// Written parentheses are nodes of their own, so this must come before any rewrite that adds none.
pub(in crate::sql) fn regroup(node: &mut impl VisitMut) {
    let _ = visit_expressions_mut(node, |expr| {
        lift_looser_operator(expr);
        ControlFlow::<()>::Continue(())
    });
}

/// How tightly a logical operator binds.
fn precedence(expr: &Expr) -> Option<u8> {
    match expr {
        Expr::BinaryOp { op: BinaryOperator::Or, .. } => Some(0),
        Expr::BinaryOp { op: BinaryOperator::And, .. } => Some(1),
        Expr::UnaryOp { op: UnaryOperator::Not, .. } => Some(2),
        Expr::IsDistinctFrom(..) | Expr::IsNotDistinctFrom(..) => Some(3),
        _ => None,
    }
}

/// Turns `a TIGHT (b LOOSE c)` into `(a TIGHT b) LOOSE c`.
fn lift_looser_operator(expr: &mut Expr) {
    let Some(own) = precedence(expr) else { return };
    let (Expr::BinaryOp { right: last, .. }
    | Expr::UnaryOp { expr: last, .. }
    | Expr::IsDistinctFrom(_, last)
    | Expr::IsNotDistinctFrom(_, last)) = expr
    else {
        return;
    };
    if precedence(last).is_none_or(|inner| inner >= own) {
        return;
    }
    let Expr::BinaryOp { left, op, right } = &mut **last else { return };
    let take = |expr: &mut Expr| Box::new(std::mem::replace(expr, Expr::value(Value::Null)));
    let left = take(left);
    let op = op.clone();
    let right = take(right);
    *last = left;
    lift_looser_operator(expr);
    *expr = Expr::BinaryOp { left: take(expr), op, right };
}
