//! What every other group needs: errors, threads, storage, Parquet files and values as text.

pub(crate) mod certificates;
pub(crate) mod environment;
pub(crate) mod error;
pub(crate) mod failure;
pub(crate) mod fingerprint;
pub(crate) mod graph_folder;
pub(crate) mod output;
pub(crate) mod parquet;
pub(crate) mod runtime;
pub(crate) mod secrets;
pub(crate) mod settings;
pub(crate) mod storage;
pub(crate) mod uri_set;
pub(crate) mod wire;
