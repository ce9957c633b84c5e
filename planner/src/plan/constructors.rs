//! The paper's constructors: filter a table by φ, then project the URIs and the properties.

use std::collections::HashSet;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{Column, NullHandling, Result, ScalarValue, UnnestOptions};
use datafusion::common::{DFSchemaRef, TableReference};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit, when};
use datafusion::logical_expr::{Filter, Projection};
use table2graph_mappings::{Dangling, Rule, Span};
use table2graph_udfs as udfs;

use super::inputs::PlanInput;
use super::rankings::Ranking;
use super::wide;
use crate::names::{self, ELEMENT, ENDS, LABELS, ORDER, ROW, ROW_BITS, ROW_ID, URI, column};
use crate::resolve::{BoundMapping, Label, Table};
use crate::sql::Bound;

/// What is known of one constructor, beside its operators in its set's plan.
#[derive(Debug)]
pub struct Constructor {
    /// Its place in the order of components. For a written mapping, its position among them all.
    pub order: usize,
    /// The set that takes its components.
    pub set: usize,
    /// The source that it reads.
    pub table: usize,
    /// The `<Mapping>` tag.
    pub span: Span,
    /// The `ForEach` variables of its repetition.
    pub bindings: Vec<(String, String)>,
    /// The end whose nodes it makes, if `dangling="create"` added it.
    pub creates: Option<usize>,
    /// If it is one expansion of a mapping with computed labels, that mapping's position as it is written.
    pub expands: Option<usize>,
    /// For an edge: its policy, and which ends are not known to exist.
    pub dangling: Option<(Dangling, [bool; 2])>,
}

/// A mapping in the role that it has for one set.
pub(super) struct Maker<'a> {
    pub mapping: &'a BoundMapping,
    pub order: usize,
    /// Among its label's mappings, from 0.
    pub position: usize,
    pub creates: Option<usize>,
    pub unproved: [bool; 2],
}

impl Maker<'_> {
    /// The ends that must be looked up among the nodes.
    pub fn checked_ends(&self) -> [bool; 2] {
        let is_created = self.mapping.dangling() == Some(Dangling::Create);
        self.unproved.map(|is_unproved| is_unproved && !is_created)
    }

    /// Whether its components carry the key of an end, beside its URI.
    pub fn carries_key(&self, end: usize, label: &Label) -> bool {
        self.unproved[end] || label.names_ends()
    }

    /// The lists that it unnests. A creator walks its edge's, so that it sees the same elements.
    pub fn lists(&self, table: &Table) -> Vec<(String, Expr)> {
        let items =
            self.mapping.keys().chain(&self.mapping.properties).chain(&self.mapping.extra_labels);
        let used: BTreeSet<_> =
            items.flat_map(|item| table.binder.lists_in(&item.expr)).map(|list| &list.0).collect();
        table.binder.lists.iter().filter(|list| used.contains(&list.0)).cloned().collect()
    }
}

