//! The column names that graphs and plans keep for themselves, and how users' names are matched.

use datafusion::arrow::datatypes::Schema;
use datafusion::common::Column;
use datafusion::logical_expr::Expr;
use table2graph_mappings::UniqueNames;
use table2graph_mappings::{did_you_mean, listing};

/// An element's identity.
pub const URI: &str = "_uri";
/// The URIs of an edge's ends.
pub const ENDS: [&str; 2] = ["_from", "_to"];
/// The labels of an edge's ends, which `sql` shows.
pub const END_LABELS: [&str; 2] = ["_from_label", "_to_label"];
/// A node's extra labels.
pub const LABELS: &str = "_labels";
/// The key of an entity that a `<SameAs>` makes.
pub const ENTITY_ID: &str = "entity_id";
/// Properties of the edges that it makes.
pub(crate) const PROBABILITY: &str = "probability";
pub(crate) const IS_MATCH: &str = "is_match";
pub(crate) const SIMILARITY: &str = "similarity";
pub use table2graph_udfs::REJECTS;

/// A number below 2^[`ROW_BITS`] that grows from row to row of a source, with gaps.
pub const ROW: &str = "$row";
/// The value of `row_id()`.
pub const ROW_ID: &str = "$row_id";
/// Why a scanned row is bad.
pub const REASON: &str = "$reason";
/// The value that makes it so.
pub const OFFENDING_VALUE: &str = "$offending";
/// On the row that ends a split, and holds no data: how many lines the split spans.
pub const LINES: &str = "$lines";
/// A component's mapping, in the bits above [`ROW_BITS`], and its [`ROW`].
pub const ORDER: &str = "$order";
/// A component's position among those unnested from one row.
pub const ELEMENT: &str = "$element";
/// How many low bits of [`ORDER`] hold the row.
pub const ROW_BITS: u32 = 48;

/// What a plan calls the union of a label's constructors.
pub(crate) const COMPONENTS: &str = "components";

/// These are followed by a number.
pub(crate) const ITEM: &str = "$item";
const END_KEYS: [&str; 2] = ["$from", "$to"];
pub(crate) const FOUND: &str = "$found";
pub(crate) const MISSING: &str = "$missing";
pub(crate) const MERGED: &str = "$merged";
pub(crate) const TALLY: &str = "$tally";
pub(crate) const RANK: &str = "$rank";

/// The column that carries one value of an end's key.
pub(crate) fn end_key(end: usize, position: usize) -> String {
    format!("{}{}", END_KEYS[end], position + 1)
}

/// The columns of some components that carry the key of an end, if any do.
pub(crate) fn end_key_columns(components: &Schema, end: usize) -> impl Iterator<Item = Expr> {
    let names = (0..).map(move |position| end_key(end, position));
    names.take_while(|name| components.index_of(name).is_ok()).map(column)
}

/// Whether plans use the name for a column of their own.
pub(crate) fn is_internal(name: &str) -> bool {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    [ROW, ROW_ID, REASON, OFFENDING_VALUE, LINES, ORDER, ELEMENT].contains(&name)
        || stem != name
            && [ITEM, END_KEYS[0], END_KEYS[1], FOUND, MERGED, TALLY, RANK].contains(&stem)
}

/// Whether a property cannot have the name. Case is ignored, because many readers ignore it.
pub(crate) fn is_reserved(name: &str) -> bool {
    let stored = [URI, LABELS].into_iter().chain(ENDS).chain(END_LABELS);
    is_internal(name) || stored.into_iter().any(|reserved| reserved.eq_ignore_ascii_case(name))
}

/// The column of exactly this name. DataFusion's `col` would fold its case and split it at dots.
pub fn column(name: impl Into<String>) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

/// A name without its case and the spaces around it.
pub fn folded(name: &str) -> String {
    name.trim().to_lowercase()
}

/// The position of the name that equals `wanted`, else of the only one that does so when [`folded`].
/// The error holds the positions of the inexact matches: none or several.
pub fn find<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Result<usize, Vec<usize>> {
    if let Some(exact) = names.clone().position(|name| name == wanted) {
        return Ok(exact);
    }
    let wanted = folded(wanted);
    let matches: Vec<_> =
        names.enumerate().filter(|(_, name)| folded(name) == wanted).map(|found| found.0).collect();
    if let [only] = matches[..] { Ok(only) } else { Err(matches) }
}

/// Makes header names distinct: a repeat becomes `name_2`, `name_3`, and a blank one `column_N`.
/// A new name never takes one that the header has.
pub fn distinct(header: impl IntoIterator<Item = String>) -> Vec<String> {
    let header: Vec<String> = header.into_iter().collect();
    let mut names = UniqueNames::new(str::to_owned);
    let is_kept: Vec<bool> =
        header.iter().map(|name| !name.trim().is_empty() && names.reserve(name)).collect();
    let name = |(index, name): (usize, String)| match is_kept[index] {
        true => name,
        false if name.trim().is_empty() => names.take(&format!("column_{}", index + 1)),
        false => names.take(&name),
    };
    header.into_iter().enumerate().map(name).collect()
}

/// A remedy for a column that a source lacks. The names that it has can show a misread header.
pub(crate) fn column_help<S: AsRef<str>>(wanted: &str, columns: &[S]) -> String {
    let name = |index: usize| columns.get(index).map_or("", AsRef::as_ref);
    let is_unnamed = |index: usize| name(index) == format!("column_{}", index + 1);
    let delimiter = [(';', ";"), ('\t', "\\t"), ('|', "|"), (',', ",")]
        .into_iter()
        .find(|(separator, _)| columns.len() == 1 && name(0).contains(*separator));
    let remedy = match delimiter {
        Some((_, delimiter)) => format!(r#"give the source delimiter="{delimiter}""#),
        None if columns.len() > 1 && !is_unnamed(0) && (1..columns.len()).all(is_unnamed) => {
            "if that is a title above the header, give the source `skip_rows`".to_owned()
        }
        None => return did_you_mean(wanted, columns, "its columns are"),
    };
    format!("its columns are {}; {remedy}", listing(columns))
}
