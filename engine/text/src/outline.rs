//! The start of a delimited file in; its delimiter, its header's place and its records' width out.
//!
//! A plain file has the first line as its header and nothing to find. For others, the names that the
//! mapping uses are the best evidence, and the shape of the rows comes second.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::header::{Row, header_row, usual_fields, widths};
use crate::{Delimiter, Dialect, Simd, Tokens};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// A run of these may be a delimiter too, as `::` and `~|~` are.
const PUNCTUATION: &[u8] = b":|~^;#@$!*";
const COMMENT_MARKERS: [&str; 3] = ["#", "%", "//"];
const MAX_ROWS: usize = 200;

/// What is known beforehand.
pub struct Hints<'a> {
    /// Its delimiter is the one that the file's name suggests, unless that `is_given`.
    pub dialect: Dialect,
    /// Whether the delimiter is given.
    pub is_given: bool,
    /// Whether the file has a header.
    pub header: bool,
    /// Whether lines may stand above the table.
    pub may_have_titles: bool,
    /// Whether comments may be found.
    pub may_have_comments: bool,
    /// Whether each row starts with a field that the header does not name; `None` leaves it to be found.
    pub row_names: Option<bool>,
    /// Whether the mapping uses a name.
    pub is_named: &'a dyn Fn(&str) -> bool,
}

/// How a file is laid out.
#[derive(Debug, PartialEq, Eq)]
pub struct Outline {
    /// That of the hints, with its delimiter and any comments.
    pub dialect: Dialect,
    /// The bytes before the header, or before the first record if there is none.
    pub start: usize,
    /// The lines in those bytes.
    pub lines: u64,
    /// How many of them are titles or comments.
    pub titles: usize,
    /// Whether a space follows most delimiters in the records.
    pub is_spaced: bool,
    /// Whether each row starts with a field that the header does not name.
    pub has_row_names: bool,
    /// Whether leaving off the last fields is a habit of its rows.
    pub has_short_rows: bool,
    /// How many columns there are, and how many fields a record has. Those beyond the columns are
    /// empty. `None` if the sample holds no whole record.
    pub widths: Option<(usize, usize)>,
}

/// `sample` is the file's start, or else `is_whole`. The error has two delimiters that fit equally well.
pub fn outline(
    sample: &[u8],
    is_whole: bool,
    hints: &Hints<'_>,
) -> Result<Outline, [Delimiter; 2]> {
    let (stated, skipped) =
        separator_line(sample).map_or((None, 0), |(separator, bytes)| (Some(separator), bytes));
    let mut bytes = sample[skipped..].to_vec();
    bytes.extend(is_whole.then_some(b'\n'));
    let stated = stated.filter(|&separator| Some(separator) != hints.dialect.quote);
    let best = match (hints.is_given, stated) {
        (true, _) => reading(&bytes, hints.dialect.delimiter.clone(), hints),
        (false, Some(stated)) => reading(&bytes, Delimiter::Byte(stated), hints),
        (false, None) => {
            let single = best_single(&bytes, hints)?;
            better_unusual(&bytes, &single, hints).unwrap_or(single)
        }
    };
    let best = best.outline;
    Ok(Outline { start: skipped + best.start, lines: best.lines + u64::from(skipped > 0), ..best })
}

/// The best reading by one of the common delimiters.
fn best_single(bytes: &[u8], hints: &Hints<'_>) -> Result<Reading, [Delimiter; 2]> {
    let usual = &hints.dialect.delimiter;
    let others = (DELIMITERS.into_iter())
        .filter(|&other| bytes.contains(&other) && Some(other) != hints.dialect.quote)
        .map(Delimiter::Byte)
        .filter(|other| other != usual);
    let candidates = [usual.clone()].into_iter().chain(others);
    let mut readings: Vec<_> = candidates.map(|each| reading(bytes, each, hints)).collect();
    readings.sort_by_key(|reading| Reverse(reading.fit));
    if let [best, next, ..] = &readings[..]
        && best.fit == next.fit
        && best.fit.splits
        && !(best.outline.dialect.delimiter.is_tab() && usual.is_tab())
    {
        return Err([best, next].map(|each| each.outline.dialect.delimiter.clone()));
    }
    Ok(readings.swap_remove(0))
}

