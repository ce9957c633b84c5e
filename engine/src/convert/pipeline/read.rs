//! The first half of a build: one pass over each source, which stages all that is made of it.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::catalog::TableProvider;
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlanBuilder, TableScan};
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use table2graph_planner::names::column;
use table2graph_planner::{Scan, SplitStart, replace_scans};

use super::extract::DatabaseRows;
use super::passes::Pass;
use super::positions::SplitPositions;
use super::run::Run;
use crate::common::failure::{Failure, FailureKind, Result};
use crate::convert::incremental::record::SourceCounts;
use crate::convert::prepare::Prepared;
use crate::exec::operators::{BranchCounts, Combined, Constructed, StagedTable};
use crate::exec::tables::table_scan;
use crate::exec::trace::Subject;
use crate::source::files::SourceFiles;
use crate::source::scan::FileScan;

const SKIP_HELP: &str =
    "on_error=\"skip\" on the source lists such rows in the rejects and goes on";

/// What reading one source found.
#[derive(Debug, Default)]
pub(crate) struct SourceRead {
    pub counts: SourceCounts,
    /// By set.
    pub combined: BTreeMap<usize, Combined>,
    pub time: Duration,
}

impl std::ops::Deref for SourceRead {
    type Target = SourceCounts;

    fn deref(&self) -> &SourceCounts {
        &self.counts
    }
}

impl SourceRead {
    /// That of none of a scan's rows.
    pub(super) fn empty(scan: &Scan) -> Self {
        let branches = vec![BranchCounts::default(); scan.constructors.len()];
        Self { counts: SourceCounts { branches, ..SourceCounts::default() }, ..Self::default() }
    }
}

/// The staged columns that queries read, by source.
pub(crate) type Copies = HashMap<usize, Arc<StagedTable>>;

/// The rows of one scan.
struct ScanInput {
    /// `None` for a query.
    table: Option<Arc<dyn TableProvider>>,
    split_starts: SplitPositions,
    /// For each partition, whether its rows interleave with those of the next.
    interleaved: Vec<bool>,
}

