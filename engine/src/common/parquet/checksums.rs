//! Checksums that cover every byte of a Parquet file, and are checked only where it is read.
//!
//! After its row groups, where no Parquet reader looks, a file has the CRC-32 of each block before
//! that point. Its *tail* is that table and all that follows: the page indexes and the footer. The
//! tail's own checksum is kept outside the file, in a graph's manifest.

use std::io::{self, Write};
use std::ops::Range;

use bytes::{Buf, Bytes};
use crc32fast::Hasher;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use serde::{Deserialize, Serialize};

use crate::common::storage::Input;

/// A look-up reads whole blocks, so they are about as small as the pages of an index.
const BLOCK_BYTES: usize = 16 << 10;

/// Where a file's tail starts, and the tail's checksum.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Tail {
    pub start: u64,
    pub crc32: u32,
}

/// Sums what is written through it.
pub(super) struct Summing<W> {
    pub inner: W,
    written: u64,
    /// Of the block that is being written, or else of the tail.
    sum: Hasher,
    table: Vec<u8>,
    tail_start: Option<u64>,
}

impl<W> Summing<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, written: 0, sum: Hasher::new(), table: Vec::new(), tail_start: None }
    }

    fn end_block(&mut self) {
        self.table.extend(std::mem::take(&mut self.sum).finalize().to_le_bytes());
    }

    /// Ends the blocks. Returns their table, which must be written next.
    pub fn begin_tail(&mut self) -> Vec<u8> {
        if !self.written.is_multiple_of(BLOCK_BYTES as u64) {
            self.end_block();
        }
        self.tail_start = Some(self.written);
        std::mem::take(&mut self.table)
    }

    pub fn tail(&self) -> Option<Tail> {
        Some(Tail { start: self.tail_start?, crc32: self.sum.clone().finalize() })
    }
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        let mut rest = &bytes[..count];
        while self.tail_start.is_none() && !rest.is_empty() {
            let room = BLOCK_BYTES - (self.written % BLOCK_BYTES as u64) as usize;
            let part;
            (part, rest) = rest.split_at(room.min(rest.len()));
            self.sum.update(part);
            self.written += part.len() as u64;
            if part.len() == room {
                self.end_block();
            }
        }
        self.sum.update(rest);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// A file that gives only bytes whose checksums hold, if it has any.
#[derive(Clone)]
pub(crate) struct CheckedInput {
    pub input: Input,
    /// The tail's start, and its bytes.
    tail: Option<(u64, Bytes)>,
}

impl CheckedInput {
    pub fn new(input: Input, tail: Option<Tail>) -> ParquetResult<Self> {
        let Some(Tail { start, crc32 }) = tail else { return Ok(Self { input, tail: None }) };
        let bytes = input.get_bytes(start, input.len().saturating_sub(start) as usize)?;
        let table_bytes = start.div_ceil(BLOCK_BYTES as u64) * 4;
        if crc32fast::hash(&bytes) != crc32 || table_bytes > bytes.len() as u64 {
            return Err(damaged(start..input.len()));
        }
        Ok(Self { input, tail: Some((start, bytes)) })
    }

    /// The same file, opened again, whose tail need not be read again.
    pub fn reopened(checked_tail: &CheckedTail, input: Input) -> Self {
        Self { input, tail: checked_tail.0.clone() }
    }

    pub fn checked_tail(&self) -> CheckedTail {
        CheckedTail(self.tail.clone())
    }

    /// Reads the whole file.
    pub(super) fn check_all(&self) -> ParquetResult<()> {
        const STEP_BYTES: usize = 256 * BLOCK_BYTES;
        for start in (0..self.len()).step_by(STEP_BYTES) {
            self.get_bytes(start, STEP_BYTES.min((self.len() - start) as usize))?;
        }
        Ok(())
    }

    /// A range of the bytes before the tail, which starts at `end`.
    fn blocks(&self, range: Range<u64>, end: u64, table: &[u8]) -> ParquetResult<Bytes> {
        let first = range.start / BLOCK_BYTES as u64;
        let whole =
            first * BLOCK_BYTES as u64..end.min(range.end.next_multiple_of(BLOCK_BYTES as u64));
        let bytes = self.input.get_bytes(whole.start, (whole.end - whole.start) as usize)?;
        let sums = table.as_chunks::<4>().0.iter().skip(first as usize);
        for ((block, sum), number) in bytes.chunks(BLOCK_BYTES).zip(sums).zip(first..) {
            if crc32fast::hash(block) != u32::from_le_bytes(*sum) {
                let start = number * BLOCK_BYTES as u64;
                return Err(damaged(start..start + block.len() as u64));
            }
        }
        Ok(bytes.slice((range.start - whole.start) as usize..(range.end - whole.start) as usize))
    }
}

/// The tail of a file that has been opened before.
pub(crate) struct CheckedTail(Option<(u64, Bytes)>);

/// Some bytes of a file that are not as they were written.
#[derive(Debug, thiserror::Error)]
#[error("the checksum of bytes {} to {} is wrong", .0.start, .0.end)]
pub(super) struct Damage(Range<u64>);

fn damaged(range: Range<u64>) -> ParquetError {
    ParquetError::External(Box::new(Damage(range)))
}

impl Length for CheckedInput {
    fn len(&self) -> u64 {
        self.input.len()
    }
}

impl ChunkReader for CheckedInput {
    type T = CheckedReader;

    fn get_read(&self, start: u64) -> ParquetResult<CheckedReader> {
        Ok(CheckedReader { file: self.clone(), next: start, ready: Bytes::new() })
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        let end = start.saturating_add(length as u64);
        // The file itself refuses a range beyond its end.
        let Some((tail_start, tail)) = self.tail.as_ref().filter(|_| end <= self.len()) else {
            return self.input.get_bytes(start, length);
        };
        let in_tail = |offset: u64| offset.saturating_sub(*tail_start) as usize;
        let after = tail.slice(in_tail(start)..in_tail(end));
        if start >= *tail_start {
            return Ok(after);
        }
        let before = self.blocks(start..end.min(*tail_start), *tail_start, tail)?;
        Ok(if after.is_empty() { before } else { [before, after].concat().into() })
    }
}

/// Reads on from some offset, a block at a time.
pub(crate) struct CheckedReader {
    file: CheckedInput,
    next: u64,
    ready: Bytes,
}

impl io::Read for CheckedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.is_empty() && self.next < self.file.len() {
            let end = self.file.len().min((self.next + 1).next_multiple_of(BLOCK_BYTES as u64));
            self.ready = self.file.get_bytes(self.next, (end - self.next) as usize)?;
            self.next = end;
        }
        let count = buffer.len().min(self.ready.len());
        self.ready.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
