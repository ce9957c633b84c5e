//! Turns tables into one property graph, from a declarative mapping.
//!
//! [`Infer`] drafts a mapping from a database or from files, and [`Merge`] integrates several.
//! [`Build`] takes mapping files, and validates, explains or builds them. [`Graph`] opens what a
//! build has published, and counts, queries or exports it. [`Rdf`] answers SPARQL. [`Studio`] serves
//! the mapping editor. [`Scheduler`] and [`Executor`] are the processes of a cluster.
//!
//! ```
//! use table2graph_engine::{Build, ExportFormat, RowFormat};
//!
//! let out = tempfile::tempdir()?;
//! let graph = Build::new(["../mappings/examples/shop/shop.xml"]).run(out.path().join("graph"))?;
//! assert_eq!(graph.stats().nodes, 19);
//!
//! let mut csv = Vec::new();
//! graph.sql("SELECT min(name) AS first FROM Customer").write(RowFormat::Csv, &mut csv)?;
//! assert_eq!(csv, b"first\nAda Quill\n");
//! assert_eq!(graph.walk("(c:Customer)-[:PLACED]->(o:Order)").count()?, 3);
//!
//! graph.export(ExportFormat::Neo4j).save(out.path().join("neo4j"))?;
//! assert!(out.path().join("neo4j/import.sh").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A mapping need not be a file. This drafts one, and builds it:
//!
//! ```
//! use table2graph_engine::{Build, Infer, Mapping};
//!
//! let folder = tempfile::tempdir()?;
//! let people = folder.path().join("people.csv");
//! std::fs::write(&people, "id,name\n1,Ada\n2,Bo\n")?;
//! let draft = Mapping::new("draft.xml", Infer::new(people).text()?);
//! let graph = Build::of([draft]).run(folder.path().join("graph"))?;
//! assert_eq!(graph.stats().node_labels["people"], 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `docs/architecture.md` explains the layers below, each of which uses only those before it: `common`,
//! `source`, `exec`, `graph`, `convert`, `export`, `query`, `author` and `studio`.

mod author;
mod common;
mod convert;
mod exec;
mod export;
mod graph;
mod query;
mod source;
mod studio;

/// The version of Arrow in which [`Query::collect`] gives its rows.
pub use datafusion::arrow;
pub use table2graph_mappings::draft::Model;
pub use table2graph_mappings::integrate::{
    DefaultMatcher, LabelProfile, Match, Matcher, Pair, PropertyProfile, Score,
};
pub use table2graph_matching::{ColumnWeights, EntityReport, LevelWeight, ModelReport};

pub use author::infer::Infer;
pub use author::merge::{Merge, Merged};
pub use common::certificates::Tls;
pub use common::error::{Error, Result};
pub use common::output::RowFormat;
pub use common::runtime::Progress;
pub use convert::builder::Build;
pub use convert::diagnostics::{Diagnostic, Span};
pub use convert::explain::Explain;
pub use convert::mapping::Mapping;
pub use exec::cluster::{Executor, Notice, Scheduler};
pub use export::decimals::Decimals;
pub use export::load::{Load, Loaded};
pub use export::{Export, ExportFormat};
pub use graph::history::Version;
pub use graph::index::Index;
pub use graph::manifest::{LabelReport, LabelUpdate, Report, SourceReport, TripleCounts};
pub use graph::sql::Query;
pub use graph::stored::{Graph, Stats};
pub use query::diff::{ChangeCounts, Diff, DiffCounts, DiffFormat, LabelChanges};
pub use query::rdf::{Checked, Rdf, Solutions, Sparql};
pub use query::visualization::Picture;
pub use query::walk::Walk;
pub use studio::{Editor, Studio};
