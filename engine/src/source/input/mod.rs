//! What the readers of all formats share: byte streams, encodings, splits and bad rows.

pub(crate) mod blocks;
pub(crate) mod charset;
mod decode;
pub(crate) mod feed;
pub(crate) mod frame;
pub(crate) mod guess;
pub(crate) mod inspector;
pub(crate) mod lines;
pub(crate) mod nested;
pub(crate) mod records;
pub(crate) mod split;
pub(crate) mod stream;
pub(crate) mod text_column;
pub(crate) mod typed;
