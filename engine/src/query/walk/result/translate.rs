//! Cypher's expressions in; DataFusion's, over the columns of the matches, out.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::{DataType, Field as ArrowField, Schema};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::functions::expr_fn::date_part;
use datafusion::functions_nested::expr_fn::{array_element, array_has, make_array};
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, when};
use table2graph_mappings::did_you_mean;
use table2graph_planner::names::{self, column};

use super::operators::{Kind, Typed};
use crate::common::failure::{Failure, Result};
use crate::graph::lookup::Lookup;
use crate::query::walk::bind::field::{Column, Field, stored_columns};
use crate::query::walk::bind::{KnownLabels, Matching, Subject};
use crate::query::walk::syntax::{Expression, Form, Logic, Statement, Word};

const DATE_PARTS: [&str; 7] = ["year", "quarter", "month", "day", "hour", "minute", "second"];

#[derive(Clone)]
pub enum Value {
    Scalar(Expr),
    /// A node, an edge, a path, or a list of nodes or edges.
    Graph(Subject),
}

pub struct Translator<'a> {
    pub statement: &'a Statement<'a>,
    pub matching: &'a Matching,
    pub lookup: &'a Lookup<'a>,
    labels: &'a KnownLabels,
    /// Those that have been used. An expression names each by its position.
    pub columns: Vec<Column>,
    /// Names that hide the patterns' variables, the latest last.
    pub aliases: Vec<(String, Value)>,
    /// The node or hop whose brackets hold the expression. A repeated hop is one edge there.
    pub own: Option<Subject>,
    pub allows_aggregates: bool,
    pub warnings: Vec<String>,
}

impl<'a> Translator<'a> {
    pub fn new(
        statement: &'a Statement<'a>,
        (matching, lookup): (&'a Matching, &'a Lookup<'a>),
        labels: &'a KnownLabels,
    ) -> Self {
        let (columns, aliases, warnings) = Default::default();
        let (own, allows_aggregates) = (None, false);
        Self {
            statement,
            matching,
            lookup,
            labels,
            columns,
            aliases,
            own,
            allows_aggregates,
            warnings,
        }
    }

    pub fn error(&self, at: usize, problem: &str, help: &str) -> Failure {
        self.statement.error_at(at, problem, help)
    }

    pub fn field(&mut self, subject: Subject, field: Field) -> Expr {
        let wanted = Column { subject, field };
        let position = self.columns.iter().position(|known| *known == wanted);
        column(column_name(position.unwrap_or_else(|| {
            self.columns.push(wanted);
            self.columns.len() - 1
        })))
    }

    /// The columns that some expressions read, with their names.
    pub fn columns_in<'e>(&self, all: impl IntoIterator<Item = &'e Expr>) -> Vec<(String, Column)> {
        let names: BTreeSet<&String> =
            all.into_iter().flat_map(Expr::column_refs).map(|column| &column.name).collect();
        let columns = self.columns.iter().enumerate();
        let columns = columns.map(|(position, column)| (column_name(position), column.clone()));
        columns.filter(|(name, _)| names.contains(name)).collect()
    }

    pub fn is_list(&self, subject: Subject) -> bool {
        self.matching.is_list(subject) && self.own != Some(subject)
    }

    pub fn schema_for(&self, expr: &Expr) -> Result<DFSchema> {
        let field = |(name, column): (String, Column)| match self.is_list(column.subject) {
            true => ArrowField::new(name, self.matching.type_of(&column), true),
            false => ArrowField::new(name, column.item_type(), true),
        };
        let fields: Vec<_> = self.columns_in([expr]).into_iter().map(field).collect();
        Ok(Schema::new(fields).try_into()?)
    }

    /// Finds an expression's type, which shows whether its operands fit together.
    pub fn typed(&self, expr: Expr, at: usize) -> Result<Typed> {
        let data_type = expr.get_type(&self.schema_for(&expr)?).map_err(|_| {
            let help = "convert them, as with toString, toInteger, toFloat or date";
            self.error(at, "the types of these values do not fit together", help)
        })?;
        Ok(Typed { expr, data_type, at })
    }

    /// A value that is no part of the graph.
    pub fn scalar(&mut self, expression: &Expression) -> Result<Typed> {
        match self.value(expression)? {
            Value::Scalar(expr) => self.typed(expr, expression.at),
            Value::Graph(subject) => Err(self.misused(subject, expression.at)),
        }
    }

    /// As [`scalar`](Self::scalar), but a node or an edge stands for its URI, and a list for theirs.
    pub fn identity(&mut self, expression: &Expression) -> Result<Typed> {
        let expr = match self.value(expression)? {
            Value::Scalar(expr) => expr,
            Value::Graph(path @ Subject::Path(_)) => return Err(self.misused(path, expression.at)),
            Value::Graph(subject) => self.field(subject, Field::Uri),
        };
        self.typed(expr, expression.at)
    }

