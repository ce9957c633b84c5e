//! An error in users' SQL, as fields.

use std::fmt;
use std::ops::Range;

use datafusion::common::DataFusionError;
use table2graph_mappings::{Diagnostic, Text};

/// Something wrong in a piece of SQL.
#[derive(Debug, Clone)]
pub struct SqlError {
    /// The bytes of the SQL to blame, if not all.
    pub place: Option<Range<usize>>,
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: String,
}

impl SqlError {
    pub(super) fn new(
        place: Option<Range<usize>>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self { place, message: message.into(), help: help.into() }
    }

    /// An error for code that DataFusion calls. [`Self::behind`] gets the fields back.
    pub fn refusal(message: impl Into<String>, help: impl Into<String>) -> DataFusionError {
        DataFusionError::External(Box::new(Self::new(None, message, help)))
    }

    /// The refusal behind an error, if that is its cause.
    pub fn behind(error: &DataFusionError) -> Option<&Self> {
        match error.find_root() {
            DataFusionError::External(cause) => cause.downcast_ref(),
            _ => None,
        }
    }

    /// Rewords one of DataFusion's planning errors, whose remedy is often in its later lines.
    pub(crate) fn from_engine(place: Option<Range<usize>>, error: &DataFusionError) -> Self {
        if let Some(refusal) = Self::behind(error) {
            return Self { place, ..refusal.clone() };
        }
        let root = error.find_root();
        let text = match root {
            DataFusionError::Plan(text)
            | DataFusionError::NotImplemented(text)
            | DataFusionError::Execution(text) => text.clone(),
            other => other.strip_backtrace(),
        };
        if let Some((function, wanted, given)) = wrong_argument(&text) {
            let message =
                format!("the function `{function}` takes {wanted}, and was given {given}");
            let help = match wanted {
                "String" => "write CAST(… AS text), or leave the column's type undeclared",
                _ => "give the column its type with a <Column>, or use CAST",
            };
            return Self::new(place, message, help);
        }
        let mut lines = text.lines().map(str::trim);
        let message = lines.next().unwrap_or("").trim_end_matches('.');
        let help = match lines.find_map(|line| line.strip_prefix("Did you mean '")) {
            Some(name) => format!("did you mean `{}`?", name.trim_end_matches(['\'', '?'])),
            None if text.contains("Utf8") || text.contains("String") => {
                "a column of a text file is text until a <Column> gives its type; declare it, or use CAST".into()
            }
            None => "check the arguments and their types against DataFusion's SQL reference".into(),
        };
        Self::new(place, message, help)
    }

    pub(crate) fn in_mapping(self, text: &Text) -> Diagnostic {
        self.place
            .map_or(text.span(), |place| text.span_of(place))
            .diagnostic(self.message, self.help)
    }
}

/// The function, and the types that it wants and got. DataFusion says this amid its attempts at other signatures,
/// and may call it an internal error.
fn wrong_argument(text: &str) -> Option<(&str, &str, &str)> {
    let (before, after) = text.split_once("' requires ")?;
    let (wanted, after) = after.split_once(", but received ")?;
    Some((before.rsplit_once("Function '")?.1, wanted, after.split_once(" (DataType")?.0))
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.message, self.help)
    }
}

impl std::error::Error for SqlError {}
