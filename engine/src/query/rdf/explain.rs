//! A rule plan as text.

use std::fmt::Write;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use table2graph_planner::sparql::{RulePlan, SUBJECTS};

use super::query::Sparql;
use crate::common::failure::Result;
use crate::common::output::{counted, printable};

pub(super) fn explain(queries: &[Sparql], plan: &RulePlan) -> Result<String> {
    let mut shared = 0;
    let mut joins = 0;
    let mut joins_alone = 0;
    let mut steps = String::new();
    for step in &plan.steps {
        let users: Vec<_> =
            step.users.iter().map(|&user| printable(&queries[user].name())).collect();
        let how = if users.len() > 1 { "is shared by" } else { "is for" };
        let plan = match step.closure {
            Some(_) => format!("  Transitive closure\n{}", outline(&step.plan, 2)),
            None => outline(&step.plan, 1),
        };
        let _ = write!(steps, "\n{} {how} {}\n{plan}", step.name, users.join(", "));
        let mut own = 0;
        step.plan.apply(|node| {
            own += u64::from(matches!(node, LogicalPlan::Join(_)));
            Ok(TreeNodeRecursion::Continue)
        })?;
        shared += u64::from(users.len() > 1);
        joins += own;
        joins_alone += own * users.len() as u64;
    }
    let mut text = format!(
        "{} in {}, of which {shared} are shared. They have {}, which would be {joins_alone} one by one.\n\n\
         {SUBJECTS} is the data, read once and grouped by subject\n",
        counted(queries.len() as u64, "rule"),
        counted(plan.steps.len() as u64, "step"),
        counted(joins, "join"),
    );
    for (name, predicate) in &plan.lists {
        let _ = writeln!(text, "  {name}: {}", predicate.as_deref().unwrap_or("every predicate"));
    }
    text += &steps;
    for (query, answer) in queries.iter().zip(&plan.answers) {
        let _ = write!(
            text,
            "\n{} gives ?{}\n{}",
            printable(&query.name()),
            answer.variables.join(" ?"),
            outline(&answer.plan, 1)
        );
    }
    Ok(text)
}

/// A plan without the projections that only choose or rename columns, each of which keeps its stem.
fn outline(plan: &LogicalPlan, depth: usize) -> String {
    let line = match plan {
        LogicalPlan::Projection(projection) => {
            let computed = projection
                .expr
                .iter()
                .filter(|value| (*value).clone().unalias().try_as_col().is_none());
            let computed: Vec<_> = computed.map(ToString::to_string).collect();
            (!computed.is_empty()).then(|| format!("Extend: {}", computed.join(", ")))
        }
        LogicalPlan::Unnest(unnest) => Some(format!("Unnest: {}", unnest.exec_columns[0])),
        other => Some(other.display().to_string()),
    };
    let below =
        plan.inputs().into_iter().map(|input| outline(input, depth + usize::from(line.is_some())));
    let own = line.iter().map(|line| format!("{}{}\n", "  ".repeat(depth), printable(line)));
    own.chain(below).collect()
}
