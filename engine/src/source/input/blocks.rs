//! Blocks: stretches of a file that hold whole records, and so can be parsed on any thread.

use std::io::{self, Read};
use std::ops::Range;

use super::frame::{End, MAX_RECORD_BYTES};
use super::stream::ListedFile;
use crate::common::failure::Result;

/// Small enough to stay in the processor's cache between being cut and being parsed.
pub(crate) const BLOCK_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(crate) struct Block {
    pub bytes: Vec<u8>,
    /// How many line breaks come before it.
    pub line: u64,
    /// Each record's position and bytes, in a format whose records only the cutter can find.
    pub records: Vec<(u64, Range<usize>)>,
    /// How the split ends, if this is its last block.
    pub end: Option<End>,
}

/// Gives the next block. It is not called after the last.
pub(crate) type Cutter = Box<dyn FnMut() -> Result<Block> + Send>;

/// Cuts text at the offset that `boundary` finds near the end of some bytes, which start with a record.
pub(crate) fn cut_text(
    mut text: impl Read + Send + 'static,
    file: &ListedFile,
    boundary: impl Fn(&[u8]) -> Option<usize> + Send + 'static,
) -> Cutter {
    let file = file.clone();
    let mut rest = Vec::new();
    let mut next_line = 0;
    // Most small files need much less than a block.
    let mut wanted = BLOCK_BYTES.min(4 * file.bytes as usize + 1);
    Box::new(move || {
        let mut bytes = Vec::with_capacity(rest.len() + wanted);
        bytes.append(&mut rest);
        let (length, is_last) = loop {
            let more = std::mem::replace(&mut wanted, BLOCK_BYTES).max(bytes.len());
            if !append(&mut text, &mut bytes, more).map_err(file.failed())? {
                break (bytes.len(), true);
            }
            // The block's reader refuses a record that is too long.
            match boundary(&bytes) {
                Some(length) => break (length, false),
                None if bytes.len() > MAX_RECORD_BYTES + 2 => break (bytes.len() - 1, false),
                None => {}
            }
        };
        rest.extend(bytes.drain(length..));
        let line = next_line;
        next_line += table2graph_text::line_breaks(&bytes);
        Ok(Block { bytes, line, records: Vec::new(), end: is_last.then_some((next_line, None)) })
    })
}

/// Returns whether there were so many more bytes.
fn append(text: &mut impl Read, bytes: &mut Vec<u8>, more: usize) -> io::Result<bool> {
    let mut filled = bytes.len();
    bytes.resize(filled + more, 0);
    while filled < bytes.len() {
        match text.read(&mut bytes[filled..]) {
            Ok(0) => {
                bytes.truncate(filled);
                return Ok(false);
            }
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(true)
}
