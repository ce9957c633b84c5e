//! Lets a new version use the previous one's files where they hold the same elements.

use std::collections::BTreeMap;

use super::{Content, Draft, StagedFile, StagedGraph};
use crate::common::failure::Result;
use crate::common::parquet::{WrittenFile, stored_files};
use crate::common::runtime::ProgressReporter;
use crate::exec::resources::Resources;
use crate::graph::compare::{Comparison, Side};
use crate::graph::stored::Graph;

impl Draft {
    /// If versions are kept, replaces the files of each unchanged label by those that are there. Two builds
    /// write the same rows in different orders, so the rows are compared, and not the bytes.
    pub fn share_unchanged(
        &self,
        staged: &mut StagedGraph,
        resources: &Resources,
        reporter: &ProgressReporter,
    ) -> Result<()> {
        let Some(previous) = self.previous.as_ref().filter(|_| self.keep > 0) else {
            return Ok(());
        };
        reporter.begin("comparing with the previous version");
        let comparison = Comparison::new(resources, reporter);
        let mut by_content: BTreeMap<&Content, Vec<WrittenFile>> = BTreeMap::new();
        for StagedFile { file, content } in &staged.files {
            by_content.entry(content).or_default().push(file.clone());
        }
        let mut shared = BTreeMap::new();
        for (content, new) in by_content {
            if let Some(old) = equal_files(previous, content, &new, &comparison)? {
                shared.insert(content.clone(), old);
            }
        }
        for StagedFile { file, content } in std::mem::take(&mut staged.files) {
            let files = shared.get_mut(&content).map_or(vec![file], std::mem::take);
            staged.files.extend(StagedFile::all(&files, content));
        }
        Ok(())
    }
}

/// The previous version's files of some content, if they have the columns and rows of the `new` ones.
fn equal_files(
    previous: &Graph,
    content: &Content,
    new: &[WrittenFile],
    comparison: &Comparison<'_>,
) -> Result<Option<Vec<WrittenFile>>> {
    let Content::Elements { label, ends } = content else { return Ok(None) };
    let entries = previous.part(label, ends.as_ref());
    let old: Vec<WrittenFile> = entries.iter().map(|entry| previous.written_file(entry)).collect();
    let totals = |files: &[WrittenFile]| {
        files.iter().fold((0, 0), |(rows, values), file| (rows + file.rows, values + file.values))
    };
    if old.is_empty() || totals(&old) != totals(new) {
        return Ok(None);
    }
    if old.iter().map(|file| &file.location).eq(new.iter().map(|file| &file.location)) {
        return Ok(None);
    }
    let are_equal = || {
        let sides = [Side::of(stored_files(&old))?, Side::of(stored_files(new))?];
        let mut are_equal = sides[0].schema == sides[1].schema;
        if are_equal {
            comparison.run(sides, 0.0, &mut |_| {
                are_equal = false;
                Ok(())
            })?;
        }
        Ok(are_equal)
    };
    // A damaged file of the previous version must not stop the build that replaces it.
    let are_equal: Result<bool> = are_equal();
    comparison.reporter.check()?;
    Ok(are_equal.unwrap_or(false).then_some(old))
}
