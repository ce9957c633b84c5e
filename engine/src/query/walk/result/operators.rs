//! Arithmetic and comparisons, by the types of their operands.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::{power, starts_with};
use datafusion::functions_nested::expr_fn::{array_append, array_concat, array_has, array_prepend};
use datafusion::logical_expr::{self as sql, Expr, binary_expr, cast, lit, try_cast, when};
use table2graph_planner::types;
use table2graph_udfs::{TRY_AS_NUMBER, URI_TYPE};

use super::translate::Translator;
use crate::common::failure::Result;
use crate::query::walk::syntax::{Arithmetic, Expression, Form, Operator};

#[derive(Clone)]
pub struct Typed {
    pub expr: Expr,
    pub data_type: DataType,
    /// Its byte in the query.
    pub at: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Null,
    Boolean,
    Number,
    Text,
    Time,
    List,
    Other,
}

impl Typed {
    pub fn kind(&self) -> Kind {
        match types::plain(&self.data_type) {
            DataType::Null => Kind::Null,
            DataType::Boolean => Kind::Boolean,
            DataType::Utf8 => Kind::Text,
            DataType::List(_) => Kind::List,
            other if other.is_numeric() => Kind::Number,
            other if other.is_temporal() => Kind::Time,
            _ => Kind::Other,
        }
    }

    fn type_name(&self) -> String {
        match self.data_type == URI_TYPE {
            true => "a node or an edge".to_owned(),
            false => types::name(&types::plain(&self.data_type)),
        }
    }

    /// A float in the query means its digits, where it stands beside a decimal or a 32-bit float.
    fn beside(mut self, other: &Self) -> Self {
        let Expr::Literal(ScalarValue::Float64(Some(float)), _) = self.expr else { return self };
        let digits = float.to_string();
        let scale = digits.split_once('.').map_or(0, |parts| parts.1.len());
        if other.data_type.is_decimal() && digits.len() <= 38 {
            self.data_type = DataType::Decimal128(digits.len() as u8, scale as i8);
            self.expr = cast(lit(digits), self.data_type.clone());
        } else if other.data_type == DataType::Float32 {
            self.expr = lit(float as f32);
        }
        self
    }
}

