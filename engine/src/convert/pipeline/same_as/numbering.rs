//! Numbers the records in the order of their URIs, and finds the known pairs among them.
//!
//! That order is as good as random, and the same however the nodes are stored.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, FixedSizeBinaryArray, UInt32Array};
use datafusion::arrow::buffer::Buffer;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{LogicalPlanBuilder, lit};
use table2graph_matching::{Conflict, Known, Pair, resolver_bytes};
use table2graph_planner::MatchTable;
use table2graph_planner::names::{URI, column};

use super::steps::Steps;
use crate::common::failure::{Failure, Result};
use crate::common::output::{counted, grouped};
use crate::exec::staging::uris;
use crate::exec::tables::written_scan;

/// A pair's position is a `u32` too, and there are a few pairs for each record.
const MAX_RECORDS: usize = 500_000_000;

pub(super) type Uri = [u8; 16];

pub(super) struct Numbering {
    /// Both are by number.
    pub uris: Vec<Uri>,
    pub sides: Vec<u8>,
    pub known: Known,
    pub doubts: Vec<String>,
}

pub(super) fn uri_array(uris: impl Iterator<Item = Uri>) -> Result<ArrayRef> {
    let bytes = Vec::from_iter(uris).into_flattened();
    Ok(Arc::new(FixedSizeBinaryArray::try_new(16, Buffer::from_vec(bytes), None)?))
}

impl Steps<'_> {
    /// Also writes each side's [`MatchTable::Numbers`].
    pub async fn number(&mut self) -> Result<Numbering> {
        let (uris, sides) = self.sorted_records().await?;
        for side in 0..self.own.sides.len() {
            let own = (0..uris.len() as u32)
                .filter(|&number| usize::from(sides[number as usize]) == side);
            self.write_table(MatchTable::Numbers(side), own, |numbers| {
                let uris = uri_array(numbers.iter().map(|&number| uris[number as usize]))?;
                Ok(vec![uris, Arc::new(UInt32Array::from(numbers.to_vec()))])
            })?;
        }

        let (mut known, mut unused) = ([Vec::new(), Vec::new()], 0);
        for (sets, pairs) in self.own.known.iter().zip(&mut known) {
            for &edges in sets {
                unused += self.known_pairs(edges, &uris, pairs).await?;
            }
        }
        let [matches, non_matches] = known;
        let known = match Known::new(matches, non_matches, &sides, &self.own.layout) {
            Ok(known) => known,
            Err(conflict) => return Err(self.contradiction(conflict, &uris, &sides).await?),
        };
        let doubt = || {
            format!(
                "it leaves out {} with an end that is not among its records",
                counted(unused, "known pair")
            )
        };
        Ok(Numbering { uris, sides, known, doubts: Vec::from_iter((unused > 0).then(doubt)) })
    }

    async fn sorted_records(&self) -> Result<(Vec<Uri>, Vec<u8>)> {
        let mut records: Vec<(Uri, u8)> = Vec::new();
        let mut count = 0;
        for side in 0..self.own.sides.len() {
            self.each("URIs", self.plans.uris(side)?, |batch| {
                // Counting goes on, so that the error can say how much is needed.
                count += batch.num_rows();
                if self.check_room(count).is_ok() {
                    records.extend(uris(&batch, 0).iter().map(|&uri| (uri, side as u8)));
                }
                Ok(())
            })
            .await?;
        }
        self.check_room(count)?;
        records.sort_unstable_by_key(|&(uri, side)| (u128::from_be_bytes(uri), side));
        if let Some(&[(uri, first), (_, second)]) =
            records.windows(2).find(|both| both[0].0 == both[1].0)
        {
            let cause = format!(
                "the node {} is in <Records> {} and {} of `{}`",
                self.describe(uri, first).await?,
                first + 1,
                second + 1,
                self.entity()
            );
            return Err(
                Failure::data(cause).help("change their conditions, so that no node meets both")
            );
        }
        Ok(records.into_iter().unzip())
    }

    /// The driver has the share of the memory that the staged rows have left.
    fn check_room(&self, records: usize) -> Result<()> {
        let needed = resolver_bytes(records, self.own.layout.columns().count());
        let cause = || format!("`{}` has {} records", self.entity(), grouped(records as u64));
        if records > MAX_RECORDS {
            let cause =
                format!("{}, and at most {} can be resolved", cause(), grouped(MAX_RECORDS as u64));
            return Err(
                Failure::data(cause).help("divide them by conditions among several <SameAs>")
            );
        }
        let resources = &self.run.prepared.resources;
        if needed > resources.staging_bytes().max(resources.pool_bytes()) {
            let cause = format!(
                "{}, whose clustering needs a memory limit of {} MB",
                cause(),
                (2 * needed).div_ceil(1_000_000)
            );
            return Err(Failure::memory(cause).help(
                "raise --memory-limit, or divide them by conditions among several <SameAs>",
            ));
        }
        Ok(())
    }

    /// Adds the edges that join two records, and returns how many do not.
    async fn known_pairs(
        &self,
        edges: table2graph_planner::EdgeSet,
        all: &[Uri],
        pairs: &mut Vec<Pair>,
    ) -> Result<u64> {
        let mut unused = 0;
        self.each("Known pairs", self.plans.ends(edges)?, |batch| {
            for (from, to) in uris(&batch, 0).iter().zip(uris(&batch, 1)) {
                match [from, to].map(|uri| all.binary_search(uri)) {
                    [Ok(first), Ok(second)] => pairs.push([first as u32, second as u32]),
                    _ => unused += 1,
                }
            }
            Ok(())
        })
        .await?;
        Ok(unused)
    }

    async fn contradiction(
        &self,
        conflict: Conflict,
        uris: &[Uri],
        sides: &[u8],
    ) -> Result<Failure> {
        let (pair, reason, help) = match conflict {
            Conflict::NonMatch(pair) => {
                (pair, "are a known non-match", "remove one of the pairs that contradict")
            }
            Conflict::Distinct(pair) => {
                (pair, "are of one distinct <Records>", "remove a match, or distinct=\"true\"")
            }
        };
        let [first, second] =
            pair.map(|number| self.describe(uris[number as usize], sides[number as usize]));
        let (first, second) = (first.await?, second.await?);
        let cause = format!(
            "the known matches of `{}` join {first} and {second}, which {reason}",
            self.entity()
        );
        Ok(Failure::data(cause).help(help))
    }

    /// A record's label and key.
    async fn describe(&self, uri: Uri, side: u8) -> Result<String> {
        let index = self.own.sides[usize::from(side)].label;
        let label = &self.run.prepared.plan.labels[index];
        let nodes = written_scan(self.run.node_files(index, self.merged), &label.stored_schema())?;
        let is_wanted = column(URI).eq(lit(ScalarValue::FixedSizeBinary(16, Some(uri.to_vec()))));
        let key = label
            .key
            .iter()
            .map(|key| column(&key.0))
            .chain(label.key.is_empty().then(|| column(URI)));
        let key = LogicalPlanBuilder::new(nodes).filter(is_wanted)?.project(key)?;
        Ok(format!("`{}` ({})", label.name, self.run.example(key, self.subject).await?))
    }
}
