//! The logical plans, node for node as the planner built them, marked with the paper's symbols.

use std::time::Duration;

use datafusion::common::Result as PlanResult;
use datafusion::logical_expr::{Expr, LogicalPlan, SubqueryAlias};
use table2graph_mappings::Dangling;
use table2graph_planner::{
    ComponentSet, Constructor, LinkSet, constructors_in, is_components, is_key_filter,
    is_label_filter,
};

use super::tree::Tree;
use super::view::{View, time};
use crate::common::failure::Result;
use crate::common::output::counted;
use crate::convert::pipeline::rows_in;
use crate::exec::operators::BranchCounts;
use crate::exec::sql_text::{name_text, unqualified};

/// A list of expressions longer than this is shown one to a line.
const LINE_WIDTH: usize = 72;

pub(super) fn trees(view: &View<'_>) -> Result<Vec<Tree>> {
    let mut trees = Vec::new();
    for (index, scan) in view.scans() {
        let query = view.prepared.plan.tables[scan.table].query.as_ref();
        trees.push(view.source(index, scan).over(query.map(plain_tree)));
    }
    for (index, set) in view.sets() {
        trees.push(view.set(index, set).over(SetPlans { view, index, set }.trees()));
    }
    for (index, set) in view.links() {
        trees.push(link_tree(view, index, set)?);
    }
    for index in view.resolutions() {
        trees.push(resolution_tree(view, index)?);
    }
    Ok(trees)
}

pub(super) fn link_tree(view: &View<'_>, index: usize, set: &LinkSet) -> Result<Tree> {
    Ok(view.link(index, set).over([plain_tree(&view.prepared.plan.linked(set)?)]))
}

/// The steps of a `<SameAs>`, with the plans of those that have any. The others run in the driver.
pub(super) fn resolution_tree(view: &View<'_>, index: usize) -> Result<Tree> {
    fn tree(plan: &LogicalPlan) -> Tree {
        operator(plan).over(plan.inputs().into_iter().map(tree))
    }
    let (own, plans) =
        (&view.prepared.plan.resolutions[index], view.prepared.plan.resolution(index));
    let sides = || 0..own.sides.len();
    let threshold = own.written.threshold;
    let steps: [(String, Vec<PlanResult<LogicalPlan>>); 8] = [
        ("Number the records by URI".into(), sides().map(|side| plans.uris(side)).collect()),
        (
            "Normalize their values, and gather their neighbours".into(),
            sides().map(|side| plans.records(side)).collect(),
        ),
        ("Profile a sample: how common each value is".into(), vec![plans.sample()]),
        (
            "Block: the nearest records that share a key are candidates".into(),
            vec![plans.blocks("profile", 0)],
        ),
        ("Compare the candidates, column by column".into(), vec![plans.comparisons("profile")]),
        ("Learn the classes of pairs, and which of them are matches".into(), Vec::new()),
        (
            format!(
                "Cluster by average linkage above {threshold}, and compare more pairs where needed"
            ),
            Vec::new(),
        ),
        ("Write the entities and the edges".into(), {
            let edges = sides()
                .map(|side| plans.memberships(side))
                .chain(own.pairs.map(|label| plans.ranked_pairs(label)));
            [plans.entities()].into_iter().chain(edges).collect()
        }),
    ];
    let mut root = view.resolution(index);
    for (number, (title, plans)) in (1..).zip(steps) {
        let plans = plans.into_iter().collect::<PlanResult<Vec<_>>>()?;
        root.children.push(Tree::new(format!("{number}. {title}")).over(plans.iter().map(tree)));
    }
    Ok(root)
}

/// The plans of one set.
struct SetPlans<'a> {
    view: &'a View<'a>,
    index: usize,
    set: &'a ComponentSet,
}

