//! Carries a [`Failure`] through DataFusion and Ballista, and makes one of their own errors.

use std::{fmt, io};

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use table2graph_planner::SqlError;

use super::error::storage_help;
use super::failure::{Failure, FailureKind};
use super::secrets::without_secrets;

const MARK: &str = "table2graph-error:";

/// A failure inside a plan. Ballista passes on only an error's `Debug` text, so that text is the
/// failure's JSON in hex, which no quoting can change.
#[derive(thiserror::Error)]
#[error("{0}")]
struct Encoded(Failure);

impl fmt::Debug for Encoded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MARK)?;
        let json = serde_json::to_vec(&self.0).unwrap_or_default();
        json.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// The failure that is encoded somewhere in a text.
pub(crate) fn decode_failure(text: &str) -> Option<Failure> {
    let (_, hex) = text.split_once(MARK)?;
    let byte = |at: usize| u8::from_str_radix(hex.get(2 * at..2 * at + 2)?, 16).ok();
    serde_json::from_slice(&(0..).map_while(byte).collect::<Vec<u8>>()).ok()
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

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::from(&error)
    }
}

impl From<&DataFusionError> for Failure {
    fn from(error: &DataFusionError) -> Self {
        let root = error.find_root();
        let inner: Option<&(dyn std::error::Error + Send + Sync)> = match root {
            DataFusionError::External(inner) => Some(inner.as_ref()),
            DataFusionError::IoError(failed) => failed.get_ref().map(|inner| inner as _),
            _ => None,
        };
        if let Some(Encoded(ours)) = inner.and_then(|inner| inner.downcast_ref()) {
            return ours.clone();
        }
        if let Some(refusal) = SqlError::behind(error) {
            return refusal.clone().into();
        }
        let cause = without_secrets(&plain_cause(error));
        let copy = |failed: &io::Error| io::Error::new(failed.kind(), failed.to_string());
        match root {
            DataFusionError::ResourcesExhausted(text) => Failure::memory(text),
            DataFusionError::IoError(failed) => Failure::io("use", "a file")(copy(failed)),
            DataFusionError::ArrowError(failed, _)
                if let ArrowError::IoError(_, failed) = &**failed =>
            {
                Failure::io("use", "a spill file")(copy(failed))
            }
            DataFusionError::ObjectStore(failed) => {
                let kind = match **failed {
                    object_store::Error::NotFound { .. } => io::ErrorKind::NotFound,
                    _ => io::ErrorKind::Other,
                };
                Failure::io("read", "a file")(io::Error::new(kind, cause))
            }
            DataFusionError::Execution(_)
            | DataFusionError::ArrowError(..)
            | DataFusionError::ParquetError(_)
            | DataFusionError::External(_) => Failure::data(cause),
            DataFusionError::Plan(_) | DataFusionError::NotImplemented(_) => Failure::usage(cause),
            _ => Failure::internal(cause),
        }
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<SqlError> for Failure {
    fn from(error: SqlError) -> Self {
        Failure::usage(error.message).help(error.help)
    }
}

impl From<Failure> for DataFusionError {
    fn from(failure: Failure) -> Self {
        // Ballista repeats a task that fails with an I/O error, which suits those that may pass.
        match &failure.kind {
            FailureKind::Storage { error, .. } if storage_help(error).is_none() => {
                DataFusionError::IoError(io::Error::other(Encoded(failure)))
            }
            _ => DataFusionError::External(Box::new(Encoded(failure))),
        }
    }
}

/// Of an I/O error only the kind is sent, and only if a client acts on it. The failure has its text.
pub(super) mod io_error {
    use std::io::{self, ErrorKind};
    use std::sync::Arc;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const KINDS: [ErrorKind; 3] =
        [ErrorKind::NotFound, ErrorKind::PermissionDenied, ErrorKind::StorageFull];

    pub fn serialize<S: Serializer>(error: &Arc<io::Error>, out: S) -> Result<S::Ok, S::Error> {
        KINDS.iter().position(|kind| *kind == error.kind()).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<io::Error>, D::Error> {
        let kind = Option::<usize>::deserialize(input)?.and_then(|index| KINDS.get(index).copied());
        Ok(Arc::new(kind.unwrap_or(ErrorKind::Other).into()))
    }
}
