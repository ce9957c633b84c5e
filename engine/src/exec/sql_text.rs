//! An expression as the SQL that a mapping's author would write.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{Expr, Operator};
use datafusion::sql::unparser::Unparser;
use datafusion::sql::unparser::dialect::Dialect;
use table2graph_planner::names::{ROW, ROW_BITS, ROW_ID, column};
use table2graph_planner::{as_written, nested_expression};

/// Marks a column whose name is text to print as it is.
const VERBATIM: char = '\u{1}';

struct Plain;

impl Dialect for Plain {
    fn identifier_quote_style(&self, name: &str) -> Option<char> {
        let word = |c: char| c.is_alphanumeric() || "_$".contains(c);
        let bare = name.starts_with(VERBATIM)
            || name.chars().all(word) && !name.starts_with(|c: char| c.is_ascii_digit());
        (!bare).then_some('"')
    }
}

pub(crate) fn sql_text(expr: &Expr) -> String {
    let verbatim = |text: String| Transformed::yes(column(format!("{VERBATIM}{text}")));
    let written = as_written(expr.clone()).unwrap_or_else(|_| expr.clone());
    let readable = written.transform_down(|part| {
        Ok(match &part {
            Expr::Alias(alias) => {
                verbatim(format!("{} AS {}", sql_text(&alias.expr), name_text(&alias.name)))
            }
            Expr::Column(found) if found.name == ROW_ID => verbatim("row_id()".into()),
            Expr::BinaryExpr(sum) if sum.op == Operator::Plus && is_row(&sum.right) => {
                match sum.left.as_literal() {
                    Some(ScalarValue::Int64(Some(order))) => {
                        verbatim(format!("(mapping {}, {ROW})", (order >> ROW_BITS) + 1))
                    }
                    _ => Transformed::no(part),
                }
            }
            Expr::ScalarFunction(call) if call.name() == "get_field" && call.args.len() == 2 => {
                match call.args[1].as_literal() {
                    Some(field) => verbatim(format!(
                        "{}.{}",
                        sql_text(&call.args[0]),
                        name_text(&field.to_string())
                    )),
                    None => Transformed::no(part),
                }
            }
            Expr::ScalarFunction(call) if call.func == nested_expression() => {
                let text = call.args[0].as_literal().map_or(String::new(), ToString::to_string);
                let inputs = call.args.iter().enumerate().skip(1);
                verbatim(inputs.fold(format!("({text})"), |text, (number, input)| {
                    text.replace(&format!("\"${number}\""), &sql_text(input))
                }))
            }
            _ => Transformed::no(part),
        })
    });
    let unparsed = readable
        .data()
        .and_then(|readable| Unparser::new(&Plain).with_pretty(true).expr_to_sql(&readable));
    unparsed.map_or_else(
        |_| expr.human_display().to_string(),
        |sql| sql.to_string().replace(VERBATIM, ""),
    )
}

/// The same with no table's name before a column's.
pub(crate) fn unqualified(expr: &Expr) -> String {
    let bare = expr.clone().transform_up(|part| match &part {
        Expr::Column(found) => Ok(Transformed::yes(column(&found.name))),
        _ => Ok(Transformed::no(part)),
    });
    match bare.data().unwrap_or_else(|_| expr.clone()) {
        Expr::Alias(alias) if *alias.expr == column(&alias.name) => sql_text(&alias.expr),
        other => sql_text(&other),
    }
}

pub(crate) fn name_text(name: &str) -> String {
    match Plain.identifier_quote_style(name) {
        Some(_) => format!("\"{}\"", name.replace('"', "\"\"")),
        None => name.to_owned(),
    }
}

fn is_row(expr: &Expr) -> bool {
    matches!(expr, Expr::Column(found) if found.name == ROW)
}
