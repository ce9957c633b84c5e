//! The stored graph: its manifest, atomic publishing, versions, comparison, SQL, index and look-ups.

pub(crate) mod compare;
mod describe;
pub(crate) mod history;
pub(crate) mod index;
pub(crate) mod lookup;
pub(crate) mod manifest;
pub(crate) mod publish;
pub(crate) mod sql;
pub(crate) mod stored;
