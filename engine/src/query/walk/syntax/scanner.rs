//! Reads a query's symbols, keywords, names and quoted text, and shows places in it.

use unicode_width::UnicodeWidthStr;

use super::unsupported;
use crate::common::failure::{Failure, Result};
use crate::common::output::printable;

const EXAMPLE: &str =
    "write a query such as MATCH (p:Person {name: 'Ada'})-[:KNOWS*1..2]->(f) RETURN f.name";

/// A name or a value, without its quotes.
#[derive(Clone)]
pub struct Word {
    pub text: String,
    /// Its first byte in the query.
    pub at: usize,
}

/// An error that shows the line of a byte of the query, and points at the byte.
pub fn error_at(query: &str, at: usize, problem: &str, help: &str) -> Failure {
    let start = query[..at].rfind('\n').map_or(0, |end| end + 1);
    let line = query[start..].lines().next().unwrap_or("");
    let margin = " ".repeat(printable(&query[start..at]).width());
    let number = match query.trim_end().contains('\n') {
        true => format!(", on line {}", query[..at].matches('\n').count() + 1),
        false => String::new(),
    };
    Failure::usage(format!("{problem}{number}\n  {}\n  {margin}^", printable(line))).help(help)
}

#[derive(Clone)]
pub struct Scanner<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Scanner<'a> {
    /// What is left, after any white space and comments. Nothing is taken.
    pub fn rest(&self) -> &'a str {
        let mut rest = self.text[self.at..].trim_start();
        loop {
            let after_comment = match (rest.strip_prefix("//"), rest.strip_prefix("/*")) {
                (Some(comment), _) => Some(comment.split_once('\n').map_or("", |parts| parts.1)),
                (_, Some(comment)) => comment.split_once("*/").map(|parts| parts.1),
                _ => None,
            };
            let Some(after_comment) = after_comment else { return rest };
            rest = after_comment.trim_start();
        }
    }

    /// Where the next symbol or word starts.
    pub fn next_at(&self) -> usize {
        self.text.len() - self.rest().len()
    }

    pub fn sees(&self, symbol: &str) -> bool {
        self.rest().starts_with(symbol)
    }

    pub fn take(&mut self, symbol: &str) -> bool {
        let is_there = self.sees(symbol);
        if is_there {
            self.at = self.next_at() + symbol.len();
        }
        is_there
    }

    pub fn require(&mut self, symbol: &str) -> Result<()> {
        if self.take(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let taken = self.rest().split(|c| !belongs(c)).next().unwrap_or("");
        if !taken.is_empty() {
            self.take(taken);
        }
        taken
    }

    /// Takes all the words of a phrase such as `ORDER BY`, in any case, or none of them.
    pub fn keyword(&mut self, phrase: &str) -> bool {
        let start = self.at;
        let is_there =
            phrase.split(' ').all(|word| self.take_while(is_in_name).eq_ignore_ascii_case(word));
        if !is_there {
            self.at = start;
        }
        is_there
    }

    pub fn require_keyword(&mut self, phrase: &str) -> Result<()> {
        if self.keyword(phrase) { Ok(()) } else { Err(self.expected(phrase)) }
    }

    pub fn error_at(&self, at: usize, problem: &str, help: &str) -> Failure {
        error_at(self.text, at, problem, help)
    }

    /// If what stands here is a part of Cypher that `walk` lacks, the error says that instead.
    pub fn expected(&self, what: &str) -> Failure {
        unsupported::at(self).unwrap_or_else(|| {
            self.error_at(self.next_at(), &format!("the query needs {what} here"), EXAMPLE)
        })
    }

    pub fn required_name(&mut self, what: &str) -> Result<Word> {
        self.name()?.ok_or_else(|| self.expected(what))
    }

    pub fn name(&mut self) -> Result<Option<Word>> {
        let at = self.next_at();
        let text = match self.sees("`") {
            true => self.quoted('`')?,
            false => self.take_while(is_in_name).to_owned(),
        };
        Ok((!text.is_empty()).then_some(Word { text, at }))
    }

    /// Text in single or double quotes, if that is next.
    pub fn string(&mut self) -> Result<Option<String>> {
        let quote = self.rest().chars().next().filter(|c| ['\'', '"'].contains(c));
        quote.map(|quote| self.quoted(quote)).transpose()
    }

    /// A finite number with its sign, if that is next.
    pub fn number(&mut self) -> Option<&'a str> {
        let rest = self.rest();
        let bytes = rest.as_bytes();
        let digits_from = |from: usize| {
            from + bytes.iter().skip(from).take_while(|byte| byte.is_ascii_digit()).count()
        };
        let after_sign = |at: usize| at + usize::from(matches!(bytes.get(at), Some(b'+' | b'-')));
        let mut end = digits_from(after_sign(0));
        if bytes.get(end) == Some(&b'.') && bytes.get(end + 1) != Some(&b'.') {
            end = digits_from(end + 1);
        }
        if matches!(bytes.get(end), Some(b'e' | b'E')) {
            let exponent = after_sign(end + 1);
            if digits_from(exponent) > exponent {
                end = digits_from(exponent);
            }
        }
        let number = &rest[..end];
        (number.parse::<f64>().is_ok_and(f64::is_finite) && self.take(number)).then_some(number)
    }

    /// A doubled quote stands for itself. In text, but not in a name, a backslash escapes too.
    fn quoted(&mut self, quote: char) -> Result<String> {
        let start = self.next_at();
        let mut text = String::new();
        let mut rest = self.text[start + 1..].chars();
        loop {
            text.push(match rest.next() {
                Some(c) if c == quote && !rest.as_str().starts_with(quote) => break,
                Some(c) if c == quote => rest.next().unwrap_or(quote),
                Some('\\') if quote != '`' => escaped(&mut rest).ok_or_else(|| {
                    let problem = "this text has an unknown escape";
                    self.error_at(start, problem, r"write a backslash as \\")
                })?,
                Some(c) => c,
                None => return Err(self.error_at(start, "this quote is never closed", "close it")),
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
