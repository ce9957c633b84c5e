//! The mapping language: XML text in, a [`MappingSpec`] and its [`Diagnostic`]s out.
//!
//! This crate knows the shape of a mapping and nothing of the tables it names. SQL stays text
//! here, with enough positions for the planner to point into it.

mod cardinality;
mod diagnostic;
pub mod document;
pub mod draft;
pub mod edit;
mod expand;
mod format;
pub mod integrate;
mod limits;
mod link;
mod mentions;
mod model;
mod read;
mod same_as;
mod secrets;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod unique_names;
mod words;
mod writer;
mod xml;

pub use cardinality::Cardinality;
pub use diagnostic::{Diagnostic, MappingFiles, Span, did_you_mean, listing, without_passwords};
pub use format::{Format, LineKind, Patterns, Setting, TextOptions};
pub use limits::{MAX_FILE_BYTES, MAX_MAPPINGS};
pub use link::{Link, LinkSide};
pub use mentions::Mentions;
pub use model::{Dangling, End, Mapping, MappingKind, MappingSpec, Merge, Rule};
pub use read::read;
pub use same_as::{Records, SameAs};
pub use secrets::{password_start, without_password};
pub use source::{ColumnType, DatabaseRows, DeclaredColumn, Origin, Source};
pub use text::Text;
pub use unique_names::UniqueNames;
pub use words::{singular, split_words, words};
pub use xml::declared_encoding;
