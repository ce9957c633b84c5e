//! Finds the functions whose results can differ between two builds of the same data.

use datafusion::execution::SessionState;
use datafusion::logical_expr::Volatility;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

/// The first such function that some SQL calls, such as `now` or `random`.
///
/// It reads the text, because planning replaces `now()` by its value.
pub fn varying_function(sql: &str, state: &SessionState) -> Option<String> {
    let mut tokens = Tokenizer::new(&GenericDialect, sql).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    tokens.iter().enumerate().find_map(|(at, token)| {
        let Token::Word(word) = token else { return None };
        let name = word.value.to_lowercase();
        let is_call = tokens.get(at + 1) == Some(&Token::LParen) || name.starts_with("current_");
        let function = state.scalar_functions().get(&name).filter(|_| is_call)?;
        (function.signature().volatility != Volatility::Immutable).then_some(name)
    })
}
