//! Reads a column as its declared type. A value is read exactly or refused, never rounded.

use std::sync::Arc;

use chrono::format::{Item, Numeric, Parsed, StrftimeItems, parse};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, PrimitiveArray, StringArray};
use datafusion::arrow::datatypes::*;
use datafusion::common::{Result, plan_err};

use crate::function::Arguments;
use crate::number::Number;
use crate::{BadValue, Function, spell};

/// `parse(value, null_of_the_type, format)`. A value that is not text is read from its spelling.
pub const PARSE: Function =
    Function { name: "parse", arguments: 3, returns: |types| Ok(types[1].clone()), kernel };

/// What is wrong with a value, to follow it in a sentence.
type Problem = String;

fn kernel(arguments: &Arguments) -> Result<ArrayRef> {
    let text = spell(&arguments.array(0)?)?;
    let target = arguments.values()[1].data_type();
    match target {
        DataType::Utf8 => Ok(Arc::new(text)),
        DataType::Boolean => {
            let flag =
                |text: &str| boolean(text.trim()).map_err(|problem| BadValue::of(text, &problem));
            Ok(Arc::new(
                text.iter()
                    .map(|text| text.map(flag).transpose())
                    .collect::<Result<BooleanArray>>()?,
            ))
        }
        DataType::Int64 => each::<Int64Type>(&text, target, integer),
        DataType::Float64 => each::<Float64Type>(&text, target, float),
        DataType::Decimal128(precision, scale) => each::<Decimal128Type>(&text, target, |text| {
            let number = Number::read(text)
                .ok_or("is not a number; write digits with `.` as the decimal point")?;
            number.unscaled(precision, scale).ok_or_else(|| {
                format!("does not fit decimal({precision},{scale}) without rounding; declare more digits")
            })
        }),
        _ => {
            let calendar = Calendar::new(arguments.setting(2)?, &target);
            match target {
                DataType::Date32 => each::<Date32Type>(&text, target, |text| calendar.date(text)),
                DataType::Time64(TimeUnit::Microsecond) => {
                    each::<Time64MicrosecondType>(&text, target, |text| calendar.time(text))
                }
                DataType::Timestamp(TimeUnit::Microsecond, _) => {
                    each::<TimestampMicrosecondType>(&text, target, |text| calendar.timestamp(text))
                }
                other => plan_err!("text cannot be read as {other}"),
            }
        }
    }
}

fn each<T: ArrowPrimitiveType>(
    text: &StringArray,
    data_type: DataType,
    read: impl Fn(&str) -> Result<T::Native, Problem>,
) -> Result<ArrayRef> {
    let mut values = vec![T::Native::default(); text.len()];
    for (value, text) in values.iter_mut().zip(text) {
        if let Some(text) = text {
            *value = read(text.trim()).map_err(|problem| BadValue::of(text, &problem))?;
        }
    }
    Ok(Arc::new(
        PrimitiveArray::<T>::new(values.into(), text.nulls().cloned()).with_data_type(data_type),
    ))
}

fn boolean(text: &str) -> Result<bool, Problem> {
    let among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match (among(["true", "t", "yes", "y", "1"]), among(["false", "f", "no", "n", "0"])) {
        (false, false) => Err("is not a bool; write true or false, yes or no, 1 or 0".into()),
        (truth, _) => Ok(truth),
    }
}

fn integer(text: &str) -> Result<i64, Problem> {
    text.parse().or_else(|_| {
        // An exponent, as in `1.23457E+11`, means that a spreadsheet has already dropped digits.
        let number = Number::read(text).filter(|_| !text.contains(['e', 'E']));
        let whole = number.and_then(|number| number.unscaled(38, 0));
        let whole = whole.ok_or("is not an int; correct it, or declare another type")?;
        whole
            .try_into()
            .map_err(|_| "does not fit a 64-bit int; declare decimal(38,0) or string".into())
    })
}

fn float(text: &str) -> Result<f64, Problem> {
    let value: f64 =
        text.parse().map_err(|_| "is not a float; write digits with `.` as the decimal point")?;
    if (value.is_infinite() || value == 0.0)
        && Number::read(text).is_some_and(|number| !number.is_zero())
    {
        return Err("is beyond the range of a float; declare the column as string".into());
    }
    Ok(value)
}

/// Checks that a `strftime` pattern can give a value of the type, and returns the remedy if not.
pub fn check_format(format: &str, target: &DataType) -> Result<(), &'static str> {
    use std::fmt::Write;
    let mut sample = String::new();
    let instant = DateTime::from_timestamp(1_000_000_000, 0).unwrap_or_default();
    if write!(sample, "{}", instant.format(&format.replace("%#z", "%z"))).is_err() {
        return Err("use strftime codes, such as %Y, %m, %d, %H, %M, %S, %.f and %z");
    }
    let calendar = Calendar::new(Some(format), target);
    let zone = calendar
        .fields(&sample)
        .is_some_and(|fields| fields.offset().is_some() || fields.timestamp().is_some());
    match target {
        DataType::Date32 if calendar.date(&sample).is_err() => {
            Err("give the year, month and day, as in %d.%m.%Y")
        }
        DataType::Time64(_) if calendar.time(&sample).is_err() => {
            Err("give the hour and minute, as in %H:%M")
        }
        DataType::Timestamp(_, Some(_)) if !zone => {
            Err("add the offset, %z, or declare the type timestamp")
        }
        DataType::Timestamp(..) if calendar.timestamp(&sample).is_err() => {
            Err("give the day and time, as in %d.%m.%Y %H:%M; with an offset, declare timestamptz")
        }
        _ => Ok(()),
    }
}

