//! The physical plans. They are made before any row is staged, so a merge shows the fewest
//! partitions and writers that it would use.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use table2graph_planner::reject_schema;

use super::logical::View;
use super::tree::Tree;
use crate::Result;
use crate::build::{Copies, Run, table_scan};

const MAX_LINE_BYTES: usize = 240;

pub(super) async fn trees(view: &View<'_>, run: &Run<'_>) -> Result<Vec<Tree>> {
    let (plan, in_place) = (&view.prepared.plan, &view.prepared.sessions.in_place);
    let copied = plan.scans.iter().filter_map(|scan| Some((scan.table, scan.copy.as_ref()?)));
    let copies: Copies = copied
        .map(|(table, (set, schema))| {
            (table, Arc::new(run.staged(*set, schema, Some(view.prepared.resources.threads))) as _)
        })
        .collect();
    let mut trees = Vec::new();
    for (index, scan) in view.scans() {
        let (reading, session) = run.reading(scan, run.file_scan(scan), &copies)?;
        trees.push(view.source(index, scan).over([operators(&reading, session).await?]));
    }
    let places = vec![Vec::new(); plan.tables.len()];
    for (index, set) in view.sets() {
        let components = table_scan("components", Arc::new(run.staged(index, &set.schema, None)))?;
        let mut tree = view.set(index, set);
        for check in &set.checks {
            let dangling =
                plan.dangling(set, check, components.clone(), &run.end_nodes(set, &[])?, &places)?;
            tree.children
                .push(operators(&run.writing(dangling, &reject_schema(), 1), in_place).await?);
        }
        let merge = run.writing(plan.merge(set, components)?.0, &set.stored, 1);
        trees.push(tree.over([operators(&merge, in_place).await?]));
    }
    Ok(trees)
}

async fn operators(plan: &LogicalPlan, session: &SessionState) -> Result<Tree> {
    Ok(tree(session.create_physical_plan(plan).await?.as_ref()))
}

fn tree(plan: &dyn ExecutionPlan) -> Tree {
    let line = displayable(plan).one_line().to_string();
    let line = line.trim_end();
    let shown = &line[..line.floor_char_boundary(MAX_LINE_BYTES)];
    Tree::new(format!("{shown}{}", if shown.len() < line.len() { "…" } else { "" }))
        .over(plan.children().into_iter().map(|child| tree(child.as_ref())))
}
