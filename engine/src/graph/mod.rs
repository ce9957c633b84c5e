//! The stored graph: its manifest, atomic publishing, SQL over it, its index and look-ups.

pub(crate) mod index;
pub(crate) mod lookup;
pub(crate) mod manifest;
pub(crate) mod publish;
pub(crate) mod sql;
pub(crate) mod stored;
