//! The steps of a build, in order: `extract`, `read`, `merge`, `links`, `cardinality` and `report`. `run` calls them.

mod after;
mod copy_out;
mod merge;
mod near_misses;
mod read;
mod report;
mod run;
mod runner;
mod sizing;

pub(crate) use merge::rows_in;
pub(crate) use read::Copies;
pub(crate) use report::staged_graph;
pub(crate) use run::{Outcome, Run};
