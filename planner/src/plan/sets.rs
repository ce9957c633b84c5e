//! Groups a label's mappings into sets of components that merge with one another, settles the
//! columns that each set's components carry, and builds each set's logical plan.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::{DFSchema, DFSchemaRef, TableReference};
use datafusion::logical_expr::{EmptyRelation, LogicalPlan, LogicalPlanBuilder, Union};
use table2graph_mappings::{Cardinality, Dangling, MappingKind, Rule};
use table2graph_udfs::URI_TYPE;

use super::checks;
use super::checks::Check;
use super::constructors::{self, Constructor, Maker};
use super::inputs::PlanInput;
use super::merge::{Merger, Tally};
use super::rankings::Ranking;
use super::rewrites::{Branch, SharedScans, share_scans};
use crate::names::COMPONENTS;
use crate::names::{ELEMENT, ENDS, LABELS, ORDER, URI, end_key};
use crate::resolve::{BoundMapping, Label, LabelKind, Property, ResolvedMapping, key_type};

/// The components of one node label, or of one edge label between two node labels.
#[derive(Debug)]
pub struct ComponentSet {
    /// Its label.
    pub label: usize,
    /// The labels of an edge set's ends.
    pub ends: Option<[usize; 2]>,
    /// The columns of its components.
    pub schema: SchemaRef,
    /// The columns of its merged elements.
    pub stored: SchemaRef,
    /// Its whole plan, from the sources to the merged elements. It gives the `stored` columns, and then
    /// one for each tally and each ranking.
    pub plan: LogicalPlan,
    /// The part of that plan that is left when its constructors have moved to the shared scans.
    pub merge: LogicalPlan,
    /// What the plan's last columns are true for.
    pub tallies: Vec<Tally>,
    /// The properties whose merged values come with their ranks.
    pub rankings: Vec<Ranking>,
    /// The endpoint checks that its mappings need, one for each policy.
    pub checks: Vec<Check>,
    /// For each end, the loosest that its mappings state.
    pub cardinalities: [Cardinality; 2],
    /// Whether its components all come from one source, and merging leaves a lone one as it is.
    /// If no URI repeats, their first columns are then its elements.
    pub is_plain: bool,
}

/// Each constructor, with its part of a shared scan.
type Constructors = Vec<(Constructor, Branch)>;

pub(super) fn plan_all(resolved: &ResolvedMapping) -> Result<(Vec<ComponentSet>, Constructors)> {
    let mut sets = Vec::new();
    let mut all = Vec::new();
    let positions = resolved.labels.iter().map(|label| label.name.as_str()).zip(0..).collect();
    for label in (0..resolved.labels.len()).filter(|&label| !resolved.labels[label].is_resolved) {
        for (ends, makers) in makers_by_ends(&resolved.labels[label], &positions, resolved) {
            let (set, constructors) = plan(sets.len(), label, ends, &makers, resolved)?;
            sets.push(set);
            all.extend(constructors);
        }
    }
    Ok((sets, all))
}

/// A label's mappings, by the labels of their ends. Each group is in the order of components.
fn makers_by_ends<'a>(
    label: &Label,
    positions: &HashMap<&str, usize>,
    resolved: &'a ResolvedMapping,
) -> BTreeMap<Option<[usize; 2]>, Vec<Maker<'a>>> {
    let label_named = |name: &str| positions.get(name).copied().unwrap_or_default();
    let mut groups: BTreeMap<_, Vec<Maker<'_>>> = BTreeMap::new();
    if label.kind == LabelKind::Node {
        groups.insert(None, Vec::new());
    }
    for (position, &order) in label.mappings.iter().enumerate() {
        let mapping = &resolved.mappings[order];
        let ends = mapping.end_labels().map(|names| names.map(|name| label_named(name)));
        let is_unproved = |end: usize| {
            ends.is_some_and(|ends| {
                let mut nodes = resolved.labels[ends[end]].mappings.iter();
                !nodes.any(|&node| mapping.is_proved_by(end, &resolved.mappings[node]))
            })
        };
        let unproved = [0, 1].map(is_unproved);
        groups.entry(ends).or_default().push(Maker {
            mapping,
            order,
            position,
            creates: None,
            unproved,
        });
    }
    for &(edge, end) in &label.creators {
        groups.entry(None).or_default().push(Maker {
            mapping: &resolved.mappings[edge],
            order: resolved.mappings.len() + 2 * edge + end,
            position: 0,
            creates: Some(end),
            unproved: [false; 2],
        });
    }
    groups.values_mut().for_each(|makers| makers.sort_by_key(|maker| maker.order));
    groups
}

