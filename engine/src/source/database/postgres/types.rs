//! A PostgreSQL column's declared type in; how to read it out.
//!
//! Some types have values that ours lack, such as an infinite date. So the server is first asked
//! whether the column holds any, and if it does the column is read as text. A build may instead guess that it holds none.

use datafusion::arrow::datatypes::DataType;
use tokio_postgres::types::{Kind, Type};

use super::copy::is_binary;
use crate::source::database::relation::{DatabaseColumn, TIME, decimal, timestamp};

pub(super) struct Declared {
    sql: String,
    /// Of the column, or of its items.
    item: Type,
    is_array: bool,
    /// The digits of a `numeric` before and after the point, if they are declared.
    digits: Option<(u64, u64)>,
}

impl Declared {
    pub fn new(sql: &str, declared: &Type, modifier: i32) -> Self {
        fn base(mut declared: &Type) -> &Type {
            while let Kind::Domain(inner) = declared.kind() {
                declared = inner;
            }
            declared
        }
        let (item, is_array) = match base(declared).kind() {
            Kind::Array(item) if base(declared).name().starts_with('_') => (base(item), true),
            _ => (base(declared), false),
        };
        // A negative scale reads as one beyond the precision.
        let digits = u64::try_from(modifier - 4).ok().filter(|_| *item == Type::NUMERIC).and_then(
            |packed| {
                let (precision, scale) = (packed >> 16, packed & 0xffff);
                Some((precision.checked_sub(scale)?, scale)).filter(|_| precision <= 76)
            },
        );
        Self { sql: sql.to_owned(), item: item.clone(), is_array, digits }
    }

    fn is_decimal(&self) -> bool {
        [Type::NUMERIC, Type::MONEY].contains(&self.item)
    }

    /// A test of `@` for values that our type lacks, and what they are.
    fn anomaly(&self) -> Option<(&'static str, &'static str)> {
        match self.item {
            Type::DATE | Type::TIMESTAMP | Type::TIMESTAMPTZ => Some((
                "NOT (@ >= '0001-01-01' AND @ < '10000-01-01')",
                "dates that are infinite or outside the years 1 to 9999",
            )),
            Type::TIME => Some(("@ = '24:00'", "the time 24:00")),
            Type::NUMERIC => Some(("scale(@) IS NULL AND @ IS NOT NULL", "NaN or infinity")),
            _ => None,
        }
    }

    /// Aggregates whose results [`Self::settled`] takes.
    pub fn questions(&self) -> Vec<String> {
        let sql = &self.sql;
        let most = |of: &str| match self.is_array {
            true => format!(
                "max((SELECT max({}) FROM unnest({sql}) table2graph_item))",
                of.replace('@', "table2graph_item")
            ),
            false => format!("max({})", of.replace('@', sql)),
        };
        let shape = format!("max((array_ndims({sql}) > 1 OR array_lower({sql}, 1) <> 1)::int)");
        let digits = ["length(trunc(abs(@::numeric))::text)", "scale(@::numeric)"];
        let digits = digits.into_iter().filter(|_| self.is_decimal() && self.digits.is_none());
        (self.is_array.then_some(shape).into_iter())
            .chain(self.anomaly().map(|anomaly| most(&format!("({})::int", anomaly.0))))
            .chain(digits.map(most))
            .collect()
    }

    /// Whether its type is known but for anomalies, which the decoder of binary values would refuse.
    pub fn can_be_guessed(&self) -> bool {
        !self.is_array
            && (!self.is_decimal() || self.digits.is_some_and(|(whole, scale)| whole + scale <= 38))
    }

    pub fn guessed(&self) -> DatabaseColumn {
        let guess = self.anomaly().map(|_| self.item.name().to_owned());
        DatabaseColumn { guess, ..self.settled(&mut std::iter::empty()) }
    }

    pub fn settled(&self, answers: &mut impl Iterator<Item = u64>) -> DatabaseColumn {
        let mut answer = |asked: bool| if asked { answers.next().unwrap_or(0) } else { 0 };
        let is_shaped = answer(self.is_array) > 0;
        let is_odd = answer(self.anomaly().is_some()) > 0;
        let (whole, scale) = self.digits.unwrap_or_else(|| (answer(true), answer(true)));
        let mut anomaly = self.anomaly().filter(|_| is_odd).map(|anomaly| anomaly.1);
        let item = match self.item {
            _ if is_shaped => {
                return self
                    .as_text(Some("arrays of several dimensions, or that do not start at 1"));
            }
            _ if is_odd => DataType::Utf8,
            Type::BOOL => DataType::Boolean,
            Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => DataType::Int64,
            Type::FLOAT4 => DataType::Float32,
            Type::FLOAT8 => DataType::Float64,
            Type::BYTEA => DataType::Binary,
            Type::DATE => DataType::Date32,
            Type::TIME => TIME,
            Type::TIMESTAMP | Type::TIMESTAMPTZ => timestamp(self.item == Type::TIMESTAMPTZ),
            Type::NUMERIC | Type::MONEY => {
                // Where no digits are declared, later values may well need more.
                let room = if self.digits.is_some() { 0 } else { 38u64.saturating_sub(scale) };
                decimal(whole.max(room), scale).unwrap_or_else(|| {
                    anomaly = Some("numbers of more than 76 digits");
                    DataType::Utf8
                })
            }
            _ => DataType::Utf8,
        };
        let sql = &self.sql;
        let many = if self.is_array { "[]" } else { "" };
        let data_type = if self.is_array { DataType::new_list(item, true) } else { item };
        let select = match self.item {
            Type::OID if is_binary(&data_type) => format!("{sql}::int8"),
            Type::MONEY if is_binary(&data_type) => format!("{sql}::numeric"),
            _ if is_binary(&data_type) => sql.clone(),
            Type::BYTEA => format!("{sql}::bytea{many}"),
            Type::MONEY => format!("{sql}::numeric{many}::text{many}"),
            // A cast would add the mask of a single address.
            Type::INET if !self.is_array => format!("textin(inet_out({sql}))"),
            _ => format!("{sql}::text{many}"),
        };
        DatabaseColumn { data_type, select, ..self.as_text(anomaly) }
    }

    pub fn as_text(&self, anomaly: Option<&'static str>) -> DatabaseColumn {
        let select = format!("{}::text", self.sql);
        let has_own_order = matches!(
            self.item,
            Type::BOOL
                | Type::INT2
                | Type::INT4
                | Type::INT8
                | Type::OID
                | Type::FLOAT4
                | Type::FLOAT8
                | Type::MONEY
        ) || self.anomaly().is_some();
        let order =
            if has_own_order { self.sql.clone() } else { format!("{select} COLLATE \"C\"") };
        DatabaseColumn { data_type: DataType::Utf8, select, order, anomaly, guess: None }
    }
}
