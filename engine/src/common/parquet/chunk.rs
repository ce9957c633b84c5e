//! A column chunk as its pages and their headers, which go to the file without being joined first.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use bytes::{Buf, Bytes};
use datafusion::parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use datafusion::parquet::file::writer::{SerializedPageWriter, TrackedWrite};

/// A header with no statistics is much shorter.
const MAX_HEADER_BYTES: usize = 128;

#[derive(Default, Clone)]
pub(super) struct Chunk {
    /// None is empty.
    pieces: VecDeque<Bytes>,
    bytes: u64,
}

impl Chunk {
    pub fn add(&mut self, page: CompressedPage) -> Result<PageWriteSpec> {
        let body = page.compressed_page().buffer().clone();
        let mut start = TrackedWrite::new(Start(Vec::new()));
        let mut written = SerializedPageWriter::new(&mut start).write_page(page)?;
        let Start(mut header) = start.into_inner()?;
        header.truncate(written.bytes_written as usize - body.len());
        self.pieces.extend([header.into(), body].into_iter().filter(|piece| !piece.is_empty()));
        written.offset = self.bytes;
        self.bytes += written.bytes_written;
        Ok(written)
    }
}

/// Keeps only the start of what is written to it.
struct Start(Vec<u8>);

impl Write for Start {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend_from_slice(&bytes[..bytes.len().min(MAX_HEADER_BYTES - self.0.len())]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Chunk {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(piece) = self.pieces.front_mut() else { return Ok(0) };
        let count = piece.len().min(buffer.len());
        piece.copy_to_slice(&mut buffer[..count]);
        self.pieces.pop_front_if(|piece| piece.is_empty());
        Ok(count)
    }
}

impl Length for Chunk {
    fn len(&self) -> u64 {
        self.bytes
    }
}

impl ChunkReader for Chunk {
    type T = Self;

    fn get_read(&self, start: u64) -> Result<Self> {
        let mut rest = self.clone();
        io::copy(&mut (&mut rest).take(start), &mut io::sink())?;
        Ok(rest)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