/// The paper's plan for one set: a merger over the union of its constructors.
fn plan(
    index: usize,
    label_index: usize,
    ends: Option<[usize; 2]>,
    makers: &[Maker<'_>],
    resolved: &ResolvedMapping,
) -> Result<(ComponentSet, Constructors)> {
    let label = &resolved.labels[label_index];
    let end_labels = ends.map(|ends| ends.map(|end| (end, &resolved.labels[end])));
    let written = makers.iter().filter(|maker| resolved.has_rankings && maker.creates.is_none());
    let rankings =
        Ranking::all(label, &Vec::from_iter(written.map(|maker| (maker.order, maker.mapping))));
    let schema = schema(label, makers, &rankings, resolved);
    let unqualified = Arc::new(DFSchema::try_from(Arc::clone(&schema))?);
    let constructor = |maker: &Maker<'_>| {
        constructors::plan(
            maker,
            (label, &rankings),
            index,
            &unqualified,
            &resolved.tables[maker.mapping.table],
        )
    };
    let (constructors, plans): (Vec<_>, Vec<_>) =
        makers.iter().map(constructor).collect::<Result<_>>()?;
    let mut components = union(plans, unqualified)?;

    let mut checks = Vec::new();
    if let Some(end_labels) = end_labels {
        let staged = PlanInput::Components.scan(COMPONENTS, Arc::clone(&schema))?;
        checks = checks::plan_all(makers, &staged, end_labels)?;
        if let Some(check) = checks.iter().find(|check| check.policy == Dangling::Drop) {
            components = check.without_dangling(components, end_labels)?;
        }
    }
    let merger = Merger {
        label,
        end_labels: end_labels.map(|ends| ends.map(|(_, label)| label)),
        components: &schema,
        rankings: &rankings,
        created_from: (!label.creators.is_empty()).then_some(resolved.mappings.len()),
    };
    let (plan, tallies) = merger.plan(components)?;

    let SharedScans { branches, merge } = share_scans(index, &plan)?;
    let set = ComponentSet {
        label: label_index,
        ends,
        stored: label.stored_schema(),
        schema,
        plan,
        merge,
        tallies,
        checks,
        cardinalities: [0, 1].map(|end| stated_cardinality(makers, end)),
        is_plain: is_plain(label, makers) && rankings.is_empty(),
        rankings,
    };
    Ok((set, constructors.into_iter().zip(branches).collect()))
}

/// DataFusion's union needs two inputs or more.
fn union(mut constructors: Vec<LogicalPlan>, schema: DFSchemaRef) -> Result<LogicalPlan> {
    let all = match constructors.len() {
        0 => LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: false, schema }),
        1 => constructors.remove(0),
        _ => LogicalPlan::Union(Union {
            inputs: constructors.into_iter().map(Arc::new).collect(),
            schema,
        }),
    };
    LogicalPlanBuilder::new(all).alias(TableReference::bare(COMPONENTS))?.build()
}

fn is_plain(label: &Label, makers: &[Maker<'_>]) -> bool {
    let keeps_lone_values = |property: &Property| {
        matches!(property.rule, Rule::First | Rule::Last | Rule::Min | Rule::Max | Rule::Fail)
            && property.component_type == property.stored_type()
    };
    makers.iter().all(|maker| maker.mapping.table == makers[0].mapping.table)
        && label.properties.iter().all(keeps_lone_values)
        && !label.has_extra_labels
        && label.creators.is_empty()
}

fn stated_cardinality(makers: &[Maker<'_>], end: usize) -> Cardinality {
    let each = makers.iter().filter_map(|maker| match &maker.mapping.written.kind {
        MappingKind::Edge { ends, .. } if maker.creates.is_none() => ends[end].cardinality,
        _ => None,
    });
    each.reduce(Cardinality::looser).unwrap_or_default()
}

/// The columns that components and merged elements share: identity, ends and key.
fn identity(label: &Label) -> Vec<Field> {
    let ends = ENDS.into_iter().filter(|_| label.kind == LabelKind::Edge);
    let uris = [URI].into_iter().chain(ends).map(|name| Field::new(name, URI_TYPE, false));
    let labels = label
        .has_extra_labels
        .then(|| Field::new(LABELS, DataType::new_list(DataType::Utf8, true), true));
    uris.chain(labels)
        .chain(label.key.iter().map(|(name, data_type)| Field::new(name, data_type.clone(), true)))
        .collect()
}

impl Label {
    /// The columns of its merged elements.
    pub fn stored_schema(&self) -> SchemaRef {
        let properties =
            self.properties.iter().map(|each| Field::new(&each.name, each.stored_type(), true));
        Arc::new(Schema::new(identity(self).into_iter().chain(properties).collect::<Vec<_>>()))
    }
}

fn schema(
    label: &Label,
    makers: &[Maker<'_>],
    rankings: &[Ranking],
    resolved: &ResolvedMapping,
) -> SchemaRef {
    let is_checked = |end: usize| makers.iter().any(|maker| maker.checked_ends()[end]);
    let mut fields = identity(label);
    fields.extend(
        label
            .properties
            .iter()
            .map(|property| Field::new(&property.name, property.component_type.clone(), true)),
    );
    fields.extend(rankings.iter().map(Ranking::field));
    let ordered = label
        .properties
        .iter()
        .any(|property| matches!(property.rule, Rule::First | Rule::Last | Rule::List));
    let is_partly_created = !label.creators.is_empty() && !label.mappings.is_empty();
    if ordered || is_checked(0) || is_checked(1) || is_partly_created {
        fields.push(Field::new(ORDER, DataType::Int64, false));
    }
    if ordered
        && makers.iter().any(|maker| !maker.lists(&resolved.tables[maker.mapping.table]).is_empty())
    {
        fields.push(Field::new(ELEMENT, DataType::UInt32, true));
    }
    // A reject names the key that was not found, and a disagreement those of the edge's ends.
    for end in (0..2).filter(|&end| label.names_ends() || is_checked(end)) {
        let carriers: Vec<&BoundMapping> = makers
            .iter()
            .filter(|maker| maker.carries_key(end, label))
            .map(|maker| maker.mapping)
            .collect();
        for position in 0..carriers[0].end_keys[end].len() {
            let data_type =
                key_type(carriers.iter().map(|mapping| &mapping.end_keys[end][position]));
            fields.push(Field::new(end_key(end, position), data_type, true));
        }
    }
    Arc::new(Schema::new(fields))
}
