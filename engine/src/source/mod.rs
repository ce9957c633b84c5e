//! Reads users' tables.
//!
//! `files` finds a source's files and columns, and `scan` cuts them into splits that DataFusion reads in
//! parallel. `formats` has a reader for each kind of file, built on the parts in `input`. `tables`
//! recognises table formats, and `delta` reads one. `database` copies a table or a query to Parquet,
//! which is then scanned like any other file.

mod binary_text;
mod changes;
pub(crate) mod database;
mod delta;
pub(crate) mod detect;
pub(crate) mod files;
pub(crate) mod formats;
pub(crate) mod graphs;
pub(crate) mod input;
pub(crate) mod listing;
pub(crate) mod scan;
pub(crate) mod stamps;
pub(crate) mod stored;
pub(crate) mod tables;
mod tuning;
