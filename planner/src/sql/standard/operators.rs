//! Operators that DataFusion evaluates or simplifies wrongly.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Like, Operator, binary_expr, cast, lit,
};
use table2graph_udfs::{CHECKED_ARITHMETIC, OPAQUE, SIMILAR_PATTERN};

/// Rewrites a coerced expression.
pub(super) fn rewrite(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    expr.transform_up(|part| {
        let can_overflow = || part.get_type(schema).map(|result| can_overflow(&result));
        Ok(Transformed::yes(match &part {
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if let Some(checked) = checked(*op)
                    && can_overflow()?
                    && !left.get_type(schema)?.is_temporal() =>
            {
                checked.call([*left.clone(), *right.clone()])
            }
            Expr::Negative(operand) if operand.get_type(schema)?.is_integer() => {
                let zero = lit(ScalarValue::new_zero(&operand.get_type(schema)?)?);
                CHECKED_ARITHMETIC[1].1.call([zero, *operand.clone()])
            }
            Expr::SimilarTo(similar) => similar_to(similar, schema)?,
            // The simplifier merges two lists of one subject as if nothing in them could be null,
            // or equal an item that is written otherwise. It also makes lists of `a = 1 OR a = 2`.
            Expr::InList(_) => OPAQUE.call([part]),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right })
                if subject(left).is_some() && subject(left) == subject(right) =>
            {
                OPAQUE.call([part])
            }
            // It takes `a ~ '.*'` for false, not unknown, where `a` is null.
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::RegexMatch | Operator::RegexIMatch),
                right,
            }) if right.as_literal().and_then(ScalarValue::try_as_str) == Some(Some(".*")) => {
                binary_expr(*left.clone(), *op, lit("(?:.*)"))
            }
            _ => return Ok(Transformed::no(part)),
        }))
    })
}

fn checked(operator: Operator) -> Option<table2graph_udfs::Function> {
    CHECKED_ARITHMETIC.into_iter().find(|each| each.0 == operator).map(|each| each.1)
}

/// A decimal result has as many digits as it may need, unless that is more than its type allows.
fn can_overflow(result: &DataType) -> bool {
    matches!(
        result,
        DataType::Decimal128(DECIMAL128_MAX_PRECISION, _)
            | DataType::Decimal256(DECIMAL256_MAX_PRECISION, _)
    ) || result.is_integer()
}

/// The column that an equality is about.
fn subject(expr: &Expr) -> Option<&Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = expr else { return None };
    let mut operand = if left.any_column_refs() { left } else { right };
    while let Expr::Cast(cast) = &**operand {
        operand = &cast.expr;
    }
    Some(operand)
}

/// DataFusion takes the pattern for a regular expression that may match anywhere.
fn similar_to(similar: &Like, schema: &DFSchema) -> Result<Expr> {
    let escape = lit(similar.escape_char.unwrap_or('\\').to_string());
    let pattern = SIMILAR_PATTERN.call([*similar.pattern.clone(), escape]);
    let operator = if similar.negated { Operator::RegexNotMatch } else { Operator::RegexMatch };
    Ok(binary_expr(similar.expr.clone().cast_to(&DataType::Utf8, schema)?, operator, pattern))
}

/// SQL has no unsigned numbers, so the difference of two ranks may be negative. This comes before
/// coercion, as it changes the type of the result.
pub(super) fn signed_difference(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let is_unsigned =
        |operand: &Expr| operand.get_type(schema).is_ok_and(|found| found.is_unsigned_integer());
    let operands = match &mut expr {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Minus, right })
            if is_unsigned(right) && is_unsigned(left) =>
        {
            [left, right]
        }
        _ => return Ok(Transformed::no(expr)),
    };
    for operand in operands {
        let signed = match operand.get_type(schema)? {
            DataType::UInt64 => DataType::Decimal128(20, 0),
            _ => DataType::Int64,
        };
        **operand = cast(std::mem::take(&mut **operand), signed);
    }
    Ok(Transformed::yes(expr))
}

/// An expression without the functions that stand for operators or only guard them, to be shown.
pub fn as_written(expr: Expr) -> Result<Expr> {
    expr.transform_up(|part| {
        let Expr::ScalarFunction(call) = &part else { return Ok(Transformed::no(part)) };
        let operator = CHECKED_ARITHMETIC.iter().find(|each| each.1.name == call.name());
        Ok(match (&call.args[..], operator) {
            ([left, right], Some(&(operator, _))) => {
                Transformed::yes(binary_expr(left.clone(), operator, right.clone()))
            }
            ([value, ..], _) if call.name() == OPAQUE.name => Transformed::yes(value.clone()),
            _ => Transformed::no(part),
        })
    })
    .data()
}
