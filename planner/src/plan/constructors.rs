//! The paper's constructors: filter a table by φ, then project the URIs and the properties.

use std::collections::{BTreeSet, HashMap};

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{Column, NullHandling, Result, ScalarValue, UnnestOptions};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit, when};
use table2graph_mappings::{Dangling, Rule, Span};
use table2graph_udfs as udfs;

use crate::names::{self, ELEMENT, ENDS, LABELS, ORDER, ROW, ROW_BITS, ROW_ID, URI, column};
use crate::resolve::{BoundMapping, Label, Table};
use crate::sql::Bound;

/// One mapping's part of the plan.
#[derive(Debug)]
pub struct Constructor {
    /// Its place in the order of components. For a written mapping, its position among them all.
    pub order: usize,
    /// The source that it reads.
    pub table: usize,
    /// The `<Mapping>` tag.
    pub span: Span,
    /// The `ForEach` variables of its repetition.
    pub bindings: Vec<(String, String)>,
    /// The end whose nodes it makes, if `dangling="create"` added it.
    pub creates: Option<usize>,
    /// For an edge: its policy, and which ends are not known to exist.
    pub dangling: Option<(Dangling, [bool; 2])>,
    /// What it computes.
    pub branch: Branch,
}

/// A chain of filter, unnest, filter and projection over a source's typed columns.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd)]
pub struct Branch {
    /// The staged set that takes its rows.
    pub set: usize,
    /// φ.
    pub condition: Option<Expr>,
    /// Lists of one length in each row, named as their items are. An empty one gives one null item.
    pub lists: Vec<(String, Expr)>,
    /// False for the rows whose key is null.
    pub has_key: Option<Expr>,
    /// One expression for each column of the set.
    pub columns: Vec<Expr>,
}

impl Branch {
    /// The source's columns that it reads.
    pub fn inputs(&self) -> BTreeSet<&str> {
        let exprs = self
            .condition
            .iter()
            .chain(self.lists.iter().map(|list| &list.1))
            .chain(&self.has_key)
            .chain(&self.columns);
        let used = exprs.flat_map(Expr::column_refs).map(|column| column.name.as_str());
        used.filter(|name| !self.lists.iter().any(|list| list.0 == *name)).collect()
    }

    /// The same as plain relational operators over `table`, with the column names of `set`.
    pub fn plan(&self, table: LogicalPlan, set: &Schema) -> Result<LogicalPlan> {
        let mut plan = LogicalPlanBuilder::new(table);
        if let Some(condition) = &self.condition {
            plan = plan.filter(condition.clone())?;
        }
        if !self.lists.is_empty() {
            let lists = self.lists.iter().map(|(name, list)| list.clone().alias(name));
            let items = self.lists.iter().map(|list| Column::new_unqualified(&list.0)).collect();
            let options =
                UnnestOptions::new().with_null_handling(NullHandling::PreserveAndExpandEmpty);
            plan = plan
                .project(self.inputs().into_iter().map(column).chain(lists))?
                .unnest_columns_with_options(items, options)?;
        }
        if let Some(has_key) = &self.has_key {
            plan = plan.filter(has_key.clone())?;
        }
        plan.project(
            self.columns
                .iter()
                .zip(set.fields())
                .map(|(expr, field)| expr.clone().alias(field.name())),
        )?
        .build()
    }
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

pub(super) fn plan(
    maker: &Maker<'_>,
    label: &Label,
    set: usize,
    schema: &Schema,
    table: &Table,
) -> Result<Constructor> {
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

    let mut values = values(maker, label, schema, table)?;
    values.insert(ORDER.to_owned(), lit((maker.order as i64) << ROW_BITS) + column(ROW));
    if !lists.is_empty() {
        values.insert(ELEMENT.to_owned(), column(ELEMENT));
    }
    let value = |field: &datafusion::arrow::datatypes::FieldRef| match values.remove(field.name()) {
        Some(value) => Ok(value),
        None => ScalarValue::try_new_null(field.data_type()).map(lit),
    };
    let branch = Branch {
        set,
        condition: mapping
            .condition
            .as_ref()
            .map(|condition| converted(condition, &DataType::Boolean, table))
            .transpose()?,
        has_key: conjunction(has_keys.chain(has_element)),
        columns: schema.fields().iter().map(value).collect::<Result<_>>()?,
        lists,
    };
    Ok(Constructor {
        order: maker.order,
        table: mapping.table,
        span: mapping.written.span,
        bindings: mapping.written.bindings.clone(),
        creates: maker.creates,
        dangling: mapping
            .dangling()
            .filter(|_| maker.creates.is_none())
            .map(|policy| (policy, maker.unproved)),
        branch,
    })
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
