//! A table or a query in a database, and the SQL that reads it.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use table2graph_planner::names;

use super::catalog::Listed;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
    Mysql,
}

impl Dialect {
    pub fn quote_sign(self) -> char {
        if self == Dialect::Mysql { '`' } else { '"' }
    }

    pub fn quote(self, name: &str) -> String {
        table2graph_mappings::draft::quoted(name, self.quote_sign())
    }

    /// A value as bytes, which no collation holds equal to others.
    pub fn exactly(self, value: &str) -> String {
        match self {
            Dialect::Sqlite => format!("CAST({value} AS BLOB)"),
            Dialect::Postgres => format!("{value}::text COLLATE \"C\""),
            Dialect::Mysql => format!("CAST({value} AS BINARY)"),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Relation {
    /// What it is, for messages.
    pub title: String,
    /// What comes before `SELECT`.
    with: String,
    from: String,
    /// Each column's name, and the SQL that refers to it.
    pub columns: Vec<(String, String)>,
    /// The SQL of its primary key.
    key: Vec<String>,
    key_is_sure: bool,
}

/// How many values a PostgreSQL query can select and sort by, together.
const MAX_TARGETS: usize = 1664;

/// How one column is read.
#[derive(Debug, Clone)]
pub(crate) struct DatabaseColumn {
    pub data_type: DataType,
    /// The SQL that gives its values, in the form that its driver reads.
    pub(super) select: String,
    /// The SQL that orders rows by it, with nulls last and text by its bytes.
    pub(super) order: String,
    /// What values it has that its own type cannot hold here, so that it is read as another.
    pub anomaly: Option<&'static str>,
    /// The type that the database declares, if `data_type` is a guess that reading must confirm.
    pub(super) guess: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RowOrder {
    /// By the primary key, and then if need be by all the values.
    Sorted,
    Any,
}

impl Relation {
    pub fn table(table: &Listed, dialect: Dialect) -> Self {
        // SQLite takes an unknown name in quotes for text, unless a table qualifies it.
        let column = |name: &String| format!("t.{}", dialect.quote(name));
        Self {
            title: format!("table `{}`", table.name),
            with: String::new(),
            from: format!("{} t", table.sql(dialect)),
            columns: table.columns.iter().map(|name| (name.clone(), column(name))).collect(),
            key: table.key.iter().map(column).collect(),
            key_is_sure: table.key_is_sure && !table.is_read_alone,
        }
    }

    /// The same without the rows of tables that inherit from it.
    pub fn alone(self) -> Self {
        Self { from: format!("ONLY {}", self.from), ..self }
    }

    /// The same with some of its columns cast to text.
    pub fn with_text(mut self, columns: &[usize]) -> Self {
        columns
            .iter()
            .for_each(|&at| self.columns[at].1 = format!("CAST({} AS text)", self.columns[at].1));
        self
    }

    /// A query whose columns have these names, which may repeat.
    pub(super) fn query(sql: &str, column_names: Vec<String>) -> Self {
        let aliases: Vec<_> = (1..=column_names.len()).map(|number| format!("c{number}")).collect();
        Self {
            title: "a query".into(),
            with: format!("WITH table2graph_rows ({}) AS ({sql}\n) ", aliases.join(", ")),
            from: "table2graph_rows".into(),
            columns: names::distinct(column_names).into_iter().zip(aliases).collect(),
            ..Self::default()
        }
    }

    /// Whatever can follow `FROM`.
    pub fn from(title: String, from: String) -> Self {
        Self { title, from, ..Self::default() }
    }

    pub fn select(&self, items: &[String]) -> String {
        let items = if items.is_empty() { "1".to_owned() } else { items.join(", ") };
        format!("{}SELECT {items} FROM {}", self.with, self.from)
    }

    /// A query of all its columns as they are.
    pub(super) fn plain(&self) -> String {
        self.select(&self.columns.iter().map(|column| column.1.clone()).collect::<Vec<_>>())
    }

    pub(super) fn has_sure_key(&self) -> bool {
        !self.key.is_empty() && self.key_is_sure
    }

    /// The query of the `used` columns.
    pub(super) fn in_order(
        &self,
        dialect: Dialect,
        columns: &[DatabaseColumn],
        used: &[usize],
        order: RowOrder,
    ) -> String {
        let items: Vec<_> =
            used.iter().map(|&at| format!("{} AS table2graph_{at}", columns[at].select)).collect();
        if order == RowOrder::Any {
            return self.select(&items);
        }
        let values =
            columns.iter().filter(|_| !self.has_sure_key()).map(|column| column.order.as_str());
        let order: Vec<&str> = self.key.iter().map(String::as_str).chain(values).collect();
        // A row sorts as its fields do, but more slowly.
        let is_wide = dialect == Dialect::Postgres && items.len() + order.len() > MAX_TARGETS;
        let order = if is_wide { format!("ROW({})", order.join(", ")) } else { order.join(", ") };
        format!("{} ORDER BY {order}", self.select(&items))
    }
}

/// The type of decimals with so many digits before and after the point, if there is one.
pub(super) fn decimal(whole: u64, scale: u64) -> Option<DataType> {
    match (whole + scale).max(1) {
        precision @ ..=38 => Some(DataType::Decimal128(precision as u8, scale as i8)),
        precision @ ..=76 => Some(DataType::Decimal256(precision as u8, scale as i8)),
        _ => None,
    }
}

pub(super) const TIME: DataType = DataType::Time64(TimeUnit::Microsecond);

pub(super) fn timestamp(zoned: bool) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, zoned.then(|| "UTC".into()))
}
