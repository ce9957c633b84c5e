//! Dates and times as text in; days and microseconds out, exactly or not at all.

use std::sync::LazyLock;

use chrono::format::{Item, Numeric, Parsed, StrftimeItems, parse};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use datafusion::arrow::datatypes::DataType;

use super::parse::Problem;

type Patterns = LazyLock<Vec<Vec<Item<'static>>>>;

/// With dots the day comes first. With `/` or `-` it may, or the month may.
static COMMON_DATE_FORMATS: Patterns = LazyLock::new(|| {
    let year_first = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"];
    let year_last = ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"];
    let named = ["%d %B %Y", "%d-%B-%Y", "%d/%B/%Y", "%B %d, %Y", "%A, %d %B %Y", "%A, %B %d, %Y"];
    let all = year_first.into_iter().chain(year_last).chain(named).chain(["%B %d %Y"]);
    all.map(|pattern| StrftimeItems::new(pattern).collect()).collect()
});
static COMMON_TIME_FORMATS: Patterns = LazyLock::new(|| {
    let all =
        ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f %#z", "%H:%M %#z"];
    all.into_iter().map(|pattern| StrftimeItems::new(pattern).collect()).collect()
});

/// Checks that a `strftime` pattern can give a value of the type, and returns the remedy if not.
pub(crate) fn check_pattern(format: &str, target: &DataType) -> Result<(), &'static str> {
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

/// Reads dates and times by one pattern, or else as ISO 8601 or in any common format that has one meaning.
pub(crate) struct Calendar<'a> {
    format: Option<&'a str>,
    patterns: Vec<Vec<Item<'a>>>,
    zoned: bool,
}

impl<'a> Calendar<'a> {
    pub fn new(format: Option<&'a str>, target: &DataType) -> Self {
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
        let by_pattern =
            self.patterns.iter().find_map(|pattern| read(Parsed::new(), text, pattern));
        by_pattern.or_else(|| match &self.readings(text)[..] {
            [only] => Some(only.clone()),
            _ => None,
        })
    }

    /// The distinct meanings that a date and time has in the common formats.
    fn readings(&self, text: &str) -> Vec<Parsed> {
        if self.format.is_some() {
            return Vec::new();
        }
        let hour = text
            .find(':')
            .map(|colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (day, time) = text.split_at(hour.unwrap_or(text.len()));
        let day = day.trim_end_matches([' ', ',']);
        let day = day
            .strip_suffix('T')
            .filter(|day| day.ends_with(|c: char| c.is_ascii_digit()))
            .unwrap_or(day);
        let time =
            time.strip_suffix("UTC").map_or_else(|| time.to_owned(), |time| format!("{time}Z"));
        let clock = match time.as_str() {
            "" => Some(Parsed::new()),
            time => {
                COMMON_TIME_FORMATS.iter().find_map(|pattern| read(Parsed::new(), time, pattern))
            }
        };
        let Some(clock) = clock else { return Vec::new() };
        if day.is_empty() || day.len() != 8 && day.bytes().all(|digit| digit.is_ascii_digit()) {
            return day.is_empty().then_some(clock).into_iter().collect();
        }
        let days =
            COMMON_DATE_FORMATS.iter().filter_map(|pattern| read(clock.clone(), day, pattern));
        let mut readings: Vec<Parsed> =
            days.filter(|fields| fields.to_naive_date().is_ok()).collect();
        readings.dedup_by_key(|fields| fields.to_naive_date());
        readings
    }

    fn mismatch(&self, text: &str, type_name: &str, iso: &str) -> Problem {
        match self.format {
            None if self.readings(text).len() > 1 => {
                let separator = if text.contains('/') { '/' } else { '-' };
                let time = if text.contains(':') { " and the codes of its time" } else { "" };
                format!(
                    "can be read two ways; give the column format=\"%d{separator}%m{separator}%Y\" or format=\"%m{separator}%d{separator}%Y\"{time}"
                )
            }
            Some(format) => format!(
                "is not a {type_name} in the format `{format}`; correct the value or the format"
            ),
            None => format!(
                "is not a {type_name} like {iso}; correct it, or give the column a `format`"
            ),
        }
    }

    pub fn date(&self, text: &str) -> Result<i32, Problem> {
        let date = |fields: Parsed| {
            fields.to_naive_date().or_else(|_| local(&fields).map(|at| at.date())).ok()
        };
        // Spreadsheets and databases often write a date as its midnight.
        let is_a_day = |fields: &Parsed| {
            self.format.is_some()
                || fields.offset().is_none()
                    && local(fields).is_ok_and(|at| at.time() == NaiveTime::MIN)
        };
        self.fields(text)
            .filter(is_a_day)
            .and_then(date)
            .map(|date: NaiveDate| date.to_epoch_days())
            .ok_or_else(|| self.mismatch(text, "date", "2020-01-31"))
    }

    pub fn time(&self, text: &str) -> Result<i64, Problem> {
        let time = self.fields(text).filter(|fields| {
            self.format.is_some() || fields.day().is_none() && fields.offset().is_none()
        });
        let time = time.and_then(|fields| fields.to_naive_time().ok());
        microseconds(time.ok_or_else(|| self.mismatch(text, "time", "13:05:00"))?, text)
    }

    pub fn timestamp(&self, text: &str) -> Result<i64, Problem> {
        let mismatch = || self.mismatch(text, "timestamp", "2020-01-31T13:05:00");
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

/// Adds to `fields` those of some text.
fn read(mut fields: Parsed, text: &str, pattern: &[Item<'_>]) -> Option<Parsed> {
    parse(&mut fields, text, pattern.iter()).ok()?;
    // `%Y` alone would read the `80` of `1.2.80` as the year 80.
    let four_digit_year =
        pattern.iter().any(|item| matches!(item, Item::Numeric(Numeric::Year, _)));
    let short = |year: i32| (0..1000).contains(&year) && !text.contains(&format!("{year:04}"));
    (!(four_digit_year && fields.year().is_some_and(short))).then_some(fields)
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
