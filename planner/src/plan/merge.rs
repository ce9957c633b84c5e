//! The paper's set mergers: group a set's components by URI, with a merge aggregate per column.

use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use table2graph_mappings::Rule;
use table2graph_udfs::{FAIL_IF, FLAG, Merge, SHOW_KEY, VALUE};

use super::rankings::Ranking;
use super::wide;
use crate::names;
use crate::names::{ELEMENT, ENDS, LABELS, MERGED, ORDER, ROW_BITS, TALLY, URI, column};
use crate::resolve::{Label, LabelKind, Property};
use crate::types;

/// What a column that follows the stored ones is true for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Tally {
    /// The elements whose values of this property disagreed.
    Disagreed(String),
    /// The nodes that only `dangling="create"` made.
    Created,
}

/// The merger of one set.
pub(super) struct Merger<'a> {
    pub label: &'a Label,
    pub end_labels: Option<[&'a Label; 2]>,
    /// The columns of the set's components.
    pub components: &'a Schema,
    pub rankings: &'a [Ranking],
    /// Components from this order on were made by `dangling="create"`.
    pub created_from: Option<usize>,
}

impl Merger<'_> {
    /// The plan that merges `components`. It gives the set's stored columns, then one per tally and ranking.
    pub fn plan(&self, components: LogicalPlan) -> Result<(LogicalPlan, Vec<Tally>)> {
        let label = self.label;
        let stored_schema = label.stored_schema();
        let order: Vec<Expr> = [ORDER, ELEMENT]
            .into_iter()
            .filter(|name| self.components.index_of(name).is_ok())
            .map(column)
            .collect();
        let mut aggregates = Aggregates(Vec::new());
        let mut stored = vec![column(URI)];
        let mut tallies = Vec::new();
        for field in
            &stored_schema.fields()[1..stored_schema.fields().len() - label.properties.len()]
        {
            let merge = if field.name() == LABELS { Merge::Union } else { Merge::Key };
            stored.push(aggregates.add_named(merge.call([column(field.name())]), field.name()));
        }
        let element = self.element(&mut aggregates);
        for property in &label.properties {
            let (value, disagreed) = aggregates.add_property(property, &order, &element);
            stored.push(value);
            tallies.extend(disagreed.map(|flag| (Tally::Disagreed(property.name.clone()), flag)));
        }
        if self.created_from.is_some() && label.mappings.is_empty() {
            tallies.push((Tally::Created, lit(true)));
        } else if let Some(order) = self.created_from {
            let earliest = aggregates.add(Merge::Min.call([column(ORDER)]));
            tallies.push((Tally::Created, earliest.gt_eq(lit((order as i64) << ROW_BITS))));
        }
        let (tallies, flags): (Vec<Tally>, Vec<Expr>) = tallies.into_iter().unzip();
        stored.extend(
            flags
                .into_iter()
                .enumerate()
                .map(|(index, flag)| flag.alias(format!("{TALLY}{}", index + 1))),
        );
        for rank in self.rankings.iter().map(Ranking::field) {
            stored.push(aggregates.add_named(Merge::Min.call([column(rank.name())]), rank.name()));
        }
        let groups = wide::aggregate(components, column(URI), aggregates.0)?;
        Ok((wide::project(groups, stored)?, tallies))
    }

    /// The parts of a message that name a merged element.
    fn element(&self, aggregates: &mut Aggregates) -> Vec<Expr> {
        let Label { name, kind, key, .. } = self.label;
        let mut parts = vec![lit(format!(
            "{} `{name}`",
            if *kind == LabelKind::Node { "node" } else { "edge" }
        ))];
        for (end, word) in
            ["from", "to"].into_iter().enumerate().filter(|_| *kind == LabelKind::Edge)
        {
            let end_label = self.end_labels.map_or("", |labels| &labels[end].name);
            parts.push(lit(format!(" {word} `{end_label}` ")));
            parts.push(match self.label.names_ends() {
                true => SHOW_KEY.call(
                    names::end_key_columns(self.components, end)
                        .map(|value| aggregates.add(Merge::Key.call([value]))),
                ),
                false => column(ENDS[end]),
            });
        }
        for (position, (name, _)) in key.iter().enumerate() {
            parts.extend([
                lit(format!("{} {name} = ", if position == 0 { " with" } else { "," })),
                column(name),
            ]);
        }
        parts
    }
}

struct Aggregates(Vec<Expr>);

impl Aggregates {
    /// Adds what a property's rule needs. Returns its merged value and, if the rule picks one value,
    /// whether the values disagreed. `element` names the merged element in a message.
    fn add_property(
        &mut self,
        property: &Property,
        order: &[Expr],
        element: &[Expr],
    ) -> (Expr, Option<Expr>) {
        let name = &property.name;
        let plain = |merge: Merge| merge.call([column(name)]);
        let ordered = |merge: Merge| merge.call([&[column(name)], order].concat());
        let fail_if = |condition, value, problem: &[Expr]| {
            FAIL_IF.call([&[condition, value], element, problem].concat()).alias(name)
        };
        let value = match property.rule {
            Rule::First | Rule::Last => {
                let merge = if property.rule == Rule::First { Merge::First } else { Merge::Last };
                let merged = self.add(ordered(merge));
                return (
                    get_field(merged.clone(), VALUE).alias(name),
                    Some(get_field(merged, FLAG)),
                );
            }
            Rule::Min => self.add_named(plain(Merge::Min), name),
            Rule::Max => self.add_named(plain(Merge::Max), name),
            Rule::Count => self.add_named(count(column(name)), name),
            Rule::List => self.add_named(ordered(Merge::List), name),
            Rule::Set => self.add_named(plain(Merge::Set), name),
            Rule::Sum => {
                let sum = self.add(plain(Merge::Sum));
                let stored_type = types::name(&property.stored_type());
                let remedy = "give it a wider type, such as decimal(38,0)";
                let problem = format!(": the sum of `{name}` overflows {stored_type}; {remedy}");
                fail_if(get_field(sum.clone(), FLAG), get_field(sum, VALUE), &[lit(problem)])
            }
            Rule::Fail => {
                let min = self.add(plain(Merge::Min));
                let max = self.add(plain(Merge::Max));
                let problem = [
                    lit(format!(": `{name}` is both ")),
                    min.clone(),
                    lit(" and "),
                    max.clone(),
                    lit(", and its merge rule is `fail`; correct the data, or choose another rule"),
                ];
                fail_if(min.clone().not_eq(max), min, &problem)
            }
        };
        (value, None)
    }

    fn add_named(&mut self, aggregate: Expr, name: &str) -> Expr {
        self.0.push(aggregate.alias(name));
        column(name)
    }

    fn add(&mut self, aggregate: Expr) -> Expr {
        self.add_named(aggregate, &format!("{MERGED}{}", self.0.len() + 1))
    }
}
