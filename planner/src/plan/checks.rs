//! Endpoint checks, and the plans that list dangling edges and bad rows as rejects.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Column, JoinType, Result, ScalarValue};
use datafusion::functions::string::expr_fn::{concat, concat_ws};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit, not, when};
use table2graph_mappings::Dangling;
use table2graph_udfs::{SHOW_KEY, STEP};

use super::GraphPlan;
use super::sets::ComponentSet;
use crate::names::{CULPRIT, ENDS, FOUND, ORDER, REASON, ROW, ROW_BITS, URI, column};

/// The look-up of the ends of those edges in a set that have one policy.
#[derive(Debug)]
pub struct Check {
    /// `fail`, `drop` or `keep`.
    pub policy: Dangling,
    /// Which ends to look up. The others are proved to exist.
    pub ends: [bool; 2],
    /// Each mapping's order and source.
    pub(super) mappings: Vec<(usize, usize)>,
    /// Whether those are all the set's mappings.
    pub(super) covers_set: bool,
}

/// Where a stretch of a source's rows lies. Rows follow one to a line, or with gaps for lines.
#[derive(Debug, Clone)]
pub struct Place {
    /// The `$row` at which the stretch starts.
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
    Arc::new(Schema::new(
        ["source", "file", "line", "label", "reason", "value"].map(field).to_vec(),
    ))
}

/// The columns of a source's staged bad rows.
pub fn bad_row_schema() -> SchemaRef {
    let text = |name| Field::new(name, DataType::Utf8, true);
    Arc::new(Schema::new(vec![
        Field::new(ROW, DataType::Int64, false),
        text(REASON),
        text(CULPRIT),
    ]))
}

impl Check {
    /// Whether a component is of a mapping that this check covers.
    fn applies(&self) -> Option<Expr> {
        let orders = self.mappings.iter().map(|&(order, _)| lit(order as i64)).collect();
        (!self.covers_set).then(|| (column(ORDER) / lit(1i64 << ROW_BITS)).in_list(orders, false))
    }

    fn checked_ends(&self) -> impl Iterator<Item = usize> {
        (0..2).filter(|&end| self.ends[end])
    }

    /// Whether a [`Self::marked`] component dangles.
    fn dangles(&self) -> Expr {
        not(conjunction(self.checked_ends().map(found)).unwrap_or(lit(true)))
    }

    /// The components, with a column for each checked end that says whether it is among `nodes`.
    fn marked(
        &self,
        components: LogicalPlan,
        nodes: &[LogicalPlan; 2],
    ) -> Result<LogicalPlanBuilder> {
        let mut plan = components;
        for end in self.checked_ends() {
            let kept: Vec<Expr> = plan.schema().columns().into_iter().map(Expr::Column).collect();
            let end_column =
                Column::from(plan.schema().qualified_field_with_unqualified_name(ENDS[end])?);
            let on = (vec![Column::new(Some(FOUND), URI)], vec![end_column]);
            let joined = LogicalPlanBuilder::new(nodes[end].clone()).alias(FOUND)?.join(
                plan,
                JoinType::RightMark,
                on,
                None,
            )?;
            let mark = Expr::Column(Column::new(Some(FOUND), "mark")).alias(found_name(end));
            plan = joined.project(kept.into_iter().chain([mark]))?.build()?;
        }
        Ok(LogicalPlanBuilder::new(plan))
    }

    /// The components that this check does not find dangling. `nodes` are the URIs of each end's label.
    pub fn without_dangling(
        &self,
        components: LogicalPlan,
        nodes: &[LogicalPlan; 2],
    ) -> Result<LogicalPlan> {
        let dangles = self.applies().into_iter().fold(self.dangles(), Expr::and);
        self.marked(components, nodes)?.filter(not(dangles))?.build()
    }
}

fn found_name(end: usize) -> String {
    format!("{FOUND}{}", end + 1)
}

fn found(end: usize) -> Expr {
    column(found_name(end))
}

impl GraphPlan {
    /// One reject for each component that `check` finds dangling. `places` are by source.
    pub fn dangling(
        &self,
        set: &ComponentSet,
        check: &Check,
        components: LogicalPlan,
        nodes: &[LogicalPlan; 2],
        places: &[Vec<Place>],
    ) -> Result<LogicalPlan> {
        let key = |end: usize| SHOW_KEY.call(set.end_key(end));
        let mut reasons = Vec::new();
        let mut value = lit(ScalarValue::Utf8(None));
        for end in check.checked_ends().collect::<Vec<_>>().into_iter().rev() {
            let node_label = set.ends.map_or("", |ends| &self.labels[ends[end]].name);
            let reason = concat(vec![
                lit(format!("no `{node_label}` has the {} key ", ["from", "to"][end])),
                key(end),
            ]);
            reasons.insert(0, when(not(found(end)), reason).end()?);
            value = when(not(found(end)), key(end)).otherwise(value)?;
        }
        let reason = concat(vec![lit("dangling edge: "), concat_ws(lit(", and "), reasons)]);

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
        let place = self.locate(position, (0..places.len()).filter(in_use), places);

        let components = match check.applies() {
            Some(applies) => LogicalPlanBuilder::new(components).filter(applies)?.build()?,
            None => components,
        };
        reject(
            check.marked(components, nodes)?.filter(check.dangles())?,
            place,
            [lit(&self.labels[set.label].name), reason, value],
        )
    }

    /// One reject for each staged bad row of a source.
    pub fn bad_rows(
        &self,
        table: usize,
        rows: LogicalPlan,
        places: &[Vec<Place>],
    ) -> Result<LogicalPlan> {
        let place =
            self.locate(column(ROW) + lit((table as i64) << ROW_BITS), [table].into_iter(), places);
        reject(
            LogicalPlanBuilder::new(rows),
            place,
            [lit(ScalarValue::Utf8(None)), column(REASON), column(CULPRIT)],
        )
    }

    /// The source, file and line of a position, which is a source's number above a `$row`.
    fn locate(
        &self,
        position: Expr,
        tables: impl Iterator<Item = usize> + Clone,
        places: &[Vec<Place>],
    ) -> [Expr; 3] {
        let start = |table: usize| (table as i64) << ROW_BITS;
        let sources = tables
            .clone()
            .map(|table| (start(table), ScalarValue::from(self.tables[table].name.as_str())));
        let places = tables.flat_map(|table| {
            places[table].iter().map(move |place| (start(table) + place.row, place))
        });
        let mut files: Vec<_> =
            places.clone().map(|(at, place)| (at, ScalarValue::Utf8(place.file.clone()))).collect();
        files.dedup_by(|next, first| next.1 == first.1);
        let line_shifts = places.map(|(at, place)| (at, ScalarValue::from(place.line - at)));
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

fn reject(rows: LogicalPlanBuilder, place: [Expr; 3], cause: [Expr; 3]) -> Result<LogicalPlan> {
    let schema = reject_schema();
    rows.project(
        place
            .into_iter()
            .chain(cause)
            .zip(schema.fields())
            .map(|(value, field)| value.alias(field.name())),
    )?
    .build()
}
