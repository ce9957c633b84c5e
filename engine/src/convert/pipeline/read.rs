//! The first half of a build: one pass over each source, which stages all that is made of it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlanBuilder, TableScan};
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use table2graph_planner::names::column;
use table2graph_planner::{Place, Scan, replace_scans};

use super::run::Run;
use crate::common::failure::{Failure, FailureKind, Result, RowLocation};
use crate::exec::operators::{BranchCounts, Constructed, SplitEnd, StagedTable, Suspects};
use crate::exec::tables::table_scan;
use crate::source::files::SourceFiles;
use crate::source::scan::{FileScan, SourceSplit};

const SKIP_HELP: &str =
    "on_error=\"skip\" on the source lists such rows in the rejects and goes on";

/// What reading one source found.
#[derive(Debug, Default)]
pub(crate) struct SourceRead {
    pub rows: u64,
    pub bad_rows: u64,
    pub unused_rows: u64,
    /// In the order of the scan's constructors.
    pub branches: Vec<BranchCounts>,
    pub warnings: Vec<String>,
    pub time: Duration,
}

/// The staged columns that queries read, by source.
pub(crate) type Copies = HashMap<usize, Arc<StagedTable>>;

impl Run<'_> {
    /// The physical plan that reads a source, from its files or else its query.
    pub async fn reading(
        &self,
        scan: &Scan,
        files: Option<FileScan>,
        copies: &Copies,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (plan, sessions) = (&self.prepared.plan, &self.prepared.sessions);
        let table = &plan.tables[scan.table];
        let queries =
            sessions.for_rows_of(self.queried_row_bytes(scan, copies), &self.prepared.resources);
        let (rows, session) = match (files, &table.query) {
            (Some(files), _) => (table_scan(&table.name, Arc::new(files))?, &sessions.in_place),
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
                (plan.query_rows(scan, replace_scans(query.clone(), staged)?)?, &queries)
            }
            (None, None) => {
                return Err(Failure::internal("a source with neither files nor a query"));
            }
        };
        let staging = self.prepared.cluster.as_ref().map_or("", |_| self.folder.as_str());
        Ok(session.create_physical_plan(&plan.construct(scan, rows, staging)).await?)
    }

    /// The bytes of one row of each table that a source's query reads.
    fn queried_row_bytes(&self, scan: &Scan, copies: &Copies) -> usize {
        let queried = self.prepared.plan.tables[scan.table].reads.keys();
        let copies = queried.filter_map(|source| copies.get(source));
        copies.map(|copy| copy.rows.bytes() / copy.rows.count().max(1)).sum()
    }

    /// The scan of a source's own files, or of those that were `copied_out` of its database.
    pub fn file_scan(&self, scan: &Scan, copied_out: Option<&SourceFiles>) -> Option<FileScan> {
        let files = copied_out.or(self.prepared.files[scan.table].as_ref())?;
        Some(files.scan(&scan.columns, scan.needs_row_ids, self.prepared.parallelism()))
    }

    /// Reads one source. Also returns where its rows lie.
    pub(super) async fn read(
        &self,
        scan: &Scan,
        copied_out: Option<&SourceFiles>,
        copies: &Copies,
    ) -> Result<(SourceRead, Vec<Place>)> {
        let read = self.read_splits(scan, copied_out, copies).await;
        // A change is also the likeliest cause of a failure.
        self.prepared.files[scan.table].iter().try_for_each(SourceFiles::check_unchanged)?;
        read
    }

    async fn read_splits(
        &self,
        scan: &Scan,
        copied_out: Option<&SourceFiles>,
        copies: &Copies,
    ) -> Result<(SourceRead, Vec<Place>)> {
        let (started, name) = (Instant::now(), &self.prepared.plan.tables[scan.table].name);
        let mut files = self.file_scan(scan, copied_out);
        if let Some((files, rows)) = files.as_mut().zip(self.prepared.row_limit) {
            files.keep_first(rows)?;
        }
        if let Some(files) = files.as_mut().filter(|files| scan.needs_row_ids && files.is_text()) {
            self.meter.begin(format!("counting {name}"));
            self.number_rows(scan, files).await?;
        }
        self.meter.begin(format!("reading {name}"));
        let mut places = if copied_out.is_some() {
            Places::without_files(0)
        } else {
            files.as_ref().map_or(Places::without_files(1), Places::new)
        };
        let mut suspects = Suspects::default();
        let is_query = self.prepared.files[scan.table].is_none();
        let in_query = |failure: Failure| match failure.kind {
            FailureKind::Data | FailureKind::Usage if is_query => Failure {
                kind: FailureKind::Data,
                ..failure.context(format!("the query of source `{name}` failed"))
            },
            _ => failure,
        };
        let plan = self.reading(scan, files, copies).await.map_err(in_query)?;
        let runner = self.runner.for_rows_of(self.queried_row_bytes(scan, copies));
        let mut reports = runner.reports::<Constructed>(plan, 1.0).await.map_err(in_query)?;
        let mut read = SourceRead {
            branches: vec![BranchCounts::default(); scan.constructors.len()],
            ..Default::default()
        };
        // Reports come in the order of the rows, so the first failure seen is the source's first.
        while let Some(report) = reports.try_next().await.map_err(in_query)? {
            suspects.add(report.suspects);
            for mut end in report.split_ends {
                read.warnings.append(&mut end.warnings);
                places.end_split(end, name)?;
            }
            if let Some(bad) = report.failure {
                let failure = Failure::new(FailureKind::BadRow, bad.reason).help(SKIP_HELP);
                return Err(failure.at(places.locate(bad.row, 0, name)));
            }
            self.prepared.sessions.staging.adopt(report.segments);
            (read.rows, read.bad_rows) = (read.rows + report.rows, read.bad_rows + report.bad_rows);
            read.unused_rows += report.unused_rows;
            read.branches
                .iter_mut()
                .zip(report.branches)
                .for_each(|(total, counts)| *total += counts);
        }
        if let Some((row, problem)) = suspects.failure() {
            return Err(problem.at(places.locate(row, 0, name)));
        }
        read.warnings.extend(suspects.warnings(name));
        Ok((SourceRead { time: started.elapsed(), ..read }, places.places))
    }

    /// Counts the records of each split of text, building no column, to learn their `row_id()`s.
    async fn number_rows(&self, scan: &Scan, files: &mut FileScan) -> Result<()> {
        let only_rows = Scan {
            table: scan.table,
            columns: Vec::new(),
            needs_row_ids: false,
            constructors: Vec::new(),
            copy: None,
            bad_rows: None,
        };
        let plan = self.reading(&only_rows, Some(files.for_counting()), &Copies::new()).await?;
        let reports: Vec<Constructed> = self.runner.reports(plan, 1.0).await?.try_collect().await?;
        let counts: HashMap<i64, u64> = reports
            .into_iter()
            .flat_map(|report| report.split_ends)
            .map(|end| (end.row, end.rows))
            .collect();
        let mut next = 1;
        for split in files.partitions.iter_mut().flatten() {
            split.first_row_id = next;
            next += counts.get(&split.row).copied().unwrap_or(0) as i64;
        }
        Ok(())
    }
}

