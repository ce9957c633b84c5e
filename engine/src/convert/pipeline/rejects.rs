//! Writes rejects, and finds the row that a warning gives as its example.

use std::time::{Duration, Instant};

use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use table2graph_planner::names::column;
use table2graph_planner::reject_schema;

use super::merge::rows_in;
use super::run::Run;
use super::sizing::Sizing;
use crate::common::failure::{Failure, Result, RowLocation};
use crate::common::output::{printable, texts};
use crate::common::parquet::WrittenFile;
use crate::exec::operators::TextSample;
use crate::exec::tables::written_scan;
use crate::exec::trace::Subject;

const MAX_REASON_BYTES: usize = 400;

#[derive(Debug, Default)]
pub(crate) struct Rejects {
    pub count: u64,
    /// An incremental build has none for the edges that it kept though they dangle, if it reuses them.
    pub files: Vec<WrittenFile>,
    /// In an incremental build, the ends of dangling edges.
    pub ends: Vec<WrittenFile>,
    /// The place and reason of the first, if there are any.
    pub first: Option<(RowLocation, String)>,
    /// Warnings that their keys nearly match.
    pub near_misses: Vec<String>,
    pub time: Duration,
}

impl Rejects {
    /// The first, for a warning.
    pub fn example(&self) -> String {
        self.first.as_ref().map_or(String::new(), |(place, reason)| format!("{place}: {reason}"))
    }
}

impl Run<'_> {
    /// Also returns a sample of each column of `rows` that follows those of a reject.
    pub(super) async fn rejects(
        &self,
        rows: LogicalPlan,
        sizing: Sizing,
        subject: Subject,
        purpose: String,
    ) -> Result<(Rejects, Vec<TextSample>)> {
        let started = Instant::now();
        let physical = self.writing(rows, &reject_schema(), sizing).await?;
        let written = self.runner.labelled(subject, purpose).write(physical, 0.0).await?;
        let first = match written.files.is_empty() {
            true => None,
            false => Some(self.first_reject(&written.files, subject).await?),
        };
        let rejects = Rejects {
            count: rows_in(&written.files),
            files: written.files,
            ends: Vec::new(),
            first,
            near_misses: Vec::new(),
            time: started.elapsed(),
        };
        Ok((rejects, written.samples))
    }

    async fn first_reject(
        &self,
        files: &[WrittenFile],
        subject: Subject,
    ) -> Result<(RowLocation, String)> {
        let columns = ["source", "file", "line", "reason"].map(column);
        let rejects = LogicalPlanBuilder::new(written_scan(files, &reject_schema())?)
            .project(columns.clone())?;
        let first = self
            .first_row(rejects.sort(columns.map(|each| each.sort(true, true)))?, subject)
            .await?;
        let Ok([source, file, Some(line), Some(reason)]) = <[_; 4]>::try_from(first) else {
            return Err(Failure::internal("rejects without a row"));
        };
        let number = line.parse().map_err(Failure::internal)?;
        let reason = printable(&reason[..reason.floor_char_boundary(MAX_REASON_BYTES)]);
        Ok((RowLocation { file, unit: "line".into(), number, source }, reason))
    }

    /// The values in the first row of a plan, as text.
    async fn first_row(
        &self,
        rows: LogicalPlanBuilder,
        subject: Subject,
    ) -> Result<Vec<Option<String>>> {
        let runner = self.runner.labelled(subject, "Example for a warning");
        let batches = runner.collect(&rows.limit(0, Some(1))?.build()?).await?;
        let columns = batches.iter().flat_map(|batch| batch.columns());
        columns
            .map(|values| Ok(texts(values)?.iter().next().flatten().map(str::to_owned)))
            .collect()
    }

    /// The same on one line, for a warning.
    pub(super) async fn example(
        &self,
        rows: LogicalPlanBuilder,
        subject: Subject,
    ) -> Result<String> {
        let shortened = |value: Option<String>| {
            value.map_or("null".to_owned(), |value| value.chars().take(300).collect())
        };
        let values: Vec<String> =
            self.first_row(rows, subject).await?.into_iter().map(shortened).collect();
        Ok(printable(&values.join(", ")))
    }
}
