//! Shares the blocks of one stream, such as a compressed file, between several readers.
//!
//! The stream has no thread of its own. A reader that finds few blocks waiting cuts more, while the
//! others go on parsing. Blocks are handed out in order, so each reader's rows ascend, and every row
//! before a bad one has a reader.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::blocks::{Block, Cutter};
use crate::common::failure::Result;
use crate::common::runtime::locked;

pub(crate) struct Feed {
    state: Mutex<State>,
    changed: Condvar,
    /// How many blocks to cut ahead.
    depth: usize,
}

#[derive(Default)]
struct State {
    is_open: bool,
    /// `None` while a reader is cutting.
    cutter: Option<Cutter>,
    waiting: VecDeque<Result<Block>>,
    has_ended: bool,
}

/// One reader's blocks. They end, with no error, after the last one or once another reader has failed.
pub(crate) struct Blocks {
    feed: Arc<Feed>,
    is_done: bool,
}

impl Feed {
    pub fn new(readers: usize) -> Self {
        Self { state: Mutex::default(), changed: Condvar::new(), depth: 2 * readers - 1 }
    }

    fn next(&self) -> Option<Result<Block>> {
        let mut state = locked(&self.state);
        loop {
            let wants_more = !state.has_ended && state.waiting.len() < self.depth;
            if let Some(mut cutter) = state.cutter.take_if(|_| wants_more) {
                drop(state);
                let block = cutter();
                state = locked(&self.state);
                state.has_ended |= !block.as_ref().is_ok_and(|block| block.end.is_none());
                state.waiting.push_back(block);
                state.cutter = Some(cutter);
                self.changed.notify_all();
            } else if let Some(block) = state.waiting.pop_front() {
                return Some(block);
            } else if state.has_ended {
                return None;
            } else {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }
}

impl Blocks {
    /// Joins a `shared` feed, or else makes its own. The first reader opens the stream.
    pub fn new(shared: Option<&Arc<Feed>>, open: impl FnOnce() -> Result<Cutter>) -> Result<Self> {
        let feed = shared.map_or_else(|| Arc::new(Feed::new(1)), Arc::clone);
        let blocks = Self { feed: Arc::clone(&feed), is_done: false };
        let mut state = locked(&feed.state);
        if !std::mem::replace(&mut state.is_open, true) {
            state.cutter = Some(open()?);
        }
        Ok(blocks)
    }

    pub fn next(&mut self) -> Result<Option<Block>> {
        let block = self.feed.next().transpose()?;
        self.is_done = block.as_ref().is_none_or(|block| block.end.is_some());
        Ok(block)
    }
}

/// A reader that stops early has failed or been interrupted, so the others need not go on.
impl Drop for Blocks {
    fn drop(&mut self) {
        if !self.is_done {
            locked(&self.feed.state).has_ended = true;
            self.feed.changed.notify_all();
        }
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Feed")
    }
}
