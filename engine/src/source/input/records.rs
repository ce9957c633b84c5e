//! The records of some blocks, one at a time and as text.

use std::borrow::Cow;

use super::blocks::{Block, Cutter};
use super::charset::Charset;
use super::feed::Blocks;
use super::frame::End;
use super::lines::{cut_lines, find_lines};
use super::split::Split;
use super::stream::ListedFile;
use crate::common::failure::Result;

pub(crate) struct BlockRecords {
    blocks: Blocks,
    file: ListedFile,
    charset: Charset,
    are_lines: bool,
    block: Block,
    is_utf8: bool,
    next: usize,
}

pub(crate) enum Next<'a> {
    /// A record's position and text, which is owned if it was repaired.
    Text(u64, Cow<'a, str>),
    /// The position and bytes of one that is not text in the file's encoding.
    Damaged(u64, &'a [u8]),
    End(End),
}

impl BlockRecords {
    /// The lines of a split that are not blank.
    pub fn of_lines(split: &Split, charset: &Charset) -> Result<Self> {
        let records = Self::new(split, charset, || cut_lines(split, charset))?;
        Ok(Self { are_lines: true, ..records })
    }

    /// Those that a cutter finds.
    pub fn new(
        split: &Split,
        charset: &Charset,
        open: impl FnOnce() -> Result<Cutter>,
    ) -> Result<Self> {
        Ok(Self {
            blocks: Blocks::new(split.feed.as_ref(), open)?,
            file: split.file.clone(),
            charset: charset.clone(),
            are_lines: false,
            block: Block::default(),
            is_utf8: true,
            next: 0,
        })
    }

    #[inline]
    pub fn next(&mut self) -> Result<Next<'_>> {
        while self.next == self.block.records.len() {
            if let Some(end) = self.next_block()? {
                return Ok(Next::End(end));
            }
        }
        let (position, range) = self.block.records[self.next].clone();
        self.next += 1;
        if self.is_utf8 {
            // SAFETY: the block was found to be UTF-8.
            let block = unsafe { std::str::from_utf8_unchecked(&self.block.bytes) };
            if let Some(text) = block.get(range.clone()) {
                return Ok(Next::Text(position, text.into()));
            }
        }
        let bytes = &self.block.bytes[range];
        Ok(match self.charset.repair(&self.file, bytes)? {
            Some(text) => Next::Text(position, text),
            None => Next::Damaged(position, bytes),
        })
    }

    /// Returns how the split ends, if there is none.
    fn next_block(&mut self) -> Result<Option<End>> {
        if let Some(end) = self.block.end.take() {
            return Ok(Some(end));
        }
        let Some(mut block) = self.blocks.next()? else { return Ok(Some((0, None))) };
        if self.are_lines {
            find_lines(&mut block, &self.file)?;
        }
        self.is_utf8 = simdutf8::basic::from_utf8(&block.bytes).is_ok();
        self.block = block;
        self.next = 0;
        Ok(None)
    }

    pub fn charset(&self) -> &Charset {
        &self.charset
    }
}
