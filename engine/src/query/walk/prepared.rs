//! A query that is bound and planned, and the two ways in which it runs.
//!
//! A pattern with only tests gives its rows straight from the search, which keeps a look-up quick to
//! start. Any other query searches on a thread of its own, and streams its matches through a plan.

use std::cell::Cell;
use std::thread::{Builder, Scope};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;

use super::bind::field::{Column, Field};
use super::bind::{KnownLabels, Matching, Subject};
use super::columns::Columns;
use super::distinct::Distinct;
use super::result::{MatchSender, ResultPlan, Rows};
use super::search::Search;
use super::syntax::Statement;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{ProgressReporter, STACK_BYTES};
use crate::exec::resources::Resources;
use crate::exec::session::Sessions;
use crate::graph::lookup::Lookup;
use crate::graph::stored::Graph;

#[derive(Clone, Copy)]
pub(super) struct Options<'scope, 'env> {
    pub distinct: bool,
    pub limit: usize,
    pub resources: &'env Resources,
    pub threads: &'scope Scope<'scope, 'env>,
}

pub(super) struct Prepared<'scope, 'env> {
    lookup: Lookup<'env>,
    matching: Matching,
    result: Option<(ResultPlan, SessionState)>,
    options: Options<'scope, 'env>,
}

/// Ends the search, however its plan ends.
struct Stopper(ProgressReporter);

impl Drop for Stopper {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl<'scope, 'env> Prepared<'scope, 'env> {
    pub fn new(
        text: &str,
        graph: &'env Graph,
        options: Options<'scope, 'env>,
        reporter: ProgressReporter,
    ) -> Result<Self> {
        let statement = Statement::parse(text)?;
        let lookup = Lookup::new(graph, reporter)?;
        let labels = KnownLabels::default();
        let (mut matching, pending) = Matching::bind(&statement, &lookup, &labels)?;
        let mut result = None;
        if statement.result.is_some() || !pending.is_empty() {
            let sessions = Sessions::local(options.resources)?;
            let (query, graph) = ((&statement, &pending[..]), (&mut matching, &lookup));
            let plan = ResultPlan::new(query, graph, &labels, options.distinct, &sessions.queries)?;
            let session = sessions.for_rows_of(plan.columns.row_bytes, options.resources);
            result = Some((plan, session));
        }
        Ok(Self { lookup, matching, result, options })
    }

    pub fn warnings(self) -> Vec<String> {
        self.matching.warnings
    }

    pub async fn count(self) -> Result<u64> {
        let Options { distinct, limit, .. } = self.options;
        let mut count = 0;
        if distinct || self.result.is_some() {
            let add = |count: &mut usize, batch: RecordBatch| {
                *count += batch.num_rows();
                Ok(())
            };
            count = self.fold(|_| 0, add).await?;
        } else {
            let nothing = Columns::new(Vec::new(), &self.matching, &self.lookup)?;
            self.search(&nothing, false).run(&mut |frame| {
                count += frame.rows.len();
                Ok(count < limit)
            })?;
        }
        Ok(count.min(limit) as u64)
    }

    /// Makes a state from the rows' schema, and adds each batch to it.
    pub async fn fold<T>(
        mut self,
        start: impl FnOnce(&SchemaRef) -> T,
        mut add: impl FnMut(&mut T, RecordBatch) -> Result<()>,
    ) -> Result<T> {
        let Some((plan, session)) = self.result.take() else {
            let columns = self.variables()?;
            let mut state = start(&columns.schema);
            self.each_match(&columns, |batch| add(&mut state, batch))?;
            return Ok(state);
        };
        let (sender, mut rows): (_, Rows) = plan.start(self.options.limit, &session).await?;
        let _stopper = Stopper(self.lookup.reporter.clone());
        let runtime = tokio::runtime::Handle::current();
        let threads = self.options.threads;
        let search = Builder::new().stack_size(STACK_BYTES).spawn_scoped(threads, move || {
            let _context = runtime.enter();
            self.send_matches(&plan, sender);
        });
        search.map_err(Failure::io("start", "a thread"))?;
        let mut state = start(&rows.schema);
        while let Some(batch) = rows.next().await? {
            add(&mut state, batch)?;
        }
        Ok(state)
    }

    /// The columns of a pattern that has no `RETURN`.
    fn variables(&self) -> Result<Columns> {
        let mut named = Vec::new();
        for &(ref name, subject) in &self.matching.variables {
            if let Subject::Path(_) = subject {
                named.push((name.clone(), Column { subject, field: Field::Pattern }));
                continue;
            }
            let columns = Column::showing(subject, &self.matching, &self.lookup)?.into_iter();
            named.extend(columns.map(|(own, column)| (format!("{name}.{own}"), column)));
        }
        Columns::new(named, &self.matching, &self.lookup)
    }

    fn search(&self, columns: &Columns, ignores_repeats: bool) -> Search<'_> {
        let mut needs_paths = vec![!ignores_repeats; self.matching.hops.len()];
        for column in &columns.columns {
            needs_paths[self.matching.hops_of(column.subject)].fill(true);
        }
        let memory_bytes = self.options.resources.memory_bytes / 2;
        Search::new((&self.matching, &self.lookup), &needs_paths, columns.row_bytes, memory_bytes)
    }

    fn send_matches(&self, plan: &ResultPlan, mut sender: MatchSender) {
        let graph = (&self.matching, &self.lookup);
        let mut search = || {
            self.search(&plan.columns, plan.ignores_repeats()).run(&mut |frame| {
                plan.columns
                    .rows(graph, frame, frame.rows.len(), &mut |batch| Ok(sender.send(Ok(batch))))
            })
        };
        // A plan takes the end of the channel for the end of the matches, so no failure may be silent.
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&mut search));
        if let Err(failure) =
            outcome.unwrap_or_else(|_| Err(Failure::internal("a thread panicked")))
        {
            sender.send(Err(failure));
        }
    }

    fn each_match(
        &self,
        columns: &Columns,
        mut take: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let Options { distinct: is_distinct, limit, resources, .. } = self.options;
        let mut distinct = is_distinct.then(|| Distinct::new(&columns.schema, resources));
        let room = Cell::new(limit);
        let mut take_some = |batch: RecordBatch| {
            let rows = batch.num_rows().min(room.get());
            room.set(room.get() - rows);
            take(batch.slice(0, rows)).map(|()| room.get() > 0)
        };
        self.search(columns, is_distinct).run(&mut |frame| {
            let count =
                if is_distinct { frame.rows.len() } else { frame.rows.len().min(room.get()) };
            let graph = (&self.matching, &self.lookup);
            let goes_on = columns.rows(graph, frame, count, &mut |batch| match &mut distinct {
                Some(distinct) => take_some(distinct.add(&batch)?),
                None => take_some(batch),
            });
            Ok(goes_on? && room.get() > 0)
        })?;
        distinct
            .filter(|_| room.get() > 0)
            .map_or(Ok(()), |distinct| distinct.finish(&mut take_some))
    }
}
