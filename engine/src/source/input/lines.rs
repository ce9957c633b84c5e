//! Formats with one record on each line, which can be read from anywhere.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use table2graph_text::ReadError;

use super::blocks::{Block, Cutter, cut_text};
use super::charset::Charset;
use super::frame::{MAX_RECORD_BYTES, describe};
use super::split::Split;
use super::stream::{Compression, ListedFile};
use crate::common::failure::Result;

/// Where the lines start among a file's bytes, if it can be read from anywhere.
pub(crate) fn start(file: &ListedFile, charset: &Charset) -> Option<u64> {
    charset.start().filter(|&start| file.compression == Compression::Plain && start < file.bytes)
}

/// The blocks of the lines that start within a split. Their records are still to be [found](find_lines).
pub(crate) fn cut_lines(split: &Split, charset: &Charset) -> Result<Cutter> {
    let file = &split.file;
    let Some(first) = start(file, charset) else {
        return Ok(cut_text(charset.text(file)?, file, after_last_break));
    };
    let mut input = file.file()?;
    let mut bounds = || {
        let mut bound = |offset: u64| match offset {
            _ if offset <= first => Ok(first),
            _ if offset >= file.bytes => Ok(file.bytes),
            _ => line_start(&mut input, offset),
        };
        let (end, start) = (bound(split.range.end)?, bound(split.range.start)?);
        input.seek(SeekFrom::Start(start)).map(|_| end - start)
    };
    let length = bounds().map_err(file.failed())?;
    Ok(cut_text(input.take(length), file, after_last_break))
}

/// A CR at the very end may be half of a CRLF.
fn after_last_break(bytes: &[u8]) -> Option<usize> {
    memchr::memrchr2(b'\r', b'\n', bytes.strip_suffix(b"\r").unwrap_or(bytes)).map(|at| at + 1)
}

/// Makes a record of each line that is not blank. One that is too long ends the split.
pub(crate) fn find_lines(block: &mut Block, file: &ListedFile) -> Result<()> {
    let Block { bytes, records, .. } = block;
    let mut start = 0;
    let mut line = block.line;
    for end in memchr::memchr2_iter(b'\r', b'\n', bytes).chain([bytes.len()]) {
        if end - start > MAX_RECORD_BYTES {
            let (line, problem) = describe(ReadError::TooLong { line, in_quotes: false }, file)?;
            block.end = Some((line, Some(problem)));
            break;
        } else if !bytes[start..end].trim_ascii_start().is_empty() {
            records.push((line, start..end));
        }
        line += u64::from(!bytes[end..].starts_with(b"\r\n"));
        start = end + 1;
    }
    Ok(())
}

/// The first start of a line at or after an offset that is not 0, or else the end.
fn line_start(input: &mut (impl Read + Seek), offset: u64) -> io::Result<u64> {
    let mut position = input.seek(SeekFrom::Start(offset - 1))?;
    let mut input = BufReader::new(input);
    while let bytes @ [_, ..] = input.fill_buf()? {
        let found = memchr::memchr2(b'\r', b'\n', bytes).map(|at| (at + 1, bytes[at] == b'\r'));
        let (passed, is_cr) = found.unwrap_or((bytes.len(), false));
        input.consume(passed);
        position += passed as u64;
        if found.is_some() {
            return Ok(position + u64::from(is_cr && input.fill_buf()?.starts_with(b"\n")));
        }
    }
    Ok(position)
}
