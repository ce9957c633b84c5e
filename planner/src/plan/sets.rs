//! Groups a label's mappings into sets of components that merge with one another, and settles the
//! columns that each set's components carry.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use table2graph_mappings::{Cardinality, Dangling, MappingKind, Rule};
use table2graph_udfs::URI_TYPE;

use super::checks::Check;
use super::constructors::{self, Constructor, Maker};
use crate::names::{ELEMENT, ENDS, LABELS, ORDER, URI, column, end_key};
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
    /// The endpoint checks that its mappings need, one for each policy.
    pub checks: Vec<Check>,
    /// For each end, the loosest that its mappings state.
    pub cardinalities: [Cardinality; 2],
    /// Whether its components all come from one source, and merging leaves a lone one as it is.
    /// If no URI repeats, their first columns are then its elements.
    pub is_plain: bool,
    /// Components from this order on were made by `dangling="create"`.
    pub(super) created_from: Option<usize>,
}

impl ComponentSet {
    /// The columns that carry the key of an end, if any do.
    pub(super) fn end_key(&self, end: usize) -> impl Iterator<Item = Expr> {
        (0..)
            .map(move |position| end_key(end, position))
            .take_while(|name| self.schema.index_of(name).is_ok())
            .map(column)
    }
}

pub(super) fn plan_all(
    resolved: &ResolvedMapping,
) -> Result<(Vec<ComponentSet>, Vec<Constructor>)> {
    let (mut sets, mut all) = (Vec::new(), Vec::new());
    let label_named = |name: &str| {
        resolved.labels.iter().position(|label| label.name == name).unwrap_or_default()
    };
    for (index, label) in resolved.labels.iter().enumerate() {
        let mut groups: BTreeMap<Option<[usize; 2]>, Vec<Maker<'_>>> = BTreeMap::new();
        if label.kind == LabelKind::Node {
            groups.insert(None, Vec::new());
        }
        for (position, &order) in label.mappings.iter().enumerate() {
            let mapping = &resolved.mappings[order];
            let ends = mapping.end_labels().map(|names| names.map(|name| label_named(name)));
            let unproved = |end: usize| {
                let nodes = ends.iter().flat_map(|ends| &resolved.labels[ends[end]].mappings);
                ends.is_some()
                    && !nodes
                        .into_iter()
                        .any(|&node| mapping.is_proved_by(end, &resolved.mappings[node]))
            };
            let maker = Maker {
                mapping,
                order,
                position,
                creates: None,
                unproved: [unproved(0), unproved(1)],
            };
            groups.entry(ends).or_default().push(maker);
        }
        for &(edge, end) in &label.creators {
            let (mapping, order) =
                (&resolved.mappings[edge], resolved.mappings.len() + 2 * edge + end);
            groups.entry(None).or_default().push(Maker {
                mapping,
                order,
                position: 0,
                creates: Some(end),
                unproved: [false; 2],
            });
        }
        for (ends, makers) in groups {
            let checks = checks(&makers);
            let created_from = (!label.creators.is_empty()).then_some(resolved.mappings.len());
            let schema = schema(label, &makers, &checks, resolved);
            let keeps_lone_values = |property: &Property| {
                use Rule::*;
                matches!(property.rule, First | Last | Min | Max | Fail)
                    && property.component_type == property.stored_type()
            };
            let is_plain =
                makers.iter().all(|maker| maker.mapping.table == makers[0].mapping.table)
                    && label.properties.iter().all(keeps_lone_values)
                    && !label.has_extra_labels
                    && created_from.is_none();
            let stated = |end: usize| {
                let each = makers.iter().filter_map(|maker| match &maker.mapping.written.kind {
                    MappingKind::Edge { ends, .. } if maker.creates.is_none() => {
                        ends[end].cardinality
                    }
                    _ => None,
                });
                each.reduce(Cardinality::looser).unwrap_or_default()
            };
            let set = ComponentSet {
                cardinalities: [0, 1].map(stated),
                is_plain,
                label: index,
                ends,
                schema,
                stored: label.stored_schema(),
                checks,
                created_from,
            };
            for maker in &makers {
                all.push(constructors::plan(
                    maker,
                    label,
                    sets.len(),
                    &set.schema,
                    &resolved.tables[maker.mapping.table],
                )?);
            }
            sets.push(set);
        }
    }
    Ok((sets, all))
}

fn checks(makers: &[Maker<'_>]) -> Vec<Check> {
    let check = |policy| {
        let subject = makers.iter().filter(|maker| {
            maker.mapping.dangling() == Some(policy) && maker.unproved.contains(&true)
        });
        let mappings: Vec<_> =
            subject.clone().map(|maker| (maker.order, maker.mapping.table)).collect();
        let ends = [0, 1].map(|end| subject.clone().any(|maker| maker.unproved[end]));
        (!mappings.is_empty()).then_some(Check {
            policy,
            ends,
            covers_set: mappings.len() == makers.len(),
            mappings,
        })
    };
    [Dangling::Fail, Dangling::Drop, Dangling::Keep].into_iter().filter_map(check).collect()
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
    checks: &[Check],
    resolved: &ResolvedMapping,
) -> SchemaRef {
    let mut fields = identity(label);
    fields.extend(
        label
            .properties
            .iter()
            .map(|property| Field::new(&property.name, property.component_type.clone(), true)),
    );
    let ordered = label
        .properties
        .iter()
        .any(|property| matches!(property.rule, Rule::First | Rule::Last | Rule::List));
    if ordered || !checks.is_empty() || !label.creators.is_empty() {
        fields.push(Field::new(ORDER, DataType::Int64, false));
    }
    if ordered
        && makers.iter().any(|maker| !maker.lists(&resolved.tables[maker.mapping.table]).is_empty())
    {
        fields.push(Field::new(ELEMENT, DataType::UInt32, true));
    }
    // A reject names the key that was not found, and a disagreement those of the edge's ends.
    for end in
        (0..2).filter(|&end| label.names_ends() || checks.iter().any(|check| check.ends[end]))
    {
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
