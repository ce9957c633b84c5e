//! Cypher's functions and aggregates, as DataFusion's.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn as scalar;
use datafusion::functions_aggregate::count::count_all;
use datafusion::functions_aggregate::expr_fn as aggregate;
use datafusion::functions_nested::expr_fn as list;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, Operator, binary_expr, cast, lit, try_cast, when,
};
use table2graph_mappings::did_you_mean;
use table2graph_planner::names::URI;

use super::operators::{Kind, Typed};
use super::translate::{Translator, Value};
use crate::common::failure::{Failure, Result};
use crate::query::walk::bind::Subject;
use crate::query::walk::bind::field::{Column, Field};
use crate::query::walk::syntax::{Expression, Word};

const AGGREGATES: [&str; 8] = ["count", "sum", "avg", "min", "max", "collect", "stDev", "stDevP"];
const OF_THE_GRAPH: [&str; 8] =
    ["labels", "label", "type", "id", "elementId", "properties", "nodes", "relationships"];
/// Besides those of [`SIMPLE`].
const OTHERS: [&str; 11] = [
    "length",
    "size",
    "coalesce",
    "exists",
    "toString",
    "toInteger",
    "toFloat",
    "toBoolean",
    "date",
    "datetime",
    "localdatetime",
];

/// A name, the kinds of its arguments, and its call. A name is listed once for each number of arguments.
type Simple = (&'static str, &'static [Kind], fn(&mut dyn FnMut() -> Expr) -> Expr);

const SIMPLE: &[Simple] = {
    use Kind::{List, Number, Text};
    &[
        ("CONTAINS", &[Text, Text], |next| scalar::contains(next(), next())),
        ("ENDS WITH", &[Text, Text], |next| scalar::ends_with(next(), next())),
        ("=~", &[Text, Text], |next| {
            let join = |left, right| binary_expr(left, Operator::StringConcat, right);
            binary_expr(next(), Operator::RegexMatch, join(join(lit("^(?:"), next()), lit(")$")))
        }),
        ("toLower", &[Text], |next| scalar::lower(next())),
        ("toUpper", &[Text], |next| scalar::upper(next())),
        ("lower", &[Text], |next| scalar::lower(next())),
        ("upper", &[Text], |next| scalar::upper(next())),
        ("trim", &[Text], |next| scalar::btrim(vec![next(), lit(WHITE_SPACE)])),
        ("lTrim", &[Text], |next| scalar::ltrim(vec![next(), lit(WHITE_SPACE)])),
        ("rTrim", &[Text], |next| scalar::rtrim(vec![next(), lit(WHITE_SPACE)])),
        ("replace", &[Text, Text, Text], |next| scalar::replace(next(), next(), next())),
        ("split", &[Text, Text], |next| {
            list::string_to_array(next(), next(), lit(ScalarValue::Utf8(None)))
        }),
        ("left", &[Text, Number], |next| scalar::left(next(), next())),
        ("right", &[Text, Number], |next| scalar::right(next(), next())),
        ("substring", &[Text, Number], |next| scalar::substr(next(), next() + lit(1))),
        ("substring", &[Text, Number, Number], |next| {
            scalar::substring(next(), next() + lit(1), next())
        }),
        ("head", &[List], |next| list::array_element(next(), lit(1i64))),
        ("last", &[List], |next| list::array_element(next(), lit(-1i64))),
        ("abs", &[Number], |next| scalar::abs(next())),
        ("sign", &[Number], |next| cast(scalar::signum(float(next())), DataType::Int64)),
        ("ceil", &[Number], |next| scalar::ceil(float(next()))),
        ("floor", &[Number], |next| scalar::floor(float(next()))),
        // Cypher rounds a half upwards if no precision is given, and else away from zero.
        ("round", &[Number], |next| scalar::floor(float(next()) + lit(0.5))),
        ("round", &[Number, Number], |next| scalar::round(vec![float(next()), next()])),
        ("sqrt", &[Number], |next| scalar::sqrt(float(next()))),
        ("exp", &[Number], |next| scalar::exp(float(next()))),
        ("log", &[Number], |next| scalar::ln(float(next()))),
        ("log10", &[Number], |next| scalar::log10(float(next()))),
    ]
};

const WHITE_SPACE: &str = " \t\n\r";

fn float(number: Expr) -> Expr {
    cast(number, DataType::Float64)
}

