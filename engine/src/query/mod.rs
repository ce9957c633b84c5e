//! Ways to look at a graph: differences, path patterns, SPARQL and visualizations.

pub(crate) mod diff;
pub(crate) mod rdf;
pub(crate) mod visualization;
pub(crate) mod walk;
