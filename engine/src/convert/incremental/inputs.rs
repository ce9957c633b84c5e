//! A prepared build in; fingerprints of all that decides each source's rows and each set's elements out.

use std::hash::Hash;
use std::path::{Path, PathBuf};

use table2graph_mappings::{Mapping, MappingSpec, Origin, Records, SameAs, Source, Text};
use table2graph_planner::{ComponentSet, LinkSet, Resolution, Scan, varying_function};

use super::record::{RELEASE, SourceStamp};
use crate::common::fingerprint::fingerprint;
use crate::common::runtime::{ProgressReporter, locked};
use crate::common::storage::Location;
use crate::convert::prepare::Prepared;
use crate::source::input::inspector::Inspector;
use crate::source::stamps::listing_stamp;

/// Or why nothing shows whether the thing has changed.
type Provable<T> = Result<T, String>;

pub(crate) struct Inputs {
    /// In the order of the plan's scans.
    pub sources: Vec<SourceInputs>,
    /// In the order of the plan's sets.
    pub sets: Vec<SetInputs>,
    /// In the order of the plan's links.
    pub links: Vec<SetInputs>,
    /// In the order of the plan's resolutions, and of the parts that each makes. Those have one definition.
    pub resolutions: Vec<Vec<SetInputs>>,
}

pub(crate) struct SourceInputs {
    pub name: String,
    pub stamp: Provable<SourceStamp>,
}

pub(crate) struct SetInputs {
    pub label: String,
    pub ends: Option<[String; 2]>,
    /// Names it in a record.
    pub key: String,
    pub definition: Provable<String>,
}

impl Inputs {
    pub fn new(prepared: &Prepared) -> Self {
        let plan = &prepared.plan;
        let mut constructors = vec![String::new(); plan.constructors.len()];
        let mut mappings = vec![String::new(); plan.tables.len()];
        for scan in &plan.scans {
            let own = constructor_fingerprints(prepared, scan);
            mappings[scan.table] = fingerprint((&own, column_types(prepared, scan, |_| true)));
            for (&index, own) in scan.constructors.iter().zip(own) {
                // A row that is bad for one mapping is skipped by all.
                let others = Some(&mappings[scan.table]).filter(|_| scan.bad_rows.is_some());
                constructors[index] = fingerprint((own, others));
            }
        }
        let stamper = Stamper { prepared, mappings };
        let source = |scan: &Scan| SourceInputs {
            name: plan.tables[scan.table].name.clone(),
            stamp: stamper.with_id_spaces(scan.table),
        };
        let mut by_set = vec![Vec::new(); plan.sets.len()];
        for (constructor, own) in plan.constructors.iter().zip(&constructors) {
            by_set[constructor.set].push((constructor, own));
        }
        let set = |(set, own): (&ComponentSet, Vec<_>)| {
            let written = own.iter().map(|&(constructor, _)| plan.mapping_of(constructor));
            let expanded = own.iter().filter_map(|&(constructor, _)| constructor.expands);
            let written = written.chain(expanded.map(|index| &prepared.spec.mappings[index]));
            let is_fixed = check_fixed(prepared, written.flat_map(Mapping::expressions));
            let properties = &plan.labels[set.label].properties;
            let rules = Vec::from_iter(properties.iter().map(|property| property.rule));
            let constructors = Vec::from_iter(own.iter().map(|each| each.1));
            let definition = fingerprint((constructors, set.stored.fields(), rules));
            SetInputs::new(prepared, set.label, set.ends, is_fixed.map(|()| definition))
        };
        let link = |set: &LinkSet| {
            let written =
                set.links.iter().map(|link| (&link.written.sides, link.written.max_pairs));
            let sides = set.links.iter().flat_map(|link| &link.written.sides);
            let texts = sides.flat_map(|side| side.condition.iter().chain([&side.values]));
            let definition =
                check_fixed(prepared, texts).map(|()| fingerprint(Vec::from_iter(written)));
            SetInputs::new(prepared, set.label, Some(set.ends), definition)
        };
        let resolution = |own: &Resolution| {
            let SameAs { label, pairs, threshold, known, records, .. } = &own.written;
            let name = |label: usize| &plan.labels[label].name;
            let edges = Vec::from_iter(
                own.edge_inputs().map(|edges| (name(edges.label), edges.ends.map(name))),
            );
            let definition = check_fixed(prepared, records.iter().flat_map(Records::expressions))
                .map(|()| fingerprint((label, pairs, threshold.to_bits(), known, records, edges)));
            own.parts()
                .into_iter()
                .map(|(label, ends)| SetInputs::new(prepared, label, ends, definition.clone()))
                .collect()
        };
        Self {
            sources: plan.scans.iter().map(source).collect(),
            sets: plan.sets.iter().zip(by_set).map(set).collect(),
            links: plan.links.iter().map(link).collect(),
            resolutions: plan.resolutions.iter().map(resolution).collect(),
        }
    }

