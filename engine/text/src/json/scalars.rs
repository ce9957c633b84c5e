//! Finds the end of a JSON string or number, and checks it on the way.

/// The position of the first quote, backslash or control character from `at` on.
#[inline(always)]
fn special(bytes: &[u8], mut at: usize) -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    while let Some(block) = bytes.get(at..at + 16) {
        use std::arch::x86_64::*;
        // SAFETY: every x86-64 processor has SSE2, and the block is 16 bytes long.
        let found = unsafe {
            let block = _mm_loadu_si128(block.as_ptr().cast());
            let quotes = _mm_cmpeq_epi8(block, _mm_set1_epi8(b'"' as i8));
            let backslashes = _mm_cmpeq_epi8(block, _mm_set1_epi8(b'\\' as i8));
            let controls = _mm_cmpeq_epi8(_mm_min_epu8(block, _mm_set1_epi8(0x1f)), block);
            _mm_movemask_epi8(_mm_or_si128(_mm_or_si128(quotes, backslashes), controls))
        };
        if found != 0 {
            return Some(at + found.trailing_zeros() as usize);
        }
        at += 16;
    }
    while !matches!(bytes.get(at)?, b'"' | b'\\' | ..0x20) {
        at += 1;
    }
    Some(at)
}

/// The end of the string whose opening quote is at `start`, and whether it has escapes.
#[inline(always)]
pub(super) fn string(bytes: &[u8], start: usize) -> Option<(usize, bool)> {
    let mut at = start + 1;
    let mut has_escapes = false;
    loop {
        at = special(bytes, at)?;
        if bytes[at] == b'"' {
            return Some((at + 1, has_escapes));
        }
        has_escapes = true;
        at += match bytes[at..] {
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            _ => unicode_escape(&bytes[at..])?,
        };
    }
}

/// The length of a `\u` escape, or of two that are a surrogate pair.
fn unicode_escape(bytes: &[u8]) -> Option<usize> {
    let unit = |at: usize| {
        let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)?))
    };
    match unit(0)? {
        0xd800..0xdc00 => (0xdc00..0xe000).contains(&unit(6)?).then_some(12),
        0xdc00..0xe000 => None,
        _ => Some(6),
    }
}

/// The end of the number at `start`, and whether it has only digits and a sign.
#[inline(always)]
pub(super) fn number(bytes: &[u8], start: usize) -> Option<(usize, bool)> {
    let first = start + usize::from(bytes[start] == b'-');
    let whole_end = if bytes.get(first) == Some(&b'0') { first + 1 } else { digits(bytes, first)? };
    let mut end = whole_end;
    if bytes.get(end) == Some(&b'.') {
        end = digits(bytes, end + 1)?;
    }
    if let Some(b'e' | b'E') = bytes.get(end) {
        let has_sign = matches!(bytes.get(end + 1), Some(b'+' | b'-'));
        end = digits(bytes, end + 1 + usize::from(has_sign))?;
    }
    Some((end, end == whole_end))
}

/// The end of the digits at `start`, if there are any. Their number is hard to predict, so eight are
/// tested at once.
#[inline(always)]
fn digits(bytes: &[u8], start: usize) -> Option<usize> {
    let mut end = start;
    while let Some(word) = bytes.get(end..).and_then(<[u8]>::first_chunk::<8>) {
        let values = u64::from_le_bytes(*word) ^ 0x3030_3030_3030_3030;
        let others = (values.wrapping_add(0x7676_7676_7676_7676) | values) & 0x8080_8080_8080_8080;
        if others != 0 {
            end += others.trailing_zeros() as usize / 8;
            return (end > start).then_some(end);
        }
        end += 8;
    }
    while bytes.get(end).is_some_and(u8::is_ascii_digit) {
        end += 1;
    }
    (end > start).then_some(end)
}
