//! `table2graph._native`: the engine's calls, with plain values in and out. The package's own
//! classes are in Python, over these.

mod call;
mod graph;
mod mapping;
mod rdf;
mod stream;
mod studio;
mod versions;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::graph::{Graph, key_text};
    #[pymodule_export]
    use super::mapping::{Mapping, build, diagnose, draft_for, explain, infer, merge, validate};
    #[pymodule_export]
    use super::rdf::{check, explain_rules, sparql, triples};
    #[pymodule_export]
    use super::versions::{changes, diff, load};

    #[pymodule_export]
    use super::stream::BatchStream;
    #[pymodule_export]
    use super::studio::Editor;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs a command line, and returns its exit code.
    #[pyfunction]
    fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| table2graph::run(arguments))
    }
}
