//! Users' SQL: select lists and conditions over one table, and whole queries over several.

mod context;
mod error;
mod expression;
mod nested_function;
mod parse;
mod query;
mod request;
pub(crate) mod standard;
mod syntax;
mod volatile;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use table2graph_udfs::{QUALIFIED_KEY, URI};

pub use error::SqlError;
pub(crate) use expression::{Binder, Bound};
pub use nested_function::nested_expression;
pub use query::{plan_query, replace_scans, tables_read};
pub use request::Request;
pub use volatile::varying_function;

/// The functions that users' SQL may call, beside DataFusion's.
pub fn users_functions() -> [Arc<ScalarUDF>; 2] {
    [URI.udf(), QUALIFIED_KEY.udf()]
}
