//! The plans of a `<SameAs>`, in the order in which they run.
//!
//! Between them, the driver numbers the records, learns from a sample, and clusters. It hands its results to the
//! next plan as a [`MatchTable`].

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, cast, lit};
use table2graph_matching::Sampler;
use table2graph_udfs::matching::{
    BEST_VALUE, MATCH_EVIDENCE, MATCH_KEYS, MATCH_MEMBER, MATCH_NEIGHBOURS, MATCH_RECORD,
    MATCH_TEXT,
};
use table2graph_udfs::{EDGE_URI, Merge, URI as NODE_URI, URI_TYPE};

use super::GraphPlan;
use super::inputs::{MatchTable, PlanInput};
use super::links::{union, unnested};
use crate::names::{ENDS, ENTITY_ID, PROBABILITY, URI, column};
use crate::resolve::{EdgeSet, Resolution};

const NODE: &str = "node";
const NUMBER: &str = "number";
const RECORD: &str = "record";
const POSITION: &str = "position";
/// The numbers of a pair's records.
const PAIR: [&str; 2] = ["first", "second"];

/// The plans of one `<SameAs>`.
#[derive(Clone, Copy)]
pub struct ResolutionPlans<'a> {
    graph: &'a GraphPlan,
    own: &'a Resolution,
}

impl GraphPlan {
    /// The plans of one of its [`resolutions`](Self::resolutions).
    pub fn resolution(&self, index: usize) -> ResolutionPlans<'_> {
        ResolutionPlans { graph: self, own: &self.resolutions[index] }
    }
}

