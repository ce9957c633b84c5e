//! A mapping and its files' schemas in; every name bound and every type settled out.
//!
//! Independent mistakes are all reported. One that follows from another is not.

mod computed;
mod labels;
mod links;
mod mapping;
mod properties;
mod same_as;
mod selection;
mod survey;
mod table;

use std::collections::BTreeMap;

use datafusion::execution::SessionState;
use table2graph_mappings::{Diagnostic, MappingSpec, SameAs};

pub use computed::FoundLabels;
pub(crate) use labels::key_type;
pub use labels::{Label, LabelKind};
pub use links::{BoundLink, LinkSet};
pub(crate) use mapping::BoundMapping;
pub use properties::Property;
pub use same_as::{EdgeSet, RecordSet, Resolution};
pub use survey::{KEY_LABELS, Round, Surveyed};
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
    pub(crate) resolutions: Vec<Resolution>,
    pub(crate) warnings: Vec<String>,
    pub(crate) has_rankings: bool,
}

impl ResolvedMapping {
    /// Whether its merges also give each [`Ranking`](crate::Ranking), as an incremental build needs.
    pub fn with_rankings(self, has_rankings: bool) -> Self {
        Self { has_rankings, ..self }
    }
}

/// Checks `spec` against the schemas of its file sources, given by source. `None` stands for a
/// query, or for files whose fault is already among `diagnostics`.
///
/// Until a survey has `found` the computed labels, a mapping that has some is checked, but takes no rows.
pub fn resolve(
    spec: &MappingSpec,
    schemas: &[Option<FileSchema>],
    found: Option<&FoundLabels>,
    state: &SessionState,
    mut diagnostics: Vec<Diagnostic>,
) -> Result<ResolvedMapping, Vec<Diagnostic>> {
    let (mut tables, table_order) = table::resolve_all(spec, schemas, state, &mut diagnostics);
    let mappings = bind_all(spec, &mut tables, state, &mut diagnostics);
    let mappings = computed::expand(mappings, found.unwrap_or(&FoundLabels::new()));
    let mut warnings = Vec::new();
    let mut labels = labels::resolve_all(spec, &mappings, &tables, &mut diagnostics, &mut warnings);
    let links = links::resolve_all(spec, &labels, &mappings, state, &mut diagnostics);
    warnings.extend(found.iter().flat_map(|_| labels::never_found(spec, &labels)));
    // A mistake elsewhere may be why a property seems to be missing, and a survey may yet find a label.
    // A mistake elsewhere may be why a property seems to be missing.
    let is_ready = |each: &&SameAs| {
        diagnostics.is_empty()
            && (found.is_some() || !same_as::awaits_survey(each, &labels, &mappings))
    };
    let ready = Vec::from_iter(spec.same_as.iter().filter(is_ready));
    let resolutions = same_as::resolve_all(&ready, &mut labels, &mappings, state, &mut diagnostics);
    match tables.into_iter().collect() {
        Some(tables) if diagnostics.is_empty() => Ok(ResolvedMapping {
            tables,
            table_order,
            mappings,
            labels,
            links,
            resolutions,
            warnings,
            has_rankings: false,
        }),
        _ => Err(diagnostics),
    }
}

/// The survey that finds the computed labels of a mapping that [`resolve`] accepts, and what each of the
/// survey's labels holds. It has no labels if this round has nothing to find.
pub fn resolve_survey(
    spec: &MappingSpec,
    schemas: &[Option<FileSchema>],
    round: Round,
    state: &SessionState,
) -> Result<(ResolvedMapping, BTreeMap<String, Surveyed>), Vec<Diagnostic>> {
    let mut diagnostics = Vec::new();
    let (mut tables, table_order) = table::resolve_all(spec, schemas, state, &mut diagnostics);
    let written = bind_all(spec, &mut tables, state, &mut diagnostics);
    let (mappings, rules, surveyed) = survey::survey(&written, round);
    for table in tables.iter_mut().flatten() {
        // The build itself reports the bad rows, in their order. Labels are text, whatever they look like.
        table.skip_bad_rows = true;
        table.undeclared.clear();
    }
    let labels = labels::resolve_all(&rules, &mappings, &tables, &mut diagnostics, &mut Vec::new());
    let (links, resolutions, warnings) = Default::default();
    match tables.into_iter().collect() {
        Some(tables) if diagnostics.is_empty() => Ok((
            ResolvedMapping {
                tables,
                table_order,
                mappings,
                labels,
                links,
                resolutions,
                warnings,
                has_rankings: false,
            },
            surveyed,
        )),
        _ => Err(diagnostics),
    }
}

fn bind_all(
    spec: &MappingSpec,
    tables: &mut [Option<Table>],
    state: &SessionState,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<BoundMapping> {
    let bind = |each| mapping::bind(each, spec, tables, state, diagnostics);
    let mappings: Vec<_> = spec.mappings.iter().map(bind).collect();
    if !spec.incomplete {
        computed::check_id_spaces(&mappings, diagnostics);
    }
    mappings
}
