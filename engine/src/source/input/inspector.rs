//! What every format is given while it finds a file's columns.

use std::path::Path;

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::{DeclaredColumn, Diagnostic, Mentions, Source};
use table2graph_planner::names;

use super::charset::{self, Charset};
use super::guess::{Guesses, QuoteCheck};
use super::stream::ListedFile;
use crate::common::failure::Failure;
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;

/// A file's own column names and types, and what its format needs to know to read it.
pub(crate) type Inspected<Layout> = (Vec<(String, DataType)>, Layout);

/// Why a source cannot be read.
#[derive(Clone)]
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
    pub quote_check: QuoteCheck,
    /// Where the source's other paths start.
    pub mapping_folder: &'a Path,
    /// Where downloads go, if not in the system's temporary folder.
    pub spill_folder: Option<&'a Path>,
    /// Whether a mapping is being drafted, which can state what a build would not assume.
    pub is_drafting: bool,
    pub warnings: Vec<String>,
}

impl<'a> Inspector<'a> {
    pub fn new(source: &'a Source, mentions: Mentions, reporter: &'a ProgressReporter) -> Self {
        Self {
            source,
            mentions,
            reporter,
            out: None,
            guesses: None,
            quote_check: QuoteCheck::default(),
            mapping_folder: Path::new(""),
            spill_folder: None,
            is_drafting: false,
            warnings: Vec::new(),
        }
    }

    /// A file's encoding: the source's, or the one that the file `declares`, or else one that is found.
    pub fn charset(
        &mut self,
        file: &ListedFile,
        declared: Option<&str>,
    ) -> Result<Charset, Failure> {
        let charset = Charset::of(file, self.source.text.encoding.as_deref().or(declared))?;
        if let Charset::Guessed(name) = &charset {
            self.note(charset::guess_note(file, name));
        }
        Ok(charset)
    }

    /// For each of some columns, the `Column` that declares it.
    pub fn declarations(&self, columns: &[String]) -> Vec<Option<&'a DeclaredColumn>> {
        let mut all = vec![None; columns.len()];
        for column in &self.source.columns {
            if let Ok(at) = names::find(columns.iter().map(String::as_str), &column.name) {
                all[at] = Some(column);
            }
        }
        all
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
