//! The one pass over each source: the columns that it needs and the branches that it feeds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, ExprSchemable, LogicalPlan, LogicalPlanBuilder, cast,
};
use table2graph_mappings::Rule;
use table2graph_udfs::can_merge;

use super::GraphPlan;
use super::constructors::Constructor;
use super::nodes::{Combining, Construct, StagedSet};
use super::rejects::bad_row_schema;
use super::rewrites::{Branch, partial_aggregates, without_endpoint_check};
use super::sets::ComponentSet;
use crate::names::{ROW, ROW_ID, column};
use crate::resolve::ResolvedMapping;

/// What a build needs from one source.
#[derive(Debug, Clone)]
pub struct Scan {
    /// The source.
    pub table: usize,
    /// The columns in use, ascending.
    pub columns: Vec<usize>,
    /// Whether some mapping needs `row_id()`.
    pub needs_row_ids: bool,
    /// The constructors that it feeds.
    pub constructors: Vec<usize>,
    /// What each of them computes.
    pub branches: Vec<Branch>,
    /// The set that keeps the columns that queries read, and its schema.
    pub copy: Option<(usize, SchemaRef)>,
    /// The set that keeps its bad rows, if they are skipped.
    pub bad_rows: Option<usize>,
}

/// Where the order of a source's rows can show in a build's result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum OrderUse {
    /// In the position of a row that fails the build.
    InErrors,
    /// Also where values disagree, or a row is rejected.
    InConflicts,
    /// In lists, or through `row_id()`.
    Always,
}

pub(super) fn plan_all(
    resolved: &ResolvedMapping,
    sets: &[ComponentSet],
    constructors: &[(Constructor, Branch)],
) -> Result<Vec<Scan>> {
    let mut queried: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
    let mut scans = Vec::new();
    for &index in resolved.table_order.iter().rev() {
        let table = &resolved.tables[index];
        let own: Vec<usize> =
            (0..constructors.len()).filter(|&each| constructors[each].0.table == index).collect();
        let copied = queried.remove(&index);
        if own.is_empty() && copied.is_none() {
            continue;
        }
        for (input, columns) in &table.reads {
            queried.entry(*input).or_default().extend(columns);
        }
        let used: BTreeSet<&str> =
            own.iter().flat_map(|&each| constructors[each].1.inputs()).collect();
        let in_use = |column: &usize| {
            used.contains(table.typed.field(*column).name().as_str())
                || copied.as_ref().is_some_and(|copied| copied.contains(column))
        };
        let columns = (0..table.typed.fields().len()).filter(in_use).collect();
        // The copy always has a column, so that `count(*)` has rows to count.
        let copy = copied.map(|copied| {
            let fields = copied.into_iter().map(|column| table.typed.field(column).clone());
            Arc::new(Schema::new(
                fields.chain([Field::new(ROW, DataType::Int64, false)]).collect::<Vec<_>>(),
            ))
        });
        let first_set = sets.len() + 2 * index;
        scans.push(Scan {
            table: index,
            columns,
            needs_row_ids: used.contains(ROW_ID),
            branches: own.iter().map(|&each| constructors[each].1.clone()).collect(),
            constructors: own,
            copy: copy.map(|schema| (first_set, schema)),
            bad_rows: table.skip_bad_rows.then_some(first_set + 1),
        });
    }
    scans.reverse();
    Ok(scans)
}

impl GraphPlan {
    /// The columns that a source's mappings and queries see, each computed from the source's raw rows.
    pub fn typed_columns(&self, scan: &Scan) -> Vec<(String, Expr)> {
        let table = &self.tables[scan.table];
        let typed = |&index: &usize| {
            (table.typed.field(index).name().clone(), table.conversions[index].clone())
        };
        let positions = [ROW].into_iter().chain(scan.needs_row_ids.then_some(ROW_ID));
        scan.columns
            .iter()
            .map(typed)
            .chain(positions.map(|name| (name.to_owned(), column(name))))
            .collect()
    }

    /// A scan with only the branches of the sets that it `feeds`, and only the columns that those and queries use.
    pub fn pruned(&self, scan: &Scan, feeds: impl Fn(usize) -> bool) -> Scan {
        let own =
            scan.constructors.iter().zip(&scan.branches).filter(|(_, branch)| feeds(branch.set));
        let (constructors, branches): (Vec<usize>, Vec<Branch>) =
            own.map(|(&constructor, branch)| (constructor, branch.clone())).unzip();
        let copied = scan
            .copy
            .iter()
            .flat_map(|(_, schema)| schema.fields())
            .map(|field| field.name().as_str());
        let used: BTreeSet<&str> = branches.iter().flat_map(Branch::inputs).chain(copied).collect();
        let name = |column: usize| self.tables[scan.table].typed.field(column).name().as_str();
        let columns =
            scan.columns.iter().copied().filter(|&column| used.contains(name(column))).collect();
        let needs_row_ids = used.contains(ROW_ID);
        Scan { columns, needs_row_ids, constructors, branches, copy: scan.copy.clone(), ..*scan }
    }

