//! Resolves the records of a `<SameAs>` into entities, from the merged nodes and edges.
//!
//! Plans do the work that needs the records' values, and can spill or run on a cluster. Between them, the
//! driver holds a few numbers for each record and each candidate pair.

mod numbering;
mod output;
mod steps;

use std::collections::BTreeMap;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::UInt32Type;
use table2graph_matching::{EntityReport, Neighbours, Profile, Resolver, Sample, Sampler};
use table2graph_planner::MatchTable;

use super::merge::MergedSet;
use super::resolved::{Part, Resolved};
use super::run::Run;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::WrittenFile;
use numbering::Numbering;
use steps::Steps;

impl Run<'_> {
    pub(super) async fn resolve(&self, index: usize, merged: &[MergedSet]) -> Result<Resolved> {
        let rebuilt = match self.reused_resolution(index, merged) {
            Some(Ok(resolved)) => return Ok(resolved),
            other => other.and_then(Result::err),
        };
        let mut steps = Steps::new(self, index, merged);
        let (files, report) = steps.resolve().await.map_err(|failure| match failure.is_data() {
            true if failure.help.is_none() => {
                let context = format!("`{}` cannot be resolved", steps.entity());
                failure.context(context).help("guard the values of its <Records> with a condition")
            }
            _ => failure,
        })?;
        Ok(Resolved { files, report, rebuilt })
    }
}

impl Steps<'_> {
    async fn resolve(&mut self) -> Result<(BTreeMap<Part, Vec<WrittenFile>>, EntityReport)> {
        self.begin("preparing");
        let Numbering { uris, sides, known, doubts } = self.number().await?;
        let sample = self.prepare_records().await?;
        let profile = Profile::new(self.own.layout.clone(), &sample, uris.len());
        let literal = profile.to_text();

        self.begin("blocking");
        let mut neighbours = Neighbours::new(uris.len());
        self.each("Blocks", self.plans.blocks(&literal, uris.len() as u32)?, |batch| {
            batch
                .column(0)
                .as_binary::<i32>()
                .iter()
                .flatten()
                .for_each(|found| neighbours.add(found.as_chunks().0));
            Ok(())
        })
        .await?;

        let mut resolver =
            Resolver::new(profile, sample, sides, neighbours, known, self.own.written.threshold);
        while !resolver.wanted().1.is_empty() {
            self.begin("comparing");
            self.compare(&mut resolver, &literal).await?;
            self.begin("clustering");
            resolver.advance();
        }

        self.begin("writing");
        let files = self.write(&resolver, &uris).await?;
        let mut report = resolver.report();
        report.doubts.extend(doubts);
        Ok((files, report))
    }

    /// Stores the normalized records, and returns a sample of them.
    async fn prepare_records(&mut self) -> Result<Sample> {
        let mut files = Vec::new();
        for side in 0..self.own.sides.len() {
            let schema = self.plans.schema(MatchTable::Records);
            files.extend(self.store("Records", self.plans.records(side)?, &schema).await?);
        }
        self.tables.insert(MatchTable::Records, files);
        let mut sampler = Sampler::default();
        self.each("Sample", self.plans.sample()?, |batch| {
            let numbers = batch.column(0).as_primitive::<UInt32Type>().values();
            for (&number, record) in numbers.iter().zip(batch.column(1).as_string::<i32>()) {
                sampler.add(number, record.unwrap_or_default());
            }
            Ok(())
        })
        .await?;
        Ok(sampler.finish())
    }

    /// Gives a resolver the evidence that it wants.
    async fn compare(&mut self, resolver: &mut Resolver, profile: &str) -> Result<()> {
        let (start, pairs) = resolver.wanted();
        let wanted = pairs.len();
        self.write_candidates(start, pairs)?;
        let mut compared = 0;
        self.each("Comparisons", self.plans.comparisons(profile)?, |batch| {
            let positions = batch.column(0).as_primitive::<UInt32Type>().values();
            for (&position, evidence) in positions.iter().zip(batch.column(1).as_binary::<i32>()) {
                resolver.add_evidence(position as usize, evidence.unwrap_or_default());
            }
            compared += batch.num_rows();
            self.run.reporter.advance(batch.num_rows() as f64 / wanted as f64);
            Ok(())
        })
        .await?;
        if compared != wanted {
            let cause =
                format!("{compared} of {wanted} pairs of `{}` were compared", self.entity());
            return Err(Failure::internal(cause));
        }
        Ok(())
    }
}
