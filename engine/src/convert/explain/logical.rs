//! The logical plans: each source's one scan, then each label's constructors and merger.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::TableReference;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, LogicalTableSource};
use table2graph_mappings::Dangling;
use table2graph_planner::names::{ENDS, ROW, ROW_ID};
use table2graph_planner::{Check, ComponentSet, Constructor, LabelKind, LinkSet, Scan, types};

use super::tree::Tree;
use crate::common::failure::Result;
use crate::convert::pipeline::{Outcome, rows_in};
use crate::convert::prepare::Prepared;
use crate::exec::operators::BranchCounts;
use crate::exec::sql_text::{name_text, unqualified};

/// A list of expressions longer than this is shown one to a line.
const LINE_WIDTH: usize = 72;

/// The part of a build to show, and what running it found.
pub(super) struct View<'a> {
    pub prepared: &'a Prepared,
    pub chosen: Option<usize>,
    pub outcome: Option<&'a Outcome>,
}

impl View<'_> {
    pub fn trees(&self) -> Result<Vec<Tree>> {
        let sources = self.scans().map(|(index, scan)| {
            let query = self.prepared.plan.tables[scan.table].query.as_ref();
            Ok(self.source(index, scan).over(query.map(query_tree)))
        });
        sources
            .chain(
                self.sets()
                    .map(|(index, set)| Ok(self.set(index, set).over([self.merger(index, set)?]))),
            )
            .collect()
    }

    /// Links are planned once their nodes are merged, so they have only a logical plan.
    pub fn links(&self) -> Result<Vec<Tree>> {
        let plan = &self.prepared.plan;
        let shown = plan
            .links
            .iter()
            .enumerate()
            .filter(|(_, set)| self.chosen.is_none_or(|label| label == set.label));
        let tree = |(index, set): (usize, &LinkSet)| {
            let [from, to] = set.ends.map(|end| &plan.labels[end]);
            let nodes = [
                stand_in(&from.name, &from.stored_schema())?,
                stand_in(&to.name, &to.stored_schema())?,
            ];
            let [label, from, to] =
                [&plan.labels[set.label], from, to].map(|label| name_text(&label.name));
            let made = self
                .outcome
                .map(|outcome| format!("▸ {} edges", rows_in(&outcome.links[index].edges)));
            Ok(Tree::new(format!("Link {label}: {from} → {to}"))
                .with(made)
                .over([query_tree(&plan.linked(set, &nodes)?)]))
        };
        shown.map(tree).collect()
    }

    pub fn sets(&self) -> impl Iterator<Item = (usize, &ComponentSet)> {
        let shown = self
            .prepared
            .plan
            .sets
            .iter()
            .enumerate()
            .filter(|(_, set)| self.chosen.is_none_or(|label| label == set.label));
        let (nodes, edges): (Vec<_>, Vec<_>) = shown.partition(|(_, set)| set.ends.is_none());
        nodes.into_iter().chain(edges)
    }

    pub fn scans(&self) -> impl Iterator<Item = (usize, &Scan)> {
        let plan = &self.prepared.plan;
        let shown = |&index: &usize| {
            self.chosen == Some(plan.sets[plan.constructors[index].branch.set].label)
        };
        plan.scans
            .iter()
            .enumerate()
            .filter(move |(_, scan)| self.chosen.is_none() || scan.constructors.iter().any(shown))
    }

    /// The heading of a source.
    pub fn source(&self, index: usize, scan: &Scan) -> Tree {
        let table = &self.prepared.plan.tables[scan.table];
        let origin = match self.prepared.files[scan.table].as_ref().map(|source| &source.files[..])
        {
            Some([]) => self.prepared.titles[scan.table].clone().unwrap_or_default(),
            Some([file]) => file.name.clone(),
            Some(files) => format!("{} and {} more files", files[0].name, files.len() - 1),
            None => "a query, ordered by its values".to_owned(),
        };
        let (used, all) = (scan.columns.len(), table.typed.fields().len());
        let readers = format!(
            "{}{}",
            mappings(scan.constructors.len()),
            if scan.copy.is_some() { " and for queries" } else { "" }
        );
        let mut details = vec![format!("read once for {readers}: {used} of {all} columns")];
        let typed =
            scan.columns.iter().map(|&column| (table.raw.field(column), table.typed.field(column)));
        details.extend(typed.filter(|(raw, typed)| raw != typed).map(|(_, typed)| {
            format!("{} is read as {}", name_text(typed.name()), types::name(typed.data_type()))
        }));
        details.push(
            if table.skip_bad_rows {
                "a bad row goes to the rejects"
            } else {
                "a bad row fails the build"
            }
            .to_owned(),
        );
        let read = self.outcome.map(|outcome| &outcome.sources[index]);
        details.extend(read.map(|read| {
            format!("▸ {} rows, {} bad, {}", read.rows, read.bad_rows, time(read.time))
        }));
        Tree::new(format!("Source {}: {origin}", name_text(&table.name))).with(details)
    }

    /// The heading of a set: its key, merge rules and endpoint checks.
    pub fn set(&self, index: usize, set: &ComponentSet) -> Tree {
        let plan = &self.prepared.plan;
        let label = &plan.labels[set.label];
        let title = match set.ends.map(|ends| ends.map(|end| name_text(&plan.labels[end].name))) {
            Some([from, to]) => format!("Edge {}: {from} → {to}", name_text(&label.name)),
            None => format!("Node {}", name_text(&label.name)),
        };
        let key: Vec<_> = label
            .key
            .iter()
            .map(|(name, data_type)| format!("{} {}", name_text(name), types::name(data_type)))
            .collect();
        let mut details =
            Vec::from_iter((!key.is_empty()).then(|| format!("key: {}", key.join(", "))));
        let mut rules: Vec<_> = label.properties.iter().map(|property| property.rule).collect();
        rules.sort();
        rules.dedup();
        for rule in rules {
            let names: Vec<_> = label
                .properties
                .iter()
                .filter(|each| each.rule == rule)
                .map(|each| name_text(&each.name))
                .collect();
            details.push(format!("merge rule {rule}: {}", names.join(", ")));
        }
        for (end, word) in ["from", "to"].into_iter().enumerate().filter(|_| set.ends.is_some()) {
            let mut treatments: Vec<_> = self
                .constructors(index)
                .filter_map(|each| each.dangling)
                .map(|(policy, unproved)| unproved[end].then_some(policy))
                .collect();
            treatments.sort();
            treatments.dedup();
            let treatments: Vec<_> = treatments.into_iter().map(treatment).collect();
            details.push(format!(
                "endpoint check, {word}: {}",
                treatments.join("; in other mappings, ")
            ));
            let stated =
                Some(set.cardinalities[end]).filter(|stated| *stated != Default::default());
            details.extend(stated.map(|stated| format!("cardinality check, {word}: {stated}")));
        }
        if let Some(merged) = self.outcome.map(|outcome| &outcome.sets[index]) {
            let (elements, bytes) =
                (rows_in(&merged.files), merged.files.iter().map(|file| file.bytes).sum::<u64>());
            let kind = if label.kind == LabelKind::Node { "nodes" } else { "edges" };
            details.push(format!(
                "▸ {elements} {kind}, {} bytes staged, {bytes} written, {}",
                merged.staged_bytes,
                time(merged.time)
            ));
        }
        Tree::new(title).with(details)
    }

    fn constructors(&self, set: usize) -> impl Iterator<Item = &Constructor> {
        self.prepared
            .plan
            .constructors
            .iter()
            .filter(move |constructor| constructor.branch.set == set)
    }

    fn merger(&self, index: usize, set: &ComponentSet) -> Result<Tree> {
        let (merge, _) = self.prepared.plan.merge(set, stand_in("components", &set.schema)?)?;
        let mut below = self.union(index, set)?;
        for (position, check) in set.checks.iter().enumerate() {
            let found = self.outcome.map(|outcome| &outcome.sets[index].dangling[position]);
            let measured = found
                .map(|found| format!("▸ {} dangling, {}", rows_in(&found.files), time(found.time)));
            below = self.check(set, check).with(measured).over([below]);
        }
        Ok(aggregate(&merge, if set.ends.is_some() { "M_E" } else { "M_N" }).over([below]))
    }

    fn check(&self, set: &ComponentSet, check: &Check) -> Tree {
        let ends = set
            .ends
            .into_iter()
            .flatten()
            .zip(ENDS)
            .zip(check.ends)
            .filter(|(_, checked)| *checked);
        let joins = ends.map(|((label, column), _)| {
            format!("{column} = {}._uri", name_text(&self.prepared.plan.labels[label].name))
        });
        Tree::new(format!(
            "Mark Join (endpoint check, dangling={}): {}",
            check.policy,
            joins.collect::<Vec<_>>().join(", ")
        ))
    }

    /// The constructors. Unless one label is chosen, a `ForEach` shows only its first repetition.
    fn union(&self, index: usize, set: &ComponentSet) -> Result<Tree> {
        let mut groups: Vec<Vec<&Constructor>> = Vec::new();
        for constructor in self.constructors(index) {
            let repeats = |group: &&mut Vec<&Constructor>| {
                (group[0].span, group[0].creates) == (constructor.span, constructor.creates)
            };
            match groups.iter_mut().find(repeats).filter(|_| self.chosen.is_none()) {
                Some(group) => group.push(constructor),
                None => groups.push(vec![constructor]),
            }
        }
        let children =
            groups.iter().map(|group| self.constructor(group, set)).collect::<Result<Vec<_>>>()?;
        Ok(Tree::new(format!("Union: {}", mappings(self.constructors(index).count())))
            .over(children))
    }

    fn constructor(&self, group: &[&Constructor], set: &ComponentSet) -> Result<Tree> {
        let (first, table) = (group[0], &self.prepared.plan.tables[group[0].table]);
        let inputs = first.branch.inputs();
        let positions =
            [ROW, ROW_ID].map(|name| Arc::new(Field::new(name, DataType::Int64, false)));
        let fields = table
            .typed
            .fields()
            .iter()
            .chain(&positions)
            .filter(|field| inputs.contains(field.name().as_str()));
        let source =
            stand_in(&table.name, &Arc::new(Schema::new(fields.cloned().collect::<Vec<_>>())))?;

        let role = first
            .creates
            .map_or(String::new(), |end| format!(", creating its {} end", ["from", "to"][end]));
        let mut heading = Tree::new(format!(
            "Mapping at {}{role}",
            self.prepared.mapping_files.place(first.span)
        ));
        let bindings = |constructor: &Constructor| {
            constructor
                .bindings
                .iter()
                .map(|(name, value)| format!("{name}={value}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        match group {
            [_] if first.bindings.is_empty() => {}
            [_] => heading.details.push(format!("for {}", bindings(first))),
            _ => heading.details.push(format!(
                "repeated {} times; shown for {}",
                group.len(),
                bindings(first)
            )),
        }
        if let Some(outcome) = self.outcome {
            let mut total = BranchCounts::default();
            let ours = outcome
                .constructors(self.prepared)
                .filter(|(each, _)| group.iter().any(|member| member.order == each.order));
            ours.for_each(|(_, counts)| total += *counts);
            let BranchCounts { filtered, null_keys, components, nanoseconds } = total;
            heading.details.push(format!(
                "▸ {components} components, {filtered} filtered, {null_keys} null keys, {}",
                time(Duration::from_nanos(nanoseconds))
            ));
        }
        Ok(heading.over([operators(
            &first.branch.plan(source, &set.schema)?,
            if set.ends.is_some() { "E" } else { "N" },
        )]))
    }
}

fn treatment(policy: Option<Dangling>) -> &'static str {
    match policy {
        None => "none needed, as the same row makes the node",
        Some(Dangling::Drop) => "looked up, and a dangling edge is dropped to the rejects (drop)",
        Some(Dangling::Keep) => "looked up, and a dangling edge is counted and stays (keep)",
        Some(Dangling::Fail) => "looked up, and a dangling edge fails the build (fail)",
        Some(Dangling::Create) => "none needed, as a missing node is created (create)",
    }
}

