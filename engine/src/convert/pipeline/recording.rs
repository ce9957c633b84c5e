//! What an incremental build's plans returned in; the manifest's account of it, and its record, out.

use std::collections::BTreeMap;

use super::rejects::Rejects;
use super::run::Outcome;
use crate::common::failure::{Failure, Result};
use crate::convert::incremental::record::{
    LinkRecord, RELEASE, Record, RejectsRecord, SetRecord, SourceRecord, tags,
};
use crate::convert::incremental::{Increment, Treatment};
use crate::graph::manifest::{IncrementalEntry, LabelUpdate};
use crate::graph::publish::{Content, StagedFile};

impl Rejects {
    fn record(&self) -> RejectsRecord {
        let Self { count, first, near_misses, .. } = self;
        RejectsRecord { count: *count, first: first.clone(), near_misses: near_misses.clone() }
    }
}

impl Outcome {
    /// The manifest's entry, and the files that only the next incremental build reads.
    pub fn recorded(
        &self,
        increment: &Increment<'_>,
    ) -> Result<(IncrementalEntry, Vec<StagedFile>)> {
        let mut files = Vec::new();
        for (inputs, merged) in increment.inputs.sets.iter().zip(&self.sets) {
            files.extend(StagedFile::all(
                &merged.flagged,
                Content::Record(tags::flagged(&inputs.key)),
            ));
            for (check, found) in merged.dangling.iter().enumerate() {
                let content = Content::Record(tags::dangling_ends(&inputs.key, check));
                files.extend(StagedFile::all(&found.ends, content));
            }
        }
        let record = serde_json::to_value(self.record(increment)).map_err(Failure::internal)?;
        Ok((IncrementalEntry { labels: self.updates(increment), files: Vec::new(), record }, files))
    }

    fn record(&self, increment: &Increment<'_>) -> Record {
        let inputs = &increment.inputs;
        let sources = inputs.sources.iter().zip(self.sources.iter().zip(&self.bad_rows));
        let sources = sources.map(|(source, (read, skipped))| {
            let stamp = source.stamp.clone().ok();
            let record =
                SourceRecord { stamp, counts: read.counts.clone(), bad_rows: skipped.record() };
            (source.name.clone(), record)
        });
        let sets = inputs.sets.iter().zip(&self.sets).enumerate().map(|(index, (set, merged))| {
            let violation = |end| {
                let own =
                    self.violations.iter().find(|each| (each.set, each.end) == (index, end))?;
                Some((own.nodes, own.warning.clone()))
            };
            let record = SetRecord {
                definition: set.definition.clone().unwrap_or_default(),
                tallies: merged.tallies.iter().map(|tally| tally.1).collect(),
                dangling: merged.dangling.iter().map(Rejects::record).collect(),
                violations: [0, 1].map(violation),
            };
            (set.key.clone(), record)
        });
        let links = inputs.links.iter().zip(&self.links).map(|(set, linked)| {
            let definition = set.definition.clone().unwrap_or_default();
            (set.key.clone(), LinkRecord { definition, warning: linked.warning.clone() })
        });
        let resolutions = inputs.resolutions.iter().flatten().filter(|part| part.ends.is_none());
        let resolutions = resolutions
            .map(|part| (part.label.clone(), part.definition.clone().unwrap_or_default()));
        Record {
            release: RELEASE.to_owned(),
            listing: increment.listing.clone().filter(|_| inputs.are_provable()),
            sources: sources.collect(),
            sets: sets.collect(),
            links: links.collect(),
            resolutions: resolutions.collect(),
        }
    }

    /// A label counts as rebuilt if any of its sets is, and else as extended if any is.
    fn updates(&self, increment: &Increment<'_>) -> BTreeMap<String, LabelUpdate> {
        let inputs = &increment.inputs;
        let treatment =
            |rebuilt: &Option<String>| rebuilt.clone().map_or(Treatment::Reuse, Treatment::Rebuild);
        let sets = inputs.sets.iter().zip(increment.treatments.iter().cloned());
        let links =
            inputs.links.iter().zip(self.links.iter().map(|linked| treatment(&linked.rebuilt)));
        let resolutions = inputs.resolutions.iter().zip(&self.resolutions);
        let parts = resolutions.flat_map(|(parts, resolved)| {
            parts.iter().map(|part| (part, treatment(&resolved.rebuilt)))
        });
        let mut labels: BTreeMap<String, Treatment> = BTreeMap::new();
        for (set, treatment) in sets.chain(links).chain(parts) {
            let own = labels.entry(set.label.clone()).or_insert(Treatment::Reuse);
            if !matches!(own, Treatment::Rebuild(_)) && treatment != Treatment::Reuse {
                *own = treatment;
            }
        }
        labels.into_iter().map(|(label, treatment)| (label, treatment.into())).collect()
    }
}
