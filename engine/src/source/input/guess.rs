//! Types that are guessed, to spare a pass over a source.
//!
//! A build may take the types of JSON and XML from the first records, and those of a database from what
//! it declares. Its readers then check every value. If anything fails before all sources are read, the
//! build starts again with a full survey. So a guess changes neither the graph nor an error.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::common::failure::{Failure, FailureKind};

/// Permission to guess, and the record of whether a guess is still unconfirmed.
#[derive(Debug, Clone, Default)]
pub(crate) struct Guesses(Arc<AtomicBool>);

impl Guesses {
    pub fn note_one(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn confirm_all(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    /// Whether the failure might not happen with surveyed types.
    pub fn may_have_caused(&self, failure: &Failure) -> bool {
        use FailureKind::*;
        self.0.load(Ordering::Relaxed) && matches!(failure.kind, Mapping(_) | Usage | Data | BadRow)
    }
}

/// A value that is not of its column's type. After a full survey, that means that the source has changed.
pub(crate) fn wrong_guess(source: impl Display) -> Failure {
    Failure::data(format!("{source} changed during the build"))
        .help("build again when nothing is writing it, or build from a copy")
}
