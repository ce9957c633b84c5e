//! Adds sorted copies of a graph's rows, so that a look-up reads a few pages and not every file.
//!
//! As in Varghese (2017), each edge is stored twice: in the order of its from node, and of its to
//! node. The copies are published as a build's files are, by replacing the manifest.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Schema;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;
use futures::future::try_join_all;
use table2graph_planner::names::{ENDS, URI, column};
use table2graph_udfs::ordered_number;

use super::lookup::{Lookup, Part};
use super::manifest::{FileEntry, IndexEntry, SortedFile};
use super::publish::Draft;
use super::stored::Graph;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::output::texts;
use crate::common::parquet::SortedWriter;
use crate::common::runtime::{self, ProgressCallback, ProgressReporter, Workers};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::Location;
use crate::exec::resources::Resources;
use crate::exec::session::Sessions;
use crate::exec::tables::table_scan;

/// A label with more extra labels than this has them looked up in its nodes, not in the manifest.
const MAX_LISTED_LABELS: usize = 1000;

/// The indexing of a graph, and its settings.
#[must_use]
pub struct Index<'a> {
    graph: &'a Graph,
    resources: Resources,
    callback: Option<ProgressCallback<'a>>,
}

impl Graph {
    /// Starts to add an index, which makes [`walk`](Self::walk) fast.
    pub fn index(&self) -> Index<'_> {
        Index { graph: self, resources: Resources::default(), callback: None }
    }
}

impl<'a> Index<'a> {
    resource_setters!();

    progress_setter!('a);

    /// Indexes the graph that is now in this one's place, and returns it. The index appears whole or
    /// not at all, and replaces any other.
    pub fn run(&self) -> Result<Graph, Error> {
        let resources = &self.resources;
        let folder = self.graph.folder.clone().writable()?;
        if self.graph.is_earlier {
            let help = "leave the version out, to index the current one";
            return Err(Failure::usage("an earlier version cannot be indexed").help(help).into());
        }
        resources.check()?;
        let draft = Draft::begin(&folder, true)?;
        // Only from here on can no build replace the graph unnoticed.
        let graph = Graph::open(folder.as_str())?;
        let target = draft.folder();
        let index = runtime::run(resources.threads, self.callback, async |reporter| {
            reporter.begin("indexing");
            let lookup = Lookup::new(&graph, reporter)?;
            let mut index = IndexEntry::default();
            for part in lookup.node_parts().filter(|&part| lookup.parts[part].entry.extra_labels) {
                let labels = lookup.extra_labels(part)?;
                if labels.len() <= MAX_LISTED_LABELS {
                    index.extra_labels.insert(lookup.parts[part].label().to_owned(), labels);
                }
            }
            for part in lookup.node_parts() {
                if has_plain_numbers(&lookup, part)? {
                    index.plain_numbers.insert(lookup.parts[part].label().to_owned());
                }
            }
            index.files = sort_all(&lookup, resources, &target).await?;
            Ok(index)
        })?;
        Ok(draft.publish_index(graph.manifest, index)?)
    }
}

/// Whether each text in a part's keys that is a number is that number's canonical text.
fn has_plain_numbers(lookup: &Lookup<'_>, part: usize) -> Result<bool> {
    let is_plain = |text: &str| {
        let unsigned = text.strip_prefix('-').filter(|rest| *rest != "0").unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "1"));
        let are_digits =
            |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        are_digits(whole)
            && (whole == "0" || !whole.starts_with('0'))
            && are_digits(fraction)
            && !fraction.ends_with('0')
            || !ordered_number(text, &mut Vec::new())
    };
    let key = lookup.parts[part].entry.key.iter().filter(|column| column.type_name == "string");
    let names: Vec<&str> = key.map(|column| column.name.as_str()).collect();
    let mut all_are = true;
    lookup.scan(part, &names, &mut |batch| {
        let mut texts =
            batch.columns().iter().filter_map(AsArray::as_string_opt::<i32>).flatten().flatten();
        all_are = texts.all(is_plain);
        Ok(all_are && !names.is_empty())
    })?;
    Ok(all_are)
}

