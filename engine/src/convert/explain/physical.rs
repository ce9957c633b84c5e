//! The physical plans, and on a cluster their stages. They are made before any row is staged, so a
//! check or a merge shows how it would run on a small set.

use std::sync::Arc;

use datafusion::physical_plan::{ExecutionPlan, displayable};
use table2graph_planner::reject_schema;

use super::logical::View;
use super::tree::Tree;
use crate::common::failure::Result;
use crate::convert::pipeline::{Copies, Run};
use crate::exec::cluster::OneTaskExec;

const MAX_LINE_BYTES: usize = 240;
const WRITE_AHEAD: &str = "If it is large, ConstructExec writes it, and the merge runs only on a repeat or a dropped edge";

pub(super) async fn trees(view: &View<'_>, run: &Run<'_>) -> Result<Vec<Tree>> {
    let plan = &view.prepared.plan;
    let operators = |plan: Arc<dyn ExecutionPlan>| -> Result<Tree> {
        let Some(cluster) = &view.prepared.cluster else { return Ok(tree(plan.as_ref())) };
        let stage = |(number, stage): (usize, Arc<dyn ExecutionPlan>)| {
            Tree::new(format!("Stage {number}")).over([tree(stage.as_ref())])
        };
        Ok(Tree::new("Job").over((1..).zip(cluster.stages(plan)?).map(stage)))
    };
    let copies: Copies = plan.scans.iter().filter_map(|scan| run.copy(scan)).collect();
    let mut trees = Vec::new();
    for (index, scan) in view.scans() {
        trees.push(
            view.source(index, scan)
                .over([operators(run.reading(scan, run.file_scan(scan, None), &copies).await?)?]),
        );
    }
    let places = vec![Vec::new(); plan.tables.len()];
    for (index, set) in view.sets() {
        let work = run.work(set, Arc::default(), &[])?;
        let mut tree = view.set(index, set);
        if run.may_write_ahead(index) {
            tree.children.push(Tree::new(WRITE_AHEAD.to_owned()));
        }
        for check in &set.checks {
            let dangling =
                plan.dangling(set, check, work.components.clone(), &work.nodes, &places)?;
            tree.children
                .push(operators(run.writing(dangling, &reject_schema(), work.sizing).await?)?);
        }
        trees.push(tree.over([operators(
            run.writing(plan.merge(set, work.components)?.0, &set.stored, work.sizing).await?,
        )?]));
    }
    Ok(trees)
}

fn tree(plan: &dyn ExecutionPlan) -> Tree {
    let line = displayable(plan).one_line().to_string();
    let line = line.trim_end();
    let shown = &line[..line.floor_char_boundary(MAX_LINE_BYTES)];
    // What a staged scan reads is only the list of its shares.
    let inputs = plan.children().into_iter().filter(|_| plan.name() != "StagedExec");
    let whole_plan = plan.downcast_ref::<OneTaskExec>().map(|task| &task.plan);
    Tree::new(format!("{shown}{}", if shown.len() < line.len() { "…" } else { "" }))
        .over(inputs.chain(whole_plan).map(|input| tree(input.as_ref())))
}
