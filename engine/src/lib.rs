//! Turns tables into one property graph, from a declarative mapping.
//!
//! [`Infer`] drafts a mapping from a database or from files, and [`Merge`] integrates several.
//! [`Build`] takes mapping files, and validates, explains or builds them. [`Graph`] opens what a
//! build has published, and counts, queries or exports it. [`Rdf`] answers SPARQL. [`Scheduler`] and
//! [`Executor`] are the processes of a cluster.
//!
//! ```no_run
//! use table2graph_engine::{Build, ExportFormat, RowFormat};
//!
//! let graph = Build::new(["shop.xml"]).source("orders", "orders/*.csv").overwrite(true).run("graph")?;
//! println!("{} nodes", graph.stats().nodes);
//! graph.sql("SELECT name FROM Customer").write(RowFormat::Csv, &mut std::io::stdout())?;
//! graph.export(ExportFormat::Neo4j).save("neo4j")?;
//! # Ok::<(), table2graph_engine::Error>(())
//! ```

mod author;
mod common;
mod convert;
mod exec;
mod export;
mod graph;
mod query;
mod source;

/// The version of Arrow in which [`Query::collect`] gives its rows.
pub use datafusion::arrow;
pub use table2graph_mappings::draft::Model;
pub use table2graph_mappings::integrate::{
    DefaultMatcher, LabelProfile, Match, Matcher, Pair, PropertyProfile, Score,
};

pub use author::infer::Infer;
pub use author::merge::{Merge, Merged};
pub use common::error::{Error, Result};
pub use common::output::RowFormat;
pub use common::runtime::Progress;
pub use convert::builder::Build;
pub use convert::diagnostics::{Diagnostic, Span};
pub use convert::explain::Explain;
pub use convert::mapping::Mapping;
pub use exec::cluster::{Executor, Notice, Scheduler};
pub use export::{Export, ExportFormat};
pub use graph::index::Index;
pub use graph::manifest::{LabelReport, Report, SourceReport, TripleCounts};
pub use graph::sql::Query;
pub use graph::stored::{Graph, Stats};
pub use query::rdf::{Checked, Rdf, Solutions, Sparql};
pub use query::visualization::Picture;
pub use query::walk::Walk;
