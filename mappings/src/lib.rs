//! The mapping language: XML text in, a [`MappingSpec`] and its [`Mistake`]s out.
//!
//! This crate knows the shape of a mapping and nothing of the tables it names. SQL stays text
//! here, with enough positions for the planner to point into it.

mod diagnostic;
mod expand;
mod limits;
mod model;
mod read;
mod source;
mod text;
mod xml;

pub use diagnostic::{MappingFiles, Mistake, Span, did_you_mean, listing};
pub use limits::MAX_FILE_BYTES;
pub use model::{Dangling, End, Mapping, MappingKind, MappingSpec, Merge, Rule};
pub use read::read;
pub use source::{Column, ColumnType, Format, Origin, Source, TextOptions};
pub use text::Text;
