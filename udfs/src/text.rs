//! The canonical text of each scalar value, which keys, exports and messages share.
//!
//! Numbers are plain decimals without trailing fraction zeros. Dates and times are ISO 8601, and a
//! zoned time is in UTC with `Z`. Binary is lower-case hex.

use std::fmt::Display;
use std::io::Write;

use datafusion::arrow::array::{Array, AsArray, StringArray};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::common::{Result, exec_err, plan_err};

use super::function::plain_text;

/// Appends the canonical text of the value in a row, which must not be null.
pub type CanonicalWriter = Box<dyn Fn(usize, &mut Vec<u8>) + Send + Sync>;

const SECONDS_IN_DAY: i64 = 86_400;

/// Whether values of the type have a canonical text, and so can be keys.
pub fn has_canonical_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => has_canonical_text(values),
        DataType::Duration(_) | DataType::Interval(_) | DataType::RunEndEncoded(..) => false,
        other => !other.is_nested(),
    }
}

/// The canonical text of a whole array. Nulls stay null.
pub fn canonical_text(array: &dyn Array) -> Result<StringArray> {
    if array.data_type().is_string() || array.data_type().is_null() {
        return plain_text(array);
    }
    // Whole numbers are the commonest keys after text, so they are spared a call for each value.
    if array.data_type().is_signed_integer() {
        let numbers = cast(array, &DataType::Int64)?;
        let numbers = numbers.as_primitive::<Int64Type>().values();
        return write_rows(array, |row, out| small_integer(numbers[row], out));
    }
    write_rows(array, canonical_writer(array)?)
}

fn write_rows(array: &dyn Array, write: impl Fn(usize, &mut Vec<u8>)) -> Result<StringArray> {
    let nulls = array.logical_nulls();
    let mut bytes = Vec::with_capacity(array.len() * 10);
    let mut offsets = Vec::with_capacity(array.len() + 1);
    offsets.push(0);
    // One loop for both cases, so that `write` is inlined.
    let ranges = nulls.iter().flat_map(|nulls| nulls.valid_slices());
    for (start, end) in ranges.chain(nulls.is_none().then_some((0, array.len()))) {
        offsets.resize(start + 1, bytes.len() as i32);
        offsets.extend((start..end).map(|row| {
            write(row, &mut bytes);
            bytes.len() as i32
        }));
    }
    offsets.resize(array.len() + 1, bytes.len() as i32);
    if bytes.len() > i32::MAX as usize {
        return exec_err!("one batch holds more than 2 GiB of text");
    }
    // SAFETY: each offset is the length of `bytes` at some time, in order, and canonical text is UTF-8.
    Ok(unsafe {
        StringArray::new_unchecked(
            OffsetBuffer::new_unchecked(offsets.into()),
            Buffer::from_vec(bytes),
            nulls,
        )
    })
}

/// The function that writes the values of `array`.
pub fn canonical_writer(array: &dyn Array) -> Result<CanonicalWriter> {
    use DataType::*;
    Ok(match array.data_type() {
        Null | Utf8 | LargeUtf8 | Utf8View => {
            let text = plain_text(array)?;
            Box::new(move |row, out| out.extend_from_slice(text.value(row).as_bytes()))
        }
        Boolean => {
            let flags = array.as_boolean().clone();
            Box::new(move |row, out| {
                out.extend_from_slice(if flags.value(row) { b"true" } else { b"false" })
            })
        }
        UInt64 => each::<UInt64Type>(array, integer),
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 => {
            each::<Int64Type>(&cast(array, &Int64)?, small_integer)
        }
        Float16 | Float32 => each::<Float32Type>(&cast(array, &Float32)?, |value, out| {
            float(value, value.into(), out)
        }),
        Float64 => each::<Float64Type>(array, |value, out| float(value, value, out)),
        &Decimal32(precision, scale)
        | &Decimal64(precision, scale)
        | &Decimal128(precision, scale) => each::<Decimal128Type>(
            &cast(array, &Decimal128(precision, scale))?,
            move |value, out| decimal(itoa::Buffer::new().format(value), scale, out),
        ),
        &Decimal256(_, scale) => {
            each::<Decimal256Type>(array, move |value, out| decimal(&value.to_string(), scale, out))
        }
        FixedSizeBinary(_) => {
            let bytes = array.as_fixed_size_binary().clone();
            Box::new(move |row, out| hex(bytes.value(row), out))
        }
        Binary | LargeBinary | BinaryView => {
            let bytes = cast(array, &LargeBinary)?.as_binary::<i64>().clone();
            Box::new(move |row, out| hex(bytes.value(row), out))
        }
        Date32 | Date64 => {
            each::<Date32Type>(&cast(array, &Date32)?, |days, out| date(days.into(), out))
        }
        &Time32(unit) => each::<Int32Type>(&cast(array, &Int32)?, move |ticks, out| {
            time(ticks.into(), unit, out)
        }),
        &Time64(unit) => {
            each::<Int64Type>(&cast(array, &Int64)?, move |ticks, out| time(ticks, unit, out))
        }
        Timestamp(unit, zone) => {
            let unit = *unit;
            let zoned = zone.is_some();
            let ticks_in_day = SECONDS_IN_DAY * ticks_in_second(unit);
            each::<Int64Type>(&cast(array, &Int64)?, move |ticks, out| {
                date(ticks.div_euclid(ticks_in_day), out);
                out.push(b'T');
                time(ticks.rem_euclid(ticks_in_day), unit, out);
                out.extend_from_slice(if zoned { b"Z" } else { b"" });
            })
        }
        Dictionary(_, values) => canonical_writer(&cast(array, values)?)?,
        other => return plan_err!("a value of type {other} cannot be a key"),
    })
}

