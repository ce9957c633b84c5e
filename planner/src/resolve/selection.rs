//! A select list and a condition over a label's merged nodes, as a `<Link>` and a `<SameAs>` have them.

use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use table2graph_mappings::{Diagnostic, Text, did_you_mean};
use table2graph_udfs::has_canonical_text;

use super::labels::{Label, LabelKind};
use crate::names::ROW_ID;
use crate::sql::{Binder, Bound};
use crate::types;

pub(super) struct Selection {
    pub label: usize,
    /// Each can be compared as text, or is a list whose items can.
    pub values: Vec<Bound>,
    pub condition: Option<Expr>,
}

impl Selection {
    /// `owner` is what messages call the element that has it.
    pub fn bind(
        owner: &str,
        (name, values, condition): (&Text, &Text, Option<&Text>),
        labels: &[Label],
        state: &SessionState,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Self> {
        let before = diagnostics.len();
        let is_node = |label: &Label| label.kind == LabelKind::Node && !label.is_resolved;
        let Some(label) =
            labels.iter().position(|label| is_node(label) && label.name == name.as_str())
        else {
            let known = labels.iter().filter(|label| is_node(label)).map(|label| &label.name);
            let help = did_you_mean(name, known, "the node labels are");
            diagnostics
                .push(name.span().diagnostic(format!("no mapping makes `{name}` nodes"), help));
            return None;
        };
        let mut binder = Binder::new(name, &labels[label].stored_schema()).ok()?;
        let values = binder.select_list(values, state, diagnostics);
        let condition = condition.and_then(|text| binder.condition(text, state, diagnostics));
        for item in values.iter().chain(&condition) {
            if binder.lists_in(&item.expr).next().is_some()
                || item.expr.column_refs().iter().any(|column| column.name == ROW_ID)
            {
                let help = "leave it out; a list matches by any of its items";
                diagnostics.push(
                    item.span.diagnostic(format!("{owner} cannot use unnest or row_id()"), help),
                );
            }
        }
        if let Some(wrong) =
            condition.as_ref().filter(|condition| condition.data_type != DataType::Boolean)
        {
            diagnostics.push(
                wrong.span.diagnostic("this is not a condition", "compare it with something"),
            );
        }
        for value in &values {
            let item = if let DataType::List(item) = &value.data_type {
                item.data_type()
            } else {
                &value.data_type
            };
            if !has_canonical_text(item) {
                let message = format!(
                    "`{}` is of type {}, which cannot be compared",
                    value.name,
                    types::name(&value.data_type)
                );
                diagnostics.push(value.span.diagnostic(message, "choose one of its fields"));
            }
        }
        let condition = condition.map(|condition| condition.expr);
        (diagnostics.len() == before).then_some(Self { label, values, condition })
    }
}
