//! Operators in; logical plans, cut where rows are stored and with only the columns in use, out.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result, TableReference, UnnestOptions};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, LogicalPlanBuilder, LogicalTableSource, lit,
};

use super::dag::{Dag, Id, Node, Op, at, unbound};
use super::patterns::End;
use super::{Answer, PAIRS, RulePlan, SUBJECTS, Step, subjects_schema};
use crate::names::column;

/// What the plans above a node need of it.
#[derive(Clone, Default)]
struct Demand {
    columns: BTreeSet<usize>,
    users: BTreeSet<usize>,
    readers: usize,
    is_stored: bool,
}

/// A plan, and the names in it of a node's columns.
struct NamedPlan {
    plan: LogicalPlanBuilder,
    names: BTreeMap<usize, String>,
}

struct Cutter<'a> {
    dag: &'a Dag,
    demands: Vec<Demand>,
    /// The table that holds a node, with a column for each that is demanded.
    tables: BTreeMap<Id, (String, SchemaRef)>,
    counter: usize,
}

pub(super) fn cut(
    dag: &Dag,
    predicates: &[Option<String>],
    ends: &[End],
    sorts_all: bool,
) -> Result<RulePlan> {
    let mut cutter =
        Cutter { dag, demands: demands(dag, ends), tables: BTreeMap::new(), counter: 0 };
    let mut lists = Vec::new();
    let mut steps = Vec::new();
    for (id, node) in dag.nodes.iter().enumerate() {
        let demand = &mut cutter.demands[id];
        if let Op::Subjects(_) = node.op {
            demand.columns.insert(0);
            let used = demand.columns.range(1..).map(|&at| predicates[at - 1].clone());
            lists = used
                .zip(1..)
                .map(|(predicate, number)| (list_name(&predicate, number), predicate))
                .collect();
            let schema = subjects_schema(lists.iter().map(|list| list.0.as_str()));
            cutter.tables.insert(id, (SUBJECTS.into(), schema));
        } else if demand.is_stored || demand.readers > 1 {
            let users = demand.users.clone();
            let rows = cutter.compute(id)?;
            let plan = cutter.exactly(rows, id)?.plan.build()?;
            let fields = plan
                .schema()
                .fields()
                .iter()
                .map(|field| field.as_ref().clone().with_nullable(true));
            let name = format!("step_{}", steps.len() + 1);
            let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
            cutter.tables.insert(id, (name.clone(), Arc::clone(&schema)));
            let closure = if let Op::Closure(closure) = node.op { Some(closure) } else { None };
            steps.push(Step { name, plan, schema, users, closure });
        }
    }
    let answers = ends.iter().map(|end| cutter.answer(end, sorts_all)).collect::<Result<_>>()?;
    Ok(RulePlan { lists, steps, answers })
}

fn demands(dag: &Dag, ends: &[End]) -> Vec<Demand> {
    let mut demands = vec![Demand::default(); dag.nodes.len()];
    for (user, (rows, variables)) in ends.iter().enumerate() {
        let demand = &mut demands[rows.node];
        let shown = variables.iter().filter_map(|name| Some(rows.slots.get(name)?.column));
        demand.columns.extend(shown.chain(rows.order));
        demand.users.insert(user);
        demand.readers += 1;
        demand.is_stored = true;
    }
    for (id, node) in dag.nodes.iter().enumerate().rev() {
        if matches!(node.op, Op::Closure(_)) && demands[id].readers > 0 {
            demands[id].columns = [0, 1].into();
            demands[id].is_stored = true;
        }
        let own = demands[id].clone();
        for (&input, columns) in
            node.inputs.iter().zip(dag.needs(id, &own.columns)).filter(|_| own.readers > 0)
        {
            let demand = &mut demands[input];
            demand.columns.extend(columns);
            demand.users.extend(&own.users);
            demand.readers += 1;
            demand.is_stored |= matches!(node.op, Op::Join(..));
        }
    }
    demands
}

/// A column's name that recalls its predicate.
fn list_name(predicate: &Option<String>, number: usize) -> String {
    let Some(predicate) = predicate else { return PAIRS.into() };
    let end = predicate.rsplit(['/', '#', ':']).next().unwrap_or_default();
    let stem: String = end.chars().filter(char::is_ascii_alphabetic).take(30).collect();
    format!("{}_{number}", if stem.is_empty() { "p" } else { &stem })
}

