//! What can go wrong, by whose fault it is.

use std::fmt::Display;
use std::io;
use std::sync::Arc;

use datafusion::arrow::error::ArrowError as ArrowFailure;
use datafusion::common::DataFusionError;
use datafusion::parquet::errors::ParquetError;
use table2graph_udfs::BadValue;

use super::secrets::without_secrets;
use super::wire::Wired;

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
    #[error("cannot {action}: {cause}{}", remedy(cause))]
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

fn remedy(cause: &io::Error) -> &'static str {
    use io::ErrorKind::*;
    match cause.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => {
            "\n  help: free some space, or write to another disk"
        }
        PermissionDenied | ReadOnlyFilesystem => {
            "\n  help: check the permissions, or choose another place"
        }
        NotFound | NotADirectory | IsADirectory => "\n  help: check the path",
        _ => "",
    }
}

impl Error {
    /// Makes the error of an attempt to `verb` a place, as in `.map_err(Error::io("read", path))`.
    pub(crate) fn io(verb: &str, place: impl Display) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Storage { action: format!("{verb} {place}"), cause: Arc::new(cause) }
    }

    /// The same for Parquet, whose errors are of storage or else of a damaged file.
    pub(crate) fn parquet(verb: &str, place: impl Display) -> impl FnOnce(ParquetError) -> Error {
        move |error| {
            let cause = match error {
                ParquetError::External(cause) => match cause.downcast::<io::Error>() {
                    Ok(cause) => return Error::io(verb, place)(*cause),
                    Err(other) => other.to_string(),
                },
                other => other.to_string(),
            };
            Error::Data(format!(
                "cannot {verb} {place} as Parquet: {cause}\n  help: check that the file is whole, and is Parquet"
            ))
        }
    }

    pub(crate) fn internal(cause: impl Display) -> Error {
        Error::Internal(cause.to_string())
    }
}

/// The cause of a failed evaluation, without the names of the layers that it passed through.
pub(crate) fn plain_cause(error: &DataFusionError) -> String {
    match error.find_root() {
        DataFusionError::Execution(text)
        | DataFusionError::Plan(text)
        | DataFusionError::NotImplemented(text) => text.clone(),
        DataFusionError::ArrowError(cause, _) => cause.to_string(),
        DataFusionError::External(cause) => cause.to_string(),
        other => other.strip_backtrace(),
    }
}

/// Makes ours of an error that an executor would pass on only as text. Ballista's own must stay as
/// they are, since it recovers from some.
pub(crate) fn in_our_terms(error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::External(_) | DataFusionError::IoError(_)
            if BadValue::behind(&error).is_none() =>
        {
            error
        }
        _ => Error::from(error).into(),
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        use DataFusionError::*;
        let root = error.find_root();
        let inner: Option<&(dyn std::error::Error + Send + Sync)> = match root {
            External(inner) => Some(inner.as_ref()),
            IoError(failed) => failed.get_ref().map(|inner| inner as _),
            _ => None,
        };
        if let Some(Wired(ours)) = inner.and_then(|inner| inner.downcast_ref()) {
            return ours.clone();
        }
        let cause = without_secrets(&plain_cause(&error));
        match root {
            ResourcesExhausted(text) => Error::Memory(text.clone()),
            IoError(failed) => {
                Error::io("use", "a file")(io::Error::new(failed.kind(), failed.to_string()))
            }
            ArrowError(failed, _) if let ArrowFailure::IoError(_, failed) = &**failed => {
                Error::io("use", "a spill file")(io::Error::new(failed.kind(), failed.to_string()))
            }
            ObjectStore(failed) if matches!(**failed, object_store::Error::NotFound { .. }) => {
                Error::io("read", "a file")(io::Error::new(io::ErrorKind::NotFound, cause))
            }
            ObjectStore(_) => Error::io("read", "a file")(io::Error::other(cause)),
            Execution(_) | ArrowError(..) | ParquetError(_) | External(_) => Error::Data(cause),
            Plan(_) | NotImplemented(_) => Error::Usage(cause),
            _ => Error::Internal(cause),
        }
    }
}

impl From<ArrowFailure> for Error {
    fn from(error: ArrowFailure) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        // Ballista repeats a task that fails with an I/O error, which suits those that may pass.
        match &error {
            Error::Storage { cause, .. } if remedy(cause).is_empty() => {
                DataFusionError::IoError(io::Error::other(Wired(error)))
            }
            _ => DataFusionError::External(Box::new(Wired(error))),
        }
    }
}
