//! An expression in; a call that evaluates it out. Its text names no variable of the query's, so
//! equal expressions in two queries are the same.

use datafusion::logical_expr::{Expr, lit};
use oxrdf::TermRef;
use spargebra::algebra::{Expression, Function, GraphPattern};
use table2graph_udfs::rdf::{
    EVALUATE, EVALUATE_ANEW, HOLDS, Term, UNDECIDED, View, XSD, may_have_zone,
};

use super::dag::unbound;
use super::parse::{MAX_DEPTH, Refusal};

/// The hidden variable that tells solutions apart, since `BNODE` gives one node for a name in each.
pub(super) const SOLUTION: &str = "#solution";
/// An equality writes its operands twice, so equalities within one another grow fast.
const MAX_TEXT_BYTES: usize = 4 << 20;
const CASTS: [&str; 17] = [
    "string",
    "boolean",
    "double",
    "float",
    "integer",
    "decimal",
    "date",
    "time",
    "dateTime",
    "duration",
    "yearMonthDuration",
    "dayTimeDuration",
    "gYear",
    "gYearMonth",
    "gMonth",
    "gMonthDay",
    "gDay",
];

/// What the expressions of one query share.
#[derive(Default)]
pub(super) struct Context {
    pub base: Option<String>,
    pub now: String,
    counter: usize,
}

impl Context {
    /// A value that differs in every row.
    pub fn unique_value(&mut self) -> Expr {
        self.fresh("STRUUID()")
    }

    /// A call that is made anew for every row, and is shared with no other.
    pub fn fresh(&mut self, call: &str) -> Expr {
        EVALUATE_ANEW.call([lit(format!("{call}{}", self.hidden_name())), unbound()])
    }

    /// A name that nothing else has, and that no variable can have.
    pub fn hidden_name(&mut self) -> String {
        self.counter += 1;
        format!("#{}", self.counter)
    }
}

#[derive(Clone, Default)]
pub(super) struct Scalar<'a> {
    text: String,
    base: Option<String>,
    /// The term, if it is only that.
    constant: Option<String>,
    /// Its arguments, among them a hidden one for each `EXISTS`.
    pub variables: Vec<String>,
    pub exists: Vec<(String, &'a GraphPattern)>,
    pub is_volatile: bool,
}

pub(super) fn term_text<'a>(term: impl Into<TermRef<'a>>) -> String {
    Term::from(term.into()).text()
}

pub(super) fn boolean(value: bool) -> Expr {
    lit(Term::Xsd(&value.to_string(), "boolean").text())
}

impl<'a> Scalar<'a> {
    pub fn new(expression: &'a Expression, context: &mut Context) -> Result<Self, Refusal> {
        let constant = match expression {
            Expression::NamedNode(node) => Some(term_text(node)),
            Expression::Literal(literal) => Some(term_text(literal)),
            _ => None,
        };
        let mut scalar = Self { constant, ..Self::default() };
        scalar.write(expression, context, 0)?;
        if scalar.is_volatile {
            // A comment keeps it apart from another that is written the same.
            scalar.text += &context.hidden_name();
        }
        Ok(scalar)
    }

    /// The conditions that must all hold for an expression to be true.
    pub fn conjuncts(
        expression: &'a Expression,
        context: &mut Context,
    ) -> Result<Vec<Self>, Refusal> {
        let mut rest = vec![expression];
        let mut all = Vec::new();
        while let Some(next) = rest.pop() {
            match next {
                Expression::And(first, second) => rest.extend([&**second, first]),
                _ if all.len() == MAX_DEPTH => {
                    return Err(Refusal::too_large("conditions", MAX_DEPTH));
                }
                _ => all.push(Self::new(next, context)?),
            }
        }
        Ok(all)
    }

    /// Its term. `find` gives the value of a variable that is in scope.
    pub fn value(&self, find: impl Fn(&str) -> Option<Expr>) -> Expr {
        match (&self.constant, &self.variables[..]) {
            (Some(constant), _) => lit(constant),
            (_, [only]) if self.text == View::Whole.variable(0) => {
                find(only).unwrap_or_else(unbound)
            }
            _ if self.is_volatile => EVALUATE_ANEW.call(self.arguments(&self.text, find)),
            _ => EVALUATE.call(self.arguments(&self.text, find)),
        }
    }

    /// Whether it is true.
    pub fn test(&self, find: impl Fn(&str) -> Option<Expr>) -> Expr {
        match self.is_volatile {
            true => HOLDS.call([lit(View::Whole.variable(0)), unbound(), self.value(find)]),
            false => HOLDS.call(self.arguments(&self.text, find)),
        }
    }

    fn arguments(&self, text: &str, find: impl Fn(&str) -> Option<Expr>) -> Vec<Expr> {
        let values = self.variables.iter().map(|name| find(name).unwrap_or_else(unbound));
        [lit(text), self.base.as_ref().map_or_else(unbound, lit)]
            .into_iter()
            .chain(values)
            .collect()
    }

    fn variable(&mut self, name: &str, view: View) -> String {
        let known = self.variables.iter().position(|known| known == name);
        view.variable(known.unwrap_or_else(|| {
            self.variables.push(name.to_owned());
            self.variables.len() - 1
        }))
    }