/// Appends bytes as lower-case hex.
pub fn hex(bytes: &[u8], out: &mut Vec<u8>) {
    const PAIRS: [[u8; 2]; 256] = {
        let digits = b"0123456789abcdef";
        let mut pairs = [[0; 2]; 256];
        let mut byte = 0;
        while byte < 256 {
            pairs[byte] = [digits[byte >> 4], digits[byte & 15]];
            byte += 1;
        }
        pairs
    };
    // A URI is one whole block.
    let (blocks, rest) = bytes.as_chunks::<16>();
    for block in blocks {
        out.extend_from_slice(block.map(|byte| PAIRS[usize::from(byte)]).as_flattened());
    }
    out.extend(rest.iter().flat_map(|&byte| PAIRS[usize::from(byte)]));
}

fn each<T: ArrowPrimitiveType>(
    array: &dyn Array,
    write: impl Fn(T::Native, &mut Vec<u8>) + Send + Sync + 'static,
) -> CanonicalWriter {
    let values = array.as_primitive::<T>().values().clone();
    Box::new(move |row, out| write(values[row], out))
}

fn integer(value: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// Works out up to eight digits side by side in one word, halving the number three times.
#[inline(always)]
fn small_integer(value: i64, out: &mut Vec<u8>) {
    if !(1..100_000_000).contains(&value) {
        return integer(value, out);
    }
    let fours = (value / 10_000) as u64 | ((value % 10_000) as u64) << 32;
    let hundreds = (fours * 10_486) >> 20 & 0x7f_0000_007f;
    let twos = hundreds | (fours - 100 * hundreds) << 16;
    let tens = (twos * 103) >> 10 & 0x000f_000f_000f_000f;
    let digits = tens | (twos - 10 * tens) << 8;
    let zeros = digits.trailing_zeros() as usize / 8;
    let end = out.len() + 8 - zeros;
    out.extend_from_slice(&((digits | 0x3030_3030_3030_3030) >> (8 * zeros)).to_le_bytes());
    out.truncate(end);
}

/// Rust prints the shortest digits that read back as the value, and never an exponent.
fn float(value: impl Display, wide: f64, out: &mut Vec<u8>) {
    match wide {
        0.0 => out.push(b'0'),
        f64::INFINITY => out.extend_from_slice(b"Infinity"),
        f64::NEG_INFINITY => out.extend_from_slice(b"-Infinity"),
        _ => write!(out, "{value}").unwrap_or_default(),
    }
}

fn decimal(unscaled: &str, scale: i8, out: &mut Vec<u8>) {
    let digits = unscaled.trim_start_matches('-');
    if scale <= 0 || digits == "0" {
        out.extend_from_slice(unscaled.as_bytes());
        let zeros = if digits == "0" { 0 } else { scale.unsigned_abs().into() };
        return out.extend(std::iter::repeat_n(b'0', zeros));
    }
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale as usize));
    out.extend_from_slice(&unscaled.as_bytes()[..unscaled.len() - digits.len()]);
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole.as_bytes() });
    let significant = fraction.trim_end_matches('0');
    if !significant.is_empty() {
        out.push(b'.');
        out.extend(std::iter::repeat_n(b'0', scale as usize - fraction.len()));
        out.extend_from_slice(significant.as_bytes());
    }
}

