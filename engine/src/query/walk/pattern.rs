//! The text of a path pattern in; its nodes and hops out, with nothing looked up yet.

use std::ops::RangeInclusive;

use crate::common::failure::{Failure, Result};
use crate::common::output::printable;

const MAX_HOPS: usize = 100;
const EXAMPLE: &str = "write a path such as (p:Person {name: 'Ada'})-[:KNOWS*1..2]->(friend)";

pub(super) struct Pattern<'a> {
    text: &'a str,
    /// One more than the hops, which lie between them.
    pub nodes: Vec<Element>,
    pub hops: Vec<Hop>,
}

/// What stands between a node's or an edge's brackets.
#[derive(Default)]
pub(super) struct Element {
    pub name: Option<Word>,
    /// Any of these, or any at all if there are none.
    pub labels: Vec<Word>,
    pub tests: Vec<Test>,
}

pub(super) struct Hop {
    pub edge: Element,
    /// Whether its edges may point rightwards, and whether leftwards.
    pub directions: [bool; 2],
    /// How many edges it takes, unless it is a plain hop.
    pub length: Option<RangeInclusive<usize>>,
}

#[derive(Clone)]
pub(super) struct Word {
    pub text: String,
    /// Its first byte in the pattern.
    pub at: usize,
}

pub(super) struct Test {
    pub property: Word,
    pub operator: Operator,
    pub value: Word,
    pub is_number: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    StartsWith,
}

const OPERATORS: [(&str, Operator); 7] = [
    ("<>", Operator::Unequal),
    ("!=", Operator::Unequal),
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("<", Operator::Less),
    (">", Operator::Greater),
    ("=", Operator::Equal),
];

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let mut parser = Parser { text, at: 0 };
        let mut nodes = vec![parser.node()?];
        let mut hops = Vec::new();
        while !parser.rest().is_empty() {
            if hops.len() == MAX_HOPS {
                let problem = format!("a pattern has at most {MAX_HOPS} hops");
                return Err(error_at(
                    text,
                    parser.at,
                    &problem,
                    "repeat a hop with *, as in -[*5]->",
                ));
            }
            hops.push(parser.hop()?);
            nodes.push(parser.node()?);
        }
        Ok(Self { text, nodes, hops })
    }

    pub fn error_at(&self, word: &Word, problem: &str, help: &str) -> Failure {
        error_at(self.text, word.at, problem, help)
    }
}