fn mappings(count: usize) -> String {
    format!("{count} mapping{}", if count == 1 { "" } else { "s" })
}

fn time(duration: Duration) -> String {
    format!("{:.1} ms", duration.as_secs_f64() * 1000.0)
}

fn stand_in(name: &str, schema: &SchemaRef) -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::scan(
        TableReference::bare(name),
        Arc::new(LogicalTableSource::new(Arc::clone(schema))),
        None,
    )?
    .build()?)
}

fn listed(title: String, exprs: impl IntoIterator<Item = Expr>) -> Tree {
    let items: Vec<_> = exprs.into_iter().map(|expr| unqualified(&expr)).collect();
    match items.join(", ") {
        line if line.is_empty() => Tree::new(title),
        line if line.len() <= LINE_WIDTH => Tree::new(format!("{title}: {line}")),
        _ => Tree::new(title).with(items),
    }
}

/// A merger. The projection above it only unpacks its results, so each is named for the column that it gives.
fn aggregate(plan: &LogicalPlan, symbol: &str) -> Tree {
    let outputs = plan.expressions();
    let named = |aggregate: Expr| {
        let name = aggregate.qualified_name().1;
        let gives = |output: &&Expr| output.column_refs().iter().any(|column| column.name == name);
        let output = outputs.iter().find(gives).map(|output| output.qualified_name().1);
        aggregate.unalias().alias(output.unwrap_or(name))
    };
    let aggregates = plan.inputs().into_iter().flat_map(LogicalPlan::expressions).skip(1);
    listed(format!("Aggregate ({symbol}) by _uri"), aggregates.map(named))
}

