//! Serializes a plan, and proves that it reads back as itself.
//!
//! DataFusion drops in silence the settings that its protocol has no field for. So each operator of
//! the decoded plan is compared with the original, by the debug text of all its fields.

use std::fmt::{self, Write};
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use datafusion::common::Result as PlanResult;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::expressions::{CastExpr, Column};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PhysicalExpr};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};

use super::codec::{Codec, without_inputs};
use super::functions;
use super::stages::{OneTaskExec, line};
use crate::common::failure::{Failure, Result};
use crate::exec::operators::ConstructExec;
use crate::exec::spilling::SpillingExec;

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

/// Fields that are decoded otherwise, to the same result. The first two are hints for planning and
/// for skipping a sort. A function's copy of its input's `schema` may list unused columns.
const IGNORED_FIELDS: [&str; 3] = ["can_repartition", "is_input_pre_ordered", "schema"];

pub(super) fn serialize(plan: &Plan) -> Result<Bytes> {
    static DECODING: LazyLock<Arc<TaskContext>> = LazyLock::new(|| functions().task_ctx());
    let codec = Codec::default();
    let failed = |error: datafusion::common::DataFusionError| refusal(&error.message());
    let bytes =
        physical_plan_to_bytes_with_extension_codec(Arc::clone(plan), &codec).map_err(failed)?;
    let decoded =
        physical_plan_from_bytes_with_extension_codec(&bytes, &DECODING, &codec).map_err(failed)?;
    match first_change(plan, &decoded).map_err(failed)? {
        None => Ok(bytes),
        Some(operator) => Err(refusal(&format!("its {operator} would be changed by sending it"))),
    }
}

/// The cause can go on to print the whole plan.
fn refusal(cause: &str) -> Failure {
    let cause = match cause.split_once("Unsupported plan node, name: [") {
        Some((_, rest)) => format!("it needs {}", rest.split(']').next().unwrap_or(rest)),
        None => cause.lines().next().unwrap_or(cause).to_owned(),
    };
    Failure::usage(format!("this cannot run on a cluster: {cause}"))
        .help("run it without --cluster")
}

/// The name of an operator that differs, if any does.
fn first_change(sent: &Plan, received: &Plan) -> PlanResult<Option<String>> {
    let unwrapped = |plan: &Plan| match (plan.downcast_ref(), plan.downcast_ref()) {
        (Some(SpillingExec { operator, .. }), _) => Arc::clone(operator),
        (_, Some(OneTaskExec { plan, .. })) => Arc::clone(plan),
        _ => Arc::clone(plan),
    };
    let inner = unwrapped(sent);
    let received_inner = unwrapped(received);
    if !Arc::ptr_eq(&inner, sent) {
        return first_change(&inner, &received_inner);
    } else if !is_same(sent, received)? {
        return Ok(Some(sent.name().to_owned()));
    }
    for (input, received_input) in sent.children().into_iter().zip(received.children()) {
        let changed = match ["UnionExec", "InterleaveExec"].contains(&sent.name()) {
            true => first_change(computing(input), computing(received_input))?,
            false => first_change(input, received_input)?,
        };
        if changed.is_some() {
            return Ok(changed);
        }
    }
    Ok(None)
}

/// A union gives its inputs its own names and nullability, by a projection that it adds again when
/// it is decoded. This is the operator below such projections.
fn computing(input: &Plan) -> &Plan {
    let is_in_place = |(index, column): (usize, &&Arc<dyn PhysicalExpr>)| {
        column.downcast_ref::<Column>().is_some_and(|column| column.index() == index)
    };
    match input.downcast_ref::<ProjectionExec>() {
        Some(projection)
            if projection.expr().len() == projection.input().schema().fields().len()
                && values(projection).iter().enumerate().all(is_in_place) =>
        {
            computing(projection.input())
        }
        _ => input,
    }
}

/// A projection's expressions, without the casts to a value's own type that a union adds.
fn values(projection: &ProjectionExec) -> Vec<&Arc<dyn PhysicalExpr>> {
    let schema = projection.input().schema();
    let mut values: Vec<_> = projection.expr().iter().map(|column| &column.expr).collect();
    for value in &mut values {
        while let Some(cast) = value.downcast_ref::<CastExpr>()
            && cast.expr().data_type(&schema).is_ok_and(|from| from == *cast.cast_type())
        {
            *value = cast.expr();
        }
    }
    values
}

fn is_same(sent: &Plan, received: &Plan) -> PlanResult<bool> {
    let outline = |plan: &Plan| {
        let partitions = plan.output_partitioning().partition_count();
        (line(plan), plan.schema(), partitions, plan.fetch(), plan.children().len())
    };
    if let (Some(sent), Some(received)) = (sent.downcast_ref(), received.downcast_ref()) {
        return Ok(have_one_text(&values(sent), &values(received)));
    } else if outline(sent) != outline(received) {
        tracing::debug!("sent {:?}\nreceived {:?}", outline(sent), outline(received));
        return Ok(false);
    } else if let Some(construct) = sent.downcast_ref::<ConstructExec>() {
        let received = received.downcast_ref::<ConstructExec>();
        return Ok(received.map(ConstructExec::construct) == Some(construct.construct()));
    } else if sent.children().is_empty() || SHOWN_WHOLE.contains(&sent.name()) {
        return Ok(true);
    }
    Ok(have_one_text(&without_inputs(sent)?, &without_inputs(received)?))
}

fn have_one_text(sent: &dyn fmt::Debug, received: &dyn fmt::Debug) -> bool {
    let is_same = fingerprint(sent) == fingerprint(received);
    if !is_same {
        tracing::debug!("sent {sent:?}\nreceived {received:?}");
    }
    is_same
}

/// The text of a wide table's operator is very long, so only its hash is kept.
fn fingerprint(operator: &dyn fmt::Debug) -> u128 {
    #[derive(Default)]
    struct Hashing {
        hash: xxhash_rust::xxh3::Xxh3Default,
        /// Within the value of an ignored field, how many of its structs are open.
        ignoring: Option<usize>,
    }
    impl Write for Hashing {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.ignoring = match (self.ignoring, text) {
                (None, _) => {
                    self.hash.update(text.as_bytes());
                    IGNORED_FIELDS.contains(&text).then_some(0)
                }
                (Some(0), "true" | "false") | (Some(0 | 1), " }") => None,
                (Some(open), " { ") => Some(open + 1),
                (Some(open), " }") => Some(open - 1),
                (unchanged, _) => unchanged,
            };
            Ok(())
        }
    }
    let mut hashing = Hashing::default();
    let _ = write!(hashing, "{operator:?}");
    hashing.hash.digest128()
}
