//! Tables as the inputs of logical plans.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};

use crate::common::failure::Result;
use crate::common::parquet::WrittenFile;
use crate::source::stored::stored_table;

pub(crate) fn table_scan(name: &str, table: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(table), None)?
        .build()?)
}

/// Files that this call wrote, as a plan's input.
pub(crate) fn written_scan(files: &[WrittenFile], schema: &SchemaRef) -> Result<LogicalPlan> {
    table_scan("stored", written_table(files, schema))
}

/// The columns of `schema` in files that this call wrote.
pub(crate) fn written_table(files: &[WrittenFile], schema: &SchemaRef) -> Arc<dyn TableProvider> {
    stored_table(files.iter().map(|file| file.stored.clone()), Arc::clone(schema))
}
