//! A mapping and its tables' schemas in; DataFusion logical plans out. No I/O happens here.
//!
//! [`resolve`] checks every name and type and gives a [`ResolvedMapping`]. [`GraphPlan::new`] turns
//! that into the paper's constructors and mergers. [`sparql`] plans queries over RDF.

pub mod names;
mod outline;
mod plan;
mod resolve;
pub mod sparql;
mod sql;
#[cfg(test)]
mod tests;
pub mod types;

pub use plan::{
    AggregateCall, Branch, Check, Combining, ComponentSet, Construct, Constructor, FieldUse,
    GraphPlan, MatchTable, OrderUse, PlanInput, Ranking, ResolutionPlans, Scan, SplitStart,
    StagedSet, Tally, Write, bad_row_schema, bind, constructors_in, is_components, is_key_filter,
    is_label_filter, reject_schema, violations, without_endpoint_check,
};
pub use resolve::{
    BoundLink, EdgeSet, FileSchema, FoundLabels, KEY_LABELS, Label, LabelKind, LinkSet, Property,
    RecordSet, Resolution, ResolvedMapping, Round, Surveyed, Table, resolve, resolve_survey,
};
pub use sql::standard::{as_written, condition as standard_condition, plan as standard_plan};
pub use sql::{
    Request, SqlError, nested_expression, plan_query, replace_scans, tables_read, users_functions,
    varying_function,
};