    pub fn misused(&self, subject: Subject, at: usize) -> Failure {
        let (kind, help) = match subject {
            Subject::Path(_) => ("a path", "use length(p), nodes(p) or relationships(p)"),
            _ if self.is_list(subject) => {
                ("a list of nodes or edges", "write [x IN list | x.name]")
            }
            Subject::Node(_) => ("a node", "use one of its properties, as in n.name"),
            _ => ("an edge", "use one of its properties, as in r.weight"),
        };
        self.error(at, &format!("this is {kind}, which cannot be used here"), help)
    }

    pub fn truth(&mut self, expression: &Expression) -> Result<Expr> {
        let value = self.scalar(expression)?;
        self.of_kind(value, Kind::Boolean)
    }

    pub fn value(&mut self, expression: &Expression) -> Result<Value> {
        let at = expression.at;
        Ok(Value::Scalar(match &expression.form {
            Form::Variable(name) => return self.variable(name, at),
            Form::Own => {
                return self.own.map(Value::Graph).ok_or_else(|| Failure::internal("no owner"));
            }
            Form::Call { name, is_distinct, arguments } => {
                return self.call(&Word { text: name.clone(), at }, *is_distinct, arguments);
            }
            Form::Null => lit(ScalarValue::Null),
            Form::Boolean(truth) => lit(*truth),
            Form::Text(text) => lit(text),
            Form::Number(digits) => number(digits),
            Form::List(items) => {
                let items = items.iter().map(|item| Ok(self.scalar(item)?.expr));
                make_array(items.collect::<Result<_>>()?)
            }
            Form::Property(owner, name) => match self.value(owner)? {
                Value::Graph(subject) => self.property(self.single(subject, at)?, name)?,
                Value::Scalar(expr) => self.date_part(self.typed(expr, at)?, name)?,
            },
            Form::HasLabels(owner, labels) => self.has_labels(owner, labels)?,
            Form::Index(list, index) => {
                let [list, index] =
                    [(list, Kind::List), (index, Kind::Number)].map(|(part, kind)| {
                        self.scalar(part).and_then(|part| self.of_kind(part, kind))
                    });
                let index = cast(index?, DataType::Int64);
                let from_one =
                    when(index.clone().lt(lit(0)), index.clone()).otherwise(index + lit(1))?;
                array_element(list?, from_one)
            }
            Form::Negative(operand) => {
                let operand = self.scalar(operand)?;
                -self.of_kind(operand, Kind::Number)?
            }
            Form::Not(operand) => !self.truth(operand)?,
            Form::IsNull(operand) => self.identity(operand)?.expr.is_null(),
            Form::Logic(logic, left, right) => match (logic, self.truth(left)?, self.truth(right)?)
            {
                (Logic::And, left, right) => left.and(right),
                (Logic::Or, left, right) => left.or(right),
                (Logic::Xor, left, right) => left.not_eq(right),
            },
            Form::Arithmetic(operator, left, right) => {
                let operands = [self.scalar(left)?, self.scalar(right)?];
                self.arithmetic(*operator, operands)?
            }
            Form::Compare(operator, left, right) => {
                let operands = [self.identity(left)?, self.identity(right)?];
                self.compare(*operator, operands, at)?
            }
            Form::In(subject, list) => {
                let subject = self.identity(subject)?;
                self.is_in(subject, list, at)?
            }
            Form::Case(arms, otherwise) => {
                let mut translated = Vec::new();
                for [condition, value] in arms {
                    translated
                        .push((self.truth(condition)?.into(), self.scalar(value)?.expr.into()));
                }
                let otherwise = self.scalar(otherwise)?.expr;
                Expr::Case(Case::new(None, translated, Some(otherwise.into())))
            }
            Form::Comprehension { variable, list, value } => {
                self.comprehension(variable, list, value)?
            }
        }))
    }

    /// In a node's or an edge's brackets, a name that is no variable is one of its properties.
    fn variable(&mut self, name: &str, at: usize) -> Result<Value> {
        if let Some((_, value)) = self.aliases.iter().rev().find(|alias| alias.0 == name) {
            return Ok(value.clone());
        } else if let Some(subject) = self.matching.variable(name) {
            return Ok(Value::Graph(subject));
        } else if let Some(own) = self.own.filter(|&own| self.has_property(own, name)) {
            return self.property(own, &Word { text: name.to_owned(), at }).map(Value::Scalar);
        }
        let aliases = self.aliases.iter().map(|alias| &alias.0);
        let known = self.matching.variables.iter().map(|variable| &variable.0).chain(aliases);
        let help = did_you_mean(name, known.collect::<BTreeSet<_>>(), "the variables are");
        Err(self.error(at, &format!("unknown variable `{name}`"), &help))
    }

    fn has_property(&self, subject: Subject, name: &str) -> bool {
        let parts = self.matching.shown_parts(subject, self.lookup);
        parts.iter().any(|&part| names::find(self.lookup.parts[part].properties(), name).is_ok())
    }

