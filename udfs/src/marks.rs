//! Numbers as people write them: with a decimal point or comma, and with their digits in groups.

use std::borrow::Cow;

/// The character before a number's fraction. The other one may group its digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.5`.
    Point,
    /// `1.234,5`.
    Comma,
}

impl DecimalMark {
    /// The `format` of a column that has it.
    pub fn format(self) -> &'static str {
        if self == Self::Point { "1,234.5" } else { "1.234,5" }
    }

    /// That of a format such as `1.234,5` or `#,##0.00`, if the format leaves no doubt.
    pub fn of(format: &str) -> Option<Self> {
        let (before, after) = format.rsplit_once(['.', ','])?;
        let (last, other) = match format.as_bytes()[before.len()] {
            b'.' => (Self::Point, Self::Comma),
            _ => (Self::Comma, Self::Point),
        };
        let is_sample =
            format.chars().all(|c| c.is_ascii_digit() || "#.,".contains(c) || is_space(c));
        match () {
            () if !is_sample => None,
            () if before.contains(other.characters().0) || after.len() != 3 => Some(last),
            () => (after == "##0" || after == "###" || before.contains(last.characters().0))
                .then_some(other),
        }
    }

    /// Its own character, and the other.
    fn characters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }
}

/// A character that only ever groups digits.
fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\'' | '’' | '\u{a0}' | '\u{202f}' | '\u{2009}')
}

/// The number with a decimal point and no groups. `None` if its separators do not fit the mark.
pub fn plain_number(text: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    let (own, other) = mark.characters();
    let groups = |character: char| character == other || is_space(character);
    if !text.contains(|character| character == ',' || groups(character)) {
        return Some(text.into());
    }
    let (whole, fraction) =
        text.split_once(own).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let unsigned = whole.strip_prefix(['-', '+']).unwrap_or(whole);
    if let Some(character) = unsigned.chars().find(|&character| groups(character)) {
        let parts: Vec<&str> = unsigned.split(character).collect();
        let middle = &parts[1..parts.len() - 1];
        // In South Asia all groups but the last have two digits.
        let fits = parts.iter().all(|part| part.bytes().all(|digit| digit.is_ascii_digit()))
            && !parts[0].starts_with('0')
            && parts[parts.len() - 1].len() == 3
            && [3, 2].iter().any(|&size| {
                (size == 3 || character == ',')
                    && (1..=size).contains(&parts[0].len())
                    && middle.iter().all(|part| part.len() == size)
            });
        fits.then_some(())?;
    }
    match fraction {
        Some(fraction) if fraction.contains(|character| character == own || groups(character)) => {
            None
        }
        Some(fraction) => Some(format!("{}.{fraction}", whole.replace(groups, "")).into()),
        None => Some(whole.replace(groups, "").into()),
    }
}

/// Whether the text is like `1.234` or `1,234`, in which the character could group digits or start a fraction.
pub fn reads_two_ways(text: &str, character: u8) -> bool {
    let bytes = text.as_bytes();
    bytes.len() >= 5 && bytes[bytes.len() - 4] == character && {
        let whole = &bytes[usize::from(b"+-".contains(&bytes[0]))..bytes.len() - 4];
        (1..=3).contains(&whole.len())
            && whole[0] != b'0'
            && whole.iter().chain(&bytes[bytes.len() - 3..]).all(u8::is_ascii_digit)
    }
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{self, Comma, Point};

    #[test]
    fn a_format_names_its_mark_unless_it_reads_two_ways() {
        for (formats, mark) in [
            (&["1,234.5", "#,##0.00", "#,##0", "0.0", ".", "1,234,567"][..], Some(Point)),
            (&["1.234,5", "1 234,56", "#.##0,00", "#.##0", ","], Some(Comma)),
            (&["1,234", "0.000", "%d.%m", "1234"], None),
        ] {
            formats.iter().for_each(|format| assert_eq!(DecimalMark::of(format), mark, "{format}"));
        }
    }
}
