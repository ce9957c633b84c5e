//! The expressions of `WHERE`, `RETURN` and `ORDER BY`, with Cypher's precedence.

use super::pattern::{Operator, Pattern, labels};
use super::scanner::{Scanner, Word};
use super::unsupported::refusal;
use crate::common::failure::Result;

/// Of operators and brackets within one another. Expressions are planned recursively.
const MAX_DEPTH: usize = 250;
const USE_SQL: &str = "use EXISTS or a join in `sql`";

#[derive(Clone)]
pub struct Expression {
    /// The byte of the query at which an error points.
    pub at: usize,
    pub form: Form,
}

#[derive(Clone)]
pub enum Form {
    Null,
    Boolean(bool),
    /// As it is written.
    Number(String),
    Text(String),
    List(Vec<Expression>),
    Variable(String),
    /// The node or edge in whose brackets this stands.
    Own,
    Property(Box<Expression>, Word),
    HasLabels(Box<Expression>, Vec<Vec<Word>>),
    Index(Box<Expression>, Box<Expression>),
    Negative(Box<Expression>),
    Not(Box<Expression>),
    IsNull(Box<Expression>),
    Logic(Logic, Box<Expression>, Box<Expression>),
    Arithmetic(Arithmetic, Box<Expression>, Box<Expression>),
    Compare(Operator, Box<Expression>, Box<Expression>),
    In(Box<Expression>, Box<Expression>),
    /// `count(*)` has no arguments. `CONTAINS`, `ENDS WITH` and `=~` are calls of those names.
    Call {
        name: String,
        is_distinct: bool,
        arguments: Vec<Expression>,
    },
    /// Conditions with their values, and the value if none holds.
    Case(Vec<[Expression; 2]>, Box<Expression>),
    /// `[variable IN list | value]`
    Comprehension {
        variable: String,
        list: Box<Expression>,
        value: Box<Expression>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Logic {
    Or,
    Xor,
    And,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
}

/// The loosest first.
const LOGIC: [(&str, Logic); 3] = [("OR", Logic::Or), ("XOR", Logic::Xor), ("AND", Logic::And)];
const ARITHMETIC: [&[(&str, Arithmetic)]; 3] = [
    &[("+", Arithmetic::Add), ("-", Arithmetic::Subtract), ("||", Arithmetic::Add)],
    &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide), ("%", Arithmetic::Remainder)],
    &[("^", Arithmetic::Power)],
];

impl Expression {
    pub(super) fn parse(scanner: &mut Scanner<'_>) -> Result<Self> {
        Parser { scanner, depth: 0 }.whole()
    }

    /// A number, text, `true` or `false`, if one is next.
    pub(super) fn literal(scanner: &mut Scanner<'_>) -> Result<Option<Self>> {
        let at = scanner.next_at();
        let truth = [true, false].into_iter().find(|truth| scanner.keyword(&truth.to_string()));
        let form = match truth {
            Some(truth) => Some(Form::Boolean(truth)),
            None => match scanner.number() {
                Some(digits) => Some(Form::Number(digits.to_owned())),
                None => scanner.string()?.map(Form::Text),
            },
        };
        Ok(form.map(|form| Self { at, form }))
    }

    pub(super) fn own_property_equals(property: Word, value: Self) -> Self {
        let at = property.at;
        let own = Box::new(Self { at, form: Form::Own });
        let property = Box::new(Self { at, form: Form::Property(own, property) });
        Self { at, form: Form::Compare(Operator::Equal, property, Box::new(value)) }
    }

    /// The conditions that `AND` joins.
    pub(super) fn conjuncts(self) -> Vec<Self> {
        match self.form {
            Form::Logic(Logic::And, left, right) => {
                left.conjuncts().into_iter().chain(right.conjuncts()).collect()
            }
            _ => vec![self],
        }
    }
}

struct Parser<'a, 'b> {
    scanner: &'b mut Scanner<'a>,
    depth: usize,
}

impl Parser<'_, '_> {
    fn whole(&mut self) -> Result<Expression> {
        let depth = self.depth;
        self.descend()?;
        let expression = self.logic(0);
        self.depth = depth;
        expression
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth <= MAX_DEPTH {
            return Ok(());
        }
        let problem = format!("an expression is at most {MAX_DEPTH} operators deep");
        let help = "list many values with IN, as in n.id IN [1, 2, 3]";
        Err(self.scanner.error_at(self.scanner.next_at(), &problem, help))
    }

    fn node(&mut self, at: usize, form: Form) -> Result<Expression> {
        self.descend().map(|()| Expression { at, form })
    }

    fn logic(&mut self, level: usize) -> Result<Expression> {
        let Some(&(keyword, logic)) = LOGIC.get(level) else { return self.negation() };
        let mut left = self.logic(level + 1)?;
        while self.scanner.keyword(keyword) {
            let depth = self.depth;
            let right = self.logic(level + 1)?;
            self.depth = depth;
            left = self.node(left.at, Form::Logic(logic, left.into(), right.into()))?;
        }
        Ok(left)
    }

