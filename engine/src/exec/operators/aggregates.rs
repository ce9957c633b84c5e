//! The aggregates of one merge, and the layout of their states.
//!
//! A row of states stands for any number of components with one URI. It has that URI, and then for
//! each aggregate its state or, if the URI decides the column, its value.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::GroupsAccumulator;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use table2graph_planner::AggregateCall;
use table2graph_udfs::{Count, Merge};

#[derive(Debug)]
pub(crate) struct Aggregates {
    pub calls: Vec<AggregateCall>,
    pub components: SchemaRef,
    pub states: SchemaRef,
    /// For each call, its columns among the states.
    pub(super) state_columns: Vec<Vec<usize>>,
    /// `None` for a column that the URI decides.
    functions: Vec<Option<AggregateFunctionExpr>>,
}

pub(super) fn is_decided_by_uri(call: &AggregateCall) -> bool {
    call.0 == Merge::Key.name()
}

impl Aggregates {
    pub fn new(calls: Vec<AggregateCall>, components: SchemaRef) -> Result<Self> {
        let mut known = table2graph_udfs::aggregate_functions();
        known.push(datafusion::functions_aggregate::count::count_udaf());
        let function = |call @ (name, columns): &AggregateCall| {
            let udaf = known
                .iter()
                .find(|udaf| udaf.name() == name)
                .ok_or_else(|| internal_datafusion_err!("no aggregate {name}"))?;
            let arguments = columns
                .iter()
                .map(|&index| Arc::new(Column::new(components.field(index).name(), index)) as _)
                .collect();
            let builder = AggregateExprBuilder::new(Arc::clone(udaf), arguments)
                .schema(Arc::clone(&components))
                .alias(name);
            (!is_decided_by_uri(call)).then(|| builder.build()).transpose()
        };
        let functions: Vec<_> = calls.iter().map(function).collect::<Result<_>>()?;

        let mut fields = vec![components.field(0).clone()];
        let mut state_columns = Vec::new();
        for ((_, arguments), function) in calls.iter().zip(&functions) {
            let own = match function {
                Some(function) => function.state_fields()?,
                None => vec![Arc::clone(&components.fields()[arguments[0]])],
            };
            state_columns.push((fields.len()..fields.len() + own.len()).collect());
            for field in own {
                let name = format!("state {}", fields.len());
                fields.push(Field::new(name, field.data_type().clone(), true));
            }
        }
        let states = Arc::new(Schema::new(fields));
        Ok(Self { calls, components, states, state_columns, functions })
    }

    /// One for each call, or `None` if the URI decides its column.
    pub(super) fn accumulators(&self) -> Result<Vec<Option<Box<dyn GroupsAccumulator>>>> {
        let create = |function: &AggregateFunctionExpr| match Merge::named(function.fun().name()) {
            Some(_) => function.create_groups_accumulator(),
            None => Ok(Box::new(Count::default()) as _),
        };
        self.functions.iter().map(|function| function.as_ref().map(create).transpose()).collect()
    }

    /// A row of states for each component.
    pub fn lone_states(&self, components: &RecordBatch) -> Result<RecordBatch> {
        let mut states = vec![Arc::clone(components.column(0))];
        for ((_, arguments), accumulator) in self.calls.iter().zip(self.accumulators()?) {
            let arguments: Vec<ArrayRef> =
                arguments.iter().map(|&column| Arc::clone(components.column(column))).collect();
            match accumulator {
                Some(accumulator) => states.extend(accumulator.convert_to_state(&arguments, None)?),
                None => states.extend(arguments),
            }
        }
        Ok(RecordBatch::try_new(Arc::clone(&self.states), states)?)
    }
}
