//! MySQL and MariaDB.

use std::sync::mpsc::{self, RecvTimeoutError};

use datafusion::arrow::datatypes::DataType;
use mysql::consts::{ColumnFlags, ColumnType};
use mysql::prelude::Queryable;
use mysql::{ClientIdentity, Conn, DriverError, OptsBuilder, SslOpts, Value};

use super::address::{Address, Server, Tls};
use super::catalog::{self, ForeignKey, Listed};
use super::driver::{Driver, DriverMessage, Visit};
use super::relation::{DatabaseColumn, Relation, TIME, decimal, timestamp};
use super::rows::Cell;

const START: [&str; 5] = [
    "SET NAMES utf8mb4",
    // The default is too small to sort by many text columns.
    "SET sort_buffer_size = 33554432",
    // A server's own limit on rows would cut results short without a word.
    "SET time_zone = '+00:00', sql_select_limit = 18446744073709551615, net_write_timeout = 3600
        /*!50708 , max_execution_time = 0 */ /*M!100101 , max_statement_time = 0 */",
    "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
];
const BINARY: u16 = 63;

const OWN_SCHEMAS: &str = "(table_schema = DATABASE() OR table_schema NOT IN ('mysql', 'information_schema', 'performance_schema', 'sys'))";

pub(super) struct Mysql(Conn);

fn failure(error: mysql::Error) -> DriverMessage {
    match error {
        mysql::Error::MySqlError(refusal) => refusal.message,
        mysql::Error::IoError(cause) => cause.to_string(),
        mysql::Error::CodecError(cause) => cause.to_string(),
        mysql::Error::DriverError(cause) => cause.to_string(),
        other => other.to_string(),
    }
}

fn log_in(address: &Address, server: &Server) -> Result<Conn, DriverMessage> {
    let is_socket = server.is_socket();
    let plain = OptsBuilder::new()
        .ip_or_hostname((!is_socket).then_some(&server.host))
        .socket(is_socket.then_some(&server.host))
        .prefer_socket(false)
        .tcp_port(server.port)
        .user(Some(&address.user))
        .pass(server.password.as_ref())
        .enable_cleartext_plugin(address.allows_cleartext)
        .db_name(Some(&address.database))
        .max_allowed_packet(Some(1 << 30))
        .stmt_cache_size(0)
        .tcp_keepalive_time_ms(Some(30_000));
    let identity =
        address.identity.clone().map(|(certificate, key)| ClientIdentity::new(certificate, key));
    let tls = SslOpts::default()
        .with_root_cert_path(address.root_certificate.clone())
        .with_client_identity(identity)
        .with_danger_accept_invalid_certs(address.tls < Tls::VerifyAuthority)
        .with_danger_skip_domain_validation(address.tls < Tls::VerifyHost);
    let tls = Some(tls).filter(|_| address.tls != Tls::Disable && !is_socket);
    match Conn::new(plain.clone().ssl_opts(tls)) {
        Err(mysql::Error::DriverError(DriverError::TlsNotSupported)) if address.tls == Tls::Prefer => Conn::new(plain),
        other => other,
    }
    .map_err(|error| match error {
        mysql::Error::DriverError(DriverError::CleartextPluginDisabled) => {
            "the server wants the password as it is; to send it, add enable_cleartext_plugin=true to the URL, with sslmode=verify-full".into()
        }
        other => failure(other),
    })
}

impl Mysql {
    pub fn open(address: &Address) -> Result<Self, DriverMessage> {
        // The driver has no limit for a log-in alone, so it runs on a thread that can be left behind.
        let within_limit = |server: &Server| {
            let (sender, outcome) = mpsc::channel();
            let own = (address.clone(), server.clone());
            let log_in = move || drop(sender.send(log_in(&own.0, &own.1)));
            std::thread::Builder::new().spawn(log_in).map_err(|error| error.to_string())?;
            outcome.recv_timeout(address.timeout).map_err(|error| match error {
                RecvTimeoutError::Timeout => address.timed_out(),
                RecvTimeoutError::Disconnected => {
                    "the server's way to log in is not supported".into()
                }
            })?
        };
        let mut connection = address.first_that_opens(within_limit)?;
        START.iter().try_for_each(|sql| connection.query_drop(sql)).map_err(failure)?;
        Ok(Self(connection))
    }

    fn describe(&mut self, sql: &str) -> Result<Vec<mysql::Column>, DriverMessage> {
        let statement = self.0.prep(sql).map_err(failure)?;
        let columns = statement.columns().to_vec();
        self.0.close(statement).map_err(failure)?;
        Ok(columns)
    }
}