    /// How much the order of a scan's rows matters.
    pub fn order_use(&self, scan: &Scan) -> OrderUse {
        let sets: BTreeSet<usize> = scan.branches.iter().map(|branch| branch.set).collect();
        let uses = sets.into_iter().map(|set| &self.sets[set]).flat_map(|set| {
            let by_rule = self.labels[set.label].properties.iter().map(|each| match each.rule {
                Rule::List => OrderUse::Always,
                Rule::First | Rule::Last => OrderUse::InConflicts,
                _ => OrderUse::InErrors,
            });
            by_rule.chain(set.checks.iter().map(|_| OrderUse::InConflicts))
        });
        uses.chain(scan.bad_rows.map(|_| OrderUse::InConflicts))
            .chain(scan.needs_row_ids.then_some(OrderUse::Always))
            .fold(OrderUse::InErrors, Ord::max)
    }

    /// The source's columns that are keys as they stand.
    pub fn key_columns(&self, scan: &Scan) -> BTreeSet<usize> {
        let table = &self.tables[scan.table];
        let tests =
            scan.branches.iter().flat_map(|branch| &branch.has_key).flat_map(split_conjunction);
        let keys = tests.flat_map(|test| match test {
            Expr::ScalarFunction(has_key) => &has_key.args[..],
            _ => &[],
        });
        keys.filter_map(|key| table.column_indices.get(&key.try_as_col()?.name).copied())
            .filter(|&index| table.conversions[index].try_as_col().is_some())
            .collect()
    }

    /// The staged set that takes the states of a set's combined components.
    pub fn states_of(&self, set: usize) -> usize {
        // The sets before these are the components', and two for each source.
        self.sets.len() + 2 * self.tables.len() + set
    }

    fn combining(&self, set: usize, combines_checked: bool) -> Option<Combining> {
        let own = Some(&self.sets[set]).filter(|own| combines_checked || own.checks.is_empty())?;
        let aggregates = partial_aggregates(&without_endpoint_check(&own.merge).ok()?)?;
        Some(Combining { aggregates, states: self.states_of(set) })
    }

    /// The plan that reads a source once, from `rows`, and stages all that is made of it.
    ///
    /// `rows` has the scan's raw columns, `$row`, and `$row_id` if that is needed. Edges whose ends
    /// are checked are combined only if it `combines_checked`, since a dangling one then has no row to report.
    pub fn construct(
        &self,
        scan: &Scan,
        rows: LogicalPlan,
        staging: &str,
        id_spaces: &BTreeMap<String, Vec<String>>,
        combines_checked: bool,
    ) -> LogicalPlan {
        let mut branches = scan.branches.clone();
        let mut sets: BTreeMap<usize, StagedSet> = branches
            .iter()
            .map(|branch| branch.set)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(|set| {
                let schema = Arc::clone(&self.sets[set].schema);
                (
                    set,
                    StagedSet {
                        schema,
                        by_uri: true,
                        combining: self.combining(set, combines_checked),
                    },
                )
            })
            .collect();
        let unkeyed = |schema| StagedSet { schema, by_uri: false, combining: None };
        if let Some((set, schema)) = &scan.copy {
            let columns = schema.fields().iter().map(|field| column(field.name())).collect();
            branches.push(Branch::of_columns(*set, columns));
            sets.insert(*set, unkeyed(Arc::clone(schema)));
        }
        sets.extend(scan.bad_rows.map(|set| (set, unkeyed(bad_row_schema()))));
        let columns = self.typed_columns(scan);
        let staging = staging.to_owned();
        let id_spaces = id_spaces.clone();
        Construct { columns, branches, sets, bad_rows: scan.bad_rows, staging, id_spaces }
            .over(rows)
    }

    /// A query's result as the rows of its scan. A query has no order of its own, so it is ordered
    /// by its values, column by column, with nulls last.
    pub fn query_rows(&self, scan: &Scan, query: LogicalPlan) -> Result<LogicalPlan> {
        let raw = &self.tables[scan.table].raw;
        let named = query.schema().columns().into_iter().zip(raw.fields()).map(|(found, field)| {
            Ok(Expr::Column(found).cast_to(field.data_type(), query.schema())?.alias(field.name()))
        });
        let named = named.collect::<Result<Vec<_>>>()?;
        let sortable = raw.fields().iter().filter(|field| can_merge(field.data_type()));
        let order = sortable.map(|field| column(field.name()).sort(true, false)).collect();
        let position = |name| cast(column(ROW), DataType::Int64).alias(name);
        let used = scan.columns.iter().map(|&index| column(raw.field(index).name()));
        LogicalPlanBuilder::new(query)
            .project(named)?
            .window([row_number().order_by(order).build()?.alias(ROW)])?
            .project(used.chain([position(ROW), position(ROW_ID)]))?
            .build()
    }
}
