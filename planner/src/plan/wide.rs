//! Builds projections and aggregates in time that is linear in their number of columns.
//!
//! DataFusion's builder searches all the input's columns for each expression, which takes seconds
//! for a label with thousands of properties.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{
    Column, DFSchema, DFSchemaRef, ExprSchema, Result, TableReference, internal_datafusion_err,
};
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, Projection};

pub(super) fn project(input: LogicalPlan, columns: Vec<Expr>) -> Result<LogicalPlan> {
    let schema = schema_of(&columns, input.schema())?;
    Projection::try_new_with_schema(columns, Arc::new(input), schema).map(LogicalPlan::Projection)
}

pub(super) fn aggregate(
    input: LogicalPlan,
    group: Expr,
    aggregates: Vec<Expr>,
) -> Result<LogicalPlan> {
    let schema = schema_of([&group].into_iter().chain(&aggregates), input.schema())?;
    Aggregate::try_new_with_schema(Arc::new(input), vec![group], aggregates, schema)
        .map(LogicalPlan::Aggregate)
}

fn schema_of<'a>(
    columns: impl IntoIterator<Item = &'a Expr>,
    input: &DFSchema,
) -> Result<DFSchemaRef> {
    let mut by_name = ColumnsByName(HashMap::new());
    for (table, field) in input.iter() {
        by_name.0.entry(field.name()).or_default().push((table, field));
    }
    let fields = columns.into_iter().map(|column| column.to_field(&by_name));
    Ok(Arc::new(DFSchema::new_with_metadata(fields.collect::<Result<_>>()?, HashMap::new())?))
}

#[derive(Debug)]
struct ColumnsByName<'a>(HashMap<&'a str, Vec<(Option<&'a TableReference>, &'a FieldRef)>>);

impl ExprSchema for ColumnsByName<'_> {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        let mut named = self.0.get(column.name()).into_iter().flatten();
        let found = named
            .find(|(table, _)| column.relation.is_none() || column.relation.as_ref() == *table);
        found.map(|(_, field)| *field).ok_or_else(|| internal_datafusion_err!("no column {column}"))
    }
}