/// Those of a table's columns that the user may select, with no key if part of that is hidden. If there are none,
/// all are kept, so that reading the table fails in the server's own words.
fn readable_columns(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    let (mut readable, hidden): (Vec<_>, Vec<_>) =
        rows.iter().cloned().partition(|row| row[5].contains("select"));
    if hidden.iter().any(|row| !row[3].is_empty()) {
        readable.iter_mut().for_each(|row| row[3].clear());
    }
    if readable.is_empty() { hidden } else { readable }
}

impl Driver for Mysql {
    fn rows(&mut self, sql: &str, visit: Visit<'_>) -> Result<(), DriverMessage> {
        for row in self.0.query_iter(sql).map_err(failure)? {
            let row = row.map_err(failure)?;
            let cell = |at: usize| match row.as_ref(at) {
                Some(Value::Bytes(bytes)) => Cell::Text(bytes),
                _ => Cell::Null,
            };
            visit(&(0..row.len()).map(cell).collect::<Vec<_>>())?;
        }
        // MariaDB can end a result early with only a warning, as when it has examined too many rows.
        let warnings = if self.0.warnings() > 0 {
            self.0.query("SHOW WARNINGS").map_err(failure)?
        } else {
            Vec::new()
        };
        const CUT_SHORT: [u32; 3] = [1260, 1301, 1931];
        let cut = warnings
            .into_iter()
            .find(|(_, code, _): &(String, u32, String)| CUT_SHORT.contains(code));
        cut.map_or(Ok(()), |(_, _, message)| Err(message))
    }

    fn names(&mut self, sql: &str) -> Result<Vec<String>, DriverMessage> {
        Ok(self.describe(sql)?.iter().map(|column| column.name_str().into_owned()).collect())
    }

    fn tables(&mut self) -> Result<Vec<Listed>, DriverMessage> {
        // Joining these views is slow in a server with many tables, and blind to case.
        let keys = self.texts(&format!(
            "SELECT table_schema, table_name, column_name, seq_in_index FROM information_schema.statistics
            WHERE index_name = 'PRIMARY' AND {OWN_SCHEMAS}"
        ))?;
        let places: std::collections::HashMap<_, _> =
            keys.iter().map(|row| (&row[..3], &row[3])).collect();
        let views = self.texts(&format!(
            "SELECT table_schema, table_name FROM information_schema.tables
            WHERE table_type IN ('VIEW', 'SEQUENCE') AND {OWN_SCHEMAS}"
        ))?;
        let mut columns = self.texts(&format!(
            "SELECT table_schema, table_name, column_name, 0, table_schema = DATABASE(), privileges
            FROM information_schema.columns WHERE {OWN_SCHEMAS}
            ORDER BY CAST(table_schema AS BINARY), CAST(table_name AS BINARY), ordinal_position"
        ))?;
        for row in &mut columns {
            row[3] = places.get(&row[..3]).map_or_else(String::new, |&place| place.clone());
        }
        let readable = columns.chunk_by(|a, b| a[..2] == b[..2]).flat_map(readable_columns);
        Ok(catalog::tables(&readable.collect::<Vec<_>>(), |rows| {
            let is_base = !views.iter().any(|view| view[..] == rows[0][..2]);
            let is_visible = rows[0][4] == "1";
            Listed {
                is_visible,
                is_base,
                is_drafted: is_base && is_visible,
                key_is_sure: true,
                ..Listed::default()
            }
        }))
    }

    fn constraints(&mut self) -> Result<Vec<Vec<String>>, DriverMessage> {
        let mut rows = self.texts(&format!(
            "SELECT table_schema, table_name, '', column_name FROM information_schema.columns
            WHERE {OWN_SCHEMAS} AND is_nullable = 'NO'"
        ))?;
        rows.extend(self.texts(&format!(
            "SELECT table_schema, table_name, index_name, column_name FROM information_schema.statistics
            WHERE {OWN_SCHEMAS} AND non_unique = 0"
        ))?);
        rows.sort();
        Ok(rows)
    }

    fn foreign_keys(&mut self, tables: &[Listed]) -> Result<Vec<ForeignKey>, DriverMessage> {
        let rows = self.texts(&format!(
            "SELECT table_schema, table_name, constraint_name, column_name,
                referenced_table_schema, referenced_table_name, referenced_column_name
            FROM information_schema.key_column_usage
            WHERE {OWN_SCHEMAS} AND referenced_table_name IS NOT NULL
            ORDER BY CAST(table_schema AS BINARY), CAST(table_name AS BINARY), constraint_name, ordinal_position"
        ))?;
        Ok(catalog::foreign_keys(&rows, tables))
    }

