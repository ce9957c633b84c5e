//! Carries an error through DataFusion and Ballista.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use super::error::Error;

pub(crate) const MARK: &str = "table2graph-error:";

pub(crate) const KINDS: [io::ErrorKind; 4] = [
    io::ErrorKind::Other,
    io::ErrorKind::NotFound,
    io::ErrorKind::PermissionDenied,
    io::ErrorKind::StorageFull,
];

/// An error inside a plan. Its `Debug` text is the error in hex, which no quoting can change.
#[derive(thiserror::Error)]
#[error("{0}")]
pub(crate) struct Wired(pub Error);

#[derive(Serialize, Deserialize)]
pub(crate) enum Form {
    Data(String),
    Memory(String),
    Storage { action: String, kind: usize, cause: String },
    Other(String),
}

impl fmt::Debug for Wired {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let form = match self.0.clone() {
            Error::Data(text) | Error::Usage(text) => Form::Data(text),
            Error::Memory(text) => Form::Memory(text),
            Error::Storage { action, cause } => Form::Storage {
                action,
                kind: KINDS.iter().position(|kind| *kind == cause.kind()).unwrap_or(0),
                cause: cause.to_string(),
            },
            other => Form::Other(other.to_string()),
        };
        f.write_str(MARK)?;
        serde_json::to_vec(&form)
            .unwrap_or_default()
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
