//! Builds a text column from its values alone. Null rows cost nothing until a value follows them,
//! and a column with no value at all is never built.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanBufferBuilder, StringArray};
use datafusion::arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};

const BLOCK_BYTES: usize = 32;

#[derive(Default)]
pub(crate) struct TextColumn {
    bytes: Vec<u8>,
    /// Where each row starts, up to the last row with a value.
    starts: Vec<i32>,
    /// The runs of null rows among those.
    gaps: Vec<Range<usize>>,
}

impl TextColumn {
    /// Sets the value of a row that comes after all those set so far.
    #[inline(always)]
    pub fn set_part(&mut self, row: usize, text: &str, part: Range<usize>) {
        let length = text[part.clone()].len();
        // SAFETY: those bytes are a string.
        unsafe { self.set_first(row, &text.as_bytes()[part.start..], length) }
    }

    /// The same for a value of its own.
    ///
    /// # Safety
    /// `value` must be UTF-8.
    #[inline(always)]
    pub unsafe fn set(&mut self, row: usize, value: &[u8]) {
        // SAFETY: the caller's promise.
        unsafe { self.set_first(row, value, value.len()) }
    }

    /// The same for the first `length` bytes. Copying a whole block and cutting it needs no call.
    ///
    /// # Safety
    /// Those bytes must be UTF-8.
    #[inline(always)]
    pub unsafe fn set_first(&mut self, row: usize, bytes: &[u8], length: usize) {
        let start = self.bytes.len();
        if self.starts.len() != row {
            self.skip_to(row);
        }
        self.starts.push(start as i32);
        match bytes.first_chunk::<BLOCK_BYTES>().filter(|_| length <= BLOCK_BYTES) {
            Some(block) => {
                self.bytes.extend_from_slice(block);
                self.bytes.truncate(start + length);
            }
            None => self.bytes.extend_from_slice(&bytes[..length]),
        }
    }

    /// Sets the values of consecutive rows, from `row` on, to parts of `bytes`. They take at most `room`.
    ///
    /// # Safety
    /// Each part must be UTF-8.
    #[inline(never)]
    pub unsafe fn set_many(
        &mut self,
        row: usize,
        bytes: &[u8],
        room: usize,
        parts: impl ExactSizeIterator<Item = Range<usize>>,
    ) {
        const SHORT_BYTES: usize = 16;
        if self.starts.len() != row {
            self.skip_to(row);
        }
        self.starts.resize(row + parts.len(), 0);
        self.bytes.reserve(room + SHORT_BYTES);
        let before = self.bytes.len();
        let spare = self.bytes.spare_capacity_mut();
        let mut filled = 0;
        for (start, part) in self.starts[row..].iter_mut().zip(parts) {
            let length = part.end - part.start;
            match bytes[part.start..].first_chunk::<SHORT_BYTES>().filter(|_| length <= SHORT_BYTES)
            {
                Some(block) => spare[filled..][..SHORT_BYTES].write_copy_of_slice(block),
                None => spare[filled..][..length].write_copy_of_slice(&bytes[part]),
            };
            *start = (before + filled) as i32;
            filled += length;
        }
        // SAFETY: all those bytes have been written.
        unsafe { self.bytes.set_len(before + filled) };
    }

    /// Makes the rows up to `row` null.
    #[inline]
    fn skip_to(&mut self, row: usize) {
        assert!(self.starts.len() < row, "rows are set in order");
        self.gaps.push(self.starts.len()..row);
        self.starts.resize(row, self.bytes.len() as i32);
    }

    /// The column of `rows` rows, or `None` if all are null. The builder is ready for the next.
    pub fn finish(&mut self, rows: usize) -> Option<ArrayRef> {
        if self.starts.is_empty() {
            return None;
        }
        assert!(self.bytes.len() <= i32::MAX as usize, "batches are cut long before 2 GiB");
        if self.starts.len() != rows {
            self.skip_to(rows);
        }
        let nulls = (!self.gaps.is_empty()).then(|| {
            let mut valid = BooleanBufferBuilder::new(rows);
            for gap in self.gaps.drain(..) {
                valid.append_n(gap.start - valid.len(), true);
                valid.append_n(gap.len(), false);
            }
            valid.append_n(rows - valid.len(), true);
            NullBuffer::new(valid.finish())
        });
        let room = self.bytes.len() + self.bytes.len() / 8 + BLOCK_BYTES;
        let bytes = std::mem::replace(&mut self.bytes, Vec::with_capacity(room));
        let mut starts =
            std::mem::replace(&mut self.starts, Vec::with_capacity(rows + rows / 8 + 1));
        starts.push(bytes.len() as i32);
        // SAFETY: each start is the length of `bytes` at some time, in order, and only UTF-8 is set.
        Some(Arc::new(unsafe {
            StringArray::new_unchecked(
                OffsetBuffer::new_unchecked(starts.into()),
                Buffer::from_vec(bytes),
                nulls,
            )
        }))
    }
}
