//! The plans that list dangling edges and bad rows as rejects.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::string::expr_fn::{concat, concat_ws};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit, not, when};
use table2graph_udfs::{SHOW_KEY, STEP};

use super::GraphPlan;
use super::checks::{Check, found};
use super::sets::ComponentSet;
use crate::names::{
    MISSING, OFFENDING_VALUE, ORDER, REASON, ROW, ROW_BITS, column, end_key_columns,
};

const REJECT_COLUMNS: [&str; 6] = ["source", "file", "line", "label", "reason", "value"];

/// Where a split of a source's rows starts. Rows follow one to a line, or with gaps for lines.
#[derive(Debug, Clone)]
pub struct SplitStart {
    /// The `$row` at which it starts.
    pub row: i64,
    /// Its file, if the source has files.
    pub file: Option<String>,
    /// The line of that row. In a source without lines, its position from 1.
    pub line: i64,
}

/// The columns of a graph's rejects.
pub fn reject_schema() -> SchemaRef {
    let field = |name| {
        Field::new(name, if name == "line" { DataType::Int64 } else { DataType::Utf8 }, true)
    };
    Arc::new(Schema::new(REJECT_COLUMNS.map(field).to_vec()))
}

/// The columns of a source's staged bad rows.
pub fn bad_row_schema() -> SchemaRef {
    let text = |name| Field::new(name, DataType::Utf8, true);
    Arc::new(Schema::new(vec![
        Field::new(ROW, DataType::Int64, false),
        text(REASON),
        text(OFFENDING_VALUE),
    ]))
}

impl GraphPlan {
    /// One reject for each component that `check` finds dangling. `split_starts` are by source.
    ///
    /// After the columns of a reject comes one for each checked end: its key, if that is missing.
    pub fn dangling(
        &self,
        set: &ComponentSet,
        check: &Check,
        split_starts: &[Vec<SplitStart>],
    ) -> Result<LogicalPlan> {
        let mut reasons = Vec::new();
        let mut missing_keys = Vec::new();
        for end in check.checked_ends() {
            let key = SHOW_KEY.call(end_key_columns(&set.schema, end));
            let node_label = set.ends.map_or("", |ends| &self.labels[ends[end]].name);
            let reason = format!("no `{node_label}` has the {} key ", ["from", "to"][end]);
            reasons.push(when(not(found(end)), concat(vec![lit(reason), key.clone()])).end()?);
            missing_keys.push((end, key));
        }
        let reason = concat(vec![lit("dangling edge: "), concat_ws(lit(", and "), reasons)]);
        let mut value = lit(ScalarValue::Utf8(None));
        let mut samples = Vec::new();
        for (end, key) in missing_keys.into_iter().rev() {
            value = when(not(found(end)), key.clone()).otherwise(value)?;
            samples.insert(
                0,
                when(not(found(end)), key).end()?.alias(format!("{MISSING}{}", end + 1)),
            );
        }

        // Swapping the mapping in a component's order for its source leaves one look-up per split.
        let shift = |&(order, table): &(usize, usize)| {
            (
                (order as i64) << ROW_BITS,
                ScalarValue::from((table as i64 - order as i64) << ROW_BITS),
            )
        };
        let position =
            column(ORDER) + step(column(ORDER), check.mappings.iter().map(shift), &DataType::Int64);
        let in_use = |table: &usize| check.mappings.iter().any(|mapping| mapping.1 == *table);
        let place = self.locate(position, (0..split_starts.len()).filter(in_use), split_starts);

        let cause = [lit(&self.labels[set.label].name), reason, value];
        LogicalPlanBuilder::new(check.plan.clone())
            .project(reject(place, cause).chain(samples))?
            .build()
    }

    /// One reject for each staged bad row of a source.
    pub fn bad_rows(
        &self,
        table: usize,
        rows: LogicalPlan,
        split_starts: &[Vec<SplitStart>],
    ) -> Result<LogicalPlan> {
        let place = self.locate(
            column(ROW) + lit((table as i64) << ROW_BITS),
            [table].into_iter(),
            split_starts,
        );
        let cause = [lit(ScalarValue::Utf8(None)), column(REASON), column(OFFENDING_VALUE)];
        LogicalPlanBuilder::new(rows).project(reject(place, cause))?.build()
    }

    /// The source, file and line of a position, which is a source's number above a `$row`.
    fn locate(
        &self,
        position: Expr,
        tables: impl Iterator<Item = usize> + Clone,
        split_starts: &[Vec<SplitStart>],
    ) -> [Expr; 3] {
        let start = |table: usize| (table as i64) << ROW_BITS;
        let sources = tables
            .clone()
            .map(|table| (start(table), ScalarValue::from(self.tables[table].name.as_str())));
        let split_starts = tables.flat_map(|table| {
            split_starts[table].iter().map(move |place| (start(table) + place.row, place))
        });
        let mut files: Vec<_> = split_starts
            .clone()
            .map(|(at, place)| (at, ScalarValue::Utf8(place.file.clone())))
            .collect();
        files.dedup_by(|next, first| next.1 == first.1);
        let line_shifts = split_starts.map(|(at, place)| (at, ScalarValue::from(place.line - at)));
        [
            step(position.clone(), sources, &DataType::Utf8),
            step(position.clone(), files.into_iter(), &DataType::Utf8),
            position.clone() + step(position, line_shifts, &DataType::Int64),
        ]
    }
}

fn step(
    number: Expr,
    steps: impl Iterator<Item = (i64, ScalarValue)>,
    value_type: &DataType,
) -> Expr {
    let (starts, values): (Vec<_>, Vec<_>) =
        steps.map(|(start, value)| (ScalarValue::from(start), value)).unzip();
    let list = |items: &[ScalarValue], item_type| {
        lit(ScalarValue::List(ScalarValue::new_list_nullable(items, item_type)))
    };
    STEP.call([number, list(&starts, &DataType::Int64), list(&values, value_type)])
}

fn reject(place: [Expr; 3], cause: [Expr; 3]) -> impl Iterator<Item = Expr> {
    place.into_iter().chain(cause).zip(REJECT_COLUMNS).map(|(value, name)| value.alias(name))
}
