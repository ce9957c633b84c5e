//! One `<Mapping>` in; its SQL bound to its table out.

use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use table2graph_mappings::{
    Dangling, Diagnostic, Mapping, MappingKind, MappingSpec, Text, did_you_mean,
};
use table2graph_udfs::has_canonical_text;

use super::computed;
use super::table::Table;
use crate::sql::{Binder, Bound};
use crate::types;

/// A mapping's expressions. After a mistake, `sound` is false and some may be missing.
#[derive(Debug, Clone)]
pub(crate) struct BoundMapping {
    pub written: Mapping,
    pub table: usize,
    pub condition: Option<Bound>,
    pub key: Vec<Bound>,
    pub properties: Vec<Bound>,
    pub extra_labels: Vec<Bound>,
    /// The keys of an edge's ends.
    pub end_keys: [Vec<Bound>; 2],
    /// For its own label and those of its ends: the expression that gives it, if it comes from the data.
    pub computed: [Option<Bound>; 3],
    /// If it is one expansion of a mapping with computed labels.
    pub case: Option<Case>,
    pub sound: bool,
}

/// The rows of a mapping whose computed labels have certain values.
#[derive(Debug, Clone)]
pub(crate) struct Case {
    /// The mapping's position among those that are written.
    pub mapping: usize,
    /// The value of each of the mapping's `computed`.
    pub values: [Option<String>; 3],
}

pub(super) fn bind(
    written: &Mapping,
    spec: &MappingSpec,
    tables: &mut [Option<Table>],
    state: &SessionState,
    diagnostics: &mut Vec<Diagnostic>,
) -> BoundMapping {
    let before = diagnostics.len();
    let mut bound = BoundMapping {
        written: written.clone(),
        table: 0,
        condition: Default::default(),
        key: Default::default(),
        properties: Default::default(),
        extra_labels: Default::default(),
        end_keys: Default::default(),
        computed: Default::default(),
        case: None,
        sound: false,
    };
    let Some(table) = spec.sources.iter().position(|source| source.name == written.source) else {
        let known = spec.sources.iter().map(|source| source.name.as_str());
        let help =
            did_you_mean(&written.source, known, "add a <Source> of that name; the sources are");
        diagnostics.push(
            written.source.span().diagnostic(format!("unknown source `{}`", written.source), help),
        );
        return bound;
    };
    let Some(Table { binder, .. }) = &mut tables[table] else { return bound };

    bound.table = table;
    let mut list = |text: Option<&Text>| {
        text.map_or_else(Vec::new, |text| binder.select_list(text, state, diagnostics))
    };
    bound.key = list(written.key.as_ref());
    bound.properties = list(written.properties.as_ref());
    match &written.kind {
        MappingKind::Node { extra_labels, .. } => bound.extra_labels = list(extra_labels.as_ref()),
        MappingKind::Edge { ends, .. } => {
            bound.end_keys = [list(Some(&ends[0].key)), list(Some(&ends[1].key))]
        }
    }
    bound.condition =
        written.condition.as_ref().and_then(|text| binder.condition(text, state, diagnostics));
    check_types(&bound, binder, diagnostics);
    computed::bind(&mut bound, binder, state, diagnostics);
    bound.sound = diagnostics.len() == before;
    bound
}

fn check_types(bound: &BoundMapping, binder: &Binder, diagnostics: &mut Vec<Diagnostic>) {
    let mut refuse = |item: &Bound, role: &str, help: &str| {
        let message = format!(
            "`{}` is of type {}, which cannot be {role}",
            item.name,
            types::name(&item.data_type)
        );
        diagnostics.push(item.span.diagnostic(message, help));
    };
    for item in bound.keys().filter(|item| !has_canonical_text(&item.data_type)) {
        refuse(
            item,
            "a key",
            "use unnest(…) for one key per element of a list, or CAST it to text",
        );
    }
    for item in bound.properties.iter().filter(|item| !types::can_store(&item.data_type)) {
        refuse(item, "stored", "CAST it to text");
    }
    for item in &bound.extra_labels {
        let element = if let DataType::List(element) = &item.data_type {
            element.data_type()
        } else {
            &item.data_type
        };
        if !matches!(element, DataType::Utf8 | DataType::Null) {
            refuse(item, "a label", "give text or a list of text");
        }
    }
    if let Some(condition) = &bound.condition {
        if !matches!(condition.data_type, DataType::Boolean | DataType::Null) {
            refuse(
                condition,
                "a condition",
                "compare it with something, or declare the column as bool",
            );
        } else if binder.lists_in(&condition.expr).next().is_some() {
            let help =
                "a condition chooses rows; use array_has on the list, or unnest in a <Query>";
            diagnostics.push(condition.span.diagnostic("a condition cannot use unnest", help));
        }
    }
}

impl BoundMapping {
    pub fn gives(&self, property: &str) -> bool {
        self.properties.iter().any(|item| item.name == property)
    }

    /// Every expression that goes into a URI.
    pub fn keys(&self) -> impl Iterator<Item = &Bound> {
        self.key.iter().chain(self.end_keys.iter().flatten())
    }

    /// An edge mapping's policy.
    pub fn dangling(&self) -> Option<Dangling> {
        match self.written.kind {
            MappingKind::Edge { dangling, .. } => Some(dangling),
            MappingKind::Node { .. } => None,
        }
    }

    /// An edge mapping's end labels.
    pub fn end_labels(&self) -> Option<[&Text; 2]> {
        match &self.written.kind {
            MappingKind::Edge { ends, .. } => Some([&ends[0].label, &ends[1].label]),
            MappingKind::Node { .. } => None,
        }
    }

    /// The computed labels that choose its rows, each with the value that it must have. The constructor
    /// that `creates` an end's nodes takes every row with that end's label.
    pub fn cases(&self, creates: Option<usize>) -> Vec<(Expr, String)> {
        let roles = (0..3).filter(|&role| creates.is_none_or(|end| role == end + 1));
        let case = |role: usize| {
            let value = self.case.as_ref()?.values[role].clone()?;
            Some((self.computed[role].as_ref()?.expr.clone(), value))
        };
        roles.filter_map(case).collect()
    }

    /// Whether `node` makes the node at this edge mapping's `end` from every row that makes an edge.
    ///
    /// It does if it reads the same rows for the same key, under conditions that the edge's imply.
    /// A bad row is left out of all mappings at once, so it cannot break this.
    pub fn is_proved_by(&self, end: usize, node: &BoundMapping) -> bool {
        let key = &self.end_keys[end];
        let conjuncts = |mapping: &'_ BoundMapping| -> Vec<_> {
            mapping
                .condition
                .iter()
                .flat_map(|condition| split_conjunction(&condition.expr))
                .cloned()
                .collect()
        };
        self.end_labels().is_some_and(|labels| labels[end] == &node.written.label)
            && node.table == self.table
            && node.cases(None).iter().all(|case| self.cases(Some(end)).contains(case))
            && node.key.iter().map(|item| &item.expr).eq(key.iter().map(|item| &item.expr))
            && !node.key.iter().chain(&node.condition).any(|item| item.expr.is_volatile())
            && conjuncts(node).iter().all(|needed| {
                conjuncts(self).contains(needed)
                    || matches!(&key[..], [only] if only.expr.clone().is_not_null() == *needed)
            })
    }
}
