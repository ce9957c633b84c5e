//! URIs as numbers, and sets of them.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};

use crate::common::failure::{Failure, Result};
use crate::common::uri_set::UriSet;

/// In the order of the bytes.
pub(crate) type Uri = u128;

pub(crate) type UriMap<T> = HashMap<Uri, T, BuildHasherDefault<AlreadyHashed>>;

#[derive(Default)]
pub(crate) struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = xxhash_rust::xxh3::xxh3_64(bytes);
    }

    fn write_u128(&mut self, uri: Uri) {
        self.0 = uri as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The values of a batch's column of URIs.
pub(crate) fn uris<'a>(
    batch: &'a RecordBatch,
    column: &str,
) -> Result<impl Iterator<Item = Uri> + use<'a>> {
    let values = batch.column_by_name(column).and_then(|values| values.as_fixed_size_binary_opt());
    let values = values.filter(|values| values.value_length() == 16).ok_or_else(|| {
        Failure::data(format!("the graph's `{column}` holds no URIs")).help("build the graph again")
    })?;
    Ok(values.value_data().as_chunks().0.iter().map(|bytes| Uri::from_be_bytes(*bytes)))
}

pub(crate) fn uri_hex(uri: Uri) -> String {
    format!("{uri:032x}")
}

/// The URIs that a look-up wants. Their order tells which pages to read, and their set which rows to keep.
pub(crate) struct SortedUris {
    sorted: Vec<Uri>,
    set: UriSet,
}

impl FromIterator<Uri> for SortedUris {
    fn from_iter<T: IntoIterator<Item = Uri>>(uris: T) -> Self {
        let mut sorted: Vec<Uri> = uris.into_iter().collect();
        sorted.sort_unstable();
        sorted.dedup();
        let mut set = UriSet::with_room(sorted.len());
        for some in sorted.chunks(4096) {
            set.add(&some.iter().map(|uri| uri.to_be_bytes()).collect::<Vec<_>>());
        }
        Self { sorted, set }
    }
}

impl SortedUris {
    pub fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }

    pub fn contains(&self, uri: Uri) -> bool {
        self.set.contains(uri)
    }

    pub fn sorted(&self) -> &[Uri] {
        &self.sorted
    }

    fn has_from_to(&self, least: Uri, greatest: Uri) -> bool {
        let next = self.sorted.partition_point(|&uri| uri < least);
        self.sorted.get(next).is_some_and(|&uri| uri <= greatest)
    }

    /// Whether a file with this first and last URI, if those are known, may hold one of the set.
    pub(super) fn may_lie_in(&self, range: Option<&[String; 2]>) -> bool {
        let bound = |end: usize| Uri::from_str_radix(&range?[end], 16).ok();
        self.has_from_to(bound(0).unwrap_or(0), bound(1).unwrap_or(Uri::MAX))
    }

    /// The same for each page.
    pub(super) fn lies_between(&self, least: &ArrayRef, greatest: &ArrayRef) -> BooleanArray {
        let bound = |bounds: &ArrayRef, page: usize| {
            let bounds =
                bounds.as_fixed_size_binary_opt().filter(|bounds| bounds.is_valid(page))?;
            Some(Uri::from_be_bytes(bounds.value(page).try_into().ok()?))
        };
        let test = |page| Some(self.has_from_to(bound(least, page)?, bound(greatest, page)?));
        (0..least.len()).map(test).collect()
    }
}
