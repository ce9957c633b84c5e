//! Serializes a plan, and proves that it reads back as itself.
//!
//! DataFusion drops in silence the settings that its protocol has no field for. So each operator of
//! the decoded plan is compared with the original, by the debug text of all its fields.

use std::fmt::{self, Write};
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use datafusion::common::Result as PlanResult;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};

use super::codec::{Codec, without_inputs};
use super::stages::{OneTaskExec, line};
use crate::exec::{ConstructExec, SpillingExec};
use crate::{Error, Result};

type Plan = Arc<dyn ExecutionPlan>;

/// Operators whose line in a plan shows all their settings, or that our own codec writes whole.
const SHOWN_WHOLE: [&str; 9] = [
    "CoalescePartitionsExec",
    "CooperativeExec",
    "InterleaveExec",
    "UnionExec",
    "RepartitionExec",
    "LookupExec",
    "MergeExec",
    "StagedExec",
    "WriteExec",
];

pub(super) fn serialize(plan: &Plan) -> Result<Bytes> {
    static DECODING: LazyLock<Arc<TaskContext>> = LazyLock::new(|| super::functions().task_ctx());
    let (codec, failed) = (Codec::default(), |error: datafusion::common::DataFusionError| refusal(&error.message()));
    let bytes = physical_plan_to_bytes_with_extension_codec(Arc::clone(plan), &codec).map_err(failed)?;
    let decoded = physical_plan_from_bytes_with_extension_codec(&bytes, &DECODING, &codec).map_err(failed)?;
    match first_change(plan, &decoded).map_err(failed)? {
        None => Ok(bytes),
        Some(operator) => Err(refusal(&format!("its {operator} would be changed by sending it"))),
    }
}

/// The cause can go on to print the whole plan.
fn refusal(cause: &str) -> Error {
    let cause = match cause.split_once("Unsupported plan node, name: [") {
        Some((_, rest)) => format!("it needs {}", rest.split(']').next().unwrap_or(rest)),
        None => cause.lines().next().unwrap_or(cause).to_owned(),
    };
    Error::Usage(format!("this cannot run on a cluster: {cause}\n  help: run it without --cluster"))
}

/// The name of an operator that differs, if any does.
fn first_change(sent: &Plan, received: &Plan) -> PlanResult<Option<String>> {
    let unwrapped = |plan: &Plan| match (plan.downcast_ref(), plan.downcast_ref()) {
        (Some(SpillingExec { operator, .. }), _) => Arc::clone(operator),
        (_, Some(OneTaskExec { plan, .. })) => Arc::clone(plan),
        _ => Arc::clone(plan),
    };
    let (inner, received_inner) = (unwrapped(sent), unwrapped(received));
    if !Arc::ptr_eq(&inner, sent) {
        return first_change(&inner, &received_inner);
    } else if !is_same(sent, received)? {
        return Ok(Some(sent.name().to_owned()));
    }
    for (input, received_input) in sent.children().into_iter().zip(received.children()) {
        if let Some(changed) = first_change(input, received_input)? {
            return Ok(Some(changed));
        }
    }
    Ok(None)
}

fn is_same(sent: &Plan, received: &Plan) -> PlanResult<bool> {
    let outline = |plan: &Plan| {
        let partitions = plan.output_partitioning().partition_count();
        (line(plan), plan.schema(), partitions, plan.fetch(), plan.children().len())
    };
    if outline(sent) != outline(received) {
        tracing::debug!("sent {:?}\nreceived {:?}", outline(sent), outline(received));
        return Ok(false);
    } else if let Some(construct) = sent.downcast_ref::<ConstructExec>() {
        let received = received.downcast_ref::<ConstructExec>();
        return Ok(received.map(ConstructExec::construct) == Some(construct.construct()));
    } else if sent.children().is_empty() || SHOWN_WHOLE.contains(&sent.name()) {
        return Ok(true);
    }
    let (sent, received) = (without_inputs(sent)?, without_inputs(received)?);
    let is_same = fingerprint(&sent) == fingerprint(&received);
    if !is_same {
        tracing::debug!("sent {sent:?}\nreceived {received:?}");
    }
    Ok(is_same)
}

/// The text of a wide table's operator is very long, so only its hash is kept.
fn fingerprint(operator: &Plan) -> u128 {
    struct Hashing(xxhash_rust::xxh3::Xxh3Default);
    impl Write for Hashing {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.update(text.as_bytes());
            Ok(())
        }
    }
    let mut hashing = Hashing(Default::default());
    let _ = write!(hashing, "{operator:?}");
    hashing.0.digest128()
}
