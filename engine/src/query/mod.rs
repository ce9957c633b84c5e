//! Ways to look at a graph: path patterns, SPARQL and visualizations.

pub(crate) mod rdf;
pub(crate) mod visualization;
pub(crate) mod walk;
