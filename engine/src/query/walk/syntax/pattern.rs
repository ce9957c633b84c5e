//! One path pattern: its nodes, and the hops between them.

use std::ops::RangeInclusive;

use super::expression::{Expression, Form};
use super::scanner::{Scanner, Word};
use super::unsupported::refusal;
use crate::common::failure::Result;

pub struct Pattern {
    /// The variable of the whole path.
    pub name: Option<Word>,
    /// Which `MATCH` it is in.
    pub clause: usize,
    pub shortest: Option<Shortest>,
    /// One more than the hops, which lie between them.
    pub nodes: Vec<Element>,
    pub hops: Vec<Hop>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shortest {
    One,
    All,
}

/// What stands between a node's or an edge's brackets.
#[derive(Default)]
pub struct Element {
    pub name: Option<Word>,
    /// It has one label from each of these lists.
    pub labels: Vec<Vec<Word>>,
    pub tests: Vec<Test>,
    /// Its `WHERE`, if that is more than tests.
    pub conditions: Vec<Expression>,
}

pub struct Hop {
    pub edge: Element,
    /// Whether its edges may point rightwards, and whether leftwards.
    pub directions: [bool; 2],
    /// How many edges it takes, unless it is a plain hop.
    pub length: Option<RangeInclusive<usize>>,
}

/// The comparison of a property with a value.
#[derive(Clone)]
pub struct Test {
    pub property: Word,
    pub operator: Operator,
    pub value: Word,
    pub is_number: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    StartsWith,
}

impl Operator {
    /// Any but `STARTS WITH`.
    pub(super) fn symbol(scanner: &mut Scanner<'_>) -> Option<Self> {
        let symbols = [
            ("<>", Self::Unequal),
            ("!=", Self::Unequal),
            ("<=", Self::AtMost),
            (">=", Self::AtLeast),
            ("<", Self::Less),
            (">", Self::Greater),
            ("=", Self::Equal),
        ];
        symbols.into_iter().find(|(symbol, _)| scanner.take(symbol)).map(|found| found.1)
    }

    /// The operator that says the same with its operands swapped.
    fn swapped(self) -> Option<Self> {
        match self {
            Self::Equal | Self::Unequal => Some(self),
            Self::Less => Some(Self::Greater),
            Self::AtMost => Some(Self::AtLeast),
            Self::Greater => Some(Self::Less),
            Self::AtLeast => Some(Self::AtMost),
            Self::StartsWith => None,
        }
    }
}

impl Test {
    /// A condition as a test, with its variable, if it has that form.
    pub fn of(condition: &Expression) -> Option<(&str, Self)> {
        let Form::Compare(operator, left, right) = &condition.form else { return None };
        let (operator, subject, value) = match left.form {
            Form::Property(..) => (*operator, left, right),
            _ => (operator.swapped()?, right, left),
        };
        let Form::Property(owner, property) = &subject.form else { return None };
        let Form::Variable(variable) = &owner.form else { return None };
        Some((variable, Self::with(property.clone(), operator, value)?))
    }

