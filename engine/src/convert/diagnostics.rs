//! What is wrong with a mapping, as data for editors and scripts.

use serde::Serialize;
use table2graph_mappings as mappings;

use super::builder::Build;
use crate::common::error::Error;
use crate::common::failure::{Failure, FailureKind, MappingDiagnostics};

/// One error or warning of a mapping. This is the JSON of an item of `validate --json`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// `error` or `warning`.
    pub severity: &'static str,
    /// What is at fault: the `mapping`, the call (`usage`), a source's `data`, or `storage`.
    pub kind: &'static str,
    /// The cause.
    pub message: String,
    /// The remedy, unless the message holds it.
    pub help: Option<String>,
    /// The text to blame, if the fault lies at one place in a mapping file.
    pub span: Option<Span>,
}

/// Some text in a mapping file. Lines and columns count from 1, and columns count characters.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Span {
    /// The file's path, as it was given.
    pub file: String,
    /// The line on which the text starts.
    pub line: usize,
    /// The column of its first character.
    pub column: usize,
    /// The line on which it ends.
    pub end_line: usize,
    /// The column after its last character.
    pub end_column: usize,
}

impl Build<'_> {
    /// The same check as [`validate`](Self::validate), with its errors or else its warnings as data.
    /// The mapping is valid if none is an `error`.
    ///
    /// ```
    /// use table2graph_engine::{Build, Mapping};
    ///
    /// let xml = r#"<Mappings version="1"><Sauce/></Mappings>"#;
    /// let found = Build::of([Mapping::new("shop.xml", xml)]).diagnose()?;
    /// let span = found[0].span.as_ref().unwrap();
    /// assert_eq!((found[0].severity, span.line), ("error", 1));
    /// # Ok::<(), table2graph_engine::Error>(())
    /// ```
    pub fn diagnose(&self) -> Result<Vec<Diagnostic>, Error> {
        let failure = match self.with_plan(async |prepared, _| Ok(prepared.warnings)) {
            Ok(warnings) => return Ok(warnings.into_iter().map(warning).collect()),
            Err(failure) => failure,
        };
        let Failure { kind, place, cause, help, .. } = failure.clone();
        let (kind, place) = match kind {
            FailureKind::Mapping(Some(all)) => return Ok(with_spans(&all)),
            FailureKind::Usage => ("usage", None),
            FailureKind::Data => ("data", place.map(|place| place.to_string())),
            FailureKind::Storage { action, .. } => ("storage", Some(format!("cannot {action}"))),
            _ => return Err(failure.into()),
        };
        let message = place.map_or(cause.clone(), |place| format!("{place}: {cause}"));
        Ok(vec![Diagnostic { severity: "error", kind, message, help, span: None }])
    }
}

fn warning(message: String) -> Diagnostic {
    Diagnostic { severity: "warning", kind: "mapping", message, help: None, span: None }
}

fn with_spans(MappingDiagnostics { files, diagnostics }: &MappingDiagnostics) -> Vec<Diagnostic> {
    let located = |found: &mappings::Diagnostic| {
        let [(line, column), (end_line, end_column)] = files.positions(found.span);
        let file = files.path(found.span).display().to_string();
        Diagnostic {
            severity: "error",
            kind: "mapping",
            message: found.message.clone(),
            help: Some(found.help.clone()),
            span: Some(Span { file, line, column, end_line, end_column }),
        }
    };
    mappings::Diagnostic::distinct(diagnostics).into_iter().map(located).collect()
}
