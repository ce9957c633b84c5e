//! Tells a query from the statements that ask about tables or about a query.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::SqlError;
use super::parse::Sql;

const QUERY_STARTS: [&str; 4] = ["SELECT", "WITH", "FROM", "VALUES"];

/// What some SQL asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// The rows of this query.
    Rows(&'a str),
    /// `SHOW TABLES`
    Tables,
    /// `DESCRIBE` of this table.
    TableColumns(String),
    /// `DESCRIBE` of this query.
    QueryColumns(&'a str),
    /// `EXPLAIN` of this query.
    Plan(&'a str),
}

impl<'a> Request<'a> {
    /// It takes the spellings of DuckDB and MySQL. A query is not checked here.
    pub fn parse(text: &'a str) -> Result<Self, SqlError> {
        let mut sql = Sql::new(text)?;
        sql.tokens.pop_if(|last| last.token == Token::SemiColon);
        let keywords = sql.tokens.iter().take(4).map(|token| match &token.token {
            Token::Word(word) if word.quote_style.is_none() => word.value.to_uppercase(),
            Token::LParen => "SELECT".to_owned(),
            _ => String::new(),
        });
        let keywords: Vec<String> = keywords.collect();
        let keywords: Vec<&str> = keywords.iter().map(String::as_str).collect();
        let rest = || &text[sql.range_of(&sql.tokens[1..])];
        let table = sql.tokens.last().and_then(|last| match &last.token {
            Token::Word(word) => Some(word.value.clone()),
            Token::SingleQuotedString(name) => Some(name.clone()),
            _ => None,
        });
        let is_short = sql.tokens.len() <= 4;
        Ok(match (&keywords[..], table) {
            (["SHOW", "TABLES"] | ["SHOW", "ALL", "TABLES"] | ["DESCRIBE"], _) => Self::Tables,
            (["EXPLAIN", start, ..], _) if QUERY_STARTS.contains(start) => Self::Plan(rest()),
            (["DESCRIBE" | "DESC", start, _, ..], _) if QUERY_STARTS.contains(start) => {
                Self::QueryColumns(rest())
            }
            (
                ["DESCRIBE" | "DESC" | "SHOW", _]
                | ["DESCRIBE" | "DESC", "TABLE", _]
                | ["SHOW", "COLUMNS", "FROM" | "IN", _],
                Some(table),
            ) if is_short => Self::TableColumns(table),
            (["SHOW" | "DESCRIBE" | "DESC" | "EXPLAIN", ..], _) => {
                let help = "write SHOW TABLES, DESCRIBE with a table or a query, or EXPLAIN with a query; \
                    put a name with spaces or punctuation in \"double quotes\"";
                return Err(SqlError::new(None, "this statement is not supported", help));
            }
            _ => Self::Rows(text),
        })
    }
}