fn named(expression: &Expr, names: &BTreeMap<usize, String>) -> Result<Expr> {
    let rename = |part: Expr| {
        let name = part.try_as_col().and_then(|column| names.get(&column.name.parse().ok()?));
        Ok(name.map(column).map_or(Transformed::no(part), Transformed::yes))
    };
    expression.clone().transform_up(rename).data()
}

impl NamedPlan {
    fn with(self, value: Expr, position: usize, name: String) -> Result<Self> {
        let Self { plan, mut names } = self;
        let plan = plan.project(names.values().map(column).chain([value.alias(&name)]))?;
        names.insert(position, name);
        Ok(Self { plan, names })
    }
}

impl Cutter<'_> {
    /// No name is used twice, so that no plan can confuse two columns.
    fn fresh(&mut self, like: &str) -> String {
        self.counter += 1;
        format!("{}_{}", like.split('_').next().unwrap_or(like), self.counter)
    }

    /// Values at positions, under new names. A plan must have a column, so there may be a spare one.
    fn project(
        &mut self,
        plan: LogicalPlanBuilder,
        values: Vec<(usize, Expr)>,
    ) -> Result<NamedPlan> {
        let mut names = BTreeMap::new();
        let mut columns = Vec::new();
        for (position, value) in values {
            let name = self.fresh(value.try_as_col().map_or("value", |column| &column.name));
            columns.push(value.alias(&name));
            names.insert(position, name);
        }
        if columns.is_empty() {
            columns.push(unbound().alias(self.fresh("row")));
        }
        Ok(NamedPlan { plan: plan.project(columns)?, names })
    }

    /// Only the columns that are demanded of a node.
    fn exactly(&mut self, rows: NamedPlan, id: Id) -> Result<NamedPlan> {
        let values = self.demands[id].columns.iter().map(|at| (*at, column(&rows.names[at])));
        self.project(rows.plan, values.collect())
    }

    fn read(&mut self, id: Id) -> Result<NamedPlan> {
        let Some((name, schema)) = self.tables.get(&id) else { return self.compute(id) };
        let table = Arc::new(LogicalTableSource::new(Arc::clone(schema)));
        let scan = LogicalPlanBuilder::scan(TableReference::bare(name.as_str()), table, None)?;
        let values = self.demands[id].columns.iter().zip(schema.fields());
        self.project(scan, values.map(|(at, field)| (*at, column(field.name()))).collect())
    }

    fn compute(&mut self, id: Id) -> Result<NamedPlan> {
        let Node { op, inputs, width } = &self.dag.nodes[id];
        let wanted = self.demands[id].columns.clone();
        let last = width.saturating_sub(1);
        let rows = match op {
            Op::Values(_, rows) => return self.values(rows, &wanted),
            Op::Union => return self.union(inputs, &wanted),
            _ => self.read(inputs[0])?,
        };
        let value = |expression: &Expr| named(expression, &rows.names);
        let columns = |positions: &[usize]| -> Vec<Expr> {
            let mut seen = BTreeSet::new();
            positions
                .iter()
                .filter(|at| seen.insert(**at))
                .map(|at| column(&rows.names[at]))
                .collect()
        };
        match op {
            Op::Extend(_) | Op::Number(_) if !wanted.contains(&last) => Ok(rows),
            Op::Filter(test) => {
                Ok(NamedPlan { plan: rows.plan.filter(value(test)?)?, names: rows.names })
            }
            Op::Extend(added) => {
                let added = value(added)?;
                rows.with(added, last, self.fresh("value"))
            }
            Op::Number(by) => {
                let name = self.fresh("number");
                let number = row_number().partition_by(columns(by)).build()?.alias(&name);
                let NamedPlan { plan, mut names } = rows;
                names.insert(last, name);
                Ok(NamedPlan { plan: plan.window([number])?, names })
            }
            Op::Unnest(list) => {
                let name = self.fresh(&rows.names[list]);
                let list = column(&rows.names[list]);
                let NamedPlan { plan, names } = rows.with(list, last, name.clone())?;
                let options = UnnestOptions::new().with_preserve_nulls(false);
                let plan =
                    plan.unnest_column_with_options(Column::new_unqualified(name), options)?;
                Ok(NamedPlan { plan, names })
            }
            Op::Project(all) => {
                let values =
                    wanted.iter().map(|&at| Ok((at, value(&all[at])?))).collect::<Result<_>>()?;
                self.project(rows.plan, values)
            }
            Op::Join(kind, conditions) => self.join(rows, *kind, conditions, inputs),
            Op::Aggregate(keys, all) => {
                let mut names: BTreeMap<_, _> =
                    (0..).zip(keys.iter().map(|key| rows.names[key].clone())).collect();
                let mut values = Vec::new();
                for &at in wanted.range(keys.len()..) {
                    names.insert(at, self.fresh("total"));
                    values.push(value(&all[at - keys.len()])?.alias(&names[&at]));
                }
                values.extend(names.is_empty().then(|| count(lit(1))));
                let keys = columns(keys);
                Ok(NamedPlan { plan: rows.plan.aggregate(keys, values)?, names })
            }
            Op::Slice(by, skip, fetch) => {
                let by = columns(by);
                let plan = if by.is_empty() { rows.plan } else { rows.plan.sort_by(by)? };
                // DataFusion adds the two, as signed numbers.
                let [skip, fetch] = [Some(*skip), *fetch]
                    .map(|count| count.map(|count| count.min(usize::MAX >> 2)));
                Ok(NamedPlan { plan: plan.limit(skip.unwrap_or(0), fetch)?, names: rows.names })
            }
            Op::Subjects(_) | Op::Values(..) | Op::Union | Op::Closure(_) => Ok(rows),
        }
    }

    fn values(
        &mut self,
        rows: &[Vec<Option<String>>],
        wanted: &BTreeSet<usize>,
    ) -> Result<NamedPlan> {
        let row = |terms: &[Option<String>]| {
            let term =
                |&at: &usize| terms.get(at).and_then(Option::as_ref).map_or_else(unbound, lit);
            wanted.iter().map(term).chain([unbound()]).collect()
        };
        let plan = match rows {
            [] => LogicalPlanBuilder::values(vec![row(&[])])?.limit(0, Some(0))?,
            _ => LogicalPlanBuilder::values(rows.iter().map(|terms| row(terms)).collect())?,
        };
        let values = wanted
            .iter()
            .copied()
            .zip(plan.schema().columns().into_iter().map(Expr::from))
            .collect();
        self.project(plan, values)
    }

    fn union(&mut self, inputs: &[Id], wanted: &BTreeSet<usize>) -> Result<NamedPlan> {
        let mut part = |input: Id| {
            let rows = self.read(input)?;
            let values = wanted.iter().map(|at| (*at, column(&rows.names[at]))).collect();
            self.project(rows.plan, values)
        };
        let NamedPlan { mut plan, names } = part(inputs[0])?;
        for &input in &inputs[1..] {
            plan = plan.union(part(input)?.plan.build()?)?;
        }
        Ok(NamedPlan { plan, names })
    }

    fn join(
        &mut self,
        left: NamedPlan,
        kind: JoinType,
        conditions: &[Expr],
        inputs: &[Id],
    ) -> Result<NamedPlan> {
        let right = self.read(inputs[1])?;
        let offset = self.dag.width(inputs[0]);
        let mut names = left.names;
        names.extend(right.names.into_iter().map(|(at, name)| (offset + at, name)));
        let mut conditions =
            conditions.iter().map(|each| named(each, &names)).collect::<Result<Vec<_>>>()?;
        conditions.extend(conditions.is_empty().then(|| lit(true)));
        names.retain(|&at, _| at < offset || kind != JoinType::LeftAnti);
        Ok(NamedPlan { plan: left.plan.join_on(right.plan.build()?, kind, conditions)?, names })
    }

    fn answer(&mut self, (end, variables): &End, sorts_all: bool) -> Result<Answer> {
        let NamedPlan { mut plan, names } = self.read(end.node)?;
        let shown: Vec<Expr> =
            variables.iter().map(|name| end.find(name).unwrap_or_else(unbound)).collect();
        if sorts_all || end.order.is_some() {
            let by = end
                .order
                .map(at)
                .into_iter()
                .chain(variables.iter().filter_map(|name| end.find(name)));
            let by = by.map(|key| named(&key, &names)).collect::<Result<Vec<_>>>()?;
            plan = if by.is_empty() { plan } else { plan.sort_by(by)? };
        }
        let values = (0..)
            .zip(&shown)
            .map(|(at, value)| Ok((at, named(value, &names)?)))
            .collect::<Result<_>>()?;
        Ok(Answer { variables: variables.clone(), plan: self.project(plan, values)?.plan.build()? })
    }
}
