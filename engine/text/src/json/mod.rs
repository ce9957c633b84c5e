//! JSON: [`JsonItems`] finds where records end, and [`JsonParser`] finds the values in one.

mod document;
mod items;
mod parser;
mod paths;
mod scalars;
#[cfg(test)]
mod tests;

pub use document::JsonDocument;
pub use items::{JsonError, JsonItems};
pub use parser::{JsonParser, Kind, MAX_JSON_DEPTH, Token};
pub use paths::{Interest, JsonPaths, PathId};
