//! The values of one SQLite column in; the type that holds them all out.
//!
//! Any column can hold any value, so its declared type is used only if every
//! value allows it.

use chrono::{NaiveDate, NaiveTime, Timelike};
use datafusion::arrow::datatypes::DataType;

use crate::source::database::relation::{TIME, timestamp};
use crate::source::database::rows::Cell;

#[derive(Default)]
pub(super) struct Survey {
    /// The type that is declared, while every value is of it.
    preferred: Option<DataType>,
    /// The type of a column with no values.
    affinity: Option<DataType>,
    /// The length of the first date or time and its separator. Two spellings of one could be two keys.
    spelling: Option<(usize, Option<u8>)>,
    integers: bool,
    /// Whether some integer is not exactly a float.
    large_integers: bool,
    reals: bool,
    texts: bool,
    damaged_texts: bool,
    blobs: bool,
}

impl Survey {
    pub fn new(declared: &str) -> Self {
        let declared = declared.to_uppercase().replace(' ', "");
        let (name, arguments) = declared.split_once('(').unwrap_or((&declared, ""));
        let preferred = match name {
            "BOOL" | "BOOLEAN" => Some(DataType::Boolean),
            "DATE" => Some(DataType::Date32),
            "TIME" => Some(TIME),
            "DATETIME" | "TIMESTAMP" => Some(timestamp(false)),
            "DECIMAL" | "NUMERIC" => decimal(arguments.trim_end_matches(')')),
            _ => None,
        };
        let has = |parts: &[&str]| parts.iter().any(|part| declared.contains(part));
        let affinity = match () {
            () if has(&["INT"]) => Some(DataType::Int64),
            () if has(&["CHAR", "CLOB", "TEXT"]) => None,
            () if has(&["BLOB"]) => Some(DataType::Binary),
            () if has(&["REAL", "FLOA", "DOUB"]) => Some(DataType::Float64),
            () => None,
        };
        Self { preferred, affinity, ..Self::default() }
    }

    pub fn add(&mut self, cell: &Cell<'_>) {
        match *cell {
            Cell::Null | Cell::List(_) => return,
            Cell::Integer(number) => {
                self.integers = true;
                self.large_integers |= number.unsigned_abs() > 1 << f64::MANTISSA_DIGITS;
            }
            Cell::Real(_) => self.reals = true,
            Cell::Text(bytes) => {
                self.texts = true;
                self.damaged_texts |= simdutf8::basic::from_utf8(bytes).is_err();
            }
            Cell::Blob(_) => self.blobs = true,
        }
        let holds = match (&self.preferred, cell) {
            (None, _) => return,
            (Some(DataType::Boolean), Cell::Integer(0 | 1)) => true,
            (&Some(DataType::Decimal128(precision, scale)), Cell::Integer(_) | Cell::Real(_)) => {
                let text = cell.to_string();
                let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
                let whole = whole.trim_start_matches(['-', '0']);
                !text.ends_with("Infinity")
                    && fraction.len() <= scale as usize
                    && whole.len() + scale as usize <= precision.into()
            }
            (Some(preferred), Cell::Text(bytes)) => {
                let spelling = (bytes.len(), bytes.get(10).copied().filter(|_| *preferred != TIME));
                *self.spelling.get_or_insert(spelling) == spelling
                    && str::from_utf8(bytes).is_ok_and(|text| is_of(text, preferred))
            }
            _ => false,
        };
        self.preferred.take_if(|_| !holds);
    }

    /// The type, and what is odd about the values if they are of several.
    pub fn result(&self) -> (DataType, Option<&'static str>) {
        let numbers = self.integers || self.reals;
        match self {
            Self { preferred: Some(preferred), .. } => (preferred.clone(), None),
            Self { damaged_texts: true, .. } => (DataType::Binary, Some("text that is not UTF-8")),
            _ if u8::from(numbers) + u8::from(self.texts) + u8::from(self.blobs) > 1
                || self.reals && self.large_integers =>
            {
                (DataType::Utf8, Some("values of several types"))
            }
            Self { reals: true, .. } => (DataType::Float64, None),
            Self { integers: true, .. } => (DataType::Int64, None),
            Self { blobs: true, .. } => (DataType::Binary, None),
            Self { texts: true, .. } => (DataType::Utf8, None),
            _ => (self.affinity.clone().unwrap_or(DataType::Utf8), None),
        }
    }
}

fn decimal(arguments: &str) -> Option<DataType> {
    let (precision, scale) = arguments.split_once(',').unwrap_or((arguments, "0"));
    let (precision, scale): (u8, u8) = (precision.parse().ok()?, scale.parse().ok()?);
    ((1..=38).contains(&precision) && scale <= precision)
        .then_some(DataType::Decimal128(precision, scale as i8))
}

/// Whether text is a date or a time in full ISO 8601, to a microsecond at most.
fn is_of(text: &str, preferred: &DataType) -> bool {
    let shaped = |text: &str, shape: &str| {
        text.len() <= shape.len()
            && text.bytes().zip(shape.bytes()).all(|(byte, expected)| {
                if expected == b'0' { byte.is_ascii_digit() } else { byte == expected }
            })
    };
    let date = |text: &str| {
        text.len() == 10 && shaped(text, "0000-00-00") && text.parse::<NaiveDate>().is_ok()
    };
    let time = |text: &str| {
        text.len() >= 8
            && shaped(text, "00:00:00.000000")
            && text.parse::<NaiveTime>().is_ok_and(|time| time.nanosecond() < 1_000_000_000)
    };
    match preferred {
        DataType::Date32 => date(text),
        DataType::Time64(_) => time(text),
        DataType::Timestamp(..) => {
            text.split_once([' ', 'T']).map_or(date(text), |(day, rest)| date(day) && time(rest))
        }
        _ => false,
    }
}
