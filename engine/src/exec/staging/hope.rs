//! When a staging writes a set [`Ahead`], and how it goes back on that.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::future::try_join_all;

use super::ahead::{Ahead, AheadFile};
use super::loose::Prints;
use super::rows::Shape;
use super::stager::Stager;
use super::{Held, Staging};
use crate::common::runtime::{Workers, locked};
use crate::common::storage::Location;

/// A smaller set costs little to hold, and should have few files.
const MIN_ROWS: usize = 128 << 10;

impl Staging {
    /// Lets a set's first columns be written to `folder` as they come. [`Self::end_ahead`] must
    /// follow its last rows.
    pub fn allow_ahead(&self, id: usize, stored: SchemaRef, folder: Location) {
        locked(&self.sets).entry(id).or_default().ahead =
            Some(Arc::new(Ahead::new(stored, folder)));
    }

    /// Writes a set's loose rows, if it is worth the risk.
    pub(super) fn write_loose(&self, id: usize) -> Result<()> {
        let hold = |bytes| Held::new(bytes, &[&self.held_bytes, &self.ahead_bytes]);
        let mut sets = locked(&self.sets);
        let promising =
            sets.get_mut(&id).filter(|set| !set.is_sorted && set.loose_rows >= MIN_ROWS);
        let Some((Some(ahead), set)) = promising.map(|set| (set.ahead.clone(), set)) else {
            return Ok(());
        };
        let memory = (self.ahead_bytes.load(Ordering::Relaxed), self.budget_bytes / 2);
        if set.rows.loose.is_empty() {
            return Ok(());
        }
        let Some(lane) = ahead.lane(hold, memory)? else {
            set.loose_rows = 0;
            return Ok(());
        };
        let (loose, _held) =
            (std::mem::take(&mut set.rows.loose), std::mem::take(&mut set.rows.held));
        set.run_bytes = 0;
        drop(sets);
        ahead.write(lane, loose, hold)
    }

    /// Keeps what a set has written ahead if that is all its rows, and no URI repeats. Otherwise
    /// those rows are staged like any others.
    pub async fn end_ahead(
        self: &Arc<Self>,
        id: usize,
        workers: &Workers,
        task_bytes: usize,
    ) -> crate::common::failure::Result<()> {
        let ended = locked(&self.sets).get_mut(&id).and_then(|set| {
            Some((set.ahead.take()?, set.shape.clone()?, set.is_sorted, set.rows.loose.is_empty()))
        });
        let Some((ahead, shape, is_sorted, is_all)) = ended else { return Ok(()) };
        let (mut written, lanes) = ahead.end();
        let close = |lane| {
            let ahead = Arc::clone(&ahead);
            workers.run(async move { ahead.close(lane) })
        };
        for file in try_join_all(lanes.into_iter().map(close)).await? {
            written.files.push(file?);
        }
        if written.files.is_empty() {
            return Ok(());
        }
        let are_distinct = !is_sorted && Prints::are_distinct(written.prints, workers).await?;
        tracing::debug!(set = id, kept = are_distinct && is_all, "wrote ahead");
        if let Some(set) = locked(&self.sets).get_mut(&id) {
            set.is_sorted = !are_distinct;
            if are_distinct && is_all {
                (set.rows.ahead, set.rows.held) = (written.files, written.held);
                set.rows.are_distinct = true;
                return Ok(());
            }
        }
        let recall =
            |file| workers.run(Arc::clone(self).recall(id, shape.clone(), file, task_bytes));
        Ok(try_join_all(written.files.into_iter().map(recall))
            .await?
            .into_iter()
            .collect::<Result<()>>()?)
    }

    async fn recall(
        self: Arc<Self>,
        id: usize,
        shape: Shape,
        file: Arc<AheadFile>,
        task_bytes: usize,
    ) -> Result<()> {
        let batches =
            file.read(&shape.schema, &(0..shape.schema.fields().len()).collect::<Vec<_>>())?;
        let mut stager = Stager::new(self, [(id, shape)], task_bytes);
        for batch in batches {
            stager.add(id, batch?)?;
            tokio::task::yield_now().await;
        }
        file.discard();
        stager.finish()
    }
}