fn date(days: i64, out: &mut Vec<u8>) {
    use chrono::Datelike;
    // The calendar repeats every 400 years, which brings any day within chrono's range.
    const DAYS_IN_CYCLE: i64 = 146_097;
    let day = chrono::NaiveDate::from_epoch_days(days.rem_euclid(DAYS_IN_CYCLE) as i32)
        .unwrap_or_default();
    match i64::from(day.year()) + 400 * days.div_euclid(DAYS_IN_CYCLE) {
        year @ 0..=9999 => out.extend_from_slice([two(year / 100), two(year % 100)].as_flattened()),
        year => write!(out, "{year:+05}").unwrap_or_default(),
    }
    let [m1, m2] = two(day.month().into());
    let [d1, d2] = two(day.day().into());
    out.extend_from_slice(&[b'-', m1, m2, b'-', d1, d2]);
}

fn time(ticks: i64, unit: TimeUnit, out: &mut Vec<u8>) {
    let per_second = ticks_in_second(unit);
    let seconds = ticks.div_euclid(per_second);
    let fraction = ticks.rem_euclid(per_second);
    let [h1, h2] = two(seconds / 3600);
    let [m1, m2] = two(seconds / 60 % 60);
    let [s1, s2] = two(seconds % 60);
    out.extend_from_slice(&[h1, h2, b':', m1, m2, b':', s1, s2]);
    if fraction > 0 {
        // Adding a second's ticks pads the fraction with zeros, behind a leading 1.
        out.push(b'.');
        out.extend_from_slice(
            itoa::Buffer::new().format(per_second + fraction)[1..].trim_end_matches('0').as_bytes(),
        );
    }
}

fn two(number: i64) -> [u8; 2] {
    [b'0' + (number / 10).rem_euclid(10) as u8, b'0' + number.rem_euclid(10) as u8]
}

fn ticks_in_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::*;

    use super::*;

    fn texts(array: impl Array) -> Vec<String> {
        canonical_text(&array)
            .unwrap()
            .iter()
            .map(|text| text.unwrap_or("null").to_owned())
            .collect()
    }

    #[test]
    fn numbers_are_plain_decimals() {
        assert_eq!(texts(Int8Array::from(vec![Some(-128), None])), ["-128", "null"]);
        assert_eq!(texts(UInt64Array::from(vec![u64::MAX])), ["18446744073709551615"]);
        assert_eq!(
            texts(Float64Array::from(vec![1.0, -0.0, 0.1, 1e21, 1.5e-7, f64::NEG_INFINITY])),
            ["1", "0", "0.1", "1000000000000000000000", "0.00000015", "-Infinity"]
        );
        assert_eq!(texts(Float32Array::from(vec![0.1])), ["0.1"]);
        let decimals = |scale| {
            Decimal128Array::from(vec![1000, -5, 0, 12340])
                .with_precision_and_scale(9, scale)
                .unwrap()
        };
        assert_eq!(texts(decimals(3)), ["1", "-0.005", "0", "12.34"]);
        assert_eq!(texts(decimals(-2)), ["100000", "-500", "0", "1234000"]);
    }

    #[test]
    fn whole_numbers_are_spelled_as_rust_prints_them() {
        let halves = (0..10_000).flat_map(|half| [half, half * 10_000, half * 10_001]);
        let numbers: Vec<i64> = halves.chain([100_000_000, -1, i64::MIN, i64::MAX]).collect();
        let printed: Vec<String> = numbers.iter().map(i64::to_string).collect();
        assert_eq!(texts(Int64Array::from(numbers)), printed);
    }

    #[test]
    fn dates_and_times_are_iso_8601() {
        assert_eq!(
            texts(Date32Array::from(vec![0, -1, 11_016, 2_932_897, -719_529])),
            ["1970-01-01", "1969-12-31", "2000-02-29", "+10000-01-01", "-0001-12-31"]
        );
        let instants = TimestampMillisecondArray::from(vec![1_577_934_245_500, -999, 0]);
        assert_eq!(
            texts(instants.clone()),
            ["2020-01-02T03:04:05.5", "1969-12-31T23:59:59.001", "1970-01-01T00:00:00"]
        );
        assert_eq!(texts(instants.with_timezone("+02:00"))[0], "2020-01-02T03:04:05.5Z");
        assert_eq!(
            texts(Time64NanosecondArray::from(vec![3_600_000_000_010])),
            ["01:00:00.00000001"]
        );
    }

    #[test]
    fn other_scalars() {
        assert_eq!(texts(BooleanArray::from(vec![true, false])), ["true", "false"]);
        assert_eq!(texts(BinaryArray::from_vec(vec![&[0x0a, 0xf9]])), ["0af9"]);
        assert_eq!(texts(DictionaryArray::<Int8Type>::from_iter([Some("a"), None])), ["a", "null"]);
    }
}
