//! Reads an object in few requests, for callers that read a little at a time.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use bytes::Bytes;

use super::remote::{Object, Pending};

const FIRST_BYTES: u64 = 64 << 10;
const MAX_BYTES: u64 = 8 << 20;
const REQUESTS_AHEAD: usize = 3;

/// The bytes last fetched from one region of an object. Requests grow while reading goes straight on.
pub(super) struct Window {
    pub region: Range<u64>,
    start: u64,
    bytes: Bytes,
    /// The most to ask for at once. Only a window at the full size also asks ahead.
    max_bytes: u64,
    ahead: VecDeque<Pending<Bytes>>,
}

impl Window {
    /// One of `count` windows that are in use together.
    pub fn new(region: Range<u64>, count: usize) -> Self {
        let max_bytes = if count == 1 {
            MAX_BYTES
        } else {
            (8 * MAX_BYTES / count as u64).clamp(FIRST_BYTES, MAX_BYTES / 2)
        };
        Self { start: u64::MAX, region, bytes: Bytes::new(), max_bytes, ahead: VecDeque::new() }
    }

    /// Some bytes from `offset` on, which lies in the region. A new request is for `wanted` or more.
    pub fn at(
        &mut self,
        object: &Object,
        tag: &Option<String>,
        offset: u64,
        wanted: u64,
    ) -> io::Result<Bytes> {
        let end = self.start.saturating_add(self.bytes.len() as u64);
        if !(self.start..end).contains(&offset) {
            let fetch = |start: u64, length: u64| {
                object.fetch(start..self.region.end.min(start + length), tag.clone())
            };
            if offset != end {
                self.ahead.clear();
            }
            let length = if offset == end {
                self.max_bytes.min(4 * self.bytes.len() as u64)
            } else {
                FIRST_BYTES
            };
            let request =
                self.ahead.pop_front().unwrap_or_else(|| fetch(offset, length.max(wanted)));
            while length == MAX_BYTES && wanted <= MAX_BYTES && self.ahead.len() < REQUESTS_AHEAD {
                let next = offset + MAX_BYTES * (self.ahead.len() as u64 + 1);
                if next >= self.region.end {
                    break;
                }
                self.ahead.push_back(fetch(next, MAX_BYTES));
            }
            self.start = offset;
            self.bytes = request.wait()?;
            if self.bytes.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.bytes.slice((offset - self.start) as usize..))
    }
}
