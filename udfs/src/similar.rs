//! The patterns of `SIMILAR TO`, as regular expressions.

use std::sync::Arc;

use datafusion::arrow::array::StringArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::function::{BadValue, Function, plain_text};

/// `similar_pattern(pattern, escape)`: the regular expression that matches the same whole values.
pub const SIMILAR_PATTERN: Function = Function {
    name: "similar_pattern",
    arguments: 2,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| {
        let escape = arguments.setting(1)?.and_then(|text| text.chars().next());
        let patterns = plain_text(&arguments.array(0)?)?;
        let translated =
            patterns.iter().map(|pattern| pattern.map(|text| translate(text, escape)).transpose());
        Ok(Arc::new(translated.collect::<Result<StringArray>>()?))
    },
};

fn translate(pattern: &str, escape: Option<char>) -> Result<String> {
    let mut regex = String::from("(?s)^(?:");
    let mut open_brackets = 0;
    let mut open_groups = 0;
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                // As in PostgreSQL, `\d`, `\s` and `\w` are classes of characters.
                Some(class @ ('d' | 's' | 'w' | 'D' | 'S' | 'W')) => regex.extend(['\\', class]),
                Some(literal) => push_literal(literal, &mut regex),
                None => return Err(BadValue::of(pattern, "ends with its escape character")),
            },
            '[' if open_brackets == 0 || characters.peek() == Some(&':') => {
                open_brackets += 1;
                regex.push('[');
                regex.extend(characters.next_if_eq(&'^'));
                if let Some(first) = characters.next_if_eq(&']') {
                    push_literal(first, &mut regex);
                }
            }
            ']' if open_brackets > 0 => {
                open_brackets -= 1;
                regex.push(']');
            }
            '-' | ':' if open_brackets > 0 => regex.push(character),
            _ if open_brackets > 0 => push_literal(character, &mut regex),
            '%' => regex.push_str("(?:.*)"),
            '_' => regex.push('.'),
            '(' => {
                open_groups += 1;
                regex.push_str("(?:");
            }
            ')' if open_groups == 0 => {
                return Err(BadValue::of(pattern, "closes a bracket that is not open"));
            }
            ')' => {
                open_groups -= 1;
                regex.push(')');
            }
            '|' | '*' | '+' | '?' | '{' | '}' | ',' => regex.push(character),
            _ => push_literal(character, &mut regex),
        }
    }
    Ok(regex + ")$")
}

fn push_literal(character: char, regex: &mut String) {
    match character.is_ascii_punctuation() {
        true => regex.push_str(&format!("\\x{:02x}", character as u32)),
        false => regex.push(character),
    }
}