/// `schema` is that of the set's components.
pub(super) fn plan(
    maker: &Maker<'_>,
    (label, rankings): (&Label, &[Ranking]),
    set: usize,
    schema: &DFSchemaRef,
    table: &Table,
) -> Result<(Constructor, LogicalPlan)> {
    let mapping = maker.mapping;
    let mut lists = maker.lists(table);
    if !lists.is_empty() {
        lists.push((
            ELEMENT.to_owned(),
            udfs::POSITIONS.call(lists.iter().map(|list| list.1.clone())),
        ));
    }
    let required = match mapping.end_labels() {
        Some(_) => vec![&mapping.end_keys[0], &mapping.end_keys[1]],
        None => vec![&mapping.key],
    };
    let has_keys = required
        .into_iter()
        .filter(|key| !key.is_empty())
        .map(|key| udfs::HAS_KEY.call(exprs(key)));
    // An empty list gives no element to make a key of. Elsewhere it is only a missing value.
    let key_is_unnested =
        mapping.keys().any(|item| table.binder.lists_in(&item.expr).next().is_some());
    let has_element = key_is_unnested.then(|| column(ELEMENT).is_not_null());

    let mut values = values(maker, label, schema.as_arrow(), table)?;
    for ranking in rankings {
        let rank =
            ranking.rank(maker.order, values.get(&label.properties[ranking.property].name))?;
        values.extend(rank.map(|rank| (ranking.field().name().clone(), rank)));
    }
    values.insert(ORDER.to_owned(), lit((maker.order as i64) << ROW_BITS) + column(ROW));
    if !lists.is_empty() {
        values.insert(ELEMENT.to_owned(), column(ELEMENT));
    }
    let mut columns = Vec::new();
    for field in schema.fields() {
        let value = match values.remove(field.name()) {
            Some(value) => value,
            None => lit(ScalarValue::try_new_null(field.data_type())?),
        };
        columns.push(value.alias(field.name()));
    }
    let condition = mapping
        .condition
        .as_ref()
        .map(|condition| converted(condition, &DataType::Boolean, table))
        .transpose()?;
    let has_key = conjunction(has_keys.chain(has_element));
    let cases = mapping.cases(maker.creates).into_iter();
    let has_labels = conjunction(cases.map(|(label, value)| label.eq(lit(value))));

    let filters = [&condition, &has_labels, &has_key].into_iter().flatten();
    let exprs = columns.iter().chain(filters).chain(lists.iter().map(|list| &list.1));
    let rows = filtered(source_scan(mapping.table, table, exprs)?, condition)?;
    let rows = filtered(unnested(filtered(rows, has_labels)?, lists)?, has_key)?;
    // The values are converted to the set's types, and finding those again is slow in a wide table.
    let components = Projection::try_new_with_schema(columns, Arc::new(rows), Arc::clone(schema))?;
    let name = TableReference::bare(format!("mapping {}", maker.order + 1));
    let plan = LogicalPlanBuilder::new(LogicalPlan::Projection(components)).alias(name)?.build()?;

    let policy = mapping.dangling().filter(|_| maker.creates.is_none());
    let constructor = Constructor {
        order: maker.order,
        set,
        table: mapping.table,
        span: mapping.written.span,
        bindings: mapping.written.bindings.clone(),
        creates: maker.creates,
        expands: mapping.case.as_ref().map(|case| case.mapping),
        dangling: policy.map(|policy| (policy, maker.unproved)),
    };
    Ok((constructor, plan))
}

/// A scan of the source's columns that some expressions read.
fn source_scan<'a>(
    index: usize,
    table: &Table,
    exprs: impl Iterator<Item = &'a Expr>,
) -> Result<LogicalPlan> {
    let used: HashSet<&str> = exprs.flat_map(Expr::column_refs).map(Column::name).collect();
    let own: BTreeSet<usize> =
        used.iter().filter_map(|&name| table.column_indices.get(name).copied()).collect();
    let own = own.into_iter().map(|column| table.typed.field(column).clone());
    let positions = [ROW, ROW_ID].into_iter().filter(|name| used.contains(name));
    let fields: Vec<_> =
        own.chain(positions.map(|name| Field::new(name, DataType::Int64, false))).collect();
    PlanInput::Source(index).scan(&table.name, Arc::new(Schema::new(fields)))
}

fn filtered(rows: LogicalPlan, predicate: Option<Expr>) -> Result<LogicalPlan> {
    match predicate {
        Some(predicate) => Filter::try_new(predicate, Arc::new(rows)).map(LogicalPlan::Filter),
        None => Ok(rows),
    }
}

/// A row for each item of some lists. A row whose lists are empty stays, with null items.
fn unnested(rows: LogicalPlan, lists: Vec<(String, Expr)>) -> Result<LogicalPlan> {
    if lists.is_empty() {
        return Ok(rows);
    }
    let items = lists.iter().map(|list| Column::new_unqualified(&list.0)).collect();
    let kept = rows.schema().fields().iter().map(|field| column(field.name()));
    let columns = kept.chain(lists.into_iter().map(|(name, list)| list.alias(name))).collect();
    let with_lists = wide::project(rows, columns)?;
    let options = UnnestOptions::new().with_null_handling(NullHandling::PreserveAndExpandEmpty);
    LogicalPlanBuilder::new(with_lists).unnest_columns_with_options(items, options)?.build()
}

