//! Comparisons with text that SQL's own coercion would get wrong.
//!
//! Text beside a number is compared as a number, exactly: coercion would compare both as text, or
//! round the text to the number's type. A literal of 32 hex digits beside a URI is that URI.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator, lit};
use table2graph_udfs::{AS_NUMBER, URI_TYPE};

use crate::types::plain;

pub(super) fn rewrite(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    expr.transform_up(|mut expr| {
        let operands = operands(&mut expr);
        // A type that is not known here is reported by coercion.
        let type_of = |operand: &&mut Expr| {
            operand.get_type(schema).map_or(DataType::Null, |found| plain(&found))
        };
        let types: Vec<DataType> = operands.iter().map(type_of).collect();
        let has_text = types.contains(&DataType::Utf8);
        if has_text && types.iter().any(DataType::is_numeric) {
            operands
                .into_iter()
                .for_each(|operand| *operand = AS_NUMBER.call([std::mem::take(operand)]));
        } else if has_text && types.contains(&URI_TYPE) {
            operands.into_iter().for_each(read_uri);
        } else {
            return Ok(Transformed::no(expr));
        }
        Ok(Transformed::yes(expr))
    })
}

/// The expressions that `expr` compares with one another.
fn operands(expr: &mut Expr) -> Vec<&mut Expr> {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(binary)
            if matches!(
                binary.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
            ) =>
        {
            vec![&mut binary.left, &mut binary.right]
        }
        Expr::Between(between) => vec![&mut between.expr, &mut between.low, &mut between.high],
        Expr::InList(list) => [&mut *list.expr].into_iter().chain(&mut list.list).collect(),
        Expr::Case(case) => match &mut case.expr {
            Some(subject) => [&mut **subject]
                .into_iter()
                .chain(case.when_then_expr.iter_mut().map(|arm| &mut *arm.0))
                .collect(),
            None => Vec::new(),
        },
        _ => Vec::new(),
    }
}

fn read_uri(operand: &mut Expr) {
    if let Expr::Literal(ScalarValue::Utf8(Some(text)), _) = operand
        && text.len() == 32
        && let Ok(uri) = u128::from_str_radix(text, 16)
    {
        *operand = lit(ScalarValue::FixedSizeBinary(16, Some(uri.to_be_bytes().to_vec())));
    }
}
