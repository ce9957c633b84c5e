//! A hash of any value, which is the same in every process of one release.

use std::hash::Hash;

use xxhash_rust::xxh3::Xxh3;

/// 32 hex digits.
pub(crate) fn fingerprint(value: impl Hash) -> String {
    let mut hasher = Xxh3::new();
    value.hash(&mut hasher);
    format!("{:032x}", hasher.digest128())
}