    fn negation(&mut self) -> Result<Expression> {
        let at = self.scanner.next_at();
        if !self.scanner.keyword("NOT") {
            return self.comparison();
        }
        self.descend()?;
        Ok(Expression { at, form: Form::Not(self.negation()?.into()) })
    }

    /// `a < b < c` is `a < b AND b < c`.
    fn comparison(&mut self) -> Result<Expression> {
        let mut left = self.predicate()?;
        let mut all: Option<Expression> = None;
        while let (at, Some(operator)) = (self.scanner.next_at(), Operator::symbol(self.scanner)) {
            let right = self.predicate()?;
            let own = self.node(at, Form::Compare(operator, left.into(), right.clone().into()))?;
            all = Some(match all {
                Some(earlier) => {
                    self.node(at, Form::Logic(Logic::And, earlier.into(), own.into()))?
                }
                None => own,
            });
            left = right;
        }
        Ok(all.unwrap_or(left))
    }

    fn predicate(&mut self) -> Result<Expression> {
        let subject = self.arithmetic(0)?;
        let at = self.scanner.next_at();
        let call = match self.scanner.take("=~") {
            true => Some("=~"),
            false => ["CONTAINS", "ENDS WITH"].into_iter().find(|name| self.scanner.keyword(name)),
        };
        let form = if let Some(name) = call {
            let arguments = vec![subject, self.arithmetic(0)?];
            Form::Call { name: name.to_owned(), is_distinct: false, arguments }
        } else if self.scanner.keyword("STARTS WITH") {
            Form::Compare(Operator::StartsWith, subject.into(), self.arithmetic(0)?.into())
        } else if self.scanner.keyword("IN") {
            Form::In(subject.into(), self.arithmetic(0)?.into())
        } else if self.scanner.keyword("IS NULL") {
            Form::IsNull(subject.into())
        } else if self.scanner.keyword("IS NOT NULL") {
            Form::Not(self.node(at, Form::IsNull(subject.into()))?.into())
        } else {
            return Ok(subject);
        };
        self.node(at, form)
    }

    fn arithmetic(&mut self, level: usize) -> Result<Expression> {
        let Some(operators) = ARITHMETIC.get(level) else { return self.signed() };
        let mut left = self.arithmetic(level + 1)?;
        loop {
            let at = self.scanner.next_at();
            let Some(&(_, operator)) = operators.iter().find(|each| self.scanner.take(each.0))
            else {
                return Ok(left);
            };
            let right = self.arithmetic(level + 1)?;
            left = self.node(at, Form::Arithmetic(operator, left.into(), right.into()))?;
        }
    }

    fn signed(&mut self) -> Result<Expression> {
        let at = self.scanner.next_at();
        if self.scanner.clone().number().is_some() || !self.scanner.take("-") {
            return self.postfix();
        }
        self.descend()?;
        Ok(Expression { at, form: Form::Negative(self.signed()?.into()) })
    }

    fn postfix(&mut self) -> Result<Expression> {
        let mut value = self.atom()?;
        loop {
            let at = value.at;
            let form = if self.scanner.sees("{") && matches!(value.form, Form::Variable(_)) {
                let help = "return each property, as in RETURN n.name, n.born";
                return Err(refusal(self.scanner, at, "a map projection", help));
            } else if !self.scanner.sees("..") && self.scanner.take(".") {
                let property = self.scanner.required_name("a property")?;
                if self.scanner.sees("(") {
                    let name = &self.scanner.text[at..self.scanner.at];
                    let what = format!("the function `{name}`");
                    return Err(refusal(self.scanner, at, &what, "`sql` has more functions"));
                }
                Form::Property(value.into(), property)
            } else if self.scanner.sees(":") {
                Form::HasLabels(value.into(), labels(self.scanner)?)
            } else if self.scanner.take("[") {
                let index = (!self.scanner.sees("..")).then(|| self.whole()).transpose()?;
                let Some(index) = index.filter(|_| !self.scanner.sees("..")) else {
                    return Err(refusal(
                        self.scanner,
                        at,
                        "a list slice",
                        "use array_slice in `sql`",
                    ));
                };
                self.scanner.require("]")?;
                Form::Index(value.into(), index.into())
            } else {
                return Ok(value);
            };
            value = self.node(at, form)?;
        }
    }

