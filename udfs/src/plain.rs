//! The fast path of [`parse_text`](crate::parse_text): numbers and ISO 8601 times in their plainest forms.
//!
//! Each reader gives the value that the general path would, or else `None`, which leaves the text to
//! that path. So no error is worded here.

use chrono::NaiveDate;

const MAX_DIGITS: usize = 18;
const POWERS_OF_TEN: [u64; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= MAX_DIGITS {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};
const MICROSECONDS: i64 = 1_000_000;

/// A value's bytes, with all that follows them in their column, so that eight can be read at once.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub rest: &'a [u8],
    pub length: usize,
}

impl<'a> Field<'a> {
    fn bytes(self) -> &'a [u8] {
        &self.rest[..self.length]
    }

    fn part(self, start: usize, end: usize) -> Self {
        Self { rest: &self.rest[start..], length: end - start }
    }

    /// Whether it starts with a minus sign, and what follows that.
    #[inline(always)]
    fn signed(self) -> (bool, Self) {
        let is_negative = self.bytes().first() == Some(&b'-');
        (is_negative, self.part(usize::from(is_negative), self.length))
    }

    /// Its value, if it is from 1 to 18 digits.
    #[inline(always)]
    fn digits(self) -> Option<u64> {
        match (self.rest.first_chunk::<8>(), self.length) {
            (Some(word), 1..=8) => {
                let digits =
                    (u64::from_le_bytes(*word) ^ 0x3030_3030_3030_3030) << (8 * (8 - self.length));
                let above_nine = digits.wrapping_add(0x7676_7676_7676_7676) | digits;
                if above_nine & 0x8080_8080_8080_8080 != 0 {
                    return None;
                }
                // Neighbours are joined three times: into pairs, fours and the whole.
                let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
                let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
                Some((fours & 0xffff) * 10_000 + (fours >> 32))
            }
            (_, 1..=MAX_DIGITS) => self.bytes().iter().try_fold(0, |value, &byte| {
                byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'))
            }),
            _ => None,
        }
    }
}

/// `-12`.
#[inline(always)]
pub(crate) fn integer(field: Field<'_>) -> Option<i64> {
    let (is_negative, field) = field.signed();
    field.digits().map(|value| if is_negative { -(value as i64) } else { value as i64 })
}

/// `-12` or `-12.50`, times `10^scale`.
#[inline(always)]
pub(crate) fn decimal(field: Field<'_>, precision: u8, scale: i8) -> Option<i128> {
    let (is_negative, field) = field.signed();
    let scale = usize::try_from(scale).ok().filter(|&scale| scale <= MAX_DIGITS)?;
    let (whole, fraction) = match field.bytes().iter().rposition(|&byte| byte == b'.') {
        Some(point) => {
            let fraction = field.part(point + 1, field.length);
            let zeros = scale.checked_sub(fraction.length)?;
            (field.part(0, point), fraction.digits()? * POWERS_OF_TEN[zeros])
        }
        None => (field, 0),
    };
    if whole.length + scale > usize::from(precision) {
        return None;
    }
    let value =
        i128::from(whole.digits()?) * i128::from(POWERS_OF_TEN[scale]) + i128::from(fraction);
    Some(if is_negative { -value } else { value })
}

#[inline(always)]
fn two_digits(tens: u8, ones: u8) -> Option<u32> {
    let [tens, ones] = [tens, ones].map(|digit| u32::from(digit.wrapping_sub(b'0')));
    (tens < 10 && ones < 10).then_some(10 * tens + ones)
}

/// `2020-01-31`, in days.
#[inline(always)]
pub(crate) fn date(field: Field<'_>) -> Option<i32> {
    let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2] = field.bytes() else { return None };
    let year = 100 * two_digits(y1, y2)? + two_digits(y3, y4)?;
    NaiveDate::from_ymd_opt(year as i32, two_digits(m1, m2)?, two_digits(d1, d2)?)
        .map(|day| day.to_epoch_days())
}

