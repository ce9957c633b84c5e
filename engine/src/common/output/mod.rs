//! Values and rows as text.

mod counts;
mod csv;
mod rows;
mod table;
mod values;

pub(crate) use counts::{counted, grouped};
pub(crate) use csv::{Field, Quoting, header, records};
pub use rows::RowFormat;
pub(crate) use rows::{RowWriter, printable};
pub(crate) use values::{ValueWriter, json_string, json_writer, text_writer, texts};