    /// A subject that is one node or one edge.
    pub fn single(&self, subject: Subject, at: usize) -> Result<Subject> {
        match self.is_list(subject) || matches!(subject, Subject::Path(_)) {
            true => Err(self.misused(subject, at)),
            false => Ok(subject),
        }
    }

    /// A property that only other labels have is null, as in Cypher. One that no label has is a slip.
    fn property(&mut self, subject: Subject, name: &Word) -> Result<Expr> {
        let own = stored_columns(self.lookup, &self.matching.shown_parts(subject, self.lookup))?;
        if let Ok(found) = names::find(own.iter().map(|own| own.0.as_str()), &name.text) {
            let (name, data_type) = own[found].clone();
            return Ok(self.field(subject, Field::Stored(name, data_type)));
        }
        let parts = &self.lookup.parts;
        let has_it = |&part: &usize| {
            parts[part].ends.is_some() == subject.is_of_edges()
                && names::find(parts[part].properties(), &name.text).is_ok()
        };
        let help =
            did_you_mean(&name.text, own.iter().map(|own| &own.0), "the properties here are");
        let Some(other) = (0..parts.len()).find(has_it) else {
            return Err(self.error(name.at, &format!("unknown property `{}`", name.text), &help));
        };
        let label = parts[other].label();
        let warning =
            format!("`{}` is null here: it is a property of `{label}`; {help}", name.text);
        if !self.warnings.contains(&warning) && !own.is_empty() {
            self.warnings.push(warning);
        }
        let theirs = stored_columns(self.lookup, &[other])?;
        let found = names::find(theirs.iter().map(|their| their.0.as_str()), &name.text);
        let (name, data_type) = theirs[found.unwrap_or_default()].clone();
        Ok(self.field(subject, Field::Stored(name, data_type)))
    }

    fn date_part(&self, owner: Typed, name: &Word) -> Result<Expr> {
        let part = DATE_PARTS.iter().find(|part| part.eq_ignore_ascii_case(&name.text));
        match part.filter(|_| owner.kind() == Kind::Time) {
            Some(part) => Ok(cast(date_part(lit(*part), owner.expr), DataType::Int64)),
            None => {
                let help =
                    format!("nodes and edges have properties, and dates {}", DATE_PARTS.join(", "));
                Err(self.error(name.at, &format!("this value has no `{}`", name.text), &help))
            }
        }
    }

    fn has_labels(&mut self, owner: &Expression, lists: &[Vec<Word>]) -> Result<Expr> {
        let Value::Graph(subject) = self.value(owner)? else {
            return Err(self.error(owner.at, "this has no labels", "test a node or an edge"));
        };
        let labels = self.field(self.single(subject, owner.at)?, Field::Labels);
        let has = |word: &Word| {
            let label =
                self.labels.find(word, subject.is_of_edges(), (self.statement, self.lookup));
            Ok::<_, Failure>(array_has(labels.clone(), lit(label?)))
        };
        lists.iter().try_fold(lit(true), |all, list| {
            let any =
                list.iter().try_fold(lit(false), |any, word| has(word).map(|has| any.or(has)));
            Ok(all.and(any?))
        })
    }

    /// The matches have a list for each field of a path's nodes or edges, so the value must be one field.
    fn comprehension(&mut self, name: &str, list: &Expression, value: &Expression) -> Result<Expr> {
        let statement = self.statement;
        let refusal = || {
            let help = "take one property, label or type from each of nodes(p), relationships(p) or a \
                repeated hop, as in [n IN nodes(p) | n.name]";
            statement.error_at(value.at, "`walk` does not support this list comprehension", help)
        };
        let subject = match self.value(list)? {
            Value::Graph(subject) if self.is_list(subject) => subject,
            _ => return Err(refusal()),
        };
        self.aliases.push((name.to_owned(), Value::Graph(subject)));
        let outer = self.own.replace(subject);
        let item = self.value(value);
        self.own = outer;
        self.aliases.pop();
        match item? {
            Value::Scalar(field @ Expr::Column(_))
                if self.columns_in([&field])[0].1.subject == subject =>
            {
                Ok(field)
            }
            _ => Err(refusal()),
        }
    }
}

fn column_name(position: usize) -> String {
    format!("column_{position}")
}

/// A whole number that is too large for 64 bits stays exact, as a decimal.
fn number(digits: &str) -> Expr {
    let wide = digits.parse::<i128>().ok().filter(|whole| whole.unsigned_abs() < 10u128.pow(38));
    match (digits.parse::<i64>(), wide) {
        (Ok(whole), _) => lit(whole),
        (_, Some(whole)) => lit(ScalarValue::Decimal128(Some(whole), 38, 0)),
        _ => lit(digits.parse::<f64>().unwrap_or(f64::NAN)),
    }
}
