//! What a database says of its tables, and how a mapping's `table` finds one.

use table2graph_mappings::did_you_mean;
use table2graph_planner::names;

use super::relation::Dialect;

/// A table or a view.
#[derive(Debug, Clone, Default)]
pub(crate) struct Listed {
    pub schema: String,
    pub name: String,
    /// Whether its name alone finds it.
    pub is_visible: bool,
    /// Whether its rows are its own. A view's, and a partition's, are in other tables.
    pub is_base: bool,
    /// Whether a draft of the whole database has it.
    pub is_drafted: bool,
    /// Whether it has heirs with further columns. Its own rows must then be read without theirs.
    pub is_read_alone: bool,
    /// Those that the user may read.
    pub columns: Vec<String>,
    /// Those of them that are arrays.
    pub arrays: Vec<String>,
    pub key: Vec<String>,
    /// Whether the database keeps that key unique and free of nulls, as our keys' text too.
    pub key_is_sure: bool,
}

/// A declared foreign key. Tables are positions in the list of them all.
#[derive(Debug, Clone)]
pub(crate) struct ForeignKey {
    pub name: Option<String>,
    pub table: usize,
    pub columns: Vec<String>,
    /// `None` for a table that does not exist or cannot be read.
    pub target: Option<usize>,
    pub target_columns: Vec<String>,
    /// Whether its last column is a period, which those of its targets must cover.
    pub is_temporal: bool,
}

/// Which columns are declared unique or not null, as a driver lists them.
pub(crate) struct Constraints(pub(super) Vec<Vec<String>>);

impl Constraints {
    fn of<'a>(&'a self, table: &'a Listed) -> impl Iterator<Item = &'a [Vec<String>]> {
        let all = self.0.chunk_by(|a, b| a[..3] == b[..3]);
        all.filter(|rows| rows[0][0] == table.schema && rows[0][1] == table.name)
    }

    pub fn allow_null(&self, table: &Listed, column: &String) -> bool {
        let mut required = self.of(table).filter(|rows| rows[0][2].is_empty()).flatten();
        !table.key.contains(column) && required.all(|row| row[3] != *column)
    }

    pub fn make_unique(&self, table: &Listed, columns: &[String]) -> bool {
        let mut indexes = self.of(table).filter(|rows| !rows[0][2].is_empty());
        !table.key.is_empty() && table.key.iter().all(|column| columns.contains(column))
            || indexes.any(|rows| rows.iter().all(|row| columns.contains(&row[3])))
    }
}

impl Listed {
    /// How SQL names it.
    pub fn sql(&self, dialect: Dialect) -> String {
        let name = dialect.quote(&self.name);
        if self.is_visible { name } else { format!("{}.{name}", dialect.quote(&self.schema)) }
    }

    /// The names by which a mapping may find it, the plainest first.
    fn spellings(&self) -> [Option<String>; 4] {
        let quote = |name| Dialect::Postgres.quote(name);
        [
            self.is_visible.then(|| self.name.clone()),
            Some(format!("{}.{}", self.schema, self.name)),
            Some(format!("{}.{}", quote(&self.schema), quote(&self.name))),
            self.is_visible.then(|| quote(&self.name)),
        ]
    }

    /// The plainest name that finds it among `tables`.
    pub fn written(&self, tables: &[Listed]) -> String {
        let finds =
            |name: &String| Self::find(tables, name).is_ok_and(|found| std::ptr::eq(found, self));
        self.spellings().into_iter().flatten().find(finds).unwrap_or_else(|| self.name.clone())
    }

    /// The table of a name, or else a remedy.
    pub fn find<'a>(tables: &'a [Listed], wanted: &str) -> Result<&'a Listed, String> {
        let spellings: Vec<_> = tables.iter().map(Listed::spellings).collect();
        let all: Vec<(&str, &Listed)> = (0..4)
            .flat_map(|form| {
                spellings
                    .iter()
                    .zip(tables)
                    .filter_map(move |(names, table)| Some((names[form].as_deref()?, table)))
            })
            .collect();
        match names::find(all.iter().map(|each| each.0), wanted) {
            Ok(found) => Ok(all[found].1),
            Err(_) => {
                let plainest = spellings.iter().filter_map(|names| names.iter().flatten().next());
                Err(did_you_mean(wanted, plainest, "the tables that can be read are"))
            }
        }
    }
}

/// Joins the rows of foreign keys' columns, which are in order: each row has the schema and name of
/// the table, the constraint, the column, and the target's schema, name and column, and
/// perhaps whether the key is temporal.
pub(super) fn foreign_keys(rows: &[Vec<String>], tables: &[Listed]) -> Vec<ForeignKey> {
    let find = |name: &[String]| {
        tables.iter().position(|table| table.schema == name[0] && table.name == name[1])
    };
    let key = |rows: &[Vec<String>]| {
        Some(ForeignKey {
            name: Some(rows[0][2].clone()),
            table: find(&rows[0][..2])?,
            columns: rows.iter().map(|row| row[3].clone()).collect(),
            target: find(&rows[0][4..6]),
            target_columns: rows.iter().map(|row| row[6].clone()).collect(),
            is_temporal: rows[0].get(7).is_some_and(|own| own == "true"),
        })
    };
    rows.chunk_by(|a, b| a[..3] == b[..3]).filter_map(key).collect()
}

/// Joins the rows of tables' columns, which are in order: each row has the table's schema and name,
/// the column, and its place in the primary key from 1. `table` reads the rest of one table's rows.
pub(super) fn tables(
    rows: &[Vec<String>],
    table: impl Fn(&[Vec<String>]) -> Listed,
) -> Vec<Listed> {
    let listed = |rows: &[Vec<String>]| {
        let place = |row: &Vec<String>| row[3].parse::<usize>().unwrap_or(0);
        let mut key: Vec<_> = rows.iter().filter(|row| place(row) > 0).collect();
        key.sort_by_key(|row| place(row));
        Listed {
            schema: rows[0][0].clone(),
            name: rows[0][1].clone(),
            columns: rows.iter().map(|row| row[2].clone()).collect(),
            key: key.iter().map(|row| row[2].clone()).collect(),
            ..table(rows)
        }
    };
    rows.chunk_by(|a, b| a[..2] == b[..2]).map(listed).collect()
}
