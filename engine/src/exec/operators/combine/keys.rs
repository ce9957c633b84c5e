//! Gives each distinct value of a key column a number, and keeps the values.
//!
//! A value is known by a fingerprint of 128 bits. A short one is its own fingerprint. A longer one has
//! its hash, whose collisions are as unlikely as those of URIs.

use std::collections::VecDeque;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, StringArray, UInt32Array, new_null_array,
};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::{ArrowNativeType, Int32Type};
use datafusion::common::Result;
use table2graph_udfs::key_text;
use xxhash_rust::xxh3::xxh3_128;

use crate::exec::operators::numbering::{Key, Numbering, mix};

/// The last byte of a text's fingerprint is its length, unless its top bit is set.
const LONG: u128 = 1 << 127;
/// No short text has this length, and no number of 38 digits is this large.
const NULL: u128 = 0x7f << 120;
/// Several columns may name the nodes of one label, each with a dictionary of its own.
const KEPT_DICTIONARIES: usize = 8;

impl Key for u128 {
    #[inline(always)]
    fn hash(self) -> u64 {
        mix(self as u64, (self >> 64) as u64)
    }
}

#[derive(Default)]
pub(super) struct KeyValues {
    numbering: Numbering<u128>,
    /// In the order of their numbers.
    values: Vec<ArrayRef>,
    value_bytes: usize,
    /// The latest dictionaries, with the number of each entry.
    dictionaries: VecDeque<(ArrayData, Vec<u32>)>,
}

impl KeyValues {
    /// Each row's number. A dictionary's entries are looked up once, however many batches share it.
    pub fn number(&mut self, column: &ArrayRef) -> Result<Vec<u32>> {
        let Some(encoded) = column.as_dictionary_opt::<Int32Type>() else {
            return self.number_plain(column);
        };
        let entries = encoded.values().to_data();
        let known = self.dictionaries.iter().position(|known| known.0.ptr_eq(&entries));
        if known.is_none() {
            let numbers = self.number_plain(encoded.values())?;
            self.dictionaries.truncate(KEPT_DICTIONARIES - 1);
            self.dictionaries.push_front((entries, numbers));
        }
        let null = match encoded.null_count() {
            0 => None,
            _ => self.number_plain(&new_null_array(&encoded.value_type(), 1))?.pop(),
        };
        let numbers = &self.dictionaries[known.unwrap_or(0)].1;
        Ok(match null {
            None => encoded.keys().values().iter().map(|&entry| numbers[entry as usize]).collect(),
            Some(null) => {
                let number = |entry: Option<i32>| entry.map_or(null, |at| numbers[at as usize]);
                encoded.keys().iter().map(number).collect()
            }
        })
    }

    fn number_plain(&mut self, column: &ArrayRef) -> Result<Vec<u32>> {
        let mut first_rows = Vec::new();
        let numbers = self.numbering.number_prefetching(&fingerprints(column)?, &mut first_rows);
        if !first_rows.is_empty() {
            let new = take(column, &UInt32Array::from(first_rows), None)?;
            self.value_bytes += new.get_array_memory_size();
            self.values.push(new);
        }
        Ok(numbers)
    }

    /// The values that have some numbers.
    pub fn values(&mut self, numbers: Vec<u32>) -> Result<ArrayRef> {
        if self.values.len() != 1 {
            self.values = vec![concat(&self.values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?];
        }
        Ok(take(&self.values[0], &UInt32Array::from(numbers), None)?)
    }

    pub fn len(&self) -> usize {
        self.numbering.len()
    }

    pub fn bytes(&self) -> usize {
        self.numbering.bytes() + self.value_bytes
    }
}

fn fingerprints(column: &ArrayRef) -> Result<Vec<u128>> {
    fn bits<N: ArrowNativeType + Into<i128>>(column: &ArrayRef) -> Vec<u128> {
        let data = column.to_data();
        let numbers = ScalarBuffer::<N>::new(data.buffers()[0].clone(), data.offset(), data.len());
        numbers.iter().map(|&number| number.into() as u128).collect()
    }
    let data_type = column.data_type();
    let (mut all, nulls) = match data_type.primitive_width() {
        Some(4) => (bits::<i32>(column), column.logical_nulls()),
        Some(8) => (bits::<i64>(column), column.logical_nulls()),
        Some(16) if data_type.is_decimal() => (bits::<i128>(column), column.logical_nulls()),
        _ => {
            let text = key_text(column)?;
            (of_text(&text), text.logical_nulls())
        }
    };
    if let Some(nulls) = nulls.filter(|nulls| nulls.null_count() > 0) {
        (!nulls.inner()).set_indices().for_each(|row| all[row] = NULL);
    }
    Ok(all)
}

fn of_text(text: &StringArray) -> Vec<u128> {
    const MASKS: [u128; 16] = {
        let mut masks = [0; 16];
        let mut length = 1;
        while length < 16 {
            masks[length] = (1 << (8 * length)) - 1;
            length += 1;
        }
        masks
    };
    #[cold]
    fn padded(last: &[u8]) -> [u8; 16] {
        std::array::from_fn(|at| *last.get(at).unwrap_or(&0))
    }
    let bytes = text.value_data();
    let fingerprint = |ends: &[i32]| {
        let (rest, length) = (&bytes[ends[0] as usize..], (ends[1] - ends[0]) as usize);
        if length >= 16 {
            return xxh3_128(&rest[..length]) | LONG;
        }
        let block = rest.first_chunk().copied().unwrap_or_else(|| padded(rest));
        u128::from_le_bytes(block) & MASKS[length] | (length as u128) << 120
    };
    text.value_offsets().windows(2).map(fingerprint).collect()
}