/// Where each split of a source starts. A split of text learns its line from the one before it.
struct Places {
    places: Vec<Place>,
    /// Whether each split goes on from the one before, in the same file.
    continues: Vec<bool>,
    /// What each split's lines are called.
    units: Vec<&'static str>,
}

impl Places {
    /// Those of a query or a database, whose first `$row` is given.
    fn without_files(row: i64) -> Self {
        Self {
            places: vec![Place { row, file: None, line: 1 }],
            continues: vec![false],
            units: vec!["row"],
        }
    }

    fn new(files: &FileScan) -> Self {
        let splits: Vec<&SourceSplit> = files.splits().collect();
        let continues: Vec<bool> = (0..splits.len())
            .map(|index| index > 0 && Arc::ptr_eq(&splits[index - 1].file, &splits[index].file))
            .collect();
        let mut file_start = 0;
        let mut place = |(split, &continues): (&&SourceSplit, &bool)| {
            file_start = if continues { file_start } else { split.row };
            let line = split
                .file
                .layout
                .positions()
                .1
                .map_or(split.row - file_start + 1, |first| first as i64);
            Place { row: split.row, file: Some(split.file.name.clone()), line }
        };
        let places = splits.iter().zip(&continues).map(&mut place).collect();
        Self {
            places,
            continues,
            units: splits.iter().map(|split| split.file.layout.positions().0).collect(),
        }
    }

    fn index(&self, row: i64) -> usize {
        self.places.partition_point(|place| place.row <= row).saturating_sub(1)
    }

    fn end_split(&mut self, end: SplitEnd, source: &str) -> Result<()> {
        if let Some(problem) = end.problem {
            return Err(problem.at(self.locate(end.row, end.lines, source)));
        }
        let index = self.index(end.row);
        if self.continues.get(index + 1) == Some(&true) {
            self.places[index + 1].line = self.places[index].line + end.lines;
        }
        Ok(())
    }

    /// The line that lies `lines` after a row's.
    fn locate(&self, row: i64, lines: i64, source: &str) -> RowLocation {
        let index = self.index(row);
        let start = &self.places[index];
        RowLocation {
            file: start.file.clone(),
            unit: self.units[index].to_owned(),
            number: start.line + row - start.row + lines,
            source: Some(source.to_owned()),
        }
    }
}