/// A reading by several characters or by spaces, if one splits every row alike and is the likelier.
fn better_unusual(bytes: &[u8], single: &Reading, hints: &Hints<'_>) -> Option<Reading> {
    let mut lines = bytes[single.outline.start..].split(|byte| b"\r\n".contains(byte));
    let first_line = lines.next()?;
    let is_sound = |other: &Reading| {
        // Without a header, only a mapping's use of a second column shows that there is one.
        other.is_perfect
            && other.fit.named >= single.fit.named
            && (hints.header || (hints.is_named)("column_2"))
    };
    let run = first_line.split(|byte| !PUNCTUATION.contains(byte)).find(|run| run.len() > 1);
    let by_run = run.and_then(|run| {
        let other = reading(bytes, Delimiter::named(str::from_utf8(run).ok()?), hints);
        // `a;;c` has an empty field, and `a||b||c` has none.
        let own = &single.outline.dialect.delimiter;
        let is_longer_form = own.count_in(run) > 0
            && (own.count_in(run) < run.len() || hints.header && other.fields() > 2);
        (is_sound(&other) && (!single.is_perfect || is_longer_form)).then_some(other)
    });
    by_run.or_else(|| {
        let other = (!single.fit.splits).then(|| reading(bytes, Delimiter::Spaces, hints))?;
        let is_likely = other.fit.named > single.fit.named
            || other.has_number_column
            || other.is_all_quoted
            || !hints.header;
        (is_sound(&other) && is_likely).then_some(other)
    })
}

/// Excel's `sep=;` line: its delimiter, and its length with the line break.
fn separator_line(sample: &[u8]) -> Option<(u8, usize)> {
    let end = memchr::memchr2(b'\r', b'\n', sample)?;
    let line = &sample[..end];
    let line = line.strip_prefix(b"\"").and_then(|line| line.strip_suffix(b"\"")).unwrap_or(line);
    let (start, rest) = line.split_at_checked(4)?;
    let separator = *rest
        .first()
        .filter(|separator| separator.is_ascii() && !separator.is_ascii_alphanumeric())?;
    let is_padded = rest.iter().all(|&byte| byte == separator);
    (start.eq_ignore_ascii_case(b"sep=") && is_padded)
        .then(|| (separator, end + 1 + usize::from(sample[end..].starts_with(b"\r\n"))))
}

/// How well a delimiter fits. The greater is the better.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    named: usize,
    /// Whether it gives several columns, in most rows.
    splits: bool,
    /// Whether it gives the header several.
    splits_header: bool,
    /// Whether nearly all rows have as many as the header.
    is_even: bool,
    /// Whether it leaves no quote at the edge of a value.
    is_tidy: bool,
    has_no_titles: bool,
}

/// What one delimiter makes of a sample.
struct Reading {
    outline: Outline,
    fit: Fit,
    /// Whether it gives several columns in every row, and there is a row.
    is_perfect: bool,
    has_number_column: bool,
    /// Whether the first row is.
    is_all_quoted: bool,
}

/// The first rows of a sample.
struct Rows {
    rows: Vec<Row>,
    /// Where each starts.
    starts: Vec<usize>,
    /// How many of each one's first fields are quoted.
    quoted: Vec<usize>,
    is_tidy: bool,
}

