//! The column type that holds some RDF literals.

use datafusion::arrow::array::{Array, ArrayRef, StringArray};
use table2graph_mappings::ColumnType;
use table2graph_planner::types;
use table2graph_udfs::parse_text;
use table2graph_udfs::rdf::{Numeric, Term};

/// What the terms that have been added declare themselves to be.
#[derive(Debug, Default, Clone)]
pub(crate) struct Literals {
    declared: Option<ColumnType>,
}

impl Literals {
    pub fn add(&mut self, term: Term<'_>) {
        use ColumnType::*;
        let own = match term {
            Term::Xsd(value, name) => match (Numeric::of(name), name) {
                (Some(Numeric::Integer), _) => Int,
                (Some(Numeric::Decimal), _) => Decimal(
                    38,
                    value.split_once('.').map_or(0, |parts| parts.1.len().min(38)) as i8,
                ),
                (Some(_), _) => Float,
                (_, "boolean") => Bool,
                (_, "date") => Date,
                (_, "time") => Time,
                (_, "dateTime" | "dateTimeStamp") => Timestamp,
                _ => String,
            },
            _ => String,
        };
        self.declared = Some(match (self.declared.unwrap_or(own), own) {
            (Decimal(_, a), Decimal(_, b)) => Decimal(38, a.max(b)),
            (Int, wider @ Decimal(..)) | (wider @ Decimal(..), Int) => wider,
            (known, _) if known == own => own,
            _ => String,
        });
    }

    /// The types to try, in order. A value may still not be what it declares.
    pub fn candidates(&self) -> Vec<ColumnType> {
        match self.declared {
            None | Some(ColumnType::String) => Vec::new(),
            Some(ColumnType::Int) => vec![ColumnType::Int, ColumnType::Decimal(38, 0)],
            Some(ColumnType::Timestamp) => vec![ColumnType::Timestamp, ColumnType::TimestampTz],
            Some(only) => vec![only],
        }
    }

    /// The `format` that says how RDF writes numbers.
    pub fn format(column_type: ColumnType) -> Option<&'static str> {
        matches!(column_type, ColumnType::Float | ColumnType::Decimal(..)).then_some("1,234.5")
    }

    /// The values as a type, if it holds every one.
    pub fn parse(values: &StringArray, column_type: ColumnType) -> Option<ArrayRef> {
        let parsed =
            parse_text(values, &types::declared(column_type), Self::format(column_type)).ok()?;
        (parsed.null_count() == values.null_count()).then_some(parsed)
    }
}
