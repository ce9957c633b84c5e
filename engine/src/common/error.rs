//! The error that callers see: a kind, and a whole message.

use std::io;
use std::sync::Arc;

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;

use super::failure::{Failure, FailureKind};

/// The result of the library's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Each message names the place, the cause and a remedy.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The mapping has mistakes. The text shows them all, each starting with `error:`.
    #[error("{0}")]
    Mapping(String),
    /// An argument is wrong.
    #[error("{0}")]
    Usage(String),
    /// A source or a stored graph holds something that it should not.
    #[error("{0}")]
    Data(String),
    /// Reading or writing failed.
    #[error("cannot {action}: {cause}{}", help_line(storage_help(cause)))]
    #[non_exhaustive]
    Storage {
        /// What was being done, and to which file.
        action: String,
        /// What the system said.
        #[source]
        cause: Arc<io::Error>,
    },
    /// The work does not fit the memory limit.
    #[error("out of memory: {0}\n  help: raise the memory limit, or use fewer threads")]
    Memory(String),
    /// The cluster cannot be reached or cannot do the work.
    #[error("{0}")]
    Cluster(String),
    /// The progress callback asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// A fault in Table2Graph.
    #[error(
        "internal error: {0}\n  help: this is a fault in Table2Graph; please report it with the mapping"
    )]
    Internal(String),
}

/// The remedy for an error of the system, if it will not pass by itself.
pub(super) fn storage_help(cause: &io::Error) -> Option<&'static str> {
    use io::ErrorKind::*;
    Some(match cause.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => "free some space, or write to another disk",
        PermissionDenied | ReadOnlyFilesystem => "check the permissions, or choose another place",
        NotFound | NotADirectory | IsADirectory => "check the path",
        _ => return None,
    })
}

fn help_line(help: Option<&str>) -> String {
    help.map_or(String::new(), |help| format!("\n  help: {help}"))
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let place = failure.place.map_or(String::new(), |place| format!("{place}: "));
        // A mapping's diagnostics are not indented, and neither are the notes below them.
        let indent = if matches!(failure.kind, FailureKind::Mapping(_)) { "" } else { "  " };
        let notes: String =
            failure.notes.iter().map(|note| format!("\n{indent}note: {note}")).collect();
        let advice = notes + &help_line(failure.help.as_deref());
        let text = format!("{place}{}{advice}", failure.cause);
        match failure.kind {
            FailureKind::Mapping(_) => Error::Mapping(text),
            FailureKind::Usage => Error::Usage(text),
            FailureKind::Data | FailureKind::BadRow | FailureKind::StrayQuote => Error::Data(text),
            FailureKind::Storage { action, error } if text == error.to_string() => {
                Error::Storage { action, cause: error }
            }
            FailureKind::Storage { action, error } => {
                Error::Storage { action, cause: Arc::new(io::Error::new(error.kind(), text)) }
            }
            FailureKind::Memory => Error::Memory(text),
            FailureKind::Cluster => Error::Cluster(text),
            FailureKind::Interrupted => Error::Interrupted,
            FailureKind::Internal => Error::Internal(text),
        }
    }
}

/// For the engine's own use of a public call. The whole message becomes the cause.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Mapping(text) => Failure::new(FailureKind::Mapping(None), text),
            Error::Usage(text) => Failure::usage(text),
            Error::Data(text) => Failure::data(text),
            Error::Storage { action, cause } => {
                let text = cause.to_string();
                Failure::new(FailureKind::Storage { action, error: cause }, text)
            }
            Error::Memory(text) => Failure::memory(text),
            Error::Cluster(text) => Failure::cluster(text),
            Error::Interrupted => Failure::interrupted(),
            Error::Internal(text) => Failure::internal(text),
        }
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Failure::from(error).into()
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Failure::from(error).into()
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Failure::from(error).into()
    }
}