impl Run<'_> {
    /// The physical plan that reads a source, from a table of its rows or else its query.
    pub async fn reading(
        &self,
        scan: &Scan,
        rows: Option<Arc<dyn TableProvider>>,
        copies: &Copies,
        session: &SessionState,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = &self.prepared.plan;
        let table = &plan.tables[scan.table];
        let rows = match (rows, &table.query) {
            (Some(rows), _) => table_scan(&table.name, rows)?,
            (None, Some(query)) => {
                let staged = |stand_in: &TableScan| {
                    let Some((_, copy)) = copies
                        .iter()
                        .find(|(source, _)| plan.tables[**source].is_read_by(stand_in))
                    else {
                        return Ok(None);
                    };
                    let columns =
                        stand_in.projected_schema.fields().iter().map(|field| column(field.name()));
                    let copy = LogicalPlanBuilder::scan(
                        stand_in.table_name.clone(),
                        provider_as_source(Arc::clone(copy) as _),
                        None,
                    )?;
                    copy.project(columns)?.build().map(Some)
                };
                plan.query_rows(scan, replace_scans(query.clone(), staged)?)?
            }
            (None, None) => {
                return Err(Failure::internal("a source with neither files nor a query"));
            }
        };
        let staging = self.prepared.cluster.as_ref().map_or("", |_| self.folder.as_str());
        let Prepared { id_spaces, guesses, .. } = self.prepared;
        let construct = plan.construct(scan, rows, staging, id_spaces, guesses.is_some());
        Ok(session.create_physical_plan(&construct).await?)
    }

    /// The session that reads a source. A query's has batches to suit the width of the rows it reads.
    pub fn session_for(&self, scan: &Scan, copies: &Copies) -> Cow<'_, SessionState> {
        let sessions = &self.prepared.sessions;
        let table = &self.prepared.plan.tables[scan.table];
        if table.query.is_none() {
            return Cow::Borrowed(&sessions.in_place);
        }
        let copies = table.reads.keys().filter_map(|source| copies.get(source));
        let row_bytes = copies.map(|copy| copy.rows.bytes() / copy.rows.count().max(1)).sum();
        Cow::Owned(sessions.for_rows_of(row_bytes, &self.prepared.resources))
    }

    /// The scan of a source's own files, or of those that were `extracted` of its database.
    pub fn file_scan(&self, scan: &Scan, extracted: Option<&SourceFiles>) -> Option<FileScan> {
        let files = extracted.or(self.prepared.files[scan.table].as_ref())?;
        let mut files = files.scan(
            &scan.columns,
            scan.needs_row_ids,
            self.prepared.parallelism(),
            self.prepared.cluster.is_none(),
        );
        files.keep_dictionaries(self.prepared.plan.key_columns(scan).into_iter());
        files.keep_used_fields(|| scan.field_use());
        Some(files)
    }

    /// Reads one source. Also returns where its rows lie.
    pub(super) async fn read(
        &self,
        pass: &Pass<'_>,
        database: Option<DatabaseRows>,
        copies: &Copies,
    ) -> Result<(SourceRead, Vec<SplitStart>)> {
        let read = self.read_splits(pass, database, copies).await;
        // A change is also the likeliest cause of a failure.
        if let Some(files) = &self.prepared.files[pass.scan.table] {
            files.check_unchanged()?;
        }
        read
    }

    async fn input(&self, pass: &Pass<'_>, database: Option<DatabaseRows>) -> Result<ScanInput> {
        let Prepared { plan, cluster, row_limit, resources, .. } = self.prepared;
        let (index, scan) = (pass.index, &*pass.scan);
        let copied = match &database {
            Some(DatabaseRows::Unread(extract, order)) => {
                return Ok(ScanInput {
                    table: Some(extract.table(scan, *order, resources.threads)?),
                    split_starts: SplitPositions::without_files(0),
                    interleaved: vec![true; resources.threads - 1],
                });
            }
            Some(DatabaseRows::Copied(files)) => Some(files),
            None => None,
        };
        let new_files = self.prepared.files[scan.table].as_ref().zip(pass.new_files);
        let new_files = new_files.map(|(files, positions)| files.only(positions));
        let Some(mut files) = self.file_scan(scan, copied.or(new_files.as_ref())) else {
            let split_starts = SplitPositions::without_files(1);
            return Ok(ScanInput { table: None, split_starts, interleaved: Vec::new() });
        };
        if let Some(rows) = *row_limit {
            files.keep_first(rows)?;
        }
        if cluster.is_some() {
            files.share_downloads(&self.folder)?;
        }
        let earlier_rows = self.unread(pass).map_or(0, |unread| unread.counts.rows as i64);
        if scan.needs_row_ids && !files.is_text() {
            // There, `row_id()` follows from `$row`.
            files.partitions.iter_mut().flatten().for_each(|split| split.row += earlier_rows);
        }
        if scan.needs_row_ids && files.is_text() {
            self.reporter.begin(format!("counting {}", plan.tables[scan.table].name));
            self.number_rows(Subject::Scan(index), scan, &mut files, earlier_rows + 1).await?;
        } else if cluster.is_none() && row_limit.is_none() {
            files.share_streams(resources.threads);
        }
        Ok(ScanInput {
            split_starts: match copied {
                Some(_) => SplitPositions::without_files(0),
                None => SplitPositions::new(&files),
            },
            interleaved: files.interleaved(),
            table: Some(Arc::new(files)),
        })
    }

    async fn read_splits(
        &self,
        pass: &Pass<'_>,
        database: Option<DatabaseRows>,
        copies: &Copies,
    ) -> Result<(SourceRead, Vec<SplitStart>)> {
        let started = Instant::now();
        let (index, scan) = (pass.index, &*pass.scan);
        let name = &self.prepared.plan.tables[scan.table].name;
        let ScanInput { table, mut split_starts, interleaved } = self.input(pass, database).await?;
        let mut interleaved = interleaved.into_iter();
        self.reporter.begin(format!("reading {name}"));
        let is_query = self.prepared.files[scan.table].is_none();
        let in_query = |failure: Failure| match failure.kind {
            FailureKind::Data | FailureKind::Usage if is_query => Failure {
                kind: FailureKind::Data,
                ..failure.context(format!("the query of source `{name}` failed"))
            },
            _ => failure,
        };
        let session = self.session_for(scan, copies);
        let plan = self.reading(scan, table, copies, &session).await.map_err(in_query)?;
        let mut runner = self.runner.labelled(Subject::Scan(index), "Shared scan");
        runner.session = &session;
        let mut reports = runner.reports::<Constructed>(plan, 1.0).await.map_err(in_query)?;
        let SourceRead { counts: mut read, mut combined, .. } = SourceRead::empty(scan);
        if let Some(unread) = self.unread(pass) {
            read.quality = unread.counts.quality.clone();
        }
        // Reports come in the order of the rows, so the first failure seen is the source's first, unless
        // the next partition shares its file.
        let mut first_failure: Option<Failure> = None;
        while let Some(report) = reports.try_next().await.map_err(in_query)? {
            read.quality.add(report.quality);
            let mut failures = Vec::from_iter(first_failure.take());
            for mut end in report.split_ends {
                read.warnings.append(&mut end.warnings);
                failures.extend(split_starts.end_split(end, name));
            }
            failures.extend(report.failure.map(|bad| {
                let failure = Failure::new(FailureKind::BadRow, bad.reason).help(SKIP_HELP);
                failure.at(split_starts.locate(bad.row, 0, name))
            }));
            first_failure =
                failures.into_iter().min_by_key(|each| each.place.as_ref().map(|at| at.number));
            let goes_on = interleaved.next() == Some(true);
            if let Some(failure) = first_failure.take_if(|_| !goes_on) {
                return Err(failure);
            }
            self.prepared.sessions.staging.adopt(report.segments);
            for (set, counts) in report.combined {
                *combined.entry(set).or_default() += counts;
            }
            read.rows += report.rows;
            read.bad_rows += report.bad_rows;
            read.unused_rows += report.unused_rows;
            read.branches
                .iter_mut()
                .zip(report.branches)
                .for_each(|(total, counts)| *total += counts);
        }
        if let Some((row, problem)) = read.quality.failure() {
            return Err(problem.at(split_starts.locate(row, 0, name)));
        }
        Ok((
            SourceRead { counts: read, combined, time: started.elapsed() },
            split_starts.split_starts,
        ))
    }

    /// Counts the records of each split of text, building no column, to learn their `row_id()`s.
    async fn number_rows(
        &self,
        subject: Subject,
        scan: &Scan,
        files: &mut FileScan,
        first_row_id: i64,
    ) -> Result<()> {
        let only_rows = Scan {
            table: scan.table,
            columns: Vec::new(),
            needs_row_ids: false,
            constructors: Vec::new(),
            branches: Vec::new(),
            copy: None,
            bad_rows: None,
        };
        let plan = self
            .reading(
                &only_rows,
                Some(Arc::new(files.for_counting())),
                &Copies::new(),
                &self.prepared.sessions.in_place,
            )
            .await?;
        let runner = self.runner.labelled(subject, "Row count, for row_id()");
        let reports: Vec<Constructed> = runner.reports(plan, 1.0).await?.try_collect().await?;
        let counts: HashMap<i64, u64> = reports
            .into_iter()
            .flat_map(|report| report.split_ends)
            .map(|end| (end.row, end.rows))
            .collect();
        let mut next = first_row_id;
        for split in files.partitions.iter_mut().flatten() {
            split.first_row_id = next;
            next += counts.get(&split.row).copied().unwrap_or(0) as i64;
        }
        Ok(())
    }
}