    /// An equality of dates or times is an error if their zones leave it open.
    fn write(
        &mut self,
        expression: &'a Expression,
        context: &mut Context,
        depth: usize,
    ) -> Result<(), Refusal> {
        let mut compared: Vec<&Expression> = match expression {
            Expression::Equal(one, other) if may_be_time(one) => vec![one, other],
            Expression::In(value, list) if may_be_time(value) => {
                [&**value].into_iter().chain(list).collect()
            }
            _ => Vec::new(),
        };
        compared.retain(|operand| may_be_time(operand));
        if compared.len() < 2 {
            return self.write_plainly(expression, context, depth);
        }
        self.text.push('(');
        self.write_plainly(expression, context, depth)?;
        for (index, operand) in compared.into_iter().enumerate() {
            self.text += &if index == 0 { format!(" || <{UNDECIDED}>(") } else { ", ".to_owned() };
            self.write(operand, context, depth + 1)?;
        }
        self.text += "))";
        match self.text.len() > MAX_TEXT_BYTES {
            true => Err(Refusal::too_large("bytes in an expression", MAX_TEXT_BYTES)),
            false => Ok(()),
        }
    }

    fn write_plainly(
        &mut self,
        expression: &'a Expression,
        context: &mut Context,
        depth: usize,
    ) -> Result<(), Refusal> {
        use Expression::*;
        if depth > MAX_DEPTH {
            return Err(Refusal::too_large("levels of operators", MAX_DEPTH));
        }
        let infix = |operator, a: &'a Expression, b: &'a Expression| {
            ("(".to_owned(), operator, vec![a, b], ")")
        };
        let call =
            |name: &str, operands: Vec<&'a Expression>| (format!("{name}("), ", ", operands, ")");
        let leaf = |text: String| (text, "", Vec::new(), "");
        let (start, separator, operands, end) = match expression {
            NamedNode(node) => leaf(node.to_string()),
            Literal(literal) => leaf(literal.to_string()),
            Variable(variable) => leaf(self.variable(variable.as_str(), View::Whole)),
            Bound(variable) => {
                leaf(format!("BOUND({})", self.variable(variable.as_str(), View::Whole)))
            }
            Exists(pattern) => {
                let name = context.hidden_name();
                self.exists.push((name.clone(), pattern));
                leaf(self.variable(&name, View::Whole))
            }
            Or(a, b) => infix(" || ", a, b),
            And(a, b) => infix(" && ", a, b),
            Equal(a, b) => infix(" = ", a, b),
            Greater(a, b) => infix(" > ", a, b),
            GreaterOrEqual(a, b) => infix(" >= ", a, b),
            Less(a, b) => infix(" < ", a, b),
            LessOrEqual(a, b) => infix(" <= ", a, b),
            Add(a, b) => infix(" + ", a, b),
            Subtract(a, b) => infix(" - ", a, b),
            Multiply(a, b) => infix(" * ", a, b),
            Divide(a, b) => infix(" / ", a, b),
            UnaryPlus(a) => ("(+".into(), "", vec![&**a], ")"),
            UnaryMinus(a) => ("(-".into(), "", vec![&**a], ")"),
            Not(a) => ("(!".into(), "", vec![&**a], ")"),
            In(value, list) => {
                self.text.push('(');
                self.write(value, context, depth + 1)?;
                (" IN (".into(), ", ", list.iter().collect(), "))")
            }
            SameTerm(a, b) => call("sameTerm", vec![a, b]),
            If(a, b, c) => call("IF", vec![a, b, c]),
            Coalesce(all) => call("COALESCE", all.iter().collect()),
            FunctionCall(Function::BNode, name) if !name.is_empty() => {
                self.is_volatile = true;
                let start =
                    format!("BNODE(MD5(CONCAT({}, MD5(", self.variable(SOLUTION, View::Whole));
                (start, "", name.iter().collect(), "))))")
            }
            FunctionCall(function, operands) => match self.call(function, operands, context)? {
                Some(text) => leaf(text),
                None => call(&function.to_string(), operands.iter().collect()),
            },
        };
        self.text += &start;
        for (index, operand) in operands.into_iter().enumerate() {
            self.text += if index > 0 { separator } else { "" };
            self.write(operand, context, depth + 1)?;
        }
        self.text += end;
        Ok(())
    }

    /// Checks a call, and returns the text to put in its place, if any.
    fn call(
        &mut self,
        function: &Function,
        operands: &[Expression],
        context: &Context,
    ) -> Result<Option<String>, Refusal> {
        let view = if *function == Function::Str { View::Value } else { View::Datatype };
        match (function, operands) {
            (Function::Str | Function::Datatype, [Expression::Variable(variable)]) => {
                return Ok(Some(self.variable(variable.as_str(), view)));
            }
            (Function::Str | Function::Datatype, [Expression::Literal(literal)]) => {
                return Ok(view.of(TermRef::from(literal).into()).map(|term| term.to_string()));
            }
            (Function::Now, _) => return Ok(Some(context.now.clone())),
            (Function::Iri, _) => self.base.clone_from(&context.base),
            (Function::BNode | Function::Rand | Function::Uuid | Function::StrUuid, _) => {
                self.is_volatile = true
            }
            (Function::Custom(name), _) => {
                let is_cast =
                    name.as_str().strip_prefix(XSD).is_some_and(|name| CASTS.contains(&name));
                if !is_cast || operands.len() != 1 {
                    let help = "use SPARQL's own functions, or a cast of one value such as xsd:integer(?x)";
                    return Err(Refusal::unsupported(format!("the function {name}"), help));
                }
            }
            _ => {}
        }
        Ok(None)
    }
}

fn may_be_time(expression: &Expression) -> bool {
    use Expression::*;
    match expression {
        Literal(literal) => may_have_zone(TermRef::from(literal).into()),
        FunctionCall(Function::Custom(cast), _) => may_have_zone(Term::typed("", cast.as_str())),
        FunctionCall(function, _) => {
            matches!(function, Function::Now | Function::StrDt | Function::Adjust)
        }
        Variable(_) | If(..) | Coalesce(_) | Add(..) | Subtract(..) => true,
        _ => false,
    }
}
