//! SQLite, through the bundled library.

mod constraints;
mod survey;

use datafusion::arrow::datatypes::DataType;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use crate::source::database::address::Address;
use crate::source::database::catalog::{self, ForeignKey, Listed};
use crate::source::database::driver::{Deliver, Driver, DriverMessage, Fault, Selection, Visit};
use crate::source::database::relation::{DatabaseColumn, Relation};
use crate::source::database::rows::{Cell, gather};
use survey::Survey;

/// A guess of the types looks at so many rows.
const SAMPLED_ROWS: usize = 10_000;

pub(super) struct Sqlite(Connection);

fn failure(error: rusqlite::Error) -> DriverMessage {
    match error {
        // Its own text would quote our SQL around the user's.
        rusqlite::Error::SqlInputError { msg, .. } => msg,
        other => other.to_string(),
    }
}

fn literal(text: &str) -> String {
    table2graph_mappings::draft::quoted(text, '\'')
}

impl Sqlite {
    pub fn open(address: &Address) -> Result<Self, DriverMessage> {
        // An absolute path cannot be taken for a URI or for `:memory:`.
        let file = std::path::absolute(&address.file).map_err(|error| error.to_string())?;
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(file, flags).map_err(failure)?;
        connection.busy_timeout(address.timeout).map_err(failure)?;
        // The snapshot starts with the first read, which is of the list of tables.
        connection.execute_batch("PRAGMA query_only = true; BEGIN").map_err(failure)?;
        Ok(Self(connection))
    }
}

impl Driver for Sqlite {
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage> {
        let mut statement = self.0.prepare(sql).map_err(failure)?;
        let width = statement.column_count();
        let mut rows = statement.query([]).map_err(failure)?;
        let mut spare = Vec::with_capacity(width);
        while let Some(row) = rows.next().map_err(failure)? {
            let mut cells = emptied(spare);
            for at in 0..width {
                cells.push(match row.get_ref(at).map_err(failure)? {
                    ValueRef::Null => Cell::Null,
                    ValueRef::Integer(number) => Cell::Integer(number),
                    ValueRef::Real(number) => Cell::Real(number),
                    ValueRef::Text(bytes) => Cell::Text(bytes),
                    ValueRef::Blob(bytes) => Cell::Blob(bytes),
                });
            }
            visit(&cells)?;
            spare = emptied(cells);
        }
        Ok(())
    }

    /// Surveys the guessed columns again as they are read, and compares the result.
    fn batches(&mut self, selection: &Selection, deliver: Deliver<'_>) -> Result<(), Fault> {
        let columns = &selection.columns;
        let mut surveys: Vec<_> =
            columns.iter().map(|column| column.guess.as_deref().map(Survey::new)).collect();
        gather(selection, deliver, |visit| {
            self.rows(&selection.sql, &mut |cells| {
                for (survey, cell) in surveys.iter_mut().zip(cells) {
                    survey.iter_mut().for_each(|survey| survey.add(cell));
                }
                visit(cells)
            })
        })?;
        let is_confirmed = |(survey, column): (&Option<Survey>, &DatabaseColumn)| {
            survey
                .as_ref()
                .is_none_or(|all| all.result() == (column.data_type.clone(), column.anomaly))
        };
        match surveys.iter().zip(columns).all(is_confirmed) {
            true => Ok(()),
            false => Err(Fault::Value("later rows have other types than the first".into())),
        }
    }

    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage> {
        Ok(self.0.prepare(sql).map_err(failure)?.column_names().map(str::to_owned).collect())
    }

    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage> {
        self.texts("SELECT count(*) FROM sqlite_schema")?;
        let mut tables = Vec::new();
        let list = r"SELECT name, type FROM pragma_table_list
            WHERE schema = 'main' AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name";
        for row in self.texts(list)? {
            let name = literal(&row[0]);
            let kind = &row[1];
            // A key with no index of its own is the row id. Any other may hold nulls, or 1 and '1'.
            let columns = format!(
                "SELECT 'main', {name}, name, pk,
                    NOT EXISTS (SELECT 1 FROM pragma_index_list({name}) WHERE origin = 'pk')
                FROM pragma_table_xinfo({name}) WHERE hidden <> 1 ORDER BY cid"
            );
            // A view of a dropped table, or a table of an extension, cannot be read.
            tables.extend(catalog::tables(&self.texts(&columns).unwrap_or_default(), |rows| {
                let is_base = kind == "table" || kind == "virtual";
                Listed {
                    is_visible: true,
                    is_base,
                    is_drafted: is_base,
                    key_is_sure: rows[0][4] == "1",
                    ..Listed::default()
                }
            }));
        }
        Ok(tables)
    }

