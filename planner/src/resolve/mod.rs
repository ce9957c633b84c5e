//! A mapping and its files' schemas in; every name bound and every type settled out.
//!
//! Independent mistakes are all reported. One that follows from another is not.

mod labels;
mod links;
mod mapping;
mod properties;
mod table;

use datafusion::execution::SessionState;
use table2graph_mappings::{Diagnostic, MappingSpec};

pub(crate) use labels::key_type;
pub use labels::{Label, LabelKind};
pub use links::{BoundLink, LinkSet};
pub(crate) use mapping::BoundMapping;
pub use properties::Property;
pub use table::{FileSchema, Table};

/// A mapping with no mistake in it.
pub struct ResolvedMapping {
    /// By source.
    pub(crate) tables: Vec<Table>,
    /// The sources, each after those that it queries.
    pub(crate) table_order: Vec<usize>,
    pub(crate) mappings: Vec<BoundMapping>,
    pub(crate) labels: Vec<Label>,
    pub(crate) links: Vec<LinkSet>,
    pub(crate) warnings: Vec<String>,
}

/// Checks `spec` against the schemas of its file sources, given by source. `None` stands for a
/// query, or for files whose fault is already among `diagnostics`.
pub fn resolve(
    spec: &MappingSpec,
    schemas: &[Option<FileSchema>],
    state: &SessionState,
    mut diagnostics: Vec<Diagnostic>,
) -> Result<ResolvedMapping, Vec<Diagnostic>> {
    let (mut tables, table_order) = table::resolve_all(spec, schemas, state, &mut diagnostics);
    let mappings: Vec<_> = spec
        .mappings
        .iter()
        .map(|each| mapping::bind(each, spec, &mut tables, state, &mut diagnostics))
        .collect();
    let mut warnings = Vec::new();
    let labels = labels::resolve_all(spec, &mappings, &tables, &mut diagnostics, &mut warnings);
    let links = links::resolve_all(spec, &labels, state, &mut diagnostics);
    match tables.into_iter().collect() {
        Some(tables) if diagnostics.is_empty() => {
            Ok(ResolvedMapping { tables, table_order, mappings, labels, links, warnings })
        }
        _ => Err(diagnostics),
    }
}