impl Translator<'_> {
    pub fn call(
        &mut self,
        name: &Word,
        is_distinct: bool,
        arguments: &[Expression],
    ) -> Result<Value> {
        let all = || {
            let simple = SIMPLE.iter().map(|simple| simple.0);
            AGGREGATES.into_iter().chain(OF_THE_GRAPH).chain(OTHERS).chain(simple)
        };
        let Some(function) = all().find(|known| known.eq_ignore_ascii_case(&name.text)) else {
            let help = did_you_mean(&name.text, all(), "`sql` has more; the functions here are");
            let problem = format!("`walk` does not support the function `{}`", name.text);
            return Err(self.error(name.at, &problem, &help));
        };
        if is_distinct && !AGGREGATES.contains(&function) {
            let help = "leave it out, or write RETURN DISTINCT";
            return Err(self.error(name.at, "only an aggregate takes DISTINCT", help));
        }
        let fits = |simple: &&Simple| simple.0 == function && simple.1.len() == arguments.len();
        if let Some((_, kinds, call)) = SIMPLE.iter().find(fits) {
            let is_operator = !function.starts_with(char::is_lowercase);
            let mut values = Vec::new();
            for (argument, &kind) in arguments.iter().zip(*kinds) {
                let value = self.scalar(argument)?;
                values.push(if is_operator {
                    self.as_text(value)?
                } else {
                    self.of_kind(value, kind)?
                });
            }
            let mut values = values.into_iter();
            return Ok(Value::Scalar(call(&mut || values.next().unwrap_or_default())));
        }
        let is_simple = SIMPLE.iter().any(|simple| simple.0 == function);
        Ok(Value::Scalar(match (function, arguments) {
            ("count", []) => self.aggregate(name, false, None)?,
            ("coalesce", [_, ..]) => {
                let values = arguments.iter().map(|argument| Ok(self.scalar(argument)?.expr));
                scalar::coalesce(values.collect::<Result<_>>()?)
            }
            (_, [argument]) if AGGREGATES.contains(&function) => {
                let name = Word { text: function.to_owned(), at: name.at };
                self.aggregate(&name, is_distinct, Some(argument))?
            }
            (_, [argument]) if !is_simple => {
                return match self.value(argument)? {
                    Value::Graph(subject) => self.of_the_graph(function, subject, argument.at),
                    Value::Scalar(expr) => {
                        self.of_a_value(function, self.typed(expr, argument.at)?).map(Value::Scalar)
                    }
                };
            }
            _ => {
                let problem = format!("`{function}` does not take {} arguments", arguments.len());
                return Err(self.error(name.at, &problem, "see Cypher's manual for its arguments"));
            }
        }))
    }

    fn of_the_graph(&mut self, function: &str, subject: Subject, at: usize) -> Result<Value> {
        let field = match (function, subject) {
            ("nodes", Subject::Path(path)) => return Ok(Value::Graph(Subject::PathNodes(path))),
            ("relationships", Subject::Path(path)) => {
                return Ok(Value::Graph(Subject::PathEdges(path)));
            }
            ("length", Subject::Path(path)) => {
                return Ok(Value::Scalar(size(self.field(Subject::PathEdges(path), Field::Uri))));
            }
            ("size" | "length", _) if self.is_list(subject) => {
                return Ok(Value::Scalar(size(self.field(subject, Field::Uri))));
            }
            ("properties", _) => return self.single(subject, at).map(Value::Graph),
            ("labels", _) => Field::Labels,
            ("label" | "type", _) => Field::Label,
            ("id" | "elementId", _) => Field::Id,
            _ => return Err(self.misused(subject, at)),
        };
        Ok(Value::Scalar(self.field(self.single(subject, at)?, field)))
    }

    fn of_a_value(&self, function: &str, value: Typed) -> Result<Expr> {
        let timestamp = |zone| DataType::Timestamp(TimeUnit::Microsecond, zone);
        Ok(match (function, value.kind()) {
            ("exists", _) => value.expr.is_not_null(),
            ("size" | "length", Kind::List) => size(value.expr),
            ("size" | "length", _) => {
                cast(scalar::character_length(self.of_kind(value, Kind::Text)?), DataType::Int64)
            }
            ("toString", _) => self.as_text(value)?,
            ("toInteger", Kind::Text) => scalar::coalesce(vec![
                try_cast(value.expr.clone(), DataType::Int64),
                try_cast(try_cast(value.expr, DataType::Float64), DataType::Int64),
            ]),
            ("toInteger", Kind::Boolean) => cast(value.expr, DataType::Int64),
            ("toInteger", _) => cast(self.of_kind(value, Kind::Number)?, DataType::Int64),
            ("toFloat", Kind::Text) => try_cast(value.expr, DataType::Float64),
            ("toFloat", _) => float(self.of_kind(value, Kind::Number)?),
            ("toBoolean", Kind::Text) => {
                let text = scalar::lower(value.expr);
                when(text.clone().eq(lit("true")), lit(true))
                    .when(text.eq(lit("false")), lit(false))
                    .end()?
            }
            ("toBoolean", Kind::Number) => value.expr.not_eq(lit(0)),
            ("toBoolean", _) => self.of_kind(value, Kind::Boolean)?,
            ("date", Kind::Text | Kind::Time | Kind::Null) => {
                self.as_time(value, &DataType::Date32)?
            }
            ("datetime", Kind::Text | Kind::Time | Kind::Null) => {
                self.as_time(value, &timestamp(Some("UTC".into())))?
            }
            ("localdatetime", Kind::Text | Kind::Time | Kind::Null) => {
                self.as_time(value, &timestamp(None))?
            }
            _ => {
                let help = "give a node, an edge or a path to the functions of the graph, and text to those of dates";
                return Err(self.error(value.at, &format!("`{function}` cannot take this"), help));
            }
        })
    }

    fn aggregate(
        &mut self,
        name: &Word,
        is_distinct: bool,
        argument: Option<&Expression>,
    ) -> Result<Expr> {
        if !self.allows_aggregates {
            let help = "put it in RETURN, outside other aggregates; `sql` has HAVING";
            return Err(self.error(name.at, "an aggregate cannot be used here", help));
        }
        let Some(argument) = argument else { return Ok(count_all().unalias()) };
        self.allows_aggregates = false;
        let value = self.aggregated(&name.text, is_distinct, argument);
        self.allows_aggregates = true;
        let value = value?;
        let finish = |call: Expr| if is_distinct { call.distinct().build() } else { Ok(call) };
        let number = || self.of_kind(value.clone(), Kind::Number);
        // Cypher gives a zero or an empty list for no values, where SQL gives null.
        let or_else = |call: Expr, empty: Expr| {
            let data_type = self.typed(call.clone(), name.at)?.data_type;
            Ok::<_, Failure>(scalar::coalesce(vec![call, cast(empty, data_type)]))
        };
        match name.text.as_str() {
            "count" => Ok(finish(aggregate::count(value.expr))?),
            "min" => Ok(aggregate::min(value.expr)),
            "max" => Ok(aggregate::max(value.expr)),
            "avg" => Ok(finish(aggregate::avg(float(number()?)))?),
            "sum" => or_else(finish(aggregate::sum(number()?))?, lit(0)),
            "stDev" | "stDevP" if is_distinct => {
                Err(self.error(name.at, "`walk` does not support DISTINCT here", "use `sql`"))
            }
            "stDev" => or_else(aggregate::stddev(float(number()?)), lit(0)),
            "stDevP" => or_else(aggregate::stddev_pop(float(number()?)), lit(0)),
            _ => {
                let all = aggregate::array_agg(value.expr.clone()).filter(value.expr.is_not_null());
                let all = if is_distinct { all.distinct() } else { all };
                or_else(all.build()?, list::make_array(Vec::new()))
            }
        }
    }

    /// What an aggregate takes from each match.
    fn aggregated(&mut self, function: &str, is_distinct: bool, of: &Expression) -> Result<Typed> {
        let expr = match (function, self.value(of)?) {
            (_, Value::Scalar(expr)) => expr,
            ("count", Value::Graph(_)) if !is_distinct => lit(1),
            ("count", Value::Graph(Subject::Path(path))) => {
                let parts = [Subject::PathNodes(path), Subject::PathEdges(path)];
                list::array_concat(parts.map(|part| self.field(part, Field::Uri)).into())
            }
            ("count", Value::Graph(subject)) => self.field(subject, Field::Uri),
            ("collect", Value::Graph(path @ Subject::Path(_))) if !is_distinct => {
                self.field(path, Field::Pattern)
            }
            ("collect", Value::Graph(subject)) => {
                let mut columns =
                    Column::showing(self.single(subject, of.at)?, self.matching, self.lookup)?;
                if subject.is_of_edges() {
                    columns.push((URI.to_owned(), Column { subject, field: Field::Id }));
                }
                let member =
                    |(name, own): (String, Column)| [lit(name), self.field(subject, own.field)];
                scalar::named_struct(columns.into_iter().flat_map(member).collect())
            }
            (_, Value::Graph(subject)) => return Err(self.misused(subject, of.at)),
        };
        self.typed(expr, of.at)
    }
}

fn size(items: Expr) -> Expr {
    cast(list::array_length(items), DataType::Int64)
}