/// The columns that a part is sorted by, each in a copy of its own.
fn orders<'a>(part: &Part<'a>) -> Vec<&'a str> {
    match part.ends {
        Some(_) => ENDS.to_vec(),
        None => {
            [URI].into_iter().chain(part.entry.key.first().map(|key| key.name.as_str())).collect()
        }
    }
}

async fn sort_all(
    lookup: &Lookup<'_>,
    resources: &Resources,
    target: &Location,
) -> Result<Vec<SortedFile>> {
    let parts = lookup.parts.iter().filter(|part| part.rows() > 0);
    let mut copies: Vec<_> =
        parts.flat_map(|part| orders(part).into_iter().map(move |by| (part, by))).collect();
    // The largest go first, so that the threads end together.
    copies.sort_by_key(|(part, _)| std::cmp::Reverse(part.rows()));
    let all_rows: u64 = copies.iter().map(|(part, _)| part.rows()).sum();
    // Each thread sorts one copy at a time, in a pool of its own.
    let memory_bytes = resources.memory_bytes / resources.threads;
    let workers = Workers::new(resources.threads);
    let own = Resources { threads: 1, memory_bytes, ..resources.clone() };
    let sort = async |(part, by): (&Part<'_>, &str)| {
        let table = lookup.graph.table(part.files, Arc::new(Schema::empty()))?;
        let mut rows = LogicalPlanBuilder::new(table_scan(part.label(), table)?);
        if part.ends.is_none() && by != URI {
            rows = rows.project([column(URI), column(by)])?;
        }
        let plan = rows.sort([column(by).sort(true, false)])?.build()?;
        let session = Sessions::local(&own)?.for_rows_of(lookup.graph.row_bytes(part.files)?, &own);
        let copy = SortedCopy {
            plan: session.create_physical_plan(&plan).await?,
            label: part.label().to_owned(),
            ends: part.files[0].ends.clone(),
            by: by.to_owned(),
        };
        workers.run(copy.write(session, target.clone(), lookup.reporter.clone(), all_rows)).await?
    };
    Ok(try_join_all(copies.into_iter().map(sort)).await?.concat())
}

struct SortedCopy {
    plan: Arc<dyn ExecutionPlan>,
    label: String,
    ends: Option<[String; 2]>,
    by: String,
}

impl SortedCopy {
    async fn write(
        self,
        session: SessionState,
        folder: Location,
        reporter: ProgressReporter,
        all_rows: u64,
    ) -> Result<Vec<SortedFile>> {
        let mut rows = execute_stream(Arc::clone(&self.plan), session.task_ctx())?;
        let mut files = Vec::new();
        let mut open = None;
        while let Some(batch) = rows.try_next().await? {
            if batch.num_rows() == 0 {
                continue;
            }
            let writer = match &mut open {
                Some(writer) => writer,
                None => open.insert(SortedWriter::create(&folder, &batch, &self.by)?),
            };
            writer.write(&batch)?;
            files.extend(
                open.take_if(|writer| writer.is_full())
                    .map(|full| self.finish(full))
                    .transpose()?,
            );
            reporter.advance(batch.num_rows() as f64 / all_rows as f64);
            reporter.check()?;
        }
        files.extend(open.map(|last| self.finish(last)).transpose()?);
        Ok(files)
    }

    fn finish(&self, writer: SortedWriter) -> Result<SortedFile> {
        let (written, [first, last]) = writer.finish()?;
        let hex = |uri| Ok::<_, Failure>(texts(uri)?.value(0).to_owned());
        let holds_uris = self.by == URI || self.ends.is_some();
        let file = FileEntry::new(written.location.to_string(), &written, self.ends.clone());
        let range = if holds_uris { Some([hex(&first)?, hex(&last)?]) } else { None };
        Ok(SortedFile { label: self.label.clone(), by: self.by.clone(), range, file })
    }
}
