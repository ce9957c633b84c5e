//! The `<Source>` element: where a table is and how to read it.

use std::fmt;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::xml::Element;
use crate::{Mistake, Span, Text, did_you_mean};

/// A table that mappings read.
#[derive(Debug, Clone)]
pub struct Source {
    /// The name that mappings and queries use.
    pub name: Text,
    /// Where its rows come from; `None` after a mistake.
    pub origin: Option<Origin>,
    /// The format, where the file extension does not decide.
    pub format: Option<Format>,
    /// How to read delimited text.
    pub text: TextOptions,
    /// The first attribute that only delimited text has.
    pub text_option: Option<Text>,
    /// Whether bad rows go to the rejects instead of failing the build.
    pub skip_bad_rows: bool,
    /// The declared columns.
    pub columns: Vec<Column>,
}

/// Where a source's rows come from.
#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    /// A file, folder or glob.
    Path(Text),
    /// SQL over other sources.
    Query(Text),
}

/// A file format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// Delimited text, by default with commas.
    Csv,
    /// Delimited text, by default with tabs.
    Tsv,
    /// Parquet.
    Parquet,
}

/// How to read delimited text.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextOptions {
    /// `None` leaves it to the format.
    pub delimiter: Option<u8>,
    /// `None` turns quoting off.
    pub quote: Option<u8>,
    /// The canonical name of an encoding; `None` is UTF-8.
    pub encoding: Option<String>,
    /// Whether the first record names the columns.
    pub header: bool,
    /// Lines to pass over before the first record.
    pub skip_rows: u64,
    /// Values that mean null.
    pub nulls: Vec<String>,
    /// Whether to remove white space around values.
    pub trim: bool,
    /// Whether `""` is empty text rather than null.
    pub quoted_empty_is_text: bool,
}

/// A column with a declared type.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    /// Its name in the source.
    pub name: Text,
    /// Its type.
    pub column_type: ColumnType,
    /// A `strftime` pattern, for dates and times.
    pub format: Option<Text>,
}

/// The types that a `<Column>` can declare.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnType {
    /// Text.
    String,
    /// A 64-bit integer.
    Int,
    /// A 64-bit float.
    Float,
    /// An exact number, with its precision and scale.
    Decimal(u8, i8),
    /// True or false.
    Bool,
    /// A day.
    Date,
    /// A time of day.
    Time,
    /// A day and time with no zone.
    Timestamp,
    /// An instant.
    TimestampTz,
}

const TYPES: [(&str, ColumnType); 8] = [
    ("string", ColumnType::String),
    ("int", ColumnType::Int),
    ("float", ColumnType::Float),
    ("bool", ColumnType::Bool),
    ("date", ColumnType::Date),
    ("time", ColumnType::Time),
    ("timestamp", ColumnType::Timestamp),
    ("timestamptz", ColumnType::TimestampTz),
];
const GENERAL: [&str; 6] = ["name", "path", "url", "table", "format", "on_error"];
const TEXT_ONLY: [&str; 8] =
    ["delimiter", "quote", "encoding", "header", "skip_rows", "nulls", "trim", "quoted_empty"];
const BOOLEANS: [(&str, bool); 2] = [("true", true), ("false", false)];

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ColumnType::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            _ => {
                f.write_str(TYPES.iter().find(|known| known.1 == *self).map_or("", |known| known.0))
            }
        }
    }
}

impl Source {
    pub(crate) fn read(element: &Element, mistakes: &mut Vec<Mistake>) -> Option<Source> {
        let before = mistakes.len();
        element.allow_attributes(&[&GENERAL[..], &TEXT_ONLY].concat(), mistakes);
        element.allow_children(&["Column", "Query"], mistakes);
        let formats = [("csv", Format::Csv), ("tsv", Format::Tsv), ("parquet", Format::Parquet)];
        let format = element.choice("format", &formats, mistakes);
        let text = text_options(element, mistakes);
        // An attribute that was not understood may change the header, so the table is left unread.
        let origin = origin(element, mistakes).filter(|_| mistakes.len() == before);
        let mut keys = element.attributes.iter().map(|(key, _)| key);
        Some(Source {
            origin,
            format,
            text,
            text_option: keys.find(|key| TEXT_ONLY.contains(&key.as_str())).cloned(),
            skip_bad_rows: element.choice("on_error", &[("fail", false), ("skip", true)], mistakes)
                == Some(true),
            columns: element
                .children_named("Column")
                .filter_map(|each| column(each, mistakes))
                .collect(),
            name: element.require("name", mistakes)?.clone(),
        })
    }

    /// The place to blame for a fault in the table as a whole.
    pub fn span(&self) -> Span {
        match &self.origin {
            Some(Origin::Path(text) | Origin::Query(text)) => text.span(),
            None => self.name.span(),
        }
    }

    /// Whether the two say the same, wherever they are written.
    pub(crate) fn repeats(&self, other: &Source) -> bool {
        (&self.origin, self.format, &self.text, self.skip_bad_rows, &self.columns)
            == (&other.origin, other.format, &other.text, other.skip_bad_rows, &other.columns)
    }
}

