//! PostgreSQL.

mod certificates;
mod copy;
mod login;
mod session;
mod tls;
mod types;

use std::sync::Arc;

use futures::TryStreamExt;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Column, Statement};

use crate::source::database::address::Address;
use crate::source::database::catalog::{self, ForeignKey, Listed};
use crate::source::database::driver::{Deliver, Driver, DriverMessage, Fault, Selection, Visit};
use crate::source::database::relation::{DatabaseColumn, Relation};
use crate::source::database::rows::Cell;
use copy::CopyDecoder;
use session::{Session, failure};

/// These make every type's text exact, and the same on every server.
const START: &str = "START TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC; SET LOCAL IntervalStyle = iso_8601;
    SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex";

/// A server's limits for interactive work would cut a copy short. Those that the URL's `options` set stay.
const NO_TIMEOUTS: &str = "SELECT set_config(name, '0', true) FROM pg_settings WHERE source <> 'client'
    AND name IN ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')";

/// A family is a table and all that inherit from it, partitions too. If they have the same columns,
/// its head stands for them all. Otherwise each is read alone.
const TABLES: &str = "
    WITH RECURSIVE family (head, member) AS (
        SELECT inhparent, inhparent FROM pg_inherits WHERE inhparent NOT IN (SELECT inhrelid FROM pg_inherits)
        UNION SELECT head, inhrelid FROM family JOIN pg_inherits ON inhparent = member),
    width AS (
        SELECT head, member, count(*) AS columns FROM family JOIN pg_attribute ON attrelid = member
        WHERE attnum > 0 AND NOT attisdropped GROUP BY 1, 2),
    uneven AS (
        SELECT member FROM family WHERE head IN (
            SELECT head FROM width GROUP BY 1 HAVING min(columns) < max(columns)
            UNION SELECT head FROM family WHERE member IN (SELECT member FROM family GROUP BY 1 HAVING count(*) > 1)))
    SELECT n.nspname::text, c.relname::text, a.attname::text,
        (SELECT array_position(k.conkey, a.attnum) FROM pg_constraint k
         WHERE k.conrelid = c.oid AND k.contype = 'p' AND NOT EXISTS (
             SELECT FROM unnest(k.conkey) part WHERE NOT has_column_privilege(c.oid, part, 'SELECT')))::text,
        pg_table_is_visible(c.oid)::text,
        (c.relkind IN ('r', 'p')
         AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
         AND (c.oid IN (SELECT member FROM uneven) OR c.oid NOT IN (SELECT inhrelid FROM pg_inherits)))::text,
        (c.relhassubclass AND c.oid IN (SELECT member FROM uneven))::text,
        (c.relkind = 'p' OR NOT c.relhassubclass)::text,
        (SELECT typcategory = 'A' FROM pg_type WHERE oid = a.atttypid)::text
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND a.attnum > 0 AND NOT a.attisdropped
        AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
        AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
    ORDER BY n.nspname, c.relname, a.attnum";

const CONSTRAINTS: &str = "
    SELECT n.nspname::text, c.relname::text, k.name, a.attname::text
    FROM (SELECT attrelid AS owner, '' AS name, attnum AS part FROM pg_attribute WHERE attnotnull AND attnum > 0
        UNION ALL SELECT indrelid, indexrelid::text, unnest(indkey[0:indnkeyatts - 1]) FROM pg_index
        WHERE indisunique AND indpred IS NULL AND indexprs IS NULL) k
    JOIN pg_class c ON c.oid = k.owner JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = k.owner AND a.attnum = k.part
    WHERE n.nspname !~ '^pg_' ORDER BY 1, 2, 3";

/// A key of a partition counts for its whole table, as old schemas declare them only there.
const FOREIGN_KEYS: &str = "
    SELECT n.nspname::text, c.relname::text, k.conname::text, a.attname::text,
        tn.nspname::text, t.relname::text, ta.attname::text, to_jsonb(k) ->> 'conperiod'
    FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY part (own, other, place)
        JOIN pg_class c ON c.oid = COALESCE(pg_partition_root(k.conrelid), k.conrelid)
        JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_class t ON t.oid = COALESCE(pg_partition_root(k.confrelid), k.confrelid)
        JOIN pg_namespace tn ON tn.oid = t.relnamespace
        JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = own
        JOIN pg_attribute ta ON ta.attrelid = k.confrelid AND ta.attnum = other
    WHERE k.contype = 'f' AND k.conparentid = 0
    ORDER BY 1, 2, k.conrelid, 3, place";

pub(super) struct Postgres(Session);

impl Postgres {
    pub fn open(address: &Address) -> Result<Self, DriverMessage> {
        let mut session = login::log_in(address)?;
        session.execute(&format!("{START}; {NO_TIMEOUTS}"))?;
        if let Some(path) = &address.search_path {
            let set = async |client: &Client| {
                client.execute("SELECT set_config('search_path', $1, true)", &[path]).await
            };
            session.run(set).map_err(failure)?;
        }
        Ok(Self(session))
    }

    /// Runs something and undoes it. A statement that is refused would otherwise end the transaction, and so
    /// hide the mistakes of other sources.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T, DriverMessage> {
        self.0.execute("SAVEPOINT attempt")?;
        let outcome = work(self);
        self.0.execute("ROLLBACK TO attempt; RELEASE attempt")?;
        Ok(outcome)
    }

    fn describe(&mut self, sql: &str) -> Result<Statement, DriverMessage> {
        self.attempt(|own| own.0.run(async |client| client.prepare(sql).await))?.map_err(failure)
    }

    fn plan(&mut self, relation: &Relation) -> Result<u64, tokio_postgres::Error> {
        self.0
            .run(async |client| client.execute(&format!("EXPLAIN {}", relation.plain()), &[]).await)
    }
}

