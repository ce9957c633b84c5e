//! Guesses that spare a build some work.
//!
//! A build may take the types of JSON, XML and SQLite from the first records, and PostgreSQL's from what it
//! declares. It may take it that a database's rows need no order, and that no combined edge dangles. Each
//! guess is checked. If anything fails while one is unconfirmed, the build starts again with none. So a
//! guess changes neither the graph nor an error.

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

    /// Whether the failure might not happen without guesses.
    pub fn may_have_caused(&self, failure: &Failure) -> bool {
        use FailureKind::*;
        self.0.load(Ordering::Relaxed) && matches!(failure.kind, Mapping(_) | Usage | Data | BadRow)
    }
}

/// How much of a delimited file settles its quoting.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum QuoteCheck {
    /// Its start.
    #[default]
    Sample,
    /// Its start, but a reader that meets a stray quote fails with [`FailureKind::StrayQuote`].
    Guess,
    /// All of it.
    Survey,
}

impl QuoteCheck {
    /// Becomes a survey if the failure calls for one. Returns whether it did.
    pub fn learn_from(&mut self, failure: &Failure) -> bool {
        let is_wrong = *self == Self::Guess && matches!(failure.kind, FailureKind::StrayQuote);
        if is_wrong {
            *self = Self::Survey;
        }
        is_wrong
    }
}

/// The failure of a check. In a build that has not guessed, it means that the source has changed.
pub(crate) fn wrong_guess(source: impl Display) -> Failure {
    Failure::data(format!("{source} changed during the build"))
        .help("build again when nothing is writing it, or build from a copy")
}
