//! The `<Source>` element: where a table is and how to read it.

use std::fmt;

use super::diagnostic::{Diagnostic, Span, did_you_mean};
use super::format::{
    ATTRIBUTES, ELEMENTS, FORMATS, Format, Patterns, TextOptions, null_markers, text_options,
};
use super::text::Text;
use super::xml::Element;

/// A table that mappings read.
#[derive(Debug, Clone, Hash)]
pub struct Source {
    /// The name that mappings and queries use.
    pub name: Text,
    /// Where its rows come from; `None` after a mistake.
    pub origin: Option<Origin>,
    /// The format, where the file extension does not decide.
    pub format: Option<Format>,
    /// How to read text.
    pub text: TextOptions,
    /// The name or glob of the files to read in a zip archive.
    pub member: Option<Text>,
    /// The sheet of a workbook.
    pub sheet: Option<Text>,
    /// The file that holds the header of delimited text.
    pub header_file: Option<Text>,
    /// The name of the XML elements that are rows, or the path of such a JSON array.
    pub record: Option<Text>,
    /// The IRIs of the predicates to read in RDF, or `*`.
    pub predicates: Option<Text>,
    /// How to read text by pattern.
    pub patterns: Patterns,
    /// The names of its attributes and elements that only some formats take.
    pub options: Vec<Text>,
    /// Whether bad rows go to the rejects instead of failing the build.
    pub skip_bad_rows: bool,
    /// The declared columns.
    pub columns: Vec<DeclaredColumn>,
}

/// Where a source's rows come from.
#[derive(Debug, Clone, PartialEq, Hash)]
pub enum Origin {
    /// A file, folder or glob.
    Path(Text),
    /// SQL over other sources.
    Query(Text),
    /// A database.
    Database {
        /// Its URL, which may hold a password.
        url: Text,
        /// What to read there.
        rows: DatabaseRows,
    },
}

/// What to read in a database.
#[derive(Debug, Clone, PartialEq, Hash)]
pub enum DatabaseRows {
    /// A table or a view.
    Table(Text),
    /// A query in the database's own SQL.
    Query(Text),
}

/// A column with a declared type.
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct DeclaredColumn {
    /// Its name in the source.
    pub name: Text,
    /// Its type.
    pub column_type: ColumnType,
    /// A `strftime` pattern for dates and times, or a sample such as `1.234,5` for numbers.
    pub format: Option<Text>,
    /// The values that mean null in it, beside those of its source.
    pub nulls: Vec<String>,
}

/// The types that a `<Column>` can declare.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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
    pub(crate) fn read(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<Source> {
        let before = diagnostics.len();
        element.allow_attributes(&[&GENERAL[..], &ATTRIBUTES].concat(), diagnostics);
        element.allow_children(&[&["Column", "Query"][..], &ELEMENTS].concat(), diagnostics);
        let format = element.choice("format", &FORMATS, diagnostics);
        let text = text_options(element, diagnostics);
        let patterns = Patterns::read(element, diagnostics);
        let attributes = element
            .attributes
            .iter()
            .map(|(key, _)| key)
            .filter(|key| ATTRIBUTES.contains(&key.as_str()));
        let elements = element
            .children
            .iter()
            .map(|child| &child.name)
            .filter(|name| ELEMENTS.contains(&name.as_str()));
        let options: Vec<Text> = attributes.chain(elements).cloned().collect();
        // An attribute that was not understood may change the header, so the table is left unread.
        let origin = origin(element, &options, diagnostics).filter(|_| diagnostics.len() == before);
        let [member, sheet, header_file, record, predicates] =
            ["member", "sheet", "header_file", "record", "predicates"]
                .map(|name| element.get(name).cloned());
        Some(Source {
            origin,
            format,
            text,
            member,
            sheet,
            header_file,
            record,
            predicates,
            patterns,
            options,
            skip_bad_rows: element.choice(
                "on_error",
                &[("fail", false), ("skip", true)],
                diagnostics,
            ) == Some(true),
            columns: element
                .children_named("Column")
                .filter_map(|each| column(each, diagnostics))
                .collect(),
            name: element.require("name", diagnostics)?.clone(),
        })
    }

    /// A source that no file declares, with no origin and no options.
    pub fn unwritten(name: &str) -> Self {
        Self {
            name: name.into(),
            origin: Default::default(),
            format: Default::default(),
            text: Default::default(),
            member: Default::default(),
            sheet: Default::default(),
            header_file: Default::default(),
            record: Default::default(),
            predicates: Default::default(),
            patterns: Default::default(),
            options: Default::default(),
            skip_bad_rows: false,
            columns: Default::default(),
        }
    }

    /// The place to blame for a fault in the table as a whole.
    pub fn span(&self) -> Span {
        match &self.origin {
            Some(Origin::Path(text) | Origin::Query(text)) => text.span(),
            Some(Origin::Database { .. }) | None => self.name.span(),
        }
    }

    /// Whether the two say the same, wherever they are written.
    pub(crate) fn repeats(&self, other: &Source) -> bool {
        (&self.origin, self.format, &self.text, self.skip_bad_rows, &self.columns)
            == (&other.origin, other.format, &other.text, other.skip_bad_rows, &other.columns)
            && (&self.member, &self.sheet, &self.record, &self.predicates, &self.patterns)
                == (&other.member, &other.sheet, &other.record, &other.predicates, &other.patterns)
            && self.header_file == other.header_file
    }
}

