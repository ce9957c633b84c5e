//! A query's text in; its algebra, or the reason why it is refused, out.

use spargebra::algebra::GraphPattern;
use spargebra::term::TriplePattern;
use spargebra::{Query, SparqlParser};

use super::tokens::Tokens;

const MAX_BYTES: usize = 256 << 10;
const MAX_BRACKETS: usize = 50;
/// Of patterns within patterns, and of operators within operators.
pub(super) const MAX_DEPTH: usize = 500;

/// A `SELECT`, an `ASK` or a `CONSTRUCT`.
#[derive(Debug)]
pub struct SparqlQuery {
    pub(super) pattern: GraphPattern,
    pub(super) base: Option<String>,
    /// That of a `CONSTRUCT`.
    pub(super) template: Option<Vec<TriplePattern>>,
    /// For a `SELECT *`: the variables as they appear in the text, which is the order of its columns.
    pub(super) star_order: Option<Vec<String>>,
    /// Whether it is an `ASK`, whose answer is one row or none.
    pub is_ask: bool,
}

/// Why a query cannot be answered.
#[derive(Debug)]
pub struct Refusal {
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: String,
}

impl Refusal {
    pub(super) fn unsupported(feature: impl std::fmt::Display, help: &str) -> Self {
        Self { message: format!("{feature} is not supported"), help: help.into() }
    }

    pub(super) fn too_large(what: &str, limit: usize) -> Self {
        let help = "split the query; give many alternatives with IN or VALUES, or as data";
        Self { message: format!("it has more than the limit of {limit} {what}"), help: help.into() }
    }
}

impl SparqlQuery {
    /// Relative IRIs start at `base`, unless the query has its own.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self, Refusal> {
        if text.len() > MAX_BYTES {
            return Err(Refusal::too_large("bytes", MAX_BYTES));
        }
        let tokens = Tokens::new(text);
        if tokens.nesting() > MAX_BRACKETS || text.contains(&"!".repeat(MAX_DEPTH)) {
            return Err(Refusal::too_large("levels of brackets", MAX_BRACKETS));
        }
        let parser = || {
            base.and_then(|base| SparqlParser::new().with_base_iri(base).ok()).unwrap_or_default()
        };
        let only = "write a SELECT, an ASK or a CONSTRUCT";
        let query = parser().parse_query(&tokens.with_plain_booleans()).map_err(|error| {
            match parser().parse_update(text).is_ok_and(|update| !update.operations.is_empty()) {
                true => Refusal::unsupported("SPARQL Update", only),
                false => syntax_error(text, &error.to_string()),
            }
        })?;
        let is_ask = matches!(query, Query::Ask { .. });
        let (dataset, pattern, base, template) = match query {
            Query::Select { dataset, pattern, base_iri }
            | Query::Ask { dataset, pattern, base_iri } => (dataset, pattern, base_iri, None),
            Query::Construct { template, .. } if template.len() > MAX_DEPTH => {
                return Err(Refusal::too_large("triples in a template", MAX_DEPTH));
            }
            Query::Construct { template, dataset, pattern, base_iri } => {
                (dataset, pattern, base_iri, Some(template))
            }
            Query::Describe { .. } => return Err(Refusal::unsupported("DESCRIBE", only)),
        };
        if dataset.is_some() {
            return Err(Refusal::unsupported("FROM", "remove it, and give the files as the data"));
        }
        let base = base.map(|base| base.into_inner());
        Ok(Self { pattern, base, template, star_order: tokens.star_order(), is_ask })
    }

    /// Whether it is a `CONSTRUCT`, whose answer has a subject, a predicate and an object in each row.
    pub fn is_construct(&self) -> bool {
        self.template.is_some()
    }
}

/// The parser's message is `error at LINE:COLUMN: expected …`, with every token that could follow.
fn syntax_error(text: &str, message: &str) -> Refusal {
    let explained = || {
        let (place, expected) = message.strip_prefix("error at ")?.split_once(": expected ")?;
        let (line, column) = place.split_once(':')?;
        let written = text.lines().nth(line.parse::<usize>().ok()? - 1).unwrap_or_default();
        // Among the tokens are the parser's own reasons, which are sentences.
        let items = expected.trim_start_matches("one of ").split(", ");
        let is_reason = |item: &&str| item.starts_with(char::is_alphabetic) && item.contains(' ');
        let reasons: Vec<_> = items.filter(is_reason).collect();
        let shown: String = written.trim().chars().filter(|c| !c.is_control()).take(200).collect();
        Some(Refusal {
            message: format!("not valid SPARQL at line {line}, column {column}: `{shown}`"),
            help: match reasons.is_empty() {
                true => "check the syntax just before that place".into(),
                false => format!("check what is just before that place ({})", reasons.join("; ")),
            },
        })
    };
    explained().unwrap_or_else(|| Refusal {
        message: format!("not valid SPARQL: {message}"),
        help: "correct the query".into(),
    })
}
