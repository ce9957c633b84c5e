//! Turns a mapping into a graph: validates it, explains its plans and runs them.

pub(crate) mod builder;
pub(crate) mod diagnostics;
pub(crate) mod explain;
mod incremental;
pub(crate) mod mapping;
mod pipeline;
mod prepare;
pub(crate) mod preview;
pub(crate) mod signature;
mod survey;
