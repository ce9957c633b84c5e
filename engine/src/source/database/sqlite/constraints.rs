//! The names of a table's foreign keys, which SQLite keeps only in the text that created it.

use datafusion::sql::sqlparser::dialect::SQLiteDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

/// One for each foreign key, in the order in which they are written.
pub(super) fn names(create_table: &str) -> Vec<Option<String>> {
    let mut tokens = Tokenizer::new(&SQLiteDialect {}, create_table).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let is = |token: &Token, keyword: &str| matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(keyword));
    let name = |at: usize| {
        // In a table's constraint, `FOREIGN KEY (columns)` stands between the name and `REFERENCES`.
        let open = tokens[..at].iter().rposition(|token| *token == Token::LParen).unwrap_or(0);
        let is_own =
            tokens[at - 1] == Token::RParen && open >= 2 && is(&tokens[open - 2], "foreign");
        match &tokens[..if is_own { open - 2 } else { at }] {
            [.., first, Token::Word(name)] if is(first, "constraint") => Some(name.value.clone()),
            [.., first, Token::SingleQuotedString(name)] if is(first, "constraint") => {
                Some(name.clone())
            }
            _ => None,
        }
    };
    (1..tokens.len()).filter(|&at| is(&tokens[at], "references")).map(name).collect()
}