    fn with(property: Word, operator: Operator, value: &Expression) -> Option<Self> {
        let (text, is_number) = match &value.form {
            Form::Number(digits) => (digits.clone(), true),
            Form::Text(text) => (text.clone(), false),
            Form::Boolean(truth) => (truth.to_string(), false),
            _ => return None,
        };
        Some(Self { property, operator, value: Word { text, at: value.at }, is_number })
    }
}

impl Pattern {
    pub(super) fn parse(scanner: &mut Scanner<'_>, clause: usize) -> Result<Self> {
        let start = scanner.at;
        let name = scanner.name()?.filter(|_| scanner.take("="));
        if name.is_none() {
            scanner.at = start;
        }
        let at = scanner.next_at();
        let shortest = [("shortestPath", Shortest::One), ("allShortestPaths", Shortest::All)]
            .into_iter()
            .find_map(|(function, which)| scanner.keyword(function).then_some(which));
        if shortest.is_some() {
            scanner.require("(")?;
        }
        let mut nodes = vec![node(scanner)?];
        let mut hops = Vec::new();
        while scanner.sees("-") || scanner.sees("<") {
            hops.push(hop(scanner)?);
            nodes.push(node(scanner)?);
        }
        if scanner.sees("((") {
            node(scanner)?;
        }
        if shortest.is_some() {
            scanner.require(")")?;
            let starts_late = |hop: &Hop| hop.length.as_ref().is_some_and(|n| *n.start() > 1);
            if hops.len() != 1 || starts_late(&hops[0]) {
                let problem = "a shortest path is one hop, whose least length is 0 or 1";
                return Err(scanner.error_at(at, problem, "write shortestPath((a)-[*..6]-(b))"));
            }
        }
        Ok(Self { name, clause, shortest, nodes, hops })
    }
}

fn node(scanner: &mut Scanner<'_>) -> Result<Element> {
    let at = scanner.next_at();
    scanner.require("(")?;
    if scanner.sees("(") {
        let help = "repeat one hop, as in (a)-[:KNOWS]->{1,3}(b)";
        return Err(refusal(scanner, at, "a quantified path pattern", help));
    }
    let mut node = name_and_labels(scanner)?;
    conditions(scanner, &mut node, ")")?;
    Ok(node)
}

fn hop(scanner: &mut Scanner<'_>) -> Result<Hop> {
    let is_leftwards = scanner.take("<");
    scanner.require("-")?;
    let mut edge = Element::default();
    let mut length = None;
    if scanner.take("[") {
        edge = name_and_labels(scanner)?;
        if scanner.take("*") {
            length = Some(lengths(scanner, "..", 1)?);
        }
        conditions(scanner, &mut edge, "]")?;
        scanner.require("-")?;
    } else {
        scanner.take("-");
    }
    let is_rightwards = scanner.take(">");
    if length.is_none() && scanner.take("{") {
        length = Some(lengths(scanner, ",", 0)?);
        scanner.require("}")?;
    } else if length.is_none() && scanner.take("+") {
        length = Some(1..=usize::MAX);
    } else if length.is_none() && scanner.take("*") {
        length = Some(0..=usize::MAX);
    }
    let directions = [is_rightwards || !is_leftwards, is_leftwards || !is_rightwards];
    Ok(Hop { edge, directions, length })
}

fn lengths(
    scanner: &mut Scanner<'_>,
    separator: &str,
    least: usize,
) -> Result<RangeInclusive<usize>> {
    let number = |scanner: &mut Scanner<'_>| {
        let digits = scanner.take_while(|c| c.is_ascii_digit());
        (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
    };
    let start = scanner.next_at();
    let from = number(scanner);
    let to = if scanner.take(separator) { number(scanner) } else { from };
    let length = from.unwrap_or(least)..=to.unwrap_or(usize::MAX);
    match length.is_empty() {
        true => Err(scanner.error_at(start, "this range is empty", "put the least first")),
        false => Ok(length),
    }
}

fn name_and_labels(scanner: &mut Scanner<'_>) -> Result<Element> {
    let name = if scanner.clone().keyword("WHERE") { None } else { scanner.name()? };
    Ok(Element { name, labels: labels(scanner)?, ..Element::default() })
}

/// `:A|B` is either label, and `:A:B` or `:A&B` is both.
pub(super) fn labels(scanner: &mut Scanner<'_>) -> Result<Vec<Vec<Word>>> {
    let start = scanner.next_at();
    let label = |scanner: &mut Scanner<'_>| match ["!", "%", "("].iter().any(|s| scanner.sees(s)) {
        true => {
            let help = "test labels in WHERE, as in WHERE NOT n:Person";
            Err(refusal(scanner, scanner.next_at(), "this label expression", help))
        }
        false => scanner.required_name("a label"),
    };
    let mut all = Vec::new();
    while scanner.take(":") || (!all.is_empty() && scanner.take("&")) {
        let mut any = vec![label(scanner)?];
        while scanner.take("|") {
            scanner.take(":");
            any.push(label(scanner)?);
        }
        all.push(any);
    }
    if all.len() > 1 && all.iter().any(|any| any.len() > 1) {
        let help = "test labels in WHERE, as in WHERE n:A OR n:B:C";
        return Err(refusal(scanner, start, "a mix of `|` and `&` in labels", help));
    }
    Ok(all)
}

/// The properties in braces, the `WHERE`, and the closing bracket.
fn conditions(scanner: &mut Scanner<'_>, element: &mut Element, bracket: &str) -> Result<()> {
    if scanner.take("{") {
        let mut is_first = true;
        while !scanner.take("}") {
            if !std::mem::take(&mut is_first) {
                scanner.require(",")?;
            }
            let property = scanner.required_name("a property")?;
            scanner.require(":")?;
            let value = Expression::parse(scanner)?;
            match Test::with(property.clone(), Operator::Equal, &value) {
                Some(test) => element.tests.push(test),
                None => element.conditions.push(Expression::own_property_equals(property, value)),
            }
        }
    }
    if scanner.keyword("WHERE") {
        let start = scanner.at;
        match tests(scanner, element.name.as_ref()).filter(|_| scanner.sees(bracket)) {
            Some(tests) => element.tests.extend(tests),
            None => {
                scanner.at = start;
                element.conditions.extend(Expression::parse(scanner)?.conjuncts());
            }
        }
    }
    scanner.require(bracket)
}

/// Tests joined by `AND`. Their properties need no variable before them, and may be named as keywords are.
fn tests(scanner: &mut Scanner<'_>, variable: Option<&Word>) -> Option<Vec<Test>> {
    let mut tests = Vec::new();
    while tests.is_empty() || scanner.keyword("AND") {
        let mut property = scanner.name().ok()??;
        if variable.is_some_and(|variable| variable.text == property.text) && scanner.take(".") {
            property = scanner.name().ok()??;
        }
        let operator = Operator::symbol(scanner)
            .or_else(|| scanner.keyword("STARTS WITH").then_some(Operator::StartsWith))?;
        tests.push(Test::with(property, operator, &Expression::literal(scanner).ok()??)?);
    }
    Some(tests)
}