fn error_at(text: &str, at: usize, problem: &str, help: &str) -> Failure {
    let margin = " ".repeat(printable(&text[..at]).chars().count());
    Failure::usage(format!("{problem}\n  {}\n  {margin}^", printable(text))).help(help)
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Parser<'a> {
    /// What is left, after any white space.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn take(&mut self, symbol: &str) -> bool {
        let is_there = self.rest().starts_with(symbol);
        self.at += if is_there { symbol.len() } else { 0 };
        is_there
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = rest.split(|c| !belongs(c)).next().unwrap_or("");
        self.at += taken.len();
        taken
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let start = self.at;
        let is_there = self.take_while(is_in_name).eq_ignore_ascii_case(keyword);
        self.at = if is_there { self.at } else { start };
        is_there
    }

    fn expected(&mut self, what: &str) -> Failure {
        let clause = ["MATCH", "WHERE", "RETURN", "OR", "NOT", "LIMIT", "ORDER", "WITH"];
        let start = self.text.len() - self.rest().len();
        let help = match clause.into_iter().find(|keyword| self.keyword(keyword)) {
            Some("WHERE") => "put it inside the brackets, as in (m:Movie WHERE m.year > 1990)",
            Some(_) => "a pattern is only a path, with tests joined by AND; `sql` can do more",
            None => EXAMPLE,
        };
        error_at(self.text, start, &format!("the pattern needs {what} here"), help)
    }

    fn require(&mut self, symbol: &str) -> Result<()> {
        if self.take(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    fn node(&mut self) -> Result<Element> {
        self.require("(")?;
        let mut node = self.name_and_labels()?;
        self.tests(&mut node)?;
        self.require(")").map(|()| node)
    }

    fn hop(&mut self) -> Result<Hop> {
        let is_leftwards = self.take("<");
        self.require("-")?;
        let mut edge = Element::default();
        let mut length = None;
        if self.take("[") {
            edge = self.name_and_labels()?;
            if self.take("*") {
                length = Some(self.length("..", 1)?);
            }
            self.tests(&mut edge)?;
            self.require("]")?;
            self.require("-")?;
        } else {
            self.take("-");
        }
        let is_rightwards = self.take(">");
        if length.is_none() && self.take("{") {
            length = Some(self.length(",", 0)?);
            self.require("}")?;
        } else if length.is_none() && self.take("+") {
            length = Some(1..=usize::MAX);
        } else if length.is_none() && self.take("*") {
            length = Some(0..=usize::MAX);
        }
        let directions = [is_rightwards || !is_leftwards, is_leftwards || !is_rightwards];
        Ok(Hop { edge, directions, length })
    }

    fn length(&mut self, separator: &str, least: usize) -> Result<RangeInclusive<usize>> {
        let number = |parser: &mut Self| {
            let digits = parser.take_while(|c| c.is_ascii_digit());
            (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
        };
        let start = self.at;
        let from = number(self);
        let to = if self.take(separator) { number(self) } else { from };
        let length = from.unwrap_or(least)..=to.unwrap_or(usize::MAX);
        match length.is_empty() {
            true => Err(error_at(self.text, start, "this range is empty", "put the least first")),
            false => Ok(length),
        }
    }

    fn name_and_labels(&mut self) -> Result<Element> {
        let start = self.at;
        let name = if self.keyword("WHERE") { None } else { self.name()? };
        self.at = if name.is_none() { start } else { self.at };
        let mut labels = Vec::new();
        if self.take(":") {
            labels.push(self.required_name("a label")?);
            while self.take("|") {
                self.take(":");
                labels.push(self.required_name("a label")?);
            }
        }
        Ok(Element { name, labels, tests: Vec::new() })
    }

    fn tests(&mut self, element: &mut Element) -> Result<()> {
        if self.take("{") {
            while !self.take("}") {
                if !element.tests.is_empty() {
                    self.require(",")?;
                }
                let property = self.required_name("a property")?;
                self.require(":")?;
                element.tests.push(self.test(property, Operator::Equal)?);
            }
        }
        let mut has_more = self.keyword("WHERE");
        while has_more {
            let mut property = self.required_name("a property")?;
            if self.take(".") {
                if element.name.as_ref().is_none_or(|name| name.text != property.text) {
                    let problem = format!("`{}` is not the name in these brackets", property.text);
                    let help = "a test goes in the brackets of the node or edge that it is about";
                    return Err(error_at(self.text, property.at, &problem, help));
                }
                property = self.required_name("a property")?;
            }
            let operator = match OPERATORS.iter().find(|symbol| self.take(symbol.0)) {
                Some(symbol) => symbol.1,
                None if self.keyword("STARTS") && self.keyword("WITH") => Operator::StartsWith,
                None => return Err(self.expected("=, <>, <, <=, >, >= or STARTS WITH")),
            };
            element.tests.push(self.test(property, operator)?);
            has_more = self.keyword("AND");
        }
        Ok(())
    }

    fn test(&mut self, property: Word, operator: Operator) -> Result<Test> {
        let rest = self.rest();
        let at = self.at;
        let (text, is_number) = match rest.chars().next() {
            Some(quote @ ('\'' | '"')) => (self.quoted(quote)?, false),
            _ if self.keyword("true") => ("true".to_owned(), false),
            _ if self.keyword("false") => ("false".to_owned(), false),
            _ => {
                let number = self.take_while(|c| c.is_ascii_digit() || "+-.eE".contains(c));
                if !number.parse::<f64>().is_ok_and(f64::is_finite) {
                    self.at = at;
                    return Err(self.expected("a number, true, false or text in quotes"));
                }
                (number.to_owned(), true)
            }
        };
        Ok(Test { property, operator, value: Word { text, at }, is_number })
    }

    fn required_name(&mut self, what: &str) -> Result<Word> {
        self.name()?.ok_or_else(|| self.expected(what))
    }

    fn name(&mut self) -> Result<Option<Word>> {
        let is_quoted = self.rest().starts_with('`');
        let at = self.at;
        let text =
            if is_quoted { self.quoted('`')? } else { self.take_while(is_in_name).to_owned() };
        Ok((!text.is_empty()).then_some(Word { text, at }))
    }

    /// A doubled quote stands for itself. In text, but not in a name, a backslash escapes too.
    fn quoted(&mut self, quote: char) -> Result<String> {
        let start = self.at;
        let mut text = String::new();
        let mut rest = self.text[start + 1..].chars();
        let failed = |problem, help| Err(error_at(self.text, start, problem, help));
        loop {
            text.push(match rest.next() {
                Some(c) if c == quote && !rest.as_str().starts_with(quote) => break,
                Some(c) if c == quote => rest.next().unwrap_or(quote),
                Some('\\') if quote != '`' => match escaped(&mut rest) {
                    Some(c) => c,
                    None => {
                        return failed(
                            "this text has an unknown escape",
                            r"write a backslash as \\",
                        );
                    }
                },
                Some(c) => c,
                None => return failed("this quote is never closed", "close it"),
            });
        }
        self.at = self.text.len() - rest.as_str().len();
        Ok(text)
    }
}

fn escaped(rest: &mut std::str::Chars<'_>) -> Option<char> {
    match rest.next()? {
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        'u' => char::from_u32(u32::from_str_radix(&rest.take(4).collect::<String>(), 16).ok()?),
        c => ['\\', '\'', '"'].contains(&c).then_some(c),
    }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