/// `13:05:00` or `13:05:00.25`, in microseconds.
#[inline(always)]
pub(crate) fn time(field: Field<'_>) -> Option<i64> {
    let &[h1, h2, b':', m1, m2, b':', s1, s2, ref fraction @ ..] = field.bytes() else {
        return None;
    };
    let (hour, minute, second) = (two_digits(h1, h2)?, two_digits(m1, m2)?, two_digits(s1, s2)?);
    let fraction = match fraction {
        [] => 0,
        [b'.', digits @ ..] => {
            field.part(9, field.length).digits()?
                * POWERS_OF_TEN[6usize.checked_sub(digits.len())?]
        }
        _ => return None,
    };
    (hour < 24 && minute < 60 && second < 60)
        .then(|| i64::from(3600 * hour + 60 * minute + second) * MICROSECONDS + fraction as i64)
}

/// A date, `T` or a space, and a time. If it is `zoned`, then also `Z`, `+02` or `+02:00`.
#[inline(always)]
pub(crate) fn timestamp(field: Field<'_>, zoned: bool) -> Option<i64> {
    let (end, offset_minutes) = if zoned { offset(field.bytes())? } else { (field.length, 0) };
    if end < 11 || !matches!(field.rest[10], b'T' | b' ') {
        return None;
    }
    let minutes = i64::from(date(field.part(0, 10))?) * 24 * 60 - offset_minutes;
    Some(minutes * 60 * MICROSECONDS + time(field.part(11, end))?)
}

/// Where the offset at the end of some text starts, and its minutes.
#[inline(always)]
fn offset(text: &[u8]) -> Option<(usize, i64)> {
    let (before, sign, hours, minutes) = match *text {
        [ref before @ .., b'Z'] => (before, b'+', 0, 0),
        [ref before @ .., sign @ (b'+' | b'-'), h1, h2] => (before, sign, two_digits(h1, h2)?, 0),
        [ref before @ .., sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] => {
            (before, sign, two_digits(h1, h2)?, two_digits(m1, m2)?)
        }
        _ => return None,
    };
    let total = i64::from(60 * hours + minutes);
    (hours < 24 && minutes < 60)
        .then_some((before.len(), if sign == b'-' { -total } else { total }))
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::StringArray;
    use datafusion::arrow::datatypes::{DataType, TimeUnit};
    use rand::rngs::StdRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use crate::parse_text;

    /// A space before a value keeps it from the fast path, and changes nothing else.
    #[test]
    fn the_fast_path_agrees_with_the_general_one() {
        let timestamp =
            |zone: Option<&str>| DataType::Timestamp(TimeUnit::Microsecond, zone.map(Into::into));
        let numbers = ["0", "-7", "12345678", "-123456789012345678", "99.5", "-0.25", "1234567.89"];
        let zoned = [
            "2024-02-29T23:59:59Z",
            "0001-01-01 00:00:00.5-03:30",
            "1969-12-31 10:00:00.000001+02",
        ];
        let cases: [(DataType, &[&str]); 8] = [
            (DataType::Int64, &numbers),
            (DataType::Decimal128(9, 2), &numbers),
            (DataType::Decimal128(38, 18), &numbers),
            (DataType::Decimal128(2, 2), &numbers),
            (DataType::Date32, &["2024-02-29", "0000-01-31", "1900-12-01"]),
            (DataType::Time64(TimeUnit::Microsecond), &["23:59:59", "00:00:00.123456"]),
            (timestamp(None), &["2024-02-29T23:59:59", "1969-12-31 00:00:00.25"]),
            (timestamp(Some("UTC")), &zoned),
        ];
        let mut rng = StdRng::seed_from_u64(1);
        for (data_type, samples) in cases {
            let read = |text: &str| {
                let column = StringArray::from(vec![Some(text), None, Some(text)]);
                parse_text(&column, &data_type, None).ok()
            };
            for _ in 0..3000 {
                let mut text: Vec<char> = samples.choose(&mut rng).unwrap().chars().collect();
                for _ in 0..rng.random_range(0..3) {
                    let at = rng.random_range(0..=text.len());
                    let end = text.len().min(at + rng.random_range(0..2));
                    let new = "0123456789012369-+.:/TZé".chars().nth(rng.random_range(0..27));
                    text.splice(at..end, new);
                }
                let text = String::from_iter(text);
                assert_eq!(read(&text), read(&format!(" {text}")), "`{text}` as {data_type}");
            }
        }
    }
}
