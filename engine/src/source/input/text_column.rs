//! Builds a text column from its values alone. Null rows cost nothing until a value follows them,
//! and a column with no value at all is never built.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};

#[derive(Default)]
pub(crate) struct TextColumn {
    bytes: Vec<u8>,
    /// Where each row starts, up to the last row with a value.
    starts: Vec<i32>,
    valid: Vec<u64>,
    values: usize,
}

impl TextColumn {
    /// Sets the value of a row that comes after all those set so far.
    ///
    /// # Safety
    /// `value` must be UTF-8.
    #[inline(always)]
    pub unsafe fn set(&mut self, row: usize, value: &[u8]) {
        let start = self.bytes.len() as i32;
        if self.starts.len() == row {
            self.starts.push(start);
        } else {
            self.starts.resize(row + 1, start);
        }
        if self.valid.len() <= row / 64 {
            self.valid.resize(row / 64 + 16, 0);
        }
        self.valid[row / 64] |= 1 << (row % 64);
        self.values += 1;
        self.bytes.extend_from_slice(value);
    }

    /// The column of `rows` rows, or `None` if all are null. The builder is ready for the next.
    pub fn finish(&mut self, rows: usize) -> Option<ArrayRef> {
        if self.values == 0 {
            return None;
        }
        assert!(self.bytes.len() <= i32::MAX as usize, "batches are cut long before 2 GiB");
        let next = Self {
            bytes: Vec::with_capacity(self.bytes.len() + self.bytes.len() / 8),
            starts: Vec::with_capacity(rows + rows / 8 + 1),
            ..Self::default()
        };
        let Self { bytes, mut starts, mut valid, values } = std::mem::replace(self, next);
        starts.resize(rows + 1, bytes.len() as i32);
        valid.resize(rows.div_ceil(64), 0);
        valid.iter_mut().for_each(|word| *word = word.to_le());
        let nulls = (values < rows)
            .then(|| NullBuffer::new(BooleanBuffer::new(Buffer::from_vec(valid), 0, rows)));
        // SAFETY: each start is the length of `bytes` at some time, in order, and `set` is given only UTF-8.
        Some(Arc::new(unsafe {
            StringArray::new_unchecked(
                OffsetBuffer::new_unchecked(starts.into()),
                Buffer::from_vec(bytes),
                nulls,
            )
        }))
    }
}
