//! The steps of a build. `run` calls them in order: `extract`, `read`, `merge`, `links` and `cardinality`.
//! `report` then turns their results into a manifest.

mod cardinality;
mod extract;
mod links;
mod merge;
mod near_misses;
mod positions;
mod read;
mod rejects;
mod report;
mod run;
mod sizing;

pub(crate) use merge::rows_in;
pub(crate) use read::Copies;
pub(crate) use report::staged_graph;
pub(crate) use run::{Outcome, Run};
