//! Tells the file and line of a `$row`.

use std::sync::Arc;

use table2graph_planner::SplitStart;

use crate::common::failure::{Failure, RowLocation};
use crate::exec::operators::SplitEnd;
use crate::source::scan::{FileScan, SourceSplit};

/// Where each split of a source starts. A split of text learns its line from the one before it.
pub(super) struct SplitPositions {
    pub split_starts: Vec<SplitStart>,
    /// Whether each split goes on from the one before, in the same file.
    continues: Vec<bool>,
    /// What each split's lines are called.
    units: Vec<&'static str>,
}

impl SplitPositions {
    /// Those of a query or a database, whose first `$row` is given.
    pub fn without_files(row: i64) -> Self {
        Self {
            split_starts: vec![SplitStart { row, file: None, line: 1 }],
            continues: vec![false],
            units: vec!["row"],
        }
    }

    pub fn new(files: &FileScan) -> Self {
        let mut splits: Vec<&SourceSplit> = files.splits().collect();
        splits.dedup_by(|next, first| next.feed.is_some() && next.row == first.row);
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
            SplitStart { row: split.row, file: Some(split.file.name.clone()), line }
        };
        let split_starts = splits.iter().zip(&continues).map(&mut place).collect();
        Self {
            split_starts,
            continues,
            units: splits.iter().map(|split| split.file.layout.positions().0).collect(),
        }
    }

    fn index(&self, row: i64) -> usize {
        self.split_starts.partition_point(|place| place.row <= row).saturating_sub(1)
    }

    /// Returns why reading stopped, if it stopped early.
    pub fn end_split(&mut self, end: SplitEnd, source: &str) -> Option<Failure> {
        if let Some(problem) = end.problem {
            return Some(problem.at(self.locate(end.row, end.lines, source)));
        }
        let index = self.index(end.row);
        if self.continues.get(index + 1) == Some(&true) {
            self.split_starts[index + 1].line = self.split_starts[index].line + end.lines;
        }
        None
    }

    /// The line that lies `lines` after a row's.
    pub fn locate(&self, row: i64, lines: i64, source: &str) -> RowLocation {
        let index = self.index(row);
        let start = &self.split_starts[index];
        RowLocation {
            file: start.file.clone(),
            unit: self.units[index].to_owned(),
            number: start.line + row - start.row + lines,
            source: Some(source.to_owned()),
        }
    }
}
