//! Values and rows as text.

mod rows;
mod values;

pub use rows::RowFormat;
pub(crate) use rows::{RowWriter, printable};
pub(crate) use values::{ValueWriter, json_string, json_writer, text_writer, texts};
