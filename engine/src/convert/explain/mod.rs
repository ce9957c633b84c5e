//! Describes a build's plans: per label in the paper's terms, or as the operators that run.

mod logical;
mod physical;
mod tree;

use table2graph_mappings::did_you_mean;

use crate::common::failure::{Failure, Result};
use crate::common::runtime::Meter;
use crate::common::storage::{Location, ScratchFolder};
use crate::convert::pipeline::Run;
use crate::convert::prepare::Prepared;

/// What [`Build::explain`](crate::Build::explain) shows. The default is the logical plans, as text.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Explain {
    /// Shows the operators that run instead of the logical plans. A cluster's are always shown,
    /// by stage.
    pub physical: bool,
    /// Runs the build, keeping no graph, and adds rows and times.
    pub analyze: bool,
    /// Shows only this label, with every repetition of its mappings.
    pub label: Option<String>,
    /// Gives Graphviz's DOT language instead of text.
    pub dot: bool,
}

pub(crate) async fn explain(
    prepared: &Prepared,
    options: &Explain,
    meter: &Meter,
) -> Result<String> {
    let labels = || prepared.plan.labels.iter().map(|label| label.name.as_str());
    let chosen = options.label.as_ref().map(|name| {
        let unknown = || {
            Failure::usage(format!("the mapping has no label `{name}`")).help(did_you_mean(
                name,
                labels(),
                "the labels are",
            ))
        };
        labels().position(|label| label == name).ok_or_else(unknown)
    });
    let chosen = chosen.transpose()?;

    let parent = &prepared.resources.spill.0;
    let scratch = options.analyze.then(|| ScratchFolder::new(parent)).transpose()?;
    let run = Run::new(
        prepared,
        Location::new(scratch.as_ref().map_or(parent, |folder| &folder.path))?,
        meter,
    );
    let outcome = if options.analyze { Some(run.all().await?) } else { None };
    let view = logical::View { prepared, chosen, outcome: outcome.as_ref() };
    let mut trees = if options.physical || prepared.cluster.is_some() {
        physical::trees(&view, &run).await?
    } else {
        view.trees()?
    };
    trees.extend(view.links()?);
    Ok(if options.dot { tree::dot(&trees) } else { tree::text(&trees) })
}
