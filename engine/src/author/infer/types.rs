//! The values of a text column in; a type that reads them all without harm, if there is one, out.
//!
//! Dates and times are tried with the build's own parser. Numbers must pass more than that: `007`,
//! `+47` and twenty digits all parse, but they are codes, which a number would change.

use datafusion::arrow::array::StringArray;
use table2graph_mappings::ColumnType;
use table2graph_planner::types::declared;
use table2graph_udfs::{DecimalMark, TYPED_MARK, is_exactly_a_float, parse_text, plain_number};

const TRUTHS: [[&str; 2]; 4] = [["true", "false"], ["yes", "no"], ["y", "n"], ["t", "f"]];
/// A number with more digits is taken for a code.
const MAX_WHOLE_DIGITS: usize = 18;
/// A number with more was once a float.
const MAX_SCALE: usize = 10;
/// Each with the order that its dates could also be read in.
const DAYS: [[&str; 2]; 3] =
    [["%d/%m/%Y", "%m/%d/%Y"], ["%d-%m-%Y", "%m-%d-%Y"], ["%d.%m.%Y", "%m.%d.%Y"]];
const TIMES: [&str; 6] = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S%.f", " %I:%M %p", " %I:%M:%S %p"];

type Declared = (ColumnType, Option<String>);

pub(super) struct Typing {
    has_values: bool,
    /// For each pair of words, while all values are of it: which of the two have been seen.
    truths: [Option<[bool; 2]>; TRUTHS.len()],
    /// Read plainly, with a decimal point and groups, and with a decimal comma and groups.
    numbers: [Option<Numbers>; 3],
    /// The cells of a workbook that are numbers already, and so fit every format.
    cells: Option<Numbers>,
    /// Those that have read every value so far.
    times: Vec<Declared>,
}

#[derive(Clone, Copy, Default)]
struct Numbers {
    whole_digits: usize,
    scale: usize,
    beyond_int: bool,
    has_exponent: bool,
    beyond_float: bool,
    /// Whether some value shows that these are amounts, and not codes written in groups.
    has_small: bool,
}

impl Default for Typing {
    fn default() -> Self {
        use ColumnType::*;
        let format = |day: &str, time: &str| {
            (if time.is_empty() { Date } else { Timestamp }, Some(format!("{day}{time}")))
        };
        let formats =
            DAYS.as_flattened().iter().flat_map(|day| TIMES.map(|time| format(day, time)));
        Self {
            has_values: false,
            truths: [Some([false; 2]); TRUTHS.len()],
            numbers: [Some(Numbers::default()); 3],
            cells: Some(Numbers::default()),
            times: formats
                .chain([Date, Time, Timestamp, TimestampTz].map(|plain| (plain, None)))
                .collect(),
        }
    }
}

impl Typing {
    pub fn add(&mut self, text: &StringArray) {
        let values = || text.iter().flatten().map(str::trim).filter(|value| !value.is_empty());
        self.has_values |= values().next().is_some();
        for (seen, words) in self.truths.iter_mut().zip(TRUTHS) {
            *seen = seen.and_then(|seen| {
                values().try_fold(seen, |mut seen, value| {
                    seen[words.iter().position(|word| word.eq_ignore_ascii_case(value))?] = true;
                    Some(seen)
                })
            });
        }
        for (numbers, mark) in
            self.numbers.iter_mut().zip([None, Some(DecimalMark::Point), Some(DecimalMark::Comma)])
        {
            *numbers = numbers.and_then(|numbers| {
                values().filter(|value| !value.starts_with(TYPED_MARK)).try_fold(
                    numbers,
                    |numbers, value| {
                        let plain =
                            mark.map_or(Some(value.into()), |mark| plain_number(value, mark))?;
                        Some(numbers.merge(Numbers::of(&plain)?))
                    },
                )
            });
        }
        self.cells = self.cells.and_then(|cells| {
            let mut marked = values().filter_map(|value| value.strip_prefix(TYPED_MARK));
            marked.try_fold(cells, |cells, value| Some(cells.merge(Numbers::of(value)?)))
        });
        // Digits alone are more likely a code than a date, and `3:16` a score than a time. A midnight
        // is still a time.
        if values().any(|value| value.len() < 5 || value.bytes().all(|byte| byte.is_ascii_digit()))
        {
            self.times.clear();
        } else if !self.times.is_empty() && values().any(|value| value.contains(':')) {
            self.times.retain(|time| time.0 != ColumnType::Date);
        }
        self.times.retain(|(column_type, format)| {
            parse_text(text, &declared(*column_type), format.as_deref()).is_ok()
        });
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.has_values |= other.has_values;
        for (own, other) in self.truths.iter_mut().zip(other.truths) {
            *own = own.zip(other).map(|(a, b)| [a[0] || b[0], a[1] || b[1]]);
        }
        for (own, other) in
            self.numbers.iter_mut().zip(other.numbers).chain([(&mut self.cells, other.cells)])
        {
            *own = own.zip(other).map(|(a, b)| a.merge(b));
        }
        self.times.retain(|time| other.times.contains(time));
        self
    }

