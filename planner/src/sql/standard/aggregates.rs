//! Aggregates and window functions that are computed from others.
//!
//! - An exact sum is taken in a wider type and cast back, so it fails where DataFusion's would wrap.
//! - A window's `FILTER` becomes a `CASE`, since DataFusion drops it from a plan that it sends.
//! - The functions of a row's share of its partition are computed from a rank and a count. Those
//!   two can stream or spill, where DataFusion's own would hold the whole partition.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions::expr_fn::abs;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, WindowFrame,
    WindowFunctionDefinition, cast, lit, when,
};
use table2graph_udfs::FAIL_IF;

use crate::names::column;

/// Aggregates of one argument that leave nulls out, so that a null can stand for a filtered row.
const SKIP_NULLS: [&str; 16] = [
    "count",
    "sum",
    "avg",
    "min",
    "max",
    "median",
    "bool_and",
    "bool_or",
    "bit_and",
    "bit_or",
    "bit_xor",
    "stddev",
    "stddev_pop",
    "var",
    "var_pop",
    "approx_distinct",
];

pub(super) fn rewrite(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (input, functions) = match &node {
        LogicalPlan::Aggregate(aggregate) => (&aggregate.input, &aggregate.aggr_expr),
        LogicalPlan::Window(window) => (&window.input, &window.window_expr),
        _ => return Ok(Transformed::no(node)),
    };
    let mut parts = Parts { schema: input.schema(), functions: Vec::new(), has_changed: false };
    let results = functions.iter().map(|function| parts.result_of(function.clone().unalias()));
    let results = results.collect::<Result<Vec<Expr>>>()?;
    // A function that needs its whole partition can spill only in a node of its own.
    let needs_whole = |function: &Expr| match function.clone().unalias() {
        Expr::WindowFunction(call) => call.params.window_frame.end_bound.is_unbounded(),
        _ => false,
    };
    if !parts.has_changed && (functions.len() == 1 || !functions.iter().any(needs_whole)) {
        return Ok(Transformed::no(node));
    }
    let computed = match &node {
        LogicalPlan::Aggregate(aggregate) => LogicalPlan::Aggregate(Aggregate::try_new(
            input.clone(),
            aggregate.group_expr.clone(),
            parts.functions,
        )?),
        _ => {
            let window = |rows: LogicalPlanBuilder, function| rows.window([function]);
            parts.functions.into_iter().try_fold(input.clone().into(), window)?.build()?
        }
    };
    let kept = node.schema().fields().len() - results.len();
    let mut columns: Vec<Expr> = node.schema().iter().take(kept).map(Expr::from).collect();
    for (result, (table, field)) in results.into_iter().zip(node.schema().iter().skip(kept)) {
        let result = result.cast_to(field.data_type(), computed.schema())?;
        columns.push(result.alias_qualified(table.cloned(), field.name()));
    }
    LogicalPlanBuilder::new(computed).project(columns)?.build().map(Transformed::yes)
}

/// The functions that one node computes in place of its own.
struct Parts<'a> {
    schema: &'a DFSchema,
    functions: Vec<Expr>,
    has_changed: bool,
}

impl Parts<'_> {
    fn add(&mut self, function: Expr) -> Expr {
        let name = format!("$function{}", self.functions.len() + 1);
        self.functions.push(function.alias(&name));
        column(name)
    }

    fn result_of(&mut self, mut function: Expr) -> Result<Expr> {
        match &mut function {
            Expr::AggregateFunction(call) => self.widen(call.func.name(), &mut call.params.args)?,
            Expr::WindowFunction(call) => {
                if let Some(share) = self.share(call)? {
                    self.has_changed = true;
                    return Ok(share);
                }
                let WindowFunction { fun, params } = &mut **call;
                if let [argument] = &mut params.args[..]
                    && let Some(filter) =
                        params.filter.take_if(|_| SKIP_NULLS.contains(&fun.name()))
                {
                    *argument = when(*filter, argument.clone()).end()?;
                    self.has_changed = true;
                }
                if fun.name() == "sum"
                    && params.distinct
                    && !params.window_frame.is_ever_expanding()
                {
                    return self.sliding_distinct_sum(call);
                }
                self.widen(fun.name(), &mut params.args)?;
            }
            _ => {}
        }
        Ok(self.add(function))
    }

    /// DataFusion has this sum only in 64 bits. It cannot wrap while the sum of the magnitudes fits.
    fn sliding_distinct_sum(&mut self, call: &WindowFunction) -> Result<Expr> {
        let wide = |number| cast(number, DataType::Decimal128(38, 0));
        let mut bound = call.clone();
        bound.params.distinct = false;
        bound.params.args = call.params.args.iter().map(|value| abs(wide(value.clone()))).collect();
        let may_wrap = self.add(bound.into()).gt(wide(lit(i64::MAX)));
        self.has_changed = true;
        let problem = lit("sum(DISTINCT) over a sliding frame may overflow");
        Ok(FAIL_IF.call([may_wrap, self.add(call.clone().into()), problem]))
    }

    fn widen(&mut self, name: &str, arguments: &mut [Expr]) -> Result<()> {
        let ("sum" | "avg", [argument]) = (name, arguments) else { return Ok(()) };
        let wider = match argument.get_type(self.schema)? {
            integer if integer.is_integer() => DataType::Decimal128(38, 0),
            // DataFusion leaves a sum ten more digits, if its type has them to spare.
            DataType::Decimal128(29.., scale) => DataType::Decimal256(66, scale),
            _ => return Ok(()),
        };
        *argument = cast(argument.clone(), wider);
        self.has_changed = true;
        Ok(())
    }

    /// The value of `percent_rank`, `cume_dist` or `ntile`.
    fn share(&mut self, call: &WindowFunction) -> Result<Option<Expr>> {
        let mut over = |fun: WindowFunctionDefinition, args: Vec<Expr>, is_ordered: bool| {
            let is_ordered = is_ordered && !call.params.order_by.is_empty();
            let params = WindowFunctionParams {
                args,
                order_by: if is_ordered { call.params.order_by.clone() } else { Vec::new() },
                window_frame: WindowFrame::new(is_ordered.then_some(false)),
                ..call.params.clone()
            };
            cast(self.add(WindowFunction { fun, params }.into()), DataType::Int64)
        };
        let one = || lit(1i64);
        let float = |number: Expr| cast(number, DataType::Float64);
        Ok(Some(match (call.fun.name(), &call.params.args[..]) {
            ("percent_rank", _) => {
                let before = over(rank_udwf().into(), Vec::new(), true) - one();
                let others = over(count_udaf().into(), vec![one()], false) - one();
                when(others.clone().eq(lit(0i64)), lit(0.0))
                    .otherwise(float(before) / float(others))?
            }
            ("cume_dist", _) => {
                float(over(count_udaf().into(), vec![one()], true))
                    / float(over(count_udaf().into(), vec![one()], false))
            }
            ("ntile", [tiles @ Expr::Literal(ScalarValue::Int64(Some(1..)), _)]) => {
                let before = over(row_number_udwf().into(), Vec::new(), true) - one();
                let rows = over(count_udaf().into(), vec![one()], false);
                // The first tiles take one more row each.
                let size = rows.clone() / tiles.clone();
                let larger = rows % tiles.clone();
                let in_larger = larger.clone() * (size.clone() + one());
                when(before.clone().lt(in_larger.clone()), before.clone() / (size.clone() + one()))
                    .otherwise(larger + (before - in_larger) / size)?
                    + one()
            }
            _ => return Ok(None),
        }))
    }
}
