//! Tables with their keys and foreign keys in; the text of a commented mapping out.
//!
//! The default model is that of Orel, Zakošek and Baranović, "Property Oriented Relational-To-Graph
//! Database Conversion" (2017). Whatever the model, every row and value stays in the graph.

mod cycles;
mod elements;
pub mod rdf;
mod shape;
mod sources;

use crate::source::ColumnType;
use crate::writer::Writer;

pub(crate) use elements::{RESERVED, sql_name};
pub(crate) use rdf::KEY;
pub(crate) use shape::Names;

/// What becomes a node.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Each row, except that a table which only links two others becomes edges.
    #[default]
    Full,
    /// Each row.
    Node,
    /// Each row, and each of its values outside its keys.
    Zero,
}

/// All that is known of some tables. Tables and columns are referred to by position.
#[derive(Debug, Default)]
pub struct Schema {
    /// Comments for the top of the draft.
    pub notes: Vec<String>,
    /// The tables.
    pub tables: Vec<Table>,
    /// Values that may deserve nodes of their own.
    pub shared: Vec<Shared>,
}

/// One table.
#[derive(Debug)]
pub struct Table {
    /// Its name, from which its label is made.
    pub name: String,
    /// Where it is.
    pub place: TableOrigin,
    /// Its columns.
    pub columns: Vec<DraftColumn>,
    /// Columns that are unique together and never null, if there are any.
    pub key: Vec<usize>,
    /// Its foreign keys.
    pub references: Vec<Reference>,
    /// Comments on it.
    pub notes: Vec<String>,
}

/// Where a table is.
#[derive(Debug)]
pub enum TableOrigin {
    /// In files. These are the attributes of its source.
    Files(Vec<(&'static str, String)>),
    /// In a database.
    Database {
        /// With no password.
        url: String,
        /// The `table` that reads it, unless only a query can.
        table: Option<String>,
        /// What follows `FROM` in such a query.
        sql: String,
        /// The quote character around the database's names.
        quote: char,
        /// The columns that such a query casts to text, since a key cannot be of their type.
        as_text: Vec<usize>,
    },
}

/// One column.
#[derive(Debug)]
pub struct DraftColumn {
    /// Its name.
    pub name: String,
    /// The type and format to declare for it.
    pub declared: Option<(ColumnType, Option<String>)>,
}

/// A foreign key, and how the rows keep it.
#[derive(Debug, Default, Clone)]
pub struct Reference {
    /// The constraint's name.
    pub name: Option<String>,
    /// Its columns.
    pub columns: Vec<usize>,
    /// The table that it refers to.
    pub target: usize,
    /// The columns there, in the same order.
    pub target_columns: Vec<usize>,
    /// Whether those can be the same in several rows.
    pub target_repeats: bool,
    /// Whether some row has a null in it.
    pub has_nulls: bool,
    /// Whether the table's declaration lets it be null.
    pub is_optional: bool,
    /// Whether no two rows can have the same values in it.
    pub is_unique: bool,
    /// Whether some row has both a null and a value in it.
    pub is_partly_null: bool,
    /// Whether some row refers to nothing that exists.
    pub dangles: bool,
    /// Whether some row matches only by the database's own rules, such as by ignoring case.
    pub is_loose: bool,
    /// Whether it is only a guess, to be written as a comment.
    pub is_doubtful: bool,
    /// Why it is thought to be a foreign key, if it is not declared.
    pub evidence: Option<String>,
}

/// Columns of several tables that hold one kind of value, such as e-mail addresses.
#[derive(Debug)]
pub struct Shared {
    /// A label for the values.
    pub label: &'static str,
    /// Each table and its column.
    pub columns: Vec<(usize, usize)>,
    /// Why they are thought to be alike.
    pub evidence: String,
}

/// The text of the mapping.
pub fn write(schema: &Schema, model: Model) -> String {
    let mut graph = shape::Graph::new(schema, model);
    let mut out = Writer::default();
    schema.notes.iter().for_each(|note| out.comment(note));
    let cycles = cycles::describe(schema, &graph);
    cycles.iter().for_each(|cycle| out.comment(cycle));
    for table in 0..schema.tables.len() {
        out.blank_line();
        sources::write(&graph, table, &mut out);
        out.with_dollars(|out| elements::write(&mut graph, table, out));
    }
    for shared in &schema.shared {
        elements::suggest(&mut graph, shared, &mut out);
    }
    out.finish()
}

/// A name or text between quotes of one kind, as SQL writes it.
pub fn quoted(name: &str, quote: char) -> String {
    format!("{quote}{}{quote}", name.replace(quote, &format!("{quote}{quote}")))
}