fn origin(
    element: &Element,
    options: &[Text],
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Origin> {
    let queries: Vec<_> = element.children_named("Query").collect();
    queries.iter().for_each(|query| query.allow_attributes(&[], diagnostics));
    let [path, url, table] = ["path", "url", "table"].map(|name| element.get(name));
    let (origin, kind) = match (path, url, table, &queries[..]) {
        (Some(_), None, None, []) => {
            return Some(Origin::Path(element.require("path", diagnostics)?.clone()));
        }
        (None, None, None, [query]) => (Origin::Query(query.only_text(diagnostics)), "a query"),
        (None, Some(url), Some(table), []) => (
            Origin::Database { url: url.clone(), rows: DatabaseRows::Table(table.clone()) },
            "a database",
        ),
        (None, Some(url), None, [query]) => (
            Origin::Database {
                url: url.clone(),
                rows: DatabaseRows::Query(query.only_text(diagnostics)),
            },
            "a database",
        ),
        _ => {
            let help = "give it path=\"…\", or url=\"…\" with table=\"…\" or one <Query>, or one <Query> alone";
            diagnostics.push(element.span().diagnostic("a source needs exactly one origin", help));
            return None;
        }
    };
    let format =
        element.attributes.iter().map(|(key, _)| key).filter(|key| key.as_str() == "format");
    for option in format.chain(options) {
        diagnostics.push(option.span().diagnostic(
            format!("`{option}` does not apply to {kind}"),
            "remove it, or move it to a source that reads files",
        ));
    }
    Some(origin)
}

fn column(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<DeclaredColumn> {
    element.allow_attributes(&["name", "type", "format", "nulls"], diagnostics);
    element.allow_children(&[], diagnostics);
    let name = element.require("name", diagnostics);
    let column_type = column_type(element.require("type", diagnostics)?)
        .map_err(|diagnostic| diagnostics.push(diagnostic))
        .ok()?;
    let format = element.get("format");
    let takes_one = !matches!(column_type, ColumnType::String | ColumnType::Bool);
    if let Some(format) = format.filter(|_| !takes_one) {
        let message = format!("a column of type {column_type} takes no format");
        diagnostics.push(
            format
                .span()
                .diagnostic(message, "remove it; formats are for numbers, dates and times"),
        );
    }
    Some(DeclaredColumn {
        name: name?.clone(),
        column_type,
        format: format.filter(|_| takes_one).cloned(),
        nulls: null_markers(element),
    })
}

fn column_type(text: &Text) -> Result<ColumnType, Diagnostic> {
    let word = text.trim();
    if let Some(known) = TYPES.iter().find(|known| known.0 == word) {
        return Ok(known.1);
    }
    let Some(arguments) = word.strip_prefix("decimal") else {
        let known = TYPES.iter().map(|known| known.0).chain(["decimal(p,s)"]);
        return Err(text.span().diagnostic(
            format!("unknown type `{word}`"),
            did_you_mean(word, known, "the types are"),
        ));
    };
    let decimal = || {
        let (precision, scale) =
            arguments.trim().strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
        let precision: u8 = precision.trim().parse().ok()?;
        let scale: u8 = scale.trim().parse().ok()?;
        ((1..=38).contains(&precision) && scale <= precision)
            .then_some(ColumnType::Decimal(precision, scale as i8))
    };
    decimal().ok_or_else(|| {
        let help = "write decimal(p,s), with 1 to 38 digits in all and s of them after the point";
        text.span().diagnostic(format!("`{word}` is not a decimal type"), help)
    })
}
