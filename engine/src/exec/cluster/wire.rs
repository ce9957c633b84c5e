//! Carries an [`Error`] through Ballista, which passes on only the `Debug` text of a failure.

use std::io;
use std::sync::Arc;

use crate::common::error::Error;
use crate::common::wire::{Form, KINDS, MARK};

/// The error behind the text of a failed job.
pub(super) fn job_error(text: &str) -> Error {
    let unseen = |what: String| {
        let help = "every executor needs the sources and the graph at the client's paths; use shared storage or an object store";
        Error::Cluster(format!("an executor cannot {what}\n  help: {help}"))
    };
    let decoded = text.split_once(MARK).and_then(|(_, hex)| {
        let bytes: Vec<u8> = (0..)
            .map_while(|at| u8::from_str_radix(hex.get(2 * at..2 * at + 2)?, 16).ok())
            .collect();
        serde_json::from_slice(&bytes).ok()
    });
    match decoded {
        Some(Form::Data(text)) => Error::Data(text),
        Some(Form::Memory(text)) => Error::Memory(format!("on an executor, {text}")),
        Some(Form::Other(text)) => Error::Cluster(text),
        Some(Form::Storage { action, kind, cause }) => {
            match KINDS.get(kind).copied().unwrap_or(KINDS[0]) {
                io::ErrorKind::NotFound => unseen(format!("{action}: {cause}")),
                kind => Error::Storage {
                    action: format!("{action} on an executor"),
                    cause: Arc::new(io::Error::new(kind, cause)),
                },
            }
        }
        // The failure was in one of DataFusion's own operators.
        None => {
            let first_quoted = |text: &str| {
                serde_json::Deserializer::from_str(&text[text.find('"')?..])
                    .into_iter::<String>()
                    .next()?
                    .ok()
            };
            match text.split_once("runtime execution error: ").map(|parts| parts.1.trim()) {
                Some(cause) if cause.contains("NotFound {") => {
                    unseen(format!("find {}", first_quoted(cause).unwrap_or_default()))
                }
                Some(cause) if cause.contains("ResourcesExhausted") => Error::Memory(format!(
                    "on an executor, {}",
                    first_quoted(cause).unwrap_or_default()
                )),
                Some(cause) if cause.contains("BadValue {") => {
                    Error::Data(first_quoted(cause).unwrap_or_else(|| cause.to_owned()))
                }
                Some(cause) if cause.contains("ArrowError(") || cause.contains("Execution(") => {
                    Error::Data(cause.to_owned())
                }
                _ => Error::Cluster(format!(
                    "the job failed: {}\n  help: see the logs of the scheduler and the executors",
                    text.trim()
                )),
            }
        }
    }
}