impl Driver for Postgres {
    /// Only for few rows, of text and whole numbers.
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage> {
        for row in self.0.run(async |client| client.query(sql, &[]).await).map_err(failure)? {
            let cell = |(at, column): (usize, &Column)| {
                let cell = match *column.type_() {
                    Type::INT8 => row.try_get::<_, Option<i64>>(at)?.map(Cell::Integer),
                    Type::INT4 => row
                        .try_get::<_, Option<i32>>(at)?
                        .map(|number| Cell::Integer(number.into())),
                    _ => {
                        row.try_get::<_, Option<&str>>(at)?.map(|text| Cell::Text(text.as_bytes()))
                    }
                };
                Ok(cell.unwrap_or(Cell::Null))
            };
            let cells: Result<Vec<_>, _> = row.columns().iter().enumerate().map(cell).collect();
            visit(&cells.map_err(failure)?)?;
        }
        Ok(())
    }

    fn batches(&mut self, selection: &Selection, deliver: Deliver<'_>) -> Result<(), Fault> {
        let mut decoder = CopyDecoder::new(Arc::clone(&selection.schema));
        let copy = format!("COPY ({}) TO STDOUT (FORMAT binary)", selection.sql);
        let messages = self.0.run(async |client| client.copy_out(&copy).await).map_err(failure)?;
        let mut messages = std::pin::pin!(messages);
        loop {
            let fill = async |_: &_| {
                while let Some(bytes) = messages.try_next().await? {
                    match decoder.add(&bytes) {
                        Ok(false) => {}
                        full => return Ok(full),
                    }
                }
                Ok(Ok(false))
            };
            let has_more = self.0.run(fill).map_err(failure)??;
            if !has_more && !decoder.has_ended {
                return Err(Fault::Driver("the result ended early".into()));
            }
            deliver(decoder.batch()?)?;
            if !has_more {
                return Ok(());
            }
        }
    }

    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage> {
        Ok(self.describe(sql)?.columns().iter().map(|column| column.name().to_owned()).collect())
    }

    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage> {
        Ok(catalog::tables(&self.texts(TABLES)?, |rows| Listed {
            is_visible: rows[0][4] == "true",
            is_base: rows[0][5] == "true",
            is_drafted: rows[0][5] == "true",
            is_read_alone: rows[0][6] == "true",
            key_is_sure: rows[0][7] == "true",
            arrays: rows.iter().filter(|row| row[8] == "true").map(|row| row[2].clone()).collect(),
            ..Listed::default()
        }))
    }

    fn refusal(&mut self, relation: &Relation) -> Result<Option<String>, DriverMessage> {
        self.attempt(|own| own.0.execute(&format!("{} LIMIT 0", relation.plain())).err())
    }

    /// With row security off, the server refuses to plan a query that a policy would apply to, even
    /// through a view.
    fn hidden_rows(&mut self, relation: &Relation) -> Result<Option<String>, DriverMessage> {
        let planned = self.attempt(|own| {
            own.0.execute("SET LOCAL row_security = off").map(|()| own.plan(relation))
        })??;
        match planned {
            Ok(_) => Ok(None),
            Err(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {
                // With it on, a user who may not read the table at all is refused too.
                self.plan(relation).map_err(failure)?;
                Ok(Some(failure(error)))
            }
            Err(error) => Err(failure(error)),
        }
    }

    fn constraints(&mut self) -> Result<Vec<Vec<String>>, DriverMessage> {
        self.texts(CONSTRAINTS)
    }

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, DriverMessage> {
        Ok(catalog::foreign_keys(&self.texts(FOREIGN_KEYS)?, tables))
    }

    fn columns(
        &mut self,
        relation: &Relation,
        wanted: &[bool],
        may_guess: bool,
    ) -> Result<Vec<DatabaseColumn>, DriverMessage> {
        let statement = self.describe(&relation.plain())?;
        let declared = statement.columns().iter().zip(&relation.columns);
        let declared: Vec<_> = declared
            .map(|(column, (_, sql))| {
                types::Declared::new(sql, column.type_(), column.type_modifier())
            })
            .collect();
        let is_wanted = || declared.iter().zip(wanted).filter(|each| *each.1);
        if may_guess && is_wanted().all(|(column, _)| column.can_be_guessed()) {
            let column = |(column, &wanted): (&types::Declared, &bool)| match wanted {
                true => column.guessed(),
                false => column.as_text(None),
            };
            return Ok(declared.iter().zip(wanted).map(column).collect());
        }
        let questions: Vec<Vec<String>> = (declared.iter().zip(wanted))
            .map(|(column, &wanted)| if wanted { column.questions() } else { Vec::new() })
            .collect();
        let mut answers = self.totals(relation, &questions.concat())?.into_iter();
        let column =
            |((column, asked), &wanted): ((&types::Declared, &Vec<String>), &bool)| match wanted {
                true => column.settled(&mut answers.by_ref().take(asked.len())),
                false => column.as_text(None),
            };
        Ok(declared.iter().zip(&questions).zip(wanted).map(column).collect())
    }
}