/// Reads dates and times by one pattern, or else as ISO 8601.
struct Calendar<'a> {
    format: Option<&'a str>,
    patterns: Vec<Vec<Item<'a>>>,
    zoned: bool,
}

impl<'a> Calendar<'a> {
    fn new(format: Option<&'a str>, target: &DataType) -> Self {
        let iso: &[&str] = match target {
            DataType::Date32 => &["%Y-%m-%d"],
            DataType::Time64(_) => &["%H:%M:%S%.f", "%H:%M"],
            _ => &[
                "%Y-%m-%dT%H:%M:%S%.f",
                "%Y-%m-%d %H:%M:%S%.f",
                "%Y-%m-%dT%H:%M:%S%.f%#z",
                "%Y-%m-%d %H:%M:%S%.f%#z",
                "%Y-%m-%dT%H:%M",
                "%Y-%m-%d %H:%M",
                "%Y-%m-%dT%H:%M%#z",
                "%Y-%m-%d %H:%M%#z",
                "%Y-%m-%d",
            ],
        };
        let items = |pattern: &'a str| StrftimeItems::new(pattern).collect();
        let patterns = format
            .map_or_else(|| iso.iter().copied().map(items).collect(), |format| vec![items(format)]);
        Self { format, patterns, zoned: matches!(target, DataType::Timestamp(_, Some(_))) }
    }

    fn fields(&self, text: &str) -> Option<Parsed> {
        self.patterns.iter().find_map(|pattern| {
            let mut fields = Parsed::new();
            parse(&mut fields, text, pattern.iter()).ok()?;
            // `%Y` alone would read the `80` of `1.2.80` as the year 80.
            let four_digit_year =
                pattern.iter().any(|item| matches!(item, Item::Numeric(Numeric::Year, _)));
            let short =
                |year: i32| (0..1000).contains(&year) && !text.contains(&format!("{year:04}"));
            (!(four_digit_year && fields.year().is_some_and(short))).then_some(fields)
        })
    }

    fn mismatch(&self, type_name: &str, iso: &str) -> Problem {
        match self.format {
            Some(format) => format!(
                "is not a {type_name} in the format `{format}`; correct the value or the format"
            ),
            None => format!(
                "is not a {type_name} like {iso}; correct it, or give the column a `format`"
            ),
        }
    }

    fn date(&self, text: &str) -> Result<i32, Problem> {
        let date = |fields: Parsed| {
            fields.to_naive_date().or_else(|_| local(&fields).map(|at| at.date())).ok()
        };
        self.fields(text)
            .and_then(date)
            .map(|date: NaiveDate| date.to_epoch_days())
            .ok_or_else(|| self.mismatch("date", "2020-01-31"))
    }

    fn time(&self, text: &str) -> Result<i64, Problem> {
        let time = self.fields(text).and_then(|fields| fields.to_naive_time().ok());
        microseconds(time.ok_or_else(|| self.mismatch("time", "13:05:00"))?, text)
    }

    fn timestamp(&self, text: &str) -> Result<i64, Problem> {
        let mismatch = || self.mismatch("timestamp", "2020-01-31T13:05:00");
        let fields = self.fields(text).ok_or_else(mismatch)?;
        let at = local(&fields).map_err(|_| mismatch())?;
        let offset_seconds = match (fields.offset(), self.zoned) {
            (Some(_), false) => {
                return Err("has a time zone; declare the column as timestamptz".into());
            }
            (None, true) if fields.timestamp().is_none() => {
                return Err("has no time zone; declare the column as timestamp".into());
            }
            (offset, _) => i64::from(offset.unwrap_or(0)),
        };
        let seconds = i64::from(at.date().to_epoch_days()) * 86_400 - offset_seconds;
        Ok(seconds * 1_000_000 + microseconds(at.time(), text)?)
    }
}

/// The day and time as written. A day alone is its midnight.
fn local(fields: &Parsed) -> chrono::ParseResult<NaiveDateTime> {
    if fields.hour_mod_12().is_none() && fields.minute().is_none() && fields.timestamp().is_none() {
        return Ok(fields.to_naive_date()?.into());
    }
    fields.to_naive_datetime_with_offset(fields.offset().unwrap_or(0))
}

fn microseconds(time: NaiveTime, text: &str) -> Result<i64, Problem> {
    // chrono drops the digits of a fraction after the ninth.
    let digits_dropped = text.split('.').skip(1).any(|fraction| {
        fraction.bytes().take_while(u8::is_ascii_digit).skip(9).any(|digit| digit != b'0')
    });
    match time.nanosecond() {
        1_000_000_000.. => Err("is a leap second, which cannot be stored; leave the column as text".into()),
        nanoseconds if nanoseconds % 1000 != 0 || digits_dropped => {
            Err("is finer than a microsecond; leave the column as text, and use to_timestamp_nanos on it".into())
        }
        nanoseconds => Ok(i64::from(time.num_seconds_from_midnight()) * 1_000_000 + i64::from(nanoseconds / 1000)),
    }
}
