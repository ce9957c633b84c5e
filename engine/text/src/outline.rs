//! The start of a delimited file in; its delimiter, its header's place and its records' width out.
//!
//! A plain file has the first line as its header and nothing to find. For others, the names that the
//! mapping uses are the best evidence, and the shape of the rows comes second.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::{Dialect, Simd, Tokens};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_ROWS: usize = 200;
const MAX_TITLES: usize = 30;
/// These are in a mapping's SQL, and in data, without naming a column.
const NO_NAMES: [&str; 9] = ["null", "true", "false", "and", "or", "not", "is", "in", "as"];

/// What is known beforehand.
pub struct Hints<'a> {
    /// The delimiter, if it is given.
    pub delimiter: Option<u8>,
    /// The one that the file's name suggests.
    pub usual: u8,
    /// The quote.
    pub quote: Option<u8>,
    /// Whether the file has a header.
    pub header: bool,
    /// Whether lines may stand above it.
    pub may_have_titles: bool,
    /// Whether the mapping uses a name.
    pub is_named: &'a dyn Fn(&str) -> bool,
}

/// How a file is laid out.
#[derive(Debug, PartialEq, Eq)]
pub struct Outline {
    /// The delimiter.
    pub delimiter: u8,
    /// The bytes before the header, or before the first record if there is none.
    pub start: usize,
    /// The lines in those bytes.
    pub lines: u64,
    /// How many of them are titles.
    pub titles: usize,
    /// Whether a space follows each delimiter in the records.
    pub is_spaced: bool,
    /// How many columns there are, and how many fields a record has. Those beyond the columns are
    /// empty. `None` if the sample holds no whole record.
    pub widths: Option<(usize, usize)>,
}

/// A row that is not blank.
#[derive(Debug, Default)]
pub struct Row {
    /// How many lines come before it.
    pub line: u64,
    /// How many fields it has.
    pub fields: usize,
    /// The position and text of each that is not empty.
    pub cells: Vec<(usize, String)>,
}

impl Row {
    /// How many fields it has up to its last value.
    fn extent(&self) -> usize {
        self.cells.last().map_or(0, |cell| cell.0 + 1)
    }

    fn named(&self, is_named: &dyn Fn(&str) -> bool) -> usize {
        let names: BTreeSet<String> =
            self.cells.iter().map(|cell| cell.1.trim().to_lowercase()).collect();
        names
            .iter()
            .filter(|name| {
                name.contains(char::is_alphabetic)
                    && !NO_NAMES.contains(&name.as_str())
                    && is_named(name)
            })
            .count()
    }
}

/// `sample` is the file's start, or else `is_whole`. The error has two delimiters that fit equally well.
pub fn outline(sample: &[u8], is_whole: bool, hints: &Hints<'_>) -> Result<Outline, [u8; 2]> {
    let (stated, skipped) =
        separator_line(sample).map_or((None, 0), |(separator, bytes)| (Some(separator), bytes));
    let mut bytes = sample[skipped..].to_vec();
    bytes.extend(is_whole.then_some(b'\n'));
    let given = hints.delimiter.or(stated).filter(|&separator| Some(separator) != hints.quote);
    let others = DELIMITERS
        .into_iter()
        .filter(|&separator| separator != hints.usual && bytes.contains(&separator));
    let candidates = given
        .map_or_else(|| [hints.usual].into_iter().chain(others).collect(), |given| vec![given]);
    let candidates = candidates.into_iter().filter(|&separator| Some(separator) != hints.quote);
    let mut readings: Vec<_> =
        candidates.map(|delimiter| reading(&bytes, delimiter, hints)).collect();
    readings.sort_by_key(|(fit, _)| Reverse(*fit));
    if let [(best, a), (next, b), ..] = &readings[..]
        && best == next
        && best.splits
        && (a.delimiter, hints.usual) != (b'\t', b'\t')
    {
        return Err([a.delimiter, b.delimiter]);
    }
    let nothing = Outline {
        delimiter: hints.usual,
        start: 0,
        lines: 0,
        titles: 0,
        is_spaced: false,
        widths: None,
    };
    let best = readings.into_iter().next().map_or(nothing, |reading| reading.1);
    Ok(Outline { start: skipped + best.start, lines: best.lines + u64::from(skipped > 0), ..best })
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

fn reading(bytes: &[u8], delimiter: u8, hints: &Hints<'_>) -> (Fit, Outline) {
    let mut tokens = Tokens::new(Dialect { delimiter, quote: hints.quote }, false, Simd::best());
    tokens.fill(bytes, false);
    let mut starts = Vec::new();
    let mut rows = Vec::new();
    let mut scratch = Vec::new();
    let mut is_tidy = true;
    for record in tokens.records() {
        let mut cells = Vec::new();
        for cell in tokens.cells(record) {
            let [first, last] =
                [cell.start, cell.end - 1].map(|at| Some(bytes[at as usize]) == hints.quote);
            is_tidy &= first == last;
            let text = String::from_utf8_lossy(tokens.value(bytes, record, cell, &mut scratch));
            cells.extend(
                (!text.trim().is_empty()).then(|| (cell.column as usize, text.into_owned())),
            );
        }
        if !cells.is_empty() {
            starts.push(record.start as usize);
            rows.push(Row { line: record.line.into(), fields: record.fields as usize, cells });
        }
        if rows.len() == MAX_ROWS {
            break;
        }
    }
    let titles =
        if hints.header && hints.may_have_titles { header_row(&rows, hints.is_named) } else { 0 };
    let Some(first) = rows.get(titles) else {
        return (
            Fit::default(),
            Outline { delimiter, start: 0, lines: 0, titles: 0, is_spaced: false, widths: None },
        );
    };
    let data = &rows[titles + usize::from(hints.header)..];
    let (columns, fields) =
        if hints.header { widths(first, data) } else { (first.fields, first.fields) };
    let fitting = data.iter().filter(|row| row.fields == fields).count();
    let mut later = data.iter().flat_map(|row| &row.cells).filter(|cell| cell.0 > 0).peekable();
    let is_spaced = later.peek().is_some() && later.all(|cell| cell.1.starts_with(' '));
    let fit = Fit {
        named: if hints.header { first.named(hints.is_named) } else { 0 },
        splits: fields > 1
            && 2 * fitting >= data.len()
            && (hints.header || fitting == data.len() || delimiter == hints.usual),
        splits_header: hints.header && columns > 1,
        is_even: fields > 1 && 10 * fitting >= 9 * data.len(),
        is_tidy: fields > 1 && is_tidy,
        has_no_titles: fields > 1 && titles == 0,
    };
    (
        fit,
        Outline {
            delimiter,
            start: starts[titles],
            lines: first.line,
            titles,
            is_spaced,
            widths: Some((columns, fields)),
        },
    )
}

fn usual_fields(rows: &[Row]) -> Option<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    rows.iter().for_each(|row| *counts.entry(row.fields).or_default() += 1);
    counts.into_iter().max_by_key(|count| count.1).map(|count| count.0)
}

