//! A query's text in; its algebra, or the reason why it is refused, out.

use spargebra::algebra::GraphPattern;
use spargebra::{Query, SparqlParser};

const MAX_BYTES: usize = 256 << 10;
const MAX_BRACKETS: usize = 50;
/// Of patterns within patterns, and of operators within operators.
pub(super) const MAX_DEPTH: usize = 500;

/// A `SELECT` or an `ASK`.
#[derive(Debug)]
pub struct SparqlQuery {
    pub(super) pattern: GraphPattern,
    pub(super) base: Option<String>,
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
        } else if nesting(text) > MAX_BRACKETS || text.contains(&"!".repeat(MAX_DEPTH)) {
            return Err(Refusal::too_large("levels of brackets", MAX_BRACKETS));
        }
        let parser = || {
            base.and_then(|base| SparqlParser::new().with_base_iri(base).ok()).unwrap_or_default()
        };
        let only = "write a SELECT or an ASK";
        let query = parser().parse_query(text).map_err(|error| {
            match parser().parse_update(text).is_ok_and(|update| !update.operations.is_empty()) {
                true => Refusal::unsupported("SPARQL Update", only),
                false => syntax_error(text, &error.to_string()),
            }
        })?;
        let (dataset, pattern, base, is_ask) = match query {
            Query::Select { dataset, pattern, base_iri } => (dataset, pattern, base_iri, false),
            Query::Ask { dataset, pattern, base_iri } => (dataset, pattern, base_iri, true),
            Query::Construct { .. } => return Err(Refusal::unsupported("CONSTRUCT", only)),
            Query::Describe { .. } => return Err(Refusal::unsupported("DESCRIBE", only)),
        };
        match dataset {
            Some(_) => {
                Err(Refusal::unsupported("FROM", "remove it, and give the files as the data"))
            }
            None => Ok(Self { pattern, base: base.map(|base| base.into_inner()), is_ask }),
        }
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

/// How deep brackets go, outside comments, IRIs and strings. The parser recurses at each.
fn nesting(text: &str) -> usize {
    let mut rest = text.as_bytes();
    let mut depth = 0usize;
    let mut deepest = 0;
    while let [first, after @ ..] = rest {
        let until = |is_end: fn(&u8) -> bool| after.iter().position(is_end).unwrap_or(after.len());
        let skipped = match first {
            b'#' => until(|byte| b"\r\n".contains(byte)),
            b'\\' => 1,
            b'<' => Some(until(|byte| *byte <= b' ' || b"<>\"{}|^`".contains(byte)))
                .filter(|&end| after.get(end) == Some(&b'>'))
                .unwrap_or(0),
            b'"' | b'\'' => {
                let quote = &[*first; 3][..if rest.starts_with(&[*first; 3]) { 3 } else { 1 }];
                let mut at = quote.len();
                while at < rest.len() && !rest[at..].starts_with(quote) {
                    at += if rest[at] == b'\\' { 2 } else { 1 };
                }
                at + quote.len() - 1
            }
            _ => {
                depth = (depth + usize::from(b"([{".contains(first)))
                    .saturating_sub(b")]}".contains(first).into());
                0
            }
        };
        rest = after.get(skipped..).unwrap_or_default();
        deepest = deepest.max(depth);
    }
    deepest
}