    /// Whether the same files and the same mapping are sure to give the same graph.
    pub fn are_provable(&self) -> bool {
        self.sources.iter().all(|source| source.stamp.is_ok())
            && self
                .sets
                .iter()
                .chain(&self.links)
                .chain(self.resolutions.iter().flatten())
                .all(|set| set.definition.is_ok())
    }
}

impl SetInputs {
    fn new(
        prepared: &Prepared,
        label: usize,
        ends: Option<[usize; 2]>,
        definition: Provable<String>,
    ) -> Self {
        let name = |label: usize| prepared.plan.labels[label].name.clone();
        let (label, ends) = (name(label), ends.map(|ends| ends.map(name)));
        let key = fingerprint((&label, &ends));
        Self { label, ends, key, definition }
    }
}

/// Fails if some SQL can give other values for the same rows.
fn check_fixed<'a>(prepared: &Prepared, mut texts: impl Iterator<Item = &'a Text>) -> Provable<()> {
    match texts.find_map(|text| varying_function(text, &prepared.sessions.queries)) {
        Some(name) => Err(format!("`{name}()` can give another value in each build")),
        None => Ok(()),
    }
}

/// The name and the types of each of a scan's columns that `is_used`.
fn column_types(prepared: &Prepared, scan: &Scan, is_used: impl Fn(&str) -> bool) -> impl Hash {
    let table = &prepared.plan.tables[scan.table];
    let files = prepared.files[scan.table].as_ref();
    let used = scan.columns.iter().filter(|&&column| is_used(table.typed.field(column).name()));
    Vec::from_iter(used.map(|&column| {
        let reading =
            files.map(|files| (files.is_untyped(column), files.decoded.contains(&column)));
        (table.raw.field(column).clone(), table.typed.field(column).clone(), reading)
    }))
}

/// In the order of the scan's constructors. A mapping's place in its file does not count.
fn constructor_fingerprints(prepared: &Prepared, scan: &Scan) -> Vec<String> {
    let plan = &prepared.plan;
    let own = scan.constructors.iter().zip(&scan.branches).map(|(&index, branch)| {
        let constructor = &plan.constructors[index];
        let expanded = constructor.expands.map(|index| &prepared.spec.mappings[index]);
        let used = branch.inputs();
        let columns = column_types(prepared, scan, |name| used.contains(name));
        let role = (constructor.creates, constructor.dangling);
        fingerprint((plan.mapping_of(constructor), expanded, role, columns))
    });
    own.collect()
}

struct Stamper<'a> {
    prepared: &'a Prepared,
    /// By source, the fingerprint of the mappings that read it.
    mappings: Vec<String>,
}