/// A trailing delimiter, in the header or in the records, makes no column. It must be the file's
/// habit: in one record alone, it shows that a stray delimiter has shifted the values.
fn widths(header: &Row, data: &[Row]) -> (usize, usize) {
    let usual = usual_fields(data).unwrap_or(header.fields);
    let habitual = || data.iter().filter(|row| row.fields == usual);
    let extent = habitual().map(Row::extent).chain([header.extent()]).max().unwrap_or(0);
    let fits = 2 * habitual().count() > data.len()
        && extent <= usual.min(header.fields)
        && usual <= header.fields + 1;
    match fits || data.is_empty() {
        true => (extent, usual),
        false => (header.fields, header.fields),
    }
}

/// How many of a table's first rows are titles above its header.
pub fn header_row(rows: &[Row], is_named: &dyn Fn(&str) -> bool) -> usize {
    let Some(usual) = usual_fields(&rows[rows.len() / 2..]) else { return 0 };
    let habitual = || rows.iter().filter(|row| row.fields == usual);
    let fullest = habitual().map(|row| row.cells.len()).max().unwrap_or(0);
    let trails = habitual().all(|row| row.extent() < usual);
    let fits = |row: &Row| row.extent() <= usual && row.fields + usize::from(trails) >= usual;
    let is_full = |row: &Row| match &row.cells[..] {
        // A lone name that is not the first is a header with an unnamed index, as pandas writes.
        [(at, _)] => *at > 0 && row.fields == usual && row.extent() == usual,
        [(_, caption), _] if caption.trim_end().ends_with(':') => false,
        cells => fits(row) && 2 * cells.len() > fullest,
    };
    let top = &rows[..rows.len().min(MAX_TITLES)];
    let by_shape = top.iter().position(is_full).unwrap_or(0);
    let named: Vec<usize> = top.iter().map(|row| row.named(is_named)).collect();
    if named[0] > named[by_shape] {
        return 0;
    } else if named[by_shape] > 0 {
        return by_shape;
    }
    let is_wider = |at: usize| top[..at].iter().all(|row| row.cells.len() < top[at].cells.len());
    if let Some(by_names) = (0..top.len())
        .find(|&at| fits(&top[at]) && (named[at] > 1 || named[at] > 0 && is_wider(at)))
    {
        return by_names;
    }
    let header = &rows[by_shape];
    let has_number = header.cells.iter().any(|cell| !cell.1.contains(char::is_alphabetic));
    // One word above lines such as `Smith, John` is the header of a single column.
    let is_one_column = by_shape == 1
        && rows[0].fields == 1
        && header.line == rows[0].line + 1
        && !rows[0].cells[0].1.trim().contains(' ');
    if has_number || is_one_column || by_shape + 1 == rows.len() { 0 } else { by_shape }
}