impl ResolutionPlans<'_> {
    /// The columns of a table that the driver writes.
    pub fn schema(&self, table: MatchTable) -> SchemaRef {
        let field = |name: &str, data_type| Field::new(name, data_type, false);
        let fields = match table {
            MatchTable::Numbers(_) => vec![field(NODE, URI_TYPE), field(NUMBER, DataType::UInt32)],
            MatchTable::Records => {
                vec![field(NUMBER, DataType::UInt32), field(RECORD, DataType::Utf8)]
            }
            MatchTable::Candidates => {
                [POSITION, PAIR[0], PAIR[1]].map(|name| field(name, DataType::UInt32)).to_vec()
            }
            MatchTable::Members(_) => {
                vec![
                    field(NODE, URI_TYPE),
                    field(ENTITY_ID, DataType::Utf8),
                    field(PROBABILITY, DataType::Float64),
                ]
            }
            MatchTable::RankedPairs => {
                let edges = self.own.pairs.map(|label| self.graph.labels[label].stored_schema());
                edges
                    .iter()
                    .flat_map(|edges| &edges.fields()[1..])
                    .map(|own| own.as_ref().clone())
                    .collect()
            }
        };
        Arc::new(Schema::new(fields))
    }

    fn table(&self, table: MatchTable, name: &str) -> Result<LogicalPlanBuilder> {
        Ok(PlanInput::Matching(table).scan(name, self.schema(table))?.into())
    }

    fn nodes(&self, side: usize) -> Result<LogicalPlanBuilder> {
        let index = self.own.sides[side].label;
        let label = &self.graph.labels[index];
        Ok(PlanInput::Nodes(index).scan(&label.name, label.stored_schema())?.into())
    }

    /// A side's nodes, with a column `value_N` for each of the given expressions, joined to a table of the driver's.
    fn values(
        &self,
        side: usize,
        values: impl Iterator<Item = Expr>,
        table: LogicalPlanBuilder,
    ) -> Result<LogicalPlanBuilder> {
        let mut nodes = self.nodes(side)?;
        if let Some(condition) = &self.own.sides[side].condition {
            nodes = nodes.filter(condition.clone())?;
        }
        let values = values.enumerate().map(|(position, value)| value.alias(value_name(position)));
        let nodes = nodes.project([column(URI)].into_iter().chain(values))?;
        table.join_on(nodes.build()?, JoinType::Inner, [column(NODE).eq(column(URI))])
    }

    /// The URIs of a side's records.
    pub fn uris(&self, side: usize) -> Result<LogicalPlan> {
        let condition = self.own.sides[side].condition.clone().unwrap_or(lit(true));
        self.nodes(side)?.filter(condition)?.project([column(URI)])?.build()
    }

    /// The URIs of both ends of some edges.
    pub fn ends(&self, edges: EdgeSet) -> Result<LogicalPlan> {
        let schema = Schema::new(ENDS.map(|end| Field::new(end, URI_TYPE, false)).to_vec());
        PlanInput::Edges(edges).scan(&self.graph.labels[edges.label].name, Arc::new(schema))
    }

    /// A side's part of [`MatchTable::Records`]: each record's normalized values and its neighbours.
    pub fn records(&self, side: usize) -> Result<LogicalPlan> {
        let set = &self.own.sides[side];
        let texts = set.values.iter().map(|(value, data_type)| as_text(value, data_type));
        let mut rows =
            self.values(side, texts, self.table(MatchTable::Numbers(side), "numbers")?)?;
        let mut arguments = vec![lit(side as u8)];
        arguments.extend((0..set.values.len()).map(value_name).map(column));
        for (position, edges) in set.via.iter().enumerate() {
            if edges.is_empty() {
                arguments.push(lit(ScalarValue::new_null_list(URI_TYPE, true, 1)));
                continue;
            }
            let [owner, neighbours] =
                ["owner", "neighbours"].map(|name| format!("{name}_{}", position + 1));
            let ends = edges.iter().map(|&(edges, end)| {
                let columns =
                    [column(ENDS[end]).alias(&owner), column(ENDS[1 - end]).alias("neighbour")];
                LogicalPlanBuilder::new(self.ends(edges)?).project(columns)
            });
            let all = Merge::Set.call([column("neighbour")]).alias(&neighbours);
            let lists = union(ends)?.aggregate([column(&owner)], [all])?.build()?;
            rows = rows.join_on(lists, JoinType::Left, [column(URI).eq(column(owner))])?;
            arguments.push(column(neighbours));
        }
        rows.project([column(NUMBER), MATCH_RECORD.call(arguments).alias(RECORD)])?.build()
    }

    /// The numbers and the records that may be in the sample.
    pub fn sample(&self) -> Result<LogicalPlan> {
        self.table(MatchTable::Records, "records")?
            .filter(column(NUMBER).lt(lit(Sampler::RECORDS)))?
            .build()
    }

    /// The neighbours that each block finds among so many `records`, packed.
    pub fn blocks(&self, profile: &str, records: u32) -> Result<LogicalPlan> {
        let keys = MATCH_KEYS.call([lit(profile), column(RECORD)]);
        let member = MATCH_MEMBER.call([lit(profile), column(NUMBER), column(RECORD)]);
        let rows = self
            .table(MatchTable::Records, "records")?
            .project([keys.alias("block"), member.alias("member")])?;
        let members = Merge::List.call([column("member")]).alias("members");
        let found = MATCH_NEIGHBOURS.call([
            column("members"),
            lit(records),
            lit(self.own.layout.distinct_sides()),
        ]);
        unnested(rows, "block")?
            .aggregate([column("block")], [members])?
            .project([found.alias("neighbours")])?
            .build()
    }

    /// The position and the evidence of each of [`MatchTable::Candidates`].
    pub fn comparisons(&self, profile: &str) -> Result<LogicalPlan> {
        let mut rows = self.table(MatchTable::Candidates, "candidates")?;
        for end in PAIR {
            let [number, record] = [NUMBER, RECORD].map(|name| format!("{end}_{name}"));
            let records = self.table(MatchTable::Records, "records")?;
            let records =
                records.project([column(NUMBER).alias(&number), column(RECORD).alias(record)])?;
            rows =
                rows.join_on(records.build()?, JoinType::Inner, [column(end).eq(column(number))])?;
        }
        let [first, second] = PAIR.map(|end| column(format!("{end}_{RECORD}")));
        let evidence = MATCH_EVIDENCE.call([lit(profile), first, second]);
        rows.project([column(POSITION), evidence.alias("evidence")])?.build()
    }

    /// The entities' nodes, each with the best of its records' values.
    pub fn entities(&self) -> Result<LogicalPlan> {
        let label = &self.graph.labels[self.own.entity];
        let names = || (0..label.properties.len()).map(value_name);
        let sides = self.own.sides.iter().enumerate().map(|(side, set)| {
            let values =
                set.values.iter().zip(&label.properties).map(|((value, own), property)| {
                    match &property.component_type {
                        DataType::Utf8 => as_text(value, own),
                        common => cast(value.clone(), common.clone()),
                    }
                });
            let rows =
                self.values(side, values, self.table(MatchTable::Members(side), "members")?)?;
            rows.project(
                [self.entity_uri().alias("entity"), column(ENTITY_ID)]
                    .into_iter()
                    .chain(names().map(column)),
            )
        });
        let id = Merge::Key.call([column(ENTITY_ID)]).alias("id");
        let lists = names().map(|name| Merge::List.call([column(&name)]).alias(format!("{name}s")));
        let best = names().zip(&label.properties).map(|(name, property)| {
            BEST_VALUE.call([column(format!("{name}s"))]).alias(&property.name)
        });
        let identity = [column("entity").alias(URI), column("id").alias(ENTITY_ID)];
        let groups = union(sides)?.aggregate([column("entity")], [id].into_iter().chain(lists))?;
        groups.project(identity.into_iter().chain(best))?.build()
    }

    /// The edges from a side's records to their entities.
    pub fn memberships(&self, side: usize) -> Result<LogicalPlan> {
        let columns =
            [column(NODE).alias(ENDS[0]), self.entity_uri().alias(ENDS[1]), column(PROBABILITY)];
        self.edges(
            self.own.label,
            self.table(MatchTable::Members(side), "members")?.project(columns)?,
        )
    }

    /// The edges of [`MatchTable::RankedPairs`], under the given label.
    pub fn ranked_pairs(&self, label: usize) -> Result<LogicalPlan> {
        self.edges(label, self.table(MatchTable::RankedPairs, "ranked_pairs")?)
    }

    fn entity_uri(&self) -> Expr {
        NODE_URI.call([lit(&self.graph.labels[self.own.entity].name), column(ENTITY_ID)])
    }

    /// Puts an edge's URI before its ends and properties.
    fn edges(&self, label: usize, rows: LogicalPlanBuilder) -> Result<LogicalPlan> {
        let uri =
            EDGE_URI.call([lit(&self.graph.labels[label].name), column(ENDS[0]), column(ENDS[1])]);
        let others = rows.schema().columns().into_iter().map(Expr::Column);
        rows.project([uri.alias(URI)].into_iter().chain(others))?.build()
    }
}

fn value_name(position: usize) -> String {
    format!("value_{}", position + 1)
}

fn as_text(value: &Expr, data_type: &DataType) -> Expr {
    match data_type {
        DataType::Utf8 => value.clone(),
        DataType::Null => lit(ScalarValue::Utf8(None)),
        _ => MATCH_TEXT.call([value.clone()]),
    }
}
