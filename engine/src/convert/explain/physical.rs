//! The physical plans, and on a cluster their stages.

use std::sync::Arc;

use table2graph_planner::reject_schema;

use super::logical::{link_tree, resolution_tree};
use super::tree::Tree;
use super::view::View;
use crate::common::failure::Result;
use crate::convert::pipeline::{Copies, Run};
use crate::exec::trace::{OperatorTree, Subject, TracedPlan};

const MAX_LINE_BYTES: usize = 240;
const SPECULATIVE_WRITE: &str = "If it is large, ConstructExec writes it, and the merge runs only on a repeat or a dropped edge";

/// The plans that ran, each with its operators' metrics.
pub(super) fn executed(view: &View<'_>, trace: &[TracedPlan]) -> Vec<Tree> {
    let plans = |subject| {
        let own = trace.iter().filter(move |plan| plan.subject == subject);
        own.map(|plan| Tree::new(&plan.purpose).over([tree(&plan.root)]))
    };
    let sources = view
        .scans()
        .map(|(index, scan)| view.source(index, scan).over(plans(Subject::Scan(index))));
    let sets =
        view.sets().map(|(index, set)| view.set(index, set).over(plans(Subject::Set(index))));
    let links =
        view.links().map(|(index, set)| view.link(index, set).over(plans(Subject::Link(index))));
    let resolutions =
        view.resolutions().map(|index| view.resolution(index).over(plans(Subject::SameAs(index))));
    sources.chain(sets).chain(links).chain(resolutions).collect()
}

/// The plans as they are before any row is staged, so a check or a merge shows how it would run on a
/// small set. Links and resolutions are planned once their nodes are merged, so they have only logical plans.
pub(super) async fn planned(view: &View<'_>, run: &Run<'_>) -> Result<Vec<Tree>> {
    let plan = &view.prepared.plan;
    let operators =
        |plan| OperatorTree::of(plan, view.prepared.cluster.as_ref()).map(|root| tree(&root));
    let copies: Copies = plan.scans.iter().filter_map(|scan| run.copy(scan)).collect();
    let mut trees = Vec::new();
    for (index, scan) in view.scans() {
        let session = run.session_for(scan, &copies);
        let reading = run
            .reading(
                scan,
                run.file_scan(scan, None).map(|files| Arc::new(files) as _),
                &copies,
                &session,
            )
            .await?;
        trees.push(view.source(index, scan).over([operators(reading)?]));
    }
    let split_starts = vec![Vec::new(); plan.tables.len()];
    for (index, set) in view.sets() {
        let ready = run.ready(index, Arc::default(), &[]);
        let mut tree = view.set(index, set);
        if run.may_write_speculatively(index) {
            tree.children.push(Tree::new(SPECULATIVE_WRITE));
        }
        for check in &set.checks {
            let dangling = ready.bind(&plan.dangling(set, check, &split_starts)?)?;
            tree.children
                .push(operators(run.writing(dangling, &reject_schema(), ready.sizing).await?)?);
        }
        let merge = run.writing(ready.bind(&set.merge)?, &set.stored, ready.sizing).await?;
        trees.push(tree.over([operators(merge)?]));
    }
    for (index, set) in view.links() {
        trees.push(link_tree(view, index, set)?);
    }
    for index in view.resolutions() {
        trees.push(resolution_tree(view, index)?);
    }
    Ok(trees)
}

fn tree(operator: &OperatorTree) -> Tree {
    let OperatorTree { line, metrics, inputs } = operator;
    let shown = &line[..line.floor_char_boundary(MAX_LINE_BYTES)];
    Tree::new(format!("{shown}{}", if shown.len() < line.len() { "…" } else { "" }))
        .with((!metrics.is_empty()).then(|| format!("▸ {}", metrics.join(", "))))
        .over(inputs.iter().map(tree))
}