    fn atom(&mut self) -> Result<Expression> {
        let at = self.scanner.next_at();
        if let Some(literal) = Expression::literal(self.scanner)? {
            return Ok(literal);
        } else if self.sees_pattern() {
            return Err(refusal(self.scanner, at, "a pattern in an expression", USE_SQL));
        } else if self.scanner.sees("{") {
            return Err(refusal(self.scanner, at, "a map", "return each value on its own"));
        } else if self.scanner.take("(") {
            let inner = self.whole()?;
            return self.scanner.require(")").map(|()| inner);
        }
        let form = if self.scanner.keyword("NULL") {
            Form::Null
        } else if self.scanner.keyword("CASE") {
            self.case()?
        } else if self.scanner.take("[") {
            self.list()?
        } else {
            self.variable_or_call(at)?
        };
        Ok(Expression { at, form })
    }

    /// Whether a node is next, and then an edge. `(a)-(b)` is a subtraction.
    fn sees_pattern(&self) -> bool {
        let mut ahead = self.scanner.clone();
        if ahead.keyword("shortestPath") || ahead.keyword("allShortestPaths") {
            return true;
        }
        let closing = ahead.rest().find(')').filter(|_| ahead.sees("("));
        let Some(closing) = closing.map(|offset| ahead.next_at() + offset) else { return false };
        let after = Scanner { text: ahead.text, at: closing + 1 };
        let mut node = Scanner { text: &ahead.text[..=closing], at: ahead.at };
        ["--", "-[", "<--", "<-["].iter().any(|edge| after.sees(edge))
            && !node.rest()[1..].contains('(')
            && Pattern::parse(&mut node, 0).is_ok()
    }

    fn variable_or_call(&mut self, at: usize) -> Result<Form> {
        for subquery in ["EXISTS", "COUNT", "COLLECT"] {
            let mut ahead = self.scanner.clone();
            if ahead.keyword(subquery) && ahead.sees("{") {
                return Err(refusal(
                    self.scanner,
                    at,
                    &format!("a subquery with {subquery}"),
                    USE_SQL,
                ));
            }
        }
        let clause = ["RETURN", "WHERE", "ORDER BY"];
        if clause.iter().any(|keyword| self.scanner.clone().keyword(keyword)) {
            return Err(self.scanner.expected("a value"));
        }
        let name = self.scanner.required_name("a value")?.text;
        if !self.scanner.take("(") {
            return Ok(Form::Variable(name));
        }
        if ["all", "any", "none", "single", "reduce"].contains(&name.to_lowercase().as_str()) {
            let help =
                "a WHERE in a hop's brackets holds for all its edges, and IN searches a list";
            return Err(refusal(self.scanner, at, &format!("the function `{name}`"), help));
        }
        let is_distinct = self.scanner.keyword("DISTINCT");
        let arguments = match name.eq_ignore_ascii_case("count") && !is_distinct {
            true if self.scanner.take("*") => self.scanner.require(")").map(|()| Vec::new())?,
            true if self.scanner.sees(")") => return Err(self.scanner.expected("`*` or a value")),
            _ => self.items(")")?,
        };
        Ok(Form::Call { name, is_distinct, arguments })
    }

    fn items(&mut self, bracket: &str) -> Result<Vec<Expression>> {
        let mut items = Vec::new();
        while !self.scanner.take(bracket) {
            if !items.is_empty() && !self.scanner.take(",") {
                return Err(self.scanner.expected(&format!("`,` or `{bracket}`")));
            }
            items.push(self.whole()?);
        }
        Ok(items)
    }

    fn list(&mut self) -> Result<Form> {
        let mut ahead = self.scanner.clone();
        let is_literal = Expression::literal(&mut ahead.clone())?.is_some();
        let Some(variable) = ahead.name()?.filter(|_| !is_literal && ahead.keyword("IN")) else {
            return self.items("]").map(Form::List);
        };
        *self.scanner = ahead;
        let list = self.whole()?.into();
        if !self.scanner.take("|") {
            let help = "only the form [n IN nodes(p) | n.name] is supported";
            return Err(refusal(self.scanner, variable.at, "this list comprehension", help));
        }
        let value = self.whole()?.into();
        self.scanner.require("]")?;
        Ok(Form::Comprehension { variable: variable.text, list, value })
    }

    fn case(&mut self) -> Result<Form> {
        let subject = (!self.scanner.clone().keyword("WHEN")).then(|| self.whole()).transpose()?;
        self.scanner.require_keyword("WHEN")?;
        let mut arms = Vec::new();
        while arms.is_empty() || self.scanner.keyword("WHEN") {
            let mut condition = self.whole()?;
            if let Some(subject) = &subject {
                let at = condition.at;
                let form = Form::Compare(Operator::Equal, subject.clone().into(), condition.into());
                condition = Expression { at, form };
            }
            self.scanner.require_keyword("THEN")?;
            arms.push([condition, self.whole()?]);
        }
        let otherwise = match self.scanner.keyword("ELSE") {
            true => self.whole()?,
            false => Expression { at: self.scanner.next_at(), form: Form::Null },
        };
        self.scanner.require_keyword("END")?;
        Ok(Form::Case(arms, otherwise.into()))
    }
}
