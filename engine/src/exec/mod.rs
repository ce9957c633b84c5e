//! Runs plans, in this process or on a cluster.

mod batches;
pub(crate) mod cluster;
pub(crate) mod operators;
pub(crate) mod resources;
pub(crate) mod runner;
pub(crate) mod session;
mod spilling;
pub(crate) mod sql_text;
pub(crate) mod staging;
pub(crate) mod tables;
pub(crate) mod trace;