fn origin(element: &Element, mistakes: &mut Vec<Mistake>) -> Option<Origin> {
    if let Some((key, _)) =
        element.attributes.iter().find(|(key, _)| matches!(key.as_str(), "url" | "table"))
    {
        let help = "export the table to CSV or Parquet, and give its `path`";
        mistakes.push(key.span().mistake("this version cannot read databases", help));
        return None;
    }
    let queries: Vec<_> = element.children_named("Query").collect();
    match (element.get("path"), queries.as_slice()) {
        (Some(_), []) => Some(Origin::Path(element.require("path", mistakes)?.clone())),
        (None, [query]) => {
            query.allow_attributes(&[], mistakes);
            let file_only =
                |key: &Text| key.as_str() == "format" || TEXT_ONLY.contains(&key.as_str());
            for (key, _) in element.attributes.iter().filter(|(key, _)| file_only(key)) {
                let help = "move it to the source that the query reads";
                mistakes
                    .push(key.span().mistake(format!("`{key}` does not apply to a query"), help));
            }
            Some(Origin::Query(query.only_text(mistakes)))
        }
        _ => {
            let help = "give it either path=\"…\" or one <Query>";
            mistakes.push(element.span().mistake("a source needs exactly one origin", help));
            None
        }
    }
}

fn text_options(element: &Element, mistakes: &mut Vec<Mistake>) -> TextOptions {
    let mut character = |name: &str| {
        let text = element.get(name)?;
        match text.as_bytes() {
            b"\\t" | b"tab" => Some(Some(b'\t')),
            b"" | b"none" if name == "quote" => Some(None),
            [byte] if !b"\r\n".contains(byte) => Some(Some(*byte)),
            _ => {
                let help = "use one ASCII character, such as `;`, or `\\t` for a tab";
                mistakes.push(text.span().mistake(format!("`{text}` cannot be the {name}"), help));
                None
            }
        }
    };
    let (delimiter, quote) =
        (character("delimiter").flatten(), character("quote").unwrap_or(Some(b'"')));
    if quote == Some(delimiter.unwrap_or(b',')) {
        mistakes.push(
            element
                .span()
                .mistake("the delimiter and the quote are the same", "change one of them"),
        );
    }
    let encoding = element.get("encoding").and_then(|name| {
        let find = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
        let found = find(name).or_else(|| find(&name.replace(['-', '_'], "")));
        if found.is_none() {
            let help = "use a name such as `utf-8`, `utf-16le`, `windows-1252` or `shift_jis`";
            mistakes.push(name.span().mistake(format!("unknown encoding `{name}`"), help));
        }
        found.map(|encoding| encoding.name().to_owned())
    });
    let skip_rows = element.get("skip_rows").map_or(0, |count| {
        count.trim().parse().unwrap_or_else(|_| {
            let help = "give the number of lines above the header, such as 2";
            mistakes
                .push(count.span().mistake(format!("`{count}` is not a number of lines"), help));
            0
        })
    });
    let nulls = element.get("nulls").map_or("", Text::as_str).split(',').map(str::trim);
    TextOptions {
        delimiter,
        quote,
        encoding,
        header: element.choice("header", &BOOLEANS, mistakes).unwrap_or(true),
        skip_rows,
        nulls: nulls.filter(|marker| !marker.is_empty()).map(str::to_owned).collect(),
        trim: element.choice("trim", &BOOLEANS, mistakes).unwrap_or(false),
        quoted_empty_is_text: element.choice(
            "quoted_empty",
            &[("null", false), ("text", true)],
            mistakes,
        ) == Some(true),
    }
}

fn column(element: &Element, mistakes: &mut Vec<Mistake>) -> Option<Column> {
    element.allow_attributes(&["name", "type", "format"], mistakes);
    element.allow_children(&[], mistakes);
    let name = element.require("name", mistakes);
    let column_type = column_type(element.require("type", mistakes)?)
        .map_err(|mistake| mistakes.push(mistake))
        .ok()?;
    let format = element.get("format");
    let temporal = matches!(
        column_type,
        ColumnType::Date | ColumnType::Time | ColumnType::Timestamp | ColumnType::TimestampTz
    );
    if let Some(format) = format.filter(|_| !temporal) {
        let message = format!("a column of type {column_type} takes no format");
        mistakes.push(format.span().mistake(message, "remove it; formats are for dates and times"));
    }
    Some(Column { name: name?.clone(), column_type, format: format.filter(|_| temporal).cloned() })
}

fn column_type(text: &Text) -> Result<ColumnType, Mistake> {
    let word = text.trim();
    if let Some(known) = TYPES.iter().find(|known| known.0 == word) {
        return Ok(known.1);
    }
    let Some(arguments) = word.strip_prefix("decimal") else {
        let known = TYPES.iter().map(|known| known.0).chain(["decimal(p,s)"]);
        return Err(text.span().mistake(
            format!("unknown type `{word}`"),
            did_you_mean(word, known, "the types are"),
        ));
    };
    let decimal = || {
        let (precision, scale) =
            arguments.trim().strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
        let (precision, scale): (u8, u8) =
            (precision.trim().parse().ok()?, scale.trim().parse().ok()?);
        ((1..=38).contains(&precision) && scale <= precision)
            .then_some(ColumnType::Decimal(precision, scale as i8))
    };
    decimal().ok_or_else(|| {
        let help = "write decimal(p,s), with 1 to 38 digits in all and s of them after the point";
        text.span().mistake(format!("`{word}` is not a decimal type"), help)
    })
}