impl Rows {
    fn of(bytes: &[u8], dialect: &Dialect) -> Self {
        let mut tokens = Tokens::new(dialect.clone(), false, Simd::best());
        tokens.fill(bytes, false);
        let mut all =
            Self { rows: Vec::new(), starts: Vec::new(), quoted: Vec::new(), is_tidy: true };
        let mut scratch = Vec::new();
        let is_quote = |at: u32| Some(bytes[at as usize]) == dialect.quote;
        let mut unmarked = 0;
        for record in tokens.records() {
            let mut cells = Vec::new();
            for cell in tokens.cells(record) {
                all.is_tidy &= is_quote(cell.start) == is_quote(cell.end - 1);
                let text = String::from_utf8_lossy(tokens.value(bytes, record, cell, &mut scratch));
                cells.extend(
                    (!text.trim().is_empty()).then(|| (cell.column as usize, text.into_owned())),
                );
            }
            if !cells.is_empty() {
                let quoted = tokens.cells(record).iter().take_while(|cell| is_quote(cell.start));
                all.quoted.push(quoted.count());
                all.starts.push(record.start as usize);
                all.rows.push(Row {
                    line: record.line.into(),
                    fields: record.fields as usize,
                    cells,
                });
                unmarked += usize::from(marker_of(record.written(bytes)).is_none());
            }
            if unmarked == MAX_ROWS {
                break;
            }
        }
        all
    }

    /// The marker of the row at an index, if it looks like a comment in a table with so many fields.
    fn comment(&self, bytes: &[u8], index: usize, fields: usize) -> Option<&'static str> {
        let line = &bytes[self.starts[index]..];
        let marker = marker_of(line)?;
        let is_set_off = |&next: &u8| next.is_ascii_whitespace() || marker.as_bytes()[0] == next;
        let is_misfit = self.rows[index].fields != fields;
        let is_first_name = self.rows[index].cells[0].1 == marker;
        (is_misfit || !is_first_name && line.get(marker.len()).is_some_and(is_set_off))
            .then_some(marker)
    }

    /// How many rows at the top are comments. The last may be the header instead, as NumPy writes it.
    fn top_comments(&self, bytes: &[u8], hints: &Hints<'_>) -> usize {
        let marked =
            self.starts.iter().take_while(|&&at| marker_of(&bytes[at..]).is_some()).count();
        let Some(fields) = usual_fields(&self.rows[marked..]) else { return 0 };
        let count = (0..marked).take_while(|&at| self.comment(bytes, at, fields).is_some()).count();
        let Some([last, next]) = count.checked_sub(1).map(|at| [&self.rows[at], &self.rows[count]])
        else {
            return 0;
        };
        let [last_named, next_named] = [last, next].map(|row| row.named(hints.is_named));
        let is_header = last_named > next_named || next_named == 0 && next.has_number();
        count - usize::from(hints.header && last.fields == fields && is_header)
    }

    /// Whether the rows below a header have a name of their own first, as R writes them.
    fn have_row_names(&self, header: usize, delimiter: &Delimiter) -> bool {
        let (fields, data) = (self.rows[header].fields, &self.rows[header + 1..]);
        let names: BTreeSet<_> =
            data.iter().map(|row| &row.cells[0]).filter(|cell| cell.0 == 0).collect();
        let is_quoted = self.quoted[header] == fields
            && self.quoted[header + 1..].iter().all(|&count| count > 0);
        // An unquoted decimal comma would give each row one more field too.
        (is_quoted || delimiter.is_tab() && fields > 1 && data.len() > 1)
            && self.rows[header].cells.len() == fields
            && names.len() == data.len()
            && data.iter().all(|row| row.fields == fields + 1)
            && data.iter().any(|row| row.cells.last().is_some_and(|cell| cell.0 == fields))
            && (fields > 1 || data[0].has_number())
    }
}

fn marker_of(line: &[u8]) -> Option<&'static str> {
    COMMENT_MARKERS.into_iter().find(|marker| line.starts_with(marker.as_bytes()))
}

