//! What each kind of database implements.

use super::catalog::{ForeignKey, Listed};
use super::relation::{DatabaseColumn, Relation};
use super::rows::Cell;

/// What a database or its driver said. It may hold a secret.
pub(super) type DriverMessage = String;

pub(super) type Visit<'a> = &'a mut dyn FnMut(&[Cell<'_>]) -> Result<(), DriverMessage>;

/// One open connection, within its snapshot.
pub(super) trait Driver {
    /// Runs a query, and streams its rows.
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage>;

    /// The names of a query's columns.
    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage>;

    /// Every table and view that can be read.
    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage>;

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, DriverMessage>;

    /// A row for each column of each constraint, in their order: the table's schema and name, the
    /// name of a unique index or else nothing for `NOT NULL`, and the column.
    fn constraints(&mut self) -> Result<Vec<Vec<String>>, DriverMessage>;

    /// How to read each column. Where that depends on its values, they are looked at only if the
    /// column is `wanted`, and otherwise it is text.
    fn columns(
        &mut self,
        relation: &Relation,
        wanted: &[bool],
    ) -> Result<Vec<DatabaseColumn>, DriverMessage>;

    /// What the database says, if row-level security may keep some of a relation's rows from this user.
    fn hidden_rows(&mut self, _: &Relation) -> Result<Option<String>, DriverMessage> {
        Ok(None)
    }

    /// The rows of a query that gives few, as text. A null is empty.
    fn texts(&mut self, sql: &str) -> Result<Vec<Vec<String>>, DriverMessage> {
        let mut rows = Vec::new();
        self.rows(sql, &mut |cells| {
            rows.push(cells.iter().map(Cell::to_string).collect());
            Ok(())
        })?;
        Ok(rows)
    }

    /// The results of some aggregates over a relation. A null is 0.
    fn totals(
        &mut self,
        relation: &Relation,
        aggregates: &[String],
    ) -> Result<Vec<u64>, DriverMessage> {
        // A select list has a limited length.
        const AT_ONCE: usize = 1000;
        let mut totals = Vec::new();
        for some in aggregates.chunks(AT_ONCE) {
            let row = self.texts(&relation.select(some))?.concat();
            totals.extend(row.iter().map(|total| total.parse().unwrap_or(0)));
        }
        Ok(totals)
    }
}
