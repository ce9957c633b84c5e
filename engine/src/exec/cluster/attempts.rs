//! Lets a stage read exactly one result of each task before it.
//!
//! When Ballista 55 runs a stage again, it keeps the results of the first attempt beside those of the
//! second, and the next stage reads both. A second attempt may also give other rows than the first,
//! which some tasks have read already. So no job goes on after that: it is cancelled before another of
//! its tasks starts, and the client submits it anew. A task alone is repeated as usual.

use std::collections::{HashMap, HashSet};

use ballista_core::serde::protobuf::task_status::Status;
use ballista_scheduler::state::execution_stage::{ExecutionStage, StageOutput};

pub(super) fn may_go_on(stages: &HashMap<usize, ExecutionStage>) -> bool {
    let has_whole_inputs = |inputs: &HashMap<usize, StageOutput>| {
        inputs
            .iter()
            .all(|(stage, output)| stages.get(stage).is_some_and(|stage| is_whole(stage, output)))
    };
    stages.values().all(|stage| match stage {
        ExecutionStage::UnResolved(stage) => stage.stage_attempt_num == 0,
        ExecutionStage::Resolved(stage) => {
            stage.stage_attempt_num == 0 && has_whole_inputs(&stage.inputs)
        }
        ExecutionStage::Running(stage) => {
            stage.stage_attempt_num == 0 && has_whole_inputs(&stage.inputs)
        }
        ExecutionStage::Successful(stage) => stage.stage_attempt_num == 0,
        ExecutionStage::Failed(_) => true,
    })
}

/// Whether one task did each partition, and the output has each piece of those tasks once.
fn is_whole(stage: &ExecutionStage, output: &StageOutput) -> bool {
    let ExecutionStage::Successful(stage) = stage else { return false };
    let done =
        stage.task_infos.iter().filter(|task| matches!(task.task_status, Status::Successful(_)));
    let mut partitions: Vec<usize> =
        done.clone().flat_map(|task| task.global_input_partition_ids.clone()).collect();
    partitions.sort_unstable();
    let mut pieces = HashSet::new();
    for task in done {
        if let Status::Successful(result) = &task.task_status {
            pieces.extend(
                result.partitions.iter().map(|piece| (task.task_id, piece.partition_id as usize)),
            );
        }
    }
    let mut locations = output.partition_locations.values().flatten();
    partitions.into_iter().eq(0..stage.partitions)
        && locations
            .all(|piece| pieces.remove(&(piece.map_partition_id, piece.partition_id.partition_id)))
        && pieces.is_empty()
}
