//! A record of the physical plans that a build ran, for `explain --physical --analyze`.

use std::sync::Arc;

use datafusion::physical_plan::metrics::MetricValue;
use datafusion::physical_plan::{ExecutionPlan, displayable};

use super::cluster::{Cluster, OneTaskExec};
use super::operators::StagedExec;
use crate::common::failure::Result;

/// What a plan is for: a position among a graph plan's scans, sets, links or resolutions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    Scan(usize),
    Set(usize),
    Link(usize),
    SameAs(usize),
}

#[derive(Debug)]
pub(crate) struct TracedPlan {
    pub subject: Subject,
    pub purpose: String,
    pub root: OperatorTree,
}

/// A physical plan as text. The plan itself would keep its staged rows in memory.
#[derive(Debug)]
pub(crate) struct OperatorTree {
    pub line: String,
    /// Each as `name=value`, summed over the partitions. There are none until it has run here.
    pub metrics: Vec<String>,
    pub inputs: Vec<OperatorTree>,
}

impl OperatorTree {
    /// On a cluster, the plan's stages.
    pub fn of(plan: Arc<dyn ExecutionPlan>, cluster: Option<&Cluster>) -> Result<Self> {
        let Some(cluster) = cluster else { return Ok(Self::local(plan.as_ref())) };
        let heading = |line: String, inputs| Self { line, metrics: Vec::new(), inputs };
        let stages = (1..).zip(cluster.stages(plan)?);
        let stages = stages.map(|(number, stage)| {
            heading(format!("Stage {number}"), vec![Self::local(stage.as_ref())])
        });
        Ok(heading("Job".into(), stages.collect()))
    }

    fn local(plan: &dyn ExecutionPlan) -> Self {
        let inputs = match plan.downcast_ref::<OneTaskExec>() {
            Some(task) => vec![&task.plan],
            // What a staged scan reads is only the list of its partitions.
            None if plan.is::<StagedExec>() => Vec::new(),
            None => plan.children(),
        };
        let all = plan
            .metrics()
            .unwrap_or_default()
            .aggregate_by_name()
            .sorted_for_display()
            .timestamps_removed();
        let shown = all.iter().map(|metric| metric.value()).filter(|value| is_telling(value));
        Self {
            line: displayable(plan).one_line().to_string().trim_end().to_owned(),
            metrics: shown.map(|value| format!("{}={value}", value.name())).collect(),
            inputs: inputs.into_iter().map(|input| Self::local(input.as_ref())).collect(),
        }
    }
}

/// Leaves out zeros, and the timings of single expressions and steps.
fn is_telling(metric: &MetricValue) -> bool {
    match metric {
        MetricValue::OutputRows(_) => true,
        MetricValue::Time { .. } | MetricValue::OutputBatches(_) => false,
        other => other.as_usize() > 0,
    }
}
