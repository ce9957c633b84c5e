//! PostgreSQL.

mod tls;
mod types;

use std::error::Error;
use std::time::Duration;

use postgres::config::SslMode;
use postgres::error::SqlState;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::{FromSql, Kind, Type};
use postgres::{Client, Config};

use crate::source::database::address::{Address, Tls};
use crate::source::database::catalog::{self, ForeignKey, Listed};
use crate::source::database::driver::{Driver, DriverMessage, Visit};
use crate::source::database::relation::{DatabaseColumn, Relation};
use crate::source::database::rows::Cell;

/// These make every type's text exact, and the same on every server.
const START: &str = "START TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC; SET LOCAL IntervalStyle = iso_8601;
    SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex";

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
        (c.relkind = 'p' OR NOT c.relhassubclass)::text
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
        tn.nspname::text, t.relname::text, ta.attname::text
    FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY part (own, other, place)
        JOIN pg_class c ON c.oid = COALESCE(pg_partition_root(k.conrelid), k.conrelid)
        JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_class t ON t.oid = COALESCE(pg_partition_root(k.confrelid), k.confrelid)
        JOIN pg_namespace tn ON tn.oid = t.relnamespace
        JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = own
        JOIN pg_attribute ta ON ta.attrelid = k.confrelid AND ta.attnum = other
    WHERE k.contype = 'f' AND k.conparentid = 0
    ORDER BY 1, 2, k.conrelid, 3, place";

pub(super) struct Postgres(Client);

fn failure(error: postgres::Error) -> DriverMessage {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Postgres {
    pub fn open(address: &Address) -> Result<Self, DriverMessage> {
        let mut config = Config::new();
        config
            .host(&address.host)
            .port(address.port)
            .application_name("table2graph")
            .channel_binding(address.channel_binding)
            .connect_timeout(Duration::from_secs(address.timeout_seconds))
            .keepalives_idle(Duration::from_secs(30))
            .keepalives_interval(Duration::from_secs(10))
            .ssl_mode(match address.tls {
                Tls::Disable => SslMode::Disable,
                Tls::Prefer => SslMode::Prefer,
                _ => SslMode::Require,
            });
        if !address.user.is_empty() {
            config.user(&address.user);
        }
        if !address.database.is_empty() {
            config.dbname(&address.database);
        }
        if !address.options.is_empty() {
            config.options(&address.options);
        }
        if let Some(password) = &address.password {
            config.password(password);
        }
        let mut client = config.connect(tls::connector(address)?).map_err(failure)?;
        client.batch_execute(START).map_err(failure)?;
        Ok(Self(client))
    }

    /// A statement that is refused would end the transaction, and so hide the mistakes of other sources.
    fn describe(&mut self, sql: &str) -> Result<postgres::Statement, DriverMessage> {
        self.0.batch_execute("SAVEPOINT describing").map_err(failure)?;
        let statement = self.0.prepare(sql).map_err(failure);
        self.0.batch_execute("ROLLBACK TO describing; RELEASE describing").map_err(failure)?;
        statement
    }
}

/// Text or bytes, as they came.
struct Raw<'a>(&'a [u8]);

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(_: &Type, bytes: &'a [u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(bytes))
    }

    fn accepts(sent: &Type) -> bool {
        [Type::TEXT, Type::BYTEA].contains(sent)
    }
}

impl Driver for Postgres {
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage> {
        let mut rows = self.0.query_raw(sql, [] as [i32; 0]).map_err(failure)?;
        while let Some(row) = rows.next().map_err(failure)? {
            let cell = |(at, column): (usize, &postgres::Column)| {
                let cell = match column.type_() {
                    &Type::INT8 => row.try_get::<_, Option<i64>>(at)?.map(Cell::Integer),
                    &Type::INT4 => row
                        .try_get::<_, Option<i32>>(at)?
                        .map(|number| Cell::Integer(number.into())),
                    sent if matches!(sent.kind(), Kind::Array(_)) => {
                        row.try_get::<_, Option<Vec<Option<Raw<'_>>>>>(at)?.map(|items| {
                            Cell::List(items.into_iter().map(|item| Some(item?.0)).collect())
                        })
                    }
                    _ => row.try_get::<_, Option<Raw<'_>>>(at)?.map(|raw| Cell::Text(raw.0)),
                };
                Ok(cell.unwrap_or(Cell::Null))
            };
            let cells: Result<Vec<_>, _> = row.columns().iter().enumerate().map(cell).collect();
            visit(&cells.map_err(failure)?)?;
        }
        rows.rows_affected().map(drop).ok_or_else(|| "the result ended early".into())
    }

    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage> {
        Ok(self.describe(sql)?.columns().iter().map(|column| column.name().to_owned()).collect())
    }

    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage> {
        Ok(catalog::tables(&self.texts(TABLES)?, |rest| Listed {
            is_visible: rest[0] == "true",
            is_drafted: rest[1] == "true",
            is_read_alone: rest[2] == "true",
            key_is_sure: rest[3] == "true",
            ..Listed::default()
        }))
    }

    /// With row security off, the server refuses to plan a query that a policy would apply to, even
    /// through a view.
    fn hidden_rows(&mut self, relation: &Relation) -> Result<Option<String>, DriverMessage> {
        self.0.batch_execute("SAVEPOINT probing; SET LOCAL row_security = off").map_err(failure)?;
        let planned = self.0.execute(&format!("EXPLAIN {}", relation.plain()), &[]);
        self.0.batch_execute("ROLLBACK TO probing; RELEASE probing").map_err(failure)?;
        match planned {
            Ok(_) => Ok(None),
            Err(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {
                // With it on, a user who may not read the table at all is refused too.
                self.0.execute(&format!("EXPLAIN {}", relation.plain()), &[]).map_err(failure)?;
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
    ) -> Result<Vec<DatabaseColumn>, DriverMessage> {
        let statement = self.describe(&relation.plain())?;
        let declared = statement.columns().iter().zip(&relation.columns);
        let declared: Vec<_> = declared
            .map(|(column, (_, sql))| {
                types::Declared::new(sql, column.type_(), column.type_modifier())
            })
            .collect();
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
