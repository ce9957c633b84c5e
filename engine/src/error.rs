//! What can go wrong, by whose fault it is.

use std::fmt::Display;
use std::io;
use std::sync::Arc;

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::parquet::errors::ParquetError;
use table2graph_udfs::BadValue;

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

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let cause = plain_cause(&error);
        match error.find_root() {
            DataFusionError::External(ours) if ours.is::<Error>() => {
                ours.downcast_ref().cloned().unwrap_or(Error::Internal(cause))
            }
            _ if BadValue::behind(&error).is_some() => Error::Data(cause),
            DataFusionError::ResourcesExhausted(text) => Error::Memory(text.clone()),
            DataFusionError::IoError(failed) => Error::io("go on", "with the plan")(
                io::Error::new(failed.kind(), failed.to_string()),
            ),
            DataFusionError::ObjectStore(failed) => {
                Error::io("read", "the data")(io::Error::other(failed.to_string()))
            }
            DataFusionError::Execution(_)
            | DataFusionError::ArrowError(..)
            | DataFusionError::ParquetError(_)
            | DataFusionError::External(_) => Error::Data(cause),
            DataFusionError::Plan(_) | DataFusionError::NotImplemented(_) => Error::Usage(cause),
            _ => Error::Internal(cause),
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        DataFusionError::External(Box::new(error))
    }
}