impl Translator<'_> {
    /// A value that must be of a kind, or null. Whole numbers get 64 bits, as in Cypher.
    pub fn of_kind(&self, value: Typed, kind: Kind) -> Result<Expr> {
        let (wanted, null_type, help) = match kind {
            Kind::Boolean => ("true or false", DataType::Boolean, "compare it, as in n.age > 30"),
            Kind::Number => (
                "a number",
                DataType::Int64,
                "use toInteger or toFloat, or declare the column's type in the mapping",
            ),
            Kind::List => ("a list", DataType::new_list(DataType::Utf8, true), "write [a, b]"),
            _ => ("text", DataType::Utf8, "use toString"),
        };
        let is_narrow = value.data_type.is_integer() && value.data_type.primitive_width() < Some(8);
        match value.kind() {
            Kind::Null => Ok(cast(value.expr, null_type)),
            Kind::Number if kind == Kind::Number && is_narrow => {
                Ok(cast(value.expr, DataType::Int64))
            }
            own if own == kind => Ok(value.expr),
            _ => {
                let problem = format!("this must be {wanted}, and it is {}", value.type_name());
                Err(self.error(value.at, &problem, help))
            }
        }
    }

    pub fn arithmetic(&self, operator: Arithmetic, [left, right]: [Typed; 2]) -> Result<Expr> {
        let text = |value: Typed| cast(value.expr, DataType::Utf8);
        match (operator, left.kind(), right.kind()) {
            (_, Kind::Null, _) | (_, _, Kind::Null) => return Ok(lit(ScalarValue::Null)),
            (Arithmetic::Add, Kind::List, Kind::List) => {
                return Ok(array_concat(vec![left.expr, right.expr]));
            }
            (Arithmetic::Add, Kind::List, _) => return Ok(array_append(left.expr, right.expr)),
            (Arithmetic::Add, _, Kind::List) => return Ok(array_prepend(left.expr, right.expr)),
            (Arithmetic::Add, Kind::Text, _) | (Arithmetic::Add, _, Kind::Text) => {
                return Ok(binary_expr(text(left), sql::Operator::StringConcat, text(right)));
            }
            _ => {}
        }
        let (left, right) = (left.clone().beside(&right), right.beside(&left));
        let [left, right] = [self.of_kind(left, Kind::Number)?, self.of_kind(right, Kind::Number)?];
        Ok(match operator {
            Arithmetic::Add => left + right,
            Arithmetic::Subtract => left - right,
            Arithmetic::Multiply => left * right,
            Arithmetic::Divide => left / right,
            Arithmetic::Remainder => left % right,
            Arithmetic::Power => {
                power(cast(left, DataType::Float64), cast(right, DataType::Float64))
            }
        })
    }

    pub fn compare(
        &self,
        operator: Operator,
        [left, right]: [Typed; 2],
        at: usize,
    ) -> Result<Expr> {
        let operator = match operator {
            Operator::StartsWith => {
                return Ok(starts_with(self.as_text(left)?, self.as_text(right)?));
            }
            Operator::Unequal => return Ok(!self.compare(Operator::Equal, [left, right], at)?),
            Operator::Equal => sql::Operator::Eq,
            Operator::Less => sql::Operator::Lt,
            Operator::AtMost => sql::Operator::LtEq,
            Operator::Greater => sql::Operator::Gt,
            Operator::AtLeast => sql::Operator::GtEq,
        };
        if left.kind() == Kind::Null || right.kind() == Kind::Null {
            return Ok(unknown());
        }
        let operands = [self.comparable(&left, &right, at)?, self.comparable(&right, &left, at)?];
        let [one, other] = operands;
        let holds = self.typed(binary_expr(one, operator, other), at)?.expr;
        Ok(match operator == sql::Operator::Eq && left.kind() != right.kind() {
            true => false_if_unconverted(holds, left.expr.is_null().or(right.expr.is_null()))?,
            false => holds,
        })
    }

    /// Numbers and dates are searched in their text, as a pattern's tests do.
    pub fn as_text(&self, value: Typed) -> Result<Expr> {
        match value.kind() {
            Kind::Boolean | Kind::Number | Kind::Time => Ok(cast(value.expr, DataType::Utf8)),
            _ => self.of_kind(value, Kind::Text),
        }
    }

    /// A value in the form in which it is compared with another. Text is read as the other's type.
    fn comparable(&self, own: &Typed, other: &Typed, at: usize) -> Result<Expr> {
        let expr = own.expr.clone();
        Ok(match (own.kind(), other.kind()) {
            (Kind::Number, Kind::Number) => own.clone().beside(other).expr,
            (Kind::Text, Kind::Number) | (Kind::Number, Kind::Text) => TRY_AS_NUMBER.call([expr]),
            (Kind::Text, Kind::Time) => self.as_time(own.clone(), &other.data_type)?,
            (Kind::Text, Kind::Boolean) => try_cast(expr, DataType::Boolean),
            (Kind::Time | Kind::Boolean, Kind::Text) => expr,
            (own, other) if own == other => expr,
            (kind, other_kind) => {
                let problem =
                    format!("{} cannot be compared with {}", own.type_name(), other.type_name());
                let help = match kind == Kind::List || other_kind == Kind::List {
                    true => "to search a list, write 'x' IN n.tags",
                    false => "convert one, as with toString, toInteger, toFloat or date",
                };
                return Err(self.error(at, &problem, help));
            }
        })
    }

    /// Text in the query must be of the type. Other text is null if it is not.
    pub fn as_time(&self, value: Typed, data_type: &DataType) -> Result<Expr> {
        let Expr::Literal(written, _) = &value.expr else {
            return Ok(try_cast(value.expr, data_type.clone()));
        };
        written.cast_to(data_type).map(lit).map_err(|_| {
            let problem = format!("this is not of type {}", types::name(data_type));
            self.error(value.at, &problem, "write dates and times as '2020-01-02T03:04:05'")
        })
    }

    pub fn is_in(&mut self, subject: Typed, list: &Expression, at: usize) -> Result<Expr> {
        let Form::List(items) = &list.form else {
            let list = self.identity(list)?;
            return self.is_in_stored(subject, list, at);
        };
        let mut by_kind = BTreeMap::<Kind, Vec<Typed>>::new();
        for item in items {
            let item = self.identity(item)?;
            by_kind.entry(item.kind()).or_default().push(item);
        }
        let mut any = lit(false);
        for (kind, items) in by_kind {
            if kind == Kind::Null || subject.kind() == Kind::Null {
                any = any.or(unknown());
                continue;
            }
            let listed = items.iter().map(|item| self.comparable(item, &subject, at));
            let listed = listed.collect::<Result<_>>()?;
            let holds = self.comparable(&subject, &items[0], at)?.in_list(listed, false);
            any = any.or(match kind == subject.kind() {
                true => holds,
                false => false_if_unconverted(holds, subject.expr.clone().is_null())?,
            });
        }
        Ok(any)
    }

    fn is_in_stored(&self, subject: Typed, list: Typed, at: usize) -> Result<Expr> {
        let is_of_text = matches!(
            types::plain(&list.data_type),
            DataType::List(item) if item.data_type() == &DataType::Utf8
        );
        let subject = if is_of_text { self.as_text(subject)? } else { subject.expr };
        Ok(self.typed(array_has(self.of_kind(list, Kind::List)?, subject), at)?.expr)
    }
}

fn unknown() -> Expr {
    lit(ScalarValue::Boolean(None))
}

/// Text that is no number differs from every number, though it is null once it is converted.
fn false_if_unconverted(is_equal: Expr, is_unknown: Expr) -> Result<Expr> {
    Ok(when(is_unknown, unknown()).otherwise(is_equal.is_true())?)
}