fn reading(bytes: &[u8], delimiter: Delimiter, hints: &Hints<'_>) -> Reading {
    let dialect = Dialect { delimiter, ..hints.dialect.clone() };
    let all = Rows::of(bytes, &dialect);
    let may_skip = hints.may_have_comments && hints.may_have_titles;
    let comments = if may_skip { all.top_comments(bytes, hints) } else { 0 };
    let mut outline = Outline {
        dialect,
        start: 0,
        lines: 0,
        titles: comments,
        is_spaced: false,
        has_row_names: false,
        has_short_rows: false,
        widths: None,
    };
    if all.rows.is_empty() {
        let fit = Fit::default();
        return Reading {
            outline,
            fit,
            is_perfect: false,
            has_number_column: false,
            is_all_quoted: false,
        };
    }
    let found = || all.have_row_names(comments, &outline.dialect.delimiter);
    outline.has_row_names = hints.header && hints.row_names.unwrap_or_else(found);
    if hints.header && hints.may_have_titles && !outline.has_row_names {
        outline.titles += header_row(&all.rows[comments..], hints.is_named);
    }
    let first = &all.rows[outline.titles];
    let first_data = outline.titles + usize::from(hints.header);
    let (columns, fields) = match (hints.header, outline.has_row_names) {
        (true, false) => widths(first, &all.rows[first_data..]),
        (_, has_names) => {
            (first.fields + usize::from(has_names), first.fields + usize::from(has_names))
        }
    };

    // A marker starts comments only if every row that it starts looks like one.
    let marked =
        (first_data..all.rows.len()).filter(|&at| marker_of(&bytes[all.starts[at]..]).is_some());
    let markers: BTreeSet<_> = marked.map(|at| all.comment(bytes, at, fields)).collect();
    let marker = match Vec::from_iter(markers)[..] {
        [Some(marker)] if hints.may_have_comments && fields > 1 => Some(marker),
        _ => None,
    };
    let is_data = |at: &usize| marker.is_none() || marker_of(&bytes[all.starts[*at]..]).is_none();
    let data: Vec<&Row> =
        (first_data..all.rows.len()).filter(is_data).map(|at| &all.rows[at]).collect();
    if marker.is_some() && marker_of(&bytes[all.starts[outline.titles]..]) != marker {
        outline.dialect.comment = marker.map(str::to_owned);
    }

    let fitting = data.iter().filter(|row| row.fields == fields).count();
    let short = data.iter().filter(|row| row.fields < fields).count();
    let later = || data.iter().flat_map(|row| &row.cells).filter(|cell| cell.0 > 0);
    let spaced = later().filter(|cell| cell.1.starts_with(' ')).count();
    outline.is_spaced = spaced > 0 && 4 * spaced >= 3 * later().count();
    outline.has_short_rows = short > 1 && 10 * short >= data.len() && short + fitting == data.len();
    outline.start = all.starts[outline.titles];
    outline.lines = first.line;
    outline.widths = Some((columns, fields));
    let is_usual = outline.dialect.delimiter == hints.dialect.delimiter;
    let is_number = |row: &Row, column: usize| {
        row.cells.get(column).is_some_and(|cell| cell.1.parse::<f64>().is_ok())
    };
    Reading {
        fit: Fit {
            named: if hints.header { first.named(hints.is_named) } else { 0 },
            splits: fields > 1
                && 2 * fitting >= data.len()
                && (hints.header || fitting == data.len() || is_usual),
            splits_header: hints.header && columns > 1,
            is_even: fields > 1 && 10 * fitting >= 9 * data.len(),
            is_tidy: fields > 1 && all.is_tidy,
            has_no_titles: fields > 1 && outline.titles == comments,
        },
        is_perfect: columns > 1
            && fitting == data.len()
            && fitting > 0
            && outline.titles == comments,
        has_number_column: (0..columns).any(|at| data.iter().all(|row| is_number(row, at))),
        is_all_quoted: all.quoted[outline.titles] == first.fields,
        outline,
    }
}

impl Reading {
    fn fields(&self) -> usize {
        self.outline.widths.map_or(0, |widths| widths.1)
    }
}
