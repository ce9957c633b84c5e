//! What every format is given while it finds a file's columns.

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::{Diagnostic, Mentions, Source};

use super::guess::Guesses;
use super::stream::ListedFile;
use crate::common::failure::Failure;
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;

/// A file's own column names and types, and what its format needs to know to read it.
pub(crate) type Inspected<Layout> = (Vec<(String, DataType)>, Layout);

/// Why a source cannot be read.
pub(crate) enum InspectError {
    Mapping(Diagnostic),
    Other(Failure),
}

impl From<Failure> for InspectError {
    fn from(error: Failure) -> Self {
        InspectError::Other(error)
    }
}

/// Where there is no mapping, a mistake is one in the call.
impl From<InspectError> for Failure {
    fn from(fault: InspectError) -> Self {
        match fault {
            InspectError::Mapping(Diagnostic { message, help, .. }) => {
                Failure::usage(message).help(help)
            }
            InspectError::Other(error) => error,
        }
    }
}

/// A source whose files are being looked at.
pub(crate) struct Inspector<'a> {
    pub source: &'a Source,
    pub mentions: Mentions,
    pub reporter: &'a ProgressReporter,
    /// Where the graph that is made of it goes.
    pub out: Option<&'a Location>,
    /// `None` unless types may be guessed.
    pub guesses: Option<&'a Guesses>,
    pub warnings: Vec<String>,
}

impl<'a> Inspector<'a> {
    pub fn new(source: &'a Source, mentions: Mentions, reporter: &'a ProgressReporter) -> Self {
        Self { source, mentions, reporter, out: None, guesses: None, warnings: Vec::new() }
    }

    pub fn diagnostic(&self, message: String, help: impl Into<String>) -> InspectError {
        InspectError::Mapping(self.source.span().diagnostic(message, help))
    }

    pub fn note(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn note_titles(&mut self, file: &ListedFile, lines: u64) {
        let remedy =
            format!("give the source skip_rows=\"{lines}\" to confirm that, or another number");
        self.note(format!(
            "the header of {} is taken from line {}, and what is above it for a title; {remedy}",
            file.name,
            lines + 1
        ));
    }
}

/// A header's names without the spaces around them, unless that makes two the same.
pub(crate) fn header_names(names: Vec<String>) -> Vec<String> {
    let is_needed =
        |name: &String| names.iter().any(|other| other != name && other.trim() == name.trim());
    names
        .iter()
        .map(|name| {
            if name.trim() != name && !is_needed(name) { name.trim() } else { name }.to_owned()
        })
        .collect()
}
