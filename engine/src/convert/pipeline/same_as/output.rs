//! A resolver's pairs and clusters in; tables for the plans, and then the graph's nodes and edges, out.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, StringArray, UInt32Array};
use datafusion::logical_expr::LogicalPlan;
use table2graph_matching::{Pair, RankedPair, Resolver};
use table2graph_planner::MatchTable;

use super::super::merge::rows_in;
use super::Part;
use super::numbering::{Uri, uri_array};
use super::steps::Steps;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::{ParquetWriter, WrittenFile};

type Files = BTreeMap<Part, Vec<WrittenFile>>;

impl Steps<'_> {
    /// `start` is the position of the first pair.
    pub fn write_candidates(&mut self, start: usize, pairs: &[Pair]) -> Result<()> {
        let rows = (start as u32..)
            .zip(pairs)
            .map(|(position, &[first, second])| [position, first, second]);
        self.write_table(MatchTable::Candidates, rows, |rows| {
            let column =
                |index: usize| UInt32Array::from_iter_values(rows.iter().map(|row| row[index]));
            Ok((0..3).map(|index| Arc::new(column(index)) as ArrayRef).collect())
        })
    }

    /// Writes the entities, each record's edge to its entity, and the ranked pairs.
    pub async fn write(&mut self, resolver: &Resolver, uris: &[Uri]) -> Result<Files> {
        let own = self.own;
        let mut files = Files::from_iter(own.parts().into_iter().map(|part| (part, Vec::new())));
        let mut edges = 0;
        for (side, set) in own.sides.iter().enumerate() {
            self.write_members(side, resolver, uris)?;
            let part = (own.label, Some([set.label, own.entity]));
            edges += self
                .add(&mut files, part, "Edges to entities", self.plans.memberships(side)?)
                .await?;
        }
        self.add(&mut files, (own.entity, None), "Entities", self.plans.entities()?).await?;
        if edges != uris.len() as u64 {
            return Err(Failure::internal(format!(
                "{edges} of {} records have an entity",
                uris.len()
            )));
        }
        for (label, sides) in own.side_pairs().filter_map(|sides| Some((own.pairs?, sides))) {
            self.write_ranked_pairs(sides, resolver, uris)?;
            let part = (label, Some(sides.map(|side| own.sides[side].label)));
            self.add(&mut files, part, "Edges between pairs", self.plans.ranked_pairs(label)?)
                .await?;
        }
        for (&(label, _), files) in files.iter_mut().filter(|each| each.1.is_empty()) {
            let schema = self.run.prepared.plan.labels[label].stored_schema();
            files.push(ParquetWriter::create(&self.run.folder, schema)?.finish()?);
        }
        Ok(files)
    }

    /// Stores a plan's rows as elements of a part, and returns how many they are.
    async fn add(
        &self,
        files: &mut Files,
        part: Part,
        purpose: &str,
        plan: LogicalPlan,
    ) -> Result<u64> {
        let written = self
            .store(purpose, plan, &self.run.prepared.plan.labels[part.0].stored_schema())
            .await?;
        let rows = rows_in(&written);
        files.entry(part).or_default().extend(written);
        Ok(rows)
    }

    /// An entity's id is the least URI among its records, so no other record has a say in it.
    fn write_members(&mut self, side: usize, resolver: &Resolver, uris: &[Uri]) -> Result<()> {
        let all = resolver.members().zip(uris).zip(resolver.sides());
        let own = all.filter(|each| usize::from(*each.1) == side);
        let rows =
            own.map(|(((root, probability), &uri), _)| (uri, uris[root as usize], probability));
        self.write_table(MatchTable::Members(side), rows, |rows| {
            let ids = rows.iter().map(|row| format!("{:032x}", u128::from_be_bytes(row.1)));
            Ok(vec![
                uri_array(rows.iter().map(|row| row.0))?,
                Arc::new(StringArray::from_iter_values(ids)),
                Arc::new(Float64Array::from_iter_values(rows.iter().map(|row| row.2))),
            ])
        })
    }

    fn write_ranked_pairs(
        &mut self,
        sides: [usize; 2],
        resolver: &Resolver,
        uris: &[Uri],
    ) -> Result<()> {
        let width = self.own.layout.columns().count();
        let pairs = resolver.ranked_pairs(sides.map(|side| side as u8));
        self.write_table(MatchTable::RankedPairs, pairs, |pairs| {
            let numbers = |of: &dyn Fn(&RankedPair) -> Option<f64>| {
                Arc::new(Float64Array::from_iter(pairs.iter().map(of))) as ArrayRef
            };
            let end =
                |end: usize| uri_array(pairs.iter().map(|pair| uris[pair.records[end] as usize]));
            let mut columns = vec![
                end(0)?,
                end(1)?,
                numbers(&|pair| Some(pair.probability)),
                Arc::new(BooleanArray::from_iter(pairs.iter().map(|pair| Some(pair.is_match)))),
                numbers(&|pair| Some(pair.similarity)),
            ];
            columns.extend((0..width).map(|column| numbers(&|pair| pair.weights[column])));
            Ok(columns)
        })
    }
}