    fn constraints(&mut self) -> Result<Vec<Vec<String>>, DriverMessage> {
        // A table of an extension, which has no page, may not be readable.
        self.texts(
            r#"WITH t AS MATERIALIZED (SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0)
            SELECT 'main', t.name, '', c.name FROM t, pragma_table_xinfo(t.name) c WHERE c."notnull"
            UNION ALL SELECT 'main', t.name, i.name, c.name
            FROM t, pragma_index_list(t.name) i, pragma_index_info(i.name) c WHERE i."unique" AND NOT i.partial
            ORDER BY 2, 3"#,
        )
    }

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, DriverMessage> {
        let mut keys = Vec::new();
        for (table, listed) in tables.iter().enumerate().filter(|table| table.1.is_drafted) {
            let name = literal(&listed.name);
            let sql = self.texts(&format!(
                "SELECT sql FROM sqlite_schema WHERE name = {name} AND type = 'table'"
            ))?;
            // They are numbered from the last that is written.
            let rows = self.texts(&format!(
                r#"SELECT id, "table", "from", "to" FROM pragma_foreign_key_list({name}) ORDER BY id DESC, seq"#
            ))?;
            let groups: Vec<_> = rows.chunk_by(|a, b| a[0] == b[0]).collect();
            let mut names = constraints::names(&sql.concat().concat());
            if names.len() != groups.len() {
                names = vec![None; groups.len()];
            }
            for (rows, name) in groups.into_iter().zip(names) {
                // SQLite ignores the case of ASCII letters in names, and keeps them as they are written.
                let spelled = |table: &Listed, name: &String| {
                    table
                        .columns
                        .iter()
                        .find(|own| own.eq_ignore_ascii_case(name))
                        .unwrap_or(name)
                        .clone()
                };
                let target =
                    tables.iter().position(|table| table.name.eq_ignore_ascii_case(&rows[0][1]));
                let target_columns = match target.map(|target| &tables[target]) {
                    Some(target) if rows[0][3].is_empty() => target.key.clone(),
                    Some(target) => rows.iter().map(|row| spelled(target, &row[3])).collect(),
                    None => Vec::new(),
                };
                let columns = rows.iter().map(|row| spelled(listed, &row[2])).collect();
                keys.push(ForeignKey {
                    name,
                    table,
                    columns,
                    target,
                    target_columns,
                    is_temporal: false,
                });
            }
        }
        Ok(keys)
    }

    fn columns(
        &mut self,
        relation: &Relation,
        wanted: &[bool],
        may_guess: bool,
    ) -> Result<Vec<DatabaseColumn>, DriverMessage> {
        let statement = self.0.prepare(&relation.plain()).map_err(failure)?;
        let declared: Vec<String> =
            statement.columns().map(|column| column.decl_type().unwrap_or("").to_owned()).collect();
        drop(statement);
        let mut surveys: Vec<Survey> = declared.iter().map(|name| Survey::new(name)).collect();
        let surveyed: Vec<usize> = (0..wanted.len()).filter(|&at| wanted[at]).collect();
        let mut rows = 0;
        if !surveyed.is_empty() {
            let items: Vec<_> = surveyed.iter().map(|&at| relation.columns[at].1.clone()).collect();
            let limit = if may_guess { format!(" LIMIT {SAMPLED_ROWS}") } else { String::new() };
            self.rows(&(relation.select(&items) + &limit), &mut |cells| {
                surveyed.iter().zip(cells).for_each(|(&at, cell)| surveys[at].add(cell));
                rows += 1;
                Ok(())
            })?;
        }
        let is_sample = may_guess && rows == SAMPLED_ROWS;
        let column = |(at, declared): (usize, String)| {
            let (data_type, anomaly) =
                if wanted[at] { surveys[at].result() } else { (DataType::Utf8, None) };
            let sql = &relation.columns[at].1;
            DatabaseColumn {
                data_type,
                select: sql.clone(),
                order: format!("{sql} COLLATE BINARY NULLS LAST"),
                anomaly,
                guess: (is_sample && wanted[at]).then_some(declared),
            }
        };
        Ok(declared.into_iter().enumerate().map(column).collect())
    }
}

/// The same allocation, for cells that borrow from another row.
fn emptied<'a>(mut cells: Vec<Cell<'_>>) -> Vec<Cell<'a>> {
    cells.clear();
    cells.into_iter().map(|_| Cell::Null).collect()
}
