//! An error as data: its kind, place, cause and help.
//!
//! The engine passes these around and branches on their fields. A public call turns one into an
//! [`Error`], which is the only place where the fields become a message.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

use datafusion::parquet::errors::ParquetError;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{Diagnostic, MappingFiles};

use super::error::Error;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub kind: FailureKind,
    /// The row to blame, if there is one. Otherwise the cause names the file or the argument.
    pub place: Option<Box<RowLocation>>,
    pub cause: String,
    pub notes: Vec<String>,
    pub help: Option<String>,
}

/// As the variants of [`Error`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum FailureKind {
    /// The cause shows all its diagnostics. No executor sees a mapping.
    Mapping(#[serde(skip)] Option<Arc<MappingDiagnostics>>),
    Usage,
    Data,
    /// A fault in the data that `on_error="skip"` would pass over.
    BadRow,
    /// A quote that looks stray, in a file whose quoting was guessed from its start.
    StrayQuote,
    Storage {
        action: String,
        #[serde(with = "super::wire::io_error")]
        error: Arc<io::Error>,
    },
    Memory,
    Cluster,
    Interrupted,
    Internal,
}

/// What is wrong in some mapping files.
#[derive(Debug)]
pub(crate) struct MappingDiagnostics {
    pub files: MappingFiles,
    pub diagnostics: Vec<Diagnostic>,
}

/// A row of a file, or else of a query or a database's table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RowLocation {
    pub file: Option<String>,
    /// What `number` counts, such as `line` or `record`.
    pub unit: String,
    pub number: i64,
    pub source: Option<String>,
}

impl RowLocation {
    pub fn line(file: &str, line: u64) -> Self {
        Self { file: Some(file.to_owned()), unit: "line".into(), number: line as i64, source: None }
    }
}

impl Display for RowLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { unit, number, .. } = self;
        match (&self.file, &self.source) {
            (Some(file), Some(source)) => write!(f, "{file}, {unit} {number} (source `{source}`)"),
            (Some(file), None) => write!(f, "{file}, {unit} {number}"),
            (None, Some(source)) => write!(f, "row {number} of source `{source}`"),
            (None, None) => write!(f, "row {number}"),
        }
    }
}

impl Failure {
    pub fn new(kind: FailureKind, cause: impl Into<String>) -> Self {
        Self { kind, place: None, cause: cause.into(), notes: Vec::new(), help: None }
    }

    pub fn mapping(files: MappingFiles, diagnostics: Vec<Diagnostic>) -> Self {
        let shown = files.render(&diagnostics);
        let all = MappingDiagnostics { files, diagnostics };
        Self::new(FailureKind::Mapping(Some(Arc::new(all))), shown)
    }

    pub fn usage(cause: impl Into<String>) -> Self {
        Self::new(FailureKind::Usage, cause)
    }

    pub fn data(cause: impl Into<String>) -> Self {
        Self::new(FailureKind::Data, cause)
    }

    pub fn memory(cause: impl Into<String>) -> Self {
        Self::new(FailureKind::Memory, cause)
    }

    pub fn cluster(cause: impl Into<String>) -> Self {
        Self::new(FailureKind::Cluster, cause)
    }

    pub fn interrupted() -> Self {
        Self::new(FailureKind::Interrupted, "")
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::new(FailureKind::Internal, cause.to_string())
    }

    /// Makes the failure of an attempt to `verb` a place, as in `.map_err(Failure::io("read", path))`.
    pub fn io(verb: &str, place: impl Display) -> impl FnOnce(io::Error) -> Self {
        move |error| {
            let inner = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>());
            let failure = inner.cloned().unwrap_or_else(|| Self::data(error.to_string()));
            let action = format!("{verb} {place}");
            Self { kind: FailureKind::Storage { action, error: Arc::new(error) }, ..failure }
        }
    }

    /// The same for Parquet, whose errors are of storage or else of a damaged file.
    pub fn parquet(verb: &str, place: impl Display) -> impl FnOnce(ParquetError) -> Self {
        move |error| {
            let cause = match error {
                ParquetError::External(cause) => match cause.downcast::<io::Error>() {
                    Ok(cause) => return Self::io(verb, place)(*cause),
                    Err(other) => other.to_string(),
                },
                other => other.to_string(),
            };
            Self::data(format!("cannot {verb} {place} as Parquet: {cause}"))
                .help("check that the file is whole, and is Parquet")
        }
    }

    pub fn at(self, place: RowLocation) -> Self {
        Self { place: Some(Box::new(place)), ..self }
    }

    /// Says what was being done, before the cause.
    pub fn context(self, context: impl Display) -> Self {
        Self { cause: format!("{context}: {}", self.cause), ..self }
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// For code that can return only an I/O error. [`Self::io`] gets the fields back.
    pub fn into_io(self) -> io::Error {
        io::Error::other(self)
    }

    pub fn is_data(&self) -> bool {
        matches!(self.kind, FailureKind::Data | FailureKind::BadRow)
    }

    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        match &self.kind {
            FailureKind::Storage { error, .. } => Some(error.kind()),
            _ => None,
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Error::from(self.clone()).fmt(f)
    }
}

impl std::error::Error for Failure {}
