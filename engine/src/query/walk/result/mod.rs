//! Plans what a query does beyond matching: its general conditions, and its `RETURN`.
//!
//! A condition about one node or edge is tested during the search. The rest runs in DataFusion, as a
//! plan over the stream of matches, so it sorts and groups within the memory limit.

mod clause;
mod functions;
mod operators;
mod stream;
mod translate;

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use table2graph_planner::standard_condition;

pub(super) use stream::{MatchSender, Rows};

use super::bind::field::Column;
use super::bind::filter::Predicate;
use super::bind::{KnownLabels, Matching, Pending, Subject};
use super::columns::Columns;
use super::syntax::{Expression, Form, Operator, Return, Statement};
use crate::common::failure::Result;
use crate::graph::lookup::Lookup;
use clause::Projection;
use translate::Translator;

pub(super) struct ResultPlan {
    /// Those that the matches must still pass.
    conditions: Vec<Expr>,
    projection: Projection,
    /// What it reads of each match.
    pub columns: Columns,
}

impl ResultPlan {
    /// Adds to `matching` the conditions that the search can test, and any warnings.
    pub fn new(
        (statement, pending): (&Statement<'_>, &[Pending<'_>]),
        (matching, lookup): (&mut Matching, &Lookup<'_>),
        labels: &KnownLabels,
        is_distinct: bool,
        session: &SessionState,
    ) -> Result<Self> {
        let mut translator = Translator::new(statement, (matching, lookup), labels);
        let mut conditions = Vec::new();
        let mut predicates = Vec::new();
        for &Pending { condition, own } in pending {
            translator.own = own;
            let expr = translator.truth(condition)?;
            match tested_element(condition, &expr, &translator)? {
                Some(subject) => predicates.push((subject, predicate(expr, &translator, session)?)),
                None => conditions.push(expr),
            }
        }
        translator.own = None;
        let all = Return::all();
        let clause = statement.result.as_ref().unwrap_or(&all);
        let projection = Projection::new(clause, is_distinct, &mut translator)?;
        let read = translator.columns_in(projection.expressions().chain(&conditions));
        let warnings = translator.warnings;
        matching.warnings.extend(warnings);
        for (subject, predicate) in predicates {
            for filter in matching.element_mut(subject).parts.values_mut() {
                filter.predicates.push(Arc::clone(&predicate));
            }
        }
        Ok(Self { conditions, projection, columns: Columns::new(read, matching, lookup)? })
    }

    pub fn ignores_repeats(&self) -> bool {
        self.projection.ignores_repeats()
    }
}

/// The one node or edge that a condition is about, if there is one.
fn tested_element(
    condition: &Expression,
    expr: &Expr,
    translator: &Translator<'_>,
) -> Result<Option<Subject>> {
    let subjects: Vec<Subject> =
        translator.columns_in([expr]).iter().map(|(_, column)| column.subject).collect();
    let matching = translator.matching;
    let only = subjects.first().filter(|&first| subjects.iter().all(|other| other == first));
    let only = only.and_then(|&only| translator.single(only, condition.at).ok());
    let is_in_long_hop = |own: Subject| matching.is_list(own) || matching.is_shortest(own);
    if translator.own.is_some_and(is_in_long_hop) && only != translator.own {
        let problem = "a condition in the brackets of this hop must be about its own edges alone";
        return Err(translator.error(condition.at, problem, "move the rest to WHERE"));
    }
    // Cypher gives the shortest of the paths that pass, which need not be a shortest path that passes.
    if only.is_none()
        && subjects.iter().any(|&subject| matching.is_shortest(subject))
        && !limits_length(condition)
    {
        let problem = "`walk` does not support this condition on a shortest path";
        let help = "test its edges in the hop's brackets, as in -[r:ROAD* WHERE r.open = true]->";
        return Err(translator.error(condition.at, problem, help));
    }
    Ok(only)
}

/// Whether a condition is like `length(p) < 5`.
fn limits_length(condition: &Expression) -> bool {
    let Form::Compare(Operator::Less | Operator::AtMost, left, right) = &condition.form else {
        return false;
    };
    let is_length = |name: &str| ["length", "size"].contains(&name.to_lowercase().as_str());
    matches!(&left.form, Form::Call { name, .. } if is_length(name))
        && matches!(right.form, Form::Number(_))
}

fn predicate(
    expr: Expr,
    translator: &Translator<'_>,
    session: &SessionState,
) -> Result<Arc<Predicate>> {
    let columns: Vec<Column> =
        translator.columns_in([&expr]).into_iter().map(|own| own.1).collect();
    let schema = Arc::new(translator.schema_for(&expr)?);
    let test = standard_condition(expr, &schema, session)?;
    Ok(Arc::new(Predicate { columns, schema: Arc::clone(schema.inner()), test }))
}
