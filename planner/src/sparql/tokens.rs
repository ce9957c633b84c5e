//! A rough scan of a query's text, for what the parser does not do: limit nesting, read `TRUE` in any
//! case, and tell the order in which variables first appear.

use std::ops::Range;

/// What stands outside comments, IRIs and strings.
#[derive(Clone, PartialEq)]
enum Token {
    Open,
    Close,
    Star,
    /// Without its `?` or `$`.
    Variable(Range<usize>),
    /// A keyword, a number, a prefixed name or a language tag.
    Word(Range<usize>),
}

pub(super) struct Tokens<'a> {
    text: &'a str,
    tokens: Vec<Token>,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Vec::new();
        let mut at = 0;
        while let Some(rest @ [first, after @ ..]) = text.as_bytes().get(at..) {
            let until =
                |is_end: fn(&u8) -> bool| after.iter().position(is_end).unwrap_or(after.len());
            let length = match first {
                b'#' => 1 + until(|byte| b"\r\n".contains(byte)),
                b'<' => {
                    let end = until(|byte| *byte <= b' ' || b"<>\"{}|^`".contains(byte));
                    if after.get(end) == Some(&b'>') { end + 2 } else { 1 }
                }
                b'"' | b'\'' => string_length(rest),
                b'?' | b'$' => 1 + until(|byte| !is_in_name(byte)),
                _ => word_length(rest).max(1),
            };
            let end = text.len().min(at + length);
            tokens.extend(match first {
                b'(' | b'[' | b'{' => Some(Token::Open),
                b')' | b']' | b'}' => Some(Token::Close),
                b'*' => Some(Token::Star),
                b'?' | b'$' => Some(Token::Variable(at + 1..end)),
                _ => is_in_word(first).then_some(Token::Word(at..end)),
            });
            at = end;
        }
        Self { text, tokens }
    }

    /// How deep brackets go. The parser recurses at each.
    pub fn nesting(&self) -> usize {
        let depths = self.tokens.iter().scan(0usize, |depth, token| {
            *depth += usize::from(*token == Token::Open);
            *depth = depth.saturating_sub(usize::from(*token == Token::Close));
            Some(*depth)
        });
        depths.max().unwrap_or(0)
    }

    /// The text with `true` and `false` in lower case, and everything in its place.
    pub fn with_plain_booleans(&self) -> String {
        let mut text = self.text.to_owned();
        for token in &self.tokens {
            if let Token::Word(range) = token
                && let Some(word) = text.get_mut(range.clone())
                && ["true", "false"]
                    .iter()
                    .any(|truth| word.trim_matches('.').eq_ignore_ascii_case(truth))
            {
                word.make_ascii_lowercase();
            }
        }
        text
    }

    /// If the query is a `SELECT *`: its variables as they appear.
    pub fn star_order(&self) -> Option<Vec<String>> {
        let mut head = self.tokens.iter().take_while(|token| **token != Token::Open);
        let name = |token: &Token| match token {
            Token::Variable(range) => self.text.get(range.clone()).map(str::to_owned),
            _ => None,
        };
        head.any(|token| *token == Token::Star)
            .then(|| self.tokens.iter().filter_map(name).collect())
    }
}

fn is_in_name(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii()
}

fn is_in_word(byte: &u8) -> bool {
    is_in_name(byte) || b":@.-%\\".contains(byte)
}

fn word_length(rest: &[u8]) -> usize {
    let mut at = 0;
    while rest.get(at).is_some_and(is_in_word) {
        at += if rest[at] == b'\\' { 2 } else { 1 };
    }
    at
}

fn string_length(rest: &[u8]) -> usize {
    let long = [rest[0]; 3];
    let quote = &long[..if rest.starts_with(&long) { 3 } else { 1 }];
    let mut at = quote.len();
    while at < rest.len() && !rest[at..].starts_with(quote) {
        at += if rest[at] == b'\\' { 2 } else { 1 };
    }
    at + quote.len()
}
