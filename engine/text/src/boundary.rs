//! Finds the record boundary after any offset, exactly, from the bytes near it.
//!
//! Whether an offset lies inside quotes depends only on the runs of quotes before it:
//!
//! - a run of even length changes nothing;
//! - an odd run after a separator, and after any spaces that may be skipped, opens quotes if they
//!   are closed, and closes them if open;
//! - an odd run after any other byte leaves them closed: it either closes them or is text.
//!
//! So the search goes backwards to the nearest run of the third kind and counts the second kind.
//! It also stops after more than a record's greatest length with no odd run. Had quotes been open
//! throughout, the reader of an earlier range would refuse that record.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use crate::dialect::{Dialect, Regular};
use crate::fields::Scanner;

const FIRST_WINDOW_BYTES: u64 = 16 << 10;
const MAX_WINDOW_BYTES: u64 = 4 << 20;

/// The offset of the first record that starts at or after `cut`, or `data.end` if there is none.
///
/// The dialect must be [splittable](Dialect::is_splittable), and `data.start` a record boundary. If the record around `cut` is longer than
/// `max_record_bytes`, the result has no meaning.
pub fn first_record_from(
    file: &mut (impl Read + Seek),
    dialect: &Dialect,
    data: Range<u64>,
    cut: u64,
    max_record_bytes: usize,
) -> io::Result<u64> {
    let dialect = dialect.for_boundaries().ok_or(io::ErrorKind::Unsupported)?;
    // Start after a newline, so that no run of quotes straddles the starting point.
    let mut at = cut.max(data.start + 1) - 1;
    let mut state = (cut <= data.start).then_some(State::RecordStart);
    let give_up = cut + max_record_bytes as u64 + 2;
    let mut window = Vec::new();
    while at < data.end && (at < give_up || state == Some(State::RecordStart)) {
        read(file, at..data.end.min(at + FIRST_WINDOW_BYTES), &mut window)?;
        for &byte in &window {
            let newline = byte == b'\n' || byte == b'\r';
            state = match state {
                None if newline => {
                    let open = in_quotes(file, dialect, data.start..at, max_record_bytes as u64)?;
                    Some(if open { State::Quoted } else { State::RecordStart })
                }
                None => None,
                Some(State::RecordStart) if !newline => return Ok(at),
                Some(state) => Some(state.next(byte, dialect)),
            };
            at += 1;
        }
    }
    Ok(data.end)
}

/// Where one of the last records of some bytes starts, unless that is their own start, which must be a
/// record boundary.
pub fn late_record_start(bytes: &[u8], dialect: &Dialect) -> Option<usize> {
    if !dialect.is_splittable() {
        let mut records = Vec::new();
        Scanner::new(dialect, bytes, false).scan(false, &mut records, &mut Vec::new());
        return records.last().map(|record| record.start as usize).filter(|&start| start > 0);
    }
    let length = bytes.len() as u64;
    let mut distance = 256;
    loop {
        let cut = length.saturating_sub(distance).max(1);
        let mut text = io::Cursor::new(bytes);
        let start = first_record_from(&mut text, dialect, 0..length, cut, bytes.len()).ok()?;
        if start < length || cut == 1 {
            return (start < length).then_some(start as usize);
        }
        distance *= 8;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    RecordStart,
    FieldStart,
    /// After a closing quote, where a quote opens again.
    Closed,
    Plain,
    Quoted,
}

impl State {
    fn next(self, byte: u8, dialect: Regular) -> State {
        let quote = Some(byte) == dialect.quote;
        match self {
            State::Quoted if quote => State::Closed,
            State::Quoted => State::Quoted,
            _ if byte == dialect.delimiter => State::FieldStart,
            _ if dialect.separates(byte) => State::RecordStart,
            State::RecordStart | State::FieldStart | State::Closed if quote => State::Quoted,
            State::RecordStart | State::FieldStart if byte == b' ' && dialect.skips_spaces => {
                State::FieldStart
            }
            _ => State::Plain,
        }
    }
}

/// Whether quotes are open at the end of `before`, where the next byte is not a quote.
fn in_quotes(
    file: &mut (impl Read + Seek),
    dialect: Regular,
    before: Range<u64>,
    max_record_bytes: u64,
) -> io::Result<bool> {
    let Some(quote) = dialect.quote else { return Ok(false) };
    let mut open = false;
    let mut odd_run = false;
    let mut is_indented = false;
    let mut end = before.end;
    let mut last_odd_run = before.end;
    let mut window = Vec::new();
    let mut window_bytes = FIRST_WINDOW_BYTES;
    while end > before.start {
        let start = before.start.max(end.saturating_sub(window_bytes));
        read(file, start..end, &mut window)?;
        let mut at = window.len();
        while at > 0 {
            let byte = window[at - 1];
            if byte == quote && !is_indented {
                odd_run = !odd_run;
                at -= 1;
                continue;
            }
            is_indented = odd_run && byte == b' ' && dialect.skips_spaces;
            if is_indented {
                at -= 1;
                continue;
            }
            if odd_run {
                if !dialect.separates(byte) {
                    return Ok(open);
                }
                open = !open;
                odd_run = false;
                last_odd_run = start + at as u64;
            }
            at = memchr::memrchr(quote, &window[..at]).map_or(0, |found| found + 1);
            if last_odd_run - (start + at as u64) > max_record_bytes {
                return Ok(open);
            }
        }
        end = start;
        window_bytes = MAX_WINDOW_BYTES.min(window_bytes * 4);
    }
    Ok(open != odd_run)
}

fn read(file: &mut (impl Read + Seek), range: Range<u64>, out: &mut Vec<u8>) -> io::Result<()> {
    out.resize((range.end - range.start) as usize, 0);
    file.seek(SeekFrom::Start(range.start))?;
    file.read_exact(out)
}
