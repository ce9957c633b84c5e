//! The steps of a build. `run` calls them in order: `extract`, `read`, `merge`, `links`, `same_as` and
//! `cardinality`.
//! `report` then turns their results into a manifest. In an incremental build, `reuse` stands in for the work
//! that is not done again, and `recording` leaves a record for the next.

mod cardinality;
mod extract;
mod links;
mod merge;
mod near_misses;
mod passes;
mod positions;
mod read;
mod recording;
mod rejects;
mod report;
mod resolved;
mod reuse;
mod run;
mod same_as;
mod sizing;

pub(crate) use merge::rows_in;
pub(crate) use read::Copies;
pub(crate) use report::staged_graph;
pub(crate) use run::{Outcome, Run};
