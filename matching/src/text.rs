//! A value in; the form in which it is compared out: lower-case words with one space between them.

use deunicode::deunicode_char;

/// The rest of a longer value is not compared.
const MAX_VALUE_BYTES: usize = 2000;
const PLACEHOLDERS: [&str; 10] = [
    "n a",
    "none",
    "null",
    "tbd",
    "unknown",
    "not available",
    "0001 01 01",
    "1899 12 30",
    "1900 01 01",
    "9999 12 31",
];

/// Appends a value's words. A placeholder, such as `N/A` or `000-0000`, has none.
pub(crate) fn push_normalized(value: &str, out: &mut String) {
    let start = out.len();
    if !push_amount(value, out) {
        push_words(&html_escape::decode_html_entities(value), out);
    }
    let words = &out[start..];
    let mut letters = words.bytes().filter(|&byte| byte != b' ');
    let is_filler = words.len() >= 5
        && letters
            .next()
            .is_some_and(|first| b"09x".contains(&first) && letters.all(|next| next == first));
    if is_filler || PLACEHOLDERS.contains(&words) {
        out.truncate(start);
    }
}

/// The position of the best of some writings of one value: the commonest, and else the fullest. It does not
/// depend on their order.
pub fn best_value<'a>(values: impl IntoIterator<Item = &'a str>) -> Option<usize> {
    let mut all = Vec::from_iter(
        values.into_iter().enumerate().map(|(position, value)| (String::new(), value, position)),
    );
    if all.iter().all(|each| each.1 == all[0].1) {
        return all.first().map(|each| each.2);
    }
    all.iter_mut().for_each(|(words, value, _)| push_normalized(value, words));
    all.sort_unstable();
    let best = all
        .chunk_by(|a, b| a.0 == b.0)
        .max_by_key(|own| (!own[0].0.is_empty(), own.len(), own[0].0.len()))?;
    best.chunk_by(|a, b| a.1 == b.1).max_by_key(|own| own.len()).map(|own| own[0].2)
}

fn push_words(value: &str, out: &mut String) {
    let start = out.len();
    let mut is_between_words = false;
    let mut push = |character: char, out: &mut String| {
        if character.is_alphanumeric() {
            if std::mem::take(&mut is_between_words) && out.len() > start {
                out.push(' ');
            }
            match character.is_ascii() {
                true => out.push(character.to_ascii_lowercase()),
                false => out.extend(character.to_lowercase()),
            }
        } else if !matches!(character, '\'' | '’') {
            is_between_words = true;
        }
    };
    for character in value.chars() {
        if out.len() - start >= MAX_VALUE_BYTES {
            break;
        }
        match transliterated(character) {
            Some(letters) => letters.chars().for_each(|letter| push(letter, out)),
            None => push(character, out),
        }
    }
}

/// Only alphabets are spelled in ASCII. In a script such as Chinese, many characters would become the same.
fn transliterated(character: char) -> Option<&'static str> {
    match character {
        '\u{300}'..='\u{36f}' | '\u{200b}'..='\u{200d}' | '\u{ad}' => Some(""),
        '\u{c0}'..='\u{52f}'
        | '\u{1e00}'..='\u{1fff}'
        | '\u{fb00}'..='\u{fb06}'
        | '\u{ff01}'..='\u{ff5e}' => deunicode_char(character),
        _ => None,
    }
}

/// Appends a number that has a decimal point or a currency as one word, such as `-1299.5` for `-$1,299.50`.
fn push_amount(value: &str, out: &mut String) -> bool {
    let is_currency = |character| matches!(character, '$' | '€' | '£' | '¥');
    let is_part = |character: char| character.is_ascii_digit() || matches!(character, '.' | '-');
    let is_decoration = |character: char| is_currency(character) || matches!(character, ',' | ' ');
    if value.len() > 32
        || !value.chars().all(|character| is_part(character) || is_decoration(character))
        || !value.contains(|character| character == '.' || is_currency(character))
    {
        return false;
    }
    let number = String::from_iter(value.chars().filter(|&character| is_part(character)));
    if number.parse::<f64>().is_err() {
        return false;
    }
    match number.contains('.') {
        true => out.push_str(number.trim_end_matches('0')),
        false => out.extend([&number, "."]),
    }
    // A whole number stays equal to the same one without a point.
    if out.ends_with('.') {
        out.pop();
    }
    true
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_best_value_is_the_commonest_and_then_the_fullest() {
        for (values, expected) in [
            (&["J.", "June", "JUNE", "June", "Junee"][..], "June"),
            (&["F.", "Femi"], "Femi"),
            (&["N/A", "N/A", "Bo"], "Bo"),
        ] {
            let backwards = Vec::from_iter(values.iter().rev().copied());
            for values in [values, &backwards] {
                assert_eq!(values[super::best_value(values.iter().copied()).unwrap()], expected);
            }
        }
    }

    #[test]
    fn values_lose_case_accents_and_punctuation() {
        for (value, expected) in [
            ("  Ada   O'Quill-Marsh. ", "ada oquill marsh"),
            ("Fern&#225;ndez &amp; Stra\u{df}e", "fernandez strasse"),
            ("Zoe\u{308}\tＡＢ１２", "zoe ab12"),
            ("Мария", "mariia"),
            ("王 小明", "王 小明"),
            ("-$1,299.50", "-1299.5"),
            ("20.00", "20"),
            ("$100", "100"),
            ("1.2.3", "1 2 3"),
            ("N/A", ""),
            ("000-000-0000", ""),
            ("0", "0"),
        ] {
            let mut out = String::from("kept");
            super::push_normalized(value, &mut out);
            assert_eq!(out, format!("kept{expected}"), "{value}");
        }
    }
}
