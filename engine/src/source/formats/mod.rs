//! A reader for each kind of file. Each has `inspect`, which finds columns, and `read`, which reads a split.

pub(crate) mod arrow;
pub(crate) mod delimited;
pub(crate) mod objects;
pub(crate) mod parquet;
pub(crate) mod rdf;
pub(crate) mod records;

pub(crate) use parquet::expect_chunks;
