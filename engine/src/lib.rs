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

mod build;
mod cluster;
mod database;
mod error;
mod exec;
mod explain;
mod export;
mod graph;
mod infer;
mod lookup;
mod mapping;
mod merge;
mod output;
mod parquet;
mod picture;
mod rdf;
mod runtime;
mod settings;
mod source;
mod staging;
mod storage;
mod walk;

pub use build::Build;
pub use cluster::{Executor, Notice, Scheduler};
/// The version of Arrow in which [`Query::collect`] gives its rows.
pub use datafusion::arrow;
pub use error::{Error, Result};
pub use explain::Explain;
pub use export::{Export, ExportFormat};
pub use graph::manifest::{LabelReport, Report, SourceReport, TripleCounts};
pub use graph::{Graph, Index, Query, Stats};
pub use infer::Infer;
pub use mapping::Mapping;
pub use merge::{Merge, Merged};
pub use output::RowFormat;
pub use picture::Picture;
pub use rdf::{Checked, Rdf, Solutions, Sparql};
pub use runtime::Progress;
pub use table2graph_mappings::draft::Model;
pub use table2graph_mappings::integrate::{
    DefaultMatcher, LabelProfile, Match, Matcher, Pair, PropertyProfile, Score,
};
pub use walk::Walk;
