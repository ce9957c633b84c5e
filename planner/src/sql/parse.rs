//! SQL text in; tokens and syntax trees out, within limits that keep later recursion safe.

use std::ops::{ControlFlow, Range};

use datafusion::sql::sqlparser::ast::{
    CastKind, DataType, ExactNumberInfo, Expr, Value, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::SqlError;

const MAX_TOKENS: usize = 50_000;
const MAX_DEPTH: usize = 256;
const MAX_BRACKETS: usize = 50;
const MAX_SET_OPERATIONS: usize = 500;
const QUOTING_HELP: &str = "write SQL; put a name with spaces or punctuation in \"double quotes\", and text in 'single quotes'";

/// A piece of SQL and its tokens, without white space.
pub(super) struct Sql<'a> {
    pub text: &'a str,
    pub tokens: Vec<TokenWithSpan>,
    line_starts: Vec<usize>,
}

impl<'a> Sql<'a> {
    pub fn new(text: &'a str) -> Result<Self, SqlError> {
        let line_starts =
            [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let mut sql = Sql { text, tokens: Vec::new(), line_starts };
        sql.tokens =
            Tokenizer::new(&GenericDialect, text).tokenize_with_location().map_err(|error| {
                let at = sql.offset(error.location);
                SqlError::new(
                    Some(at..text.len()),
                    format!("invalid SQL: {}", error.message),
                    QUOTING_HELP,
                )
            })?;
        sql.tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let set_operation = |token: &&TokenWithSpan| match &token.token {
            Token::Word(word) => {
                [Keyword::UNION, Keyword::EXCEPT, Keyword::INTERSECT].contains(&word.keyword)
            }
            _ => false,
        };
        if sql.tokens.len() > MAX_TOKENS
            || sql.tokens.iter().filter(set_operation).count() > MAX_SET_OPERATIONS
        {
            let message = format!(
                "the SQL is longer than the limit of {MAX_TOKENS} tokens or {MAX_SET_OPERATIONS} unions"
            );
            return Err(SqlError::new(
                None,
                message,
                "put long lists of values in a table, and join it",
            ));
        }
        Ok(sql)
    }

    /// The bytes that a token or name covers.
    pub fn range(&self, span: Span) -> Option<Range<usize>> {
        (span.start.line > 0).then(|| self.offset(span.start)..self.offset(span.end))
    }

    pub fn range_of(&self, tokens: &[TokenWithSpan]) -> Range<usize> {
        match (tokens.first(), tokens.last()) {
            (Some(first), Some(last)) => self.offset(first.span.start)..self.offset(last.span.end),
            _ => self.text.len()..self.text.len(),
        }
    }

    fn offset(&self, location: Location) -> usize {
        let Some(&start) = self.line_starts.get((location.line as usize).wrapping_sub(1)) else {
            return self.text.len();
        };
        let column = (location.column as usize).saturating_sub(1);
        self.text[start..].char_indices().nth(column).map_or(self.text.len(), |(at, _)| start + at)
    }

    /// The items of a select list, each with a place. A trailing comma is allowed.
    pub fn items(&self) -> Vec<&[TokenWithSpan]> {
        let mut depth = 0;
        let mut items: Vec<_> = self
            .tokens
            .split(|token| {
                depth += depth_change(token);
                depth == 0 && token.token == Token::Comma
            })
            .collect();
        items.pop_if(|last| last.is_empty());
        items
    }

    /// Parses all of `tokens` as one thing.
    pub fn parse<T: VisitMut>(
        &self,
        tokens: Vec<TokenWithSpan>,
        thing: impl FnOnce(&mut Parser<'_>) -> Result<T, ParserError>,
    ) -> Result<T, SqlError> {
        let whole = self.range_of(&tokens);
        // The parser tries each level twice once it meets its own limit, so ours must come first.
        if most_open_brackets(&tokens) > MAX_BRACKETS {
            return Err(too_deep(whole));
        }
        let parser = Parser::new(&GenericDialect).with_recursion_limit(MAX_DEPTH);
        let mut parser = parser.with_tokens_with_locations(tokens);
        let parsed = thing(&mut parser).and_then(|parsed| match parser.peek_token() {
            next if next.token == Token::EOF => Ok(parsed),
            next => parser.expected("a comma, an operator or the end", next),
        });
        let mut parsed = parsed.map_err(|error| self.syntax_error(&error, whole.clone()))?;
        if parsed.visit(&mut Prepare { depth: 0 }).is_break() {
            return Err(too_deep(whole));
        }
        Ok(parsed)
    }

    fn syntax_error(&self, error: &ParserError, whole: Range<usize>) -> SqlError {
        let (ParserError::ParserError(text) | ParserError::TokenizerError(text)) = error else {
            return too_deep(whole);
        };
        // The parser gives the place only in its message.
        let located = text.rsplit_once(" at Line: ").and_then(|(cause, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some((cause, self.offset(Location::new(line.parse().ok()?, column.parse().ok()?))))
        });
        let (cause, start) = located.unwrap_or((text, whole.start));
        let cause = cause
            .replacen("Expected:", "expected", 1)
            .replace("found: EOF", "found the end")
            .replace("found:", "found");
        SqlError::new(
            Some(start..whole.end.max(start)),
            format!("invalid SQL: {cause}"),
            QUOTING_HELP,
        )
    }
}

/// 1 for an opening bracket, -1 for a closing one.
fn depth_change(token: &TokenWithSpan) -> isize {
    match token.token {
        Token::LParen | Token::LBracket | Token::LBrace => 1,
        Token::RParen | Token::RBracket | Token::RBrace => -1,
        _ => 0,
    }
}

fn most_open_brackets(tokens: &[TokenWithSpan]) -> usize {
    let open = tokens.iter().scan(0usize, |open, token| {
        *open = open.saturating_add_signed(depth_change(token));
        Some(*open)
    });
    open.max().unwrap_or(0)
}

fn too_deep(place: Range<usize>) -> SqlError {
    let message = format!(
        "the SQL nests deeper than the limit of {MAX_BRACKETS} brackets or {MAX_DEPTH} operators"
    );
    SqlError::new(Some(place), message, "simplify it; write a long chain of OR as IN (…)")
}

/// Limits depth, and makes a decimal of each number that has more digits than a float keeps.
struct Prepare {
    depth: usize,
}

impl VisitorMut for Prepare {
    type Break = ();

    fn pre_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.depth -= 1;
        if let Expr::Value(value) = expr
            && let Value::Number(text, _) = &value.value
            && text.parse::<u64>().is_err()
            && !text.contains(['e', 'E', '_'])
        {
            let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
            let whole = whole.trim_start_matches('0');
            let fraction = fraction.trim_end_matches('0');
            let as_float = text.parse::<f64>().unwrap_or(0.0).to_string();
            let exact = format!("{}.{fraction}", if whole.is_empty() { "0" } else { whole });
            if as_float != exact.trim_end_matches('.') {
                let digits = ExactNumberInfo::PrecisionAndScale(
                    (whole.len() + fraction.len()) as u64,
                    fraction.len() as i64,
                );
                *expr = Expr::Cast {
                    kind: CastKind::Cast,
                    expr: Box::new(Expr::value(Value::SingleQuotedString(
                        exact.trim_end_matches('.').to_owned(),
                    ))),
                    data_type: DataType::Decimal(digits),
                    array: false,
                    format: None,
                };
            }
        }
        ControlFlow::Continue(())
    }
}
