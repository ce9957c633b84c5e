//! The URI function: the big-endian XXH3-128 of length-prefixed parts.
//!
//! Length prefixes keep the keys ("ab", "c") and ("a", "bc") distinct.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, FixedSizeBinaryArray, StringArray};
use datafusion::arrow::buffer::{Buffer, NullBuffer};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use xxhash_rust::xxh3::xxh3_128;

use super::function::{Arguments, Function};
use super::key::{has_key, key_text};
use super::text::has_canonical_text;

/// The type of every URI column.
pub const URI_TYPE: DataType = DataType::FixedSizeBinary(16);

const NULL_PART: [u8; 4] = [0xff; 4];
/// No UTF-8 text is this byte, so a keyless node never equals a keyed one.
const KEYLESS_PART: [u8; 1] = [0xff];
/// Rows are laid out this many at a time and then hashed. Hashing a row right after writing it
/// would wait on wide loads that span several narrow stores.
const ROWS_AT_ONCE: usize = 64;
const BLOCK_BYTES: usize = 32;

/// `uri(label, key, …)`: a node's URI, or null if every key value is null.
pub const URI: Function = Function {
    name: "uri",
    arguments: 2,
    returns: |types| keys(types),
    kernel: |arguments| {
        let key = arguments.arrays_from(1)?;
        hash(arguments, &[], &[], &key, has_key(&key)?)
    },
};

/// `edge_uri(label, from, to, key, …)`: an edge's URI, or null if an end is null.
pub const EDGE_URI: Function = Function {
    name: "edge_uri",
    arguments: 3,
    returns: |types| match types[1..3] {
        [URI_TYPE, URI_TYPE] => keys(&types[3..]),
        _ => plan_err!("the ends of an edge must be URIs"),
    },
    kernel: |arguments| {
        let (from, to) = (arguments.array(1)?, arguments.array(2)?);
        let ends = [from.as_fixed_size_binary(), to.as_fixed_size_binary()];
        hash(
            arguments,
            &[],
            &ends,
            &arguments.arrays_from(3)?,
            NullBuffer::union(from.nulls(), to.nulls()),
        )
    },
};

/// `row_uri(label, source, position, row_id)`: the URI of a node that has no key.
pub const ROW_URI: Function = Function {
    name: "row_uri",
    arguments: 4,
    returns: |types| keys(types),
    kernel: |arguments| hash(arguments, &[&KEYLESS_PART], &[], &arguments.arrays_from(1)?, None),
};

/// The URI of one node, from the text of its key.
pub fn uri_of(label: &str, key: &[Option<&str>]) -> [u8; 16] {
    let mut bytes = Vec::new();
    for part in [Some(label)].iter().chain(key) {
        push_part(&mut bytes, part.map(str::as_bytes));
    }
    xxh3_128(&bytes).to_be_bytes()
}

fn keys(types: &[DataType]) -> Result<DataType> {
    match types.iter().find(|data_type| !has_canonical_text(data_type)) {
        Some(other) => plan_err!("a value of type {other} cannot be a key"),
        None => Ok(URI_TYPE),
    }
}

#[inline]
fn push_part(out: &mut Vec<u8>, part: Option<&[u8]>) {
    match part {
        Some(bytes) => {
            out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
            out.extend_from_slice(bytes);
        }
        None => out.extend_from_slice(&NULL_PART),
    }
}

/// Appends the first `length` bytes. Copying a whole block and cutting it needs no call.
#[inline(always)]
fn push_first(out: &mut Vec<u8>, bytes: &[u8], length: usize) {
    match bytes.first_chunk::<BLOCK_BYTES>().filter(|_| length <= BLOCK_BYTES) {
        Some(block) => {
            let end = out.len() + length;
            out.extend_from_slice(block);
            out.truncate(end);
        }
        None => out.extend_from_slice(&bytes[..length]),
    }
}

/// Hashes each row's label, constant parts, ends and key, in that order.
fn hash(
    arguments: &Arguments,
    constants: &[&[u8]],
    ends: &[&FixedSizeBinaryArray],
    key: &[ArrayRef],
    present: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let mut prefix = Vec::new();
    push_part(&mut prefix, arguments.setting(0)?.map(str::as_bytes));
    constants.iter().for_each(|part| push_part(&mut prefix, Some(part)));
    let key = key.iter().map(key_text).collect::<Result<Vec<StringArray>>>()?;
    let key: Vec<_> =
        key.iter().map(|text| (text.nulls(), text.value_offsets(), text.value_data())).collect();
    let prefix_bytes = prefix.len();
    prefix.extend([0; BLOCK_BYTES]);
    let ends: Vec<&[[u8; 16]]> = ends.iter().map(|end| end.value_data().as_chunks().0).collect();

    let mut uris = Vec::with_capacity(arguments.rows());
    let mut bytes = Vec::new();
    let mut limits = [0; ROWS_AT_ONCE + 1];
    for start in (0..arguments.rows()).step_by(ROWS_AT_ONCE) {
        let rows = ROWS_AT_ONCE.min(arguments.rows() - start);
        bytes.clear();
        for (index, row) in (start..start + rows).enumerate() {
            push_first(&mut bytes, &prefix, prefix_bytes);
            for end in &ends {
                bytes.extend_from_slice(&16u32.to_le_bytes());
                bytes.extend_from_slice(&end[row]);
            }
            for &(nulls, offsets, text) in &key {
                if nulls.is_some_and(|nulls| nulls.is_null(row)) {
                    push_part(&mut bytes, None);
                } else {
                    let length = (offsets[row + 1] - offsets[row]) as u32;
                    bytes.extend_from_slice(&length.to_le_bytes());
                    push_first(&mut bytes, &text[offsets[row] as usize..], length as usize);
                }
            }
            limits[index + 1] = bytes.len();
        }
        uris.extend(
            limits[..=rows].windows(2).map(|ends| xxh3_128(&bytes[ends[0]..ends[1]]).to_be()),
        );
    }
    Ok(Arc::new(FixedSizeBinaryArray::try_new(16, Buffer::from_vec(uris), present)?))
}
