//! Hands a combiner from a partition that ends to one that starts, so that a key is staged once for
//! each thread and not once for each partition.

use std::fmt;
use std::sync::Mutex;

use super::Combiner;
use crate::common::runtime::locked;

pub(crate) struct CombinerPool(Mutex<Waiting>);

/// There are never more idle combiners than partitions to take them.
struct Waiting {
    partitions: usize,
    idle: Vec<Combiner>,
}

impl CombinerPool {
    /// So many partitions must each call [`Self::take`] once, in this process.
    pub fn new(partitions: usize) -> Self {
        Self(Mutex::new(Waiting { partitions, idle: Vec::new() }))
    }

    pub fn take(&self) -> Option<Combiner> {
        let mut waiting = locked(&self.0);
        waiting.partitions = waiting.partitions.saturating_sub(1);
        waiting.idle.pop()
    }

    /// Returns the combiner if no partition is left to take it. The caller must then finish it.
    pub fn pass_on(&self, combiner: Combiner) -> Option<Combiner> {
        let mut waiting = locked(&self.0);
        if waiting.idle.len() == waiting.partitions {
            return Some(combiner);
        }
        waiting.idle.push(combiner);
        None
    }
}

impl fmt::Debug for CombinerPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CombinerPool")
    }
}