impl Stamper<'_> {
    /// An edge that finds its ends in an id space depends on the sources of all id spaces.
    fn with_id_spaces(&self, table: usize) -> Provable<SourceStamp> {
        let MappingSpec { sources, mappings, .. } = &self.prepared.spec;
        let mut stamp = self.stamp(table)?;
        let own = mappings.iter().filter(|mapping| mapping.source == sources[table].name);
        if own.flat_map(Mapping::ends).any(|end| end.is_id_space) {
            let members = Vec::from_iter(mappings.iter().filter(|each| each.id_space().is_some()));
            check_fixed(self.prepared, members.iter().flat_map(|each| each.expressions()))?;
            let is_member =
                |&table: &usize| members.iter().any(|each| each.source == sources[table].name);
            let tables = (0..sources.len()).filter(is_member).map(|table| self.content(table));
            let contents = tables.collect::<Provable<Vec<_>>>()?;
            stamp.upstream = fingerprint((stamp.upstream, &members, contents));
        }
        Ok(stamp)
    }

    fn stamp(&self, table: usize) -> Provable<SourceStamp> {
        let Prepared { spec, plan, files, databases, .. } = self.prepared;
        let source = &spec.sources[table];
        let name = &source.name;
        let mut own_files = Vec::new();
        let upstream = match &source.origin {
            Some(Origin::Query(sql)) => {
                check_fixed(self.prepared, [sql].into_iter())?;
                let inputs = plan.tables[table].reads.keys().map(|&input| self.content(input));
                fingerprint(inputs.collect::<Provable<Vec<_>>>()?)
            }
            Some(Origin::Database { rows, .. }) => {
                let stamp =
                    locked(databases)[table].as_ref().and_then(|extract| extract.stamp(rows));
                stamp.ok_or_else(|| {
                    format!("the database of source `{name}` does not show what has changed")
                })?
            }
            _ => {
                let stamps = files[table].as_ref().and_then(|files| files.stamps());
                own_files = stamps.ok_or_else(|| {
                    format!("source `{name}` is on the web, and may have changed")
                })?;
                String::new()
            }
        };
        // The URL that is written may have a password, even if another is given in its place.
        let origin = match &source.origin {
            Some(Origin::Database { url, rows }) => {
                Some(Origin::Database { url: url.replaced_by(""), rows: rows.clone() })
            }
            Some(Origin::Path(_)) => None,
            query => query.clone(),
        };
        Ok(SourceStamp {
            declaration: fingerprint(Source { origin, ..source.clone() }),
            upstream,
            mappings: self.mappings[table].clone(),
            files: own_files,
        })
    }

    /// Of the good rows of a source.
    fn content(&self, table: usize) -> Provable<String> {
        let SourceStamp { declaration, upstream, mappings, files } = self.stamp(table)?;
        let table = &self.prepared.plan.tables[table];
        let mappings = Some(mappings).filter(|_| table.skip_bad_rows);
        Ok(fingerprint((declaration, upstream, mappings, files, table.typed.fields())))
    }
}

/// A fingerprint of the mapping files and of all their sources' files, none of which is opened. While it
/// stays the same, nothing needs to be planned. `None` if some change might not show in it.
pub(crate) fn listing_fingerprint(
    spec: &MappingSpec,
    overrides: &[(String, PathBuf)],
    out: &Location,
    reporter: &ProgressReporter,
) -> Option<String> {
    let mut listings = Vec::new();
    for source in &spec.sources {
        let inspector = Inspector::new(source, spec.mentions(source), reporter);
        let inspector = Inspector { out: Some(out), ..inspector };
        let written = |path: &Text| {
            listing_stamp(&inspector, spec.files.folder(path.span()), Path::new(path.as_str()))
        };
        let given = overrides.iter().rfind(|given| given.0 == source.name.as_str());
        match (source.origin.as_ref()?, given) {
            (Origin::Path(_), Some((_, path))) => {
                listings.push(listing_stamp(&inspector, Path::new(""), path)?)
            }
            (Origin::Path(path), None) => listings.push(written(path)?),
            (Origin::Query(_), _) => {}
            (Origin::Database { .. }, _) => return None,
        }
        if let Some(path) = &source.header_file {
            listings.push(written(path)?);
        }
    }
    Some(fingerprint((RELEASE, Vec::from_iter(spec.files.contents()), overrides, listings)))
}