/// The expression for each column of the set that the mapping has a value for.
fn values(
    maker: &Maker<'_>,
    label: &Label,
    schema: &Schema,
    table: &Table,
) -> Result<HashMap<String, Expr>> {
    let mapping = maker.mapping;
    let own_label = || [lit(&label.name)].into_iter();
    let key = maker.creates.map_or(&mapping.key, |end| &mapping.end_keys[end]);
    let mut values = HashMap::new();
    for ((name, data_type), item) in label.key.iter().zip(key) {
        values.insert(name.clone(), key_value(item, data_type, table)?);
    }
    let uri = match mapping.end_labels().filter(|_| maker.creates.is_none()) {
        Some(end_labels) => {
            let ends = [0, 1].map(|end| {
                udfs::URI.call(
                    [lit(end_labels[end].as_str())]
                        .into_iter()
                        .chain(exprs(&mapping.end_keys[end])),
                )
            });
            for end in 0..2 {
                values.insert(ENDS[end].to_owned(), ends[end].clone());
                for (position, item) in mapping.end_keys[end]
                    .iter()
                    .enumerate()
                    .filter(|_| maker.carries_key(end, label))
                {
                    if let Ok(field) = schema.field_with_name(&names::end_key(end, position)) {
                        values.insert(
                            field.name().clone(),
                            key_value(item, field.data_type(), table)?,
                        );
                    }
                }
            }
            udfs::EDGE_URI.call(own_label().chain(ends).chain(exprs(key)))
        }
        None if key.is_empty() => udfs::ROW_URI.call(own_label().chain([
            lit(&table.name),
            lit(maker.position as i64 + 1),
            column(ROW_ID),
        ])),
        None => udfs::URI.call(own_label().chain(exprs(key))),
    };
    values.insert(URI.to_owned(), uri);
    if maker.creates.is_some() {
        return Ok(values);
    }

    if !mapping.extra_labels.is_empty() {
        let labels = mapping
            .extra_labels
            .iter()
            .map(|item| converted(item, &item.data_type, table))
            .collect::<Result<Vec<_>>>()?;
        values.insert(LABELS.to_owned(), udfs::LABELS.call(own_label().chain(labels)));
    }
    let given: HashMap<&str, &Bound> =
        mapping.properties.iter().map(|item| (item.name.as_str(), item)).collect();
    for (property, item) in label
        .properties
        .iter()
        .filter_map(|property| Some((property, given.get(property.name.as_str())?)))
    {
        let value = match (property.rule, &item.expr) {
            (Rule::Count, Expr::Literal(value, _)) if !value.is_null() => lit(true),
            (Rule::Count, value) => when(value.clone().is_not_null(), lit(true)).end()?,
            _ => converted(item, &property.component_type, table)?,
        };
        values.insert(property.name.clone(), value);
    }
    Ok(values)
}

fn exprs(items: &[Bound]) -> impl Iterator<Item = Expr> {
    items.iter().map(|item| item.expr.clone())
}

fn converted(item: &Bound, data_type: &DataType, table: &Table) -> Result<Expr> {
    let actual = match &item.expr {
        // A source's column is already of its plain type, and finding it again is slow in a wide table.
        Expr::Column(source) if !names::is_internal(&source.name) => item.data_type.clone(),
        other => other.get_type(table.binder.schema())?,
    };
    Ok(if &actual == data_type {
        item.expr.clone()
    } else {
        datafusion::logical_expr::cast(item.expr.clone(), data_type.clone())
    })
}

/// A key value as it is stored, so that all components with one URI give the same.
fn key_value(item: &Bound, stored: &DataType, table: &Table) -> Result<Expr> {
    Ok(if &item.data_type != stored && !item.data_type.is_null() {
        udfs::KEY_TEXT.call([item.expr.clone()])
    } else if stored.is_floating() {
        udfs::KEY_VALUE.call([converted(item, stored, table)?])
    } else {
        converted(item, stored, table)?
    })
}