impl SetPlans<'_> {
    /// The checks that leave the graph as it is are plans of their own, over the same components.
    fn trees(&self) -> Vec<Tree> {
        let others = self.set.checks.iter().filter(|check| check.policy != Dangling::Drop);
        let checks = others.map(|check| {
            Tree::new(format!("Endpoint check (dangling={})", check.policy))
                .with(self.dangling(check.policy))
                .over([self.merger(&check.plan, None)])
        });
        checks.chain([self.merger(&self.set.plan, Some(Dangling::Drop))]).collect()
    }

    /// The nodes above the constructors. `policy` is that of the check that their filter belongs to.
    fn merger(&self, plan: &LogicalPlan, policy: Option<Dangling>) -> Tree {
        let tree = match (plan, policy) {
            (LogicalPlan::SubqueryAlias(alias), _) if is_components(alias) => {
                return self.components(alias);
            }
            (LogicalPlan::Aggregate(aggregate), _) => {
                let symbol = if self.set.ends.is_some() { "M_E" } else { "M_N" };
                let groups = expression_texts(&aggregate.group_expr).join(", ");
                listed(
                    format!("Aggregate ({symbol}) by {groups}"),
                    expression_texts(&aggregate.aggr_expr),
                )
            }
            (LogicalPlan::Filter(filter), Some(policy)) => {
                let predicate = unqualified(&filter.predicate);
                Tree::new(format!("Filter (endpoint check, dangling={policy}): {predicate}"))
                    .with(self.dangling(policy))
            }
            _ => operator(plan),
        };
        tree.over(plan.inputs().into_iter().map(|input| self.merger(input, policy)))
    }

    /// What a check found, if the build has run.
    fn dangling(&self, policy: Dangling) -> Option<String> {
        let position = self.set.checks.iter().position(|check| check.policy == policy)?;
        let found = &self.view.outcome?.sets[self.index].dangling[position];
        let is_unneeded = policy == Dangling::Drop && found.files.is_empty();
        let remark = if is_unneeded { ", so the merge ran without the check" } else { "" };
        Some(format!("▸ {} dangling, {}{remark}", rows_in(&found.files), time(found.time)))
    }

    /// The constructors. Unless one label is chosen, a `ForEach` shows only its first repetition.
    fn components(&self, alias: &SubqueryAlias) -> Tree {
        let plans = constructors_in(alias);
        let mut groups: Vec<(&LogicalPlan, Vec<&Constructor>)> = Vec::new();
        for (constructor, &plan) in self.view.constructors(self.index).zip(&plans) {
            let is_repeated = |first: &Constructor| {
                self.view.chosen.is_none()
                    && first.span == constructor.span
                    && first.creates == constructor.creates
            };
            match groups.iter_mut().find(|(_, group)| is_repeated(group[0])) {
                Some((_, group)) => group.push(constructor),
                None => groups.push((plan, vec![constructor])),
            }
        }
        let constructors = groups.iter().map(|(plan, group)| self.constructor(plan, group));
        let tree = Tree::new("SubqueryAlias: components (staged by the shared scans)");
        match alias.input.as_ref() {
            LogicalPlan::Union(_) => {
                let title = format!("Union: {}", counted(plans.len() as u64, "mapping"));
                tree.over([Tree::new(title).over(constructors)])
            }
            empty @ LogicalPlan::EmptyRelation(_) => tree.over([operator(empty)]),
            _ => tree.over(constructors),
        }
    }

    /// `plan` is that of the first of the `group`, and its top node is the alias that names the mapping.
    fn constructor(&self, plan: &LogicalPlan, group: &[&Constructor]) -> Tree {
        let first = group[0];
        let place = self.view.prepared.spec.files.place(first.span);
        let role = first
            .creates
            .map_or(String::new(), |end| format!(", creating its {} end", ["from", "to"][end]));
        let mut heading = Tree::new(format!("Mapping at {place}{role}"));
        let bindings: Vec<_> =
            first.bindings.iter().map(|(name, value)| format!("{name}={value}")).collect();
        match group.len() {
            1 if bindings.is_empty() => {}
            1 => heading.details.push(format!("for {}", bindings.join(", "))),
            count => heading
                .details
                .push(format!("repeated {count} times; shown for {}", bindings.join(", "))),
        }
        if let Some(outcome) = self.view.outcome {
            let mut total = BranchCounts::default();
            for (each, counts) in outcome.constructors(self.view.prepared) {
                if group.iter().any(|member| member.order == each.order) {
                    total += *counts;
                }
            }
            let BranchCounts { filtered, null_keys, components, nanoseconds, .. } = total;
            heading.details.push(format!(
                "▸ {components} components, {filtered} filtered, {null_keys} null keys, {}",
                time(Duration::from_nanos(nanoseconds))
            ));
        }
        let symbol = if self.set.ends.is_some() { "E" } else { "N" };
        heading
            .over(plan.inputs().into_iter().map(|projection| constructor_tree(projection, symbol)))
    }
}

/// A constructor's projection, and the operators below it.
fn constructor_tree(projection: &LogicalPlan, symbol: &str) -> Tree {
    fn below(plan: &LogicalPlan) -> Tree {
        let tree = match plan {
            LogicalPlan::Filter(filter) => {
                let role = match &filter.predicate {
                    test if is_key_filter(test) => "null keys",
                    test if is_label_filter(test) => "labels",
                    _ => "φ",
                };
                Tree::new(format!("Filter ({role}): {}", unqualified(&filter.predicate)))
            }
            other => operator(other),
        };
        tree.over(plan.inputs().into_iter().map(below))
    }
    let is_null =
        |expr: &Expr| expr.clone().unalias().as_literal().is_some_and(|value| value.is_null());
    let (nulls, given): (Vec<_>, Vec<_>) = projection.expressions().into_iter().partition(is_null);
    let mut items = expression_texts(&given);
    items.extend((!nulls.is_empty()).then(|| counted(nulls.len() as u64, "null column")));
    listed(format!("Projection ({symbol})"), items).over(projection.inputs().into_iter().map(below))
}

/// One node, with its expressions as SQL.
fn operator(plan: &LogicalPlan) -> Tree {
    match plan {
        LogicalPlan::TableScan(scan) => {
            Tree::new(format!("TableScan: {}", name_text(scan.table_name.table())))
        }
        LogicalPlan::Projection(projection) => {
            let (kept, computed): (Vec<_>, Vec<_>) =
                projection.expr.iter().cloned().partition(|expr| expr.try_as_col().is_some());
            let kept = (!kept.is_empty()).then(|| counted(kept.len() as u64, "input column"));
            listed(
                "Projection".into(),
                kept.into_iter().chain(expression_texts(&computed)).collect(),
            )
        }
        LogicalPlan::Filter(filter) => {
            Tree::new(format!("Filter: {}", unqualified(&filter.predicate)))
        }
        LogicalPlan::Unnest(unnest) => listed(
            "Unnest".into(),
            unnest.exec_columns.iter().map(|list| name_text(&list.name)).collect(),
        ),
        other => Tree::new(other.display().to_string()),
    }
}

/// A plan as DataFusion shows it.
fn plain_tree(plan: &LogicalPlan) -> Tree {
    Tree::new(plan.display().to_string()).over(plan.inputs().into_iter().map(plain_tree))
}

fn expression_texts(exprs: &[Expr]) -> Vec<String> {
    exprs.iter().map(unqualified).collect()
}

fn listed(title: String, items: Vec<String>) -> Tree {
    match items.join(", ") {
        line if line.is_empty() => Tree::new(title),
        line if line.len() <= LINE_WIDTH => Tree::new(format!("{title}: {line}")),
        _ => Tree::new(title).with(items),
    }
}