/// A constructor's chain of operators, marked with the paper's symbols.
fn operators(plan: &LogicalPlan, symbol: &str) -> Tree {
    let exprs = plan.expressions().into_iter();
    let tree = match plan {
        LogicalPlan::TableScan(scan) => {
            Tree::new(format!("TableScan: {}", name_text(scan.table_name.table())))
        }
        LogicalPlan::Projection(_) if symbol.is_empty() => {
            listed("Projection".into(), exprs.filter(|expr| expr.try_as_col().is_none()))
        }
        LogicalPlan::Projection(_) => {
            let given = |expr: &Expr| !matches!(expr, Expr::Alias(alias) if alias.expr.as_literal().is_some_and(|value| value.is_null()));
            listed(format!("Projection ({symbol})"), exprs.filter(given))
        }
        LogicalPlan::Filter(filter) => {
            let text = unqualified(&filter.predicate);
            Tree::new(format!(
                "Filter ({}): {text}",
                if text.starts_with("has_key(") { "null keys" } else { "φ" }
            ))
        }
        LogicalPlan::Unnest(unnest) => {
            listed("Unnest".into(), unnest.exec_columns.iter().cloned().map(Expr::Column))
        }
        other => Tree::new(other.display().to_string()),
    };
    tree.over(plan.inputs().into_iter().map(|input| operators(input, "")))
}

fn query_tree(plan: &LogicalPlan) -> Tree {
    Tree::new(plan.display().to_string()).over(plan.inputs().into_iter().map(query_tree))
}
