//! Entity resolution with no labels: the kernels that its plans call, and the steps between those plans.
//! It does no I/O, and does not use DataFusion.
//!
//! | Step | Made of |
//! |---|---|
//! | Normalize each record | [`RecordWriter`] |
//! | Learn how common each value is | [`Sampler`], [`Profile`] |
//! | Find each record's neighbours | [`Keys`], [`Members`], [`BlockSearch`], [`Neighbours`] |
//! | Compare pairs | [`Comparer`] |
//! | Learn a model, score and cluster | [`Resolver`] |
//!
//! No result depends on the order in which records, blocks or evidence arrive.

mod blocking;
mod candidates;
mod compare;
mod competition;
mod counts;
mod effort;
mod evidence;
mod forest;
mod hashing;
mod keys;
mod known;
mod linkage;
mod model;
mod profile;
mod record;
mod resolver;
mod results;
mod sample;
mod scores;
mod terms;
mod text;
mod text_levels;

pub use blocking::{BlockSearch, MEMBER_BYTES, Members, NEIGHBOURS_BYTES};
pub use candidates::{Neighbours, Pair};
pub use compare::Comparer;
pub use effort::resolver_bytes;
pub use keys::Keys;
pub use known::{Conflict, Known};
pub use model::{ColumnWeights, LevelWeight, ModelReport};
pub use profile::Profile;
pub use record::{Layout, MAX_COLUMNS, MAX_SIDES, RecordWriter, Side};
pub use resolver::Resolver;
pub use results::{EntityReport, RankedPair};
pub use sample::{Sample, Sampler};
pub use text::best_value;