    pub fn has_decimal_commas(&self) -> bool {
        matches!(self.numbers, [None, None, Some(Numbers { scale: 1.., .. })])
    }

    /// In a table with decimal commas, `1.234` no longer goes without saying.
    pub fn doubt_points(&mut self) {
        if let [plain @ Some(Numbers { scale: 1.., .. }), _, Some(_)] = &mut self.numbers {
            *plain = None;
        }
    }

    /// What to declare, or why the values can be read in two ways.
    pub fn result(&self) -> Result<Option<Declared>, String> {
        if !self.has_values {
            return Ok(None);
        }
        // A column of only `NO` or `F` may well be of countries or sexes.
        if self.truths[0].is_some() || self.truths.contains(&Some([true; 2])) {
            return Ok(Some((ColumnType::Bool, None)));
        }
        let either = |a: &str, b: &str| {
            format!(
                "its values fit both format=\"{a}\" and format=\"{b}\", so declare its type with the right one"
            )
        };
        let grouped = |numbers: Numbers, mark: DecimalMark| {
            numbers
                .column_type()
                .filter(|_| numbers.has_small || numbers.scale > 0)
                .map(|found| (found, Some(mark.format().to_owned())))
        };
        match self.numbers.map(|text| Some(text?.merge(self.cells?))) {
            [Some(plain), ..] => return Ok(plain.column_type().map(|found| (found, None))),
            [_, Some(_), Some(_)] => {
                return Err(either(DecimalMark::Point.format(), DecimalMark::Comma.format()));
            }
            [_, Some(point), _] => return Ok(grouped(point, DecimalMark::Point)),
            [_, _, Some(comma)] => return Ok(grouped(comma, DecimalMark::Comma)),
            _ => {}
        }
        let starts = |day: &str| {
            self.times
                .iter()
                .find(|time| time.1.as_ref().is_some_and(|format| format.starts_with(day)))
        };
        if let Some(plain) = self.times.iter().find(|time| time.1.is_none()) {
            return Ok(Some(plain.clone()));
        }
        for [day_first, month_first] in DAYS {
            // Dates with dots have the day first, unless they cannot.
            if let (Some((_, Some(a))), Some((_, Some(b))), false) =
                (starts(day_first), starts(month_first), day_first.contains('.'))
            {
                return Err(either(a, b));
            }
        }
        Ok(self.times.first().cloned())
    }
}

impl Numbers {
    /// `None` unless the text is a number as programs write one.
    fn of(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (mantissa, exponent) =
            unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(a, b)| (a, Some(b)));
        let (whole, fraction) =
            mantissa.split_once('.').map_or((mantissa, None), |(a, b)| (a, Some(b)));
        let is_digits =
            |digits: &str| !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
        // `12E3` is more often a code than a number.
        let is_exponent = |exponent: &str| {
            exponent
                .strip_prefix(['+', '-'])
                .map_or(fraction.is_some() && is_digits(exponent), is_digits)
        };
        if !is_digits(whole)
            || whole.len() > 1 && whole.starts_with('0')
            || text == "-0"
            || !fraction.is_none_or(is_digits)
            || !exponent.is_none_or(is_exponent)
        {
            return None;
        }
        Some(Self {
            whole_digits: whole.len(),
            scale: fraction.map_or(0, str::len),
            beyond_int: whole.len() > MAX_WHOLE_DIGITS && text.parse::<i64>().is_err(),
            has_exponent: exponent.is_some(),
            beyond_float: !is_exactly_a_float(text),
            has_small: whole.len() <= 3,
        })
    }

    fn merge(self, other: Self) -> Self {
        Self {
            whole_digits: self.whole_digits.max(other.whole_digits),
            scale: self.scale.max(other.scale),
            beyond_int: self.beyond_int || other.beyond_int,
            has_exponent: self.has_exponent || other.has_exponent,
            beyond_float: self.beyond_float || other.beyond_float,
            has_small: self.has_small || other.has_small,
        }
    }

    fn column_type(self) -> Option<ColumnType> {
        let digits = self.whole_digits + self.scale;
        match self {
            Self { beyond_int: true, .. } => None,
            Self { scale: 0, has_exponent: false, .. } => Some(ColumnType::Int),
            Self { beyond_float: false, .. } if self.has_exponent || self.scale > MAX_SCALE => {
                Some(ColumnType::Float)
            }
            Self { has_exponent: false, .. } if digits <= 38 => {
                Some(ColumnType::Decimal(if digits <= 18 { 18 } else { 38 }, self.scale as i8))
            }
            _ => None,
        }
    }
}
