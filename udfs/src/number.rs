//! Numbers written as text, read without rounding.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, BinaryBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::function::{BadValue, Function};
use super::text::canonical_text;

/// `as_number(value)`: bytes that compare as the number does, for text and for any numeric type.
/// Text that is no number is an error. A float's NaN is greater than every number, as in SQL.
pub const AS_NUMBER: Function = Function {
    name: "as_number",
    arguments: 1,
    returns: |_| Ok(DataType::Binary),
    kernel: |arguments| {
        let array = arguments.array(0)?;
        let mut out = BinaryBuilder::with_capacity(array.len(), array.len() * 16);
        let mut bytes = Vec::new();
        for text in &canonical_text(&array)? {
            let Some(text) = text else {
                out.append_null();
                continue;
            };
            bytes.clear();
            if text == "NaN" && array.data_type().is_floating() {
                bytes.push(5);
            } else if !ordered_number(text, &mut bytes) {
                let problem = "is compared with a number but is not one; \
                    quote the number to compare text, or list the value in the source's `nulls`";
                return Err(BadValue::of(text, problem));
            }
            out.append_value(&bytes);
        }
        Ok(Arc::new(out.finish()))
    },
};

/// `try_as_number(value)`: as [`AS_NUMBER`], but null for what is no number.
pub const TRY_AS_NUMBER: Function = Function {
    name: "try_as_number",
    arguments: 1,
    returns: |_| Ok(DataType::Binary),
    kernel: |arguments| Ok(Arc::new(ordered_numbers(&arguments.array(0)?)?)),
};

/// The values of [`TRY_AS_NUMBER`].
pub fn ordered_numbers(values: &ArrayRef) -> Result<BinaryArray> {
    let bytes = |text: &str| {
        let mut bytes = Vec::new();
        ordered_number(text, &mut bytes).then_some(bytes)
    };
    Ok(canonical_text(values)?.iter().map(|text| bytes(text?)).collect())
}

/// Writes the bytes of [`AS_NUMBER`] for some text, into an empty buffer. Returns whether it is a number.
pub fn ordered_number(text: &str, bytes: &mut Vec<u8>) -> bool {
    match (Number::read(text.trim()), text.trim()) {
        (Some(number), _) => number.write_ordered(bytes),
        (None, "-Infinity") => bytes.push(0),
        (None, "Infinity") => bytes.push(4),
        _ => return false,
    }
    true
}

/// Whether the float that is nearest to a number is spelled as that same number.
pub fn is_exactly_a_float(text: &str) -> bool {
    let same = |float: f64| {
        let own = Number::read(text)?;
        let nearest = format!("{float:e}");
        let nearest = Number::read(&nearest)?;
        Some(own.digits().eq(nearest.digits()))
    };
    text.len() <= f64::DIGITS as usize && !text.contains(['e', 'E'])
        || text.parse().ok().and_then(same) == Some(true)
}

/// A decimal number: `0.digits × 10^magnitude`, with no zero at either end of the digits.
pub(crate) struct Number<'a> {
    negative: bool,
    /// The digits before and after the written point.
    digits: [&'a str; 2],
    magnitude: i64,
}

impl<'a> Number<'a> {
    /// Reads forms such as `-12`, `.5`, `7.` and `1.5E+3`.
    pub fn read(text: &'a str) -> Option<Self> {
        let negative = text.starts_with('-');
        let text = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        if whole.len() + fraction.len() == 0
            || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        let whole = whole.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        let (digits, magnitude) = match (whole, fraction.trim_start_matches('0')) {
            ("", significant) => {
                (["", significant], significant.len() as i64 - fraction.len() as i64)
            }
            (_, "") => ([whole.trim_end_matches('0'), ""], whole.len() as i64),
            _ => ([whole, fraction], whole.len() as i64),
        };
        Some(Self { negative, digits, magnitude: magnitude + i64::from(exponent) })
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        self.digits[0].bytes().chain(self.digits[1].bytes())
    }

    pub fn is_zero(&self) -> bool {
        self.digits().next().is_none()
    }

    /// The number times `10^scale`, if that is whole and has at most `precision` digits, up to 38.
    pub fn unscaled(&self, precision: u8, scale: i8) -> Option<i128> {
        if self.is_zero() {
            return Some(0);
        }
        let width =
            Some(self.magnitude + i64::from(scale)).filter(|&width| width <= precision.into())?;
        let zeros =
            u32::try_from(width - (self.digits[0].len() + self.digits[1].len()) as i64).ok()?;
        let value = self.digits().fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'))
            * 10i128.pow(zeros);
        Some(if self.negative { -value } else { value })
    }

    fn write_ordered(&self, out: &mut Vec<u8>) {
        if self.is_zero() {
            return out.push(2);
        }
        out.push(if self.negative { 1 } else { 3 });
        out.extend_from_slice(&(self.magnitude ^ i64::MIN).to_be_bytes());
        // The terminator puts -1 after -1.5 once the bytes are inverted.
        out.extend(self.digits().chain([0]));
        if self.negative {
            out[1..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Number;

    fn ordered(text: &str) -> Vec<u8> {
        let mut bytes = Vec::new();
        Number::read(text).unwrap().write_ordered(&mut bytes);
        bytes
    }

    #[test]
    fn bytes_order_as_numbers_do() {
        let ascending = [
            "-1e30",
            "-10",
            "-1.5",
            "-1",
            "-0.01",
            "0",
            "1e-400",
            "0.5",
            "9",
            "10",
            "10.5",
            "9007199254740992",
            "9007199254740993",
            "1e400",
        ];
        assert!(ascending.windows(2).all(|pair| ordered(pair[0]) < ordered(pair[1])));
        for (one, other) in
            [("-0.0", "0"), ("007", "7."), ("1.50", "+15E-1"), ("100", "1e2"), (".05", "5e-2")]
        {
            assert_eq!(ordered(one), ordered(other), "{one}");
        }
        assert!(
            ["", ".", "-", "1,5", "1e", "0x10", "1.2.3", "--1", "NaN"]
                .iter()
                .all(|text| Number::read(text).is_none())
        );
    }

    #[test]
    fn scaling_never_rounds() {
        let scaled = |text| Number::read(text).unwrap().unscaled(5, 2);
        assert_eq!(
            [scaled("999.99"), scaled("-1.500"), scaled("1e2"), scaled("0.00")],
            [99999, -150, 10000, 0].map(Some)
        );
        assert_eq!([scaled("1000"), scaled("1.005"), scaled("0.001")], [None; 3]);
    }
}
