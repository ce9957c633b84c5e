//! The text of a query in; its patterns, conditions and results out, with nothing looked up yet.
//!
//! `MATCH` and `RETURN` are both optional, so a path pattern alone is a query.

mod expression;
mod pattern;
mod scanner;
mod unsupported;

pub(super) use expression::{Arithmetic, Expression, Form, Logic};
pub(super) use pattern::{Element, Operator, Pattern, Shortest, Test};
use scanner::Scanner;
pub(super) use scanner::Word;

use crate::common::failure::{Failure, Result};

/// In all the patterns of a query together.
const MAX_HOPS: usize = 100;

pub(super) struct Statement<'a> {
    text: &'a str,
    pub patterns: Vec<Pattern>,
    /// Every `WHERE` after a pattern.
    pub conditions: Vec<Expression>,
    pub result: Option<Return>,
}

#[derive(Default)]
pub(super) struct Return {
    pub at: usize,
    pub is_distinct: bool,
    /// Whether it starts with `*`.
    pub has_all: bool,
    pub items: Vec<Item>,
    pub order: Vec<SortKey>,
    pub skip: usize,
    pub limit: Option<usize>,
}

pub(super) struct Item {
    pub value: Expression,
    /// Its alias, or else its text.
    pub name: String,
}

pub(super) struct SortKey {
    pub value: Expression,
    pub is_ascending: bool,
}

impl<'a> Statement<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let mut scanner = Scanner { text, at: 0 };
        let mut statement =
            Self { text, patterns: Vec::new(), conditions: Vec::new(), result: None };
        scanner.keyword("MATCH");
        for clause in 0.. {
            statement.match_clause(&mut scanner, clause)?;
            if !scanner.keyword("MATCH") {
                break;
            }
        }
        let at = scanner.next_at();
        if scanner.keyword("RETURN") {
            statement.result = Some(Return::parse(&mut scanner, at)?);
        }
        scanner.take(";");
        match statement.result {
            _ if scanner.rest().is_empty() => Ok(statement),
            Some(_) => Err(scanner.expected("ORDER BY, SKIP, LIMIT or its end")),
            None => Err(scanner.expected("an edge, WHERE or RETURN")),
        }
    }

    fn match_clause(&mut self, scanner: &mut Scanner<'_>, clause: usize) -> Result<()> {
        loop {
            let at = scanner.next_at();
            self.patterns.push(Pattern::parse(scanner, clause)?);
            let hops: usize = self.patterns.iter().map(|pattern| pattern.hops.len()).sum();
            if hops > MAX_HOPS || self.patterns.len() > MAX_HOPS {
                let problem = format!("a query has at most {MAX_HOPS} hops and patterns");
                return Err(self.error_at(at, &problem, "repeat a hop with *, as in -[*5]->"));
            }
            if !scanner.take(",") {
                break;
            }
        }
        if scanner.keyword("WHERE") {
            self.conditions.extend(Expression::parse(scanner)?.conjuncts());
        }
        Ok(())
    }

    pub fn error_at(&self, at: usize, problem: &str, help: &str) -> Failure {
        scanner::error_at(self.text, at, problem, help)
    }
}

impl Return {
    /// `RETURN *`
    pub fn all() -> Self {
        Self { has_all: true, ..Self::default() }
    }

    fn parse(scanner: &mut Scanner<'_>, at: usize) -> Result<Self> {
        let is_distinct = scanner.keyword("DISTINCT");
        let has_all = scanner.take("*");
        let mut items = Vec::new();
        while (items.is_empty() && !has_all) || scanner.take(",") {
            let start = scanner.next_at();
            let value = Expression::parse(scanner)?;
            let text = &scanner.text[start..scanner.at];
            let name = match &value.form {
                _ if scanner.keyword("AS") => scanner.required_name("a name")?.text,
                Form::Variable(name) => name.clone(),
                _ => text.to_owned(),
            };
            items.push(Item { value, name });
        }
        let mut order = Vec::new();
        let mut has_more = scanner.keyword("ORDER BY");
        while has_more {
            let value = Expression::parse(scanner)?;
            let is_descending = scanner.keyword("DESC") || scanner.keyword("DESCENDING");
            _ = is_descending || scanner.keyword("ASC") || scanner.keyword("ASCENDING");
            order.push(SortKey { value, is_ascending: !is_descending });
            has_more = scanner.take(",");
        }
        let skip = row_count(scanner, "SKIP")?.or(row_count(scanner, "OFFSET")?).unwrap_or(0);
        let limit = row_count(scanner, "LIMIT")?;
        Ok(Self { at, is_distinct, has_all, items, order, skip, limit })
    }
}

/// The number after a keyword, if that keyword is next.
fn row_count(scanner: &mut Scanner<'_>, keyword: &str) -> Result<Option<usize>> {
    if !scanner.keyword(keyword) {
        return Ok(None);
    }
    match scanner.take_while(|c| c.is_ascii_digit()) {
        "" => Err(scanner.expected("a number of rows")),
        digits => Ok(Some(digits.parse().unwrap_or(usize::MAX))),
    }
}
