//! What each kind of database implements.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;

use super::catalog::{ForeignKey, Listed};
use super::relation::{DatabaseColumn, Relation};
use super::rows::{Cell, gather};

/// What a database or its driver said. It may hold a secret.
pub(super) type DriverMessage = String;

pub(super) type Visit<'a> = &'a mut dyn FnMut(&[Cell<'_>]) -> Result<(), DriverMessage>;

/// Takes a batch, and fails if nobody wants more.
pub(super) type Deliver<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<(), DriverMessage>;

/// Why a relation's rows cannot be read.
pub(super) enum Fault {
    Driver(DriverMessage),
    /// A value is not of its column's type.
    Value(DriverMessage),
}

impl From<DriverMessage> for Fault {
    fn from(message: DriverMessage) -> Self {
        Self::Driver(message)
    }
}

/// A query of some columns' `select`s.
pub(super) struct Selection {
    pub sql: String,
    pub columns: Vec<DatabaseColumn>,
    pub schema: SchemaRef,
}

/// A batch that may have no column.
pub(super) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch, Fault> {
    let rows = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(Arc::clone(schema), columns, &rows)
        .map_err(|error| Fault::Driver(error.to_string()))
}

/// One open connection, within its snapshot.
pub(super) trait Driver {
    /// Runs a query, and streams its rows.
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage>;

    /// Runs a query, and streams its rows in their types.
    fn batches(&mut self, selection: &Selection, deliver: Deliver<'_>) -> Result<(), Fault> {
        gather(selection, deliver, |visit| self.rows(&selection.sql, visit))
    }

    /// The names of a query's columns.
    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage>;

    /// Every table and view that can be read.
    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage>;

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, DriverMessage>;

    /// A row for each column of each constraint, in their order: the table's schema and name, the
    /// name of a unique index or else nothing for `NOT NULL`, and the column.
    fn constraints(&mut self) -> Result<Vec<Vec<String>>, DriverMessage>;

    /// How to read each column. Where that depends on its values, they are looked at only if the
    /// column is `wanted`, and otherwise it is text. If it `may_guess`, it may leave that look to [`Self::batches`].
    fn columns(
        &mut self,
        relation: &Relation,
        wanted: &[bool],
        may_guess: bool,
    ) -> Result<Vec<DatabaseColumn>, DriverMessage>;

    /// What the database says, if it will not read a relation at all.
    fn refusal(&mut self, relation: &Relation) -> Result<Option<String>, DriverMessage> {
        let refusal = self.texts(&format!("{} LIMIT 0", relation.plain())).err();
        // A lost connection is no refusal.
        self.texts("SELECT 1").map(|_| refusal)
    }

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
