//! Writes mappings: drafts one from data, and integrates several into one.

pub(crate) mod infer;
pub(crate) mod merge;
