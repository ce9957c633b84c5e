//! End-to-end tests, in one binary because each binary links all of DataFusion.

mod cluster;
mod command_line;
mod dangling;
mod delimited;
mod deploy;
mod examples;
mod explain;
mod expressions;
mod identity;
mod merging;
mod mistakes;
mod model;
mod names;
mod object_stores;
mod outside_readers;
mod public_data;
mod publishing;
mod sources;
mod spilling;
mod support;
mod writing_ahead;
