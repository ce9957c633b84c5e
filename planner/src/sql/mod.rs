//! Users' SQL: select lists and conditions over one table, and whole queries over several.

mod context;
mod expression;
mod nested_function;
mod parse;
mod query;
pub(crate) mod standard;
mod syntax;

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::DataFusionError;
use datafusion::logical_expr::ScalarUDF;
use table2graph_mappings::{Mistake, Text};
use table2graph_udfs::{QUALIFIED_KEY, URI};

pub(crate) use expression::{Binder, Bound};
pub use nested_function::nested_expression;
pub use query::{plan_query, replace_scans, tables_read};

/// The functions that users' SQL may call, beside DataFusion's.
pub fn users_functions() -> [Arc<ScalarUDF>; 2] {
    [URI.udf(), QUALIFIED_KEY.udf()]
}

/// Something wrong in a piece of SQL.
#[derive(Debug, Clone)]
pub struct SqlError {
    /// The bytes of the SQL to blame, if not all.
    pub place: Option<Range<usize>>,
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: String,
}

impl SqlError {
    fn new(
        place: Option<Range<usize>>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self { place, message: message.into(), help: help.into() }
    }

    /// Rewords one of DataFusion's planning errors, whose remedy is often in its later lines.
    pub(crate) fn from_engine(place: Option<Range<usize>>, error: &DataFusionError) -> Self {
        let root = error.find_root();
        let text = match root {
            DataFusionError::Plan(text)
            | DataFusionError::NotImplemented(text)
            | DataFusionError::Execution(text) => text.clone(),
            other => other.strip_backtrace(),
        };
        let mut lines = text.lines().map(str::trim);
        let message = lines.next().unwrap_or("").trim_end_matches('.');
        if let Some(help) = lines.clone().find_map(|line| line.strip_prefix("help: ")) {
            return Self::new(place, message, help);
        }
        let help = match lines.find_map(|line| line.strip_prefix("Did you mean '")) {
            Some(name) => format!("did you mean `{}`?", name.trim_end_matches(['\'', '?'])),
            None if text.contains("Utf8") || text.contains("String") => {
                "a column of a text file is text until a <Column> gives its type; declare it, or use CAST".into()
            }
            None => "check the arguments and their types against DataFusion's SQL reference".into(),
        };
        Self::new(place, message, help)
    }

    pub(crate) fn in_mapping(self, text: &Text) -> Mistake {
        self.place.map_or(text.span(), |place| text.span_of(place)).mistake(self.message, self.help)
    }
}
