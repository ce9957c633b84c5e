//! Incremental builds: what one records, and which of the last one's work the next can keep.
//!
//! `inputs` fingerprints what each source and set depends on, and `decide` compares that with the `record`.
//! A set is then reused, extended with the rows of new files, or rebuilt. Some proofs need the data: those
//! of `extend` and `ends`. If one fails, the build starts again and rebuilds that set.

mod decide;
pub(crate) mod ends;
pub(crate) mod extend;
mod inputs;
mod marks;
pub(crate) mod record;
mod rules;
mod upsert;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use table2graph_matching::EntityReport;

use super::prepare::Prepared;
use crate::common::failure::{Failure, FailureKind};
use crate::common::parquet::WrittenFile;
use crate::common::runtime::locked;
use crate::graph::stored::Graph;
use decide::Decisions;
use inputs::{Inputs, SetInputs};
use record::{Record, SetRecord, SourceRecord};

pub(crate) use decide::{Reading, Treatment};
pub(crate) use inputs::listing_fingerprint;

/// What the attempts of one build share, and what they have learned that they cannot keep.
#[derive(Default)]
pub(crate) struct Attempts {
    listing: Option<String>,
    /// By a set's key, why it must be rebuilt.
    sets: Mutex<BTreeMap<String, String>>,
    /// Why nothing can be kept.
    all: Mutex<Option<String>>,
    has_new_set: AtomicBool,
    is_reusing: AtomicBool,
}

impl Attempts {
    /// `listing` is the [`listing_fingerprint`] from before any file is opened.
    pub fn new(listing: Option<String>) -> Self {
        Self { listing, ..Self::default() }
    }

    /// Whether a graph was built from the very files that are there now.
    pub fn is_up_to_date(&self, graph: &Graph) -> bool {
        self.listing.is_some()
            && Record::of(graph).is_ok_and(|record| record.listing == self.listing)
    }

    /// Whether a proof has failed since the last call, so that the build should start again.
    pub fn has_failed_proof(&self) -> bool {
        self.has_new_set.swap(false, Ordering::Relaxed)
    }

    /// Whether a full build might not fail in this way, or might say more. If so, the next attempt is one.
    pub fn gives_up_after(&self, failure: &Failure) -> bool {
        let may_differ = matches!(failure.kind, FailureKind::Data | FailureKind::Storage { .. });
        let gives_up = may_differ && self.is_reusing.swap(false, Ordering::Relaxed);
        if gives_up {
            *locked(&self.all) = Some(format!("reusing the graph failed: {}", failure.cause));
        }
        gives_up
    }
}

/// One attempt's plan for what to keep of the previous graph.
pub(crate) struct Increment<'a> {
    pub inputs: Inputs,
    decisions: Decisions,
    /// The [`listing_fingerprint`] from before any file was opened.
    pub listing: Option<String>,
    /// Or why there is nothing to keep.
    previous: Result<(&'a Graph, Record), String>,
    attempts: &'a Attempts,
}

impl std::ops::Deref for Increment<'_> {
    type Target = Decisions;

    fn deref(&self) -> &Decisions {
        &self.decisions
    }
}

impl<'a> Increment<'a> {
    pub fn new(prepared: &Prepared, previous: Option<&'a Graph>, attempts: &'a Attempts) -> Self {
        let previous = match (previous, locked(&attempts.all).clone()) {
            (_, Some(reason)) => Err(reason),
            (None, _) => Err("there is no earlier graph".to_owned()),
            (Some(graph), _) => Record::of(graph).map(|record| (graph, record)),
        };
        let inputs = Inputs::new(prepared);
        let record = previous.as_ref().map(|(_, record)| record).map_err(String::as_str);
        let decisions = decide::decide(prepared, &inputs, record, &locked(&attempts.sets));
        let is_reusing =
            decisions.treatments.iter().any(|each| !matches!(each, Treatment::Rebuild(_)));
        attempts.is_reusing.store(is_reusing, Ordering::Relaxed);
        Self { inputs, decisions, listing: attempts.listing.clone(), previous, attempts }
    }

    /// The failure that has the build start again and rebuild a set.
    pub fn unproven(&self, set: usize, reason: String) -> Failure {
        let failure = Failure::internal(&reason);
        locked(&self.attempts.sets).insert(self.inputs.sets[set].key.clone(), reason);
        self.attempts.has_new_set.store(true, Ordering::Relaxed);
        failure
    }

    pub fn record(&self) -> Result<&Record, &str> {
        self.previous.as_ref().map(|(_, record)| record).map_err(String::as_str)
    }

    /// What was found in the files of a scan that are not read again.
    pub fn unread(&self, scan: usize) -> Option<&SourceRecord> {
        let record = self.record().ok().filter(|_| !matches!(self.readings[scan], Reading::All))?;
        record.sources.get(&self.inputs.sources[scan].name)
    }

    /// The record of a set that is reused or extended.
    pub fn kept(&self, set: usize) -> Option<&SetRecord> {
        let is_kept = !matches!(self.treatments[set], Treatment::Rebuild(_));
        self.record().ok().filter(|_| is_kept)?.sets.get(&self.inputs.sets[set].key)
    }

    /// The previous graph's files of a set's elements.
    pub fn elements(&self, set: &SetInputs) -> Vec<WrittenFile> {
        let Ok((graph, _)) = self.previous else { return Vec::new() };
        let files = graph.part(&set.label, set.ends.as_ref());
        files.into_iter().map(|file| graph.written_file(file)).collect()
    }

    /// What the previous build found for a label of entities.
    pub fn entity_report(&self, entity: &str) -> Option<&EntityReport> {
        self.previous.as_ref().ok()?.0.manifest.report.entities.get(entity)
    }

    /// Its other files that have a tag.
    pub fn tagged(&self, tag: &str) -> Vec<WrittenFile> {
        let Ok((graph, _)) = self.previous else { return Vec::new() };
        let recorded = graph.manifest.incremental.iter().flat_map(|entry| &entry.files);
        let files = graph.manifest.rejects.iter().chain(recorded);
        let own = files.filter(|file| file.tag.as_deref() == Some(tag));
        own.map(|file| graph.written_file(file)).collect()
    }
}
