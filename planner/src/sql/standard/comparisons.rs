//! Comparisons with text that SQL's own coercion would get wrong.
//!
//! Text beside a number is compared as a number, exactly: coercion would compare both as text, or
//! round the text to the number's type. A literal of 32 hex digits beside a URI is that URI.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{InSubquery, SetComparison};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlanBuilder, Operator, lit};
use table2graph_udfs::{AS_NUMBER, URI_TYPE};

use crate::types::plain;

/// Rewrites one node, and not its operands.
pub(super) fn rewrite(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    // A type that is not known here is reported by coercion.
    let type_of =
        |operand: &Expr| operand.get_type(schema).map_or(DataType::Null, |found| plain(&found));
    if let Expr::InSubquery(InSubquery { expr: subject, subquery, .. })
    | Expr::SetComparison(SetComparison { expr: subject, subquery, .. }) = &mut expr
        && let [listed] = &subquery.subquery.schema().fields()[..]
        && mixes_text_and_numbers(&[type_of(subject), plain(listed.data_type())])
    {
        let numbers =
            AS_NUMBER.call(subquery.subquery.schema().columns().into_iter().map(Expr::from));
        let rows = LogicalPlanBuilder::from(Arc::clone(&subquery.subquery)).project([numbers])?;
        subquery.subquery = Arc::new(rows.build()?);
        **subject = AS_NUMBER.call([std::mem::take(&mut **subject)]);
        return Ok(Transformed::yes(expr));
    }
    let operands = operands(&mut expr);
    let types: Vec<DataType> = operands.iter().map(|operand| type_of(operand)).collect();
    if mixes_text_and_numbers(&types) {
        for operand in operands {
            *operand = AS_NUMBER.call([std::mem::take(operand)]);
        }
    } else if types.contains(&DataType::Utf8) && types.contains(&URI_TYPE) {
        operands.into_iter().for_each(read_uri);
    } else {
        return Ok(Transformed::no(expr));
    }
    Ok(Transformed::yes(expr))
}

fn mixes_text_and_numbers(types: &[DataType]) -> bool {
    types.contains(&DataType::Utf8) && types.iter().any(DataType::is_numeric)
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