    fn columns(
        &mut self,
        relation: &Relation,
        wanted: &[bool],
        _: bool,
    ) -> Result<Vec<DatabaseColumn>, DriverMessage> {
        let described = self.describe(&relation.plain())?;
        let mut columns = Vec::new();
        let mut doubts = Vec::new();
        let mut questions = Vec::new();
        for ((column, (_, sql)), &wanted) in described.iter().zip(&relation.columns).zip(wanted) {
            let (mut column, doubt) = declared(column, sql);
            match doubt {
                Some((test, otherwise, anomaly)) if wanted => {
                    questions.push(format!("MAX({})", test.replace('@', sql)));
                    doubts.push((columns.len(), otherwise, anomaly));
                }
                Some((_, otherwise, _)) => column.data_type = otherwise,
                None => {}
            }
            columns.push(column);
        }
        for ((at, otherwise, anomaly), found) in
            doubts.into_iter().zip(self.totals(relation, &questions)?)
        {
            if found > 0 {
                columns[at].data_type = otherwise;
                columns[at].anomaly = anomaly;
            }
        }
        Ok(columns)
    }
}

/// A test of `@` for values that a column's type lacks, the type to use if it has any, and what they are.
type Doubt = (&'static str, DataType, Option<&'static str>);

fn declared(column: &mysql::Column, sql: &str) -> (DatabaseColumn, Option<Doubt>) {
    use ColumnType::*;
    const NO_DAY: Doubt = (
        "CAST(@ AS CHAR) IS NOT NULL AND NOT COALESCE(YEAR(@) > 0 AND DAY(@) BETWEEN 1 AND DAY(LAST_DAY(@)), 0)",
        DataType::Utf8,
        Some("zero dates, or others that are in no calendar"),
    );
    let length = u64::from(column.column_length());
    let is_unsigned = column.flags().contains(ColumnFlags::UNSIGNED_FLAG);
    let (data_type, select, doubt) = match column.column_type() {
        MYSQL_TYPE_TINY if length == 1 => {
            (DataType::Boolean, "@", Some(("@ NOT IN (0, 1)", DataType::Int64, None)))
        }
        MYSQL_TYPE_BIT if length == 1 => (DataType::Boolean, "@ + 0", None),
        MYSQL_TYPE_BIT => (DataType::UInt64, "CAST(@ AS UNSIGNED)", None),
        MYSQL_TYPE_LONGLONG if is_unsigned => (DataType::UInt64, "@", None),
        MYSQL_TYPE_TINY | MYSQL_TYPE_SHORT | MYSQL_TYPE_INT24 | MYSQL_TYPE_LONG
        | MYSQL_TYPE_LONGLONG | MYSQL_TYPE_YEAR => (DataType::Int64, "@", None),
        // On their own these are printed with too few digits.
        MYSQL_TYPE_FLOAT => (DataType::Float32, "@ + 0e0", None),
        MYSQL_TYPE_DOUBLE => (DataType::Float64, "@ + 0e0", None),
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => {
            // The length counts the point and the sign.
            let scale = u64::from(column.decimals());
            let whole =
                length.saturating_sub(scale + u64::from(scale > 0) + u64::from(!is_unsigned));
            (decimal(whole, scale).unwrap_or(DataType::Utf8), "@", None)
        }
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => (DataType::Date32, "@", Some(NO_DAY)),
        MYSQL_TYPE_DATETIME | MYSQL_TYPE_DATETIME2 => (timestamp(false), "@", Some(NO_DAY)),
        MYSQL_TYPE_TIMESTAMP | MYSQL_TYPE_TIMESTAMP2 => (timestamp(true), "@", Some(NO_DAY)),
        MYSQL_TYPE_TIME | MYSQL_TYPE_TIME2 => {
            let test = "TIME_TO_SEC(@) >= 86400 OR CAST(@ AS CHAR) LIKE '-%'";
            (
                TIME,
                "@",
                Some((test, DataType::Utf8, Some("times that are negative or longer than a day"))),
            )
        }
        MYSQL_TYPE_JSON | MYSQL_TYPE_NULL => (DataType::Utf8, "@", None),
        _ if column.character_set() == BINARY => (DataType::Binary, "@", None),
        _ => (DataType::Utf8, "@", None),
    };
    // Only the start of a long value is sorted, so a digest of the whole settles ties.
    let order = match data_type {
        DataType::Utf8 => "@ IS NULL, CAST(CONVERT(@ USING utf8mb4) AS BINARY), SHA2(@, 256)",
        DataType::Binary => "@ IS NULL, CAST(@ AS BINARY), SHA2(@, 256)",
        _ => "@ IS NULL, @",
    };
    (
        DatabaseColumn {
            guess: None,
            data_type,
            select: select.replace('@', sql),
            order: order.replace('@', sql),
            anomaly: None,
        },
        doubt,
    )
}
